package memnet

import (
	"os"
	"sync"
	"time"
)

// A queue hands items to a reader that may have a deadline.
type queue[T any] struct {
	mu       sync.Mutex
	changed  sync.Cond
	items    []T
	closed   error
	deadline time.Time
	timer    *time.Timer
}

// queueLimit plays the part of a socket's receive buffer.
const queueLimit = 1 << 14

func newQueue[T any]() *queue[T] {
	q := &queue[T]{}
	q.changed.L = &q.mu
	return q
}

func (q *queue[T]) put(item T) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.closed != nil || len(q.items) >= queueLimit {
		return false
	}
	q.items = append(q.items, item)
	q.changed.Broadcast()
	return true
}

func (q *queue[T]) take() (item T, err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for {
		switch {
		case !q.deadline.IsZero() && !time.Now().Before(q.deadline):
			return item, os.ErrDeadlineExceeded
		case len(q.items) > 0:
			item, q.items[0] = q.items[0], item
			q.items = q.items[1:]
			return item, nil
		case q.closed != nil:
			return item, q.closed
		}
		q.changed.Wait()
	}
}

// finish lets the reader drain the queue and then get err.
func (q *queue[T]) finish(err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.closed == nil {
		q.closed = err
	}
	q.changed.Broadcast()
}

// abort gives the reader err at once, and returns what it had not read.
func (q *queue[T]) abort(err error) []T {
	q.setDeadline(time.Time{})
	q.mu.Lock()
	defer q.mu.Unlock()
	unread := q.items
	q.items, q.closed = nil, err
	q.changed.Broadcast()
	return unread
}

func (q *queue[T]) setDeadline(t time.Time) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.timer != nil {
		q.timer.Stop()
	}
	q.deadline = t
	q.changed.Broadcast()
	if wait := time.Until(t); !t.IsZero() && wait > 0 {
		q.timer = time.AfterFunc(wait, func() {
			q.mu.Lock()
			defer q.mu.Unlock()
			q.changed.Broadcast()
		})
	}
}
