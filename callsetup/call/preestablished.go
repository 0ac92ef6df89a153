package call

import (
	"fmt"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/sdp"
)

// preEstablish sets up a session for later calls (TS 24.379 8.2.1).
func (m *Machine) preEstablish(ev PreEstablish) error {
	if !ev.Ports.Speech.IsValid() {
		return errNoPorts
	}
	if len(m.State().Sessions) >= maxSessions {
		return ErrBusy
	}
	s := m.newSession(ev.Session, ev.Ports, opening)
	s.preEstablished, s.implicit = true, ev.Options.Talk
	s.media.ICE = &sdp.ICE{Lite: true, Username: m.token(8), Password: m.token(24)}
	req := m.invite(m.cfg.Server)
	if err := addSDP(&req.Body, s.offer(nil, ev.Options.Talk)); err != nil {
		return err
	}
	m.sessions = append(m.sessions, s)
	m.emit(OpenDialog{s.id, req})
	return nil
}

func (s *session) preEstablishAnswered(res *callsetup.Response) {
	if !res.Success() {
		s.close("", res.Err())
		return
	}
	s.uri = contactOf(res.Header)
	s.dialog = dialogName{res.Header.Get("Call-ID"), tagOf(res.Header, "From"), tagOf(res.Header, "To")}
	_, err := s.takeAnswer(res.Body)
	if err == nil && (s.uri == "" || !s.media.Floor.IsValid()) {
		err = fmt.Errorf("%w: a pre-established session needs a Contact and a floor control line", sdp.ErrBadAnswer)
	}
	if err == nil {
		err = s.startControl()
	}
	if err != nil {
		s.release(0, err)
		return
	}
	s.state = open
	s.configure()
	s.m.complete(s.id, nil)
}

// modifySession makes a new offer in a session that has no call (8.3.1.1).
func (m *Machine) modifySession(ev ModifySession) error {
	s := m.session(ev.Session)
	switch {
	case s == nil || !s.preEstablished:
		return ErrEnded
	case !s.idle():
		return fmt.Errorf("%w: the session is in use", ErrState)
	}
	req := m.invite("")
	if ev.Options.UseUpdate {
		req = &callsetup.Request{Method: callsetup.MethodUpdate}
		req.Header.Add("Contact", m.contact())
	}
	offer := s.offer(nil, ev.Options.Talk)
	if err := addSDP(&req.Body, offer); err != nil {
		return err
	}
	s.offering = true
	m.send(s.id, req, func(res *callsetup.Response) {
		s.offering = false
		err := res.Err()
		if err == nil && s.state == open {
			_, err = s.agree(offer, res.Body)
			if err == nil {
				s.implicit = ev.Options.Talk
				s.configure()
			}
		}
		m.complete(ev.Result, err)
		if s.call != nil {
			s.call.sendQueued()
		}
	})
	return nil
}

// releaseSession ends a pre-established session (8.4.1.1).
func (m *Machine) releaseSession(ev ReleaseSession) error {
	s := m.session(ev.Session)
	if s == nil || !s.preEstablished {
		return ErrEnded
	}
	s.release(ev.Result, nil)
	return nil
}

// NeedsPorts reports whether a call placed now would have a session of its own.
func (m *Machine) NeedsPorts(o Options) bool { return m.sessionFor(o) == nil }

// sessionFor returns the pre-established session to place a call in, or nil.
func (m *Machine) sessionFor(o Options) *session {
	if o.OnDemand || len(o.Codecs) > 0 || o.Kind != AdHoc && o.Rejoin != "" || o.Kind == AdHoc && m.needsOwnSession(o) {
		return nil
	}
	return find(m.sessions, func(s *session) bool { return s.idle() && !m.now.Before(s.quietFrom) })
}

// replaced returns the pre-established session that a Replaces header names (RFC 3891 3).
func (m *Machine) replaced(header string) *session {
	callID, params := callsetup.SplitParams(header)
	name := dialogName{strings.TrimSpace(callID), params.Get("to-tag"), params.Get("from-tag")}
	return find(m.sessions, func(s *session) bool { return s.preEstablished && s.state == open && s.dialog == name })
}

// controlLife is how long a server repeats a Connect or Disconnect (T55 and C55 of TS 24.380).
const controlLife = 6 * time.Second

// leave ends the session's part in a call (6.2.4.2, 6.2.5.2). If the server will not
// hear of it, only releasing the session gets the user out.
func (s *session) leave(identity string, result ID) {
	req := s.refer()
	req.Header.Add("Refer-To", callsetup.Address{URI: identity + ";method=BYE"}.String())
	s.leaving = identity
	s.m.send(0, req, func(res *callsetup.Response) {
		s.leaving = ""
		if identity == s.uri {
			// Nothing has named the call, so its late Connect would pass for that of our next.
			s.quietFrom = s.m.now.Add(controlLife)
		}
		if !res.Success() && s.state == open && s.call == nil {
			s.release(0, res.Err())
		}
		s.m.complete(result, res.Err())
	})
}
