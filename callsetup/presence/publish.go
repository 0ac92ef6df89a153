package presence

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/pidf"
)

const (
	// maxListed bounds the groups or aliases in one PUBLISH, unless the user's own limit is higher.
	maxListed    = 4096
	maxPublishID = 256 // octets; it is copied into every watcher's NOTIFY
	forever      = math.MaxUint32 * time.Second
)

// A list is the groups, or the aliases, of one client. Aliases belong to the user
// (9A.2.2.2.2), so all of a user's clients list the same ones.
type list struct {
	owner   *client
	kind    kind
	items   []string
	etag    string
	leaving []string // groups whose owners have yet to let the client go
}

// A progress is what a notification says beyond the state.
type progress struct {
	list      *list
	entering  map[string]bool
	leaving   []string
	contested []string // aliases that could be taken over
	publishID string
	takeOver  bool
}

// lifetime reads Expires. A request with none is taken to mean the standard's value.
func lifetime(h callsetup.Header) (time.Duration, *refusal) {
	text := strings.TrimSpace(h.Get("Expires"))
	if strings.Trim(text, "0123456789") != "" {
		return 0, &refusal{status: 400, cause: "Expires is not a number"}
	}
	seconds, err := strconv.ParseUint(text, 10, 32)
	if err != nil { // missing, or too large (RFC 3261 20.19)
		return forever, nil
	}
	return time.Duration(seconds) * time.Second, nil
}

// foreverOrNot reads an Expires that must be zero or the greatest (9.2.2.2.3 step 5).
func foreverOrNot(h callsetup.Header) (time.Duration, *refusal) {
	life, refused := lifetime(h)
	if refused == nil && (strings.TrimSpace(h.Get("Expires")) == "" || life != 0 && life != forever) {
		return 0, &refusal{status: 423, cause: "Expires must be 4294967295 or 0"}
	}
	return life, refused
}

func seconds(d time.Duration) string { return strconv.FormatInt(int64(d/time.Second), 10) }

// publish changes affiliations or functional aliases (9.2.2.2.3 and 9A.2.2.2.3, and TS 24.282 8.3.2.3).
func (f *Function) publish(r request) *refusal {
	part, _ := r.Request.Body.Find(pidf.ContentType)
	doc, err := pidf.Parse(part.Data)
	if err != nil || len(doc.Tuples) != 1 || len(doc.PublishID+doc.AliasPublishID) > maxPublishID {
		return &refusal{status: 400, cause: "the PIDF document cannot be read, or has not exactly one tuple"}
	}
	tuple := doc.Tuples[0]
	k, wanted := wantedIn(doc)
	if p := f.servedElsewhere(r, tuple.ID); p != nil && k == groups {
		refused := mayForward(r, p, r.user.Rights.AffiliateOthers || r.info.Target == idOf(r.user, r.info.MCData))
		if refused == nil {
			f.passOn(r, p, f.forwarded(r, participatingPSI(p, r.info.MCData), pidf.ContentType))
		}
		return refused
	}
	u, refused := f.target(r, k == groups && r.user.Rights.AffiliateOthers)
	if refused != nil {
		return refused
	}
	life, refused := foreverOrNot(r.Request.Header)
	if refused != nil {
		return refused
	}
	c := r.from // an alias is the user's, whichever client the tuple names
	if k == groups {
		c = f.client(directory.Client{User: u.ID, ID: tuple.ID}, r.info.MCData)
	}
	switch etag := r.Request.Header.Get("SIP-If-Match"); {
	case doc.Entity != r.info.Target: // accepted, and not acted on (steps 8 and 9)
		f.accept(r.ID, new(list), life, callsetup.WarningNotAllowed)
		return nil
	case len(wanted) > max(maxListed, u.MaxAffiliations):
		return &refusal{status: 413, cause: "the document lists too many groups or aliases"}
	case c == nil || c.peer != "":
		return &refusal{status: 480, cause: "the client is not logged in"}
	case etag != "" && etag != c.lists[k].etag:
		return &refusal{status: 412, cause: "SIP-If-Match names no publication of this client"}
	case life == 0:
		wanted = nil
	}
	l := &c.lists[k]
	var granted, contested []string
	var warning callsetup.WarningCode
	takeOver := tuple.TakeOver != nil && *tuple.TakeOver
	if k == groups {
		bound := f.boundGroups(c, wanted)
		granted, warning = f.grantGroups(c, slices.Concat(wanted, bound))
		if len(bound) > 0 {
			warning = cmp.Or(warning, callsetup.WarningNotAllowed)
		}
	} else {
		granted, contested, warning = f.grantAliases(c, wanted, takeOver)
	}
	f.accept(r.ID, l, life, warning)
	f.moveTo(l, granted, progress{
		list: l, contested: contested, publishID: cmp.Or(doc.AliasPublishID, doc.PublishID), takeOver: takeOver && u.Rights.TakeOverAlias,
	})
	return nil
}

// wantedIn tells an alias document from one of affiliations.
func wantedIn(doc *pidf.Presence) (k kind, wanted []string) {
	t := doc.Tuples[0]
	if len(t.Affiliations) == 0 && (doc.AliasPublishID != "" || len(t.Aliases)+len(t.MemberAliases) > 0) {
		for _, a := range slices.Concat(t.Aliases, t.MemberAliases) {
			wanted = append(wanted, a.ID)
		}
		return aliases, wanted
	}
	for _, a := range t.Affiliations {
		wanted = append(wanted, a.Group)
	}
	return groups, wanted
}

// refresh takes a PUBLISH with no body, which renews or removes one of the sender's own (RFC 3903 4.3).
func (f *Function) refresh(ev ReceiveRequest) *refusal {
	life, refused := foreverOrNot(ev.Request.Header)
	if refused != nil {
		return refused
	}
	for _, mcdata := range []bool{false, true} {
		c := f.client(ev.Client, mcdata)
		for k := 0; c != nil && k < len(c.lists); k++ {
			if l := &c.lists[k]; l.etag != "" && l.etag == ev.Request.Header.Get("SIP-If-Match") {
				f.accept(ev.ID, l, life, 0)
				if life == 0 && l.kind == groups {
					f.moveTo(l, f.boundGroups(c, nil), progress{list: l})
				} else if life == 0 {
					f.moveTo(l, nil, progress{list: l})
				}
				return nil
			}
		}
	}
	return &refusal{status: 412, cause: "SIP-If-Match names no publication of this client"}
}

func (f *Function) accept(id ID, l *list, life time.Duration, warning callsetup.WarningCode) {
	etag := f.unique()
	l.etag = etag
	if life == 0 {
		l.etag = ""
	}
	res := f.response(200, warning)
	res.Header.Add("Expires", seconds(life))
	res.Header.Add("SIP-ETag", etag)
	f.emit(SendResponse{ID: id, Response: res})
}

// moveTo notifies a published change twice: under way, and done. What is for peers to decide is done when they say so.
func (f *Function) moveTo(l *list, granted []string, p progress) {
	entering, leaving := difference(granted, l.items), difference(l.items, granted)
	if l.kind == aliases {
		for _, alias := range entering {
			f.makeRoom(topic{aliases, alias, l.owner.mcdata}, l.owner.User)
		}
	}
	f.replace(l, granted)
	for _, id := range slices.Concat(entering, leaving) {
		switch c := f.claim(l.claimKey(id)); {
		case c == nil:
		case l.kind == aliases:
			c.takeOver = p.takeOver
		case len(c.wanted) == 0 && !c.node:
			c.leaver, l.leaving, c.causeID = l.owner, append(l.leaving, id), p.publishID
		default:
			c.causeID = p.publishID
		}
	}
	if len(entering)+len(leaving) > 0 {
		f.notifyUser(l, progress{list: l, entering: setOf(entering), leaving: leaving, publishID: p.publishID})
	}
	done := func(id string) bool { return !f.pending(l, id) }
	if l.kind == aliases || len(entering)+len(leaving) == 0 || slices.ContainsFunc(entering, done) || len(difference(leaving, l.leaving)) > 0 {
		f.notifyUser(l, p)
	}
	f.tell(l, entering, leaving)
}

// change is a change that nobody published. It reports whether there was any.
func (f *Function) change(l *list, items []string) bool {
	entering, leaving := difference(items, l.items), difference(l.items, items)
	if len(entering)+len(leaving) == 0 {
		return false
	}
	f.replace(l, items)
	for _, id := range slices.Concat(entering, leaving) {
		f.claim(l.claimKey(id))
	}
	f.notifyUser(l, progress{})
	f.tell(l, entering, leaving)
	return true
}

func (f *Function) replace(l *list, items []string) {
	f.hold(l, items)
	if l.kind == aliases {
		for _, c := range f.clientsOf(l.owner) {
			f.hold(&c.lists[aliases], items)
		}
	}
}

// clientsOf returns all the clients that c's user has in c's service.
func (f *Function) clientsOf(c *client) []*client { return f.clients[userKey{c.User, c.mcdata}] }

// hold sets one list, and keeps the index of holders true.
func (f *Function) hold(l *list, items []string) {
	c := l.owner
	for _, id := range difference(l.items, items) {
		key := topic{l.kind, id, c.mcdata}
		i, _ := slices.BinarySearchFunc(f.holders[key], c, compareClients)
		f.holders[key] = slices.Delete(f.holders[key], i, i+1)
		if len(f.holders[key]) == 0 {
			delete(f.holders, key)
		}
	}
	for _, id := range difference(items, l.items) {
		key := topic{l.kind, id, c.mcdata}
		i, _ := slices.BinarySearchFunc(f.holders[key], c, compareClients)
		f.holders[key] = slices.Insert(f.holders[key], i, c)
	}
	l.items = items
}

// tell gives the consequences of a change to the caller and to the groups' watchers.
func (f *Function) tell(l *list, entering, leaving []string) {
	c, touched := l.owner, slices.Concat(entering, leaving)
	if l.kind == groups {
		for _, id := range leaving {
			f.emit(Deaffiliated{c.Client, id, c.mcdata})
		}
		for _, id := range entering {
			if far := f.claims[l.claimKey(id)]; far != nil && !far.node {
				gone := func(old string) bool { return old == c.ID || !slices.Contains(far.wanted, old) }
				far.fresh = append(slices.DeleteFunc(far.fresh, gone), c.ID)
			}
			f.announce(f.cfg.Directory.RegroupedInto(id), c)
			f.emit(Affiliated{c.Client, id, c.mcdata})
		}
	} else if len(touched) > 0 {
		f.syncBindings(c.User)
		f.emit(AliasesChanged{c.User})
		for _, alias := range touched {
			f.notifyAll(topic{aliasUsers, alias, c.mcdata}, progress{})
		}
		touched = nil
		for _, c := range f.clientsOf(c) {
			touched = append(touched, c.lists[groups].items...)
		}
	}
	for _, id := range touched {
		if !c.mcdata {
			f.touchGroup(id)
		}
	}
}

// grantGroups returns those of the wanted groups that a client can have, and why not
// another. At the user's limit (N2) the groups that it has come first.
func (f *Function) grantGroups(c *client, wanted []string) (granted []string, warning callsetup.WarningCode) {
	u := f.cfg.Directory.User(c.User)
	if u == nil || u.Disabled {
		return nil, callsetup.WarningNotAllowed
	}
	counted := map[string]bool{}
	for _, other := range f.clients[userKey{c.User, c.mcdata}] {
		for i := 0; other != c && i < len(other.lists[groups].items); i++ {
			counted[other.lists[groups].items[i]] = true
		}
	}
	fresh := difference(wanted, c.lists[groups].items)
	for _, id := range append(difference(wanted, fresh), fresh...) {
		why := f.groupWarning(c, id)
		if why == 0 && !counted[id] && len(counted) >= u.MaxAffiliations {
			why = callsetup.WarningTooManyAffiliations
		}
		warning = cmp.Or(warning, why)
		if why == 0 {
			granted, counted[id] = append(granted, id), true
		}
	}
	return granted, warning
}

func (f *Function) ownedByPartner(id string) bool {
	p := f.home(id)
	return p != nil && !p.Trusted && len(id) <= maxPublishID
}

func (f *Function) groupWarning(c *client, id string) callsetup.WarningCode {
	g := f.cfg.Directory.Group(id)
	switch _, isMember := f.cfg.Directory.Member(id, c.User); {
	case !f.opensTo(id, c.User):
		return callsetup.WarningNotAllowed
	case f.cfg.Directory.User(id) == nil && f.ownedByPartner(id): // which judges the rest
	case g == nil:
		return callsetup.WarningNoGroupDocument
	case !isMember:
		return callsetup.WarningNotMember
	}
	return 0
}

// boundGroups returns the groups that a client has, no longer wants, and may not leave: its
// user would go with it, and holds an alias that ties them to the group (9.2.2.3.3 step 10).
func (f *Function) boundGroups(c *client, wanted []string) (bound []string) {
	held := func(alias string) bool { return f.holdsAlias(c, alias) }
	for _, id := range difference(c.lists[groups].items, wanted) {
		g, affiliates := f.cfg.Directory.Group(id), f.holders[topic{groups, id, c.mcdata}]
		heldByLast := func(alias string) bool {
			return held(alias) && !f.anotherHolds(topic{groups, id, c.mcdata}, alias, c.User)
		}
		if g != nil && (slices.ContainsFunc(g.BindingAliases, held) || slices.ContainsFunc(g.BindingIfLastAliases, heldByLast)) &&
			!slices.ContainsFunc(affiliates, func(o *client) bool { return o != c && o.User == c.User }) {
			bound = append(bound, id)
		}
	}
	return bound
}

// anotherHolds reports whether a user other than this one is affiliated to a group and holds an alias.
func (f *Function) anotherHolds(group topic, alias, user string) bool {
	return slices.ContainsFunc(f.aliasUsers(topic{aliases, alias, group.mcdata}), func(other string) bool {
		affiliated := func(c *client) bool { return slices.Contains(c.lists[groups].items, group.id) }
		here := slices.ContainsFunc(f.clients[userKey{other, group.mcdata}], affiliated)
		return other != user && (here || f.isGuest(group, identity(other, "")))
	})
}

// grantAliases is the controlling function's part (9A.2.2.3.3).
func (f *Function) grantAliases(c *client, wanted []string, takeOver bool) (granted, contested []string, warning callsetup.WarningCode) {
	u := f.cfg.Directory.User(c.User)
	allowed := setOf(u.Aliases)
	for _, alias := range difference(wanted, nil) {
		switch full := f.full(topic{aliases, alias, c.mcdata}, c.User); {
		case !allowed[alias], !f.opensTo(alias, c.User), full && !u.Rights.TakeOverAlias:
			warning = callsetup.WarningNotAllowed
		case full && !takeOver:
			contested = append(contested, alias)
		default:
			granted = append(granted, alias)
		}
	}
	return granted, contested, warning
}

// full reports whether an alias of ours has as many other users as it may.
func (f *Function) full(alias topic, user string) bool {
	limit, limited := f.cfg.AliasLimits[alias.id]
	if !limited || f.home(alias.id) != nil {
		return false
	}
	users := f.aliasUsers(alias)
	return !slices.Contains(users, user) && len(users) >= limit
}

// makeRoom takes a full alias away from one user.
func (f *Function) makeRoom(alias topic, user string) {
	if !f.full(alias, user) {
		return
	}
	loser := f.aliasUsers(alias)[0]
	for _, c := range f.clients[userKey{loser, alias.mcdata}] {
		f.change(&c.lists[aliases], difference(c.lists[aliases].items, []string{alias.id}))
	}
	for _, g := range slices.Clone(f.guestsOf[loser]) {
		if g.topic == alias {
			f.evict(g)
		}
	}
}

func setOf(items []string) map[string]bool {
	set := make(map[string]bool, len(items))
	for _, item := range items {
		set[item] = true
	}
	return set
}

// difference returns the items that are not in others, each once.
func difference(items, others []string) []string {
	skip := setOf(others)
	var rest []string
	for _, item := range items {
		if !skip[item] {
			rest, skip[item] = append(rest, item), true
		}
	}
	return rest
}
