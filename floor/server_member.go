package floor

import (
	"fmt"
	"slices"
	"time"
)

// member is the machine towards one participant (TS 24.380 6.3.5). Most of its
// state follows from the general machine's, so a floor change need not visit it.
type member struct {
	Member
	index   int // in Server.members
	urgency Urgency
	muted   bool      // by Unicast Media Flow Control
	barred  time.Time // by T9, until then
	ssrc    *uint32   // of its last burst

	// urgent are the participants of a constituent group who have an urgency of their own.
	urgent map[string]Urgency
	untold bool // it has joined as Merging, and waits to learn who has the floor

	// At a non-controlling function.
	reference uint32 // its temporary identifier, for Track Info
	awaitsAck uint16 // a bit for each type of message whose Floor Ack is expected

	// Media without the floor.
	t8          timer
	revoke      *Revoke // to repeat
	stillSends  bool
	excuseUntil time.Time
}

// lateMedia is how long after a burst its media may still be on the way. Media
// and floor control take different sockets, so the last packets of a burst often
// come after its Floor Release; they are dropped without a Floor Revoke.
const lateMedia = 500 * time.Millisecond

// listensTo says whose side of a dual floor the member is on.
func (m *member) listensTo(t *request, dual bool) bool {
	switch {
	case m.Constituent:
		return true
	case m == t.from:
		return false
	case !dual || m.Hearing == HearBoth:
		return true
	}
	return t.overriding == (m.Hearing == HearOverriding)
}

func (m *member) receives(t *request, dual bool) bool { return !m.muted && m.listensTo(t, dual) }

func (m *Member) check() error {
	if m.Hearing > HearOverridden {
		return fmt.Errorf("floor: Hearing: %w: %v", ErrInvalid, m.Hearing)
	}
	return checkEncodable(&Taken{GrantedParty: m.UserID, FunctionalAlias: m.FunctionalAlias,
		TrackInfo: &TrackInfo{ParticipantType: m.ParticipantType, References: []uint32{0}}})
}

// find returns a member for call control's action.
func (s *Server) find(action string, id MemberID) (*member, error) {
	m := s.byID[id]
	if m == nil {
		return nil, fmt.Errorf("floor: %s: %w: %d is not in the call", action, ErrMember, id)
	}
	return m, nil
}

// add puts a member on the list, and tells nobody.
func (s *Server) add(j Join) (*member, error) {
	if s.phase == ServerReleasing {
		return nil, forbidden("Join", s.phase)
	}
	if s.byID[j.Member.ID] != nil {
		return nil, fmt.Errorf("floor: Join: %w: %d is in the call already", ErrMember, j.Member.ID)
	}
	if err := j.Member.check(); err != nil {
		return nil, err
	}
	m := &member{Member: j.Member, index: len(s.members), urgency: j.Urgency}
	s.members, s.byID[m.ID] = append(s.members, m), m
	return m, nil
}

func (s *Server) remove(m *member) {
	last := s.members[len(s.members)-1]
	s.members[m.index], last.index = last, m.index
	s.members = slices.Delete(s.members, len(s.members)-1, len(s.members))
	delete(s.byID, m.ID)
	s.stopStray(m)
}

// join is 6.3.5.2.2 and, for the first member, 6.3.4.2.2.
func (s *Server) join(j Join) error {
	m, err := s.add(j)
	if err != nil {
		return err
	}
	starts := s.phase == ServerStartStop
	if starts {
		m.Initiator = m.Initiator || j.ImplicitRequest
		switch {
		case s.config.AwaitConstituents:
			s.phase = ServerInitializing
		case s.config.Ambient != AmbientNone && !j.ImplicitRequest:
			return nil // the listener is told once the other user has the floor
		default:
			s.phase = ServerTaken // settle enters Idle if nobody has asked
		}
	}
	served := j.ImplicitRequest && s.requestOnJoining(m, j, starts)
	if starts {
		s.settle()
	} else if j.Merging {
		m.untold = true
	} else if !served {
		s.tellStatus(m, nil)
	}
	return nil
}

// requestOnJoining reports whether the request was granted or queued.
func (s *Server) requestOnJoining(m *member, j Join, starts bool) bool {
	r := s.implicitRequest(m)
	if !s.mayTalk(m) {
		return false
	}
	if s.isAlone(m) && (j.Alone || !starts) {
		s.deny(r, DenyOnlyOneParticipant)
		return false
	}
	if s.arbitrating() && len(s.talkers) < s.config.MaxTalkers && (len(s.talkers) == 0 || !m.NoMultiTalker) {
		r.inAnswer = j.GrantInAnswer && s.config.Ambient == AmbientNone // the SDP answer grants (6.3.4.2.2 step 3a)
		s.grant(r)
		return true
	}
	if rival := s.rival(); rival != nil && r.Urgency <= rival.Urgency {
		// Joining does not pre-empt, so the priority is the highest that does not (step 3b).
		// A more urgent joiner has upgraded the call, and is served as by 6.3.4.4.12.
		r.joining, r.Priority = true, min(r.Priority, rival.Priority)
		if !s.mayQueue(r) || s.asUrgent(r) >= s.config.MaxQueue || s.excluded(r) {
			return false
		}
	}
	s.enqueue(r)
	return s.talkerOf(m.ID) != nil || r.joining
}

func (s *Server) leave(id MemberID) error {
	m, err := s.find("Leave", id)
	if err != nil {
		return err
	}
	s.remove(m)
	s.queue = slices.DeleteFunc(s.queue, func(r *request) bool { return r.from == m })
	for t := s.talkerOf(id); t != nil; t = s.talkerOf(id) {
		s.endBurst(t, byServer)
	}
	s.settle()
	return nil
}

func (s *Server) update(settings Member) error {
	m, err := s.find("UpdateMember", settings.ID)
	if err != nil {
		return err
	}
	if err := settings.check(); err != nil {
		return err
	}
	settings.Initiator = settings.Initiator || m.Initiator
	m.Member = settings
	return nil
}

// enforceRights takes the floor and the queue from those who have lost the
// right to talk.
func (s *Server) enforceRights() {
	s.queue = slices.DeleteFunc(s.queue, func(r *request) bool {
		lost := !s.mayTalk(r.from)
		if lost {
			s.deny(r, DenyReceiveOnly)
		}
		return lost
	})
	for _, t := range slices.Clone(s.talkers) {
		if !s.mayTalk(t.from) && !t.isRevoked() {
			s.revoke(t, RevokeNoPermission)
		}
	}
	s.settle()
}

func (s *Server) oneWay() bool {
	return s.config.CallType.Has(IndicatorBroadcast) || s.config.Ambient != AmbientNone
}

func (s *Server) isAlone(m *member) bool {
	return len(s.members) == 1 && s.arbitrating() && !m.Constituent
}

func (s *Server) mayTalk(m *member) bool { return !m.ReceiveOnly && (m.Initiator || !s.oneWay()) }

func (s *Server) setUrgency(ev SetUrgency) error {
	m, err := s.find("SetUrgency", ev.Member)
	switch {
	case err != nil:
		return err
	case ev.UserID == "":
		m.urgency, m.urgent = ev.Urgency, nil
	case !m.Constituent:
		return fmt.Errorf("floor: SetUrgency: %w: %d is no constituent group", ErrMember, m.ID)
	case ev.Urgency == UrgencyNormal:
		delete(m.urgent, ev.UserID)
	case m.urgent == nil:
		m.urgent = map[string]Urgency{ev.UserID: ev.Urgency}
	default:
		m.urgent[ev.UserID] = ev.Urgency
	}
	for _, r := range slices.Concat(s.talkers, s.queue) {
		if r.from == m && (ev.UserID == "" || r.userID == ev.UserID) {
			r.Urgency = max(m.urgency, ev.Urgency)
		}
	}
	s.settle()
	return nil
}

func (s *Server) requestImplicitly(id MemberID) error {
	m, err := s.find("ImplicitRequest", id)
	if err != nil {
		return err
	}
	if s.phase == ServerReleasing {
		return forbidden("ImplicitRequest", s.phase)
	}
	r := s.implicitRequest(m)
	r.upgrade = r.Urgency > UrgencyNormal
	if t := r.among(s.talkers); t != nil && t.isRevoked() {
		s.endBurst(t, byServer) // who asks for the floor is not using it
	}
	s.request(r)
	return nil
}

// receiveMedia runs a talker's timers, or revokes a member without the floor.
func (s *Server) receiveMedia(id MemberID) {
	talks := false
	for _, t := range s.talkers {
		if t.Member == id {
			s.talkerMedia(t)
			talks = true
		}
	}
	if !talks && s.arbitrating() {
		s.strayMedia(id)
	}
}

// strayMedia answers the media of a member without the floor.
func (s *Server) strayMedia(id MemberID) {
	switch m := s.byID[id]; {
	case m == nil || s.now.Before(m.excuseUntil):
	case m.t8.running:
		m.stillSends = true
	default:
		s.revokeStray(m, s.revokeFor(&request{from: m, revoked: RevokeNoPermission}))
	}
}

// revokeStray sends Floor Revoke to a member who has no floor, and starts its repeats.
func (s *Server) revokeStray(m *member, revoke *Revoke) {
	s.stopStray(m)
	m.revoke, m.stillSends = revoke, false
	m.t8.start(s.now, s.config.T8)
	s.strays = append(s.strays, m)
	s.send(m, revoke)
}

// tickStrays repeats Floor Revoke. A participant that does not think it has the
// floor never answers one, so the repeats end at C8.
func (s *Server) tickStrays() {
	s.strays = slices.DeleteFunc(s.strays, func(m *member) bool {
		switch {
		case !m.t8.expired(s.now):
		case m.t8.repeat(s.now, s.config.T8, s.config.C8):
			m.stillSends = false
			s.send(m, m.revoke)
		case m.stillSends:
			s.emit(Misbehaving{m.ID})
		}
		return !m.t8.running
	})
}

func (s *Server) stopStray(m *member) {
	if m.t8.running {
		m.t8.stop()
		s.strays = slices.DeleteFunc(s.strays, func(other *member) bool { return other == m })
	}
}
