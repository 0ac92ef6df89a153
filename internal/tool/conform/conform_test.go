package conform

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/tool/conform/cases"
	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/conform/self"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/target"
)

// playClient plays one case in the clear, on real sockets. No test lets the patience run out.
func playClient(t *testing.T, name string, plan Plan, changes ...func(*target.Target)) *Result {
	t.Helper()
	described := target.Default()
	described.Tester.Patience, described.Protected = 30*time.Second, false
	for _, change := range changes {
		change(described)
	}
	var err error
	if plan.Cases, err = Select(name); err != nil {
		t.Fatal(err)
	}
	plan.Target, plan.Parallel = func(*cases.Case) *target.Target { return described }, 4
	return plan.Play(t.Context())[0]
}

func expectVerdicts(t *testing.T, r *Result, verdict sim.Verdict, purposes ...sim.Verdict) {
	t.Helper()
	if r.Verdict != verdict || purposes != nil && !slices.Equal(r.Purposes, purposes) {
		t.Fatalf("want %s %q, have %q in\n%s", verdict, purposes, r.Purposes, r.Text(true))
	}
}

func expectText(t *testing.T, r *Result, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(r.Text(false), want) {
			t.Errorf("no %q in\n%s", want, r.Text(false))
		}
	}
}

// together runs subtests side by side whatever -parallel says, since they mostly wait.
func together(t *testing.T, tests map[string]func(*testing.T)) {
	t.Parallel()
	var running sync.WaitGroup
	for name, test := range tests {
		running.Go(func() { t.Run(name, test) })
	}
	running.Wait()
}

type lineEditor struct {
	io.Writer
	edit func(string) string
}

func (e lineEditor) Write(text []byte) (int, error) {
	_, err := io.WriteString(e.Writer, e.edit(string(text)))
	return len(text), err
}

// saying is our client with its lines edited.
func saying(old, replacement string) line.Launcher {
	return func(ctx context.Context, in io.Reader, out io.Writer) error {
		return self.Client()(ctx, in, lineEditor{out, strings.NewReplacer(old, replacement).Replace})
	}
}

// hearing is our client with the tester's lines edited. It dies at a request that is edited to nothing.
func hearing(edit func(string) string) line.Launcher {
	return func(ctx context.Context, in io.Reader, out io.Writer) error {
		edited, w := io.Pipe()
		go func() {
			defer w.Close()
			for lines := bufio.NewScanner(in); lines.Scan(); {
				text := edit(lines.Text())
				if text == "" {
					w.CloseWithError(errors.New("out of battery"))
					return
				}
				fmt.Fprintln(w, text)
			}
		}()
		return self.Client()(ctx, edited, out)
	}
}

func TestVerdicts(t *testing.T) {
	const name = "client/6.1.1.3" // its first purpose is the call, and its second the release
	together(t, map[string]func(*testing.T){
		"a wrong indication fails only its purpose": func(t *testing.T) {
			r := playClient(t, name, Plan{Program: saying("silent=no", "silent=yes")})
			expectVerdicts(t, r, sim.Fail, sim.Fail, sim.Pass)
			expectText(t, r, "clear, step 6A-6C, TS 36.579-2 6.1.1.3", "expected: the user is told talk-granted call=1 silent=no",
				"came:     * talk-granted call=1 silent=yes")
		},
		"a wrong message names its procedure": func(t *testing.T) {
			r := playClient(t, name, Plan{Program: hearing(strings.NewReplacer("commencement=manual", "commencement=automatic").Replace)})
			expectVerdicts(t, r, sim.Fail, sim.Fail, sim.Pass)
			expectText(t, r, "step 1-2, TS 36.579-1 5.3A.1", "expected: INVITE with Answer-Mode: Manual")
		},
		"what was proved before the end stands": func(t *testing.T) {
			r := playClient(t, name, Plan{Program: hearing(func(text string) string {
				if strings.Contains(text, "hang-up") {
					return ""
				}
				return text
			})})
			if r.Purposes[0] != sim.Pass || r.Purposes[1] != sim.Fail {
				t.Error(r.Text(true))
			}
		},
		"a failed preamble is inconclusive": func(t *testing.T) {
			r := playClient(t, name, Plan{Program: hearing(strings.NewReplacer("BEGIN CERTIFICATE", "BEGIN NOTHING").Replace)})
			expectVerdicts(t, r, sim.Inconclusive, sim.Inconclusive, sim.Inconclusive)
			expectText(t, r, "step preamble, 3-12", "expected: GET https://127.0.0.1:", "certificate: it is not PEM")
		},
		"a blemish in the preamble is a warning, and fails case 5.1": func(t *testing.T) {
			program := hearing(strings.NewReplacer("username=user-a", "username=user-z").Replace)
			r := playClient(t, name, Plan{Program: program})
			expectVerdicts(t, r, sim.Pass)
			expectText(t, r, "warning: step preamble, 3-12: expected user is user-a; came user is user-z")
			expectVerdicts(t, playClient(t, "client/5.1", Plan{Program: program}), sim.Fail, sim.Fail, sim.Pass, sim.Pass, sim.Pass, sim.Pass,
				sim.Pass)
		},
		"a client without a SIM": func(t *testing.T) {
			for _, way := range []target.Authentication{target.Digest, target.Unchallenged} {
				r := playClient(t, "client/5.1", Plan{Program: self.Client()}, func(t *target.Target) { t.Client.Authentication = way })
				expectVerdicts(t, r, sim.Pass)
				expectText(t, r, "not checked: IMS AKA")
			}
		},
		"a client may make its own ID, unless the file names one": func(t *testing.T) {
			program := self.Client(func(c *client.Config) { c.ClientID = "urn:uuid:7c920f58-56a9-4eeb-97a2-66ccfb6d7bf4" })
			expectVerdicts(t, playClient(t, "client/5.1", Plan{Program: program}, func(t *target.Target) { t.Protected = true }), sim.Pass)
			r := playClient(t, "client/5.1", Plan{Program: program}, func(t *target.Target) { t.Client.ClientIDFixed = true })
			expectVerdicts(t, r, sim.Fail)
			expectText(t, r, "expected: the client ID is urn:uuid:0a0a0a0a")
		},
		"the KMS's security extension is an option": func(t *testing.T) {
			plan := Plan{Program: self.Client(func(c *client.Config) { c.Identity.KMSSecurity = nil })}
			protected := func(t *target.Target) { t.Clear, t.Protected = false, true }
			expectText(t, playClient(t, name, plan, protected), "expected: a signed request, as the option kms_security says")
			expectVerdicts(t, playClient(t, name, plan, protected, func(t *target.Target) { t.Options[target.KMSSecurity] = false }), sim.Pass)
		},
		"a wrong digest password": func(t *testing.T) {
			program := self.Client(func(c *client.Config) { c.Identity.SIP.Password = "another" })
			r := playClient(t, "client/5.1", Plan{Program: program}, func(t *target.Target) { t.Client.Authentication = target.Digest })
			expectVerdicts(t, r, sim.Fail, sim.Pass, sim.Pass, sim.Fail, sim.Pass, sim.Pass, sim.Pass)
		},
		"a lacking option is not applicable": func(t *testing.T) {
			r := playClient(t, "client/6.2.3", Plan{}, func(t *target.Target) { t.Options[target.PrivateCalls] = false })
			expectVerdicts(t, r, sim.NotApplicable, sim.NotApplicable, sim.NotApplicable)
			expectText(t, r, "lacks the option private_calls")
		},
		"so is an unsupported request": func(t *testing.T) {
			r := playClient(t, name, Plan{Program: hearing(strings.NewReplacer("hang-up", "hang-down").Replace)})
			expectVerdicts(t, r, sim.NotApplicable, sim.Pass, sim.NotApplicable)
			expectText(t, r, "does not support hang-up")
		},
		"what is not observed is said": func(t *testing.T) {
			r := playClient(t, name, Plan{Program: saying("* floor-idle", "# floor-idle")}, func(t *target.Target) {
				t.User.Lacks = []line.Word{line.FloorIdle.Word}
			})
			expectVerdicts(t, r, sim.Pass)
			expectText(t, r, "not checked: the indication floor-idle")
		},
		"a program's nonsense is quoted safely": func(t *testing.T) {
			r := playClient(t, name, Plan{Program: saying("* outgoing-call", "\x1b[2Jhello")})
			expectVerdicts(t, r, sim.Fail)
			if expectText(t, r, "is not of the line protocol"); strings.Contains(r.Text(true), "\x1b") {
				t.Error("the escape reaches the terminal")
			}
		},
		"the trace keeps no secret": func(t *testing.T) {
			r := playClient(t, name, Plan{Program: self.Client()}, func(t *target.Target) { t.Clear, t.Protected = false, true })
			expectVerdicts(t, r, sim.Pass)
			for _, secret := range []string{"ss word", "465b5ce8", "cdc202d5", "0101010101", "0202020202"} {
				if strings.Contains(strings.Join(r.Runs[0].Trace, " "), secret) {
					t.Errorf("it has %s", secret)
				}
			}
		},
		"a missing program is inconclusive": func(t *testing.T) {
			r := playClient(t, name, Plan{}, func(described *target.Target) { described.User.Program = []string{t.TempDir() + "/none"} })
			expectVerdicts(t, r, sim.Inconclusive)
			expectText(t, r, "the program has ended", "none")
		},
	})
}

func TestAnInterruptLeavesTheRestInconclusive(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	selected, _ := Select("client/6.3") // they would take minutes
	plan := Plan{Cases: selected, Program: self.Client(), Target: func(*cases.Case) *target.Target { return target.Default() }}
	plan.Step = func(_ *cases.Case, _, step string) {
		if step == "1" {
			cancel()
		}
	}
	for _, r := range plan.Play(ctx) {
		expectVerdicts(t, r, sim.Inconclusive)
		expectText(t, r, "the run was interrupted")
	}
}

func TestSelect(t *testing.T) {
	for names, want := range map[string]int{
		"": 94, "client": 79, "mcdata/": 6, "client/6.1.1.1": 1, "Client/6.4 client/6.4.1": 2,
		"server/6.2": 1, "server/6.2.": 5, "client/6.1.1.": 21,
	} {
		if got, err := Select(strings.Fields(names)...); len(got) != want || err != nil {
			t.Errorf("%q selects %d cases, want %d (%v)", names, len(got), want, err)
		}
	}
	for _, name := range []string{"", "6.1.1.1", "client/6.9", "cli"} {
		if _, err := Select(name); err == nil {
			t.Errorf("%q selects something", name)
		}
	}
}
