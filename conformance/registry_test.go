package conformance

import (
	"flag"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/go-mcptt/mcptt/conformance/internal/sim"
)

var captures = flag.String("captures", "", "write each run's traffic and KMS documents to this `folder`")

// A suite is the cases of one test specification.
type suite struct {
	name  string
	cases []*testCase
}

type testCase struct {
	suite    string
	number   string
	purposes int
	title    string
	script   func(*sim.Run)
	row      string // of the table, once it has run
}

var (
	clientSuite = &suite{name: "Client"}
	serverSuite = &suite{name: "Server"}
	mcdataSuite = &suite{name: "MCData"}
	suites      = []*suite{clientSuite, serverSuite, mcdataSuite}
)

func TestClient(t *testing.T) { clientSuite.run(t) }
func TestServer(t *testing.T) { serverSuite.run(t) }
func TestMCData(t *testing.T) { mcdataSuite.run(t) }

// add registers a case with its count of test purposes. Files call it from init.
func (s *suite) add(number string, purposes int, title string, script func(*sim.Run)) {
	s.cases = append(s.cases, &testCase{suite: s.name, number: number, purposes: purposes, title: title, script: script})
	slices.SortFunc(s.cases, func(a, b *testCase) int { return slices.Compare(a.clause(), b.clause()) })
}

func (c *testCase) clause() (numbers []int) {
	for field := range strings.SplitSeq(c.number, ".") {
		n, _ := strconv.Atoi(field)
		numbers = append(numbers, n)
	}
	return numbers
}

func (s *suite) run(t *testing.T) {
	for _, c := range s.cases {
		t.Run(c.number, func(t *testing.T) {
			t.Parallel()
			inClear, ranClear := c.run(t, "clear")
			protected, ranProtected := c.run(t, "protected")
			if t.Failed() || ranClear && ranProtected {
				c.report(t, append(inClear, protected...))
			}
		})
	}
}

// run plays the script once, and returns the steps that it left out.
func (c *testCase) run(t *testing.T, mode string) (omitted []string, ran bool) {
	t.Run(mode, func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			r := sim.NewRun(t, mode == "protected")
			var path string
			if *captures != "" {
				r.Must(os.MkdirAll(*captures, 0o700))
				path = filepath.Join(*captures, strings.ToLower(c.suite)+"-"+c.number+"-"+mode)
			}
			r.Record(path)
			defer func() {
				if t.Failed() {
					t.Log("\n" + r.Trace())
				}
			}()
			c.script(r)
			omitted, ran = r.Finish(c.purposes), true
		})
	})
	return omitted, ran
}
