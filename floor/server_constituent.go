package floor

import (
	"cmp"
	"fmt"
	"slices"
)

// The speakers of the calls that merge into a temporary group, TS 24.380 6.3.4.8.

// takeOver keeps a speaker in the queue, unanswered, until all groups have answered (6.3.4.8.3).
// The text has no procedure for one that comes later: it keeps the floor if that is free or it pre-empts.
func (s *Server) takeOver(speaker ConstituentSpeaker) error {
	m, err := s.find("ConstituentSpeaker", speaker.Member)
	switch {
	case err != nil:
		return err
	case !m.Constituent:
		return fmt.Errorf("floor: ConstituentSpeaker: %w: %d is no constituent group", ErrMember, m.ID)
	case s.phase != ServerInitializing && !s.arbitrating():
		return forbidden("ConstituentSpeaker", s.phase)
	case speaker.Request == nil || speaker.Request.TrackInfo == nil:
		return fmt.Errorf("floor: ConstituentSpeaker: %w: it needs a Request with Track Info", ErrInvalid)
	}
	if err := checkEncodable(speaker.Request); err != nil {
		return err
	}
	r := s.explicitRequest(m, speaker.Request)
	if r.among(s.talkers) != nil {
		return nil
	}
	r.Urgency = max(r.Urgency, urgencyOf(valueOr(speaker.Request.Indicator, 0)))
	r.ssrc, r.overriding = new(speaker.Request.SSRC), speaker.Dual && s.config.MaxTalkers == 1
	s.queue = slices.DeleteFunc(s.queue, r.sameOrigin)
	switch {
	case !s.mayTalk(m):
		s.revokeSpeaker(r, RevokeNoPermission)
	case s.phase == ServerInitializing:
		s.arrivals++
		r.handedOver, r.arrival = true, s.arrivals
		s.queue = append(s.queue, r)
	case len(s.talkers) < s.config.MaxTalkers:
		s.grant(r)
	case s.judge(r, s.rival()) != VerdictWait:
		r.overriding = false
		s.enqueue(r)
	default:
		s.revokeSpeaker(r, RevokePreempted)
	}
	s.settle()
	if m.untold && r.among(s.talkers) == nil && r.among(s.queue) == nil {
		s.tellStatus(m, nil)
	}
	m.untold = false
	return nil
}

// chooseSpeakers gives each floor to the best of those who were speaking on it, or to an
// implicit request that outranks them, and revokes the other speakers (6.3.4.8.4).
func (s *Server) chooseSpeakers() {
	if !slices.ContainsFunc(s.queue, func(r *request) bool { return r.handedOver }) {
		return
	}
	candidates := slices.DeleteFunc(slices.Clone(s.queue), func(r *request) bool { return !r.handedOver && r.asked != nil })
	slices.SortFunc(candidates, func(a, b *request) int {
		return cmp.Or(
			cmp.Compare(bit(a.overriding), bit(b.overriding)), // the general floor is granted first
			b.compare(a.Claim),
			cmp.Compare(bit(b.handedOver), bit(a.handedOver)), // an equal does not interrupt
			cmp.Compare(a.arrival, b.arrival))
	})
	var chosen []*request
	for _, r := range candidates {
		switch {
		case !r.overriding && len(chosen) < s.config.MaxTalkers,
			r.overriding && (len(chosen) == 0 || !chosen[len(chosen)-1].overriding):
			chosen = append(chosen, r)
		case r.handedOver:
			s.revokeSpeaker(r, RevokePreempted)
		}
	}
	s.queue = slices.DeleteFunc(s.queue, func(r *request) bool { return r.handedOver || slices.Contains(chosen, r) })
	for _, r := range chosen {
		r.handedOver = false
		s.grant(r)
	}
}

// revokeSpeaker stops one who never had this server's floor. If the message is lost, the
// speaker's own function revokes it on the next Floor Taken.
func (s *Server) revokeSpeaker(r *request, cause RevokeCause) {
	r.revoked, r.from.excuseUntil = cause, s.now.Add(lateMedia)
	s.send(r.from, s.revokeFor(r))
}
