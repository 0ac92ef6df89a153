package driver_test

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/driver"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
)

// A tinyStack is one end of a reliable connection: the least SIP stack that can run the machines. It shares no
// code with the stack under client and server, and has no timers but the one that refreshes subscriptions.
// It makes CSeq numbers unique on the connection, and tells dialogs apart by Call-ID alone.
type tinyStack struct {
	identity  string
	peer      *tinyStack
	onRequest func(driver.Incoming)
	onWire    func(summary string)

	loop     driver.Loop // guards all below, and keeps messages in order
	sequence int
	pending  map[string]func(*callsetup.Response) // by CSeq
	invites  map[string]*tinyIncoming             // the peer's, by CSeq, until their final response
	dialogs  map[string]*tinyDialog               // by Call-ID
}

var (
	errRefused   = errors.New("refused")
	errCancelled = errors.New("cancelled")
)

func newTinyStack(identity string) *tinyStack {
	return &tinyStack{
		identity: identity, onWire: func(string) {},
		pending: map[string]func(*callsetup.Response){}, invites: map[string]*tinyIncoming{}, dialogs: map[string]*tinyDialog{},
	}
}

// connect returns the two ends of a connection.
func connect(a, b string) (*tinyStack, *tinyStack) {
	near, far := newTinyStack(a), newTinyStack(b)
	near.peer, far.peer = far, near
	return near, far
}

func (s *tinyStack) Send(req *callsetup.Request, done func(*callsetup.Response)) {
	s.loop.Post(func() { s.transact(rand.Text(), req, done) })
}

func (s *tinyStack) Open(req *callsetup.Request, h driver.Handler) driver.Dialog {
	d := &tinyDialog{s: s, handler: h, callID: rand.Text(), first: req}
	s.loop.Post(func() {
		s.dialogs[d.callID] = d
		d.opening = s.transact(d.callID, req, d.firstAnswered)
	})
	return d
}

// transact sends a request, and returns its CSeq number.
func (s *tinyStack) transact(callID string, req *callsetup.Request, done func(*callsetup.Response)) int {
	s.sequence++
	number := s.sequence
	s.pending[fmt.Sprint(number, " ", req.Method)] = func(res *callsetup.Response) {
		if req.Method == callsetup.MethodInvite && res.Success() {
			s.write(callID, number, &callsetup.Request{Method: callsetup.MethodAck})
		}
		done(res)
	}
	s.write(callID, number, req)
	return number
}

func (s *tinyStack) write(callID string, number int, req *callsetup.Request) {
	out := &callsetup.Request{Method: req.Method, URI: cmp.Or(req.URI, s.peer.identity), Header: slices.Clone(req.Header), Body: req.Body}
	out.Header.Set("Via", "SIP/2.0/TCP 192.0.2.1;branch=z9hG4bK"+strconv.Itoa(number))
	out.Header.Set("Call-ID", callID)
	out.Header.Set("CSeq", fmt.Sprint(number, " ", req.Method))
	setDefault(&out.Header, "From", "<"+s.identity+">")
	setDefault(&out.Header, "To", "<"+out.URI+">")
	s.onWire(summary(out))
	data := keytest.Must(out.MarshalBinary())
	s.peer.loop.Post(func() { s.peer.receive(keytest.Must(callsetup.ParseMessage(data)).(*callsetup.Request)) })
}

func summary(req *callsetup.Request) string {
	if req.Method == callsetup.MethodSubscribe && req.Header.Get("Expires") == "0" || terminates(req) && req.Method != callsetup.MethodBye {
		return "last " + req.Method.String()
	}
	if req.Method == callsetup.MethodSubscribe {
		return "SUBSCRIBE " + req.Header.Get("Event")
	}
	return req.Method.String()
}

func setDefault(h *callsetup.Header, name, value string) {
	if !h.Has(name) {
		h.Add(name, value)
	}
}

func terminates(req *callsetup.Request) bool {
	return req.Method == callsetup.MethodBye || strings.HasPrefix(req.Header.Get("Subscription-State"), "terminated")
}

func (s *tinyStack) receive(req *callsetup.Request) {
	cseq, d := req.Header.Get("CSeq"), s.dialogs[req.Header.Get("Call-ID")]
	in := &tinyIncoming{s: s, req: req}
	if req.Method == callsetup.MethodInvite {
		s.invites[cseq] = in
	}
	switch {
	case req.Method == callsetup.MethodAck:
		if d != nil {
			d.handler.Ack(req)
		}
	case req.Method == callsetup.MethodCancel:
		in.respond(&callsetup.Response{Status: 200})
		if invite := s.invites[strings.Replace(cseq, "CANCEL", "INVITE", 1)]; invite != nil {
			invite.cancelled = true
			invite.cancel()
		}
	case d != nil:
		d.handler.Request(in)
		if terminates(req) {
			d.ended(nil)
		}
	case strings.Contains(req.Header.Get("To"), ";tag="):
		in.respond(&callsetup.Response{Status: 481})
	default:
		s.onRequest(in)
	}
}

func (s *tinyStack) receiveResponse(res *callsetup.Response) {
	cseq := res.Header.Get("CSeq")
	done := s.pending[cseq]
	if res.Final() {
		delete(s.pending, cseq)
	}
	if done != nil && res.Status != 100 {
		done(res)
	}
}

type tinyIncoming struct {
	s         *tinyStack
	req       *callsetup.Request
	opens     *tinyDialog
	onCancel  func()
	cancelled bool
	answered  bool
}

func (in *tinyIncoming) Request() *callsetup.Request     { return in.req }
func (in *tinyIncoming) Respond(res *callsetup.Response) { in.s.loop.Post(func() { in.respond(res) }) }

func (in *tinyIncoming) Accept(h driver.Handler) driver.Dialog {
	d := &tinyDialog{s: in.s, handler: h, callID: in.req.Header.Get("Call-ID"), first: in.req, invitation: in}
	in.s.loop.Post(func() {
		in.s.dialogs[d.callID], in.opens = d, d
		in.cancel()
	})
	return d
}

func (in *tinyIncoming) OnCancel(f func()) {
	in.s.loop.Post(func() {
		in.onCancel = f
		in.cancel()
	})
}

// cancel acts on a CANCEL once somebody can be told of it.
func (in *tinyIncoming) cancel() {
	if !in.cancelled || in.answered || in.opens == nil && in.onCancel == nil {
		return
	}
	in.respond(&callsetup.Response{Status: 487})
	if in.onCancel != nil {
		in.onCancel()
	}
}

func (in *tinyIncoming) respond(res *callsetup.Response) {
	if in.answered {
		return
	}
	in.answered = res.Final()
	out := &callsetup.Response{Status: res.Status, Reason: res.Reason, Header: slices.Clone(res.Header), Body: res.Body}
	for _, name := range []string{"Via", "From", "To", "Call-ID", "CSeq"} {
		out.Header.Set(name, in.req.Header.Get(name))
	}
	if in.answered && in.req.Method == callsetup.MethodInvite {
		delete(in.s.invites, in.req.Header.Get("CSeq"))
	}
	if res.Status >= 300 {
		in.s.onWire(strconv.Itoa(res.Status))
	}
	data, peer := keytest.Must(out.MarshalBinary()), in.s.peer
	peer.loop.Post(func() { peer.receiveResponse(keytest.Must(callsetup.ParseMessage(data)).(*callsetup.Response)) })
	switch {
	case in.opens == nil || !res.Final():
	case res.Success():
		in.opens.confirmed = true
	case in.cancelled:
		in.opens.ended(errCancelled)
	default:
		in.opens.ended(errRefused)
	}
}

type tinyDialog struct {
	s          *tinyStack
	handler    driver.Handler
	callID     string
	first      *callsetup.Request
	opening    int           // the CSeq number of first, if that is ours
	invitation *tinyIncoming // first, if it is the peer's
	confirmed  bool
	bye        *callsetup.Request // set once End has been called
}

// refreshInterval is when a subscription is refreshed, whatever the notifier has granted.
const refreshInterval = 10 * time.Minute

func (d *tinyDialog) firstAnswered(res *callsetup.Response) {
	d.handler.Response(res)
	switch {
	case !res.Final():
	case !res.Success():
		d.ended(errRefused)
	case d.first.Method == callsetup.MethodSubscribe:
		d.confirmed = true
		time.AfterFunc(refreshInterval, func() { d.s.loop.Post(d.refresh) })
	default:
		d.confirmed = true
		if d.bye != nil { // the 2xx has crossed our CANCEL
			d.send(d.bye, func(*callsetup.Response) {})
		}
	}
}

func (d *tinyDialog) refresh() {
	if d.s.dialogs[d.callID] == d {
		d.handler.Refresh()
	}
}

func (d *tinyDialog) Send(req *callsetup.Request, done func(*callsetup.Response)) {
	d.s.loop.Post(func() {
		d.send(req, func(res *callsetup.Response) {
			if res.Final() {
				done(res)
			}
		})
	})
}

func (d *tinyDialog) Ring(req *callsetup.Request, onResponse func(*callsetup.Response)) (cancel func()) {
	var number int
	d.s.loop.Post(func() { number = d.send(req, onResponse) })
	return func() { d.s.loop.Post(func() { d.cancel(number) }) }
}

func (d *tinyDialog) cancel(number int) {
	d.s.write(d.callID, number, &callsetup.Request{Method: callsetup.MethodCancel})
}

func (d *tinyDialog) send(req *callsetup.Request, done func(*callsetup.Response)) (number int) {
	if d.s.dialogs[d.callID] != d {
		done(&callsetup.Response{Status: 481})
		return 0
	}
	out := &callsetup.Request{Method: req.Method, Header: slices.Clone(req.Header), Body: req.Body}
	out.Header.Set("To", "<"+d.s.peer.identity+">;tag=1")
	if d.first.Method == callsetup.MethodSubscribe {
		setDefault(&out.Header, "Event", d.first.Header.Get("Event"))
	}
	if req.Method == callsetup.MethodNotify {
		setDefault(&out.Header, "Subscription-State", "active")
	}
	number = d.s.transact(d.callID, out, done)
	if terminates(out) {
		d.ended(nil)
	}
	return number
}

func (d *tinyDialog) End(bye *callsetup.Request) {
	d.s.loop.Post(func() {
		d.bye = cmp.Or(bye, &callsetup.Request{Method: callsetup.MethodBye})
		last := d.bye
		switch isSession, isOurs := d.first.Method == callsetup.MethodInvite, d.invitation == nil; {
		case isSession && !d.confirmed && isOurs:
			d.cancel(d.opening)
			return
		case isSession && !d.confirmed:
			d.invitation.respond(&callsetup.Response{Status: 487})
			return
		case !isSession && isOurs:
			last = &callsetup.Request{Method: callsetup.MethodSubscribe, Header: callsetup.Header{{Name: "Expires", Value: "0"}}}
		case !isSession:
			last = &callsetup.Request{
				Method: callsetup.MethodNotify, Header: callsetup.Header{{Name: "Subscription-State", Value: "terminated"}},
			}
		}
		d.send(last, func(*callsetup.Response) {})
	})
}

func (d *tinyDialog) Drop() { d.s.loop.Post(func() { d.ended(errors.New("dropped")) }) }

func (d *tinyDialog) ended(err error) {
	if d.s.dialogs[d.callID] == d {
		delete(d.s.dialogs, d.callID)
		d.handler.End(err)
	}
}
