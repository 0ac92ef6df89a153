package presence

import (
	"cmp"
	"fmt"
	"maps"
	"reflect"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
)

func compareClients(a, b *client) int {
	return cmp.Or(cmp.Compare(a.User, b.User), cmp.Compare(a.ID, b.ID))
}

func (f *Function) client(id directory.Client, mcdata bool) *client {
	for _, c := range f.clients[userKey{id.User, mcdata}] {
		if c.ID == id.ID {
			return c
		}
	}
	return nil
}

// Affiliates returns the clients that are affiliated to a group, in a steady order.
// Those of a temporary group's constituents are not among its own. For a group of ours they include peers' clients.
// For a peer's group they are our own clients, also those that the owner has yet to confirm.
func (f *Function) Affiliates(group string, mcdata bool) []directory.Client {
	if g := f.cfg.Directory.Group(group); isUserRegroup(g) && !mcdata {
		return f.reached(g)
	}
	t := topic{groups, group, mcdata}
	return merged(identities(f.holders[t]), f.guestClients(t))
}

// merged returns our own clients and those of peers in one order.
func merged(own, others []directory.Client) []directory.Client {
	if len(others) == 0 {
		return own
	}
	all := append(own, others...)
	slices.SortFunc(all, func(a, b directory.Client) int { return cmp.Or(cmp.Compare(a.User, b.User), cmp.Compare(a.ID, b.ID)) })
	return slices.Compact(all)
}

// IsAffiliated reports whether a client is among a group's Affiliates. A peer's client with no ID stands for any of its user's.
func (f *Function) IsAffiliated(id directory.Client, group string, mcdata bool) bool {
	c := f.client(id, mcdata)
	if !mcdata && isUserRegroup(f.cfg.Directory.Group(group)) && (c != nil || f.cfg.Routes.Serving(id) != nil) {
		_, isMember := f.cfg.Directory.Member(group, id.User)
		return isMember
	}
	if g := f.cfg.Directory.Group(group); c != nil && !mcdata && g != nil && f.partner(group) != nil { // 16.2.2.4 step 3
		inIt := func(id string) bool { return id == group || slices.Contains(g.Constituents, id) }
		return slices.ContainsFunc(c.lists[groups].items, inIt)
	}
	return c != nil && slices.Contains(c.lists[groups].items, group) || f.isGuest(topic{groups, group, mcdata}, id)
}

// AliasHolders returns all the clients of the users who have a functional alias active. A partner's user
// is one client with no ID. Of a peer's alias it knows only our own users, except after [ResolveAlias].
func (f *Function) AliasHolders(alias string, mcdata bool) []directory.Client {
	t := topic{aliases, alias, mcdata}
	var own, others []directory.Client
	for _, c := range f.holders[t] {
		if !f.pending(&c.lists[aliases], alias) {
			own = append(own, c.Client)
		}
	}
	users := f.guestUsers(t)
	if r := f.resolutions[alias]; r != nil && !mcdata {
		users = append(users, r.users...)
	}
	for _, user := range users {
		others = append(others, f.elsewhere(user)...)
	}
	return merged(own, others)
}

// activeAliases returns the MCPTT aliases that a user is known here to hold.
func (f *Function) activeAliases(user string) (active []string) {
	if clients := f.clients[userKey{user: user}]; len(clients) > 0 {
		l := &clients[0].lists[aliases]
		active = slices.DeleteFunc(slices.Clone(l.items), func(alias string) bool { return f.pending(l, alias) })
	}
	for _, g := range f.guestsOf[user] {
		if g.topic.kind == aliases && !g.topic.mcdata && len(g.clients) > 0 {
			active = append(active, g.topic.id)
		}
	}
	return active
}

// AnswersManually reports whether an MCPTT client has published the manual answer mode.
func (f *Function) AnswersManually(id directory.Client) bool {
	c := f.client(id, false)
	return c != nil && c.settings != nil && c.settings.AnswerMode == callsetup.AnswerManual
}

func identities(clients []*client) []directory.Client {
	var ids []directory.Client
	for _, c := range clients {
		ids = append(ids, c.Client)
	}
	return ids
}

// addClient includes implicit affiliation by configuration (9.2.2.2.15).
func (f *Function) addClient(ev AddClient) {
	u := f.cfg.Directory.User(ev.Client.User)
	if u == nil || ev.Client.ID == "" || f.client(ev.Client, ev.MCData) != nil {
		return
	}
	c, key := &client{Client: ev.Client, mcdata: ev.MCData}, userKey{u.ID, ev.MCData}
	for k := range c.lists {
		c.lists[k].owner, c.lists[k].kind = c, kind(k)
	}
	if others := f.clients[key]; len(others) > 0 {
		f.hold(&c.lists[aliases], others[0].lists[aliases].items)
	}
	f.clients[key] = append(f.clients[key], c)
	implicit := u.ImplicitGroups
	if f.cfg.AffiliateAll {
		preconfigured := func(id string) bool { return f.cfg.Directory.Group(id).Preconfigured || f.partner(id) != nil }
		implicit = slices.Concat(implicit, slices.DeleteFunc(f.cfg.Directory.GroupsOf(u.ID), preconfigured), u.PartnerGroups)
	}
	granted, _ := f.grantGroups(c, implicit)
	if !f.change(&c.lists[groups], granted) {
		f.notifyUser(&c.lists[groups], progress{}) // watchers learn the client's ID
	}
	for _, id := range f.cfg.Directory.GroupsOf(u.ID) {
		f.announce(id, c)
		if isUserRegroup(f.cfg.Directory.Group(id)) && !c.mcdata && !slices.Contains(granted, id) {
			f.emit(Affiliated{Client: c.Client, Group: id})
		}
	}
}

// removeClient ends the client's subscriptions first, so that it keeps its own idea
// of its state and can restore it.
func (f *Function) removeClient(c *client) {
	for _, s := range slices.Clone(c.subscriptions) {
		f.terminate(s, "deactivated")
	}
	for _, fw := range slices.Clone(c.forwards) {
		f.endForward(fw, "deactivated")
	}
	key := userKey{c.User, c.mcdata}
	f.clients[key] = slices.DeleteFunc(f.clients[key], func(o *client) bool { return o == c })
	if len(f.clients[key]) == 0 {
		delete(f.clients, key)
	}
	if !f.change(&c.lists[groups], nil) {
		f.notifyUser(&c.lists[groups], progress{})
	}
	if len(f.clients[key]) > 0 { // the aliases stay with the user
		f.hold(&c.lists[aliases], nil)
	} else {
		f.change(&c.lists[aliases], nil)
	}
	f.syncBindings(c.User)
	for _, r := range f.regroups {
		delete(r.told, c)
		if r.creator == c {
			r.creator = nil
		}
	}
	if c.settings != nil {
		f.notifyAll(topic{settings, c.User, c.mcdata}, progress{})
	}
}

func (f *Function) setSettings(ev SetSettings) {
	c := f.client(ev.Client, ev.MCData)
	if c == nil {
		return
	}
	// Only what is known is kept, so that a client cannot fill the server's memory.
	var kept *callsetup.ClientSettings
	if s := ev.Settings; s != nil {
		kept = &callsetup.ClientSettings{ClientID: c.ID}
		if s.AnswerMode == callsetup.AnswerManual || s.AnswerMode == callsetup.AnswerAutomatic {
			kept.AnswerMode = s.AnswerMode
		}
		if s.UserProfileIndex != nil {
			kept.UserProfileIndex = new(*s.UserProfileIndex)
		}
		if s.Multiplexing != nil {
			kept.Multiplexing = new(*s.Multiplexing)
		}
	}
	if !reflect.DeepEqual(kept, c.settings) {
		c.settings = kept
		f.notifyAll(topic{settings, c.User, c.mcdata}, progress{})
	}
}

func (f *Function) affiliate(ev Affiliate) error {
	if f.IsAffiliated(ev.Client, ev.Group, false) {
		return nil
	}
	switch c := f.client(ev.Client, false); {
	case c != nil && f.join(c, ev.Group):
		f.awaitImplicit(c.lists[groups].claimKey(ev.Group))
		return nil
	case c == nil && f.affiliateGuest(ev.Client, ev.Group, true):
		return nil
	}
	return fmt.Errorf("%w: %s to %s", ErrRefused, ev.Client.User, ev.Group)
}

func (f *Function) deaffiliate(ev Deaffiliate) {
	if c := f.client(ev.Client, false); c != nil {
		f.change(&c.lists[groups], difference(c.lists[groups].items, []string{ev.Group}))
	} else {
		f.affiliateGuest(ev.Client, ev.Group, false)
	}
}

func (f *Function) join(c *client, group string) bool {
	l := &c.lists[groups]
	granted, _ := f.grantGroups(c, append(slices.Clone(l.items), group))
	return slices.Contains(granted, group) && f.change(l, granted)
}

// userChanged takes away what the user may no longer have.
func (f *Function) userChanged(id string) {
	u := f.cfg.Directory.User(id)
	f.reviewGuests(f.guestsOf[id])
	f.reviewVisitors(id)
	for _, mcdata := range []bool{false, true} {
		key := userKey{id, mcdata}
		for _, c := range slices.Clone(f.clients[key]) {
			if u == nil {
				f.removeClient(c)
			} else {
				f.review(c.subscriptions)
			}
		}
		f.reviewAffiliations(key)
		for _, c := range f.clients[key] {
			l := &c.lists[aliases]
			f.change(l, slices.DeleteFunc(slices.Clone(l.items), func(a string) bool {
				return u.Disabled || !slices.Contains(u.Aliases, a)
			}))
		}
		for _, k := range []kind{groups, aliases} {
			if feed := f.feeds[topic{k, id, mcdata}]; feed != nil {
				f.review(feed.subscriptions)
			}
		}
	}
}

func (f *Function) reviewVisitors(user string) {
	var subscriptions []*subscription
	for key, c := range f.visitors {
		if key.user == user {
			subscriptions = append(subscriptions, c.subscriptions...)
		}
	}
	slices.SortFunc(subscriptions, func(a, b *subscription) int { return cmp.Compare(a.dialog, b.dialog) })
	f.review(subscriptions)
}

// reviewAffiliations takes all of a user's clients together, since the limit (N2) is
// the user's. Over it, the groups of the client that came first are the ones kept.
func (f *Function) reviewAffiliations(key userKey) {
	u, kept := f.cfg.Directory.User(key.user), map[string]bool{}
	for _, c := range f.clients[key] {
		var allowed []string
		for _, id := range c.lists[groups].items {
			if u != nil && !u.Disabled && f.groupWarning(c, id) == 0 && (kept[id] || len(kept) < u.MaxAffiliations) {
				allowed, kept[id] = append(allowed, id), true
			}
		}
		f.change(&c.lists[groups], allowed)
	}
}

func (f *Function) groupChanged(id string) {
	g := f.cfg.Directory.Group(id)
	for _, affected := range append(f.builtOn(id), id) {
		f.reviewGroup(affected)
	}
	for _, mcdata := range []bool{false, true} {
		if g == nil || g.Preconfigured || !f.cfg.AffiliateAll || f.partner(id) != nil {
			continue
		}
		for _, m := range g.Members {
			for _, c := range f.clients[userKey{m.User, mcdata}] {
				f.join(c, id)
			}
		}
	}
	if g == nil {
		delete(f.activity, id)
	}
	f.followRegroup(id)
	f.touchGroup(id)
}

// builtOn returns the temporary groups that may have had their members from a group.
// The directory no longer knows which one held a group that is removed.
func (f *Function) builtOn(id string) (temporary []string) {
	d := f.cfg.Directory
	if into := d.RegroupedInto(id); into != "" {
		return []string{into}
	} else if d.Group(id) != nil {
		return nil
	}
	for _, t := range slices.AppendSeq(slices.AppendSeq(slices.Collect(maps.Keys(f.holders)), maps.Keys(f.guests)), maps.Keys(f.feeds)) {
		if g := d.Group(t.id); g != nil && len(g.Members) == 0 {
			temporary = append(temporary, t.id)
		}
	}
	slices.Sort(temporary)
	return slices.Compact(temporary)
}

// reviewGroup ends the affiliations and subscriptions that a group no longer allows.
func (f *Function) reviewGroup(id string) {
	for _, mcdata := range []bool{false, true} {
		f.reviewGuests(f.guests[topic{groups, id, mcdata}])
		for _, c := range slices.Clone(f.holders[topic{groups, id, mcdata}]) {
			if f.groupWarning(c, id) != 0 {
				f.reviewAffiliations(userKey{c.User, mcdata})
			}
		}
	}
	if feed := f.feeds[topic{kind: groupData, id: id}]; feed != nil {
		f.review(feed.subscriptions)
	}
}
