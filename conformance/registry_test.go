package conformance

import (
	"flag"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/internal/tool/conform/cases"
	"github.com/go-mcptt/mcptt/internal/tool/conform/self"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim/simtest"
)

var captures = flag.String("captures", "", "write each run's traffic and KMS documents to this `folder`")

func TestClient(t *testing.T) { runSuite(t, cases.Suites[0]) }
func TestServer(t *testing.T) { runSuite(t, cases.Suites[1]) }
func TestMCData(t *testing.T) { runSuite(t, cases.Suites[2]) }

func runSuite(t *testing.T, s *cases.Suite) {
	for _, c := range s.Cases {
		t.Run(c.Number, func(t *testing.T) {
			t.Parallel()
			var settings, omitted []string
			whole := true
			for _, b := range c.Branches {
				for _, mode := range []string{"clear", "protected"} {
					o := runBranch(t, c, b, mode)
					if o == nil {
						whole = false
						continue
					}
					for _, setting := range o.Settings {
						if !slices.Contains(s.Settings, setting) {
							settings = append(settings, strings.TrimSuffix("`"+setting+"` for "+b.Name, " for "))
						}
					}
					omitted = append(omitted, o.Omitted...)
				}
			}
			if t.Failed() || whole {
				report(t, c, settings, omitted)
			}
		})
	}
}

// runBranch plays one branch once. It returns nil if -run leaves it out.
func runBranch(t *testing.T, c *cases.Case, b cases.Branch, mode string) (o *sim.Outcome) {
	name := strings.TrimSuffix(mode+"-"+b.Name, "-")
	t.Run(name, func(t *testing.T) {
		o = simtest.Pass(t, selfSetup(c, mode == "protected"), b.Purposes, b.Script)
		if o.Unobserved != nil {
			t.Errorf("not checked: %q", o.Unobserved)
		}
		if mode == "protected" && !t.Failed() {
			checkSteps(t, c, b, o.Steps)
		}
		if *captures != "" {
			writeCapture(t, strings.ReplaceAll(c.Name(), "/", "-")+"-"+name, &o.Capture)
		}
	})
	return o
}

func writeCapture(t *testing.T, name string, c *sim.Capture) {
	documents, err := c.KMSDocuments()
	if err == nil {
		err = os.MkdirAll(*captures, 0o700)
	}
	if err != nil {
		t.Fatal(err)
	}
	files := map[string][]byte{".pcap": c.Traffic}
	for kind, document := range documents {
		files["."+kind+".xml"] = document
	}
	for suffix, data := range files {
		if err := os.WriteFile(filepath.Join(*captures, name+suffix), data, 0o600); err != nil {
			t.Error(err)
		}
	}
}

// selfSetup has our client or server run in the test's process, behind the line protocol.
func selfSetup(c *cases.Case, protected bool) sim.Setup {
	return sim.Setup{Target: self.Target(c.Suite.TestsServer), Protected: protected, Clause: c.Clause(), Program: self.InProcess(c.Suite.TestsServer)}
}
