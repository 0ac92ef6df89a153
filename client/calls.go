package client

import (
	"cmp"
	"context"
	"crypto/rand"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/clientmedia"
	"github.com/go-mcptt/mcptt/internal/sipua"
)

// callState is the wiring around the call machine.
type callState struct {
	machine *call.Machine // nil until the user is known
	alarm   *alarm
	rebuild *alarm // of lost sessions
	stale   bool   // the machine has not heard the latest documents and keys

	byID     map[call.ID]*Call
	sessions map[call.ID]*Session
	results  map[call.ID]func(error)
	dialogs  map[call.ID]*dialog
	requests map[call.ID]receivedRequest // until their final response
	ports    map[call.Ports]*ports

	placing   **Call // where to put the call that the user is placing
	retrying  []*priorityRequest
	regroups  map[string]regroup
	freshKeys []privateKey // of the event being handled
}

type receivedRequest struct {
	*sipua.Incoming
	dialog call.ID
}

func (c *Client) startCalls() error {
	s := &c.calls
	s.byID, s.sessions, s.results = map[call.ID]*Call{}, map[call.ID]*Session{}, map[call.ID]func(error){}
	s.dialogs, s.requests, s.ports = map[call.ID]*dialog{}, map[call.ID]receivedRequest{}, map[call.Ports]*ports{}
	s.regroups = map[string]regroup{}
	s.alarm = c.newAlarm(func() { c.tell(call.Tick{}) })
	s.rebuild = c.newAlarm(c.rebuildSessions)
	c.keys.peers.alarm = c.newAlarm(c.followPeerKMSs)
	c.hooks.configured.add(c.followPeerKMSs)
	c.hooks.configured.add(c.reconfigureCalls)
	c.hooks.rekeyed.add(c.reconfigureCalls)
	c.hooks.authorised.add(func() { c.later(c.rebuildSessions) })
	c.hooks.authorised.add(c.retryNow)
	c.hooks.closing = append(c.hooks.closing, func(ctx context.Context) {
		c.do(func() {
			c.tell(call.Shutdown{})
			for _, session := range s.sessions { // those that wait to be rebuilt
				session.end(nil)
			}
		})
		_ = c.ua.Drain(ctx) // the BYEs go before the user logs off
	})
	c.hooks.closed.add(func() {
		for _, p := range s.ports {
			p.close()
		}
	})
	return nil
}

func (c *Client) openCalls(user, server string) error {
	cfg := call.Config{
		User: user, PublicID: c.cfg.PublicID, ClientID: c.cfg.ClientID, Server: server, Contact: c.contact(),
		Codecs: c.cfg.Calls.Codecs, OctetAligned: c.cfg.Calls.OctetAligned, Rand: rand.Reader, Keys: privateKeys{c},
		Locate: func(emergency bool) []byte {
			if c.hooks.locate == nil {
				return nil
			}
			return c.hooks.locate(emergency)
		},
	}
	machine, err := call.NewMachine(cfg)
	if err == nil {
		c.calls.machine, c.calls.stale = machine, true
	}
	return err
}

// feed hands the machine an event and carries out what it says.
func (c *Client) feed(ev call.Event) error {
	s := &c.calls
	if s.machine == nil {
		return ErrNotReady
	}
	if s.stale {
		s.stale = false
		c.tell(c.callConfiguration())
		c.tellPorts(clientmedia.Tick{}) // a new key may call for a warning
	}
	out, err := s.machine.Handle(time.Now(), ev)
	for _, o := range out {
		c.carryOut(o)
		for _, hear := range c.hooks.calls {
			hear(o)
		}
	}
	c.installPrivateKeys()
	s.alarm.set(s.machine.Deadline())
	return err
}

// tell is feed for an event that cannot fail.
func (c *Client) tell(ev call.Event) { _ = c.feed(ev) }

// ask feeds a user's request and waits for its result.
func (c *Client) ask(ctx context.Context, request func(result call.ID) call.Event) error {
	return c.await(ctx, func(done func(error)) error {
		if err := c.ready(); err != nil {
			return err
		}
		id := c.calls.machine.NewID()
		return c.feedFor(id, request(id), done)
	})
}

func (c *Client) feedFor(result call.ID, ev call.Event, done func(error)) error {
	c.calls.results[result] = done
	err := c.feed(ev)
	if err != nil {
		delete(c.calls.results, result)
	}
	return err
}

func (c *Client) carryOut(o call.Output) {
	s := &c.calls
	switch o := o.(type) {
	case call.OpenDialog:
		h := c.dialogHandler(o.Dialog)
		h.Response = c.feedResponse(o.Dialog)
		s.dialogs[o.Dialog] = c.open(o.Request, h)
	case call.AcceptDialog:
		in := s.requests[o.Dialog].Incoming
		s.requests[o.Dialog] = receivedRequest{in, o.Dialog}
		s.dialogs[o.Dialog] = c.accept(in, c.dialogHandler(o.Dialog))
	case call.EndDialog:
		if d := s.dialogs[o.Dialog]; d != nil {
			d.hangup()
		}
	case call.SendRequest:
		if o.Dialog == 0 {
			c.send(o.Request, c.feedResponse(o.ID))
		} else {
			cmp.Or(s.dialogs[o.Dialog], &dialog{c: c}).send(o.Request, c.feedResponse(o.ID))
		}
	case call.SendResponse:
		if in, ok := s.requests[o.ID]; ok {
			c.respond(in.Incoming, o.Response)
		}
		if o.Response.Final() {
			delete(s.requests, o.ID)
		}
	case call.Completed:
		if done := s.results[o.ID]; done != nil {
			delete(s.results, o.ID)
			done(o.Err)
		}
	case call.PlaceRemoteCall:
		c.later(func() { c.placeRemoteCall(o) })
	case call.Affiliate:
		c.later(func() { c.affiliateForChange(o) })
	default:
		c.signalMedia(o)
		c.report(o)
	}
}

func (c *Client) feedResponse(id call.ID) func(*callsetup.Response) {
	return func(res *callsetup.Response) { c.tell(call.ReceiveResponse{ID: id, Response: res}) }
}

func (c *Client) dialogHandler(id call.ID) sipua.Handler {
	return sipua.Handler{
		Request: func(in *sipua.Incoming) {
			request := c.feedRequest(in, id, call.Ports{})
			if in.Method == callsetup.MethodInvite {
				in.OnCancel(func() {
					c.whileOpen(func() {
						delete(c.calls.requests, request)
						c.tell(call.ReceiveCancel{ID: request})
					})
				})
			}
		},
		Ack: func(ack *callsetup.Request) { c.tell(call.ReceiveAck{Dialog: id, Request: ack}) },
		End: func(err error) { c.dialogEnded(id, err) },
	}
}

func (c *Client) dialogEnded(id call.ID, err error) {
	delete(c.calls.dialogs, id)
	for request, in := range c.calls.requests {
		if in.dialog == id {
			delete(c.calls.requests, request)
		}
	}
	c.tell(call.DialogEnded{Dialog: id, Err: dialogError(err)})
}

// receiveCallRequest takes what no other feature wants. Without ports, the machine
// refuses an INVITE.
func (c *Client) receiveCallRequest(in *sipua.Incoming) {
	var local call.Ports
	if in.Method == callsetup.MethodInvite {
		var err error
		if local, err = c.openPorts(); err != nil {
			c.log.Error("no ports for an incoming call", "error", err)
		}
	}
	c.feedRequest(in, 0, local)
}

func (c *Client) feedRequest(in *sipua.Incoming, dialog call.ID, local call.Ports) call.ID {
	id := c.calls.machine.NewID()
	c.calls.requests[id] = receivedRequest{in, dialog}
	c.tell(call.ReceiveRequest{ID: id, Dialog: dialog, Request: in.Request, Ports: local})
	return id
}

// placeRemoteCall lets the machine report a lack of ports to whoever asked.
func (c *Client) placeRemoteCall(o call.PlaceRemoteCall) {
	place := call.Place{Call: o.Call, Options: o.Options}
	if c.calls.machine.NeedsPorts(o.Options) {
		var err error
		if place.Ports, err = c.openPorts(); err != nil {
			c.log.Error("no ports for a remotely initiated call", "error", err)
		}
	}
	c.tell(place)
}

func (c *Client) affiliateForChange(o call.Affiliate) {
	done := func(err error) { c.later(func() { c.tell(call.Affiliated{ID: o.ID, Success: err == nil}) }) }
	if c.hooks.affiliate == nil {
		done(ErrNotReady)
		return
	}
	c.hooks.affiliate(o.Group, done)
}
