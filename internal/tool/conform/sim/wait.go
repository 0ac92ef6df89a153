package sim

import (
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
)

// An arrival is a message that no step has taken yet.
type arrival struct {
	peer    *Peer
	message *Message
	port    *Port
	packet  *packet
	other   any
	label   string
	// optional says that the standard allows it at any time, so that no step needs to take it.
	optional bool
}

// maxArrivals bounds what a target that floods the tester can make it keep.
const maxArrivals = 20_000

func (r *Run) arrive(a *arrival) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.inbox) < maxArrivals {
		r.inbox = append(r.inbox, a)
		r.trace = append(r.trace, "  "+a.label)
	}
	r.Wake()
}

// Wake has a waiting script look again. Any goroutine may call it.
func (r *Run) Wake() {
	select {
	case r.wake <- struct{}{}:
	default:
	}
}

// Rest waits until the implementation has dealt with all that was sent to it. Messages to
// different sockets keep their order only so. On the real clock it can only pause.
func (r *Run) Rest() {
	if r.Simulated() {
		r.Wait()
		return
	}
	if r.stirred {
		r.stirred, r.lastSender = false, nil
		r.sync() // a program that answers has had the processor
		r.nap(r.Target.Tester.Pause, nil)
		r.sync()
	}
}

func (r *Run) sync() {
	if r.program == nil {
		return
	}
	answer := r.program.Ask(line.Sync.Word, nil)
	for end := time.Now().Add(r.Patience); len(answer) == 0; r.nap(poll, r.wake) {
		r.needProgram()
		if time.Now().After(end) {
			r.Need(false, "an answer to sync", "none from the program")
		}
	}
}

const poll = 20 * time.Millisecond

// nap lets d pass, or less if woken. It ends a run that was interrupted.
func (r *Run) nap(d time.Duration, wake <-chan struct{}) {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-wake:
	case <-r.ctx.Done():
		r.outcome.Reason = "the run was interrupted"
		r.abandon()
	}
}

// Meanwhile has f called whenever the script waits, to deal with what may come at any time.
func (r *Run) Meanwhile(f func()) { r.chores = append(r.chores, f) }

func (r *Run) doChores() {
	r.checkRequests()
	chores := r.chores
	r.chores = nil // a chore may wait too
	for _, chore := range chores {
		chore()
	}
	r.chores = append(chores, r.chores...)
}

// within reports whether done comes true in that time.
func (r *Run) within(d time.Duration, done func() bool) bool {
	for end := time.Now().Add(d); ; r.nap(min(poll, time.Until(end)), r.wake) {
		if r.Simulated() {
			r.Wait()
		}
		if done() {
			return true
		}
		r.doChores()
		if !time.Now().Before(end) {
			return false
		}
	}
}

// Eventually reports whether done comes true within the run's patience. It is no check.
func (r *Run) Eventually(done func() bool) bool { return r.within(r.Patience, done) }

// Allow adds the time of a timer to the patience, until the function returned is called.
func (r *Run) Allow(timer time.Duration) (end func()) {
	r.Patience += timer
	return func() { r.Patience -= timer }
}

// Quiet lets d pass, and checks that every message so far has been taken by a step.
func (r *Run) Quiet(d time.Duration) {
	if r.Simulated() && len(r.chores) == 0 {
		r.nap(d, nil)
	} else {
		r.within(d, func() bool { return false })
	}
	stray := r.strays()
	r.Want(stray == "", "no message", stray)
}

// QuietUntil is Quiet until just before a timer expires that began at start.
func (r *Run) QuietUntil(start time.Time, timer time.Duration) {
	r.Quiet(time.Until(start.Add(timer - r.Slack(timer))))
}

// Settle rests, and fails on a message that no step has taken. Unlike Quiet it proves no purpose.
func (r *Run) Settle() {
	if stray := r.strays(); stray != "" {
		r.fail("no message", stray)
	}
}

func (r *Run) strays() string {
	const mostRounds = 10
	for range mostRounds { // while one chore answers, work for another may come
		r.Rest()
		r.doChores()
		if !r.stirred || r.Simulated() {
			break
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	var labels []string
	for _, a := range r.inbox {
		if !a.optional {
			labels = append(labels, a.label)
		}
	}
	r.inbox = nil
	const most = 10
	labels = slices.Compact(labels)
	if len(labels) > most {
		labels = append(labels[:most], "and more")
	}
	return strings.Join(labels, "; ")
}

func (r *Run) holds(match func(*arrival) bool) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.ContainsFunc(r.inbox, match)
}

// remove takes the oldest arrival that matches, if there is one.
func (r *Run) remove(match func(*arrival) bool) *arrival {
	a := r.extract(match)
	if a != nil && a.message != nil {
		r.checkBodyOrder(a.message)
	}
	return a
}

func (r *Run) extract(match func(*arrival) bool) *arrival {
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

// takeNow is remove after a rest.
func (r *Run) takeNow(match func(*arrival) bool) *arrival {
	r.Rest()
	return r.remove(match)
}

// take waits for an arrival that matches. That it comes is a check.
func (r *Run) take(what string, match func(*arrival) bool, meanwhile ...func()) (a *arrival) {
	r.Eventually(func() bool {
		for _, f := range meanwhile {
			f()
		}
		a = r.remove(match)
		return a != nil || r.programErr() != nil
	})
	if a == nil {
		r.missing(what)
	}
	r.Want(true, "", "")
	return a
}
