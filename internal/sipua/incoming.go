package sipua

import (
	"cmp"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/sipua/header"
	"github.com/go-mcptt/mcptt/internal/sipua/loop"
	"github.com/go-mcptt/mcptt/internal/sipua/transaction"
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
	group    string // likewise
	tx       transaction.Server
	patience *loop.Timer
	dialog   *Dialog
	opens    bool // the dialog, rather than being sent in it
	rings    bool // it has had a provisional response above 100
	answered bool

	cancelled bool
	onCancel  func()
}

// OnCancel lets a CANCEL end a re-INVITE that rings, and has f called if one does. A response that was handed
// in earlier goes first. An INVITE that opens a dialog does not need it: its handler's End is told.
func (in *Incoming) OnCancel(f func()) {
	in.ua.loop.Post(func() {
		in.onCancel = f
		if in.cancelled && !in.answered {
			in.cancel()
		}
	})
}

// Respond sends a response. The agent adds the headers that match it to the request
// and, to an INVITE, those of the dialog and its session timer. Responses after
// the first final one, or after a CANCEL, are dropped. A provisional response is
// sent reliably if it or the INVITE has "Require: 100rel".
// A refusal is logged.
func (in *Incoming) Respond(res *callsetup.Response) { in.RespondTo("", "", res) }

// RespondTo is Respond with the user and the group to name in the log.
func (in *Incoming) RespondTo(user, group string, res *callsetup.Response) {
	clone := *res
	clone.Header = slices.Clone(res.Header)
	in.ua.loop.Post(func() {
		in.user, in.group = user, group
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

// send completes and sends a response, and returns the function that sends it again. If it
// cannot be encoded, res becomes the 500 that is sent instead.
func (in *Incoming) send(res *callsetup.Response) (again func()) {
	if res.Success() && in.method == callsetup.MethodRegister {
		in.ua.trust(in.Flow)
	}
	var flow *Flow
	if in.dialog != nil {
		flow = &in.dialog.flow
	}
	again, err := in.tx.Respond(in.complete(res), flow)
	if err != nil {
		in.ua.cfg.Logger.Error("SIP response cannot be encoded", "error", err)
		*res = *in.ua.refusal(500, "the response cannot be encoded")
		again, _ = in.tx.Respond(in.complete(res), flow) // only what the parser accepted
	}
	in.ua.logRefusal(in.method, in.user, in.group, in.Flow.Source, res)
	in.rings = in.rings || res.Status > 100
	if res.Final() {
		in.answered = true
		in.patience.Stop()
	}
	return again
}

// complete adds the headers that match a response to its request, and those that its status calls for.
func (in *Incoming) complete(res *callsetup.Response) *callsetup.Response {
	var routes callsetup.Header
	if in.opens && res.Status > 100 && res.Status < 300 {
		in.ua.recordRoute(&routes, res.Header.Get("Contact"), in.Flow)
		for _, route := range in.received.Values("Record-Route") {
			routes.Add("Record-Route", route)
		}
	}
	tag := ""
	if res.Status > 100 {
		tag = in.tag
	}
	h := header.Response(in.received, in.vias, routes, tag)
	whole := *res
	whole.Header = slices.Clone(h)
	for _, f := range res.Header {
		if !h.Has(f.Name) {
			whole.Header = append(whole.Header, f)
		}
	}
	if res.Status == 405 { // it must say what is allowed (RFC 3261 8.2.1)
		others := slices.DeleteFunc(strings.Split(allowedMethods, ", "), func(m string) bool { return m == string(in.method) })
		setDefault(&whole.Header, "Allow", strings.Join(others, ", "))
	}
	in.ua.explain(&whole)
	return &whole
}

// receive admits a request from below, or refuses it (RFC 3261 8.2).
func (ua *UA) receive(a *transaction.Arrival) {
	d := ua.dialogOf(a.Header)
	intrudes := d != nil && d.handler.IsPeer != nil && !d.handler.IsPeer(a.Flow)
	if a.Method == callsetup.MethodAck {
		if d != nil && d.session != nil && !intrudes {
			d.session.acknowledged(a)
		}
		return
	}
	in := &Incoming{
		Request: a.Request, Flow: a.Flow, ua: ua, tx: a.Server,
		method: a.Method, received: slices.Clone(a.Header), vias: a.Vias, sequence: a.Sequence, tag: ua.newTag(),
	}
	if intrudes {
		in.refuse(403, "the sender is not the other side of this dialog")
		return
	}
	rank, sender := ua.rank(in)
	switch {
	case rank == Refused:
		in.send(ua.busy("the sender is past its rate of requests"))
		return
	case rank == Closing:
		in.send(ua.busy("the server is shutting down"))
		return
	case !ua.hasRoom(in, rank):
		ua.cfg.OnOverload()
		in.send(ua.busy("overloaded: too many transactions or dialogs are open"))
		return
	}
	in.start(rank)

	unknown := slices.DeleteFunc(a.Header.Values("Require"), understood)
	switch {
	case a.BadCSeq: // RFC 3261 8.1.1.5, RFC 4475 3.1.2.17
		in.refuse(400, "the CSeq must be a number of 32 bits and the request's own method")
	case a.Method == callsetup.MethodCancel:
		in.refuse(481, "there is no INVITE to cancel")
	case header.Tag(header.WithTag(a.Header.Get("To"), in.tag)) == "": // no BYE could name its dialog
		in.refuse(400, "the To header has an empty tag or an open quote")
	case !header.InDialog(a.Header) && !hasAddresses(a.Header): // in a dialog, only their tags matter
		in.refuse(400, "From and To must each hold a URI")
	case a.BodyErr != nil:
		res := ua.refusal(400, "the body cannot be read: "+a.BodyErr.Error())
		res.Reason = "Bad Message Body"
		in.send(res)
	case len(unknown) > 0:
		names := strings.Join(unknown, ", ")
		in.refuse(420, "the request requires what is not supported: "+names, callsetup.Field{Name: "Unsupported", Value: names})
	case tooBrief(a.Request):
		least := secondsValue(minSessionInterval)
		in.refuse(422, "Session-Expires is below "+least, callsetup.Field{Name: "Min-SE", Value: least})
	default:
		ua.serve(in, rank, sender, a.Read)
	}
}

// hasAddresses reports whether From and To are fit to be sent back in a request of our own (RFC 3261 12.2.1.1).
func hasAddresses(h callsetup.Header) bool {
	_, errFrom := callsetup.ParseAddress(h.Get("From"))
	_, errTo := callsetup.ParseAddress(h.Get("To"))
	return errFrom == nil && errTo == nil
}

func (in *Incoming) start(rank Rank) {
	ua := in.ua
	in.tx.Begin(in.tag, rank == Stranger, in.cancel)
	wait := loop.Timeout
	if in.method == callsetup.MethodInvite {
		in.send(status(100))
		wait = ringingTimeout
	}
	in.patience = ua.loop.After(wait, func() { in.respond(ua.refusal(504, "the request was not answered in time")) })
}

// cancel ends an INVITE for which a CANCEL has come in time (RFC 3261 9.2).
func (in *Incoming) cancel() {
	in.cancelled = true
	switch {
	case in.opens:
		in.dialog.cause = ErrCancelled
	case in.dialog != nil && (in.onCancel == nil || !in.rings):
		return // its handler may have acted on this re-INVITE, which a 487 would deny (RFC 6141)
	}
	in.respond(in.ua.refusal(487, "the request was cancelled"))
	if in.onCancel != nil {
		in.onCancel()
	}
}

func needsDialog(method callsetup.Method) bool {
	switch method {
	case callsetup.MethodBye, callsetup.MethodPrack, callsetup.MethodUpdate, callsetup.MethodInfo:
		return true
	}
	return false
}

func (in *Incoming) dispatch() {
	ua := in.ua
	if d := ua.dialogOf(in.received); d != nil {
		d.receive(in)
		return
	}
	switch {
	case header.InDialog(in.received):
		in.refuse(481, "the dialog is unknown or has ended")
	case in.method == callsetup.MethodOptions:
		var res *callsetup.Response
		if ua.cfg.OnOptions != nil {
			res = ua.cfg.OnOptions(in)
		}
		in.send(cmp.Or(res, status(200, callsetup.Field{Name: "Allow", Value: allowedMethods})))
	case needsDialog(in.method):
		in.refuse(481, "this method needs a dialog, and To has no tag")
	case ua.cfg.OnRequest == nil:
		in.refuse(405, "only OPTIONS is served outside a dialog", callsetup.Field{Name: "Allow", Value: "OPTIONS"})
	default:
		ua.cfg.OnRequest(in)
	}
}
