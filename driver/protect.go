package driver

import (
	"crypto/rand"
	"errors"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/sdp"
)

// A Protected is a [Stack] that encrypts and signs the XML bodies of what leaves through another, and
// verifies and decrypts what comes back (TS 24.379 6.6). Machines see all bodies in the clear.
type Protected struct {
	stack      Stack
	host       string
	protection func(callsetup.Body) *callsetup.Protection
}

// Protect returns stack with protection for one peer. host names this end in warnings. protection returns what is
// in force for a body, or nil for a hop in the clear. It is called in the loop and on the stack's goroutines.
func Protect(stack Stack, host string, protection func(callsetup.Body) *callsetup.Protection) *Protected {
	return &Protected{stack: stack, host: host, protection: protection}
}

// Admit returns a request in the clear, whose responses and dialog are protected: give that to [Driver.Serve].
// If the request fails its check, Admit answers 403 with warning 139 or 140 and returns false.
func (p *Protected) Admit(in Incoming) (Incoming, bool) {
	plain := *in.Request()
	body, err := p.protection(plain.Body).Unprotect(plain.Body)
	if err != nil && plain.Method != callsetup.MethodBye { // which ends its dialog whatever we answer
		warning := callsetup.Warning{Code: callsetup.WarningDecryption, Host: p.host}
		if errors.Is(err, callsetup.ErrIntegrity) {
			warning.Code = callsetup.WarningIntegrity
		}
		in.Respond(&callsetup.Response{Status: 403, Header: callsetup.Header{{Name: "Warning", Value: warning.String()}}})
		return nil, false
	}
	plain.Body = body
	return protectedIncoming{in, p, &plain}, true
}

// Send is [Stack.Send]. A request that cannot be protected is not sent, and gets a 503 whose reason says why.
func (p *Protected) Send(req *callsetup.Request, done func(*callsetup.Response)) {
	sealed := p.seal(req, done)
	if sealed != nil {
		p.stack.Send(sealed, p.opening(done))
	}
}

// Open is [Stack.Open].
func (p *Protected) Open(req *callsetup.Request, h Handler) Dialog {
	sealed := p.seal(req, h.Response)
	if sealed == nil {
		h.End(errors.New("driver: the request cannot be protected"))
		return unopened{}
	}
	return protectedDialog{p.stack.Open(sealed, p.handler(h)), p}
}

// seal returns a request as it travels, or nil once done has had a made-up response.
func (p *Protected) seal(req *callsetup.Request, done func(*callsetup.Response)) *callsetup.Request {
	body, err := p.protection(req.Body).Protect(rand.Reader, req.Body)
	if err != nil {
		done(&callsetup.Response{Status: 503, Reason: err.Error()})
		return nil
	}
	return &callsetup.Request{Method: req.Method, URI: req.URI, Header: req.Header, Body: body}
}

// opening leaves out XML that fails its check. The status still counts, because the transaction is over.
func (p *Protected) opening(done func(*callsetup.Response)) func(*callsetup.Response) {
	return func(res *callsetup.Response) {
		body, err := p.protection(res.Body).Unprotect(res.Body)
		if err != nil {
			body = slices.DeleteFunc(slices.Clone(res.Body), func(part callsetup.Part) bool { return !part.Is(sdp.ContentType) })
		}
		done(&callsetup.Response{Status: res.Status, Reason: res.Reason, Header: res.Header, Body: body})
	}
}

func (p *Protected) handler(plain Handler) Handler {
	h := plain
	h.Response = p.opening(plain.Response)
	h.Request = func(sealed Incoming) {
		in, ok := p.Admit(sealed)
		if ok {
			plain.Request(in)
		}
	}
	return h
}

type protectedIncoming struct {
	Incoming
	p     *Protected
	plain *callsetup.Request
}

func (in protectedIncoming) Request() *callsetup.Request { return in.plain }

func (in protectedIncoming) Accept(h Handler) Dialog {
	return protectedDialog{in.Incoming.Accept(in.p.handler(h)), in.p}
}

func (in protectedIncoming) Respond(res *callsetup.Response) {
	body, err := in.p.protection(res.Body).Protect(rand.Reader, res.Body)
	if err != nil {
		res = &callsetup.Response{Status: 500, Reason: "Cannot Protect the Response"}
	}
	in.Incoming.Respond(&callsetup.Response{Status: res.Status, Reason: res.Reason, Header: res.Header, Body: body})
}

type protectedDialog struct {
	Dialog
	p *Protected
}

func (d protectedDialog) Send(req *callsetup.Request, done func(*callsetup.Response)) {
	sealed := d.p.seal(req, done)
	if sealed != nil {
		d.Dialog.Send(sealed, d.p.opening(done))
	}
}

func (d protectedDialog) Ring(req *callsetup.Request, onResponse func(*callsetup.Response)) (cancel func()) {
	sealed := d.p.seal(req, onResponse)
	if sealed != nil {
		return d.Dialog.Ring(sealed, d.p.opening(onResponse))
	}
	return func() {}
}

// End falls back on a plain BYE.
func (d protectedDialog) End(bye *callsetup.Request) {
	if bye != nil {
		bye = d.p.seal(bye, func(*callsetup.Response) {})
	}
	d.Dialog.End(bye)
}

// unopened is the dialog of a request that was never sent.
type unopened struct{}

func (unopened) Send(_ *callsetup.Request, done func(*callsetup.Response)) {
	done(&callsetup.Response{Status: 481})
}

func (u unopened) Ring(req *callsetup.Request, onResponse func(*callsetup.Response)) (cancel func()) {
	u.Send(req, onResponse)
	return func() {}
}

func (unopened) End(*callsetup.Request) {}
func (unopened) Drop()                  {}
