package floor

import "slices"

// Dual floor, TS 24.380 6.3.6: talkers[1] overrides talkers[0].

func (s *Server) overrider() *request {
	if len(s.talkers) == 2 && s.talkers[1].overriding {
		return s.talkers[1]
	}
	return nil
}

// takesIdle keeps a Floor Idle that ends only one side of a dual floor from
// queued members, who would leave the queue on it.
func (s *Server) takesIdle(m *member) bool {
	return m.Constituent || !slices.ContainsFunc(s.queue, func(r *request) bool { return r.from == m })
}

func (s *Server) announceOverride(t *request) {
	first := s.talkers[0]
	s.announceIdle(0, func(m *member) bool {
		return m.Constituent || m.Hearing == HearOverriding && m != first.from && m != t.from && s.takesIdle(m)
	})
	s.announceTaken(t, func(m *member) bool { return m == first.from || m.Constituent || m.listensTo(t, true) })
}

// endDualFloor tells each member of the end of the talker it knew, and of the
// remaining talker if it did not know that one. A non-controlling function is told
// both. T12 sends no Floor Idle, and its talker is told when it releases (6.3.6.3.4).
func (s *Server) endDualFloor(ended *request, how ending) {
	left := s.talkers[0]
	var bits Indicator
	if ended.overriding {
		bits = IndicatorDualFloor
	}
	if how != byTalkLimit {
		s.announceIdle(bits, func(m *member) bool {
			return m == left.from || m.Constituent || m.listensTo(ended, true) && s.takesIdle(m)
		})
	}
	wasOverriding := left.overriding
	left.overriding = false // T11 and T12 run on as T1 and T2
	s.announceTaken(left, func(m *member) bool {
		knew := m.Hearing == HearBoth || wasOverriding == (m.Hearing == HearOverriding)
		switch {
		case m.Constituent:
			return true
		case m == left.from:
			return false
		case m == ended.from:
			return how != byTalkLimit
		}
		return !knew || how != byTalkLimit && !s.takesIdle(m)
	})
}

// preemptDualFloor makes way for a request that beats the overriding talker:
// that talker's place, and the whole floor unless it would override the other.
func (s *Server) preemptDualFloor(r *request) {
	if r.verdict == VerdictWait {
		return
	}
	first, second := s.talkers[0], s.talkers[1]
	if !first.isRevoked() && s.judge(r, first) != VerdictOverride {
		s.revoke(first, RevokePreempted)
	}
	if !second.isRevoked() {
		s.revoke(second, RevokePreempted)
	}
}
