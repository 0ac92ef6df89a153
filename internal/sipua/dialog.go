package sipua

import (
	"cmp"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/sipua/header"
	"github.com/go-mcptt/mcptt/internal/sipua/loop"
)

// A Handler is told what happens in a dialog. Any field may be nil.
type Handler struct {
	// Response gets the responses to the INVITE or SUBSCRIBE that opens the dialog:
	// provisional ones but 100, then one final one. The agent has acknowledged them.
	Response func(*callsetup.Response)
	// Request gets the peer's requests in CSeq order, and must respond to each:
	// re-INVITE, UPDATE with a body, INFO, BYE, REFER, MESSAGE, NOTIFY, re-SUBSCRIBE.
	// PRACK, session refreshes by UPDATE, and glare never reach it. A BYE or a
	// terminating NOTIFY is followed at once by End.
	Request func(*Incoming)
	// Ack gets the ACK of each 2xx that we sent to an INVITE.
	Ack func(*callsetup.Request)
	// Refresh is called when our subscription is due, and should Send a SUBSCRIBE.
	// If it is nil, the last SUBSCRIBE is sent again.
	Refresh func()
	// End is called once, when the dialog is over for any reason. The error is nil after
	// a BYE from either side or a terminating NOTIFY, and otherwise [ErrRefused],
	// [ErrCancelled], [ErrNoAck], [ErrExpired] or [ErrGone].
	End func(error)
	// IsPeer says whether a request in the dialog that came that way is the peer's. Any other gets 403, and changes nothing.
	IsPeer func(Flow) bool
}

type dialogKey struct{ callID, localTag string }

// A Dialog is an INVITE session or a subscription, in either role.
type Dialog struct {
	ua      *UA
	handler Handler

	// The rest belongs to the loop.
	peer
	key          dialogKey
	from         string
	contact      string
	localSeq     uint32
	remoteSeq    *uint32
	opening      *exchange // ours, or
	invitation   *Incoming // theirs, until it is answered
	session      *session
	subscription *subscription
	lanes        [2]lane
	held         []*Incoming
	gap          *loop.Timer
	confirmed    bool
	ended        bool
	cause        error              // for End, when known ahead
	bye          *callsetup.Request // to end it with, if not a bare one
}

// A peer is the far side of a dialog. A forked INVITE has several (RFC 3261 12.1).
type peer struct {
	to     string
	target string
	routes []string
	flow   Flow
}

// openDialog sends the request that opens a dialog.
func (ua *UA) openDialog(d *Dialog, x *exchange, to Flow) {
	req := x.req
	setDefault(&req.Header, "Contact", header.Bracket(ua.endpoint.Contact("", max(to.Transport, ua.ProxyTransport()))))
	req.Header.Del("Call-ID")
	ua.recordRoute(&req.Header, req.Header.Get("Contact"), to)
	x.ua, x.next, d.opening = ua, d.nextSequence, x
	d.opening.open(to)
	d.from, d.contact = req.Header.Get("From"), req.Header.Get("Contact")
	d.key = dialogKey{req.Header.Get("Call-ID"), header.Tag(d.from)}
	ua.dialogs[d.key] = d
}

// answerer returns the peer that sent a response to our opening request.
func (d *Dialog) answerer(res *callsetup.Response) peer {
	x := d.opening
	p := peer{to: res.Header.Get("To"), target: x.req.URI, routes: d.ua.routeSet(res, x.flow), flow: x.flow}
	p.retarget(res.Header)
	p.flow = x.tx.Pin(p.flow) // one connection keeps the dialog in order
	return p
}

// sender returns the peer that opens a dialog with this request.
func (in *Incoming) sender() peer {
	p := peer{to: in.received.Get("From"), routes: in.received.Values("Record-Route"), flow: in.Flow}
	if from, err := callsetup.ParseAddress(p.to); err == nil {
		p.target = from.URI
	}
	p.retarget(in.received)
	return p
}

func (p *peer) retarget(h callsetup.Header) {
	if contact, err := h.Address("Contact"); err == nil {
		p.target = contact.URI
	}
}

// Accept makes a dialog of an INVITE or SUBSCRIBE from [Config.OnRequest], which
// is then answered with Respond as usual. Call it before any response but a refusal.
func (in *Incoming) Accept(h Handler) *Dialog {
	ua := in.ua
	d := &Dialog{ua: ua, handler: h, key: dialogKey{in.received.Get("Call-ID"), in.tag}, invitation: in}
	d.from, d.remoteSeq = header.WithTag(in.received.Get("To"), in.tag), new(in.sequence)
	d.contact = header.Bracket(ua.endpoint.Contact("", in.Flow.Transport))
	d.peer = in.sender()
	ua.loop.Post(func() {
		if in.answered {
			d.end(ErrCancelled)
			return
		}
		in.dialog, in.opens = d, true
		ua.dialogs[d.key] = d
		if in.method == callsetup.MethodInvite {
			d.session = &session{Dialog: d, offered: in}
			d.session.notePeer(in.received)
		} else {
			d.subscription = &subscription{Dialog: d, notifier: true, event: in.received.Get("Event")}
		}
	})
	return d
}

// Tag returns the one that responses give To, if the request came outside a dialog.
func (in *Incoming) Tag() string { return in.tag }

// Replaces returns the header value by which the peer knows a dialog that it opened (RFC 3891 3).
func (d *Dialog) Replaces() string {
	return d.key.callID + ";to-tag=" + header.Tag(d.to) + ";from-tag=" + d.key.localTag
}

// Hangup ends the dialog as its state calls for: by CANCEL (and BYE, if a 200
// crosses it), by 487, by BYE, by SUBSCRIBE with no time, or by a last NOTIFY.
func (d *Dialog) Hangup() { d.ua.loop.Post(d.hangup) }

// HangupWith is Hangup with the BYE to send, if it comes to one.
func (d *Dialog) HangupWith(bye *callsetup.Request) {
	bye = header.Clone(bye)
	d.ua.loop.Post(func() {
		d.bye = bye
		d.hangup()
	})
}

func (d *Dialog) lastRequest() *callsetup.Request {
	return cmp.Or(d.bye, &callsetup.Request{Method: callsetup.MethodBye})
}

func (d *Dialog) hangup() {
	switch {
	case d.ended:
	case d.invitation != nil:
		d.cause = ErrCancelled
		d.invitation.respond(d.ua.refusal(487, "the called side has hung up"))
	case d.subscription != nil:
		d.subscription.terminate()
	case d.confirmed:
		d.enqueue(d.lastRequest(), nil)
	default:
		d.cause = ErrCancelled
		d.opening.cancel()
	}
}

// Drop forgets the dialog without telling the peer, who is known to be gone.
func (d *Dialog) Drop() { d.ua.loop.Post(func() { d.end(ErrGone) }) }

func (d *Dialog) end(err error) {
	if d.ended {
		return
	}
	d.ended = true
	delete(d.ua.dialogs, d.key)
	d.gap.Stop()
	if d.invitation != nil && !d.invitation.answered {
		d.invitation.refuse(487, "the dialog has ended")
	}
	if d.session != nil {
		d.session.close()
	}
	if d.subscription != nil {
		d.subscription.expiry.Stop()
	}
	for _, in := range d.held {
		in.refuse(481, "the dialog ended while the request waited for an earlier one")
	}
	d.held, d.invitation = nil, nil
	d.flush()
	if d.cause != nil {
		err = d.cause
	}
	if d.handler.End != nil {
		d.handler.End(err)
	}
}

func (d *Dialog) nextSequence() uint32 {
	d.localSeq++
	return d.localSeq
}

func (ua *UA) dialogOf(h callsetup.Header) *Dialog {
	d := ua.dialogs[dialogKey{h.Get("Call-ID"), header.Tag(h.Get("To"))}]
	if d == nil || d.to != "" && header.Tag(d.to) != header.Tag(h.Get("From")) {
		return nil
	}
	return d
}

// gapTimeout is how long a request waits for one with a lower CSeq that it has
// overtaken. Gaps are also legal (RFC 3261 12.2.2), so it is short.
const (
	gapTimeout = 100 * time.Millisecond
	maxHeld    = 16
)

func (d *Dialog) receive(in *Incoming) {
	at, _ := slices.BinarySearchFunc(d.held, in.sequence, func(held *Incoming, sequence uint32) int {
		return cmp.Compare(held.sequence, sequence)
	})
	d.held = slices.Insert(d.held, at, in)
	d.release(len(d.held) > maxHeld)
}

// release handles the held requests that are next in order. With skip, the first is.
func (d *Dialog) release(skip bool) {
	for len(d.held) > 0 && (skip || d.remoteSeq == nil || uint64(d.held[0].sequence) <= uint64(*d.remoteSeq)+1) {
		in := loop.Shift(&d.held)
		skip = false
		d.gap.Stop()
		d.gap = nil
		d.handle(in)
	}
	if len(d.held) > 0 && d.gap == nil {
		d.gap = d.ua.loop.After(gapTimeout, func() { d.release(true) })
	}
}

func (d *Dialog) handle(in *Incoming) {
	if d.remoteSeq != nil && in.sequence <= *d.remoteSeq { // sequence numbers must rise (RFC 3261 12.2.2)
		res := d.ua.refusal(500, "the CSeq is not above that of an earlier request in the dialog")
		res.Reason = "CSeq Out Of Order"
		in.send(res)
		return
	}
	d.remoteSeq = new(in.sequence)
	switch {
	case in.answered: // cancelled while held
	case in.method == callsetup.MethodOptions:
		in.send(status(200, callsetup.Field{Name: "Allow", Value: allowedMethods}))
	case d.session != nil:
		d.session.receive(in)
	default:
		d.subscription.receive(in)
	}
}

func (d *Dialog) deliver(in *Incoming) {
	in.dialog = d
	switch {
	case d.handler.Request != nil:
		d.handler.Request(in)
	case in.method == callsetup.MethodBye || in.method == callsetup.MethodNotify || in.method == callsetup.MethodSubscribe:
		in.respond(status(200))
	default:
		in.respond(d.ua.refusal(501, "this method is not served in this dialog"))
	}
}

func (d *Dialog) respond(in *Incoming, res *callsetup.Response) {
	if d.ended {
		in.send(res)
		return
	}
	if refreshesTarget(in.method) && res.Status > 100 && res.Status < 300 {
		setDefault(&res.Header, "Contact", d.contact)
		d.contact = res.Header.Get("Contact")
		if res.Final() {
			d.retarget(in.received)
			d.flow = in.tx.Rejoin(d.flow)
		}
	}
	if d.session != nil {
		d.session.respond(in, res)
	} else {
		d.subscription.respond(in, res)
	}
	if in.opens && in.answered && !d.ended {
		d.invitation, d.confirmed = nil, res.Success()
		if !d.confirmed {
			d.end(ErrRefused)
		}
	}
	d.pump()
}

func refreshesTarget(method callsetup.Method) bool {
	switch method {
	case callsetup.MethodInvite, callsetup.MethodUpdate, callsetup.MethodSubscribe, callsetup.MethodNotify, callsetup.MethodRefer:
		return true
	}
	return false
}
