// Package conform plays the conformance cases against an implementation on real sockets,
// for "mcptt conform". docs/conform.md is its guide.
package conform

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/go-mcptt/mcptt/internal/tool/conform/cases"
	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/target"
)

// Select returns the cases that the names stand for, in the order of the suites. A name is
// that of a case, or the start of several, as in client or client/6.2. No name means all.
func Select(names ...string) (selected []*cases.Case, err error) {
	var all []*cases.Case
	for _, s := range cases.Suites {
		all = append(all, s.Cases...)
	}
	wanted := map[*cases.Case]bool{}
	for _, given := range names {
		name, found := strings.TrimRight(strings.ToLower(given), "/."), false
		exact := slices.ContainsFunc(all, func(c *cases.Case) bool { return c.Name() == strings.ToLower(given) })
		for _, c := range all {
			if c.Name() == name || !exact && (strings.HasPrefix(c.Name(), name+".") || strings.HasPrefix(c.Name(), name+"/")) {
				wanted[c], found = true, true
			}
		}
		if !found {
			return nil, fmt.Errorf("there is no case %q", given)
		}
	}
	return slices.DeleteFunc(all, func(c *cases.Case) bool { return len(names) > 0 && !wanted[c] }), nil
}

// Describes reports whether a target has the end that a case tests.
func Describes(t *target.Target, c *cases.Case) bool {
	if c.Suite.TestsServer {
		return t.Server != nil
	}
	return t.Client != nil
}

// A Plan says which cases are played, against what.
type Plan struct {
	Cases  []*cases.Case
	Target func(*cases.Case) *target.Target
	// The user's steps go to Program if it is set, else to the target's program, else to Person.
	Program line.Launcher
	Person  *line.Person

	Parallel int // how many runs go side by side; at least 1

	// These may be nil. No two are called at once.
	Step     func(c *cases.Case, run, step string)
	Finished func(*Result)
}

// A Result is what all the runs of a case found.
type Result struct {
	Case     *cases.Case
	Verdict  sim.Verdict
	Purposes []sim.Verdict // that of test purpose 1 first: the worst of the runs
	Runs     []*Run
}

// A Run is one branch of a case, played once.
type Run struct {
	Name     string // clear or protected, and the branch
	Started  time.Time
	Duration time.Duration
	*sim.Outcome

	branch    cases.Branch
	protected bool
}

// Play goes through all the cases, whatever fails. Once the context ends, the rest are inconclusive.
func (p *Plan) Play(ctx context.Context) []*Result {
	var (
		results []*Result
		playing errgroup.Group
		mu      sync.Mutex
	)
	playing.SetLimit(max(p.Parallel, 1))
	for _, c := range p.Cases {
		t := p.Target(c)
		result := &Result{Case: c, Runs: runsOf(c, t)}
		results = append(results, result)
		left := len(result.Runs)
		for _, run := range result.Runs {
			playing.Go(func() error {
				p.play(ctx, c, t, run, func(step string) {
					mu.Lock()
					defer mu.Unlock()
					if p.Step != nil {
						p.Step(c, run.Name, step)
					}
				})
				mu.Lock()
				defer mu.Unlock()
				left--
				if left > 0 {
					return nil
				}
				result.judge()
				if p.Finished != nil {
					p.Finished(result)
				}
				return nil
			})
		}
	}
	_ = playing.Wait() // no run returns an error
	return results
}

func runsOf(c *cases.Case, t *target.Target) (runs []*Run) {
	for _, b := range c.Branches {
		if t.Clear {
			runs = append(runs, &Run{Name: strings.TrimSuffix("clear-"+b.Name, "-"), branch: b})
		}
		if t.Protected {
			runs = append(runs, &Run{Name: strings.TrimSuffix("protected-"+b.Name, "-"), branch: b, protected: true})
		}
	}
	return runs
}

func (p *Plan) play(ctx context.Context, c *cases.Case, t *target.Target, run *Run, progress func(string)) {
	setup := sim.Setup{
		Target: t, Protected: run.protected, Clause: c.Clause(), Steps: c.Steps(run.branch),
		Program: p.Program, Person: p.Person, Progress: progress,
	}
	var complaints tail
	if setup.Program == nil && len(t.User.Program) > 0 {
		setup.Program = line.Command(t.User.Program, t.User.Folder, &complaints)
	}
	run.Started = time.Now()
	run.Outcome = sim.Play(ctx, setup, run.branch.Purposes, func(r *sim.Run) {
		if !Describes(t, c) {
			r.NotApplicable("the target file does not describe the end that the case tests")
		}
		r.Quiet(0) // ends a run that was interrupted before it began
		progress("preamble")
		run.branch.Script(r)
	})
	run.Duration = time.Since(run.Started)
	for text := range strings.Lines(complaints.String()) {
		run.Trace = append(run.Trace, ProgramSays+strings.TrimRight(text, "\r\n"))
	}
}

// ProgramSays begins the lines of a trace that the program wrote to standard error.
const ProgramSays = "the program says: "

// A tail keeps the end of what is written to it.
type tail struct {
	mu   sync.Mutex
	text []byte
}

func (t *tail) Write(data []byte) (int, error) {
	const most = 16 << 10
	t.mu.Lock()
	defer t.mu.Unlock()
	t.text = append(t.text, data...)
	t.text = t.text[max(0, len(t.text)-most):]
	return len(data), nil
}

func (t *tail) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return string(t.text)
}

func (r *Result) judge() {
	r.Purposes = slices.Repeat([]sim.Verdict{sim.NotApplicable}, r.Case.Purposes)
	for _, run := range r.Runs {
		r.Verdict = r.Verdict.Worse(run.Verdict)
		for i, verdict := range run.Purposes {
			r.Purposes[i] = r.Purposes[i].Worse(verdict)
		}
	}
}
