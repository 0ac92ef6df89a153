package mbms

import (
	"fmt"
	"slices"
	"time"
)

// A conversation is one call on one subchannel (TS 24.380 clause 10.2).
type conversation struct {
	call       *call
	bearer     *bearer
	slot       int
	subchannel Subchannel
	usedAt     time.Time // T15 runs from here
	repeatAt   time.Time // T16 or, once unmapping, T17
	unmaps     int       // C17
	sequence   *uint16   // of the last floor message sent
}

func (s *Scheduler) conversations() (all []*conversation) {
	for _, b := range s.bearers {
		for _, v := range b.slots {
			if v != nil {
				all = append(all, v)
			}
		}
	}
	return all
}

func (s *Scheduler) active(session string) *conversation {
	if c := s.calls[session]; c != nil && c.conversation != nil && c.conversation.unmaps == 0 {
		return c.conversation
	}
	return nil
}

// Clause 10.2.2.2.
func (s *Scheduler) floorRequested(now time.Time, session string) {
	switch c := s.calls[session]; {
	case c == nil:
	case s.active(session) != nil:
		c.conversation.usedAt = now
	case c.choice == nil:
		s.start(now, c, s.config.MinListeners)
	case *c.choice:
		s.start(now, c, 0)
	}
}

func (s *Scheduler) setMulticast(now time.Time, ev SetMulticast) error {
	c, v := s.calls[ev.Session], s.active(ev.Session)
	switch {
	case c == nil:
		return fmt.Errorf("%w call %s", ErrUnknown, ev.Session)
	case ev.On && v == nil && !s.start(now, c, 0):
		return fmt.Errorf("%w on any bearer for call %s", ErrBusy, ev.Session)
	case !ev.On && v != nil:
		s.toUnicast(now, v)
	}
	c.choice = &ev.On
	return nil
}

// start maps a call to the bearer with room that the most members listen to, if they are enough.
func (s *Scheduler) start(now time.Time, c *call, enough int) bool {
	var best *bearer
	for _, b := range s.bearers {
		if len(b.suspended) > 0 || !slices.Contains(b.slots, nil) && (c.conversation == nil || c.conversation.bearer != b) {
			continue
		}
		count := 0
		for client := range c.members {
			if _, listens := b.listeners[client]; listens {
				count++
			}
		}
		if count >= enough {
			best, enough = b, count+1
		}
	}
	if best == nil {
		return false
	}
	if c.conversation != nil { // its Unmaps would undo the new Map
		c.conversation.free()
	}
	for best.slots[best.next] != nil {
		best.next = (best.next + 1) % len(best.slots)
	}
	port := best.Control.Port() + uint16(2+portsPerCall*best.next)
	v := &conversation{call: c, bearer: best, slot: best.next, usedAt: now, subchannel: Subchannel{
		AudioLine: AudioLine, FloorLine: FloorLine, Address: best.Control.Addr(), MediaPort: port, FloorPort: port + 2,
	}}
	if best.isMBS() {
		v.subchannel.FloorSSRC = c.floorSSRC
	}
	if s.config.SpeechFirst {
		v.subchannel.AudioLine, v.subchannel.FloorLine = 1, 2
	}
	c.conversation, best.slots[v.slot], best.next = v, v, (v.slot+1)%len(best.slots)
	s.out = append(s.out, Mapped{c.group, c.session, best.TMGI, v.subchannel})
	s.sendMap(now, v)
	return true
}

func (s *Scheduler) sendMap(now time.Time, v *conversation) {
	v.repeatAt = now.Add(s.config.T16)
	s.out = append(s.out, SendControl{v.bearer.Control, v.bearer.TMGI,
		&MapGroup{SSRC: s.config.SSRC, Group: v.call.group, TMGI: v.bearer.TMGI, Subchannel: v.subchannel, MBS: v.bearer.isMBS()}})
}

// Clauses 10.2.3.2 to 10.2.3.3a.
func (s *Scheduler) forwardFloor(now time.Time, ev ForwardFloor) {
	if v := s.active(ev.Session); v != nil && (v.sequence == nil || int16(ev.Sequence-*v.sequence) > 0) {
		v.sequence, v.usedAt = &ev.Sequence, now
		s.out = append(s.out, Multicast{ev.Session, v.subchannel.Floor()})
	}
}

func (s *Scheduler) due(v *conversation) time.Time {
	if quiet := v.usedAt.Add(s.config.T15); v.unmaps == 0 && quiet.Before(v.repeatAt) {
		return quiet
	}
	return v.repeatAt
}

func (s *Scheduler) tick(now time.Time, v *conversation) {
	switch {
	case now.Before(s.due(v)):
	case v.unmaps > 0 || !now.Before(v.usedAt.Add(s.config.T15)):
		s.unmap(now, v)
	default:
		s.sendMap(now, v)
	}
}

// Clause 10.2.3.12.
func (s *Scheduler) toUnicast(now time.Time, v *conversation) {
	m := &ApplicationPaging{SSRC: s.config.SSRC, Group: v.call.group, MBS: v.bearer.isMBS()}
	s.out = append(s.out, SendControl{v.subchannel.Floor(), v.bearer.TMGI, m})
	s.unmap(now, v)
}

// unmap moves everyone to unicast at once, without waiting for their statuses.
// Clause 10.2.3.11 puts the message on the call's subchannel and the server's
// conformance cases on the general purpose one, so it goes on both.
func (s *Scheduler) unmap(now time.Time, v *conversation) {
	if v.unmaps == 0 {
		for _, client := range sorted(v.call.members) {
			s.update(v.call, client, func(m *member) { *m = member{multicast: m.multicast} })
		}
		s.out = append(s.out, Unmapped{v.call.group, v.call.session})
	}
	m := &UnmapGroup{SSRC: s.config.SSRC, Group: v.call.group, MBS: v.bearer.isMBS()}
	if m.MBS {
		m.TMGI, m.Subchannel = new(v.bearer.TMGI), new(v.subchannel)
	}
	s.out = append(s.out, SendControl{v.subchannel.Floor(), v.bearer.TMGI, m}, SendControl{v.bearer.Control, v.bearer.TMGI, m})
	v.unmaps, v.repeatAt = v.unmaps+1, now.Add(s.config.T17)
	if v.unmaps > s.config.C17 { // the last expiry of T17 sends one too (clause 10.2.3.9)
		v.free()
	}
}

// Clause 10.2.3.11.
func (s *Scheduler) release(now time.Time, v *conversation) {
	s.unmap(now, v)
	v.free()
}

func (v *conversation) free() { v.bearer.slots[v.slot], v.call.conversation = nil, nil }
