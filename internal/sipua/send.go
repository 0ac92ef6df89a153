package sipua

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/sipua/header"
	"github.com/go-mcptt/mcptt/internal/sipua/transaction"
)

// Send sends a request that opens no dialog, and gives its final response to done,
// which may be nil. From, To and Call-ID are added if missing. All REGISTERs for
// one address share a Call-ID, and the Service-Route of their 200 routes later requests.
func (ua *UA) Send(req *callsetup.Request, to Flow, done func(*callsetup.Response)) {
	req = header.Clone(req)
	ua.loop.Post(func() {
		x := &exchange{ua: ua, req: req, next: ua.nextSequence}
		x.onResponse = func(res *callsetup.Response) {
			if req.Method == callsetup.MethodRegister && res.Success() && to.Addr == "" {
				ua.serviceRoute = res.Header.Values("Service-Route")
			}
			if res.Final() && done != nil {
				done(res)
			}
		}
		x.open(to)
	})
}

func (ua *UA) nextSequence() uint32 {
	ua.sequence++
	return ua.sequence
}

// An exchange is a request with the retries that a challenge, a 422, a silent proxy or being overtaken calls for.
type exchange struct {
	ua         *UA
	req        *callsetup.Request
	flow       Flow
	next       func() uint32
	onResponse func(*callsetup.Response)
	overtaken  func() bool // whether its dialog has sent a later request; may be nil
	unsendable error

	tx        transaction.Client
	sequence  uint32
	retries   int
	cancelled bool
	answers   map[string]callsetup.Part // from provisional responses, by To tag
}

const maxRetries = 3

// open completes a request outside a dialog (RFC 3261 8.1.1) and sends it.
func (x *exchange) open(to Flow) {
	ua, req := x.ua, x.req
	h := &req.Header
	setDefault(h, "From", header.Bracket(cmp.Or(ua.cfg.Identity, ua.Contact(""))))
	if req.Method == callsetup.MethodRegister {
		setDefault(h, "To", h.Get("From"))
		sum := sha256.Sum256([]byte(ua.instance + h.Get("To")))
		setDefault(h, "Call-ID", hex.EncodeToString(sum[:12]))
	}
	setDefault(h, "To", header.Bracket(req.URI))
	setDefault(h, "Call-ID", header.Token())
	h.Set("From", header.WithTag(h.Get("From"), ua.newTag()))

	err := x.unsendable
	switch {
	case to.Addr != "", err != nil:
	case ua.cfg.Proxy != "":
		to = ua.endpoint.Proxy()
		ua.preloadRoute(req)
	case h.Has("Route"):
		var first callsetup.Address
		first, err = h.Address("Route")
		if err == nil {
			to, err = FlowTo(first.URI)
		}
	default:
		to, err = FlowTo(req.URI)
	}
	if err != nil {
		ua.loop.Post(func() { x.onResponse(header.Unreachable(err)) })
		return
	}
	x.flow = to
	x.send()
}

// preloadRoute sends a request through the outbound proxy (RFC 3261 8.1.2), then the Service-Route (RFC 3608 6.1).
func (ua *UA) preloadRoute(req *callsetup.Request) {
	if req.Header.Has("Route") {
		return
	}
	if looseRouter(ua.cfg.Proxy) {
		req.Header.Add("Route", header.Bracket(ua.cfg.Proxy))
	}
	if req.Method != callsetup.MethodRegister {
		for _, route := range ua.serviceRoute {
			req.Header.Add("Route", route)
		}
	}
}

func looseRouter(uri string) bool {
	_, params := callsetup.SplitParams(uri)
	_, ok := params.Lookup("lr")
	return ok
}

func (x *exchange) send() {
	x.sequence, x.answers = x.next(), nil
	req := header.Clone(x.req)
	req.Header.Set("CSeq", header.CSeq(x.sequence, req.Method))
	setDefault(&req.Header, "Max-Forwards", "70")
	x.tx = x.ua.transact(req, x.flow, func(res *callsetup.Response) {
		again := !x.cancelled && x.retries < maxRetries && x.amend(res)
		if again {
			x.retries++
			x.send()
			return
		}
		x.keepAnswer(res)
		x.onResponse(res)
	})
}

// transact hands a request down, and keeps track of it for Drain and for the head start.
func (ua *UA) transact(req *callsetup.Request, to Flow, onResponse func(*callsetup.Response)) transaction.Client {
	var finished, ringing bool
	invite := req.Method == callsetup.MethodInvite
	ua.settle(+1)
	ua.admission.headStart.sent(req, func() bool { return finished || ringing })
	return ua.below.Request(req, to, func(res *callsetup.Response) {
		ends := res.Final() && !finished
		finished, ringing = finished || ends, ringing || invite && res.Status > 100
		onResponse(res)
		if ends {
			ua.settle(-1)
		}
	})
}

// keepAnswer gives a 2xx with no SDP the answer that a provisional response has brought (RFC 3262 5).
func (x *exchange) keepAnswer(res *callsetup.Response) {
	if x.req.Method != callsetup.MethodInvite {
		return
	}
	tag := header.Tag(res.Header.Get("To"))
	first, known := x.answers[tag]
	switch answer, found := res.Body.Find(contentTypeSDP); {
	case res.Success() && known && !found:
		res.Body = append(callsetup.Body{first}, res.Body...)
	case !res.Final() && found && !known && len(x.answers) < maxForks:
		if x.answers == nil {
			x.answers = map[string]callsetup.Part{}
		}
		x.answers[tag] = answer
	}
}

// amend changes the request as a response asks, and reports whether it could.
func (x *exchange) amend(res *callsetup.Response) bool {
	h := &x.req.Header
	switch res.Status {
	case 401, 407:
		if x.ua.cfg.Authorize == nil {
			return false
		}
		field, ok := x.ua.cfg.Authorize(x.req, res)
		if ok {
			h.Set(field.Name, field.Value)
		}
		return ok
	case 408: // the proxy's next address gets a try (RFC 3263 4.3)
		return Local(res) && !header.InDialog(*h) && x.tx.FailOver()
	case 422: // ask for the least interval that the peer takes (RFC 4028 7.4)
		least, ok := seconds(res.Header.Get("Min-SE"))
		asked, _ := seconds(h.Get("Session-Expires"))
		if !ok || least <= asked {
			return false
		}
		_, params := callsetup.SplitParams(h.Get("Session-Expires"))
		h.Set("Session-Expires", secondsValue(least)+params.String())
		h.Set("Min-SE", secondsValue(least))
		return true
	case 500: // a datagram was lost, and the peer has seen a higher CSeq before its repetition (RFC 3261 12.2.2)
		return x.overtaken != nil && x.overtaken() && !Local(res) && !res.Header.Has("Retry-After")
	}
	return false
}

func (x *exchange) cancel() {
	x.cancelled = true
	if x.tx != nil {
		x.tx.Cancel()
	}
}
