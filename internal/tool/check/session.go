package check

import (
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/floor"
)

// A phase is what a pre-established session is doing. Any other leg stays unused.
type phase uint8

const (
	unused phase = iota
	placing
	carrying
	between
)

// referred starts or leaves a call in a pre-established session (TS 24.379 8).
func (c *checker) referred(l *leg, m *sipMessage) {
	switch {
	case l.onDemand:
	case strings.Contains(strings.ToUpper(m.header.Get("Refer-To")), "METHOD=BYE"):
		c.givenUp(l, Outcome{Result: Abandoned, Reason: "cancelled"})
		c.endCall(l)
	case l.phase != placing:
		c.enterCall(l, placing)
		c.attempt(l, l.client)
		c.forgetReferral(l)
		l.invited, l.referID = c.now, strings.Clone(m.header.Get("Call-ID"))
		c.referrals[l.referID] = l
	}
}

func (c *checker) forgetReferral(l *leg) {
	if c.referrals[l.referID] == l {
		delete(c.referrals, l.referID)
	}
}

// enterCall gives a session a call of its own, unless it is in one.
func (c *checker) enterCall(l *leg, next phase) {
	if l.phase == unused && l.fromStart {
		l.call.Kind = "pre-established session"
	}
	if l.phase == between || l.phase == unused && l.fromStart {
		c.leaveCall(l)
		c.attach(l, c.newCall())
		l.attempt = nil
	}
	l.phase = next
}

func (c *checker) endCall(l *leg) {
	if l.phase != between {
		c.leaveCall(l)
	}
	l.phase, l.invited = between, time.Time{}
}

// connected notes the call that a pre-established session now carries (TS 24.380 9.2.2).
func (c *checker) connected(l *leg, m *floor.Connect) {
	if l.attempt == nil && !l.onDemand && l.callID != "" {
		c.attempt(l, l.client.other())
	}
	c.givenUp(l, Outcome{Result: Answered})
	c.setUp(l)
	l.floorless = m.MediaStreams != nil && m.MediaStreams.Control == 0
	if l.call.Group == "" {
		l.call.Group = m.Group
	}
	if m.Session != nil {
		l.call.Kind = m.Session.Type.String()
		c.follow(l, clue{name: m.Session.URI})
	}
}

// disconnected ends a session's call, and refuses one that was still being placed (TS 24.380 9.3.2.4.11).
func (c *checker) disconnected(l *leg, m *floor.Disconnect) {
	o := Outcome{Result: Refused, Reason: "Disconnect"}
	if m.Cause != nil {
		o.Reason = m.Cause.String()
	}
	c.givenUp(l, o)
	c.endCall(l)
}
