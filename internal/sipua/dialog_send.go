package sipua

import (
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/sipua/header"
	"github.com/go-mcptt/mcptt/internal/sipua/loop"
)

// A lane sends a dialog's requests one at a time, so that they arrive in order.
// INVITE and UPDATE have their own, since an answer to an offer can take long.
type lane struct {
	queue   []*queued
	current *queued
}

const (
	generalLane = iota
	offerLane
)

type queued struct {
	req      *callsetup.Request
	done     func(*callsetup.Response)
	exchange *exchange
	progress func(*callsetup.Response) // set if a user must answer it
	glares   int
	timer    *loop.Timer // limits a re-INVITE, or waits out glare
}

// Send sends a request in the dialog and gives its final response to done, which
// may be nil. The agent sets the Request-URI and the dialog's headers, and adds
// Contact, Session-Expires, Event and Subscription-State where missing. The request
// waits until the dialog is confirmed and earlier ones are answered. A re-INVITE is
// acknowledged, and tried again after glare. A BYE ends the dialog as it leaves;
// one that comes too early acts as Hangup. Once the dialog has ended, done gets 481.
func (d *Dialog) Send(req *callsetup.Request, done func(*callsetup.Response)) {
	req = header.Clone(req)
	d.ua.loop.Post(func() {
		if req.Method == callsetup.MethodBye && !d.confirmed {
			d.hangup()
		}
		d.enqueue(req, done)
	})
}

// Ring is Send for a re-INVITE that a user must answer. It may take as long as a first
// INVITE, and onResponse gets its provisional responses too. The result cancels it.
func (d *Dialog) Ring(req *callsetup.Request, onResponse func(*callsetup.Response)) (cancel func()) {
	q := &queued{req: header.Clone(req), done: onResponse, progress: onResponse}
	d.ua.loop.Post(func() { d.push(q) })
	return func() { d.ua.loop.Post(func() { d.cancel(q) }) }
}

// cancel sends CANCEL for a re-INVITE, or withdraws one that is not on its way.
func (d *Dialog) cancel(q *queued) {
	l := &d.lanes[offerLane]
	switch at := slices.Index(l.queue, q); {
	case d.ended:
		return
	case q.exchange != nil:
		q.glares = maxRetries
		q.exchange.cancel()
		return
	case at >= 0:
		l.queue = slices.Delete(l.queue, at, at+1)
	case l.current != q:
		return
	}
	d.finish(l, q, q.req, header.Local(487, "cancelled before it was sent"))
}

func (d *Dialog) enqueue(req *callsetup.Request, done func(*callsetup.Response)) {
	if done == nil {
		done = func(*callsetup.Response) {}
	}
	d.push(&queued{req: req, done: done})
}

func (d *Dialog) push(q *queued) {
	req, done := q.req, q.done
	l := &d.lanes[generalLane]
	if isOffer(req.Method) {
		l = &d.lanes[offerLane]
	}
	switch {
	case d.ended:
		done(header.Local(481, "the dialog has ended"))
	case len(l.queue) >= maxQueuedInDialog && req.Method != callsetup.MethodBye:
		done(header.Local(503, "too many requests wait in the dialog"))
	default:
		d.ua.settle(+1)
		l.queue = append(l.queue, q)
		d.pump()
	}
}

func isOffer(method callsetup.Method) bool {
	return method == callsetup.MethodInvite || method == callsetup.MethodUpdate
}

// pump starts the requests whose turn has come.
func (d *Dialog) pump() {
	// A callee holds even its BYE until the ACK (RFC 3261 15).
	if d.ended || !d.confirmed || d.session != nil && d.session.awaitsFirstAck() {
		return
	}
	for i := range d.lanes {
		l := &d.lanes[i]
		if l.current == nil && len(l.queue) > 0 && (i == generalLane || d.session == nil || d.session.mayOffer()) {
			l.current = loop.Shift(&l.queue)
			d.start(l, l.current)
		}
	}
	// A BYE waits for no response.
	l := &d.lanes[generalLane]
	if at := slices.IndexFunc(l.queue, func(q *queued) bool { return q.req.Method == callsetup.MethodBye }); at >= 0 {
		upToBye := l.queue[:at+1]
		l.queue = l.queue[at+1:]
		for _, q := range upToBye {
			d.start(l, q)
		}
	}
}

func (d *Dialog) start(l *lane, q *queued) {
	req := d.inDialog(d.peer, q.req)
	if refreshesTarget(req.Method) {
		setDefault(&req.Header, "Contact", d.contact)
	}
	if req.Method == callsetup.MethodNotify { // the first may open the dialog (RFC 6665 4.4.1)
		d.ua.recordRoute(&req.Header, req.Header.Get("Contact"), d.flow)
	}
	last := req.Method == callsetup.MethodBye
	if d.session != nil {
		d.session.prepare(req)
	} else {
		last = d.subscription.prepare(req)
	}
	x := &exchange{ua: d.ua, req: req, flow: d.flow, next: d.nextSequence}
	x.overtaken = func() bool { return !d.ended && x.sequence < d.localSeq }
	var ack func()
	x.onResponse = func(res *callsetup.Response) {
		switch {
		case !res.Final():
			fresh := d.session != nil && d.session.provisional(x, d.peer, res)
			if fresh && q.progress != nil && res.Status > 100 {
				q.progress(res)
			}
			return
		case ack != nil:
			ack()
			return
		case res.Success() && refreshesTarget(req.Method):
			d.retarget(res.Header)
			if req.Method == callsetup.MethodInvite {
				ack = d.acknowledge(d.peer, x)
			}
		}
		q.exchange = nil
		d.finish(l, q, req, res)
	}
	q.exchange = x
	x.send()
	if req.Method == callsetup.MethodInvite {
		// After a provisional response the transaction has no limit of its own.
		limit := loop.Timeout
		if q.progress != nil {
			limit = ringingTimeout
		}
		q.timer = d.ua.loop.After(limit, x.cancel)
	}
	if last {
		d.end(nil)
	}
}

func (d *Dialog) finish(l *lane, q *queued, req *callsetup.Request, res *callsetup.Response) {
	q.timer.Stop()
	if res.Status == 491 && d.session != nil && !d.ended && q.glares < maxRetries {
		q.glares++
		q.timer = d.ua.loop.After(d.session.glareDelay(), func() {
			l.current, l.queue = nil, slices.Insert(l.queue, 0, q)
			d.pump()
		})
		return
	}
	if l.current == q {
		l.current = nil
	}
	switch {
	case d.ended:
	case d.session != nil:
		d.session.answered(req, res)
	default:
		d.subscription.answered(req, res)
	}
	q.done(res)
	d.ua.settle(-1)
	// A peer that has lost the dialog, or is silent, ends it (RFC 3261 12.2.1.2).
	switch {
	case res.Status == 481:
		d.end(ErrGone)
	case res.Status == 408 || res.Status == 503 && Local(res):
		d.abort(ErrGone)
	}
	d.pump()
}

// abort ends a dialog that has failed, with a BYE in case the peer still hears.
func (d *Dialog) abort(err error) {
	if !d.ended && d.session != nil && d.confirmed {
		d.sendAside(d.peer, byeOfLoss())
	}
	d.end(err)
}

// byeOfLoss tells the peer that no user has hung up (RFC 3326).
func byeOfLoss() *callsetup.Request {
	return &callsetup.Request{Method: callsetup.MethodBye, Header: callsetup.Header{{Name: "Reason", Value: "SIP;cause=408"}}}
}

// flush fails the requests that will now never be sent.
func (d *Dialog) flush() {
	for i := range d.lanes {
		l := &d.lanes[i]
		waiting := l.queue
		if q := l.current; q != nil && q.exchange == nil {
			q.timer.Stop()
			waiting = slices.Insert(waiting, 0, q)
		}
		l.queue = nil
		for _, q := range waiting {
			q.done(header.Local(481, "the dialog has ended"))
			d.ua.settle(-1)
		}
	}
}

// sendAside sends a request outside the lanes, and ignores its response.
func (d *Dialog) sendAside(p peer, req *callsetup.Request) {
	x := &exchange{ua: d.ua, req: d.inDialog(p, req), flow: p.flow, next: d.nextSequence, onResponse: func(*callsetup.Response) {}}
	x.send()
}

// inDialog addresses a copy of req to p (RFC 3261 12.2.1.1).
func (d *Dialog) inDialog(p peer, req *callsetup.Request) *callsetup.Request {
	req = header.Clone(req)
	h := &req.Header
	h.Del("Route")
	req.URI = p.target
	routes := p.routes
	if len(routes) > 0 {
		if first, err := callsetup.ParseAddress(routes[0]); err == nil && !looseRouter(first.URI) {
			req.URI, routes = first.URI, append(slices.Clone(routes[1:]), header.Bracket(p.target))
		}
	}
	for _, route := range routes {
		h.Add("Route", route)
	}
	h.Set("From", d.from)
	h.Set("To", p.to)
	h.Set("Call-ID", d.key.callID)
	return req
}

// acknowledge sends the ACK of a 2xx (RFC 3261 13.2.2.4), and returns the function
// that sends it again.
func (d *Dialog) acknowledge(p peer, invite *exchange) func() {
	ack := d.inDialog(p, &callsetup.Request{Method: callsetup.MethodAck})
	ack.Header.Add("CSeq", header.CSeq(invite.sequence, callsetup.MethodAck))
	ack.Header.Add("Max-Forwards", "70")
	for _, name := range []string{"Authorization", "Proxy-Authorization"} {
		if value := invite.req.Header.Get(name); value != "" {
			ack.Header.Add(name, value)
		}
	}
	return d.ua.below.Ack(ack, invite.tx.Pin(p.flow))
}
