package floor

import (
	"cmp"
	"slices"
)

// Cancelling other users' queued requests, TS 24.380 6.3.4.4.13, 6.3.5.4.12 and 6.3.5.5.11.

// receiveCancel answers a cancel request in the states that have a procedure for one.
func (s *Server) receiveCancel(m *member, msg *QueuedRequests) {
	if state := s.MemberState(m.ID); state != MemberFloorTaken && state != MemberPermitted {
		return
	}
	s.acknowledge(m, msg, msg.TrackInfo)
	result := CancelNotAuthorized
	if m.MayCancelQueue {
		if s.State() != ServerTaken {
			return
		}
		result = s.cancelQueued(m, msg)
	}
	// The result would list those who could not be removed, and there are never any.
	s.send(m, &QueuedRequests{
		SSRC: s.ssrcFor(m), AckRequired: s.config.RequestAcks, Purpose: new(PurposeCancelResult), Result: &result,
		UserID: canceller(m, msg), FunctionalAlias: cmp.Or(msg.FunctionalAlias, m.FunctionalAlias), TrackInfo: msg.TrackInfo,
	})
	s.settle()
}

// canceller is the Requested Party's Identity. Only a non-controlling function may name another.
func canceller(m *member, msg *QueuedRequests) string {
	if m.Constituent {
		return msg.UserID
	}
	return m.UserID
}

func (s *Server) cancelQueued(m *member, msg *QueuedRequests) CancelResult {
	if len(s.queue) == 0 {
		return CancelQueueEmpty
	}
	if msg.listUnreadable() {
		return CancelFailed
	}
	missing := 0
	for _, user := range msg.Users {
		if !slices.ContainsFunc(s.queue, func(r *request) bool { return r.user() == user }) {
			missing++
		}
	}
	s.queue = slices.DeleteFunc(s.queue, func(r *request) bool {
		if msg.Users != nil && !slices.Contains(msg.Users, r.user()) {
			return false
		}
		notice := &QueuedRequests{SSRC: s.ssrcFor(r.from), AckRequired: s.config.RequestAcks,
			Purpose: new(PurposeCancelNotification), TrackInfo: r.track}
		if !m.Private {
			notice.UserID = canceller(m, msg)
		}
		s.send(r.from, notice)
		return true
	})
	switch {
	case msg.Users != nil && missing == len(msg.Users):
		return CancelNoneQueued
	case missing > 0:
		return CancelSomeNotQueued
	}
	return CancelRemoved
}
