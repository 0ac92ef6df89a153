package sipua

import (
	"cmp"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/go-mcptt/mcptt/callsetup"
)

// An Incoming is a request that waits for its response (RFC 3261 17.2).
type Incoming struct {
	*callsetup.Request
	// Flow is the way back to the sender.
	Flow Flow

	ua       *UA
	method   callsetup.Method
	received callsetup.Header // the request's own, whatever the callback does to Request
	vias     []string
	sequence uint32
	tag      string
	user     string // who sent it, if the owner has said
	link     link
	tx       *serverTx
	patience *timer
	dialog   *Dialog
	opens    bool // the dialog, rather than being sent in it
	answered bool

	cancelled bool
	onCancel  func()
}

// OnCancel has f called if an INVITE is, or has been, cancelled. One that opens a
// dialog does not need it: its handler's End is told.
func (in *Incoming) OnCancel(f func()) {
	in.ua.post(func() {
		if in.onCancel = f; in.cancelled {
			f()
		}
	})
}

// Respond sends a response. The agent adds the headers that match it to the request
// and, to an INVITE, those of the dialog and its session timer. Responses after
// the first final one, or after a CANCEL, are dropped. A provisional response is
// sent reliably if it or the INVITE has "Require: 100rel".
// A refusal is logged.
func (in *Incoming) Respond(res *callsetup.Response) { in.RespondTo("", res) }

// RespondTo is Respond with the user to name in the log.
func (in *Incoming) RespondTo(user string, res *callsetup.Response) {
	clone := *res
	clone.Header = slices.Clone(res.Header)
	in.ua.post(func() {
		in.user = user
		in.respond(&clone)
	})
}

func (in *Incoming) respond(res *callsetup.Response) {
	switch {
	case in.answered:
	case in.dialog != nil:
		in.dialog.respond(in, res)
	default:
		in.send(res)
	}
}

// send completes and sends a response, and returns it encoded. If it cannot be
// encoded, res becomes the 500 that is sent instead.
func (in *Incoming) send(res *callsetup.Response) []byte {
	encoded, err := in.complete(res).MarshalBinary()
	if err != nil {
		in.ua.cfg.Logger.Error("SIP response cannot be encoded", "error", err)
		*res = *in.ua.refusal(500, "the response cannot be encoded")
		encoded, _ = in.complete(res).MarshalBinary() // only what the parser accepted
	}
	in.logRefusal(res)
	if res.Final() {
		in.answered = true
		in.patience.stop()
	}
	if res.Success() && in.method == callsetup.MethodRegister {
		in.ua.trust(in.Flow)
	}
	in.redirect(encoded)
	if err := in.ua.answer(in.tx, res, encoded); err != nil {
		in.ua.cfg.Logger.Debug("SIP response not sent", "error", err)
	}
	return encoded
}

// redirect sends a dialog's response by a new connection if the request's has closed, and reports
// whether it has (RFC 3261 18.2.2).
func (in *Incoming) redirect(encoded []byte) bool {
	s := in.link.stream
	for s != nil && s.successor.Load() != nil {
		s = s.successor.Load()
	}
	if s == nil || !s.ended || in.dialog == nil {
		return false
	}
	in.ua.connect(in.dialog.flow, 0, func(l link, err error) {
		if err == nil {
			err = in.ua.write(l, encoded)
		}
		if err != nil {
			in.ua.cfg.Logger.Debug("SIP response not sent", "error", err)
		}
	})
	return true
}

// complete follows RFC 3261 8.2.6.2.
func (in *Incoming) complete(res *callsetup.Response) *callsetup.Response {
	var h callsetup.Header
	for _, via := range in.vias {
		h.Add("Via", via)
	}
	if in.opens && res.Status > 100 && res.Status < 300 {
		in.ua.recordRoute(&h, res.Header.Get("Contact"), in.Flow.Transport)
		for _, route := range in.received.Values("Record-Route") {
			h.Add("Record-Route", route)
		}
	}
	to := in.received.Get("To")
	if res.Status > 100 {
		to = withTag(to, in.tag)
	}
	h.Add("From", in.received.Get("From"))
	h.Add("To", to)
	h.Add("Call-ID", in.received.Get("Call-ID"))
	h.Add("CSeq", in.received.Get("CSeq"))
	whole := *res
	whole.Header = slices.Clone(h)
	for _, f := range res.Header {
		if !h.Has(f.Name) {
			whole.Header = append(whole.Header, f)
		}
	}
	in.ua.updateContact(whole.Header)
	if res.Status == 405 { // RFC 3261 8.2.1
		others := slices.DeleteFunc(strings.Split(allowedMethods, ", "), func(m string) bool { return m == string(in.method) })
		setDefault(&whole.Header, "Allow", strings.Join(others, ", "))
	}
	in.ua.explain(&whole)
	return &whole
}

func (ua *UA) receiveRequest(req *callsetup.Request, bodyErr error, from link, read time.Time) {
	in, key, ok := ua.newIncoming(req, from)
	if !ok {
		ua.logDropped(req, from)
		return
	}
	invite := ua.servers[key+string(callsetup.MethodInvite)]
	if req.Method == callsetup.MethodAck {
		if invite != nil {
			ua.repeated(invite, req.Method)
		}
		if d := ua.dialogOf(req.Header); d != nil && d.session != nil {
			d.session.acknowledged(in)
		}
		return
	}
	key += string(req.Method)
	if first := ua.servers[key]; first != nil {
		ua.follow(first, in.link)
		ua.repeated(first, req.Method)
		return
	}
	rank, sender := ua.rank(in, invite)
	cause := "the sender is past its rate of requests"
	if rank != Refused && !ua.hasRoom(in, rank) {
		ua.overloaded()
		rank, cause = Refused, "overloaded: too many transactions or dialogs are open"
	}
	if rank == Refused {
		res := ua.busy(cause)
		in.logRefusal(res)
		ua.writeMessage(in.link, in.complete(res))
		return
	}
	in.start(key, rank)

	unknown := slices.DeleteFunc(req.Header.Values("Require"), understood)
	switch {
	case req.Method == callsetup.MethodCancel:
		in.cancel(invite)
	case bodyErr != nil:
		res := ua.refusal(400, "the body cannot be read: "+bodyErr.Error())
		res.Reason = "Bad Message Body"
		in.send(res)
	case len(unknown) > 0:
		names := strings.Join(unknown, ", ")
		in.refuse(420, "the request requires what is not supported: "+names, callsetup.Field{Name: "Unsupported", Value: names})
	case tooBrief(req):
		least := secondsValue(minSessionInterval)
		in.refuse(422, "Session-Expires is below "+least, callsetup.Field{Name: "Min-SE", Value: least})
	default:
		ua.serve(in, rank, sender, read)
	}
}

// newIncoming also returns the transaction key of RFC 3261 17.2.3, less the method.
func (ua *UA) newIncoming(req *callsetup.Request, from link) (in *Incoming, key string, ok bool) {
	h := req.Header
	in = &Incoming{Request: req, ua: ua, method: req.Method, received: slices.Clone(h), vias: h.Values("Via"), tag: token(), link: from}
	var method callsetup.Method
	in.sequence, method, ok = sequenceOf(h)
	if !ok || method != req.Method || len(in.vias) == 0 || h.Get("From") == "" || h.Get("To") == "" || h.Get("Call-ID") == "" {
		return nil, "", false
	}
	// sipgo would cut the parameters at a comma, even a quoted one (RFC 7339 has such).
	sentBy, params := callsetup.SplitParams(in.vias[0])
	var carrier sip.Request
	carrier.AppendHeader(sip.NewHeader("Via", sentBy))
	via := carrier.Via()
	if via == nil || via.Port < 0 || via.Port > 65535 {
		return nil, "", false
	}

	source := from.udp
	if from.stream != nil {
		source, from.stream.relayed = from.stream.remote, from.stream.relayed || len(in.vias) > 1
	}
	listens := netip.AddrPortFrom(source.Addr(), uint16(cmp.Or(via.Port, from.transport().defaultPort())))
	claimed, err := netip.ParseAddr(strings.Trim(via.Host, "[]"))
	translated := err == nil && claimed != source.Addr()
	// RFC 3261 18.2.1 and RFC 3581.
	rport := slices.IndexFunc(params, func(f callsetup.Field) bool { return strings.EqualFold(f.Name, "rport") })
	if rport >= 0 {
		params[rport].Value = strconv.Itoa(int(source.Port()))
		// Under IPsec a device sends from one port and listens on another (TS 24.229 5.2.2.2).
		if from.stream == nil && !strings.Contains(h.Get("Security-Verify"), "ipsec-3gpp") {
			listens = source
		}
	}
	if rport >= 0 || claimed != source.Addr() {
		params = append(params, callsetup.Field{Name: "received", Value: source.Addr().WithZone("").String()})
	}
	in.vias[0] = sentBy + params.String()
	in.link.udp = listens
	in.Flow = Flow{Transport: from.transport(), Addr: listens.String(), Source: source, stream: from.stream, behindNAT: translated}

	// With the source, nobody else can cancel or replay it; with the Call-ID and
	// CSeq, a peer whose branches repeat still works.
	sentBy = sentBy[strings.LastIndexAny(sentBy, " \t")+1:] // a repeat may come by another transport
	return in, strings.Join([]string{params.Get("branch"), sentBy, source.Addr().String(), h.Get("Call-ID"), sequenceValue(in.sequence, "")}, " "), true
}

func (in *Incoming) start(key string, rank Rank) {
	ua := in.ua
	in.tx = ua.newServerTx(key, in, rank)
	wait := transactionTimeout
	if in.method == callsetup.MethodInvite {
		in.send(status(100))
		wait = ringingTimeout
	}
	in.patience = ua.after(wait, func() { in.respond(ua.refusal(504, "the request was not answered in time")) })
}

// cancel follows RFC 3261 9.2.
func (in *Incoming) cancel(target *serverTx) {
	if target == nil {
		in.refuse(481, "there is no INVITE to cancel")
		return
	}
	in.tag = target.tag
	in.send(status(200))
	invite := target.unanswered
	switch {
	case invite == nil:
		return
	case invite.opens:
		invite.dialog.cause = ErrCancelled
	case invite.dialog != nil:
		return // its handler may have acted on this re-INVITE, which a 487 would deny (RFC 6141 3.8)
	}
	invite.respond(in.ua.refusal(487, "the request was cancelled"))
	invite.cancelled = true
	if invite.onCancel != nil {
		invite.onCancel()
	}
}

func (in *Incoming) dispatch() {
	ua := in.ua
	if d := ua.dialogOf(in.received); d != nil {
		d.receive(in)
		return
	}
	switch {
	case tagOf(in.received.Get("To")) != "":
		in.refuse(481, "the dialog is unknown or has ended")
	case in.method == callsetup.MethodOptions:
		in.send(status(200, callsetup.Field{Name: "Allow", Value: allowedMethods}))
	case slices.Contains([]callsetup.Method{callsetup.MethodBye, callsetup.MethodPrack, callsetup.MethodUpdate, callsetup.MethodInfo}, in.method):
		in.refuse(481, "this method needs a dialog, and To has no tag")
	case ua.cfg.OnRequest == nil:
		in.refuse(405, "only OPTIONS is served outside a dialog", callsetup.Field{Name: "Allow", Value: "OPTIONS"})
	default:
		ua.cfg.OnRequest(in)
	}
}
