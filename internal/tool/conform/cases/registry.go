// Package cases has the scripts of the conformance cases of 3GPP TS 36.579-2 and ETSI
// TS 104 147-1 and 104 149-1. docs/conformance.md has the method and the results.
package cases

import (
	_ "embed"
	"slices"
	"strconv"
	"strings"

	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
)

// A Suite is the cases of one test specification.
type Suite struct {
	Name          string
	Specification string
	TestsServer   bool     // and not a client
	Settings      []string // that all its cases have
	Cases         []*Case
}

// A Case is one test case of a suite.
type Case struct {
	Suite    *Suite
	Number   string
	Purposes int
	Title    string
	Branches []Branch
}

// A Branch is a way through a case that depends on what the implementation is set to do.
// The first has no name.
type Branch struct {
	Name     string
	Purposes int
	Script   func(*sim.Run)
}

var (
	clientSuite = &Suite{Name: "Client", Specification: "TS 36.579-2", Settings: []string{"Presence.ManualWatch"}}
	serverSuite = &Suite{Name: "Server", Specification: "TS 104 147-1", TestsServer: true, Settings: protectionSettings}
	mcdataSuite = &Suite{Name: "MCData", Specification: "TS 104 149-1", TestsServer: true, Settings: protectionSettings}

	// Suites has every case.
	Suites = []*Suite{clientSuite, serverSuite, mcdataSuite}
)

// The clear run has the first, and the protected run the second.
var protectionSettings = []string{"protection=off", "protection=required"}

// add registers a case with its count of test purposes. Files call it from init.
func (s *Suite) add(number string, purposes int, title string, script func(*sim.Run), others ...Branch) {
	branches := append([]Branch{{Purposes: purposes, Script: script}}, others...)
	s.Cases = append(s.Cases, &Case{Suite: s, Number: number, Purposes: purposes, Title: title, Branches: branches})
	slices.SortFunc(s.Cases, func(a, b *Case) int { return slices.Compare(a.numbers(), b.numbers()) })
}

func (c *Case) numbers() (numbers []int) {
	for field := range strings.SplitSeq(c.Number, ".") {
		n, _ := strconv.Atoi(field)
		numbers = append(numbers, n)
	}
	return numbers
}

// Name is the case's on the command line, such as client/6.1.1.1.
func (c *Case) Name() string { return strings.ToLower(c.Suite.Name) + "/" + c.Number }

// Clause says where the case is specified.
func (c *Case) Clause() string { return c.Suite.Specification + " " + c.Number }

//go:embed steps.txt
var stepCounts string

// Steps returns how many steps of a branch prove each purpose. A run that ends early
// cannot find that out, and needs it to know which purposes it has proved.
func (c *Case) Steps(b Branch) (counts []int) {
	_, rest, _ := strings.Cut(stepCounts, "\n"+strings.TrimSpace(c.Name()+" "+b.Name)+":")
	row, _, _ := strings.Cut(rest, "\n")
	for field := range strings.FieldsSeq(row) {
		n, _ := strconv.Atoi(field)
		counts = append(counts, n)
	}
	return counts
}
