package sipua

import (
	"sync"
	"time"
)

// A fifo lets any goroutine hand items to one consumer without blocking.
type fifo[T any] struct {
	mu     sync.Mutex
	filled sync.Cond
	items  []T
	closed bool
}

func (q *fifo[T]) init() { q.filled.L = &q.mu }

func (q *fifo[T]) put(item T) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if !q.closed {
		q.items = append(q.items, item)
		q.filled.Signal()
	}
	return !q.closed
}

// takeAll waits for items. It returns none once the queue is closed and empty.
func (q *fifo[T]) takeAll() []T {
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.items) == 0 && !q.closed {
		q.filled.Wait()
	}
	items := q.items
	q.items = nil
	return items
}

func (q *fifo[T]) close() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.closed = true
	q.filled.Signal()
}

// run is the loop: the one goroutine that touches transactions and dialogs.
func (ua *UA) run() {
	defer ua.shutDown()
	for batch := ua.work.takeAll(); len(batch) > 0; batch = ua.work.takeAll() {
		for _, f := range batch {
			f()
		}
	}
}

func (ua *UA) post(f func()) bool { return ua.work.put(f) }

// postRead blocks a socket's reader while the loop is behind.
func (ua *UA) postRead(f func()) bool {
	select {
	case ua.unhandled <- struct{}{}:
	case <-ua.ctx.Done():
		return false
	}
	return ua.post(func() {
		<-ua.unhandled
		f()
	})
}

// A timer runs a function on the loop, unless stopped there first.
type timer struct {
	ua    *UA
	clock *time.Timer
}

func (ua *UA) after(d time.Duration, f func()) *timer {
	t := &timer{ua: ua}
	ua.timers[t] = struct{}{}
	t.clock = time.AfterFunc(d, func() {
		ua.post(func() {
			if _, running := ua.timers[t]; running {
				delete(ua.timers, t)
				f()
			}
		})
	})
	return t
}

func (t *timer) stop() {
	if t != nil {
		t.clock.Stop()
		delete(t.ua.timers, t)
	}
}

// A repeater resends at doubling intervals, as a 2xx (RFC 3261 13.3.1.4) and a
// reliable provisional response (RFC 3262 3) need.
type repeater struct{ next, limit *timer }

func (ua *UA) repeat(longest time.Duration, resend, giveUp func()) *repeater {
	r := &repeater{}
	var schedule func(time.Duration)
	schedule = func(wait time.Duration) {
		r.next = ua.after(wait, func() {
			resend()
			schedule(min(2*wait, longest))
		})
	}
	schedule(t1)
	r.limit = ua.after(transactionTimeout, func() {
		r.stop()
		giveUp()
	})
	return r
}

func (r *repeater) stop() {
	if r != nil {
		r.next.stop()
		r.limit.stop()
	}
}

// shift takes the first item off a queue, whose array then no longer keeps it alive.
func shift[T any](queue *[]*T) *T {
	first := (*queue)[0]
	(*queue)[0] = nil
	if *queue = (*queue)[1:]; len(*queue) == 0 {
		*queue = nil
	}
	return first
}
