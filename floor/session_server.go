package floor

import (
	"errors"
	"fmt"
	"time"
)

// SessionServerConfig gives a [SessionServer] its SSRC, and says how it repeats unanswered messages.
type SessionServerConfig struct {
	SSRC uint32 // for the RTCP header: one's own, or the client's mc_floor_ssrc

	T55, T56 time.Duration // between Connects, and between Disconnects; 2 s
	C55, C56 int           // how often each is sent in all; 3

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// SessionServer is the participating function's call control on one
// pre-established session (TS 24.380 9.3.2). It takes [CallStarted],
// [ConnectCall], [DisconnectCall], [CallEnded], [SessionEnded], [Receive] and [Tick].
type SessionServer struct {
	step
	config     SessionServerConfig
	state      SessionServerState
	connect    *Connect
	disconnect *Disconnect
	t55, t56   timer
}

// NewSessionServer returns the machine of a session just set up, and not in use.
func NewSessionServer(c SessionServerConfig) (*SessionServer, error) {
	err := errors.Join(
		applyDefaults([]setting[time.Duration]{{"T55", &c.T55, 2 * time.Second}, {"T56", &c.T56, 2 * time.Second}}),
		applyDefaults([]setting[int]{{"C55", &c.C55, 3}, {"C56", &c.C56, 3}}))
	if err != nil {
		return nil, err
	}
	return &SessionServer{config: c, state: SessionServerNotInUse}, nil
}

// State returns the current state.
func (s *SessionServer) State() SessionServerState { return s.state }

// Deadline returns when to hand in a [Tick], if any timer runs.
func (s *SessionServer) Deadline() (time.Time, bool) {
	var first timer
	first.keepEarliest(&s.t55, &s.t56)
	return first.at, first.running
}

// Handle applies one event and returns what to do.
func (s *SessionServer) Handle(now time.Time, ev Event) ([]Output, error) {
	s.now = now
	var err error
	switch ev := ev.(type) {
	case Tick:
		s.tick()
	case Receive:
		if ack, ok := ev.Message.(*Acknowledgement); ok && ack != nil {
			s.acknowledged(valueOr(ack.Reason, ReasonAccepted))
		}
	case CallStarted:
		err = s.start()
	case ConnectCall:
		err = s.connectCall(ev.Connect)
	case DisconnectCall:
		err = s.disconnectCall(ev)
	case CallEnded:
		s.reset(min(s.state, SessionServerNotInUse))
	case SessionEnded:
		s.reset(SessionServerStartStop)
	default:
		err = foreign(ev)
	}
	return s.flush(err)
}

func (s *SessionServer) reset(state SessionServerState) {
	*s = SessionServer{step: s.step, config: s.config, state: state}
}

// start also takes a call while the last one's Disconnect is unanswered: a
// client that calls again has left that one.
func (s *SessionServer) start() error {
	switch s.state {
	case SessionServerStartStop, SessionServerInUse:
		return forbidden("CallStarted", s.state)
	case SessionServerCallReleasing:
		s.emit(CallDisconnected{s.disconnect.Cause})
	}
	s.reset(SessionServerInUse)
	return nil
}

func (s *SessionServer) connectCall(m Connect) error {
	if s.state == SessionServerStartStop || s.state == SessionServerCallReleasing || s.connect != nil {
		return forbidden("ConnectCall", s.state)
	}
	if m.Session == nil {
		return fmt.Errorf("floor: ConnectCall: %w: no Session", ErrInvalid)
	}
	m.SSRC, m.AckRequired = s.config.SSRC, true
	if err := checkEncodable(&m); err != nil {
		return err
	}
	s.state, s.connect = SessionServerInUse, &m
	s.t55.start(s.now, s.config.T55)
	s.emit(Send{s.connect})
	return nil
}

func (s *SessionServer) disconnectCall(d DisconnectCall) error {
	if s.state != SessionServerInUse {
		return forbidden("DisconnectCall", s.state)
	}
	if err := checkEncodable(&Disconnect{Session: d.Session}); err != nil {
		return err
	}
	s.release(d)
	return nil
}

func (s *SessionServer) release(d DisconnectCall) {
	if d.Session == nil && s.connect != nil {
		d.Session = s.connect.Session
	}
	s.reset(SessionServerCallReleasing)
	s.disconnect = &Disconnect{SSRC: s.config.SSRC, AckRequired: true, Session: new(valueOr(d.Session, SessionIdentity{})), Cause: d.Cause}
	s.t56.start(s.now, s.config.T56)
	s.emit(Send{s.disconnect})
}

func (s *SessionServer) acknowledged(reason ReasonCode) {
	switch {
	case s.state == SessionServerCallReleasing:
		s.finish()
	case !s.t55.running:
	case reason == ReasonAccepted:
		s.t55.stop()
		s.emit(CallConnected{s.connect})
	default:
		s.emit(CallFailed{&reason})
		var d DisconnectCall
		if cause, ok := refusalCauses[reason]; ok { // 9.3.2.4.7 step 2a iii
			d.Cause = &cause
		}
		s.release(d)
	}
}

func (s *SessionServer) finish() {
	s.emit(CallDisconnected{s.disconnect.Cause})
	s.reset(SessionServerNotInUse)
}

func (s *SessionServer) tick() {
	switch c := &s.config; {
	case s.t55.expired(s.now):
		if s.t55.repeat(s.now, c.T55, c.C55) {
			s.emit(Send{s.connect})
			return
		}
		s.emit(CallFailed{})
		s.emit(CallDisconnected{})
		s.reset(SessionServerNotInUse)
	case s.t56.expired(s.now):
		if s.t56.repeat(s.now, c.T56, c.C56) {
			s.emit(Send{s.disconnect})
			return
		}
		s.finish()
	}
}
