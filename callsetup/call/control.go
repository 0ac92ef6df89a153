package call

import (
	"cmp"
	"fmt"

	"github.com/go-mcptt/mcptt/floor"
)

// startControl begins the call control of a pre-established session (TS 24.380 9.2.2.2.2).
func (s *session) startControl() (err error) {
	s.control, err = floor.NewSessionClient(floor.SessionClientConfig{SSRC: s.media.ControlSSRC})
	return err
}

func (m *Machine) receiveControl(ev ReceiveControl) {
	if s := find(m.sessions, func(s *session) bool { return s.ports == ev.Ports && s.control != nil }); s != nil {
		disconnect, _ := ev.Message.(*floor.Disconnect)
		if disconnect != nil && s.call != nil && s.call.state == established && isBusy(disconnect) && s.followsRefusal(disconnect) {
			// SIP has overtaken it, and the call that crossed the refused one goes on.
			m.emit(SendControl{s.ports, &floor.Acknowledgement{SSRC: s.media.ControlSSRC, Reason: new(floor.ReasonAccepted)}})
			return
		}
		s.tellControl(floor.Receive{Message: ev.Message})
		if disconnect != nil && s.awaitsConnect(disconnect.Session) && !s.followsRefusal(disconnect) {
			s.disconnected(disconnect.Cause)
		}
	}
}

// awaitsConnect reports whether a Disconnect is for a call that was never connected,
// and not a late one for the call before.
func (s *session) awaitsConnect(identity *floor.SessionIdentity) bool {
	c := s.call
	return c != nil && c.state != established &&
		(identity == nil && c.referred || identity != nil && (identity.URI != s.previous || identity.URI == c.info.Session))
}

// followsRefusal reports the Disconnect that answers our refusal of a Connect which crossed
// our REFER (9.3.2.4.7). It may name the very call that the REFER joins.
func (s *session) followsRefusal(d *floor.Disconnect) bool {
	return s.crossing != "" && d.Session != nil && d.Session.URI == s.crossing && (!s.call.referred || isBusy(d))
}

func isBusy(d *floor.Disconnect) bool { return d.Cause != nil && *d.Cause == floor.DisconnectBusy }

func (s *session) tellControl(ev floor.Event) {
	if s.control == nil {
		return
	}
	out, _ := s.control.Handle(s.m.now, ev) // what its state forbids is not needed
	for i, o := range out {
		switch o := o.(type) {
		case floor.Send:
			s.m.emit(SendControl{s.ports, o.Message})
		case floor.CallOffered:
			s.connectOffered(o.Connect)
		case floor.CallConnected:
			s.connectConfirmed(o.Connect)
		case floor.CallDisconnected:
			s.disconnected(o.Cause)
			if i+1 < len(out) { // by the Connect of another call, which now finds the session free
				s.tellControl(floor.CallEnded{})
				s.tellControl(ev)
				return
			}
		}
	}
}

// connectOffered is 9.2.2.3.2: the Connect is of the call that we are placing, or
// of one that is answered automatically.
func (s *session) connectOffered(connect *floor.Connect) {
	c := s.call
	switch {
	case s.leaving != "" && identityOf(connect) == s.leaving, badURIs(connect.Group).present:
		s.tellControl(floor.RefuseCall{})
	case c == nil && connect.InvitingUser == "" && connect.Session != nil && connect.Session.Type == floor.SessionNone:
		s.tellControl(floor.RefuseCall{}) // for our own call, which a re-INVITE established and we have left
	case c == nil && !s.sharesPorts():
		s.connectIncoming(connect)
	case c != nil && (c.state == calling || c.state == abandoned) && c.owns(connect.Group, connect.InvitingUser):
		s.connectOwn(connect)
	default:
		s.crossing = identityOf(connect)
		s.tellControl(floor.RefuseCall{Reason: floor.ReasonBusy})
	}
}

func (s *session) connectOwn(connect *floor.Connect) {
	c := s.call
	if c.state == calling {
		if err := cmp.Or(c.openKey(connect.PCKMessage), c.missingKey()); err != nil {
			s.tellControl(floor.RefuseCall{Reason: floor.ReasonAuthenticationFailed})
			c.end("", err)
			return
		}
		c.acceptedWith(connect.Warning)
	}
	if c.info.Kind == FirstToAnswer && c.info.Peer == "" {
		c.info.Peer = connect.InvitedUser
	}
	s.useStreams(connect)
	s.tellControl(floor.AcceptCall{})
	c.connected(identityOf(connect))
}

func (s *session) connectIncoming(connect *floor.Connect) {
	kind := Private
	switch {
	case connect.Session != nil && connect.Session.Type == floor.SessionChat:
		kind = Chat
	case connect.Group != "" || connect.Session != nil && connect.Session.Type == floor.SessionPrearranged:
		kind = Prearranged
	}
	c := s.incomingCall(kind, connect.Group, connect.InvitingUser)
	c.info.Session, c.info.FloorControl = cmp.Or(identityOf(connect), s.uri), true
	c.info.Priority = s.m.emergency.State(c.target).Level()
	switch status, _ := c.objection(); {
	case status == 486:
		s.tellControl(floor.RefuseCall{Reason: floor.ReasonBusy})
	case status != 0:
		s.tellControl(floor.RefuseCall{})
	case c.openKey(connect.PCKMessage) != nil:
		s.tellControl(floor.RefuseCall{Reason: floor.ReasonAuthenticationFailed})
	default:
		s.useStreams(connect)
		c.describeMedia()
		s.tellControl(floor.AcceptCall{})
		c.start(false)
		c.displace()
		c.establish()
	}
}

// connectConfirmed takes a Connect for a call that SIP has established already.
func (s *session) connectConfirmed(connect *floor.Connect) {
	c := s.call
	if c == nil || c.state != established {
		return
	}
	if err := c.openKey(connect.PCKMessage); err != nil {
		c.quit(0, err)
		return
	}
	if c.keyAwaited {
		c.keyAwaited, c.info.Encrypted = false, c.keyMessage != nil
	}
	c.info.Session = cmp.Or(identityOf(connect), c.info.Session)
	s.useStreams(connect)
	c.refresh("")
	s.configure()
}

// useStreams is step 1 b of 9.2.2.3.2. Line 0 means that the call has no floor control.
func (s *session) useStreams(connect *floor.Connect) {
	if connect.MediaStreams != nil && connect.MediaStreams.Control == 0 {
		s.media.FloorControl = false
	}
}

func (s *session) disconnected(cause *floor.DisconnectCause) {
	c := s.call
	switch {
	case c == nil:
	case c.state == ringing:
		c.m.fail(c.invitation.id, 480, "the server has disconnected the call")
		c.end("", ErrCancelled)
	case cause == nil && c.state == established:
		c.end("", nil)
	case cause == nil:
		c.end("", ErrDisconnected)
	case c.state == established:
		c.end(cause.String(), nil)
	case *cause == floor.DisconnectBearerFailed || *cause == floor.DisconnectBearerFailedCallContinues: // nobody has refused it
		c.end(cause.String(), fmt.Errorf("%w: %v: %w", ErrDisconnected, *cause, ErrEnded))
	default:
		c.end(cause.String(), fmt.Errorf("%w: %v", ErrDisconnected, *cause))
	}
}

func identityOf(connect *floor.Connect) string {
	if connect.Session == nil || badURIs(connect.Session.URI).present {
		return ""
	}
	return connect.Session.URI
}
