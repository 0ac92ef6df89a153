package check

import (
	"cmp"
	"encoding/binary"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/monp"
)

// Radios lose packets that a capture has, and the reverse. So a radio is judged by its own messages
// and by the answers to it, and what one missed packet would explain is a warning.
var (
	ruleDirectMedia      = rule{ruleMedia.name, Error, "TS 24.380 7.2.3.4.1"}
	ruleUsualDirectMedia = rule{ruleMedia.name, Warning, ruleDirectMedia.source}
	ruleUsualState       = rule{ruleState.name, Warning, ruleState.source}
	ruleTwoTalkers       = rule{"two-talkers", Warning, "TS 24.380 7.1"}
	ruleLostQueue        = rule{"lost-queue", Warning, "TS 24.380 7.2.3.5.6, 7.2.3.5.7"}
	rulePreemption       = rule{"no-pre-emption", Warning, "TS 24.380 7.2.1.2"}
	ruleDirectType       = rule{rulePayloadType.name, Error, "TS 24.379 10.2.1.1.2, 11.2.1.1.2"}
)

// A standing is what the capture has shown of one radio's floor machine.
type standing uint8

const (
	unseen     standing = iota
	listens             // it has released the floor or its request
	asks                // and is perhaps queued, or denied without knowing it
	arbitrates          // it has the floor
	handsOn             // it has granted the floor, and may still answer
)

// A radio is one sender in an off-network call.
type radio struct {
	*leg
	standing standing
	since    time.Time // of its standing
	queue    []string  // whom it has queued, as the arbitrator
	voice    time.Time // of its last speech

	firstAsked, lastAsked time.Time // for the request that waits
	emergency             bool      // that request is for one
	queued, denied        bool
}

// directFloor is what the radios of a call have in common.
type directFloor struct {
	bySSRC     map[uint32]*radio
	byUser     map[string]*radio
	arbitrator *radio    // who last queued a request
	blindUntil time.Time // of the last control message that could not be read

	talker           *radio    // who sent the last speech
	rivals, switched time.Time // since when two talkers' speech alternates, and when it last did
	reported         bool      // those two talkers
}

// maxDirectQueue bounds what is kept of a queue. A position above it has a meaning of its own.
const maxDirectQueue = 253

func (r *radio) become(s standing, now time.Time) {
	if r.standing != s {
		r.standing, r.since = s, now
	}
	if s != arbitrates && s != handsOn {
		r.queue = nil
	}
}

// streamOf returns the off-network call that has announced where the packet in hand goes.
func (c *checker) streamOf() *directCall {
	d := c.streams[c.packet.To]
	if d == nil && !c.packet.To.Addr().IsMulticast() { // the other end's SDP may have been missed
		d = c.streams[c.packet.From]
	}
	if d == nil || d.ended.IsZero() || c.now.Sub(d.ended) <= crossing {
		return d
	}
	// The group's own call may have the address of a broadcast that is over.
	if group := c.direct[directName{group: d.name.group}]; group != nil && slices.Contains(group.streams, c.packet.To) {
		return group
	}
	return nil
}

func (c *checker) floorRadio(d *directCall, ssrc uint32, user string) *radio {
	r := c.radio(d, ssrc, user)
	d.bySSRC[ssrc] = r
	if user != "" && user == r.ends[first].user {
		d.byUser[user] = r
	}
	if !r.since.After(d.blindUntil) {
		r.become(unseen, c.now)
	}
	return r
}

func (d *directCall) dropRadio(l *leg) {
	r := d.radios[l.radioName]
	if d.bySSRC[l.radioName.ssrc] == r {
		delete(d.bySSRC, l.radioName.ssrc)
	}
	if d.byUser[l.ends[first].user] == r {
		delete(d.byUser, l.ends[first].user)
	}
	delete(d.radios, l.radioName)
}

// directControl checks a datagram's floor control messages, and returns its sender's leg. After one that
// could not be read, any radio may be in any state.
func (c *checker) directControl(d *directCall, messages []floor.Message, unreadable bool) *leg {
	r := c.floorRadio(d, binary.BigEndian.Uint32(c.packet.Data[4:]), "")
	for _, m := range messages {
		r = c.floorRadio(d, m.Header().SSRC, senderOf(m))
		c.draw(r.leg, first, StepControl, m.Header().Type.String())
		c.directFields(r.leg, m)
		c.directMessage(d, r, m)
	}
	if unreadable {
		d.blindUntil = c.now
		c.draw(r.leg, first, StepControl, "Unreadable control message")
	}
	return r.leg
}

// senderOf returns the User ID field of the messages in which it is the sender's.
func senderOf(m floor.Message) string {
	switch m := m.(type) {
	case *floor.Request:
		return m.UserID
	case *floor.Release:
		return m.UserID
	case *floor.Taken:
		return m.UserID
	case *floor.QueuePositionRequest:
		return m.UserID
	case *floor.Granted:
		if m.AudioSSRC != nil && *m.AudioSSRC == m.SSRC {
			return m.UserID
		}
	}
	return ""
}

func (c *checker) directFields(l *leg, m floor.Message) {
	need := func(r rule, clause string, present bool, name string) {
		if !present {
			c.findOnce(&l.said, l, r.at(clause), "%v lacks the %s field", m.Header().Type, name)
		}
	}
	switch m := m.(type) {
	case *floor.Request:
		need(ruleField, "7.2.3.3.2", m.UserID != "", "User ID")
	case *floor.Release:
		need(ruleField, "7.2.3.5.5", m.UserID != "", "User ID")
	case *floor.QueuePositionRequest:
		need(ruleField, "7.2.3.8.11", m.UserID != "", "User ID")
	case *floor.Taken:
		need(ruleField, "7.2.3.6.6", m.UserID != "", "User ID")
		need(ruleUsualField, "7.2.3.6.6", m.AudioSSRC != nil, "Audio SSRC of Granted Participant")
	case *floor.Deny:
		need(ruleField, "7.2.3.5.4", m.UserID != "", "User ID")
		need(ruleUsualField, "7.2.3.5.4", m.Cause != nil, "Reject Cause")
	case *floor.QueuePositionInfo:
		need(ruleField, "7.2.3.5.4", m.UserID != "" || m.QueuedUserID != "", "Queued User ID")
		need(ruleUsualField, "7.2.3.5.4", m.QueueInfo != nil, "Queue Info")
	case *floor.Granted:
		need(ruleField, "7.2.3.5.6", m.UserID != "", "User ID")
		if m.QueueSize != nil && int(*m.QueueSize) != len(m.Queue) {
			c.findOnce(&l.said, l, ruleField.at("8.2.5"), "Floor Granted has a Queue Size of %d, and %d whole entries", *m.QueueSize, len(m.Queue))
		}
	case *floor.UnknownMessage:
	default:
		c.findOnce(&l.said, l, ruleState.at("7.2.3.1"), "sent %v, which has no use off the network", m.Header().Type)
	}
	c.oddFields(l, m)
}

func (c *checker) directMessage(d *directCall, r *radio, m floor.Message) {
	switch m := m.(type) {
	case *floor.Request:
		c.directRequest(d, r, m)
	case *floor.Taken:
		if r.standing == listens {
			c.find(r.leg, ruleUsualState.at("7.2.3.6.6"), "took the floor, and no Floor Request was captured")
		}
		c.gainsFloor(d, r)
	case *floor.Release:
		if r.standing == arbitrates && len(r.queue) > 0 && !r.denied { // one that a rival has denied gives way with no grant
			c.find(r.leg, ruleLostQueue, "released the floor while %q was queued", r.queue[0])
		}
		r.become(listens, c.now)
		r.firstAsked = time.Time{}
		d.arbitrator.unqueue(m.UserID)
	case *floor.Deny:
		if asker := c.directAnswer(d, r, m, m.UserID); asker != nil {
			asker.denied = true
		}
		r.unqueue(m.UserID)
	case *floor.QueuePositionInfo:
		user := cmp.Or(m.QueuedUserID, m.UserID)
		asker := c.directAnswer(d, r, m, user)
		if m.QueueInfo != nil && m.QueueInfo.Position == floor.PositionNotQueued || asker == nil || asker.standing != asks {
			return
		}
		if d.arbitrator != r && d.arbitrator != nil { // only one queue is followed, so that a release costs the same in any call
			d.arbitrator.queue = nil
		}
		if len(r.queue) < maxDirectQueue && !slices.Contains(r.queue, user) {
			r.queue = append(r.queue, user)
		}
		d.arbitrator, asker.queued = r, true
	case *floor.Granted:
		c.directGrant(d, r, m)
	}
}

func (r *radio) unqueue(user string) {
	if r != nil {
		r.queue = slices.DeleteFunc(r.queue, func(queued string) bool { return queued == user })
	}
}

func (c *checker) directRequest(d *directCall, r *radio, m *floor.Request) {
	var bits floor.Indicator
	if m.Indicator != nil {
		bits = *m.Indicator
	}
	if d.name.broadcast && m.UserID != d.name.caller && bits.Has(floor.IndicatorBroadcast) {
		c.findOnce(&r.said, r.leg, ruleState.at("7.2.3.2.9"), "asked for the floor in another user's broadcast")
	}
	if c.now.Sub(r.voice) <= reordering && r.standing == arbitrates { // it asks a rival, and keeps the floor meanwhile
		return
	}
	if r.firstAsked.IsZero() || !r.queued && c.now.Sub(r.lastAsked) > 2*reordering { // and so no repeat
		r.firstAsked, r.queued = c.now, false
	}
	r.lastAsked, r.emergency, r.denied = c.now, bits.Has(floor.IndicatorEmergency), false
	if r.standing != arbitrates {
		r.become(asks, c.now)
	}
}

// mayAnswer judges a message that only the arbitrator sends.
func (c *checker) mayAnswer(r *radio, m floor.Message) {
	switch r.standing {
	case listens:
		c.findOnce(&r.said, r.leg, ruleState.at("7.2.3.3, 7.2.3.4"), "sent %v after it had released the floor", m.Header().Type)
	case asks:
		c.findOnce(&r.said, r.leg, ruleUsualState.at("7.2.3.6"), "sent %v, and no grant of its own request was captured", m.Header().Type)
	}
}

// directAnswer judges an answer that is no grant, and returns whom it is for.
func (c *checker) directAnswer(d *directCall, r *radio, m floor.Message, user string) *radio {
	c.mayAnswer(r, m)
	asker := d.byUser[user]
	basic := d.announced != nil && d.announced.CallType != monp.EmergencyGroupCall
	if asker != nil && asker.emergency && asker.standing == asks && c.now.Sub(asker.lastAsked) <= reordering &&
		basic && r.standing == arbitrates && c.now.Sub(r.voice) <= reordering {
		c.findOnce(&r.said, r.leg, rulePreemption, "kept the floor from the emergency of %q, in a call that was announced as none", user)
	}
	return asker
}

func (c *checker) directGrant(d *directCall, r *radio, m *floor.Granted) {
	grantee := d.byUser[m.UserID]
	if m.AudioSSRC != nil {
		grantee = d.bySSRC[*m.AudioSSRC]
	}
	if grantee == r { // the originator's, or 7.2.3.5.7 to the letter
		c.gainsFloor(d, r)
		return
	}
	if d.name.group != "" { // in a private call the silent end grants (7.2.3.3.5)
		c.mayAnswer(r, m)
	}
	for _, user := range r.queue {
		if user != m.UserID && !slices.ContainsFunc(m.Queue, func(e floor.QueueEntry) bool { return e.UserID == user }) {
			c.find(r.leg, ruleLostQueue, "Floor Granted does not hand on the queued request of %q", user)
			break
		}
	}
	r.become(handsOn, c.now)
	r.queue = nil
	if grantee != nil {
		c.gainsFloor(d, grantee)
	}
}

func (c *checker) gainsFloor(d *directCall, r *radio) {
	if times := &d.FloorAccess; !r.firstAsked.IsZero() {
		if r.queued {
			times = &d.QueuedAccess
		}
		times.add(c.now.Sub(r.firstAsked))
	}
	r.become(arbitrates, c.now)
	r.firstAsked, r.queue, r.queued, r.denied = time.Time{}, nil, false, false
}

// directSpeech checks the RTP packet in hand.
func (c *checker) directSpeech(d *directCall, ssrc uint32) {
	c.account.Take(&c.packet)
	r := c.floorRadio(d, ssrc, "")
	const rtpHeader = 12
	if payloadType := c.packet.Data[1] & 0x7f; !d.types[payloadType] && len(c.packet.Data) > rtpHeader {
		c.findOnce(&r.said, r.leg, ruleDirectType, "sent speech under payload type %d, which the call's SDP does not have", payloadType)
	}
	if r.standing == unseen { // its grant came before the capture, or before the announcement
		r.become(arbitrates, c.now)
	}
	broke := false
	if r.standing != arbitrates && c.now.Sub(r.since) > reordering {
		broke, r.scolded = c.now.Sub(r.scolded) > crossing, c.now // once for each burst
	}
	switch {
	case !broke:
	case r.standing != asks:
		c.find(r.leg, ruleDirectMedia, "sent speech after it had given up the floor")
	case r.denied:
		c.find(r.leg, ruleDirectMedia, "sent speech after its request was denied")
	default:
		c.find(r.leg, ruleUsualDirectMedia, "sent speech, and no grant or Floor Taken for its request was captured")
	}
	if other := d.talker; other != nil && other != r && c.now.Sub(other.voice) <= 2*reordering {
		if c.now.Sub(d.switched) > 2*reordering {
			d.rivals, d.reported = c.now, false
		}
		if d.switched = c.now; !d.reported && c.now.Sub(d.rivals) > crossing {
			c.find(r.leg, ruleTwoTalkers, "has talked for over a second at the same time as %s; the two may be out of each other's reach", other.name())
			d.reported = true
		}
	}
	d.talker, r.voice = r, c.now
	if c.Ladder {
		c.drawSpeech(r.leg, first, ssrc, broke)
	}
}
