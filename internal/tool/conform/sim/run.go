// Package sim is the system simulator of the conformance cases: scripted SIP and media
// peers, and the checks that scripts make. A run is on real sockets and the real clock,
// or on an in-memory network and simulated time.
//
// It builds and reads messages with its own code, so that a fault in one of the
// library's codecs cannot cancel out. It shares only package mikey, to seal and open keys.
package sim

import (
	"context"
	"crypto/rand"
	"fmt"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"time"

	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/target"
)

// A Setup says what a script is played against, and how.
type Setup struct {
	Target    *target.Target
	Protected bool   // signalling and media are encrypted
	Clause    string // of the case in its test specification
	Steps     []int  // how many prove each purpose, if that is known

	// Wait is synctest.Wait for a run on simulated time, and nil for one on real sockets.
	Wait func()

	// The user's steps go to a program that is launched for the run, or else to a person.
	Program line.Launcher
	Person  *line.Person

	MaySend  func(address string) error // if set, it must allow each address that a request goes to
	Progress func(step string)          // may be nil
}

// A Run is one execution of a script.
type Run struct {
	Setup
	Net *memnet.Network // nil on real sockets

	// Patience is how long an expected message may take. On simulated time the default is
	// below every retransmission timer. A step that waits for a timer raises it with [Run.Allow].
	Patience time.Duration

	ctx        context.Context
	cleanups   []func()
	postambles []func()
	outcome    Outcome

	step       string
	purposes   []int
	clause     string
	unproven   bool // the step names purposes and has had no check yet
	inPreamble bool
	started    bool  // a step of the case itself has begun
	stirred    bool  // something was sent since the last rest
	lastSender *Port // if a port has sent since then
	serial     int
	users      []string // whose keys were issued
	adopted    *adoptedKeys
	abroad     string // the user whose keys are the partner's
	program    *line.Program
	requests   []*Request
	lenient    bool
	hurried    bool
	questions  []func() // put off while hurried
	unjudged   bool
	chores     []func()
	wake       chan struct{}
	recorder   recorder

	mu       sync.Mutex
	inbox    []*arrival
	trace    []string
	remark   string
	numbered map[uint32][]numbered
}

// Play runs a script that proves test purposes 1 to n. After it nothing more may arrive,
// and the capture checker must find no fault in the traffic.
func Play(ctx context.Context, s Setup, n int, script func(*Run)) *Outcome {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	r := &Run{Setup: s, ctx: ctx, step: "preamble", clause: s.Clause, wake: make(chan struct{}, 1), numbered: map[uint32][]numbered{}}
	r.outcome.Steps = make([]int, n)
	r.outcome.checked, r.outcome.unobserved = map[int]bool{}, map[int]bool{}
	switch {
	case r.Simulated():
		r.Net, r.Patience = &memnet.Network{}, 400*time.Millisecond
	case s.Program == nil && s.Person != nil:
		r.Patience = max(s.Target.Tester.Patience, personsPatience)
	default:
		r.Patience = s.Target.Tester.Patience
	}
	r.ctx = context.WithValue(ctx, networkKey{}, r.Net)
	r.record()
	r.isolated(func() {
		script(r)
		r.finish(n)
	})
	r.isolated(r.judgeCapture)
	r.playPostambles()
	cancel()
	for _, cleanup := range slices.Backward(r.cleanups) {
		r.isolated(cleanup)
	}
	r.outcome.Trace = r.lines()
	r.outcome.judge(s.Steps)
	return &r.outcome
}

const personsPatience = 2 * time.Minute

// isolated calls f so that it can be abandoned. A panic, as from a message that no
// script has foreseen, costs only this run.
func (r *Run) isolated(f func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer func() {
			if cause := recover(); cause != nil {
				r.note(string(debug.Stack()))
				r.fail("a message that the script can read", fmt.Sprint("the script broke down: ", cause))
			}
		}()
		f()
	}()
	<-done
}

// abandon ends the script.
func (r *Run) abandon() { runtime.Goexit() }

// Simulated reports whether time and the network are. Such a run tolerates nothing that the
// script does not name, for no message is ever late in it.
func (r *Run) Simulated() bool { return r.Wait != nil }

// Context ends with the run, before its cleanups.
func (r *Run) Context() context.Context { return r.ctx }

// Cleanup has f called when the run ends, before those registered earlier.
func (r *Run) Cleanup(f func()) { r.cleanups = append(r.cleanups, f) }

// Step starts a step of the procedure table. The checks up to the next step
// count for the test purposes named.
func (r *Run) Step(number string, purposes ...int) {
	if r.unproven {
		r.Errorf("the step names purposes and checks nothing")
	}
	for _, purpose := range r.purposes {
		if purpose >= 1 && purpose <= len(r.outcome.Steps) {
			r.outcome.Steps[purpose-1]++
		}
	}
	if r.inPreamble {
		number, purposes = "preamble, "+number, nil
	}
	isNew := number != r.step
	r.step, r.purposes, r.unproven, r.started = number, purposes, len(purposes) > 0, !r.inPreamble
	r.note("step " + number)
	if r.Progress != nil && isNew {
		r.Progress(number)
	}
}

// Preamble plays steps that only bring the implementation to where the case starts.
// Their checks count for no purpose, and a failure among them makes the run inconclusive.
func (r *Run) Preamble(steps func()) {
	outer := r.inPreamble
	r.inPreamble = true
	steps()
	r.inPreamble = outer
}

// Under names the clause that the checks follow until the function returned is called.
func (r *Run) Under(clause string) (end func()) {
	outer := r.clause
	r.clause = clause
	return func() { r.clause = outer }
}

// Needs ends the run as not applicable unless the target has all these options.
func (r *Run) Needs(options ...target.Option) {
	for _, option := range options {
		if !r.Target.Has(option) {
			r.NotApplicable("the target lacks the option " + string(option))
		}
	}
}

// NotApplicable ends the run with that verdict.
func (r *Run) NotApplicable(reason string) {
	r.outcome.Reason, r.outcome.inapplicable = reason, true
	r.abandon()
}

// Omit records steps or values of the source that the script leaves out.
func (r *Run) Omit(steps, reason string) {
	r.outcome.Omitted = append(r.outcome.Omitted, steps+": "+reason)
}

// Setting records that the implementation does not run with a default.
func (r *Run) Setting(name string) { r.outcome.Settings = append(r.outcome.Settings, name) }

func (r *Run) finish(n int) {
	const longerThanARetransmission = 1500 * time.Millisecond
	r.Hurry(false)
	r.Step("end")
	r.Quiet(longerThanARetransmission)
	r.checkNumbers()
	for purpose := 1; purpose <= n; purpose++ {
		if !r.outcome.checked[purpose] && !r.outcome.unobserved[purpose] {
			r.Errorf("test purpose %d had no check", purpose)
		}
	}
	for purpose := range r.outcome.checked {
		if purpose < 1 || purpose > n {
			r.Errorf("the case has no test purpose %d", purpose)
		}
	}
	r.outcome.finished = true
}

func (r *Run) lines() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.trace)
}

func (r *Run) note(text string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.trace = append(r.trace, text)
}

// Unique returns a token that no other call returns in this run. On real sockets it also differs
// from those of other runs, which the implementation may still remember.
func (r *Run) Unique() string {
	r.serial++
	if r.Simulated() {
		return fmt.Sprintf("sim%d", r.serial)
	}
	return fmt.Sprintf("sim%d-%s", r.serial, rand.Text()[:8])
}
