package clientmedia

import (
	"cmp"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/floor"
)

// Speech and floor control come to different sockets, so either may overtake the other.
const (
	// overtakeTime is how long a packet waits for the Floor Taken that names its talker, and
	// how long the end of a burst waits for its last packets.
	overtakeTime = 60 * time.Millisecond
	// lateTime is how long after the end of a burst a packet still belongs to it.
	lateTime = 500 * time.Millisecond
	// silenceTime ends a burst in a call without floor control. It outlasts two lost frames of
	// comfort noise, which are 160 ms apart.
	silenceTime = 500 * time.Millisecond

	maxBursts = 128 // twice the talkers that floor control can name
	maxHeld   = 64  // packets
)

// bursts says who the talker of each packet is, and when they have finished.
type bursts struct {
	list []*burst
	held []Audio // from talkers that the server has not named yet
}

// A burst is one talker's turn, from the Floor Taken or the first packet until lateTime
// after its end.
type burst struct {
	talker   string
	ssrc     *uint32 // nil until the server or a packet has told it
	heard    bool    // a packet has been delivered, and the end has not been told
	told     bool    // the end has been told
	sequence uint16  // the highest delivered
	over     bool    // the talker no longer has the floor
	unnamed  bool    // a packet began it, and no Floor Taken has followed
	endAt    time.Time
}

func (b *burst) is(t floor.Talker) bool {
	if b.ssrc == nil || t.AudioSSRC == nil {
		return b.talker == t.UserID
	}
	return *b.ssrc == *t.AudioSSRC && (b.talker == t.UserID || b.talker == "" || t.UserID == "")
}

func (s *bursts) find(match func(*burst) bool) *burst {
	if i := slices.IndexFunc(s.list, match); i >= 0 {
		return s.list[i]
	}
	return nil
}

func (s *bursts) deadline() (first time.Time) {
	if len(s.held) > 0 {
		first = s.held[0].Arrived.Add(overtakeTime)
	}
	for _, b := range s.list {
		if b.heard {
			first = earliest(first, b.endAt)
		}
	}
	return first
}

// followTalkers brings the bursts in step with floor control.
func (m *Machine) followTalkers() {
	s, talkers := &m.call.bursts, m.Talkers()
	for _, t := range talkers {
		m.nameBurst(t)
	}
	for _, b := range s.list {
		if !b.over && !slices.ContainsFunc(talkers, b.is) {
			b.over, b.endAt = true, m.now.Add(overtakeTime)
		}
	}
	for _, t := range talkers {
		if b := s.find(func(b *burst) bool { return !b.over && b.is(t) }); b != nil {
			b.talker, b.ssrc = cmp.Or(t.UserID, b.talker), cmp.Or(t.AudioSSRC, b.ssrc)
		} else {
			m.beginBurst(t)
		}
	}
	m.releaseHeld(false)
}

// nameBurst gives a talker the burst that their packets began ahead of the Floor Taken. The packets
// may have overtaken a Floor Idle too, which then did not end it. A private call has no other talker.
func (m *Machine) nameBurst(t floor.Talker) {
	onlyTalker := t.AudioSSRC == nil && !m.call.info.Kind.IsGroup()
	b := m.call.bursts.find(func(b *burst) bool { return b.unnamed && !b.told && (onlyTalker || b.is(t)) })
	if b != nil {
		b.talker, b.unnamed, b.over, b.endAt = t.UserID, false, false, time.Time{}
	}
}

// beginBurst forgets the bursts whose packets could be taken for the new one's.
func (m *Machine) beginBurst(t floor.Talker) *burst {
	s := &m.call.bursts
	excess := len(s.list) + 1 - maxBursts
	s.list = slices.DeleteFunc(s.list, func(b *burst) bool {
		excess--
		sameSSRC := b.ssrc != nil && t.AudioSSRC != nil && *b.ssrc == *t.AudioSSRC
		gone := excess >= 0 || sameSSRC || b.over && b.is(t) || m.forgotten(b)
		if gone {
			m.tellEnd(b)
		}
		return gone
	})
	b := &burst{talker: t.UserID, ssrc: t.AudioSSRC}
	s.list = append(s.list, b)
	return b
}

func (m *Machine) forgotten(b *burst) bool { return b.over && m.due(b.endAt.Add(lateTime)) }

func (m *Machine) tellEnd(b *burst) {
	if b.heard {
		b.heard, b.told = false, true
		m.emit(BurstEnded{Talker: m.talkerOf(b), SSRC: *b.ssrc, Sequence: b.sequence})
	}
}

// hear delivers a packet, or holds it back behind those of its talker that already wait.
func (m *Machine) hear(a Audio) {
	s := &m.call.bursts
	waiting := slices.ContainsFunc(s.held, func(h Audio) bool { return h.SSRC == a.SSRC })
	if !waiting && m.deliver(a, false) {
		return
	}
	s.held = append(s.held, a)
	if len(s.held) == maxHeld {
		m.releaseHeld(true)
	}
}

func (m *Machine) releaseHeld(all bool) {
	s := &m.call.bursts
	var still []Audio
	for _, a := range s.held {
		waiting := slices.ContainsFunc(still, func(h Audio) bool { return h.SSRC == a.SSRC })
		if waiting || !m.deliver(a, all || m.due(a.Arrived.Add(overtakeTime))) {
			still = append(still, a)
		}
	}
	s.held = still
}

// burstOf returns the burst that a packet belongs to. It is nil if a Floor Taken may yet
// tell, unless the packet has waited long enough.
func (m *Machine) burstOf(a Audio, waited bool) *burst {
	c := m.call
	known := c.bursts.find(func(b *burst) bool { return b.ssrc != nil && *b.ssrc == a.SSRC && !m.forgotten(b) })
	switch {
	case known != nil && m.isMulticast() && known.talker == "" && !known.heard && !waited: // off-network, speech alone makes a talker
		return nil
	case known != nil && (!known.over || !m.inCall()):
		return known
	case !c.hasFloorControl():
	case known != nil && (!a.Marker || waited): // a marker more likely begins the next burst
		return known
	default:
		if b := c.bursts.find(func(b *burst) bool { return b.ssrc == nil && !b.over }); b != nil {
			b.ssrc = new(a.SSRC)
			return b
		}
		if !waited && (known != nil || c.info.Kind.IsGroup()) {
			return nil
		}
	}
	if b := c.bursts.find(func(b *burst) bool { return b.ssrc == nil && !m.forgotten(b) }); b != nil {
		b.ssrc = new(a.SSRC) // a burst that is over, and whose SSRC the server never gave
		return b
	}
	b := m.beginBurst(floor.Talker{AudioSSRC: new(a.SSRC)})
	b.unnamed = true
	if !m.inCall() {
		b.over, b.endAt = true, m.now
	}
	return b
}

func (m *Machine) talkerOf(b *burst) string {
	if !m.call.info.Kind.IsGroup() {
		return m.call.info.Peer
	}
	return b.talker
}

func (m *Machine) deliver(a Audio, waited bool) bool {
	c, b := m.call, m.burstOf(a, waited)
	if b == nil {
		return false
	}
	if !b.heard && !b.over { // the talker before has no more to say
		for _, earlier := range c.bursts.list {
			if earlier.over {
				m.tellEnd(earlier)
			}
		}
	}
	if !b.heard || int16(a.Sequence-b.sequence) > 0 {
		b.sequence = a.Sequence
	}
	switch {
	case b.over:
		if !b.heard && !b.told && m.inCall() { // all its packets have come after its end
			b.heard, b.endAt = true, m.now.Add(overtakeTime)
		}
	case !c.hasFloorControl():
		b.heard, b.endAt = true, m.now.Add(silenceTime)
	case c.direct != nil: // which has heard of the packet
		b.heard = true
	default:
		b.heard = true
		_, _ = c.participant.Handle(m.now, floor.ReceiveMedia{SSRC: a.SSRC}) // it only restarts T103
	}
	a.Talker = m.talkerOf(b)
	m.emit(a)
	return true
}

func (m *Machine) tickBursts() {
	m.releaseHeld(false)
	for _, b := range m.call.bursts.list {
		if b.heard && m.due(b.endAt) {
			b.over = true
			m.tellEnd(b)
		}
	}
}

// endBursts is for the end of the call or of its floor control.
func (m *Machine) endBursts() {
	m.releaseHeld(true)
	for _, b := range m.call.bursts.list {
		m.tellEnd(b)
		if !b.over {
			b.over, b.endAt = true, m.now
		}
	}
}
