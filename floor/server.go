package floor

import (
	"slices"
	"time"
)

// Server is the floor control server of one call: the general machine, one
// machine towards each member, and dual floor (TS 24.380 6.3.4 to 6.3.6).
//
// It takes [Join], [Leave], [UpdateMember], [SetCallType], [SetUrgency],
// [ImplicitRequest], [ConstituentSpeaker], [ConstituentsReady], [CallEnding] and
// [CallEnded] from call control, and [ReceiveFrom], [ReceiveMediaFrom] and [Tick].
type Server struct {
	step
	config ServerConfig

	// phase is the state, with ServerTaken also standing for ServerPendingRevoke.
	phase    ServerState
	members  []*member
	byID     map[MemberID]*member
	talkers  []*request // in the order granted
	queue    []*request // the head first
	strays   []*member  // those who send media without the floor
	arrivals uint64
	ssrcs    uint32 // how many it has made
	sequence uint16
	t4, t7   timer
}

// NewServer returns a server in Start-stop, ready for the first [Join].
func NewServer(c ServerConfig) (*Server, error) {
	if err := c.complete(); err != nil {
		return nil, err
	}
	return &Server{config: c, byID: map[MemberID]*member{}}, nil
}

// State returns the state of the general machine.
func (s *Server) State() ServerState {
	if slices.ContainsFunc(s.talkers, (*request).isRevoked) {
		return ServerPendingRevoke
	}
	return s.phase
}

// MemberState returns the state towards a member: Start-stop if it is absent.
func (s *Server) MemberState(id MemberID) MemberState {
	m := s.byID[id]
	if m == nil {
		return MemberStartStop
	}
	switch t := s.talkerOf(id); {
	case s.phase == ServerReleasing:
		return MemberReleasing
	case s.phase == ServerInitializing || s.phase == ServerStartStop:
		return MemberInitiating
	case t != nil && t.isRevoked():
		return MemberPendingRevoke
	case t != nil:
		return MemberPermitted
	case m.t8.running:
		return MemberSendsMedia
	case s.phase == ServerTaken:
		return MemberFloorTaken
	}
	return MemberFloorIdle
}

// Talkers returns who has the floor, in the order granted.
func (s *Server) Talkers() []Claim { return claims(s.talkers) }

// Queue returns the waiting requests, the head first.
func (s *Server) Queue() []Claim { return claims(s.queue) }

func claims(requests []*request) []Claim {
	var list []Claim
	for _, r := range requests {
		list = append(list, r.Claim)
	}
	return list
}

// Hears reports whether talker's media goes to listener now. It does not allocate.
func (s *Server) Hears(listener, talker MemberID) bool {
	m := s.byID[listener]
	t, dual := s.sourceOf(talker)
	return t != nil && m != nil && m.receives(t, dual)
}

// sourceOf returns the talker whose media a member sends, and whether [Hearing] applies. When both
// sides of a dual floor are behind one non-controlling function, all hear both.
func (s *Server) sourceOf(id MemberID) (t *request, dual bool) {
	second := s.overrider()
	return s.talkerOf(id), second != nil && second.from != s.talkers[0].from
}

// AppendListeners appends the members to whom talker's media goes now: none if
// it does not have the floor. It allocates only to grow dst.
func (s *Server) AppendListeners(dst []MemberID, talker MemberID) []MemberID {
	t, dual := s.sourceOf(talker)
	if t == nil {
		return dst
	}
	for _, m := range s.members {
		if m.receives(t, dual) {
			dst = append(dst, m.ID)
		}
	}
	return dst
}

func (s *Server) talkerOf(id MemberID) *request {
	for _, t := range s.talkers {
		if t.Member == id {
			return t
		}
	}
	return nil
}

// Deadline returns when to hand in a [Tick], if any timer runs.
func (s *Server) Deadline() (time.Time, bool) {
	var first timer
	first.keepEarliest(&s.t4, &s.t7)
	for _, t := range s.talkers {
		first.keepEarliest(&t.t1, &t.t2, &t.t3, &t.t8, &t.t20)
	}
	for _, m := range s.strays {
		first.keepEarliest(&m.t8)
	}
	return first.at, first.running
}

// Handle applies one event and returns what to do. Messages and media from a
// member who is not in the call are discarded.
func (s *Server) Handle(now time.Time, ev Event) ([]Output, error) {
	s.now = now
	var err error
	switch ev := ev.(type) {
	case ReceiveMediaFrom:
		s.receiveMedia(ev.Member)
	case ReceiveFrom:
		s.receive(ev.Member, ev.Message)
	case Tick:
		s.tick()
	case Join:
		err = s.join(ev)
	case Leave:
		err = s.leave(ev.Member)
	case UpdateMember:
		if err = s.update(ev.Member); err == nil {
			s.enforceRights()
		}
	case SetUrgency:
		err = s.setUrgency(ev)
	case ImplicitRequest:
		err = s.requestImplicitly(ev.Member)
	case SetCallType:
		s.setCallType(ev.CallType)
		s.enforceRights()
	case ConstituentSpeaker:
		err = s.takeOver(ev)
	case ConstituentsReady:
		err = s.constituentsReady()
	case CallEnding:
		*s = Server{config: s.config, phase: ServerReleasing, members: s.members, byID: s.byID, step: s.step, talkers: s.talkers}
		s.dropTalkers()
	case CallEnded:
		*s = Server{config: s.config, byID: map[MemberID]*member{}, step: s.step, talkers: s.talkers}
		s.dropTalkers()
	default:
		err = foreign(ev)
	}
	return s.flush(err)
}

func (s *Server) dropTalkers() {
	for _, t := range s.talkers {
		s.emit(BurstEnded{t.Member})
	}
	s.talkers = nil
}

// arbitrating reports whether the floor is being given out.
func (s *Server) arbitrating() bool { return s.phase == ServerIdle || s.phase == ServerTaken }

func (s *Server) constituentsReady() error {
	if s.phase != ServerInitializing {
		return forbidden("ConstituentsReady", s.State())
	}
	s.phase = ServerTaken // settle enters Idle if nobody has asked
	s.chooseSpeakers()
	s.settle()
	return nil
}

func (s *Server) setCallType(callType Indicator) {
	s.config.CallType = callType
	limit := urgencyOf(callType)
	for _, m := range s.members {
		m.urgency = min(m.urgency, limit)
		for user, urgency := range m.urgent {
			m.urgent[user] = min(urgency, limit)
		}
	}
	for _, r := range slices.Concat(s.talkers, s.queue) {
		r.Urgency = min(r.Urgency, limit)
	}
}

func (s *Server) tick() {
	c := &s.config
	if s.t7.expired(s.now) && s.t7.repeat(s.now, c.T7, c.C7) {
		s.announceIdle(0, everyone)
	}
	if s.t4.expired(s.now) {
		s.t4.start(s.now, c.T4)
		s.emit(Inactive{})
	}
	for _, t := range slices.Clone(s.talkers) {
		s.tickTalker(t)
	}
	s.tickStrays()
	s.settle()
}
