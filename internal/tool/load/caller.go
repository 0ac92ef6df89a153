package load

import (
	"cmp"
	"crypto/rand"
	"errors"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/internal/sipua"
)

// A caller is the call signalling of a user who is in one group call at a time.
// Its methods run under the user's lock.
type caller struct {
	*user
	radio              *radio
	machine            *call.Machine
	established, ended chan error

	call     call.ID
	dialogs  map[call.ID]*sipua.Dialog
	requests map[call.ID]*sipua.Incoming
}

func newCaller(u *user, group string, r *radio) (*caller, error) {
	c := &caller{
		user: u, radio: r, established: make(chan error, 1), ended: make(chan error, 1),
		dialogs: map[call.ID]*sipua.Dialog{}, requests: map[call.ID]*sipua.Incoming{},
	}
	var err error
	if c.machine, err = u.newCallMachine(); err != nil {
		return nil, err
	}
	u.do(func() {
		u.caller = c
		c.tell(u.configuration(group))
	})
	return c, nil
}

func (u *user) newCallMachine() (*call.Machine, error) {
	return call.NewMachine(call.Config{User: u.id, ClientID: u.clientID, Server: u.server, Contact: u.contact, Multiplex: true, Rand: rand.Reader})
}

func (u *user) configuration(group string) call.Configure {
	return call.Configure{Groups: []call.Group{{ID: group, Protected: u.protection != nil}}}
}

func (c *caller) place(o call.Options) {
	c.tell(call.Place{Call: c.machine.NewID(), Options: o, Ports: c.radio.ports()})
}

func (c *caller) hangUp() { c.tell(call.Hangup{Call: c.call, Result: c.machine.NewID()}) }

func (c *caller) receive(in *sipua.Incoming, dialog call.ID) {
	req := *in.Request
	var err error
	req.Body, err = c.protection.Unprotect(req.Body)
	c.count("the server's "+string(req.Method), err)
	if err != nil {
		in.Respond(&callsetup.Response{Status: 403})
		return
	}
	ev := call.ReceiveRequest{ID: c.machine.NewID(), Dialog: dialog, Request: &req}
	if dialog == 0 && req.Method == callsetup.MethodInvite {
		ev.Ports = c.radio.ports()
	}
	c.requests[ev.ID] = in
	c.tell(ev)
}

func (c *caller) tell(ev call.Event) {
	outputs, err := c.machine.Handle(time.Now(), ev)
	for _, o := range outputs {
		err = errors.Join(err, c.carryOut(o))
	}
	if err != nil {
		offer(c.established, err)
		offer(c.ended, err)
	}
}

func (c *caller) carryOut(o call.Output) error {
	switch o := o.(type) {
	case call.OpenDialog:
		req, err := c.protected(o.Request)
		if err != nil {
			return err
		}
		req.Header.Set("From", callsetup.Address{URI: c.id}.String())
		h := c.handler(o.Dialog)
		h.Response = c.feedResponse(req, o.Dialog)
		c.dialogs[o.Dialog] = c.agent.Invite(req, sipua.Flow{}, h)
	case call.AcceptDialog:
		c.dialogs[o.Dialog] = c.requests[o.Dialog].Accept(c.handler(o.Dialog))
	case call.SendRequest:
		req, err := c.protected(o.Request)
		if d := c.dialogs[o.Dialog]; d != nil && err == nil {
			d.Send(req, c.feedResponse(req, o.ID))
		}
		return err
	case call.SendResponse:
		return c.respond(o)
	case call.ConfigureMedia:
		c.radio.tune(o.Media)
	case call.Established:
		c.call = o.Call
		offer(c.established, nil)
	case call.Ended:
		if o.Call != c.call {
			return cmp.Or(o.Err, call.ErrEnded)
		}
		offer(c.ended, o.Err)
	}
	return nil
}

func (c *caller) protected(plain *callsetup.Request) (_ *callsetup.Request, err error) {
	req := *plain
	req.Body, err = c.protection.Protect(rand.Reader, req.Body)
	return &req, err
}

func (c *caller) respond(o call.SendResponse) (err error) {
	res := *o.Response
	res.Body, err = c.protection.Protect(rand.Reader, res.Body)
	if in := c.requests[o.ID]; in != nil && err == nil {
		in.Respond(&res)
	}
	if res.Final() {
		delete(c.requests, o.ID)
		err = errors.Join(err, res.Err())
	}
	return err
}

func (c *caller) feedResponse(req *callsetup.Request, id call.ID) func(*callsetup.Response) {
	return c.onResponse(req.Method, func(res *callsetup.Response) { c.tell(call.ReceiveResponse{ID: id, Response: res}) })
}

func (c *caller) handler(dialog call.ID) sipua.Handler {
	return sipua.Handler{
		Request: func(in *sipua.Incoming) { c.do(func() { c.receive(in, dialog) }) },
		End: func(err error) {
			c.do(func() {
				delete(c.dialogs, dialog)
				c.tell(call.DialogEnded{Dialog: dialog, Err: err})
			})
		},
	}
}
