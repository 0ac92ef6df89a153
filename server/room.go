package server

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/callsetup/servermedia"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/sdp"
)

// A room runs the media machine of one call. It has a lock of its own, so that floor
// control waits neither for signalling nor for another call.
type room struct {
	s        *Server
	session  string
	group    string // empty in a call between two users
	relay    bool   // of one client, in another server's call
	codec    sdp.Codec
	started  time.Time
	recorded atomic.Bool

	mu       sync.Mutex
	machine  *servermedia.Call
	ports    map[participating.ID]*port // by dialog
	legs     map[controlling.ID]*port   // the same
	timer    earlyTimer
	talked   bool      // speech has passed since a drain last looked
	lastTalk time.Time // when it last found that
}

// control hands in an output of the controlling function, and moves the ports that it names
// under the room's lock or out again. The caller holds the server's lock.
func (r *room) control(o controlling.Output, legs map[controlling.ID]*port) {
	ev := servermedia.Control{Output: o}
	var leaving []*port
	r.mu.Lock()
	defer r.mu.Unlock()
	switch o := o.(type) {
	case controlling.Attach:
		ev.Endpoints = map[controlling.ID]*servermedia.Endpoint{}
		for _, m := range o.Members {
			if p := legs[m.Leg]; p != nil {
				ev.Endpoints[m.Leg] = p.machine
				r.enter(m, p)
				r.publishMember(EventJoined, p)
			}
		}
	case controlling.Detach:
		if p := r.legs[o.Leg]; p != nil {
			leaving = append(leaving, p)
		}
	case controlling.StopMedia:
		r.timer.stop()
		for _, leg := range slices.Sorted(maps.Keys(r.legs)) {
			leaving = append(leaving, r.legs[leg])
		}
	}
	r.handle(ev)
	for _, p := range leaving {
		r.endBurst(p)
		r.publishMember(EventLeft, p)
		delete(r.legs, p.attached)
		delete(r.ports, p.dialog)
		p.room.Store(nil)
		r.s.counters.legs.Add(-1)
	}
}

// publishMember leaves out the host's end of a relay, which is no member.
func (r *room) publishMember(kind EventKind, p *port) {
	if !r.relay || !p.toPartner {
		r.s.Publish(r.event(kind, p))
	}
}

func (r *room) enter(m controlling.Member, p *port) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.room.Store(r)
	p.attached, p.member, r.legs[m.Leg], r.ports[p.dialog] = m.Leg, m.Client, p, p
	r.s.counters.legs.Add(1)
}

func (r *room) handle(ev servermedia.Event) {
	outputs, err := r.machine.Handle(time.Now(), ev)
	if err != nil {
		r.s.log.Error("media event refused", "call", r.session, "error", err)
	}
	r.s.carryOutMedia(outputs, nil, r)
}

func (r *room) tick() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.timer.rang()
	r.handle(servermedia.Tick{})
}

func (r *room) floorChanged(what floor.Output) {
	switch what := what.(type) {
	case floor.BurstStarted:
		r.s.counters.floorGrants.Add(1)
		r.startBurst(r.legs[controlling.ID(what.Member)])
	case floor.BurstEnded:
		r.endBurst(r.legs[controlling.ID(what.Member)])
	case floor.Misbehaving:
		if p := r.legs[controlling.ID(what.Member)]; p != nil {
			r.s.log.Warn("a member keeps talking without the floor", "call", r.session, "user", p.member.User)
		}
	}
}

// carryOutMedia does what a media machine asks, under that machine's lock, and reports
// whether it wants the port drained. The port, the room or both may be nil. It never waits
// for the server's lock.
func (s *Server) carryOutMedia(outputs []servermedia.Output, p *port, r *room) (drain bool) {
	onBearer := false
	for _, o := range outputs {
		switch o := o.(type) {
		case servermedia.Send:
			if socket := s.socketFor(&o, p, r); socket != nil {
				socket.send(o.To, o.Data)
			}
			onBearer = onBearer || o.Port == servermedia.BearerPort
		case servermedia.Tell:
			s.post(func() { s.feed(o.Event) })
		case servermedia.Drain:
			drain = true
		case servermedia.FloorReceived:
			s.counters.floorMessages.Add(1)
		case servermedia.FloorChanged:
			r.floorChanged(o.What)
		case servermedia.FloorDenied:
			r.publishDenied(o)
		case servermedia.Scheduled:
			s.postScheduled(o.Output)
		case servermedia.Wake:
			s.post(func() { s.media.inRoom(o.Session, (*room).tick) })
		case servermedia.PartnerSilent:
			s.post(func() { s.media.endSilent(o.Dialog) })
		case servermedia.Measured:
			s.counters.addMeasured(o)
		case servermedia.Dropped:
			s.countDropped(o)
		}
	}
	if onBearer {
		s.mbms.arm()
	}
	if r != nil {
		r.timer.bringForward(r.machine.Deadline())
	}
	return drain
}

func (s *Server) socketFor(o *servermedia.Send, p *port, r *room) socket {
	switch {
	case o.Port == servermedia.BearerPort:
		return *s.mbms.socket.Load()
	case r != nil:
		p = r.ports[o.Dialog]
	}
	return p.sockets[o.Port]
}

// An earlyTimer is only ever brought forward. Each packet of speech puts a deadline back,
// and an early tick costs less than resetting a timer that often. Its owner's lock guards it.
type earlyTimer struct {
	ring    func()
	timer   *time.Timer
	due     time.Time // zero while it does not run
	stopped bool      // for good
}

func (t *earlyTimer) bringForward(at time.Time, running bool) {
	if !running || t.stopped || !t.due.IsZero() && !at.Before(t.due) {
		return
	}
	t.due = at
	if t.timer == nil {
		t.timer = time.AfterFunc(time.Until(at), t.ring)
	} else {
		t.timer.Reset(time.Until(at))
	}
}

func (t *earlyTimer) rang() { t.due = time.Time{} }

func (t *earlyTimer) stop() {
	t.stopped = true
	if t.timer != nil {
		t.timer.Stop()
	}
}
