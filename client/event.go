package client

import "sync"

// An Event is something to tell the user: one of this package's event structs, by
// value. Later releases may add kinds.
type Event interface{ event() }

// EventsLost says that the reader fell behind, and that the oldest events were
// dropped. None of them was about an emergency.
type EventsLost struct{ Count int }

func (EventsLost) event() {}

// Events returns the channel of events, which Close closes.
//
// The client never waits for the reader. It keeps 1,024 ordinary events, and then
// drops the oldest. Events about emergencies, alerts and imminent peril are never
// dropped: with 16,384 of them unread the client refuses the server's requests instead.
// Nor is short data, which is refused from 1,024 such events on.
func (c *Client) Events() <-chan Event { return c.events.out }

const (
	eventBuffer       = 32
	maxOrdinaryEvents = 1024
	maxVitalEvents    = 16384
)

// emit and emitVital need no lock.
func (c *Client) emit(ev Event)      { c.events.put(ev, false) }
func (c *Client) emitVital(ev Event) { c.events.put(ev, true) }

// An eventQueue has a goroutine only while the channel is full.
type eventQueue struct {
	out  chan Event
	stop chan struct{}
	pump sync.WaitGroup

	mu              sync.Mutex
	ordinary, vital []numberedEvent
	count           uint64
	lost            int
	pumping, closed bool
}

type numberedEvent struct {
	Event
	number uint64
}

func (q *eventQueue) init() { q.out, q.stop = make(chan Event, eventBuffer), make(chan struct{}) }

func (q *eventQueue) put(ev Event, vital bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.closed {
		return
	}
	if !q.pumping {
		select {
		case q.out <- ev:
			return
		default:
			q.pumping = true
			q.pump.Go(q.run)
		}
	}
	q.count++
	if vital {
		q.vital = append(q.vital, numberedEvent{ev, q.count})
		return
	}
	q.ordinary = append(q.ordinary, numberedEvent{ev, q.count})
	if len(q.ordinary) > maxOrdinaryEvents {
		shift(&q.ordinary)
		q.lost++
	}
}

func (q *eventQueue) run() {
	for ev := q.next(); ev != nil; ev = q.next() {
		select {
		case q.out <- ev:
		case <-q.stop:
			return
		}
	}
}

// next returns the oldest event, or nil if the pump is to stop.
func (q *eventQueue) next() Event {
	q.mu.Lock()
	defer q.mu.Unlock()
	switch {
	case len(q.vital) > 0 && (len(q.ordinary) == 0 || q.vital[0].number < q.ordinary[0].number):
		return shift(&q.vital)
	case q.lost > 0:
		ev := EventsLost{q.lost}
		q.lost = 0
		return ev
	case len(q.ordinary) > 0:
		return shift(&q.ordinary)
	}
	q.ordinary, q.vital, q.pumping = nil, nil, false
	return nil
}

func shift(events *[]numberedEvent) Event {
	first := (*events)[0].Event
	(*events)[0] = numberedEvent{}
	*events = (*events)[1:]
	return first
}

// full reports whether taking on more events could lose an emergency.
func (q *eventQueue) full() bool { return q.unreadVital() >= maxVitalEvents }

func (q *eventQueue) unreadVital() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.vital)
}

func (q *eventQueue) close() {
	q.mu.Lock()
	q.closed = true
	q.mu.Unlock()
	close(q.stop)
	q.pump.Wait()
	close(q.out)
}
