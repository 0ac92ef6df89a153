package presence

import (
	"cmp"
	"maps"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/internal/subject"
	"github.com/go-mcptt/mcptt/callsetup/internal/visitor"
	"github.com/go-mcptt/mcptt/callsetup/routing"
	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/pidf"
)

const (
	notOpened = "a group, user or alias that is not opened to the partner"
	notTheirs = "a group or user that is not the partner's"
)

// notAllowed is warning 100, which must say what it is due to (4.4.2).
func notAllowed(dueTo string) *refusal {
	const warning = callsetup.WarningNotAllowed
	return &refusal{status: 403, warning: warning, text: warning.Meaning() + " due to " + dueTo}
}

func identity(user, client string) directory.Client { return directory.Client{User: user, ID: client} }

func (f *Function) home(id string) *routing.Peer   { return f.cfg.Routes.Home(id) }
func (f *Function) peer(name string) *routing.Peer { return f.cfg.Routes.Peer(name) }

func (f *Function) speaksFor(p *routing.Peer, user string) bool {
	return p.Is(f.home(user)) || p.Trusted && f.cfg.Directory.User(user) != nil
}

// elsewhere returns the clients that a user has on peers. Those of a partner's user are one with no ID.
func (f *Function) elsewhere(user string) []directory.Client {
	switch {
	case f.home(user) != nil:
		return []directory.Client{{User: user}}
	case f.cfg.Clients == nil:
		return nil
	}
	return slices.DeleteFunc(slices.Clone(f.cfg.Clients(user)), func(c directory.Client) bool { return f.cfg.Routes.Serving(c) == nil })
}

// serving returns the peers on which a user has clients.
func (f *Function) serving(user string) (peers []*routing.Peer) {
	for _, c := range f.elsewhere(user) {
		if p := f.cfg.Routes.Serving(c); p != nil && !slices.ContainsFunc(peers, p.Is) {
			peers = append(peers, p)
		}
	}
	return peers
}

// wireID returns a user's ID in a service. A partner's user with no entry has one ID for both.
func (f *Function) wireID(user string, mcdata bool) string {
	if u := f.cfg.Directory.User(user); u != nil {
		return idOf(u, mcdata)
	}
	return user
}

// localID undoes wireID.
func (f *Function) localID(id string, mcdata bool) string {
	if u := f.cfg.Directory.DataUser(id); u != nil && mcdata {
		return u.ID
	}
	return id
}

func (f *Function) psi(mcdata bool) string { return forService(f.cfg.PSI, f.cfg.DataPSI, mcdata) }

func participatingPSI(p *routing.Peer, mcdata bool) string {
	return forService(p.Participating, p.DataParticipating, mcdata)
}

func controllingPSI(p *routing.Peer, mcdata bool) string {
	return forService(p.Controlling, p.DataControlling, mcdata)
}

func forService(voice, data string, mcdata bool) string {
	if mcdata {
		return cmp.Or(data, voice)
	}
	return voice
}

func nameAddress(uri string) string { return callsetup.Address{URI: uri}.String() }

// toPeer starts a request from one of our functions to one of a peer's.
func (*Function) toPeer(method callsetup.Method, to, from string, mcdata bool, body callsetup.Body) *callsetup.Request {
	req := &callsetup.Request{Method: method, URI: to, Body: body, Header: callsetup.Header{
		{Name: "To", Value: nameAddress(to)},
		{Name: "P-Asserted-Identity", Value: nameAddress(from)},
		{Name: "P-Asserted-Service", Value: subject.Service(mcdata).String()},
	}}
	if method == callsetup.MethodSubscribe {
		req.Header.Add("Accept", pidf.ContentType)
	}
	if method == callsetup.MethodMessage {
		req.Header = append(req.Header, subject.Service(mcdata).AcceptContact()...)
	}
	return req
}

// ask sends a peer a request that opens no dialog. then gets its final response, and may be nil.
func (f *Function) ask(peer string, req *callsetup.Request, then func(*callsetup.Response)) {
	var id ID
	if then != nil {
		id = f.NewID()
		f.awaiting[id] = then
	}
	f.emit(SendRequest{id, routing.Link(peer), req})
}

// A watch is what follows from a subscription of ours at a peer.
type watch struct {
	answered func(*callsetup.Response) // may be nil
	notified func(*callsetup.Request) *refusal
	ended    func()
}

func (f *Function) watch(peer string, req *callsetup.Request, w watch) ID {
	id := f.NewID()
	f.watches[id] = w
	f.emit(sip{callsetup.OpenDialog{Dialog: callsetup.ID(id), To: routing.Link(peer), Request: req}})
	return id
}

func (f *Function) unwatch(id ID) {
	if _, open := f.watches[id]; open {
		f.emit(sip{callsetup.EndDialog{Dialog: callsetup.ID(id)}})
		delete(f.watches, id)
	}
}

func (f *Function) receiveResponse(ev ReceiveResponse) {
	if !ev.Response.Final() {
		return
	}
	if then := f.awaiting[ev.ID]; then != nil {
		delete(f.awaiting, ev.ID)
		then(ev.Response)
	} else if w := f.watches[ev.ID]; w.answered != nil {
		w.answered(ev.Response)
	}
}

func (f *Function) dialogEnded(id ID) {
	w, watched := f.watches[id]
	switch {
	case f.dialogs[id] != nil:
		f.forget(f.dialogs[id])
	case f.guestDialogs[id] != nil:
		f.guestUnsubscribed(f.guestDialogs[id])
	case f.forwards[id] != nil:
		f.dropForward(f.forwards[id])
	case watched:
		delete(f.watches, id)
		w.ended()
	}
}

func (f *Function) receiveInDialog(ev ReceiveRequest) *refusal {
	w, watched := f.watches[ev.Dialog]
	g, fw := f.guestDialogs[ev.Dialog], f.forwards[ev.Dialog]
	switch method := ev.Request.Method; {
	case watched && method == callsetup.MethodNotify:
		i := len(f.out)
		refused := w.notified(ev.Request)
		if refused == nil {
			f.out = slices.Insert(f.out, i, Output(SendResponse{ID: ev.ID, Response: f.response(200, 0)}))
		}
		return refused
	case g != nil && method == callsetup.MethodSubscribe:
		return f.guestResubscribes(g, ev)
	case fw != nil && method == callsetup.MethodSubscribe:
		f.forwardResubscribe(fw, ev)
		return nil
	case method == callsetup.MethodNotify && ev.Client.User == "" && isTerminating(ev.Request): // it answers our own unsubscribing
		f.emit(SendResponse{ID: ev.ID, Response: f.response(200, 0)})
		return nil
	}
	return f.resubscribe(ev)
}

// receiveFromPeer takes a request outside a dialog.
func (f *Function) receiveFromPeer(ev ReceiveRequest, p *routing.Peer) *refusal {
	if !visitor.AssertsOwn(f.cfg.Routes, p, ev.Request.Header) {
		return notAllowed("an asserted identity that is not the partner's")
	}
	if ev.Request.Method == callsetup.MethodMessage && subject.Has(ev.Request.Body, mcpttinfo.RegroupContentType) {
		return f.peerRegroups(ev, p)
	}
	info, err := subject.Read(ev.Request.Body)
	switch {
	case len(ev.Request.Body) == 0 && ev.Request.Header.Has("SIP-If-Match"): // which has the peer publish all again (RFC 3903 4.4)
		return &refusal{status: 412, cause: "a publication is not refreshed without its body"}
	case err != nil:
		return &refusal{status: 400, cause: "mcptt-info cannot be read"}
	case eventOf(ev.Request) == "poc-settings":
		return &refusal{status: 489, cause: "service settings are not shown to other servers"}
	}
	user := f.localID(info.Caller, info.MCData)
	r := request{ReceiveRequest: ev, info: info, peer: p, from: f.visitor(p.Name, user, info.MCData)}
	r.user = f.userOf(r.from)
	defer f.keepVisitor(r.from)
	return f.servePeer(r)
}

func (f *Function) servePeer(r request) *refusal {
	dir, method := f.cfg.Directory, r.Request.Method
	aboutUser := dir.User(f.localID(r.info.Target, r.info.MCData)) != nil
	resolves := method == callsetup.MethodSubscribe && !aboutUser && dir.Group(r.info.Target) == nil && !asksForOwnTuple(r)
	switch {
	case resolves && r.info.Caller == "":
		return f.subscribe(r)
	case !f.speaksFor(r.peer, r.user.ID):
		return notAllowed(notTheirs)
	case r.user.Disabled:
		return &refusal{status: 403, warning: callsetup.WarningNotAllowed}
	case method == callsetup.MethodMessage && isBinding(r.Request):
		return f.guestBinds(r)
	case !r.peer.Reaches(f.localID(r.info.Target, r.info.MCData)):
		return notAllowed(notOpened)
	case method == callsetup.MethodMessage:
		return f.relayCommand(r)
	case method == callsetup.MethodPublish && aboutUser:
		return f.publish(r)
	case method == callsetup.MethodPublish:
		return f.guestPublishes(r)
	case !aboutUser && asksForOwnTuple(r):
		return f.guestSubscribes(r)
	}
	return f.subscribe(r)
}

// asksForOwnTuple reports a SUBSCRIBE whose filter selects only the user for whom it is sent.
func asksForOwnTuple(r request) bool {
	part, _ := r.Request.Body.Find(pidf.FilterContentType)
	set, err := pidf.ParseFilterSet(part.Data)
	return err == nil && slices.Equal(set.TupleIDs(), []string{r.info.Caller})
}

// A visitorKey names a peer's user who subscribes to what we have, or waits for one of our clients.
type visitorKey struct {
	peer string
	userKey
}

func (f *Function) visitor(peer, user string, mcdata bool) *client {
	return cmp.Or(f.visitors[visitorKey{peer, userKey{user, mcdata}}], &client{Client: identity(user, ""), peer: peer, mcdata: mcdata})
}

func (f *Function) keepVisitor(c *client) {
	switch key := (visitorKey{c.peer, userKey{c.User, c.mcdata}}); {
	case c.peer == "":
	case len(c.subscriptions)+c.relays > 0:
		f.visitors[key] = c
	default:
		delete(f.visitors, key)
	}
}

// userOf returns a client's user. A peer's user with no entry in the directory has no rights over others.
func (f *Function) userOf(c *client) *directory.User {
	u := f.cfg.Directory.User(c.User)
	if u == nil && c.peer != "" {
		return &directory.User{ID: c.User, DataID: c.User}
	}
	return u
}

// sender returns the name that a client's requests come under.
func (c *client) sender() directory.Client {
	if c.peer != "" {
		return routing.Link(c.peer)
	}
	return c.Client
}

// peerDown keeps what the peer's users have, so that a short failure costs them nothing.
func (f *Function) peerDown(name string) {
	f.timers.Stop(sweep(name))
	for _, g := range f.allGuests() {
		g.stale = g.stale || g.restores && g.peer == name
	}
	for _, c := range f.sortedClaims() {
		if c.owner == name {
			f.unwatchClaim(c)
			f.retryClaim(c)
		}
	}
	f.dropRegroupsOf(name)
	f.dropBindingsOf(name)
}

// peerChanged holds everything against the routes, and gives the peer all that it may have lost.
func (f *Function) peerChanged(name string) {
	f.reviewGuests(f.allGuests())
	f.reviewWhere(func(s *subscription) bool {
		return s.client.peer != "" || s.feed.topic.kind == groupData && f.home(s.feed.topic.id) != nil
	})
	for _, c := range f.sortedClaims() {
		f.reviewClaim(c)
		if c.owner == name && f.claims[c.claimKey] == c {
			c.retry = 0
			c.expire(f)
		}
	}
	ours := func(t topic) bool {
		return f.home(t.id) == nil && (t.kind == aliases || f.cfg.Directory.Group(t.id) != nil)
	}
	for _, t := range slices.SortedFunc(slices.Values(slices.DeleteFunc(slices.Collect(maps.Keys(f.holders)), ours)), compareTopics) {
		f.claimHeld(t)
	}
	for _, id := range slices.Sorted(maps.Keys(f.forwards)) {
		f.reviewForward(f.forwards[id])
	}
	f.reviewCopies(name)
	resend(name).expire(f)
}

func (f *Function) reviewWhere(affected func(*subscription) bool) {
	var subscriptions []*subscription
	for _, s := range f.dialogs {
		if affected(s) {
			subscriptions = append(subscriptions, s)
		}
	}
	slices.SortFunc(subscriptions, func(a, b *subscription) int { return cmp.Compare(a.dialog, b.dialog) })
	f.review(subscriptions)
}

// moved is peerChanged for one group or alias.
func (f *Function) moved(id string) {
	for _, t := range []topic{{groups, id, false}, {groups, id, true}, {aliases, id, false}, {aliases, id, true}} {
		f.reviewGuests(f.guests[t])
		for _, c := range slices.Clone(f.holders[t]) {
			if claim := f.claims[claimKey{t, c.User}]; claim != nil {
				f.reviewClaim(claim)
			}
		}
		f.claimHeld(t)
	}
	if feed := f.feeds[topic{kind: groupData, id: id}]; feed != nil {
		f.review(feed.subscriptions)
	}
	for _, dialog := range slices.Sorted(maps.Keys(f.forwards)) {
		if fw := f.forwards[dialog]; fw.group == id {
			f.reviewForward(fw)
		}
	}
	for _, user := range slices.Sorted(maps.Keys(f.bindings)) {
		if b := f.bindings[user][id]; b != nil {
			if b.from != "" && f.home(id) != nil {
				delete(f.bindings[user], id)
			}
			f.syncBindings(user)
		}
	}
}

// claimHeld makes the claims that our clients lack for a group or an alias, and ends what the routes no longer allow.
func (f *Function) claimHeld(t topic) {
	for _, c := range slices.Clone(f.holders[t]) {
		key, l := claimKey{t, c.User}, &c.lists[t.kind]
		switch {
		case !slices.Contains(l.items, t.id):
		case t.kind == groups && f.groupWarning(c, t.id) != 0, t.kind == aliases && !f.opensTo(t.id, c.User):
			f.change(l, difference(l.items, []string{t.id}))
		case f.claims[key] == nil && f.claim(key) != nil && t.kind == aliases:
			f.claims[key].confirmed = []string{c.User} // as it was while the alias was ours
		}
	}
}

// opensTo reports whether the owner of a group or an alias may be told of one of our users.
func (f *Function) opensTo(id, user string) bool {
	p := f.home(id)
	return p == nil || p.Reaches(user)
}

func compareTopics(a, b topic) int {
	service := func(t topic) string { return forService("", "data", t.mcdata) }
	return cmp.Or(cmp.Compare(a.kind, b.kind), cmp.Compare(a.id, b.id), cmp.Compare(service(a), service(b)))
}
