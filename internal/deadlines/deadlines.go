// Package deadlines keeps the timers of a pure machine that has many.
package deadlines

import (
	"container/heap"
	"time"
)

// A Queue holds at most one deadline per key. Equal deadlines expire in the order in
// which they were set. The zero value is empty and ready.
type Queue[K comparable] struct {
	order entries[K]
	byKey map[K]*entry[K]
	count uint64
}

type entry[K comparable] struct {
	key    K
	at     time.Time
	serial uint64
	index  int
}

// Set starts or restarts a timer.
func (q *Queue[K]) Set(key K, at time.Time) {
	q.Stop(key)
	if q.byKey == nil {
		q.byKey = map[K]*entry[K]{}
	}
	q.count++
	e := &entry[K]{key: key, at: at, serial: q.count}
	q.byKey[key] = e
	heap.Push(&q.order, e)
}

// Stop stops a timer, if it runs.
func (q *Queue[K]) Stop(key K) {
	if e := q.byKey[key]; e != nil {
		heap.Remove(&q.order, e.index)
		delete(q.byKey, key)
	}
}

// Running reports whether a timer runs.
func (q *Queue[K]) Running(key K) bool { return q.byKey[key] != nil }

// Next returns the earliest deadline.
func (q *Queue[K]) Next() (time.Time, bool) {
	if len(q.order) == 0 {
		return time.Time{}, false
	}
	return q.order[0].at, true
}

// Expired removes and returns the earliest timer that is due at now.
func (q *Queue[K]) Expired(now time.Time) (key K, ok bool) {
	if at, running := q.Next(); !running || at.After(now) {
		return key, false
	}
	key = q.order[0].key
	q.Stop(key)
	return key, true
}

type entries[K comparable] []*entry[K]

func (h entries[K]) Len() int { return len(h) }

func (h entries[K]) Less(i, j int) bool {
	if c := h[i].at.Compare(h[j].at); c != 0 {
		return c < 0
	}
	return h[i].serial < h[j].serial
}

func (h entries[K]) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].index, h[j].index = i, j
}

func (h *entries[K]) Push(x any) {
	e := x.(*entry[K])
	e.index = len(*h)
	*h = append(*h, e)
}

func (h *entries[K]) Pop() any {
	last := len(*h) - 1
	e := (*h)[last]
	(*h)[last], *h = nil, (*h)[:last]
	return e
}
