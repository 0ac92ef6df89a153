package server

import (
	"crypto/rand"
	"encoding/binary"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/floor"
)

// A room is the media plane of one call. It has a lock of its own, so that floor
// control waits neither for signalling nor for another call.
type room struct {
	s         *Server
	session   string
	multicast *multicaster // nil on unicast only

	mu      sync.Mutex
	arbiter *floor.Server // nil without floor control
	seats   map[floor.MemberID]*seat
	timer   *time.Timer
	due     time.Time // zero while the timer is stopped

	// Scratch.
	ids             []floor.MemberID
	encoded, sealed []byte
}

// A seat is a leg's place in a room.
type seat struct {
	room   *room
	id     floor.MemberID
	member controlling.Member
	port   *port
	// byMulticast is nil in a call that has none.
	byMulticast *atomic.Bool
}

func newRoom(s *Server, o controlling.StartMedia) (*room, error) {
	r := &room{s: s, session: o.Call.Session, seats: map[floor.MemberID]*seat{}}
	if o.Floor != nil {
		var random [4]byte
		_, _ = rand.Read(random[:]) // it cannot fail
		cfg := *o.Floor
		cfg.SSRC, cfg.RequestAcks = binary.BigEndian.Uint32(random[:]), s.cfg.Media.RequestAcks
		var err error
		if r.arbiter, err = floor.NewServer(cfg); err != nil {
			return nil, err
		}
	}
	if o.Call.Kind.IsGroup() {
		r.multicast = s.newMulticaster(o.Call)
	}
	return r, nil
}

func (r *room) attach(members []controlling.Member, ports map[controlling.ID]*port) {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Now()
	var early []floor.ReceiveFrom
	for _, m := range members {
		p := ports[m.Leg]
		if p == nil { // its dialog has ended, and a Detach follows
			continue
		}
		st := &seat{room: r, id: m.Floor.Member.ID, member: m, port: p}
		if r.multicast != nil {
			st.byMulticast = r.multicast.joined(m.Client)
		}
		r.seats[st.id] = st
		r.s.counters.legs.Add(1)
		// Seated first, so that speech which answers a Floor Granted waits for the lock.
		if request := p.sit(now, st); request != nil {
			early = append(early, floor.ReceiveFrom{Member: st.id, Message: request})
		}
		r.handle(now, m.Floor)
	}
	for _, e := range early {
		r.take(now, r.seats[e.Member], e.Message)
	}
}

func (r *room) detach(leg controlling.ID) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if st := r.seats[floor.MemberID(leg)]; st != nil {
		r.unseat(st)
		r.handle(time.Now(), floor.Leave{Member: st.id})
	}
}

func (r *room) show(o controlling.Show) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if st := r.seats[floor.MemberID(o.Leg)]; st != nil {
		st.member.Shown = o.Shown
	}
}

func (r *room) unseat(st *seat) {
	delete(r.seats, st.id)
	st.port.seat.CompareAndSwap(st, nil)
	r.s.counters.legs.Add(-1)
	if r.multicast != nil {
		r.multicast.left(st.member.Client)
	}
}

func (r *room) control(events []floor.Event) {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Now()
	for _, ev := range events {
		r.handle(now, ev)
	}
}

func (r *room) close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.arbiter = nil; r.timer != nil {
		r.timer.Stop()
	}
	for _, st := range r.seats {
		r.unseat(st)
	}
	if r.multicast != nil {
		r.multicast.ended()
	}
}

// receive takes a member's floor message.
func (r *room) receive(now time.Time, from *seat, m floor.Message) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.seats[from.id] == from {
		r.take(now, from, m)
	}
}

func (r *room) take(now time.Time, from *seat, m floor.Message) {
	if request, ok := m.(*floor.Request); ok {
		from.member.Shown.Vet(request)
	} else if r.multicast != nil {
		r.multicast.floorMessage()
	}
	ev := floor.ReceiveFrom{Member: from.id, Message: m}
	if r.multicast == nil || !r.multicast.holds(r, ev) {
		r.handle(now, ev)
	}
}

// talks reports whether a member has the floor.
func (r *room) talks(st *seat) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.permits(st)
}

func (r *room) permits(st *seat) bool {
	if r.seats[st.id] != st || r.arbiter == nil {
		return r.seats[st.id] == st
	}
	state := r.arbiter.MemberState(st.id)
	return state == floor.MemberPermitted || state == floor.MemberPendingRevoke
}

func (r *room) handle(now time.Time, ev floor.Event) {
	if r.arbiter == nil {
		return
	}
	outputs, err := r.arbiter.Handle(now, ev)
	if err != nil {
		r.s.log.Debug("floor event refused", "call", r.session, "error", err)
	}
	r.carryOut(outputs)
}

func (r *room) carryOut(outputs []floor.Output) {
	var last floor.Message
	for _, o := range outputs {
		switch o := o.(type) {
		case floor.SendTo:
			to := r.seats[o.Member]
			if to == nil || r.multicast != nil && (r.multicast.withholds(to.member.Client, o) || r.multicast.takeFloor(to.member.Client, o.Message)) {
				continue
			}
			if o.Message != last {
				encoded, err := o.Message.AppendBinary(r.encoded[:0])
				if last = nil; err != nil {
					r.s.log.Error("cannot encode a floor message", "call", r.session, "error", err)
					continue
				}
				r.encoded, last = encoded, o.Message
			}
			r.sealed = to.port.sendFloor(r.sealed, r.encoded)
		case floor.BurstStarted:
			r.s.counters.floorGrants.Add(1)
		case floor.Misbehaving:
			r.report(r.seats[o.Member])
		case floor.Inactive:
			r.s.post(func() { r.s.feed(participating.Control{Event: controlling.Inactive{Session: r.session}}) })
		}
	}
	r.arm()
}

// report tells call control of a member who ignores Floor Revoke.
func (r *room) report(st *seat) {
	if st != nil {
		r.s.log.Warn("a member keeps talking without the floor", "call", r.session, "user", st.member.Client.User)
		leg := st.member.Leg
		r.s.post(func() { r.s.feed(participating.Control{Event: controlling.Misbehaving{Leg: leg}}) })
	}
}

// arm only ever brings the timer forward. Each packet of speech puts the deadline
// back, and an early tick costs less than resetting a timer that often.
func (r *room) arm() {
	at, running := r.arbiter.Deadline()
	if !running || !r.due.IsZero() && !at.Before(r.due) {
		return
	}
	if r.due = at; r.timer == nil {
		r.timer = time.AfterFunc(time.Until(at), r.tick)
	} else {
		r.timer.Reset(time.Until(at))
	}
}

func (r *room) tick() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.due = time.Time{}
	r.handle(time.Now(), floor.Tick{})
}

// audiences holds lists of listeners, so that a packet is sent on without the room's
// lock and without allocating.
var audiences = sync.Pool{New: func() any { return new([]*port) }}

// forward sends a member's RTP packet to those who hear it, and reports whether the
// member may talk. It may change the packet.
func (r *room) forward(now time.Time, from *seat, packet []byte) bool {
	audience := audiences.Get().(*[]*port)
	listeners, permitted := r.listeners(now, from, packet, (*audience)[:0])
	var sent uint64
	for _, p := range listeners {
		if p.sendSpeech(packet) {
			sent++
		}
	}
	clear(listeners)
	*audience = listeners
	audiences.Put(audience)
	if permitted {
		r.s.counters.packetsIn.Add(1)
		r.s.counters.packetsOut.Add(sent)
	}
	return permitted
}

func (r *room) listeners(now time.Time, from *seat, packet []byte, list []*port) ([]*port, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.arbiter != nil && r.seats[from.id] == from {
		// Called directly, so that the event stays on the stack.
		outputs, _ := r.arbiter.Handle(now, floor.ReceiveMediaFrom{Member: from.id})
		r.carryOut(outputs)
	}
	if !r.permits(from) {
		return list, false
	}
	if r.arbiter == nil {
		for _, st := range r.seats {
			if st != from {
				list = append(list, st.port)
			}
		}
		return list, true
	}
	r.ids = r.arbiter.AppendListeners(r.ids[:0], from.id)
	for _, id := range r.ids {
		if st := r.seats[id]; st.byMulticast == nil || !st.byMulticast.Load() {
			list = append(list, st.port)
		}
	}
	if r.multicast != nil {
		r.multicast.forward(packet)
	}
	return list, true
}
