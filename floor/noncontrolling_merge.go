package floor

import (
	"slices"
	"time"
)

// Merge turns a running call into a constituent of a temporary group (TS 24.380 6.5.2.3.2). The
// members, talkers and queue move to the new machine, and s returns to Start-stop. There is a
// [SpeakerHandedOver] for each talker. Hand in [MergeConfirmed] when the controlling function has
// answered, or call [NonControlling.Split] if it refuses.
func (s *Server) Merge(now time.Time, c NonControllingConfig) (*NonControlling, []Output, error) {
	if s.phase == ServerReleasing {
		return nil, nil, forbidden("Merge", s.phase)
	}
	n, err := NewNonControlling(c)
	if err != nil {
		return nil, nil, err
	}
	g := &n.group
	s.moveTo(g, now)
	n.merging = true
	for _, m := range g.members {
		n.identify(m)
	}
	unfit := func(r *request) bool { return checkEncodable(n.requestFor(r)) != nil } // its Track Info is full
	g.queue = slices.DeleteFunc(g.queue, func(r *request) bool {
		if unfit(r) {
			g.deny(r, DenyOther)
			return true
		}
		n.claims[r.Member], r.watching, r.handedOver, r.overriding = r, false, false, false
		return false
	})
	n.endBursts(func(t *request) bool { return t.isRevoked() || unfit(t) }) // a revoked talker ends (6.3.5.8.3 step 4)
	for _, t := range g.talkers {
		t.overriding = t == g.overrider()
		n.handOver(t)
	}
	n.enforceRights()
	outputs, err := g.flush(nil)
	return n, outputs, err
}

// moveTo hands the call to a new server that has another configuration.
func (s *Server) moveTo(next *Server, now time.Time) {
	config := next.config
	*next, *s = *s, Server{config: s.config, byID: map[MemberID]*member{}}
	next.config, next.now, next.phase, next.t4, next.t7 = config, now, ServerStartStop, timer{}, timer{}
	for _, m := range next.members {
		m.awaitsAck = 0
	}
	for _, r := range slices.Concat(next.talkers, next.queue) {
		r.t1, r.t2, r.t3, r.t8, r.t20 = timer{}, timer{}, timer{}, timer{}, timer{}
		r.verdict, r.inAnswer = VerdictWait, false
	}
}

var urgencyBits = map[Urgency]Indicator{UrgencyImminentPeril: IndicatorImminentPeril, UrgencyEmergency: IndicatorEmergency}

// handOver describes a talker by the standing that it was granted, not by what it asked for.
func (n *NonControlling) handOver(t *request) {
	t.handedOver, n.claims[t.Member] = true, t
	bits := indicatorFor(urgencyBits[t.Urgency], t.from.Queueing)
	n.group.emit(SpeakerHandedOver{Dual: t.overriding, Request: &Request{SSRC: *t.ssrc, Priority: new(t.Priority),
		UserID: t.shown().UserID, TrackInfo: trackFor(t, TypeRequest), Indicator: &bits}})
	if !t.overriding {
		n.general = n.takenOf(t, n.group.indicator(t.from, 0))
	}
}

// confirmMerge sends what waited for the controlling function, and makes the queue passive (6.5.2.3.3).
func (n *NonControlling) confirmMerge() {
	g := &n.group
	if !n.merging {
		return
	}
	n.merging = false
	for _, t := range g.talkers {
		if t.released {
			n.send(upward(n, t, &Release{Indicator: g.indicator(t.from, 0)}))
		}
	}
	g.queue = slices.DeleteFunc(g.queue, func(r *request) bool {
		msg := n.requestFor(r)
		n.send(msg)
		return !msg.TrackInfo.Queueing
	})
}

// Split makes the group's call its own again (TS 24.380 6.5.4.16, 6.3.2.3). A member who has the floor
// keeps it, the passive queue becomes the new server's queue, and n is left with no members.
// c.AwaitConstituents does not apply. The outputs are the new server's.
func (n *NonControlling) Split(now time.Time, c ServerConfig) (*Server, []Output, error) {
	if n.group.phase == ServerReleasing {
		return nil, nil, forbidden("Split", n.group.phase)
	}
	s, err := NewServer(c)
	if err != nil {
		return nil, nil, err
	}
	n.group.now = now
	n.endBursts(func(t *request) bool { return t.released })
	n.group.moveTo(s, now)
	n.reset()
	if len(s.members) > 0 {
		s.resume()
	}
	outputs, err := s.flush(nil)
	return s, outputs, err
}

// resume starts arbitrating with the talkers and the queue that a split has left.
func (s *Server) resume() {
	s.phase = ServerTaken // settle enters Idle if nobody has asked
	for _, r := range slices.Concat(s.talkers, s.queue) {
		if r.asked != nil && !s.config.IgnoreRequestUrgency {
			r.Urgency = max(r.Urgency, urgencyOf(valueOr(r.asked.Indicator, 0)))
		}
		r.waited, r.handedOver, r.released = true, false, false
	}
	talkers := s.talkers
	s.talkers = nil
	slices.SortStableFunc(talkers, func(a, b *request) int { return int(bit(a.overriding)) - int(bit(b.overriding)) })
	for _, t := range talkers {
		s.keepTalker(t)
	}
	s.queue = slices.DeleteFunc(s.queue, func(r *request) bool { return r.among(s.talkers) != nil })
	for _, t := range s.talkers { // members may still show a talker of another group
		if t.overriding {
			s.announceOverride(t)
		} else {
			s.announceTaken(t, func(m *member) bool { return m != t.from && m.listensTo(t, s.overrider() != nil) })
		}
	}
	for _, t := range slices.Clone(s.talkers) {
		if t.isRevoked() {
			s.revoke(t, t.revoked)
		}
	}
	s.enforceRights()
}

// keepTalker enters "U: permitted" (6.5.5.4.8), if this server's floor has room.
func (s *Server) keepTalker(t *request) {
	t.overriding = t.overriding && s.config.MaxTalkers == 1 && len(s.talkers) == 1
	if len(s.talkers) >= s.config.MaxTalkers && !t.overriding {
		t.revoked = RevokePreempted
		s.revokeStray(t.from, s.revokeFor(t))
		s.emit(BurstEnded{t.Member})
		return
	}
	had := t.ssrc
	s.assignSSRC(t)
	t.grantedAfter = s.arrivals
	s.talkers = append(s.talkers, t)
	t.t1.start(s.now, s.mediaTimeout(t))
	if !isSSRC(had, *t.ssrc) {
		s.sendGranted(t)
	}
}
