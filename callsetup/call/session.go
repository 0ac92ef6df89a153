package call

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/sdp"
)

// A session is an INVITE dialog with its media ports. On demand it lives as long as
// its one call. Pre-established, it carries one call after another.
type session struct {
	m     *Machine
	id    ID // also the dialog's
	state sessionState
	call  *call

	ports       Ports
	media       Media
	origin      uint64           // the session ID of our SDP
	floorSSRC   *uint32          // our mc_floor_ssrc
	lastSent    *sdp.Description // offer or answer
	offering    bool             // a re-INVITE or UPDATE of ours is unanswered
	answerInAck bool             // our last 2xx held an offer

	preEstablished bool
	uri            string // the server's name for it
	dialog         dialogName
	implicit       bool // it was negotiated with an implicit floor request
	replacedBy     ID   // the call that has taken its place
	control        *floor.SessionClient
	previous       string // the identity of its last call
	crossing       string // the identity of the last call that found the session busy
	previousEnded  time.Time
	leaving        string    // the call that an unanswered REFER is leaving
	quietFrom      time.Time // when the call control of a call that was left has died down
}

type sessionState uint8

const (
	opening sessionState = iota // our INVITE is unanswered
	offered                     // theirs is
	open
	closed
)

// A dialogName is how other requests refer to a dialog that we opened.
type dialogName struct{ callID, ourTag, theirTag string }

func (m *Machine) newSession(id ID, ports Ports, state sessionState) *session {
	s := &session{m: m, id: id, state: state, ports: ports, origin: m.random.Uint64() >> 2}
	s.media.SSRC = m.random.Uint32()
	s.media.ControlSSRC = s.media.SSRC
	if m.cfg.Multiplex {
		s.floorSSRC = new(m.random.Uint32())
	}
	return s
}

// idle reports whether a new call can start in the session.
func (s *session) idle() bool {
	return s.preEstablished && s.state == open && s.call == nil && !s.offering && s.leaving == "" && !s.sharesPorts()
}

// sharesPorts reports whether the session replaces another, or is being replaced.
func (s *session) sharesPorts() bool {
	return slices.ContainsFunc(s.m.sessions, func(other *session) bool { return other != s && other.ports == s.ports })
}

// inviteAnswered takes a response to the INVITE that opens the session.
func (s *session) inviteAnswered(res *callsetup.Response) {
	switch {
	case !res.Final():
		if s.call != nil {
			s.m.emit(Progress{s.call.id, res.Status})
		}
	case s.preEstablished:
		s.preEstablishAnswered(res)
	case res.Success():
		s.state = open
		s.call.answered(res)
	case s.call.redial(res):
	default:
		s.call.refused(res)
		s.close("", res.Err())
	}
}

func (s *session) receiveRequest(id ID, req *callsetup.Request) {
	switch req.Method {
	case callsetup.MethodBye: // the server releases the call or session (TS 24.379 6.2.6, 8.4.1.2)
		var reason string
		if info, err := infoOf(req.Body); err == nil {
			reason = string(info.ReleaseReason)
		}
		s.m.respond(id, 200)
		s.stopRinging(487) // a BYE ends a pending INVITE too (RFC 3261 15.1.2)
		s.close(reason, nil)
	case callsetup.MethodInvite, callsetup.MethodUpdate:
		s.receiveOffer(id, req)
	case callsetup.MethodInfo:
		s.receiveInfo(id, req)
	case callsetup.MethodMessage:
		s.m.receiveMessage(id, req)
	default:
		s.m.fail(id, 501, "this method is not served in a call")
	}
}

// receiveOffer takes a re-INVITE or UPDATE: a new call in a pre-established session,
// the outcome of our REFER, a change of priority, or just new media (8.3.1.2).
func (s *session) receiveOffer(id ID, req *callsetup.Request) {
	in, ok := s.m.readInvitation(id, req)
	if !ok {
		return
	}
	c := s.call
	describesCall := in.hasInfo && req.Method == callsetup.MethodInvite
	switch {
	case s.state != open, c != nil && c.state == ringing:
		s.m.fail(id, 500, "the call is not established yet")
	case c == nil && describesCall && s.sharesPorts(),
		c != nil && c.state != established && describesCall && !c.owns(in.info.CallingGroupID, in.info.CallingUserID):
		s.m.fail(id, 486, "the pre-established session is in use")
	case describesCall && s.ofPreviousCall(in):
		s.m.fail(id, 486, "the user has left the call")
	case c == nil && describesCall:
		s.receiveCall(in)
	case c != nil:
		c.receiveOffer(in)
	default:
		answer, ok := s.answer(in, nil)
		if ok {
			s.accept(in, answer)
			s.configure()
		}
	}
}

// release ends the session from our side (6.2.4.1, 6.2.5.1, 8.4.1.1).
func (s *session) release(result ID, cause error) {
	s.stopRinging(480)
	switch s.state {
	case open:
		bye := &callsetup.Request{Method: callsetup.MethodBye}
		if errors.Is(cause, ErrKey) { // 11.1.1.2.1.1, step 2 d after the 200
			_ = addInfo(&bye.Body, &mcpttinfo.Info{ReleaseReason: mcpttinfo.ReleaseKeyAuthenticationFailed}) // a constant
		}
		s.m.send(s.id, bye, func(res *callsetup.Response) {
			if res.Status == 481 { // the other end has hung up at the same time (RFC 3261 15.1.1)
				s.m.complete(result, nil)
			} else {
				s.m.complete(result, res.Err())
			}
		})
		s.close("", cause)
		return
	case opening:
		s.m.emit(EndDialog{s.id})
	}
	s.close("", cause)
	s.m.complete(result, nil)
}

func (s *session) stopRinging(status int) {
	if c := s.call; c != nil && c.state == ringing {
		c.m.fail(c.invitation.id, status, "the session has ended")
	}
}

// close forgets the session, and ends its call.
func (s *session) close(reason string, cause error) {
	if s.state == closed {
		return
	}
	m, was := s.m, s.state
	s.state = closed
	if s.call != nil {
		s.call.end(reason, cause)
	}
	m.sessions = slices.DeleteFunc(m.sessions, func(other *session) bool { return other == s })
	if !s.sharesPorts() {
		m.emit(ReleasePorts{s.ports})
	}
	if s.preEstablished && was == opening {
		m.complete(s.id, cmp.Or(cause, ErrCancelled))
	}
	if s.preEstablished {
		m.emit(SessionEnded{Session: s.id, Err: cause, ReplacedBy: s.replacedBy})
	}
}
