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
	name     string
	settings []string // that all its cases have
	cases    []*testCase
}

type testCase struct {
	suite    *suite
	number   string
	purposes int
	title    string
	branches []branch
	row      string // of the table, once it has run
}

// A branch is a way through a case that depends on what the product is set to do.
type branch struct {
	name     string
	purposes int
	script   func(*sim.Run)
}

var (
	clientSuite = &suite{name: "Client", settings: []string{"Presence.ManualWatch"}}
	serverSuite = &suite{name: "Server", settings: protectionSettings}
	mcdataSuite = &suite{name: "MCData", settings: protectionSettings}
	suites      = []*suite{clientSuite, serverSuite, mcdataSuite}
)

// The clear run has the first, and the protected run the second.
var protectionSettings = []string{"Identity.Protection=off", "Identity.Protection=required"}

func TestClient(t *testing.T) { clientSuite.run(t) }
func TestServer(t *testing.T) { serverSuite.run(t) }
func TestMCData(t *testing.T) { mcdataSuite.run(t) }

// add registers a case with its count of test purposes. Files call it from init.
func (s *suite) add(number string, purposes int, title string, script func(*sim.Run), others ...branch) {
	branches := append([]branch{{purposes: purposes, script: script}}, others...)
	s.cases = append(s.cases, &testCase{suite: s, number: number, purposes: purposes, title: title, branches: branches})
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
			var all sim.Remarks
			whole := true
			for _, b := range c.branches {
				for _, mode := range []string{"clear", "protected"} {
					remarks, ran := c.run(t, b, mode)
					for _, setting := range remarks.Settings {
						if !slices.Contains(s.settings, setting) {
							all.Settings = append(all.Settings, "`"+setting+"`"+when(b.name != "", " for "+b.name))
						}
					}
					all.Omitted, whole = append(all.Omitted, remarks.Omitted...), whole && ran
				}
			}
			if t.Failed() || whole {
				c.report(t, all)
			}
		})
	}
}

// run plays one branch once.
func (c *testCase) run(t *testing.T, b branch, mode string) (remarks sim.Remarks, ran bool) {
	name := mode + when(b.name != "", "-"+b.name)
	t.Run(name, func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			r := sim.NewRun(t, mode == "protected")
			var path string
			if *captures != "" {
				r.Must(os.MkdirAll(*captures, 0o700))
				path = filepath.Join(*captures, strings.ToLower(c.suite.name)+"-"+c.number+"-"+name)
			}
			r.Record(path)
			defer func() {
				if t.Failed() {
					t.Log("\n" + r.Trace())
				}
			}()
			b.script(r)
			remarks, ran = r.Finish(b.purposes), true
		})
	})
	return remarks, ran
}
