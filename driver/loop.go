package driver

import (
	"sync"
	"time"
)

// A Loop runs functions one at a time, so that machines, which are not safe for concurrent use, can
// share state without locks of their own. Code that it runs is "in the loop". It keeps no goroutine
// while idle. The zero value is ready for use.
type Loop struct {
	mu       sync.Mutex
	deferred []func()
	alarms   map[*Alarm]struct{}
	closed   bool

	postMu  sync.Mutex
	posted  []func()
	backlog int // posted, and not yet run to the end
}

// Do runs f in the loop, and returns when it has run. It must not be called in the loop.
func (l *Loop) Do(f func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	f()
	for len(l.deferred) > 0 {
		batch := l.deferred
		l.deferred = nil
		for _, next := range batch {
			next()
		}
	}
}

// Later has f run right after the work in hand, before anything else. Call it in the loop.
func (l *Loop) Later(f func()) { l.deferred = append(l.deferred, f) }

// Post has f run in the loop after those posted before it, unless the loop is closed by then.
// It does not wait, and may be called from anywhere.
func (l *Loop) Post(f func()) {
	l.postMu.Lock()
	defer l.postMu.Unlock()
	l.posted = append(l.posted, f)
	l.backlog++
	if l.backlog == 1 {
		go l.runPosted()
	}
}

func (l *Loop) runPosted() {
	for more := true; more; {
		l.postMu.Lock()
		f := l.posted[0]
		l.posted[0], l.posted = nil, l.posted[1:]
		l.postMu.Unlock()

		l.whileOpen(f)

		l.postMu.Lock()
		l.backlog--
		more = l.backlog > 0
		l.postMu.Unlock()
	}
}

// maxBacklog is how much posted work may wait before the network's requests are refused.
const maxBacklog = 4096

func (l *Loop) overloaded() bool {
	l.postMu.Lock()
	defer l.postMu.Unlock()
	return l.backlog >= maxBacklog
}

func (l *Loop) whileOpen(f func()) {
	l.Do(func() {
		if !l.closed {
			f()
		}
	})
}

// Close stops the alarms for good, and drops what is posted. Call it in the loop.
func (l *Loop) Close() {
	l.closed = true
	for a := range l.alarms {
		a.Stop()
	}
}

// An Alarm runs a function in a [Loop] at a machine's deadline. A [Driver] has its own; this is for the
// machines that speak no SIP. Call its methods in the loop.
type Alarm struct {
	loop  *Loop
	ring  func()
	timer *time.Timer // nil while stopped
	at    time.Time

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// NewAlarm returns an alarm that is not set. The loop keeps nothing of an alarm that is not set.
func (l *Loop) NewAlarm(ring func()) *Alarm { return &Alarm{loop: l, ring: ring} }

// Set takes what a machine's Deadline returns. Putting a deadline off costs nothing, since each
// speech packet may do so: the timer finds out when it fires.
func (a *Alarm) Set(at time.Time, running bool) {
	l := a.loop
	switch {
	case !running || l.closed:
		a.Stop()
		return
	case a.timer == nil:
		if l.alarms == nil {
			l.alarms = map[*Alarm]struct{}{}
		}
		l.alarms[a] = struct{}{}
		a.timer = time.AfterFunc(time.Until(at), func() { l.whileOpen(a.fire) })
	case at.Before(a.at):
		a.timer.Reset(time.Until(at))
	}
	a.at = at
}

func (a *Alarm) fire() {
	wait := time.Until(a.at)
	switch {
	case a.timer == nil:
	case wait > 0:
		a.timer.Reset(wait)
	default:
		a.Stop()
		a.ring()
	}
}

// Stop keeps the alarm from ringing until it is set again.
func (a *Alarm) Stop() {
	if a.timer != nil {
		a.timer.Stop()
		a.timer = nil
		delete(a.loop.alarms, a)
	}
}
