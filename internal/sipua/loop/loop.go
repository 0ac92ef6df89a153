// Package loop is the one goroutine on which a SIP agent's transactions and dialogs live, with its timers.
package loop

import (
	"context"
	"sync"
	"time"
)

// Timers of RFC 3261 table 4.
const (
	T1 = 500 * time.Millisecond
	T2 = 4 * time.Second
	T4 = 5 * time.Second
	// Timeout is how long a transaction waits: timers B, F, H, J, L and M.
	Timeout = 64 * T1
)

// maxUnhandled is how many messages are read ahead of the loop.
const maxUnhandled = 256

// A Loop runs functions one at a time, in the order in which they were posted.
type Loop struct {
	ctx       context.Context
	stop      context.CancelFunc
	work      Queue[func()]
	unhandled chan struct{}
	workers   sync.WaitGroup
	timers    map[*Timer]struct{}
}

// New returns a loop that keeps what is posted until Start. Only the values of ctx matter.
func New(ctx context.Context) *Loop {
	l := &Loop{unhandled: make(chan struct{}, maxUnhandled), timers: map[*Timer]struct{}{}}
	l.ctx, l.stop = context.WithCancel(context.WithoutCancel(ctx))
	l.work.Init()
	return l
}

// Start runs the loop. The last thing that it runs is shutDown.
func (l *Loop) Start(shutDown func()) {
	l.Go(func() {
		for batch := l.work.TakeAll(); len(batch) > 0; batch = l.work.TakeAll() {
			for _, f := range batch {
				f()
			}
		}
		l.stop()
		for t := range l.timers {
			t.Stop()
		}
		shutDown()
	})
}

// Close runs what has been posted, then waits for the loop and all that Go started.
func (l *Loop) Close() {
	l.work.Close()
	l.workers.Wait()
}

// Context ends when the loop has.
func (l *Loop) Context() context.Context { return l.ctx }

// Go runs f beside the loop.
func (l *Loop) Go(f func()) { l.workers.Go(f) }

// Post has the loop run f, and reports whether it will. It never blocks.
func (l *Loop) Post(f func()) bool { return l.work.Put(f) }

// PostRead is Post for a socket's reader, which it blocks while the loop is behind.
func (l *Loop) PostRead(f func()) bool {
	select {
	case l.unhandled <- struct{}{}:
	case <-l.ctx.Done():
		return false
	}
	return l.Post(func() {
		<-l.unhandled
		f()
	})
}

// A Timer runs a function on the loop, unless stopped there first.
type Timer struct {
	loop  *Loop
	clock *time.Timer
}

// After runs f when d has passed. Call it on the loop.
func (l *Loop) After(d time.Duration, f func()) *Timer {
	t := &Timer{loop: l}
	l.timers[t] = struct{}{}
	t.clock = time.AfterFunc(d, func() {
		l.Post(func() {
			if _, running := l.timers[t]; running {
				delete(l.timers, t)
				f()
			}
		})
	})
	return t
}

// Stop may be called on nil.
func (t *Timer) Stop() {
	if t != nil {
		t.clock.Stop()
		delete(t.loop.timers, t)
	}
}

// A Repeater sends a message again until something answers it.
type Repeater struct {
	next, limit   *Timer
	wait, longest time.Duration
}

// Repeat calls resend at intervals that double from T1 up to longest, and giveUp after [Timeout].
// With a nil resend it only waits.
func (l *Loop) Repeat(longest time.Duration, resend, giveUp func()) *Repeater {
	r := &Repeater{wait: T1, longest: longest}
	var again func()
	again = func() {
		r.wait = min(2*r.wait, longest)
		r.next = l.After(r.wait, again)
		resend()
	}
	if resend != nil {
		r.next = l.After(T1, again)
	}
	r.limit = l.After(Timeout, func() {
		r.Stop()
		giveUp()
	})
	return r
}

// Slow makes every interval after the running one the longest.
func (r *Repeater) Slow() { r.wait = r.longest }

// Stop may be called on nil.
func (r *Repeater) Stop() {
	if r != nil {
		r.next.Stop()
		r.limit.Stop()
	}
}
