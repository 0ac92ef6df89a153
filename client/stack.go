package client

import (
	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/driver"
	"github.com/go-mcptt/mcptt/internal/sipua"
)

// drive runs a machine on the client's lock and on a stack, which is usually [Client.stack].
func drive[E, O any](c *Client, stack driver.Stack, machine callsetup.Machine[E, O], onOutput func(O)) *driver.Driver[E, O] {
	failed := func(err error) { c.log.Debug("event refused", "error", err) }
	return driver.New(driver.Config{Loop: &c.loop, Stack: stack, InLoop: true, Failed: failed}, machine, onOutput)
}

// A stack is the SIP agent as every machine sees it: under the lock, with bodies in the clear.
type stack struct {
	c    *Client
	send func(*callsetup.Request, func(*callsetup.Response))
}

func (c *Client) stack() stack { return stack{c, c.send} }

func (s stack) Send(req *callsetup.Request, done func(*callsetup.Response)) { s.send(req, done) }

func (s stack) Open(req *callsetup.Request, h driver.Handler) driver.Dialog {
	c, d := s.c, &dialog{c: s.c}
	sealed := c.sealFirst(req, h.Response)
	if sealed == nil {
		c.later(func() { h.End(dialogError(sipua.ErrRefused)) })
		return d
	}
	locked := c.locked(h)
	locked.Response = c.onResponse(req, h.Response)
	if req.Method == callsetup.MethodSubscribe {
		d.inner = c.ua.Subscribe(sealed, sipua.Flow{}, locked)
	} else {
		d.inner = c.ua.Invite(sealed, sipua.Flow{}, locked)
	}
	return d
}

func (c *Client) locked(h driver.Handler) sipua.Handler {
	lost := false
	return sipua.Handler{
		Request: func(in *sipua.Incoming) {
			c.whileOpen(func() {
				switch {
				case !c.admit(in):
				case c.endsAsLost(in.Request):
					lost = true
					c.respond(in, &callsetup.Response{Status: 200})
				default:
					h.Request(incoming{c, in})
				}
			})
		},
		Ack:     func(ack *callsetup.Request) { c.whileOpen(func() { h.Ack(ack) }) },
		Refresh: func() { c.whileOpen(h.Refresh) },
		End: func(err error) {
			c.whileOpen(func() {
				if lost {
					err = sipua.ErrGone
				}
				h.End(dialogError(err))
			})
		},
	}
}

// An incoming is a request that [Client.admit] has put in the clear.
type incoming struct {
	c     *Client
	inner *sipua.Incoming
}

func (in incoming) Request() *callsetup.Request     { return in.inner.Request }
func (in incoming) Respond(res *callsetup.Response) { in.c.respond(in.inner, res) }
func (in incoming) Tag() string                     { return in.inner.Tag() }
func (in incoming) OnCancel(f func())               { in.inner.OnCancel(func() { in.c.whileOpen(f) }) }

func (in incoming) Accept(h driver.Handler) driver.Dialog {
	return &dialog{in.c, in.inner.Accept(in.c.locked(h))}
}

// A dialog is an INVITE session or a subscription whose messages are protected.
type dialog struct {
	c     *Client
	inner *sipua.Dialog // nil if its first request could not be sent
}

func (d *dialog) Send(req *callsetup.Request, done func(*callsetup.Response)) {
	if d.inner == nil {
		d.c.later(func() { done(&callsetup.Response{Status: 481}) })
		return
	}
	sealed := d.c.seal(req, done)
	if sealed != nil {
		d.inner.Send(sealed, d.c.onResponse(req, done))
	}
}

// Ring is only Send: no machine of a client's asks for more.
func (d *dialog) Ring(req *callsetup.Request, done func(*callsetup.Response)) (cancel func()) {
	d.Send(req, done)
	return func() {}
}

// End takes no BYE, for the same reason.
func (d *dialog) End(*callsetup.Request) {
	if d.inner != nil {
		d.inner.Hangup()
	}
}

func (d *dialog) Drop() {
	if d.inner != nil {
		d.inner.Drop()
	}
}
