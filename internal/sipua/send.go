package sipua

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"

	"github.com/go-mcptt/mcptt/callsetup"
)

// Send sends a request that opens no dialog, and gives its final response to done,
// which may be nil. From, To and Call-ID are added if missing. All REGISTERs for
// one address share a Call-ID, and the Service-Route of their 200 routes later requests.
func (ua *UA) Send(req *callsetup.Request, to Flow, done func(*callsetup.Response)) {
	req = cloneRequest(req)
	ua.post(func() {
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

// An exchange is a request with the retries that a challenge, a 422 or a silent proxy calls for.
type exchange struct {
	ua         *UA
	req        *callsetup.Request
	flow       Flow
	next       func() uint32
	onResponse func(*callsetup.Response)

	tx        *clientTx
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
	setDefault(h, "From", bracket(cmp.Or(ua.cfg.Identity, ua.Contact(""))))
	if req.Method == callsetup.MethodRegister {
		setDefault(h, "To", h.Get("From"))
		sum := sha256.Sum256([]byte(ua.instance + h.Get("To")))
		setDefault(h, "Call-ID", hex.EncodeToString(sum[:12]))
	}
	setDefault(h, "To", bracket(req.URI))
	setDefault(h, "Call-ID", token())
	h.Set("From", withTag(h.Get("From"), token()))

	var err error
	switch {
	case to.Addr != "":
	case ua.proxy.Addr != "":
		to = ua.proxy
		ua.preloadRoute(req)
	case h.Has("Route"):
		var first callsetup.Address
		if first, err = h.Address("Route"); err == nil {
			to, err = FlowTo(first.URI)
		}
	default:
		to, err = FlowTo(req.URI)
	}
	if err != nil {
		ua.post(func() { x.onResponse(unreachable(err)) })
		return
	}
	x.flow = to
	x.send()
}

// preloadRoute follows RFC 3261 8.1.2 and RFC 3608 6.1.
func (ua *UA) preloadRoute(req *callsetup.Request) {
	if req.Header.Has("Route") {
		return
	}
	if looseRouter(ua.cfg.Proxy) {
		req.Header.Add("Route", bracket(ua.cfg.Proxy))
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
	req := cloneRequest(x.req)
	req.Header.Set("CSeq", sequenceValue(x.sequence, req.Method))
	setDefault(&req.Header, "Max-Forwards", "70")
	x.tx = x.ua.transact(req, x.flow, func(res *callsetup.Response) {
		if !x.cancelled && x.retries < maxRetries && x.amend(res) {
			x.retries++
			x.send()
			return
		}
		x.keepAnswer(res)
		x.onResponse(res)
	})
}

// keepAnswer gives a 2xx with no SDP the answer that a provisional response has brought (RFC 3262 5).
func (x *exchange) keepAnswer(res *callsetup.Response) {
	if x.req.Method != callsetup.MethodInvite {
		return
	}
	tag := tagOf(res.Header.Get("To"))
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
	case 408: // RFC 3263 4.3
		return Local(res) && tagOf(h.Get("To")) == "" && x.ua.failOver(x.tx)
	case 422: // RFC 4028 7.4
		least, ok := seconds(res.Header.Get("Min-SE"))
		asked, _ := seconds(h.Get("Session-Expires"))
		if !ok || least <= asked {
			return false
		}
		_, params := callsetup.SplitParams(h.Get("Session-Expires"))
		h.Set("Session-Expires", secondsValue(least)+params.String())
		h.Set("Min-SE", secondsValue(least))
		return true
	}
	return false
}

func (x *exchange) cancel() {
	if x.cancelled = true; x.tx != nil {
		x.tx.cancel()
	}
}
