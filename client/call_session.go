package client

import (
	"context"

	"github.com/go-mcptt/mcptt/callsetup/call"
)

// A Session is a pre-established session: media negotiated ahead, so that calls in
// both directions start at once (TS 24.379 8). It carries one call at a time.
type Session struct {
	c    *Client
	id   call.ID
	done chan struct{}
}

// PreEstablish sets up a session, which later calls use by themselves.
func (c *Client) PreEstablish(ctx context.Context, o call.SessionOptions) (*Session, error) {
	s := &Session{c: c, done: make(chan struct{})}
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
	return s.c.ask(ctx, func(id call.ID) call.Event { return call.ModifySession{Session: s.id, Result: id, Options: o} })
}

// Release ends the session, and the call in it.
func (s *Session) Release(ctx context.Context) error {
	return s.c.ask(ctx, func(id call.ID) call.Event { return call.ReleaseSession{Session: s.id, Result: id} })
}

// Done returns a channel that is closed when the session has ended.
func (s *Session) Done() <-chan struct{} { return s.done }
