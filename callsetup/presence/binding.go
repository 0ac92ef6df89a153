package presence

import (
	"bytes"
	"cmp"
	"maps"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/internal/subject"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// A binding is the alias under which a user appears in a group (9A.4). It counts only while the alias is active,
// and outlasts that: a client gives up one alias of several by giving up all and activating the rest (9A.2.1.2).
//
// The user's server keeps all the user's bindings, and a group's host has those of its groups that count.
type binding struct {
	alias  string
	sentTo string // at the user's server, the peer that has it
	from   string // at the group's host, the peer that it came from
}

// BoundAlias returns the active alias that a user has bound to a group, or to a constituent of it, or "".
// An [AliasesChanged] tells of each change.
func (f *Function) BoundAlias(user, group string) string {
	bound := f.bindings[user]
	if len(bound) == 0 {
		return ""
	}
	ids := []string{group}
	if g := f.cfg.Directory.Group(group); g != nil {
		ids = append(ids, g.Constituents...)
	}
	for _, id := range ids {
		if b := bound[id]; b != nil && f.counts(user, b) {
			return b.alias
		}
	}
	return ""
}

// counts takes a peer's word for an alias that is not ours.
func (f *Function) counts(user string, b *binding) bool {
	return b.from != "" && f.home(b.alias) != nil || slices.Contains(f.activeAliases(user), b.alias)
}

func isBinding(req *callsetup.Request) bool {
	part, ok := req.Body.Find(mcpttinfo.ContentType)
	if !ok || !bytes.Contains(part.Data, []byte(mcpttinfo.RequestAliasGroupBinding)) { // which spares an alert the parsing
		return false
	}
	info, err := mcpttinfo.Parse(part.Data)
	return err == nil && info.RequestType == mcpttinfo.RequestAliasGroupBinding
}

// A bindingChange binds an alias to groups, or unbinds it.
type bindingChange struct {
	user, client, alias string
	binds               bool
	groups              []string
}

func readBinding(r request) (bindingChange, *refusal) {
	c := bindingChange{user: r.user.ID, client: r.from.ID}
	part, _ := r.Request.Body.Find(mcpttinfo.ContentType)
	info, err := mcpttinfo.Parse(part.Data)
	if err == nil && info.Binding != nil {
		c.binds, c.alias = *info.Binding, info.UnbindingFunctionalAlias
		if c.binds {
			c.alias = info.BindingFunctionalAlias
		}
	}
	part, _ = r.Request.Body.Find(callsetup.ResourceListsContentType)
	if lists, err := callsetup.ParseResourceLists(part.Data); err == nil {
		c.groups = difference(lists.URIs(), nil)
	}
	if c.alias == "" || len(c.alias) > maxPublishID || len(c.groups) == 0 {
		return c, &refusal{status: 403, warning: callsetup.WarningUnknownBindingTarget}
	}
	return c, nil
}

// conflicts reports a group to which the user has bound another alias that still counts (9A.4.2.3.2 step 5).
func (f *Function) conflicts(c bindingChange) *refusal {
	for _, id := range c.groups {
		if b := f.bindings[c.user][id]; b != nil && b.alias != c.alias && f.counts(c.user, b) {
			return &refusal{status: 403, warning: callsetup.WarningBoundToOtherAlias}
		}
	}
	if c.binds && len(f.bindings[c.user])+len(c.groups) > 2*maxListed {
		return &refusal{status: 413, cause: "the user has too many bindings"}
	}
	return nil
}

// bind is the participating function (9A.4.2.2.2), and for our own groups the controlling one. The text names one
// controlling function for a user's bindings. We ask each group's host, since that is where a binding has its effect.
func (f *Function) bind(r request) *refusal {
	if !r.user.Rights.BindAlias {
		return &refusal{status: 403, warning: callsetup.WarningBindingBarred}
	}
	c, refused := readBinding(r)
	if refused == nil {
		refused = f.mayBind(r, c)
	}
	if refused != nil {
		return refused
	}
	shares := map[string][]string{}
	for _, id := range c.groups {
		if p := f.partner(id); p != nil && c.binds && f.holdsAlias(r.from, c.alias) {
			shares[p.Name] = append(shares[p.Name], id)
		}
	}
	waiting, accepted := len(shares), map[string]string{}
	var failure *callsetup.Response
	finish := func() {
		r.from.relays--
		if failure != nil {
			f.undoBinding(c, accepted)
			f.emit(SendResponse{ID: r.ID, Response: failure})
			return
		}
		f.acceptMessage(r, 0)
		if len(f.clientsOf(r.from)) > 0 {
			f.applyBinding(c, func(id string) binding { return binding{alias: c.alias, sentTo: accepted[id]} })
		}
	}
	r.from.relays++
	if waiting == 0 {
		finish()
	}
	for _, name := range slices.Sorted(maps.Keys(shares)) {
		share := c
		share.groups = shares[name]
		f.sendBinding(name, share, func(res *callsetup.Response) {
			for i := 0; res.Success() && i < len(share.groups); i++ {
				accepted[share.groups[i]] = name
			}
			if !res.Success() {
				failure = passedBack(res)
			}
			if waiting--; waiting == 0 {
				finish()
			}
		})
	}
	return nil
}

func (f *Function) mayBind(r request, c bindingChange) *refusal {
	switch {
	case r.from.relays >= maxRelays:
		return &refusal{status: 503, cause: "too many of the sender's requests are with other servers"}
	case c.binds && !slices.Contains(r.user.Aliases, c.alias):
		return &refusal{status: 403, warning: callsetup.WarningUnknownBindingTarget}
	case c.binds && slices.ContainsFunc(c.groups, func(id string) bool { return f.groupWarning(r.from, id) != 0 }):
		return &refusal{status: 403, warning: callsetup.WarningUnknownBindingTarget}
	}
	return f.conflicts(c)
}

// undoBinding takes back from some hosts what another has refused.
func (f *Function) undoBinding(c bindingChange, accepted map[string]string) {
	for _, id := range slices.Sorted(maps.Keys(accepted)) {
		if b := f.bindings[c.user][id]; b == nil || b.sentTo == "" {
			f.sendBinding(accepted[id], bindingChange{user: c.user, client: c.client, alias: c.alias, groups: []string{id}}, nil)
		}
	}
}

// guestBinds is the controlling function, for a peer's user (9A.4.2.3.2).
func (f *Function) guestBinds(r request) *refusal {
	namesMCPTT := func(value string) bool {
		_, params := callsetup.SplitParams(value)
		return slices.Contains(params.Services(), callsetup.ServiceMCPTT)
	}
	if !slices.ContainsFunc(r.Request.Header.Values("Accept-Contact"), namesMCPTT) {
		return &refusal{status: 403, cause: "Accept-Contact does not name the MCPTT service"}
	}
	c, refused := readBinding(r)
	for i := 0; refused == nil && c.binds && i < len(c.groups); i++ {
		refused = f.mayHave(topic{kind: groups, id: c.groups[i]}, c.user, r.peer)
	}
	if refused == nil {
		refused = f.conflicts(c)
	}
	if refused == nil {
		f.acceptMessage(r, 0)
		f.applyBinding(c, func(string) binding { return binding{alias: c.alias, from: r.peer.Name} })
	}
	return refused
}

func (f *Function) applyBinding(c bindingChange, made func(group string) binding) {
	if f.bindings[c.user] == nil {
		f.bindings[c.user] = map[string]*binding{}
	}
	bound, unbound := f.bindings[c.user], map[[2]string][]string{}
	for _, id := range c.groups {
		old := bound[id]
		switch {
		case c.binds:
			bound[id] = new(made(id))
		case old != nil && old.alias == c.alias:
			delete(bound, id)
			unbound[[2]string{old.sentTo, old.alias}] = append(unbound[[2]string{old.sentTo, old.alias}], id)
		}
	}
	f.sendBindings(c.user, unbound, false)
	f.syncBindings(c.user)
	f.emit(AliasesChanged{c.user})
}

// syncBindings has each group's host hold those of a user's bindings that count. They end with the user's last client.
func (f *Function) syncBindings(user string) {
	bound := f.bindings[user]
	if bound == nil {
		return
	}
	give, take := map[[2]string][]string{}, map[[2]string][]string{}
	for _, id := range slices.Sorted(maps.Keys(bound)) {
		b, host := bound[id], ""
		if p := f.home(id); p != nil && b.from == "" && f.counts(user, b) {
			host = p.Name
		}
		if host != b.sentTo {
			take[[2]string{b.sentTo, b.alias}] = append(take[[2]string{b.sentTo, b.alias}], id)
			give[[2]string{host, b.alias}] = append(give[[2]string{host, b.alias}], id)
			b.sentTo = host
		}
		if b.from == "" && len(f.clients[userKey{user: user}]) == 0 {
			delete(bound, id)
		}
	}
	f.sendBindings(user, take, false)
	f.sendBindings(user, give, true)
	if len(bound) == 0 {
		delete(f.bindings, user)
	}
}

// sendBindings takes groups by peer and alias.
func (f *Function) sendBindings(user string, batches map[[2]string][]string, binds bool) {
	for _, key := range slices.SortedFunc(maps.Keys(batches), func(a, b [2]string) int { return slices.Compare(a[:], b[:]) }) {
		c := bindingChange{user: user, alias: key[1], binds: binds, groups: batches[key]}
		if clients := f.clients[userKey{user: user}]; len(clients) > 0 {
			c.client = clients[0].ID
		}
		f.sendBinding(key[0], c, func(res *callsetup.Response) {
			if passing(res) && f.peer(key[0]) != nil {
				f.owesUnbinding(key[0], c)
				f.timers.Set(resend(key[0]), f.now.Add(resendWait))
			}
		})
	}
}

func (f *Function) sendBinding(peer string, c bindingChange, then func(*callsetup.Response)) {
	info := &mcpttinfo.Info{RequestType: mcpttinfo.RequestAliasGroupBinding, CallingUserID: c.user, ClientID: c.client, Binding: &c.binds}
	if info.UnbindingFunctionalAlias = c.alias; c.binds {
		info.BindingFunctionalAlias, info.UnbindingFunctionalAlias = c.alias, ""
	}
	body, _ := subject.Encode(subject.Document{ContentType: mcpttinfo.ContentType, Body: info}, // its values were read from XML
		subject.Document{ContentType: callsetup.ResourceListsContentType, Body: callsetup.NewResourceLists(c.groups...)})
	if p := f.peer(peer); p != nil {
		f.ask(peer, f.toPeer(callsetup.MethodMessage, p.Controlling, f.cfg.PSI, false, body), then)
	}
}

// An unbinding is one that a peer has yet to take. Until then it shows the alias, and refuses another for the group.
type unbinding struct{ user, group string }

func (f *Function) owesUnbinding(peer string, c bindingChange) {
	if c.binds {
		return
	}
	if f.unbindings[peer] == nil {
		f.unbindings[peer] = map[unbinding]string{}
	}
	for _, id := range c.groups {
		f.unbindings[peer][unbinding{c.user, id}] = c.alias
	}
}

// restoreBindings sends a peer again all that it is to drop, and all that it is to hold.
func (f *Function) restoreBindings(peer string) {
	owed := f.unbindings[peer]
	delete(f.unbindings, peer)
	byName := func(a, b unbinding) int { return cmp.Or(cmp.Compare(a.user, b.user), cmp.Compare(a.group, b.group)) }
	for _, u := range slices.SortedFunc(maps.Keys(owed), byName) {
		if b := f.bindings[u.user][u.group]; b == nil || b.alias != owed[u] || b.sentTo != peer {
			f.sendBindings(u.user, map[[2]string][]string{{peer, owed[u]}: {u.group}}, false)
		}
	}
	for _, user := range slices.Sorted(maps.Keys(f.bindings)) {
		for _, b := range f.bindings[user] {
			if b.sentTo == peer {
				b.sentTo = ""
			}
		}
		f.syncBindings(user)
	}
}

// dropBindingsOf forgets what a peer has bound. Its return brings them again.
func (f *Function) dropBindingsOf(peer string) {
	for _, user := range slices.Sorted(maps.Keys(f.bindings)) {
		before := len(f.bindings[user])
		maps.DeleteFunc(f.bindings[user], func(_ string, b *binding) bool { return b.from == peer })
		if len(f.bindings[user]) < before {
			f.syncBindings(user)
			f.emit(AliasesChanged{user})
		}
	}
}
