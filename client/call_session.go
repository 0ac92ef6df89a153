package client

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/call"
)

// A Session is a pre-established session: media negotiated ahead, so that calls in
// both directions start at once (TS 24.379 8). It carries one call at a time. If
// the server loses it, as in a restart, the client sets it up again. It does so too after
// an incoming call that has taken the session's place, as an emergency does.
type Session struct {
	c    *Client
	done chan struct{}

	// Under the client's lock.
	id         call.ID
	options    call.SessionOptions
	lost       error // why it is down, until it has been set up again
	waiting    bool  // for the client to be ready
	released   bool
	replacedBy call.ID // the call that it waits for the end of
}

// PreEstablish sets up a session, which later calls use by themselves.
func (c *Client) PreEstablish(ctx context.Context, o call.SessionOptions) (*Session, error) {
	s := &Session{c: c, options: o, done: make(chan struct{})}
	err := c.await(ctx, func(done func(error)) error {
		if err := c.ready(); err != nil {
			return err
		}
		s.id = c.calls.machine.NewID()
		return c.withPorts(true, func(local call.Ports) error {
			return c.feedFor(s.id, call.PreEstablish{Session: s.id, Options: o, Ports: local}, func(err error) {
				if err == nil {
					c.calls.sessions[s.id] = s
				}
				done(err)
			})
		})
	})
	if err != nil {
		c.whileOpen(func() { c.tell(call.ReleaseSession{Session: s.id}) })
		return nil, err
	}
	return s, nil
}

// Modify negotiates the session anew. It must have no call.
func (s *Session) Modify(ctx context.Context, o call.SessionOptions) error {
	err := s.c.ask(ctx, func(id call.ID) call.Event { return call.ModifySession{Session: s.id, Result: id, Options: o} })
	if err == nil {
		s.c.do(func() { s.options = o })
	}
	return err
}

// Release ends the session, and the call in it.
func (s *Session) Release(ctx context.Context) error {
	wasDown := read(s.c, func() bool {
		s.released = true
		if !s.waiting {
			return false
		}
		s.end(nil)
		return true
	})
	if wasDown {
		return nil
	}
	return s.c.ask(ctx, func(id call.ID) call.Event { return call.ReleaseSession{Session: s.id, Result: id} })
}

// Done returns a channel that is closed when the session has ended.
func (s *Session) Done() <-chan struct{} { return s.done }

// rebuildDelay is the time between attempts to set a lost session up again.
const rebuildDelay = 5 * time.Second

// ended takes the machine's word that the session's dialog is over.
func (s *Session) ended(err error) {
	refusal, _ := errors.AsType[*callsetup.Refusal](err)
	refusal = cmp.Or(refusal, &callsetup.Refusal{})
	serverNotBack := refusal.Status == 408 || refusal.Status == 503 || refusal.Warning.Code == callsetup.WarningUnknownUser
	switch c := s.c; {
	case s.lost != nil && (s.released || c.closing):
		s.end(nil)
	case s.lost != nil && serverNotBack:
		s.waiting = true
		c.calls.rebuild.set(time.Now().Add(rebuildDelay), true)
	case s.lost != nil:
		s.end(errors.Join(s.lost, err))
	case s.replacedBy != 0 && !s.released && !c.closing:
		s.lost, s.waiting = errReplaced, true
	case s.released, c.closing, c.identity.machine == nil, !errors.Is(err, ErrLost) && refusal.Status != 481:
		s.end(err)
	default:
		s.lost, s.waiting = err, true
		c.later(c.rebuildSessions)
	}
}

func (s *Session) end(err error) {
	s.waiting = false
	delete(s.c.calls.sessions, s.id)
	close(s.done)
	s.c.emit(SessionEnded{s, err})
}

var errReplaced = errors.New("client: a call has replaced the pre-established session")

// restoreSessions has those that a call has replaced set up again, once its BYE has had time.
func (c *Client) restoreSessions(ended call.ID) {
	for _, s := range c.calls.sessions {
		if s.replacedBy == ended {
			s.replacedBy = 0
			c.calls.rebuild.set(time.Now().Add(rebuildDelay), true)
		}
	}
}

func (c *Client) rebuildSessions() {
	for _, s := range c.calls.sessions {
		if !s.waiting || s.replacedBy != 0 || c.closing || c.identity.status.State != Ready {
			continue
		}
		delete(c.calls.sessions, s.id)
		s.id, s.waiting = c.calls.machine.NewID(), false
		c.calls.sessions[s.id] = s
		err := c.withPorts(true, func(local call.Ports) error {
			return c.feedFor(s.id, call.PreEstablish{Session: s.id, Options: s.options, Ports: local}, func(err error) {
				if err == nil {
					s.lost = nil
				}
			})
		})
		if err != nil {
			s.ended(err)
		}
	}
}
