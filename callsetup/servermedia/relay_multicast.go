package servermedia

import (
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/floor"
)

// The host of a call sends each of our clients a copy of its own. Their relays share one subchannel,
// which takes the first copy and discards the rest (TS 24.380 10.2.3).

// A heldMessage waits at a relay for a move.
type heldMessage struct {
	from    *member
	message floor.Message
}

// A packetID tells the copies of an RTP packet from other packets.
type packetID struct {
	ssrc, timestamp uint32
	sequence        uint16
}

// maxRecent is how many packets one relay may lag behind another: five seconds of one talker.
const maxRecent = 256

// share returns the subchannel of a relay's call. A relay's session is the one that its client knows, with a parameter.
func (m *Bearers) share(call controlling.Call, ssrc uint32) *subchannel {
	call.Session, _, _ = strings.Cut(call.Session, ";relay=")
	return m.open(call, ssrc, true)
}

// takenOffUnicast reports whether the bearer has dealt with a floor message at a relay, or it has to wait for a move.
func (c *Call) takenOffUnicast(now time.Time, b *Batch, from, to *member, msg floor.Message) bool {
	s := c.multicast
	var held, taken bool
	switch {
	case from.byMulticast != nil:
		var overdue bool
		held, overdue = s.notice(now, b, floor.ReceiveFrom{Member: from.id, Message: msg})
		if overdue {
			c.endWait(now, b)
			c.endWait(now, b)
		}
	case to.byMulticast != nil:
		taken, held = s.takesFloor(now, b, to.Client, floor.SendTo{Member: to.id, Message: msg})
	}
	switch h := msg.Header(); {
	case held && len(c.held) < maxHeld:
		c.held = append(c.held, heldMessage{from, msg})
	case held:
		return false
	case taken && h.AckRequired: // in the place of the listeners (10.2.3.2, 10.2.3.3)
		c.passOn(now, b, from, &floor.Ack{Source: new(floor.SourceParticipating), MessageType: &h.Type})
	}
	if from.byMulticast != nil || held {
		s.await(c.session)
	}
	return held || taken
}

// await has a relay woken at each step of the move, if there is one.
func (s *subchannel) await(session string) {
	if s.waitEnds.Load() == nil {
		return
	}
	s.m.mu.Lock()
	defer s.m.mu.Unlock()
	if v := s.move; v != nil && !slices.Contains(v.relays, session) {
		v.relays = append(v.relays, session)
	}
}

// passHeld tries the messages again that have waited.
func (c *Call) passHeld(now time.Time, b *Batch) {
	held := c.held
	c.held = nil
	for _, h := range held {
		if c.ready() {
			c.route(now, b, h.from, h.message)
		}
	}
}

// relaySpeech sends an RTP packet to the other end of a relay in a group call.
func (c *Call) relaySpeech(now time.Time, b *Batch, to *member, t *talk) {
	if to.byMulticast == nil || !to.byMulticast.Load() {
		to.sendSpeech(now, b, t)
	}
	id := packetID{t.header.SSRC, t.header.Timestamp, t.header.Sequence}
	if to.byMulticast != nil && c.multicast.mapped.Load() && c.multicast.isFirst(id) {
		c.multicast.forward(now, b, t.as(b, c.bearerFormat, t.request))
	}
}

func (s *subchannel) isFirst(id packetID) bool {
	s.m.mu.Lock()
	defer s.m.mu.Unlock()
	for _, seen := range slices.Backward(s.recent) {
		if seen == id {
			return false
		}
	}
	s.recent = append(s.recent[max(0, len(s.recent)-maxRecent):], id)
	return true
}
