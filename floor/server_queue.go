package floor

import (
	"cmp"
	"slices"
)

// Every request passes through the queue, if only for an instant. After each
// change, settle gives out free places, revokes for those who pre-empt, and
// turns away those who cannot wait.

// enqueue admits a request and answers it.
func (s *Server) enqueue(r *request) {
	s.arrivals++
	r.arrival = s.arrivals
	old := r.among(s.queue)
	if old != nil {
		r.watching = old.watching
		if old.upgrade && !r.upgrade && r.Urgency == old.Urgency { // T101 repeats an upgrade as a Floor Request
			r.Claim, r.upgrade = old.Claim, true
		}
		if r.compare(old.Claim) == 0 && r.upgrade == old.upgrade {
			r.arrival, r.waited = old.arrival, old.waited // a repeat keeps its place
		}
		s.queue = slices.DeleteFunc(s.queue, r.sameOrigin)
	}
	s.queue = append(s.queue, r)
	s.arbitrate()
	switch i := slices.Index(s.queue, r); {
	case i < 0:
	case s.phase == ServerInitializing && r.track != nil && !r.track.Queueing: // one who cannot queue is denied (6.3.5.10.5 step 4)
		s.queue = slices.Delete(s.queue, i, i+1)
		s.deny(r, DenyAnotherHasFloor)
	case old == nil && s.asUrgent(r) > s.config.MaxQueue && (r.verdict == VerdictWait || i >= s.config.MaxTalkers):
		// A full queue denies the newcomer, unless it pre-empts (6.3.5.4.4 steps 5 and 9).
		s.queue = slices.Delete(s.queue, i, i+1)
		s.deny(r, DenyQueueFull)
	default:
		r.waited = true
		if s.mayQueue(r) {
			s.sendPosition(r, positionAt(i))
		}
	}
	s.finishRound()
}

// asUrgent counts the requests that fill the queue for r. An urgent request has pre-emptive
// priority even while it must wait, so 6.3.5.4.4 step 9 does not deny it for normal ones.
func (s *Server) asUrgent(r *request) (n int) {
	for _, queued := range s.queue {
		n += int(bit(queued.Urgency >= r.Urgency))
	}
	return n
}

func (s *Server) settle() {
	s.arbitrate()
	s.finishRound()
}

func (s *Server) arbitrate() {
	if !s.arbitrating() {
		s.rank()
		return
	}
	for len(s.queue) > 0 {
		s.rank()
		if len(s.talkers) >= s.config.MaxTalkers {
			if !s.mayOverride(s.queue[0]) {
				s.preempt()
				if len(s.talkers) >= s.config.MaxTalkers {
					break
				}
				continue // with no grace, the place is free already
			}
		}
		head := s.queue[0]
		s.queue = slices.Delete(s.queue, 0, 1)
		s.grant(head)
	}
	places := s.placesComing()
	s.queue = slices.DeleteFunc(s.queue, func(r *request) bool {
		places--
		waits := s.mayQueue(r) || places >= 0 && (r.verdict != VerdictWait || r.waited)
		if !waits {
			s.deny(r, DenyAnotherHasFloor)
			places++
		}
		return !waits
	})
}

// finishRound tells what has changed and was not told on the way.
func (s *Server) finishRound() {
	if s.phase == ServerTaken && len(s.talkers) == 0 {
		s.enterIdle()
	}
	for i, r := range s.queue {
		if r.watching && r.position != positionAt(i) {
			s.sendPosition(r, positionAt(i))
		}
	}
}

func positionAt(index int) uint8 {
	if index >= maxQueue {
		return PositionUnknown
	}
	return uint8(index + 1)
}

func (s *Server) mayQueue(r *request) bool {
	return r.from.Queueing && !s.config.AudioCutIn && (r.track == nil || r.track.Queueing)
}

// rank orders the queue: those who pre-empt, then by standing, then by arrival. An
// upgrade goes in front of all that were as urgent before it (6.3.4.4.12 step 5).
func (s *Server) rank() {
	full, dual := len(s.talkers) >= s.config.MaxTalkers, s.overrider() != nil
	rival := s.rival()
	for _, r := range s.queue {
		switch {
		case dual && s.judge(r, s.talkers[0]) == VerdictWait:
			r.verdict = VerdictWait // the overridden talker may have become urgent
		case full:
			r.verdict = s.judge(r, rival)
		case r.verdict == VerdictWait && s.queue[0].verdict != VerdictWait:
			r.verdict = s.judge(r, s.queue[0]) // a free place is for whoever freed it
		}
	}
	slices.SortFunc(s.queue, func(a, b *request) int {
		return cmp.Or(
			cmp.Compare(bit(a.verdict == VerdictWait), bit(b.verdict == VerdictWait)),
			cmp.Compare(b.Urgency, a.Urgency),
			cmp.Compare(b.upgradeOrder(), a.upgradeOrder()),
			b.compare(a.Claim),
			cmp.Compare(a.arrival, b.arrival))
	})
}

// upgradeOrder is higher for a later upgrade, and zero for any other request.
func (r *request) upgradeOrder() uint64 {
	if r.upgrade && r.Urgency > UrgencyNormal {
		return r.arrival
	}
	return 0
}

// rival is the talker a request must beat: the overriding one, or the weakest.
func (s *Server) rival() *request {
	if t := s.overrider(); t != nil {
		return t
	}
	return s.weakest(true)
}

// weakest returns the talker of lowest standing; of equals, the longest talking.
func (s *Server) weakest(evenRevoked bool) (weakest *request) {
	for _, t := range s.talkers {
		if (evenRevoked || !t.isRevoked()) && (weakest == nil || t.compare(weakest.Claim) < 0) {
			weakest = t
		}
	}
	return weakest
}

func (s *Server) judge(r, talker *request) Verdict {
	if talker == nil || r.joining && r.Urgency <= talker.Urgency {
		return VerdictWait
	}
	// An upgrade revokes the talkers that it finds, but not those who come after them.
	if r.upgradeOrder() > talker.grantedAfter && r.Urgency >= talker.Urgency {
		return VerdictPreempt
	}
	return s.config.Policy(r.Claim, talker.Claim)
}

func (s *Server) mayOverride(r *request) bool {
	return r.verdict == VerdictOverride && s.config.MaxTalkers == 1 && len(s.talkers) == 1
}

// placesComing counts the places that revoked talkers are about to free.
func (s *Server) placesComing() (places int) {
	if t := s.overrider(); t != nil {
		return int(bit(t.isRevoked()))
	}
	for _, t := range s.talkers {
		places += int(bit(t.isRevoked()))
	}
	return places
}

// preempt revokes one talker for each pre-emptive request that has no place
// coming (6.3.4.4.7a).
func (s *Server) preempt() {
	if s.overrider() != nil {
		s.preemptDualFloor(s.queue[0])
		return
	}
	for i := s.placesComing(); i < len(s.queue) && len(s.talkers) >= s.config.MaxTalkers; i++ {
		victim := s.weakest(false)
		if s.judge(s.queue[i], victim) == VerdictWait {
			return
		}
		s.revoke(victim, RevokePreempted)
	}
}
