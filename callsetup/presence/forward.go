package presence

import (
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/internal/subject"
	"github.com/go-mcptt/mcptt/callsetup/routing"
	"github.com/go-mcptt/mcptt/pidf"
)

// A forward is a client's subscription that a peer serves.
type forward struct {
	client           *client
	peer, group      string // group is empty for a user's status
	dialog, upstream ID
	accepted         bool
	early            *callsetup.Request // the NOTIFY that has overtaken the peer's 200
}

// servedElsewhere returns the peer to which a client's request about another user goes, if any.
// client is the only one of that user's that it is about, or empty.
func (f *Function) servedElsewhere(r request, client string) *routing.Peer {
	user := f.localID(r.info.Target, r.info.MCData)
	here := f.clients[userKey{user, r.info.MCData}]
	if r.peer != nil || client == "" && len(here) > 0 || f.client(identity(user, client), r.info.MCData) != nil {
		return nil
	}
	for _, c := range f.elsewhere(user) {
		if client == "" || c.ID == "" || c.ID == client {
			return f.cfg.Routes.Serving(c)
		}
	}
	return nil
}

// forwarded returns a client's request as it goes on to a peer, which is told the true sender.
func (f *Function) forwarded(r request, uri string, parts ...string) *callsetup.Request {
	info := r.info
	info.Caller = idOf(r.user, info.MCData)
	body, _ := subject.Encode(info.Document()) // its values were read from XML
	for _, contentType := range parts {
		if part, ok := r.Request.Body.Find(contentType); ok {
			body.Add(contentType, part.Data)
		}
	}
	req := f.toPeer(r.Request.Method, uri, f.psi(info.MCData), info.MCData, body)
	copyFields(&req.Header, r.Request.Header, "Event", "Expires", "SIP-If-Match")
	return req
}

func copyFields(to *callsetup.Header, from callsetup.Header, names ...string) {
	for _, name := range names {
		for _, value := range from.Values(name) {
			to.Add(name, value)
		}
	}
}

// mayForward says why a client's request cannot go to a peer.
func mayForward(r request, p *routing.Peer, right bool) *refusal {
	switch {
	case !right:
		return &refusal{status: 403, warning: callsetup.WarningNotAllowed}
	case !p.Reaches(r.user.ID):
		return notAllowed(notOpened)
	case r.from.relays >= maxRelays || len(r.from.forwards) >= maxSubscriptions:
		return &refusal{status: 503, cause: "too many of the sender's requests are with other servers"}
	}
	return nil
}

// passOn sends a client's request to a peer, and the peer's response back (9.2.2.2.9).
func (f *Function) passOn(r request, p *routing.Peer, req *callsetup.Request) {
	r.from.relays++
	f.ask(p.Name, req, func(res *callsetup.Response) {
		r.from.relays--
		f.emit(SendResponse{ID: r.ID, Response: passedBack(res)})
	})
}

// passedBack returns a peer's response for a client. Some failures would have the client
// think that its own server has failed or has lost it.
func passedBack(res *callsetup.Response) *callsetup.Response {
	back := &callsetup.Response{Status: res.Status}
	if res.Status/100 == 3 || slices.Contains([]int{401, 407, 408, 503, 504}, res.Status) {
		back.Status = 480
	}
	copyFields(&back.Header, res.Header, "Expires", "Min-Expires", "SIP-ETag")
	for _, value := range res.Header.Values("Warning") {
		one := callsetup.Header{{Name: "Warning", Value: value}}
		if w := one.Warnings(); len(w) == 0 || w[0].Code != callsetup.WarningUnknownUser {
			back.Header.Add("Warning", value)
		}
	}
	return back
}

// forwardSubscription reports whether a client's SUBSCRIBE is about a peer's user or group, and if so
// sends it there (9.2.2.2.10, 9.2.2.2.16, 9A.2.2.2.9).
func (f *Function) forwardSubscription(r request) (bool, *refusal) {
	if r.peer != nil || eventOf(r.Request) != "presence" || r.info.Target == idOf(r.user, r.info.MCData) {
		return false, nil
	}
	var req *callsetup.Request
	fw, p, right := &forward{client: r.from, dialog: r.ID}, f.home(r.info.Target), true
	if f.asksGroupData(r) {
		if p == nil {
			return false, nil
		}
		req, fw.group = f.forwarded(r, p.Controlling), r.info.Target
		filter, _ := subject.Encode(subject.Document{ContentType: pidf.FilterContentType, Body: pidf.GroupFilter()})
		req.Body = append(req.Body, filter...) // one for the sender's own tuple would make it our subscription of 9.2.2.2.7
	} else if p = f.servedElsewhere(r, ""); p != nil {
		req = f.forwarded(r, participatingPSI(p, r.info.MCData), pidf.FilterContentType)
		right = r.info.AliasStatus && seesOthers(r.user, aliases) || !r.info.AliasStatus && seesOthers(r.user, groups)
	} else {
		return false, nil
	}
	if refused := mayForward(r, p, right); refused != nil {
		return true, refused
	}
	fw.peer = p.Name
	f.forwards[r.ID], r.from.forwards = fw, append(r.from.forwards, fw)
	fw.upstream = f.watch(p.Name, req, watch{
		answered: func(res *callsetup.Response) { f.forwardAnswered(fw, res) },
		notified: func(req *callsetup.Request) *refusal { f.forwardNotify(fw, req); return nil },
		ended: func() {
			if fw.early != nil { // which stands for the 200 that it has overtaken (RFC 6665 4.1.2.4)
				accepted := &callsetup.Response{Status: 200}
				copyFields(&accepted.Header, req.Header, "Expires")
				f.forwardAnswered(fw, accepted)
			}
			if f.forwards[fw.dialog] == fw {
				f.endForward(fw, "deactivated")
			}
		},
	})
	return true, nil
}

// asksGroupData tells a subscription to a partner's group from one to a partner's user. The text has only
// the filter for that, since their IDs look alike (9.2.1.6, 9.3.2.2).
func (f *Function) asksGroupData(r request) bool {
	switch id := r.info.Target; {
	case r.info.MCData || r.info.AliasStatus:
		return false
	case f.cfg.Directory.Group(id) != nil || slices.Contains(r.user.PartnerGroups, id):
		return true
	case f.home(id) == nil:
		return false
	}
	part, _ := r.Request.Body.Find(pidf.FilterContentType)
	set, err := pidf.ParseFilterSet(part.Data)
	return err == nil && len(set.TupleIDs()) == 0
}

func (f *Function) forwardAnswered(fw *forward, res *callsetup.Response) {
	if f.forwards[fw.dialog] != fw {
		return
	}
	fw.accepted = res.Success()
	f.emit(SendResponse{fw.dialog, passedBack(res), fw.accepted})
	if early := fw.early; !fw.accepted {
		delete(f.watches, fw.upstream) // the refusal has ended it
		f.dropForward(fw)
	} else if early != nil {
		fw.early = nil
		f.forwardNotify(fw, early)
	}
}

func (f *Function) forwardNotify(fw *forward, from *callsetup.Request) {
	if !fw.accepted {
		fw.early = from
		return
	}
	req := topic{}.notify()
	if part, ok := from.Body.Find(pidf.ContentType); ok {
		req.Body.Add(pidf.ContentType, part.Data)
	}
	if isTerminating(from) {
		copyFields(&req.Header, from.Header, "Subscription-State")
		delete(f.watches, fw.upstream)
		f.dropForward(fw)
	}
	f.emit(SendNotify{fw.dialog, req})
}

func isTerminating(notify *callsetup.Request) bool {
	state, _ := callsetup.SplitParams(notify.Header.Get("Subscription-State"))
	return strings.EqualFold(state, "terminated")
}

// reviewForward has the client subscribe again if its request would now go elsewhere, or nowhere.
func (f *Function) reviewForward(fw *forward) {
	if p := f.peer(fw.peer); p == nil || !p.Reaches(fw.client.User) || fw.group != "" && !p.Is(f.home(fw.group)) {
		f.endForward(fw, "deactivated")
	}
}

func (f *Function) forwardResubscribe(fw *forward, ev ReceiveRequest) {
	if fw.client.relays >= maxRelays {
		f.emit(SendResponse{ID: ev.ID, Response: f.response(503, 0)})
		return
	}
	fw.client.relays++
	req := &callsetup.Request{Method: callsetup.MethodSubscribe}
	copyFields(&req.Header, ev.Request.Header, "Event", "Expires", "Accept")
	id := f.NewID()
	f.awaiting[id] = func(res *callsetup.Response) {
		fw.client.relays--
		f.emit(SendResponse{ID: ev.ID, Response: passedBack(res)})
	}
	f.emit(sip{callsetup.SendRequest{ID: callsetup.ID(id), Dialog: callsetup.ID(fw.upstream), Request: req}})
}

// endForward ends both dialogs. With "deactivated" the client subscribes again.
func (f *Function) endForward(fw *forward, reason string) {
	if fw.accepted {
		req := topic{}.notify()
		req.Header.Add("Subscription-State", "terminated;reason="+reason)
		f.emit(SendNotify{fw.dialog, req})
	} else {
		f.emit(SendResponse{ID: fw.dialog, Response: f.response(480, 0)})
	}
	f.dropForward(fw)
}

func (f *Function) dropForward(fw *forward) {
	f.unwatch(fw.upstream)
	delete(f.forwards, fw.dialog)
	fw.client.forwards = slices.DeleteFunc(fw.client.forwards, func(o *forward) bool { return o == fw })
}
