package floor

import (
	"slices"
	"time"
)

// What the controlling function says to all members: who has the floor. TS 24.380 6.5.4.8 and 6.5.4.9.

// overrideWait is how long a Floor Idle may wait for the Floor Taken that was sent with it.
const overrideWait = 200 * time.Millisecond

func (n *NonControlling) forEveryone(msg Message) {
	g := &n.group
	switch msg := msg.(type) {
	case *Idle:
		n.receiveIdle(msg)
	case *Taken:
		n.receiveTaken(msg)
	case *ReleaseMultiTalker:
		n.endBursts(func(t *request) bool { return t.isNamed(Talker{UserID: msg.UserID, AudioSSRC: msg.AudioSSRC}) })
		n.talkerReleased(msg, &request{})
	case *Revoke: // the controlling function gets media from here, and knows of no talker
		for _, t := range g.talkers {
			n.noteRevoke(t, readdressed(msg, g.ssrcFor(t.from), t.track))
			g.send(t.from, t.revoke)
		}
	default:
		return
	}
	if h := msg.Header(); h.AckRequired {
		n.send(&Ack{SSRC: n.ssrc, Source: new(SourceNonControlling), MessageType: new(h.Type)})
	}
}

// receiveIdle holds back a Floor Idle that would stop a talker or empty the queue. One of the same
// form starts a dual floor (6.3.6.3.2), and only the Floor Taken behind it tells the two apart.
func (n *NonControlling) receiveIdle(msg *Idle) {
	g := &n.group
	busy := n.dual != nil || slices.ContainsFunc(g.talkers, func(t *request) bool { return !t.released }) ||
		slices.ContainsFunc(g.queue, func(r *request) bool { return r.waited })
	switch {
	case valueOr(msg.Indicator, 0).Has(IndicatorDualFloor):
		n.announceIdle(msg, func(m *member) bool {
			return g.talkerOf(m.ID) != nil || m.listensTo(&request{overriding: true}, true) && g.takesIdle(m)
		})
		n.endBursts(func(t *request) bool { return t.overriding })
		n.setDual(nil)
	case !busy:
		n.applyIdle(msg)
	case n.heldIdle == nil:
		n.heldIdle = msg
		n.idleWait.start(g.now, overrideWait)
	}
}

func (n *NonControlling) dropHeldIdle() { n.heldIdle, n.idleWait = nil, timer{} }

// applyIdle ends the general floor. An overriding talker goes on, as the only one.
func (n *NonControlling) applyIdle(msg *Idle) {
	g := &n.group
	n.dropHeldIdle()
	if n.dual == nil {
		n.idle, n.general, g.queue = msg, nil, nil
		n.endBursts(func(*request) bool { return true })
		n.announceIdle(msg, everyone)
		return
	}
	n.announceIdle(msg, func(m *member) bool {
		return g.talkerOf(m.ID) != nil || m.listensTo(&request{}, true) && g.takesIdle(m)
	})
	left := *n.dual
	left.Indicator = new(*left.Indicator &^ IndicatorDualFloor)
	n.receiveTaken(&left)
}

func (n *NonControlling) receiveTaken(msg *Taken) {
	g := &n.group
	n.endBursts(func(t *request) bool { return t.isEndedBy(msg) })
	bits := valueOr(msg.Indicator, 0)
	var own *request
	if i := slices.IndexFunc(g.talkers, func(t *request) bool { return t.isNamedIn(msg) }); i < 0 {
		n.reassign(msg.AudioSSRC)
	} else if !bits.Has(IndicatorMultiTalker) {
		own = g.talkers[i]
		if own.overriding && !bits.Has(IndicatorDualFloor) && n.heldIdle != nil { // the overridden talker has stopped
			n.announceIdle(n.heldIdle, func(m *member) bool { return m == own.from })
		}
		own.overriding = bits.Has(IndicatorDualFloor)
	}
	n.dropHeldIdle()
	n.announce(msg, own)
}

// isNamed reports whether a talker in a message is this one. Where both have a name, the SSRC
// alone does not decide: a controlling function may give one to all who share a leg.
func (r *request) isNamed(t Talker) bool {
	named := t.UserID != "" && t.UserID != anonymous && r.user() != ""
	if named && t.UserID != r.user() {
		return false
	}
	if t.AudioSSRC != nil && r.ssrc != nil {
		return *t.AudioSSRC == *r.ssrc
	}
	return named
}

func (r *request) isNamedIn(msg *Taken) bool { return slices.ContainsFunc(talkersOf(msg), r.isNamed) }

// isEndedBy reports whether a Floor Taken leaves no room for this talker (6.5.5.4.6).
func (r *request) isEndedBy(msg *Taken) bool {
	switch bits := valueOr(msg.Indicator, 0); {
	case r.isNamedIn(msg):
		return false
	case bits.Has(IndicatorMultiTalker):
		return msg.Talkers != nil && len(msg.Talkers.SSRCs) > 0
	case bits.Has(IndicatorDualFloor):
		return r.overriding
	}
	return true
}

// announce tells the members on its side of a dual floor of a talker, who is own if it is a member.
func (n *NonControlling) announce(msg *Taken, own *request) {
	g := &n.group
	side := &request{overriding: valueOr(msg.Indicator, 0).Has(IndicatorDualFloor)}
	talker := talkersOf(msg)[0]
	isDual := n.dual != nil && talker.is(talkersOf(n.dual)[0])
	switch {
	case side.overriding:
		if !isDual { // those who will hear only the overriding talker stop hearing the other
			n.announceIdle(&Idle{Indicator: new(*msg.Indicator &^ IndicatorDualFloor)}, func(m *member) bool {
				return m.Hearing == HearOverriding && !m.Constituent && g.talkerOf(m.ID) == nil && g.takesIdle(m)
			})
		}
		n.setDual(msg)
	case isDual || n.general == nil || talker.is(talkersOf(n.general)[0]):
		n.setDual(nil) // the talker who is left is announced again when a dual floor ends (6.3.6.3.4)
		fallthrough
	default:
		n.general = msg
	}
	n.idle = nil
	g.fanOut(func(m *member) bool {
		if own != nil && m == own.from {
			return false
		}
		return m.listensTo(side, n.dual != nil) || g.talkerOf(m.ID) != nil
	}, func(m *member) Message { return n.takenFor(m, msg) })
}

func (n *NonControlling) setDual(msg *Taken) {
	n.dual, n.dualSilence = msg, timer{}
	if msg != nil {
		n.dualSilence.start(n.group.now, defaultT1)
	}
}

// talkerReleased is 6.5.4.17, for all members. Only the talker's own copy keeps its Track Info.
func (n *NonControlling) talkerReleased(msg *ReleaseMultiTalker, talker *request) {
	g := &n.group
	n.general = nil // its lists are out of date
	g.fanOut(everyone, func(m *member) Message {
		release := readdressed(msg, g.ssrcFor(m), nil)
		if m == talker.from && m.Constituent {
			release.TrackInfo = talker.track
		}
		if release.Sequence != nil {
			release.Sequence = new(g.sequence)
		}
		return release
	})
}

func (n *NonControlling) announceIdle(msg *Idle, chosen func(*member) bool) {
	if slices.ContainsFunc(n.group.members, chosen) {
		n.group.fanOut(chosen, func(m *member) Message { return n.idleFor(m, msg) })
	}
}

// tellStatus tells one member who has the floor, as far as that is known.
func (n *NonControlling) tellStatus(m *member) {
	g := &n.group
	if n.idle != nil {
		g.sequence++
		g.send(m, n.idleFor(m, n.idle))
	}
	for i, taken := range []*Taken{n.general, n.dual} {
		if taken != nil && m.listensTo(&request{overriding: i == 1}, n.dual != nil) {
			g.sequence++
			g.send(m, n.takenFor(m, taken))
		}
	}
}

// idleFor and takenFor copy a message that goes to many, and so asks for no Floor Ack.
func (n *NonControlling) idleFor(m *member, msg *Idle) *Idle {
	idle := readdressed(msg, n.group.ssrcFor(m), nil)
	idle.AckRequired, idle.Sequence = false, new(n.group.sequence)
	return idle
}

func (n *NonControlling) takenFor(m *member, msg *Taken) *Taken {
	taken := readdressed(msg, n.group.ssrcFor(m), nil)
	taken.AckRequired, taken.Sequence = false, new(n.group.sequence)
	return taken
}
