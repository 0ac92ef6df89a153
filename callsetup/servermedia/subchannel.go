package servermedia

import (
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/signalling/multicast"
	"github.com/go-mcptt/mcptt/mbms"
)

// A subchannel takes a group call's downlink off unicast. It is all that the call and
// the Bearers share.
type subchannel struct {
	m              *Bearers
	group, session string
	ssrc           uint32 // of floor control
	relayed        bool   // its calls are relays, which hold back their own messages during a move
	mapped         atomic.Bool
	waitEnds       atomic.Pointer[time.Time] // nil unless there is a move

	// Under the lock of m.
	calls    int
	recent   []packetID // of the speech that relays have put on the bearer
	members  map[directory.Client]*multicastMember
	speech   netip.AddrPort
	key      *multicastKey
	status   floor.Message // the last one that was for all
	sequence uint16
	move     *move // nil unless it waits for its members
}

type multicastMember struct {
	legs      int // two while a client that has rejoined still has its old one
	listening atomic.Bool
	// missed numbers the status that may have gone out on the bearer just before the client listened.
	// If its relay's copy is yet to come, that goes by unicast.
	missed *uint16
}

func (m *Bearers) open(call controlling.Call, ssrc uint32, relayed bool) *subchannel {
	m.mu.Lock()
	defer m.mu.Unlock()
	s := m.calls[call.Session]
	if s == nil || !relayed {
		s = &subchannel{m: m, group: call.Group, session: call.Session, ssrc: ssrc, relayed: relayed}
		s.members, m.calls[s.session] = map[directory.Client]*multicastMember{}, s
	}
	s.calls++
	return s
}

func (s *subchannel) close() {
	s.m.mu.Lock()
	defer s.m.mu.Unlock()
	s.calls--
	if s.calls == 0 {
		delete(s.m.calls, s.session)
	}
}

// join returns the flag that is set while the client hears the call by multicast.
func (s *subchannel) join(now time.Time, b *Batch, client directory.Client) *atomic.Bool {
	s.m.mu.Lock()
	defer s.m.mu.Unlock()
	member := s.members[client]
	if member == nil {
		member = new(multicastMember)
		s.members[client] = member
	} else { // its new leg starts on unicast
		s.m.tell(now, b, mbms.RemoveMember{Session: s.session, Client: mbms.Client(client)})
	}
	member.legs++
	s.m.tell(now, b, mbms.AddMember{Group: s.group, Session: s.session, Client: mbms.Client(client), FloorSSRC: s.ssrc})
	return &member.listening
}

func (s *subchannel) leave(now time.Time, b *Batch, client directory.Client) {
	s.m.mu.Lock()
	defer s.m.mu.Unlock()
	member := s.members[client]
	member.legs--
	if member.legs == 0 {
		s.m.tell(now, b, mbms.RemoveMember{Session: s.session, Client: mbms.Client(client)})
		delete(s.members, client)
	}
}

// deliver also puts the floor's status on the bearer, if it is not there yet. That
// shows a new listener that the bearer works, and covers what it missed while moving.
func (s *subchannel) deliver(now time.Time, b *Batch, o mbms.SetDelivery) {
	s.members[directory.Client(o.Client)].listening.Store(o.Multicast)
	if o.Multicast && s.move != nil {
		s.noteListening(now, b, o.Client)
	} else if o.Multicast && s.status != nil {
		if s.relayed {
			s.members[directory.Client(o.Client)].missed = new(s.sequence)
		}
		s.m.tell(now, b, mbms.ForwardFloor{Session: s.session, Sequence: s.sequence})
	}
}

// takesFloor reports whether it has delivered a floor message to a client, or holds it back for a move, so that
// unicast is not needed. The floor server waits for no Floor Ack.
func (s *subchannel) takesFloor(now time.Time, b *Batch, to directory.Client, o floor.SendTo) (taken, held bool) {
	sequence, shared := multicast.Sequence(o.Message)
	if !shared || !s.m.inUse.Load() {
		return false, false
	}
	s.m.mu.Lock()
	defer s.m.mu.Unlock()
	if v := s.move; v != nil && v.granted && v.listening[to] {
		if !s.relayed {
			v.statuses = append(v.statuses, o)
		}
		return false, true
	}
	if sequence == nil {
		return false, false
	}
	if s.relayed && s.status != nil && int16(*sequence-s.sequence) < 0 { // another relay is ahead
		member := s.members[to]
		return member != nil && member.listening.Load(), false
	}
	if s.status == nil || s.sequence != *sequence {
		s.status, s.sequence = multicast.Shared(o.Message), *sequence
		if _, starts := o.Message.(*floor.Taken); starts {
			s.m.tell(now, b, mbms.FloorRequested{Session: s.session})
		}
	}
	member := s.members[to]
	if s.status == nil || member == nil || !member.listening.Load() {
		return false, false
	}
	missed := member.missed
	if member.missed = nil; missed != nil && *missed == s.sequence {
		return false, false
	}
	s.m.tell(now, b, mbms.ForwardFloor{Session: s.session, Sequence: s.sequence})
	return true, false
}

// forward is given each RTP packet that the call forwards, once, or nil if it cannot be repacked.
func (s *subchannel) forward(now time.Time, b *Batch, packet []byte) {
	if packet == nil {
		return
	}
	s.m.mu.Lock()
	defer s.m.mu.Unlock()
	s.m.tell(now, b, mbms.ForwardMedia{Session: s.session})
	b.Speech = append(b.Speech, Send{Port: BearerPort, To: s.speech, Data: packet})
}
