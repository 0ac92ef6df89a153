package floor

import "slices"

// request is a claim to the floor, from its arrival to the end of its burst.
type request struct {
	Claim
	from     *member
	asked    *Request   // nil if the request is implicit
	track    *TrackInfo // echoed in every reply
	userID   string     // of a constituent group's participant
	alias    string
	location Location
	ssrc     *uint32

	arrival  uint64
	verdict  Verdict // against the present rival
	joining  bool    // made by joining the call, so it pre-empts only by urgency
	upgrade  bool    // the implicit request of an upgrade
	waited   bool    // it was not granted on arrival
	watching bool    // its position was asked for, so changes are sent
	position uint8   // as last sent
	inAnswer bool    // granted by mc_granted

	handedOver bool // it had the floor before a merge, and the temporary group has not yet ruled on it
	released   bool // a non-controlling function has passed on its Floor Release

	grantedAfter        uint64 // the last arrival before its grant
	overriding          bool
	revoke              *Revoke     // to repeat
	revoked             RevokeCause // zero until revoked
	t1, t2, t3, t8, t20 timer
}

func (r *request) isRevoked() bool { return r.revoked != 0 }

// sameOrigin tells a constituent group's participants apart by the topmost
// reference. A client cannot multiply its requests that way.
func (r *request) sameOrigin(other *request) bool {
	return r.from == other.from && (!r.from.Constituent || r.reference() == other.reference())
}

func (r *request) reference() uint32 {
	if r.track == nil || len(r.track.References) == 0 {
		return 0
	}
	return r.track.References[len(r.track.References)-1]
}

func (r *request) user() string {
	if r.isRelayed() {
		return r.userID
	}
	return r.from.UserID
}

// isRelayed reports whether r is from a participant of a constituent group, and not from the group's function itself.
func (r *request) isRelayed() bool { return r.from.Constituent && (r.track != nil || r.userID != "") }

// among returns the request in list from the same origin as r.
func (r *request) among(list []*request) *request {
	if i := slices.IndexFunc(list, r.sameOrigin); i >= 0 {
		return list[i]
	}
	return nil
}

func (s *Server) implicitRequest(m *member) *request {
	r := &request{Claim: Claim{Member: m.ID, Urgency: m.urgency, ParticipantType: m.ParticipantType},
		from: m, alias: m.FunctionalAlias, ssrc: m.AudioSSRC}
	if !s.config.AudioCutIn {
		r.Priority = m.MaxPriority
	}
	return r
}

func (s *Server) explicitRequest(m *member, msg *Request) *request {
	r := s.implicitRequest(m)
	r.asked, r.Priority = msg, min(r.Priority, valueOr(msg.Priority, 0))
	if !s.config.IgnoreRequestUrgency {
		r.Urgency = max(r.Urgency, urgencyOf(valueOr(msg.Indicator, 0)))
	}
	r.track = msg.TrackInfo
	if r.track != nil {
		r.ParticipantType = r.track.ParticipantType
	}
	if r.ssrc == nil {
		r.ssrc = new(msg.SSRC)
	}
	if m.Constituent {
		// Its participants share the header's SSRC, and each needs an audio SSRC of its own.
		r.userID, r.ssrc = msg.UserID, new(*r.ssrc+r.reference()*ssrcStride)
		r.Urgency = max(r.Urgency, m.urgent[r.userID])
	}
	if msg.FunctionalAlias != "" {
		r.alias = msg.FunctionalAlias
	}
	if msg.Location != nil && msg.Location.valid() {
		r.location = *msg.Location
	}
	return r
}

func (s *Server) receive(id MemberID, msg Message) {
	m := s.byID[id]
	if m == nil || isNil(msg) || s.phase == ServerReleasing || s.phase == ServerStartStop {
		return
	}
	switch msg := msg.(type) {
	case *Request:
		r := s.explicitRequest(m, msg)
		if t := r.among(s.talkers); t == nil || !t.isRevoked() { // 6.3.5.6 has no procedure for it
			s.request(r)
		}
	case *Release:
		s.acknowledge(m, msg, msg.TrackInfo)
		s.release(&request{from: m, track: msg.TrackInfo})
	case *QueuePositionRequest:
		s.answerPosition(&request{from: m, track: msg.TrackInfo})
	case *MediaFlowControl:
		s.acknowledge(m, msg, msg.TrackInfo)
		if !m.Constituent || msg.TrackInfo == nil { // one participant must not silence its whole group
			m.muted = !valueOr(msg.Resume, !m.muted)
		}
	case *QueuedRequests:
		if msg.Purpose != nil && *msg.Purpose == PurposeCancelRequest {
			s.receiveCancel(m, msg)
		}
	}
}

// request is 6.3.4.3.3 and 6.3.5.4.4. It also serves a member in "U: not permitted
// but sends media": a late packet puts it there, and it never answers that Floor Revoke.
func (s *Server) request(r *request) {
	m := r.from
	s.stopStray(m)
	if t := r.among(s.talkers); t != nil {
		s.requestAgain(t, r)
		return
	}
	switch {
	case !s.mayTalk(m):
		s.deny(r, DenyReceiveOnly)
	case s.isAlone(m):
		s.deny(r, DenyOnlyOneParticipant)
	case s.now.Before(m.barred) && r.Urgency == UrgencyNormal:
		s.deny(r, DenyRetryAfter)
	case s.excluded(r):
		s.deny(r, DenyAnotherHasFloor)
	default:
		s.enqueue(r)
		return
	}
	s.queue = slices.DeleteFunc(s.queue, r.sameOrigin)
	s.settle()
}

// excluded reports whether r may not join the talkers of a multi-talker call.
func (s *Server) excluded(r *request) bool {
	return s.config.MaxTalkers > 1 && r.from.NoMultiTalker && len(s.talkers) > 0 && s.judge(r, s.rival()) == VerdictWait
}

// requestAgain answers a talker whose Floor Granted was lost, or who upgrades.
func (s *Server) requestAgain(t, r *request) {
	if r.compare(t.Claim) > 0 {
		t.Claim = r.Claim
	}
	s.sendGranted(t)
	s.settle()
}

// release is 6.3.5.5.3 and 6.3.4.4.6, and their like for a member without the floor.
func (s *Server) release(origin *request) {
	m := origin.from
	if t := origin.among(s.talkers); t != nil {
		s.endBurst(t, byRelease)
		s.settle()
		return
	}
	if m.t8.running {
		m.excuseUntil = s.now.Add(lateMedia)
	}
	s.stopStray(m)
	s.queue = slices.DeleteFunc(s.queue, origin.sameOrigin)
	s.tellStatus(m, origin.track)
	s.settle()
}

// answerPosition is 6.3.5.4.7, which holds only while another has the floor.
func (s *Server) answerPosition(origin *request) {
	if s.phase != ServerTaken || origin.among(s.talkers) != nil {
		return
	}
	i := slices.IndexFunc(s.queue, origin.sameOrigin)
	if i < 0 {
		s.sendPosition(origin, PositionNotQueued)
		return
	}
	s.queue[i].watching = true
	s.sendPosition(s.queue[i], positionAt(i))
}
