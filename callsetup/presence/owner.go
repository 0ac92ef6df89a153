package presence

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/internal/subject"
	"github.com/go-mcptt/mcptt/callsetup/routing"
	"github.com/go-mcptt/mcptt/pidf"
)

const (
	maxDevices = 64 // of a peer's user in one group
	// renewalWait is the time that a peer has to publish all again, once it has begun to.
	renewalWait = 30 * time.Second
	// restoresHeader marks the requests of a server that publishes all again after a failure of the link, which the text does not ask for.
	restoresHeader = "MCPTT-Restores"
	// aliasFull is the cause by which our servers tell each other that an alias could be taken over.
	aliasFull = "the functional alias has as many users as it may"
)

// A guest is a peer's user in a group or an alias that we own: one who has it, or subscribes to that
// (9.2.2.3, 9A.2.2.3). A user who has clients on several peers is a guest of each.
type guest struct {
	topic        topic
	user, peer   string
	clients      []string // for an alias, the user
	subscription ID
	reported     []string // the clients that the caller has been told of
	restores     bool     // its server would speak of it again after a failure of the link
	stale        bool     // and has not since the last one
	bound        bool     // it has asked to leave, and may not
}

func compareGuests(a, b *guest) int {
	return cmp.Or(cmp.Compare(a.user, b.user), cmp.Compare(a.peer, b.peer), compareTopics(a.topic, b.topic))
}

// guest returns an entry, which lasts only if [Function.report] follows.
func (f *Function) guest(t topic, user, peer string) *guest {
	g := &guest{topic: t, user: user, peer: peer}
	if i, found := slices.BinarySearchFunc(f.guests[t], g, compareGuests); found {
		return f.guests[t][i]
	}
	return g
}

// guestUsers returns the peers' users who have a group or an alias, in order.
func (f *Function) guestUsers(t topic) (users []string) {
	for _, g := range f.guests[t] {
		if len(g.clients) > 0 {
			users = append(users, g.user)
		}
	}
	return slices.Compact(users)
}

// guestClients returns the peers' clients that are affiliated to a group.
func (f *Function) guestClients(t topic) (clients []directory.Client) {
	for _, g := range f.guests[t] {
		for _, id := range g.clients {
			clients = append(clients, identity(g.user, id))
		}
	}
	return clients
}

// isGuest takes a client with no ID for any of its user's.
func (f *Function) isGuest(t topic, c directory.Client) bool {
	return slices.ContainsFunc(f.guestsOf[c.User], func(g *guest) bool {
		return g.topic == t && (slices.Contains(g.clients, c.ID) || c.ID == "" && len(g.clients) > 0)
	})
}

func (f *Function) allGuests() []*guest {
	return slices.SortedFunc(slices.Values(slices.Concat(slices.Collect(maps.Values(f.guests))...)), compareGuests)
}

// mayHave says why a peer's user cannot have a group or an alias of ours.
func (f *Function) mayHave(t topic, user string, p *routing.Peer) *refusal {
	u := f.cfg.Directory.User(user)
	_, isMember := f.cfg.Directory.Member(t.id, user)
	switch refused := f.mayReach(p, t.id); {
	case refused != nil:
		return refused
	case !f.speaksFor(p, user):
		return notAllowed(notTheirs)
	case u != nil && u.Disabled:
		return &refusal{status: 403, warning: callsetup.WarningNotAllowed}
	case t.kind == groups && !isMember:
		return &refusal{status: 403, warning: callsetup.WarningNotMember}
	case t.kind == aliases && (u == nil || !slices.Contains(u.Aliases, t.id)) && !slices.Contains(p.Opened[t.id].AliasUsers, user):
		return notAllowed("a group that does not exist, or an alias that the user may not activate")
	}
	return nil
}

// mayReach says why a peer cannot ask us about a group or an alias.
func (f *Function) mayReach(p *routing.Peer, id string) *refusal {
	switch {
	case p == nil || !p.Reaches(id):
		return notAllowed(notOpened)
	case f.home(id) != nil && p.Trusted: // one of us has yet to hear that it has moved
		return &refusal{status: 480, cause: "this node does not host the group or alias"}
	case f.home(id) != nil:
		return notAllowed(notOpened)
	}
	return nil
}

// ownedTopic returns what a peer's request names, taking whatever is no group for an alias.
func (f *Function) ownedTopic(info subject.Info) topic {
	if f.cfg.Directory.Group(info.Target) == nil {
		return topic{aliases, info.Target, info.MCData}
	}
	return topic{groups, info.Target, info.MCData}
}

// guestPublishes replaces what a peer's user has (9.2.2.3.3, 9A.2.2.3.3). A document about another
// user, group or alias has its 200 and changes nothing.
func (f *Function) guestPublishes(r request) *refusal {
	t := f.ownedTopic(r.info)
	life, refused := foreverOrNot(r.Request.Header)
	if refused = cmp.Or(refused, f.mayHave(t, r.user.ID, r.peer)); refused != nil {
		return refused
	}
	part, _ := r.Request.Body.Find(pidf.ContentType)
	doc, err := pidf.Parse(part.Data)
	if err != nil || len(doc.PublishID+doc.AliasPublishID) > maxPublishID {
		return &refusal{status: 400, cause: "the PIDF document cannot be read"}
	}
	listed, about := listedIn(doc, t.kind, r.info.Caller)
	if !about || doc.Entity != t.id {
		f.accept(r.ID, new(list), life, 0)
		return nil
	}
	var clients []string
	for i := 0; life != 0 && i < len(listed); i++ {
		clients = append(clients, listed[i].client)
	}
	if life != 0 && t.kind == aliases {
		clients = []string{r.user.ID}
	}
	clients = difference(clients, []string{""})
	g := f.guest(t, r.user.ID, r.peer.Name)
	if refused := f.admitGuest(r, g, clients, doc); refused != nil {
		return refused
	}
	f.accept(r.ID, new(list), life, 0)
	if len(clients) > 0 && t.kind == aliases {
		f.makeRoom(t, g.user)
	}
	f.renew(g, r.Request)
	g.clients, g.bound = clients, false
	for _, h := range listed {
		if h.fresh && slices.Contains(clients, h.client) {
			g.reported = difference(g.reported, []string{h.client})
		}
	}
	if t.kind == groups && !t.mcdata { // also one who has only come back with the link
		f.announceToGuests(f.cfg.Directory.RegroupedInto(t.id), g)
	}
	f.report(g, cmp.Or(doc.AliasPublishID, doc.PublishID))
	return nil
}

func (f *Function) admitGuest(r request, g *guest, clients []string, doc *pidf.Presence) *refusal {
	takesOver := slices.ContainsFunc(doc.Tuples, func(t pidf.Tuple) bool { return t.TakeOver != nil && *t.TakeOver })
	entry := f.cfg.Directory.User(g.user) // without one, the user's own server has judged the right
	takesOver = takesOver && (entry == nil || entry.Rights.TakeOverAlias)
	switch {
	case len(clients) > maxDevices || slices.ContainsFunc(clients, func(id string) bool { return len(id) > maxPublishID }):
		return &refusal{status: 403, warning: callsetup.WarningTooManyAffiliations}
	case g.topic.kind == groups && len(clients) == 0 && len(g.clients) > 0 && !r.peer.Trusted && f.guestIsBound(g):
		g.bound = true
		return notAllowed("a functional alias that ties the user to the group")
	case g.topic.kind == aliases && len(clients) > 0 && f.full(g.topic, g.user) && !takesOver:
		return &refusal{status: 403, cause: aliasFull}
	}
	return nil
}

// guestIsBound is [Function.boundGroups] for a peer's user. Of the user's aliases we know ours, and the one bound to the group.
func (f *Function) guestIsBound(g *guest) bool {
	group := f.cfg.Directory.Group(g.topic.id)
	held := func(alias string) bool {
		return f.isGuest(topic{aliases, alias, g.topic.mcdata}, identity(g.user, "")) || f.BoundAlias(g.user, group.ID) == alias
	}
	last := func(alias string) bool { return held(alias) && !f.anotherHolds(g.topic, alias, g.user) }
	return slices.ContainsFunc(group.BindingAliases, held) || slices.ContainsFunc(group.BindingIfLastAliases, last)
}

func isFull(res *callsetup.Response) bool {
	r, ok := errors.AsType[*callsetup.Refusal](res.Err())
	return ok && r.Cause == aliasFull
}

func isNotMember(res *callsetup.Response) bool {
	return slices.ContainsFunc(res.Header.Warnings(), func(w callsetup.Warning) bool { return w.Code == callsetup.WarningNotMember })
}

// renew notes that a peer has spoken of a guest. A peer that restores one after a failure restores all
// that it still has, so the rest can go. A peer that has not promised that loses nothing.
func (f *Function) renew(g *guest, req *callsetup.Request) {
	if g.stale && !f.timers.Running(sweep(g.peer)) {
		f.timers.Set(sweep(g.peer), f.now.Add(renewalWait))
	}
	g.stale, g.restores = false, req.Header.Has(restoresHeader)
}

// A sweep ends what the peer of that name has not restored.
type sweep string

func (s sweep) expire(f *Function) {
	for _, g := range f.allGuests() {
		if g.stale && g.peer == string(s) {
			f.evict(g)
		}
	}
}

// evict ends what a guest has (9A.2.2.3.6). The peer learns of it by a NOTIFY, and ends its subscription.
func (f *Function) evict(g *guest) {
	g.clients = nil
	f.report(g, "")
}

// reviewGuests ends what the directory or the routes no longer allow.
func (f *Function) reviewGuests(guests []*guest) {
	for _, g := range slices.Clone(guests) {
		switch refused := f.mayHave(g.topic, g.user, f.peer(g.peer)); {
		case refused == nil:
		case refused.status == 480: // it stands, but with another owner
			f.endGuestSubscription(g, "deactivated")
			f.evict(g)
		default:
			f.evict(g)
			f.endGuestSubscription(g, "rejected")
		}
	}
}

// guestSubscribes starts a subscription or answers a fetch (9.2.2.3.4, 9A.2.2.3.4). A new one
// replaces the old, which the peer must have lost.
func (f *Function) guestSubscribes(r request) *refusal {
	t := f.ownedTopic(r.info)
	life, refused := foreverOrNot(r.Request.Header)
	if refused = cmp.Or(refused, f.mayHave(t, r.user.ID, r.peer)); refused != nil {
		return refused
	}
	g := f.guest(t, r.user.ID, r.peer.Name)
	f.acceptSubscription(r.ID, life, true)
	if life == 0 {
		f.notifyGuest(g, r.ID, "", "terminated;reason=timeout")
		return nil
	}
	old := g.subscription
	g.subscription, f.guestDialogs[r.ID] = r.ID, g
	if old != 0 {
		delete(f.guestDialogs, old)
		f.emit(sip{callsetup.EndDialog{Dialog: callsetup.ID(old), Silent: true}})
	}
	f.renew(g, r.Request)
	f.report(g, "")
	return nil
}

func (f *Function) guestResubscribes(g *guest, ev ReceiveRequest) *refusal {
	life, refused := foreverOrNot(ev.Request.Header)
	if refused != nil {
		return refused
	}
	f.acceptSubscription(ev.ID, life, false)
	if life == 0 {
		f.endGuestSubscription(g, "timeout")
	} else {
		f.report(g, "")
	}
	return nil
}

func (f *Function) endGuestSubscription(g *guest, reason string) {
	if g.subscription != 0 {
		f.notifyGuest(g, g.subscription, "", "terminated;reason="+reason)
		f.guestUnsubscribed(g)
	}
}

// guestUnsubscribed lets a bound guest go: its server has given it up, as when its client logs out.
func (f *Function) guestUnsubscribed(g *guest) {
	delete(f.guestDialogs, g.subscription)
	g.subscription = 0
	if g.bound {
		g.clients = nil
	}
	f.report(g, "")
}

// report keeps or forgets a guest, and tells the peer and the caller how it stands (9.2.2.3.5, 9A.2.2.3.5).
func (f *Function) report(g *guest, publishID string) {
	f.index(g, len(g.clients) > 0 || g.subscription != 0)
	if g.subscription != 0 {
		f.notifyGuest(g, g.subscription, publishID, "active;expires="+subject.Forever)
	}
	t, entering, leaving := g.topic, difference(g.clients, g.reported), difference(g.reported, g.clients)
	g.reported = g.clients
	if len(entering)+len(leaving) == 0 {
		return
	}
	if t.kind == aliases {
		f.emit(AliasesChanged{g.user})
		f.notifyAll(topic{aliasUsers, t.id, t.mcdata}, progress{})
		for _, other := range f.guestsOf[g.user] {
			f.touchGroup(other.topic.id)
		}
		return
	}
	for _, id := range leaving {
		if c := identity(g.user, id); !f.IsAffiliated(c, t.id, t.mcdata) { // it may have moved to another node
			f.emit(Deaffiliated{c, t.id, t.mcdata})
		}
	}
	if len(entering) > 0 && !t.mcdata {
		f.announceToGuests(f.cfg.Directory.RegroupedInto(t.id), g)
	}
	for _, id := range entering {
		f.emit(Affiliated{identity(g.user, id), t.id, t.mcdata})
	}
	if !t.mcdata {
		f.touchGroup(t.id)
	}
}

func (f *Function) index(g *guest, keep bool) {
	setSorted(f.guests, g.topic, g, keep)
	setSorted(f.guestsOf, g.user, g, keep)
}

func setSorted[K comparable](index map[K][]*guest, key K, g *guest, keep bool) {
	switch i, found := slices.BinarySearchFunc(index[key], g, compareGuests); {
	case keep && !found:
		index[key] = slices.Insert(index[key], i, g)
	case !keep && found && len(index[key]) == 1:
		delete(index, key)
	case !keep && found:
		index[key] = slices.Delete(index[key], i, i+1)
	}
}

func (f *Function) notifyGuest(g *guest, dialog ID, publishID, state string) {
	req := g.topic.notify()
	req.Header.Add("Subscription-State", state)
	doc := ownerDocument(g.topic, f.wireID(g.user, g.topic.mcdata), g.clients, publishID, f.expiry())
	req.Body, _ = subject.Encode(subject.Document{ContentType: pidf.ContentType, Body: doc}) // its IDs were read from XML
	f.emit(SendNotify{dialog, req})
}

// affiliateGuest is implicit affiliation at the owner (9.2.2.3.6, 9.2.2.3.7), or its undoing.
func (f *Function) affiliateGuest(c directory.Client, group string, joins bool) bool {
	t, p := topic{kind: groups, id: group}, f.cfg.Routes.Serving(c)
	if p == nil {
		return false
	}
	g, id := f.guest(t, c.User, p.Name), cmp.Or(c.ID, c.User)
	if f.mayHave(t, c.User, p) != nil || len(id) > maxPublishID || joins && len(g.clients) >= maxDevices {
		return false
	}
	g.clients = difference(g.clients, []string{id})
	if joins {
		g.clients, g.stale = append(g.clients, id), false
	}
	f.report(g, "")
	return true
}

// ownerDocument is what one user has of a group or an alias (9.3.1.2, 9A.3.1.2). In a PUBLISH it has no expiry.
func ownerDocument(t topic, user string, clients []string, publishID string, expires time.Time) *pidf.Presence {
	doc, tuple := &pidf.Presence{MCData: t.mcdata, Entity: t.id, PublishID: publishID}, pidf.Tuple{ID: user}
	if t.kind == aliases {
		doc.PublishID, doc.AliasPublishID = "", publishID
	}
	for _, id := range clients {
		if t.kind == aliases {
			tuple.Aliases = []pidf.Alias{{ID: t.id, User: user, Expires: expires}}
		} else {
			tuple.Affiliations = append(tuple.Affiliations, pidf.Affiliation{Client: id, Expires: expires})
		}
	}
	doc.Tuples = []pidf.Tuple{tuple}
	return doc
}

// A holding is an entry in an owner's document.
type holding struct {
	client  string
	expires time.Time
	fresh   bool // its server says that it is only now affiliating
}

// listedIn returns what such a document lists for a user, and whether it speaks of the user at all. The tuple
// of an alias has the user's ID by the procedures (9A.2.2.3.3), and the alias's by the syntax (9A.3.1.2).
func listedIn(doc *pidf.Presence, k kind, user string) (listed []holding, about bool) {
	for _, t := range doc.Tuples {
		about = about || t.ID == user
		for i := 0; k == groups && t.ID == user && i < len(t.Affiliations); i++ {
			a := t.Affiliations[i]
			listed = append(listed, holding{a.Client, a.Expires, a.Status == pidf.Affiliating})
		}
		for _, a := range slices.Concat(t.Aliases, t.MemberAliases) {
			if k == aliases && (t.ID == user || t.ID == doc.Entity && a.User == user) {
				listed, about = append(listed, holding{expires: a.Expires}), true
			}
		}
	}
	return listed, about
}
