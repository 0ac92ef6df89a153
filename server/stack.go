package server

import (
	"crypto/rand"
	"slices"
	"sync"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/driver"
	"github.com/go-mcptt/mcptt/internal/signalling/multicast"
	"github.com/go-mcptt/mcptt/internal/sipua"
)

// drive runs a machine on the server's lock. send is how its requests that open no dialog reach a client.
func drive[E, O any](s *Server, name string, send sendFunc, machine callsetup.Machine[E, O], onOutput func(O)) *driver.Driver[E, O] {
	route := func(c directory.Client) driver.Stack {
		if to := s.binding(c); to != nil {
			return stack{s, to, send}
		}
		return nil
	}
	failed := func(err error) { s.log.Error("event refused", "function", name, "error", err) }
	return driver.New(driver.Config{Loop: &s.loop, Route: route, InLoop: true, Failed: failed}, machine, onOutput)
}

type sendFunc func(to *binding, req *callsetup.Request, done func(*callsetup.Response))

// A stack is the way to one client as every machine sees it: under the lock, with bodies in the clear.
type stack struct {
	s    *Server
	to   *binding
	send sendFunc
}

func (st stack) Send(req *callsetup.Request, done func(*callsetup.Response)) {
	st.send(st.to, req, done)
}

// Open sends an INVITE or, to a peer, a SUBSCRIBE.
func (st stack) Open(req *callsetup.Request, h driver.Handler) driver.Dialog {
	s, d := st.s, &dialog{s: st.s, with: st.to}
	var body func() (callsetup.Body, error)
	if req.Method != callsetup.MethodSubscribe && !st.to.isCutOff() {
		body, req = s.protectAside(st.to, req.Body), &callsetup.Request{Method: req.Method, URI: req.URI, Header: req.Header}
	}
	out, ok := s.outgoing(st.to, req, false)
	if !ok || st.to.isCutOff() {
		s.fail(h.Response, unsentStatus(ok))
		s.loop.Later(func() { h.End(sipua.ErrRefused) })
		return d
	}
	h = d.tracked(req.Method, h)
	locked := d.locked(h)
	locked.Response = s.opened(st.to, h.Response)
	if req.Method != callsetup.MethodSubscribe {
		d.sip = s.ua.InviteWith(out, body, st.to.flow, locked)
		return d
	}
	if h.Refresh != nil {
		locked.Refresh = func() { s.whileOpen(h.Refresh) }
	}
	d.sip = s.ua.Subscribe(out, st.to.flow, locked)
	return d
}

// protectAside returns a function that gives a body under a client's key. An idle worker may do the work before
// that is called, off the lock: it is the dearest part of inviting a member.
func (s *Server) protectAside(to *binding, body callsetup.Body) func() (callsetup.Body, error) {
	protection, body := to.protection(body), slices.Clone(body)
	protected := sync.OnceValues(func() (callsetup.Body, error) {
		sealed, err := protection.Protect(rand.Reader, body)
		if err != nil {
			s.log.Error("cannot protect a request", "method", callsetup.MethodInvite, "error", err)
		}
		return sealed, err
	})
	if protection != nil {
		s.getAhead(func() { _, _ = protected() }) // the caller gets them
	}
	return protected
}

// unsentStatus is for a request that could not be protected or, if it could, has no link to go by.
func unsentStatus(protected bool) int {
	if protected {
		return 503
	}
	return 500
}

// outgoing returns a copy of a request, protected for a client. Without a dialog it
// is addressed to that client too. With no client, it goes as it is.
func (s *Server) outgoing(to *binding, req *callsetup.Request, inDialog bool) (*callsetup.Request, bool) {
	if to == nil {
		return req, true
	}
	out := *req
	out.Header = slices.Clone(req.Header)
	var err error
	out.Body, err = to.protect(req.Body)
	if err != nil {
		s.log.Error("cannot protect a request", "method", req.Method, "error", err)
		return nil, false
	}
	if !inDialog {
		to.address(&out)
	}
	return &out, true
}

// opened wraps a callback so that it runs under the lock, with the response in the
// clear. XML that fails its check is left out.
func (s *Server) opened(from *binding, done func(*callsetup.Response)) func(*callsetup.Response) {
	if done == nil {
		return nil
	}
	return func(res *callsetup.Response) {
		s.whileOpen(func() {
			if from == nil {
				done(res)
				return
			}
			opened := *res
			var err error
			opened.Body, err = from.unprotect(res.Body)
			if err != nil {
				s.log.Debug("response fails its protection", "user", from.client.User, "error", err)
				opened.Body = slices.DeleteFunc(slices.Clone(res.Body), func(p callsetup.Part) bool { return !p.Is("application/sdp") })
			}
			switch {
			case !sipua.IsRefusal(res), sipua.Local(res), res.Status == 487: // that one answers our own CANCEL
			case from.peer != nil:
				s.log.Info("refused by a partner", "partner", from.client.ID, "status", res.Status, "cause", sipua.Cause(res))
			default:
				s.log.Info("refused by a client", "user", from.client.User, "status", res.Status, "cause", sipua.Cause(res))
			}
			done(&opened)
		})
	}
}

// fail gives done the response to a request that was never sent.
func (s *Server) fail(done func(*callsetup.Response), status int) {
	if done != nil {
		s.loop.Later(func() { done(&callsetup.Response{Status: status}) })
	}
}

// send sends a request that opens no dialog. done may be nil.
func (s *Server) send(to *binding, req *callsetup.Request, done func(*callsetup.Response)) {
	out, ok := s.outgoing(to, req, false)
	if ok && !to.isCutOff() {
		s.ua.Send(out, to.flow, s.opened(to, done))
	} else {
		s.fail(done, unsentStatus(ok))
	}
}

func (in *incoming) Request() *callsetup.Request { return in.req }
func (in *incoming) OnCancel(f func())           { in.sip.OnCancel(func() { in.s.whileOpen(f) }) }

func (in *incoming) Accept(h driver.Handler) driver.Dialog {
	d := &dialog{s: in.s, with: in.from}
	in.sip.Flow = in.sip.Flow.Tie(in.from.flow)
	h.Response = nil
	d.sip = in.sip.Accept(d.locked(d.tracked(in.req.Method, h)))
	return d
}

// asIncoming returns the server's own type for a request that a driver hands back.
func asIncoming(in driver.Incoming) *incoming {
	return in.(interface{ own() *incoming }).own()
}

func (in *incoming) own() *incoming { return in }

// A dialog is an INVITE session or a subscription with a client or a peer.
type dialog struct {
	s     *Server
	sip   *sipua.Dialog // nil if its first request could not be sent
	with  *binding      // nil if the machine does its own protection
	onEnd func()        // may be nil

	groupData multicast.Snapshot // of the last NOTIFY, while the client takes notifications from a bearer
}

func (d *dialog) locked(h driver.Handler) sipua.Handler {
	s := d.s
	request := func(in *incoming) {
		s.counters.requests.Add(1)
		if d.with == nil || in.withinRate(d.with) && in.open(d.with) {
			h.Request(in)
		}
	}
	return sipua.Handler{
		IsPeer: d.senderCheck(),
		Request: func(sip *sipua.Incoming) {
			s.whileOpen(func() { request(&incoming{s: s, sip: sip, req: sip.Request}) })
		},
		Ack: func(ack *callsetup.Request) {
			if len(ack.Body) > 0 { // an answer
				s.whileOpen(func() { h.Ack(ack) })
			}
		},
		End: func(err error) {
			s.whileOpen(func() { d.ended(h, err) })
		},
	}
}

func (d *dialog) ended(h driver.Handler, err error) {
	if onEnd := d.onEnd; onEnd != nil {
		d.onEnd = nil
		onEnd()
	}
	h.End(err)
}

// outgoing returns a request as it travels in the dialog, or nil and has done get a made-up response.
func (d *dialog) outgoing(req *callsetup.Request, done func(*callsetup.Response)) *callsetup.Request {
	out, ok := d.s.outgoing(d.with, req, true)
	if !ok || d.sip == nil {
		d.s.fail(done, 500)
		return nil
	}
	return out
}

// Send takes nil for done too.
func (d *dialog) Send(req *callsetup.Request, done func(*callsetup.Response)) {
	if d.notifiedOnBearer(req) {
		d.s.fail(done, 200)
		return
	}
	out := d.outgoing(req, done)
	if out != nil {
		d.sip.Send(out, d.s.opened(d.with, done))
	}
}

func (d *dialog) Ring(req *callsetup.Request, onResponse func(*callsetup.Response)) (cancel func()) {
	out := d.outgoing(req, onResponse)
	if out != nil {
		return d.sip.Ring(out, d.s.opened(d.with, onResponse))
	}
	return func() {}
}

func (d *dialog) End(bye *callsetup.Request) {
	if bye != nil {
		bye = d.outgoing(bye, nil)
	}
	if bye != nil {
		d.sip.HangupWith(bye)
	} else if d.sip != nil {
		d.sip.Hangup()
	}
}

func (d *dialog) Drop() {
	if d.sip != nil {
		d.sip.Drop()
	}
}
