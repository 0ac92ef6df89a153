package driver

import (
	"errors"
	"iter"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
)

var errUnreachable = errors.New("driver: there is no way to the client")

// A request is one of the peer's.
type request struct {
	Incoming
	id     callsetup.ID
	dialog callsetup.ID // zero outside one
	from   directory.Client
}

type dialog struct {
	Dialog
	invites []callsetup.ID // the peer's that may have no final response yet
}

// Serve hands the machine a request that has come outside a dialog. Most machines' packages have
// a Serves function that says whether a request is theirs.
func (d *Driver[E, O]) Serve(in Incoming) { d.admit(&request{Incoming: in}) }

// ServeFrom is [Driver.Serve] at a server, for a request whose sender has been established. The later
// requests of its dialog count as that client's too.
func (d *Driver[E, O]) ServeFrom(in Incoming, from directory.Client) {
	d.admit(&request{Incoming: in, from: from})
}

// Dialog returns the stack's dialog with that ID, or nil if there is none.
func (d *Driver[E, O]) Dialog(id callsetup.ID) Dialog {
	if open := d.dialogs[id]; open != nil {
		return open.Dialog
	}
	return nil
}

// Dialogs returns the machine's dialogs, in no order.
func (d *Driver[E, O]) Dialogs() iter.Seq[Dialog] {
	return func(yield func(Dialog) bool) {
		for _, open := range d.dialogs {
			if !yield(open.Dialog) {
				return
			}
		}
	}
}

// enter runs in the loop what a callback of the stack's has to do.
func (d *Driver[E, O]) enter(f func()) {
	if d.cfg.InLoop {
		f()
	} else {
		d.cfg.Loop.Post(f)
	}
}

// admit lets a BYE pass however much waits, since it ends its dialog whatever the answer.
func (d *Driver[E, O]) admit(r *request) {
	if !d.cfg.InLoop && d.cfg.Loop.overloaded() && r.Request().Method != callsetup.MethodBye {
		r.Respond(&callsetup.Response{Status: 503, Header: callsetup.Header{{Name: "Retry-After", Value: "1"}}})
		return
	}
	d.enter(func() { d.receive(r) })
}

func (d *Driver[E, O]) receive(r *request) {
	r.id = d.machine.NewSIPID()
	ev, wanted := d.machine.FromSIP(callsetup.ReceiveRequest{ID: r.id, Dialog: r.dialog, From: r.from, Request: r.Request()})
	if !wanted {
		r.Respond(&callsetup.Response{Status: 501})
		return
	}
	if r.id != 0 {
		d.requests[r.id] = r
	}
	isInvite, inDialog := r.id != 0 && r.Request().Method == callsetup.MethodInvite, r.dialog != 0
	if isInvite && !inDialog { // a CANCEL must reach the machine, however long that takes to answer
		d.accept(r)
	}
	if d.Annotate != nil {
		ev = d.Annotate(ev, r.Incoming)
	}
	d.tell(item[E]{ev, r})
	if isInvite && d.requests[r.id] != nil {
		d.keepInvite(r, inDialog)
	}
}

// keepInvite prepares for an unanswered INVITE to be cancelled or to lose its dialog. A machine that
// cannot undo a re-INVITE gets to answer it, whatever CANCEL comes (RFC 3261 9.2).
func (d *Driver[E, O]) keepInvite(r *request, isReinvite bool) {
	if open := d.dialogs[r.dialog]; open != nil {
		answered := func(id callsetup.ID) bool { return d.requests[id] == nil }
		open.invites = append(slices.DeleteFunc(open.invites, answered), r.id)
	}
	cancelled, wanted := d.machine.FromSIP(callsetup.ReceiveCancel{ID: r.id})
	if isReinvite && wanted {
		r.OnCancel(func() {
			d.enter(func() {
				delete(d.requests, r.id)
				d.Tell(cancelled)
			})
		})
	}
}

func (d *Driver[E, O]) accept(r *request) {
	r.dialog = r.id
	d.dialogs[r.id] = &dialog{Dialog: r.Accept(d.handler(r.id, r.from, nil))}
}

// handler takes the request by which we opened the dialog, or nil.
func (d *Driver[E, O]) handler(id callsetup.ID, peer directory.Client, first *callsetup.Request) Handler {
	h := Handler{
		Response: func(*callsetup.Response) {},
		Refresh:  func() {},
		Request:  func(in Incoming) { d.admit(&request{Incoming: in, dialog: id, from: peer}) },
		Ack: func(ack *callsetup.Request) {
			d.enter(func() { d.tellSIP(callsetup.ReceiveAck{Dialog: id, Request: ack}) })
		},
		End: func(err error) { d.enter(func() { d.ended(id, err) }) },
	}
	if first != nil {
		h.Response = d.onResponse(id, first)
		h.Refresh = func() { d.enter(func() { d.refresh(id, first) }) }
	}
	return h
}

func (d *Driver[E, O]) refresh(id callsetup.ID, first *callsetup.Request) {
	told := d.tellSIP(callsetup.RefreshDue{Dialog: id})
	if !told {
		d.send(callsetup.SendRequest{Dialog: id, Request: first})
	}
}

// ended keeps the requests other than INVITEs: a BYE may be answered after its dialog has gone.
func (d *Driver[E, O]) ended(id callsetup.ID, err error) {
	if open := d.dialogs[id]; open != nil {
		for _, invite := range open.invites {
			delete(d.requests, invite)
		}
		delete(d.dialogs, id)
	}
	d.tellSIP(callsetup.DialogEnded{Dialog: id, Err: err})
}

func (d *Driver[E, O]) onResponse(id callsetup.ID, req *callsetup.Request) func(*callsetup.Response) {
	return func(res *callsetup.Response) { d.enter(func() { d.answered(id, req, res) }) }
}

func (d *Driver[E, O]) answered(id callsetup.ID, req *callsetup.Request, res *callsetup.Response) {
	if res.Final() {
		delete(d.ringing, id)
	}
	if id != 0 {
		d.tellSIP(callsetup.ReceiveResponse{ID: id, Response: res})
	}
	if res.Final() && d.cfg.Answered != nil {
		d.cfg.Answered(req, res)
	}
}

// apply is the one place where an output becomes a call of the stack.
func (d *Driver[E, O]) apply(o callsetup.Output) {
	switch o := o.(type) {
	case callsetup.OpenDialog:
		d.open(o)
	case callsetup.SendRequest:
		d.send(o)
	case callsetup.SendResponse:
		d.respond(o)
	case callsetup.CancelRequest:
		if cancel := d.ringing[o.ID]; cancel != nil {
			cancel()
		}
	case callsetup.EndDialog:
		switch open := d.dialogs[o.Dialog]; {
		case open == nil:
		case o.Silent:
			delete(d.dialogs, o.Dialog)
			open.Drop()
		default:
			open.End(o.Bye)
		}
	}
}

func (d *Driver[E, O]) stackTo(client directory.Client) Stack {
	if d.cfg.Route != nil {
		return d.cfg.Route(client)
	}
	return d.cfg.Stack
}

func (d *Driver[E, O]) open(o callsetup.OpenDialog) {
	stack := d.stackTo(o.To)
	if stack == nil {
		d.answered(o.Dialog, o.Request, &callsetup.Response{Status: 480})
		d.ended(o.Dialog, errUnreachable)
		return
	}
	d.dialogs[o.Dialog] = &dialog{Dialog: stack.Open(o.Request, d.handler(o.Dialog, o.To, o.Request))}
}

func (d *Driver[E, O]) send(o callsetup.SendRequest) {
	done := d.onResponse(o.ID, o.Request)
	switch open := d.dialogs[o.Dialog]; {
	case open != nil && o.Rings:
		d.ringing[o.ID] = open.Ring(o.Request, done)
	case open != nil:
		open.Send(o.Request, done)
	case o.Dialog != 0:
		d.answered(o.ID, o.Request, &callsetup.Response{Status: 481})
	default:
		if stack := d.stackTo(o.To); stack != nil {
			stack.Send(o.Request, done)
		} else {
			d.answered(o.ID, o.Request, &callsetup.Response{Status: 480})
		}
	}
}

func (d *Driver[E, O]) respond(o callsetup.SendResponse) {
	r := d.inHand
	if o.ID != 0 {
		r = d.requests[o.ID]
	}
	if r == nil { // it was cancelled, or its dialog has ended
		return
	}
	if r.dialog == 0 && r.id != 0 && r.Request().Method == callsetup.MethodSubscribe && o.Response.Success() {
		d.accept(r)
	}
	if o.Response.Final() {
		delete(d.requests, r.id)
	}
	r.Respond(o.Response)
}
