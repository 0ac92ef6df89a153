// Package sim is the system simulator of the conformance cases: scripted SIP and
// media peers on an in-memory network, and the checks that scripts make.
//
// It builds and reads messages with its own code, so that a fault in one of the
// library's codecs cannot cancel out. It shares only package mikey, to seal and open keys.
package sim

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/internal/testing/memnet"
)

// A Run is one execution of a case, inside a synctest bubble.
type Run struct {
	T         testing.TB
	Protected bool // signalling and media are encrypted
	Net       *memnet.Network

	// Patience is how long an expected message may take. The default is below
	// every retransmission timer; raise it for a step that waits for a timer.
	Patience time.Duration

	step       string
	purposes   []int
	unproven   bool // the step names purposes and has had no check yet
	inPreamble bool
	checked    map[int]bool
	remarks    Remarks
	serial     int
	users      []string // whose keys were issued
	abroad     string   // the user whose keys are the partner's

	mu       sync.Mutex
	inbox    []*arrival
	trace    []string
	numbered map[uint32][]numbered
}

// An arrival is a message that no step has taken yet.
type arrival struct {
	peer    *Peer
	message *Message
	port    *Port
	packet  *packet
	label   string
}

// NewRun starts a run on an empty network.
func NewRun(t testing.TB, protected bool) *Run {
	return &Run{
		T: t, Protected: protected, Net: &memnet.Network{}, Patience: 400 * time.Millisecond,
		step: "preamble", checked: map[int]bool{}, numbered: map[uint32][]numbered{},
	}
}

// Step starts a step of the procedure table. The checks up to the next step
// count for the test purposes named.
func (r *Run) Step(number string, purposes ...int) {
	r.T.Helper()
	if r.unproven {
		r.Errorf("the step names purposes and checks nothing")
	}
	if r.inPreamble {
		number, purposes = "preamble, "+number, nil
	}
	r.step, r.purposes, r.unproven = number, purposes, len(purposes) > 0
	r.note("step " + number)
}

// Preamble plays another case's steps, whose checks count for no purpose of this one.
func (r *Run) Preamble(steps func()) {
	r.inPreamble = true
	defer func() { r.inPreamble = false }()
	steps()
}

// Remarks are what docs/conformance.md says of a run besides its verdict.
type Remarks struct{ Settings, Omitted []string }

// Omit records steps or values of the source that the script leaves out.
func (r *Run) Omit(steps, reason string) {
	r.remarks.Omitted = append(r.remarks.Omitted, steps+": "+reason)
}

// Setting records that the product does not run with a default.
func (r *Run) Setting(name string) { r.remarks.Settings = append(r.remarks.Settings, name) }

// Check is one check of the current step. The text says what is wrong if it fails.
func (r *Run) Check(ok bool, format string, args ...any) bool {
	r.T.Helper()
	r.unproven = false
	for _, purpose := range r.purposes {
		r.checked[purpose] = true
	}
	if !ok {
		r.Errorf(format, args...)
	}
	return ok
}

// Require is a check without which the script cannot go on.
func (r *Run) Require(ok bool, format string, args ...any) {
	r.T.Helper()
	if !r.Check(ok, format, args...) {
		r.T.FailNow()
	}
}

// Must ends the run on an error. It is no check.
func (r *Run) Must(err error) {
	r.T.Helper()
	if err != nil {
		r.Errorf("%v", err)
		r.T.FailNow()
	}
}

// Errorf fails the run, naming the step and its purposes.
func (r *Run) Errorf(format string, args ...any) {
	r.T.Helper()
	r.T.Errorf("step %s, purposes %v: %s", r.step, r.purposes, fmt.Sprintf(format, args...))
}

// Equal checks one value.
func Equal[T comparable](r *Run, what string, got, want T) {
	r.T.Helper()
	r.Check(got == want, "%s is %v, want %v", what, got, want)
}

// Quiet lets d pass, and checks that every message so far has been taken by a step.
func (r *Run) Quiet(d time.Duration) {
	r.T.Helper()
	time.Sleep(d)
	stray := r.strays()
	r.Check(stray == "", "unexpected: %s", stray)
}

// Settle waits until nothing more happens without time passing, and fails on a
// message that no step has taken. Unlike Quiet it proves no purpose.
func (r *Run) Settle() {
	r.T.Helper()
	if stray := r.strays(); stray != "" {
		r.Errorf("unexpected: %s", stray)
	}
}

func (r *Run) strays() string {
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	var labels []string
	for _, a := range r.inbox {
		labels = append(labels, a.label)
	}
	r.inbox = nil
	return strings.Join(labels, "; ")
}

// Eventually reports whether done comes true within the run's patience. It is no check.
func (r *Run) Eventually(done func() bool) bool {
	const poll = 20 * time.Millisecond
	for end := time.Now().Add(r.Patience); ; time.Sleep(poll) {
		synctest.Wait()
		if done() {
			return true
		}
		if !time.Now().Before(end) {
			return false
		}
	}
}

// Finish ends a script: nothing more may arrive, and purposes 1 to n must each
// have had a check.
func (r *Run) Finish(n int) Remarks {
	r.T.Helper()
	const longerThanARetransmission = 1500 * time.Millisecond
	r.Step("end")
	r.Quiet(longerThanARetransmission)
	r.checkNumbers()
	for purpose := 1; purpose <= n; purpose++ {
		if !r.checked[purpose] {
			r.Errorf("test purpose %d had no check", purpose)
		}
	}
	for purpose := range r.checked {
		if purpose < 1 || purpose > n {
			r.Errorf("the case has no test purpose %d", purpose)
		}
	}
	return r.remarks
}

// Trace returns the steps and messages so far, a line each.
func (r *Run) Trace() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return strings.Join(r.trace, "\n")
}

func (r *Run) note(line string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.trace = append(r.trace, line)
}

func (r *Run) arrive(a *arrival) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.inbox = append(r.inbox, a)
	r.trace = append(r.trace, "  "+a.label)
}

// takeNow removes the oldest arrival that matches, if there is one.
func (r *Run) takeNow(match func(*arrival) bool) *arrival {
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	i := slices.IndexFunc(r.inbox, match)
	if i < 0 {
		return nil
	}
	a := r.inbox[i]
	r.inbox = slices.Delete(r.inbox, i, i+1)
	return a
}

// take waits for an arrival that matches. That it comes is a check.
func (r *Run) take(what string, match func(*arrival) bool) (a *arrival) {
	r.T.Helper()
	if !r.Eventually(func() bool { a = r.takeNow(match); return a != nil }) {
		r.Require(false, "no %s; instead: %s", what, r.strays())
	}
	r.Check(true, "")
	return a
}

// Unique returns a token that no other call returns in this run.
func (r *Run) Unique() string {
	r.serial++
	return fmt.Sprintf("sim%d", r.serial)
}

// An Action is a call into the product that blocks while the script goes on.
type Action[T any] struct {
	run    *Run
	done   chan struct{}
	result T
	err    error
}

// Start calls f in the background. Its context ends with the run.
func Start[T any](r *Run, f func(context.Context) (T, error)) *Action[T] {
	a := &Action[T]{run: r, done: make(chan struct{})}
	go func() {
		defer close(a.done)
		a.result, a.err = f(r.T.Context())
	}()
	return a
}

// Do is Start for a function with no result.
func (r *Run) Do(f func(context.Context) error) *Action[struct{}] {
	return Start(r, func(ctx context.Context) (struct{}, error) { return struct{}{}, f(ctx) })
}

// Done reports whether the call has returned.
func (a *Action[T]) Done() bool {
	synctest.Wait()
	select {
	case <-a.done:
		return true
	default:
		return false
	}
}

// Result checks that the call returns, and gives what it returned.
func (a *Action[T]) Result() (T, error) {
	a.run.T.Helper()
	a.run.Require(a.run.Eventually(a.Done), "the user's request has not returned")
	return a.result, a.err
}

// OK checks that the call returns without an error.
func (a *Action[T]) OK() T {
	a.run.T.Helper()
	result, err := a.Result()
	a.run.Require(err == nil, "the user's request failed: %v", err)
	return result
}
