package controlling

import (
	"cmp"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/internal/visitor"
)

func (f *Function) join(ev Join) {
	var r *Refusal
	switch u := f.sender(ev.Client, ev.Info); {
	case u == nil || u.Disabled:
		r = refusal(404, callsetup.WarningUnknownUser)
	case ev.Kind > AdHoc:
		r = failure(400, "unknown kind of call")
	case visitor.IsTemporary(ev.Client):
		r = f.joinFromAbove(ev)
	case f.calls[ev.Session] != nil && f.calls[ev.Session].adHoc != nil:
		r = f.rejoinAdHoc(f.calls[ev.Session], u, ev)
	case ev.Kind == AdHoc && ev.Session == "":
		r = f.callAdHoc(u, ev)
	case ev.Kind.IsGroup() || ev.Session != "":
		r = f.joinGroup(u, ev)
	default:
		r = f.callUsers(u, ev)
	}
	if r != nil {
		f.emit(Refuse{ev.Leg, *r})
	}
}

// callUsers starts a private, first-to-answer or ambient listening call
// (TS 24.379 11.1.1.4.2, 11.1.6.4.2). Every client of a callee is invited.
func (f *Function) callUsers(u *directory.User, ev Join) *Refusal {
	if len(ev.Targets) == 0 || len(ev.Targets) > 1 && ev.Kind != FirstToAnswer {
		return refusal(403, callsetup.WarningUnknownCallee)
	}
	granted, r := authorise(u, nil, &priority{}, ev.Kind, ev.Indications)
	r = cmp.Or(r, checkPriority(&priority{}, ev.Kind, ev.Priority, ev.Indications))
	if r != nil {
		return r
	}
	var callees []directory.Client
	r = failure(404, "the called user is unknown or disabled")
	for _, target := range slices.Compact(slices.Sorted(slices.Values(ev.Targets))) {
		if callee := f.user(target); callee != nil && !callee.Disabled {
			callees, r = append(callees, f.cfg.Clients(target)...), failure(404, "the called user is not logged in")
		}
	}
	if len(callees) > 0 {
		r = failure(404, "the called user is the caller, who has no other client")
	}
	callees = slices.DeleteFunc(callees, func(c directory.Client) bool { return c == ev.Client })
	if len(callees) == 0 {
		return r
	}
	c, r := f.newCall(ev)
	if r != nil {
		return r
	}
	c.priority = &priority{}
	c.priority.raise(granted.raise, u.ID)
	f.declare("", c, ev.Client, granted, ev.Location)
	origin := f.addJoiner(c, ev, f.privateMember(u.ID))
	origin.told, origin.outcome = c.priority.level, granted.outcome
	how := ev.Commencement
	switch {
	case ev.Kind == FirstToAnswer:
		how = Manual
	case ev.Kind.IsAmbient():
		how = Forced
	}
	for _, callee := range callees {
		f.invite(c, callee, f.privateMember(callee.User), how, granted.notice(u, ev.Location))
	}
	return nil
}

func (f *Function) privateMember(user string) directory.Member {
	return directory.Member{User: user, Priority: f.cfg.Service.PriorityLevels}
}

// joinGroup starts a group call, or adds a client to the one that runs (TS 24.379 10.1.1.4.2, 10.1.1.4.5 and 10.1.2.4.1).
func (f *Function) joinGroup(u *directory.User, ev Join) *Refusal {
	if ev.Session != "" {
		c := f.calls[ev.Session]
		if c == nil || !c.Kind.IsGroup() {
			return refusal(404, callsetup.WarningNoSuchCall)
		}
		ev.Group, ev.Kind = c.Group, c.Kind
	}
	entry, member, r := f.admit(ev.Client, ev.Group)
	switch {
	case r != nil && r.Warning == callsetup.WarningNotMember && ev.Session != "": // a rejoin has its own warning (10.1.1.4.5.1 step 6)
		return refusal(403, callsetup.WarningGroupCallJoinBarred)
	case r != nil && r.Warning != callsetup.WarningNotAffiliated: // which is checked last
		return r
	case entry.Preconfigured:
		return refusal(403, callsetup.WarningPreconfiguredCall)
	case ev.Regroup != "" || ev.Session != "" || visitor.IsConstituent(ev.Client): // the kind is that of another group
	case entry.Chat && ev.Kind != Chat:
		return refusal(404, callsetup.WarningGroupIsChat)
	case !entry.Chat && ev.Kind == Chat:
		return refusal(404, callsetup.WarningGroupIsPrearranged)
	}
	if r := f.admitToRegroup(&ev, entry); r != nil {
		return r
	}
	g := f.group(ev.Group)
	defer f.report(g)
	granted, denied := authorise(u, entry, &g.priority, ev.Kind, ev.Indications)
	r = cmp.Or(denied, r)
	if r != nil {
		return r
	}
	r = checkPriority(&g.priority, ev.Kind, ev.Priority, ev.Indications)
	if r != nil {
		// A client need not read the refusal's body, and would then never get through.
		f.emit(Notify{Client: ev.Client, Group: g.id, Notice: g.present()})
		return r
	}
	granted.info = ev.Info
	// A request to join cancels nothing.
	granted.lower, granted.dropAlert = emergency.Normal, false

	c, fresh := g.call, g.call == nil
	switch {
	case fresh && member.ReceiveOnly && !entry.Chat && granted.raise == emergency.Normal:
		return refusal(403, callsetup.WarningGroupCallStartBarred)
	case fresh && f.lacksMembers(entry):
		return refusal(480, callsetup.WarningRequiredMissing)
	case fresh:
		c, r = f.newCall(ev)
		if r != nil {
			return r
		}
		c.Group, c.Caller, c.Temporary, c.Broadcast = entry.ID, u.ID, entry.Temporary(), ev.Broadcast && ev.Kind != Chat
		c.group, c.priority, c.media.Key, g.call = g, &g.priority, nil, c
		if g.interrupted != nil {
			c.recalled = g.interrupted.recalled
			defer f.inviteRecalled(c)
		}
		g.interrupted = nil
	case c.misfit(ev.Media) != nil:
		return c.misfit(ev.Media)
	case c.byClient[ev.Client] == nil && full(c, entry) && granted.raise == emergency.Normal:
		return refusal(486, callsetup.WarningTooManyParticipants)
	}
	// The client has lost its old leg, or its request crossed our invitation.
	old := c.byClient[ev.Client]
	if old != nil {
		f.expel(old, "", failure(487, "a newer request of the client has replaced this one"))
		f.detach(old)
	}
	l := f.addJoiner(c, ev, member)
	if old == c.origin {
		c.origin = l
	}
	l.outcome, l.alerted = granted.outcome, granted.alert
	f.noteRequest(l, granted.notice(u, nil))

	if fresh {
		f.record(g, ev.Client, u, granted, ev.Location)
		f.callGroup(c, entry, granted, granted.notice(u, ev.Location))
	} else {
		f.apply(g, ev.Client, u, granted, ev.Location)
		f.callInAgain(c)
	}
	if granted.raise != emergency.Normal || granted.outcome != nil {
		l.told = g.level
	}
	if c.started {
		f.connect(c, nil, l)
	} else {
		f.review(c, nil, "")
		f.interrupt(c) // if nobody is there to invite
	}
	return nil
}

// admit checks that a client may act in a group (TS 24.379 6.3.5, 6.3.6).
func (f *Function) admit(c directory.Client, groupID string) (*directory.Group, directory.Member, *Refusal) {
	d := f.cfg.Directory
	u, entry := f.user(c.User), d.Group(groupID)
	if visitor.IsConstituent(c) {
		return entry, directory.Member{}, f.admitConstituent(c, entry)
	}
	member, isMember := d.Member(groupID, c.User)
	var r *Refusal
	switch {
	case u == nil || u.Disabled:
		r = refusal(404, callsetup.WarningUnknownUser)
	case entry == nil:
		r = refusal(404, callsetup.WarningNoGroupDocument)
	case !isMember:
		r = refusal(403, callsetup.WarningNotMember)
	case entry.Disabled:
		r = refusal(403, callsetup.WarningGroupDisabled)
	case d.RegroupedInto(groupID) != "" && f.above(groupID) == "":
		r = refusal(403, callsetup.WarningRegrouped)
	case !f.Reaches(c, groupID):
		r = refusal(403, callsetup.WarningNotAffiliated)
	}
	return entry, member, r
}

// Reaches reports whether a client is affiliated to a group or to one of its constituents.
func (f *Function) Reaches(c directory.Client, groupID string) bool {
	entry := f.cfg.Directory.Group(groupID)
	return entry != nil && (f.cfg.IsAffiliated(c, groupID) ||
		slices.ContainsFunc(entry.Constituents, func(id string) bool { return f.cfg.IsAffiliated(c, id) }))
}

// audience returns the clients that get a group's calls and notices, each once.
func (f *Function) audience(groupID string) []directory.Client {
	entry := f.cfg.Directory.Group(groupID)
	if entry == nil {
		return nil
	}
	clients := f.constituents(entry)
	seen := map[directory.Client]bool{}
	for _, id := range append([]string{groupID}, entry.Constituents...) {
		if id != groupID && f.isPartners(id) { // its own server reaches them
			continue
		}
		for _, c := range f.cfg.Affiliates(id) {
			_, isMember := f.cfg.Directory.Member(groupID, c.User)
			if u := f.user(c.User); isMember && !seen[c] && u != nil && !u.Disabled {
				seen[c], clients = true, append(clients, c)
			}
		}
	}
	return clients
}

func full(c *call, entry *directory.Group) bool {
	return entry.MaxParticipants > 0 && len(c.legs) >= entry.MaxParticipants
}

// callGroup invites the members to a new call. A chat group's are invited only when
// the caller raises its priority.
func (f *Function) callGroup(c *call, entry *directory.Group, w priorityChange, n Notice) {
	if w.raise == emergency.Normal {
		n = Notice{Indications: c.priority.change(emergency.Normal).Indications}
	}
	f.callOtherServers(c, entry, n)
	if c.Kind == Chat && w.raise == emergency.Normal {
		return
	}
	// Required members first, so that a limit leaves out only others.
	audience := f.audience(c.Group)
	for _, required := range []bool{true, false} {
		for _, client := range audience {
			if m, _ := f.cfg.Directory.Member(c.Group, client.User); m.Required != required || c.byClient[client] != nil {
				continue
			} else if full(c, entry) {
				c.warning = callsetup.WarningTooManyParticipants
			} else if !f.invitedByTwin(c, client) {
				f.invite(c, client, m, AsSet, n) // the caller has no say (TS 24.379 10.1.1.3.1.1)
			}
		}
	}
	for _, m := range entry.Members {
		if m.Required && c.Kind == Prearranged && !slices.ContainsFunc(f.userLegs[m.User], func(l *leg) bool { return l.call == c }) {
			c.warning = callsetup.WarningProceededWithoutRequired
		}
	}
	f.timers.Set(timer{waiting: c}, f.now.Add(cmp.Or(entry.RequiredMemberWait, f.cfg.Service.RequiredMemberWait)))
}

// reviewGroupStart starts a group call once enough have answered (TS 24.379 6.3.3.3).
// A priority call waits for nobody but the first, and a chat call can start with one.
func (f *Function) reviewGroupStart(c *call) {
	needed, urgent := 1, c.priority.level != emergency.Normal
	if entry := f.cfg.Directory.Group(c.Group); entry != nil && !urgent {
		needed = cmp.Or(entry.MinParticipants, 1)
	}
	others := c.count[ready] - 1
	switch {
	case visitor.IsConstituent(c.origin.client): // whose caller waits for this (TS 24.379 10.1.1.4.2 step 14 f)
		f.start(c)
	case c.up != nil && c.up.state == invited && !urgent && !c.tng1Expired: // 10.1.1.5.5
	case c.Kind == Chat:
		if others > 0 || c.count[invited] == 0 || c.tng1Expired {
			f.start(c)
		}
	case others >= needed && c.required > 0 && c.tng1Expired && f.abandons(c):
		f.end(c, "", refusal(480, callsetup.WarningRequiredMissing))
	case others >= needed && (c.required == 0 || c.tng1Expired || urgent):
		if c.required > 0 {
			c.warning = callsetup.WarningProceededWithoutRequired
		}
		f.start(c)
	case others+c.count[invited] < needed && needed > 1:
		f.end(c, "", refusal(480, callsetup.WarningRequiredMissing))
	case others+c.count[invited] < needed:
		f.end(c, "", failure(480, "no other member is affiliated and has answered"))
	}
}

func (f *Function) recheckUser(user string) {
	for _, l := range slices.Clone(f.userLegs[user]) {
		f.recheck(l)
		if f.legs[l.id] == l {
			f.reshow(l)
			f.rebind(l)
		}
	}
}

func (f *Function) recheckGroup(id string) {
	ids := []string{id, f.cfg.Directory.RegroupedInto(id)}
	entry := f.cfg.Directory.Group(id)
	if entry != nil {
		ids = append(ids, entry.Constituents...)
	}
	for _, id := range ids {
		if g := f.groups[id]; g != nil && g.call != nil {
			for _, l := range slices.Clone(g.call.legs) {
				f.recheck(l)
			}
		}
	}
	if g := f.groups[id]; g != nil && entry == nil {
		f.timers.Stop(timer{emergency: g})
		f.declareOver(g)
		g.priority, g.alerts, g.interrupted, g.common, g.unsaved = priority{}, nil, nil, nil, true
		clear(g.changes)
		clear(g.byClient)
		clear(g.kept)
		f.report(g)
	}
}

// recheck expels a leg whose client no longer belongs in its call. A regrouping
// does not break up a call in an emergency.
func (f *Function) recheck(l *leg) {
	if f.legs[l.id] != l || l == l.call.up {
		return
	}
	var r *Refusal
	if u := f.sender(l.client, nil); u == nil || u.Disabled {
		r = refusal(404, callsetup.WarningUnknownUser)
	} else if l.call.adHoc != nil {
		r = f.mayStay(l, u)
	} else if l.call.Kind.IsGroup() {
		_, _, r = f.admit(l.client, l.call.Group)
	}
	if r != nil && (r.Warning != callsetup.WarningRegrouped || l.call.priority.level != emergency.Emergency) {
		f.expel(l, "", r)
		f.legGone(l, true)
		f.review(l.call, l, "")
		f.interrupt(l.call)
	}
}
