package floor

import "time"

// SessionClientConfig gives a [SessionClient] the SSRC for its messages.
type SessionClientConfig struct {
	SSRC uint32 // for the RTCP header: one's own, or the server's mc_floor_ssrc

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// SessionClient is a client's call control on one pre-established session
// (TS 24.380 9.2.2). It takes [Receive], [AcceptCall], [RefuseCall],
// [CallStarted], [CallEnded] and [SessionEnded]. It ignores MCPT messages, so a
// whole datagram can go both to it and to the call's [Participant].
type SessionClient struct {
	step
	config  SessionClientConfig
	state   SessionClientState
	connect *Connect // of the call in use, or offered
	ended   string   // the session URI of the call before it
}

// NewSessionClient returns the machine of a session just set up, and not in use.
func NewSessionClient(c SessionClientConfig) (*SessionClient, error) {
	return &SessionClient{config: c, state: SessionClientNotInUse}, nil
}

// State returns the current state.
func (c *SessionClient) State() SessionClientState { return c.state }

// Deadline reports no deadline: this machine has no timer.
func (c *SessionClient) Deadline() (time.Time, bool) { return time.Time{}, false }

// Handle applies one event and returns what to do.
func (c *SessionClient) Handle(_ time.Time, ev Event) ([]Output, error) {
	var err error
	switch ev := ev.(type) {
	case Tick:
	case Receive:
		c.receive(ev.Message)
	case AcceptCall:
		err = c.answer("AcceptCall", ReasonAccepted)
	case RefuseCall:
		if ev.Reason == ReasonAccepted {
			ev.Reason = ReasonNotAccepted
		}
		err = c.answer("RefuseCall", ev.Reason)
	case CallStarted:
		err = c.start()
	case CallEnded: // the session stays (9.2.2.4.6)
		c.state = min(c.state, SessionClientNotInUse)
		c.forgetCall()
	case SessionEnded: // its call goes with it (9.2.2.3.3)
		c.state, c.connect = SessionClientStartStop, nil
	default:
		err = foreign(ev)
	}
	return c.flush(err)
}

func (c *SessionClient) start() error {
	switch {
	case c.state == SessionClientStartStop:
		return forbidden("CallStarted", c.state)
	case c.state == SessionClientNotInUse && c.connect != nil:
		return c.answer("CallStarted", ReasonAccepted) // the Connect overtook the 2xx
	}
	c.state = SessionClientInUse
	return nil
}

// answer is 9.2.2.3.2.
func (c *SessionClient) answer(action string, reason ReasonCode) error {
	if c.state != SessionClientNotInUse || c.connect == nil {
		return forbidden(action, c.state)
	}
	c.acknowledge(reason)
	if reason != ReasonAccepted {
		c.forgetCall()
		return nil
	}
	c.state = SessionClientInUse
	c.emit(CallConnected{c.connect})
	return nil
}

func (c *SessionClient) receive(m Message) {
	if isNil(m) || c.state == SessionClientStartStop {
		return
	}
	switch m := m.(type) {
	case *Connect:
		c.receiveConnect(m)
	case *Disconnect:
		c.receiveDisconnect(m)
	}
}

// receiveConnect is 9.2.2.3.2 and 9.2.2.4.2. The first Connect of a call that SIP
// has started is acknowledged unasked, as TS 36.579-2 6.2.11 expects.
func (c *SessionClient) receiveConnect(m *Connect) {
	if c.state == SessionClientInUse && (m.AckRequired || c.connect == nil) {
		c.acknowledge(ReasonAccepted)
	}
	if c.connect != nil {
		if !c.isAnotherCall(m.Session) || m.Session.URI == c.ended {
			return // a repeat, or a late one of the call before
		}
		c.emit(CallDisconnected{}) // its Disconnect was lost
		c.forgetCall()
	}
	c.connect = m
	if c.state == SessionClientInUse {
		c.emit(CallConnected{m})
	} else {
		c.emit(CallOffered{m})
	}
}

// receiveDisconnect is 9.2.2.3.4, and its like in use. A late Disconnect of the call before
// does not end the present one. That of an unknown call does: the server has moved on, unheard.
func (c *SessionClient) receiveDisconnect(m *Disconnect) {
	if m.AckRequired {
		c.acknowledge(ReasonAccepted)
	}
	late := c.isAnotherCall(m.Session) && m.Session.URI == c.ended
	if (c.state == SessionClientInUse || c.connect != nil) && !late {
		c.state = SessionClientNotInUse
		c.forgetCall()
		c.emit(CallDisconnected{m.Cause})
	}
}

func (c *SessionClient) forgetCall() {
	if c.connect != nil && c.connect.Session != nil {
		c.ended = c.connect.Session.URI
	}
	c.connect = nil
}

func (c *SessionClient) isAnotherCall(s *SessionIdentity) bool {
	return c.connect != nil && c.connect.Session != nil && s != nil && s.URI != "" && s.URI != c.connect.Session.URI
}

func (c *SessionClient) acknowledge(reason ReasonCode) {
	c.emit(Send{&Acknowledgement{SSRC: c.config.SSRC, Reason: &reason}})
}
