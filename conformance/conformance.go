package conformance

import (
	"context"
	"errors"
	"io"
	"slices"
	"testing"

	"github.com/go-mcptt/mcptt/internal/tool/conform"
	"github.com/go-mcptt/mcptt/internal/tool/conform/cases"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/target"
)

// A Case describes one test case, for choosing among them.
type Case struct {
	Name     string // such as client/6.1.1.1
	Title    string
	Purposes int // how many test purposes it has

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// Cases returns all of them.
func Cases() []Case {
	var all []Case
	for _, suite := range cases.Suites {
		for _, c := range suite.Cases {
			all = append(all, Case{Name: c.Name(), Title: c.Title, Purposes: c.Purposes})
		}
	}
	return all
}

// A Target is the implementation that [Test] tests.
type Target struct {
	// File is the path of a target file. Without one, the target is a client on the
	// loopback interface, with the default identities and options.
	File string
	// Program, if set, speaks the line protocol in place of the program that the file names.
	// It is called for each run, perhaps for several at once, and must return when requests ends.
	Program func(ctx context.Context, requests io.Reader, answers io.Writer) error

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// Test plays each case as a subtest. A name is that of a case, or the start of several, as in
// client/6.2; with none, it plays all that test the target's end. A case that fails or is
// inconclusive fails its subtest, and one that is not applicable is skipped. If the target has no
// fixed port or address, cases run side by side, as far as the flag -parallel allows.
func Test(t *testing.T, of Target, names ...string) {
	t.Helper()
	described, selected, err := of.prepare(names)
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range selected {
		t.Run(c.Name(), func(t *testing.T) {
			plan := conform.Plan{Cases: []*cases.Case{c}, Program: of.Program, Target: func(*cases.Case) *target.Target { return described }}
			if !described.Fixed() {
				t.Parallel()
				plan.Parallel = 2 * len(c.Branches)
			}
			switch result := plan.Play(t.Context())[0]; result.Verdict {
			case sim.Pass:
				t.Log(result.Text(false))
			case sim.NotApplicable:
				t.Skip(result.Text(false))
			default:
				t.Error(result.Text(true))
			}
		})
	}
}

func (t Target) prepare(names []string) (described *target.Target, selected []*cases.Case, err error) {
	described = target.Default()
	if t.File != "" {
		if described, err = target.Load(t.File); err != nil {
			return nil, nil, err
		}
	}
	if t.Program == nil && len(described.User.Program) == 0 && described.Server == nil {
		return nil, nil, errors.New("conformance: nobody takes the user's steps: set Target.Program, or name a program in the target file")
	}
	selected, err = conform.Select(names...)
	if len(names) == 0 {
		selected = slices.DeleteFunc(selected, func(c *cases.Case) bool { return !conform.Describes(described, c) })
	}
	return described, selected, err
}
