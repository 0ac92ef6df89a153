package server

import (
	"context"
	"sync"
	"time"
)

// maxQueuedEvents is how far a reader of events may fall behind.
const maxQueuedEvents = 4096

// eventStream has a lock of its own, which is taken last.
type eventStream struct {
	mu      sync.Mutex
	readers map[*eventReader]bool
	closed  bool
}

type eventReader struct {
	events chan Event
	missed int
	stop   func() bool // the wait for its context
}

// Events returns what happens from now on, until ctx ends or the server has closed; then the channel
// is closed. The server never waits for the reader: one who falls 4,096 events behind loses the newest,
// and finds an [EventMissed] in their place.
func (s *Server) Events(ctx context.Context) <-chan Event {
	stream, r := &s.stream, &eventReader{events: make(chan Event, maxQueuedEvents)}
	stream.mu.Lock()
	defer stream.mu.Unlock()
	if stream.closed {
		close(r.events)
		return r.events
	}
	if stream.readers == nil {
		stream.readers = map[*eventReader]bool{}
	}
	stream.readers[r] = true
	r.stop = context.AfterFunc(ctx, func() {
		stream.mu.Lock()
		defer stream.mu.Unlock()
		stream.remove(r)
	})
	return r.events
}

// Publish adds an event to the stream, as of now unless it has a time. It is for programs
// that have actions of their own to put on record.
func (s *Server) Publish(ev Event) {
	s.stream.mu.Lock()
	defer s.stream.mu.Unlock()
	if ev.Time.IsZero() {
		ev.Time = time.Now()
	}
	if s.cfg.OnEvent != nil {
		s.cfg.OnEvent(ev)
	}
	for r := range s.stream.readers {
		r.offer(ev)
	}
}

func (r *eventReader) offer(ev Event) {
	if len(r.events) > cap(r.events)-2 {
		r.missed++
		return
	}
	if r.missed > 0 {
		r.events <- Event{Time: ev.Time, Kind: EventMissed, Missed: r.missed}
		r.missed = 0
	}
	r.events <- ev
}

func (e *eventStream) remove(r *eventReader) {
	if e.readers[r] {
		delete(e.readers, r)
		r.stop()
		close(r.events)
	}
}

func (e *eventStream) close() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.closed = true
	for r := range e.readers {
		e.remove(r)
	}
}

// publishHooks publishes what the server's functions tell each other.
func (s *Server) publishHooks() {
	s.on.clientUp.add(func(b *binding) {
		s.Publish(Event{Kind: EventAuthorized, User: b.client.User, Device: b.client.ID, Source: b.flow.Source.Addr().Unmap()})
	})
	s.on.clientDown.add(func(b *binding) { s.Publish(Event{Kind: EventReleased, User: b.client.User, Device: b.client.ID}) })
	affiliations := func(kind EventKind) func(affiliation) {
		return func(a affiliation) {
			s.Publish(Event{Kind: kind, User: a.client.User, Device: a.client.ID, Group: a.group})
		}
	}
	s.on.affiliated.add(affiliations(EventAffiliated))
	s.on.deaffiliated.add(affiliations(EventDeaffiliated))
}
