package controlling

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/internal/visitor"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// The non-controlling function (TS 24.379 10.1.1.5, 10.1.2.5). A group of ours that a partner has regrouped keeps its own
// call, and toward the members nothing changes. That call has one more leg, up to the temporary group's controlling function,
// which gives out the floor for as long as the leg stands.

const (
	// regroupWait lets the members' documents and keys, and the two servers' directories, catch up with a change.
	regroupWait = time.Second
	// maxCallInWait is the longest time between attempts to reach the controlling function.
	maxCallInWait = 32 * time.Second
)

// A merge is a call's part in a temporary group's.
type merge struct {
	up     *leg
	wasIn  string        // the last temporary group that it was part of
	parted bool          // the controlling function has ended its call
	wait   time.Duration // before the last attempt to reach that

	// asking are the legs whose implicit floor requests wait until the controlling function has answered our re-INVITE.
	// It would otherwise rank them as ordinary ones.
	asking   []ID
	updating bool
}

// above returns the partner's temporary group that a group of ours is a constituent of, or "".
func (f *Function) above(group string) string {
	if id := f.cfg.Directory.RegroupedInto(group); f.isPartners(id) && !f.isPartners(group) {
		return id
	}
	return ""
}

// mayTell reports whether a group's calls and alerts may go up to a temporary group: it must be opened to that one's system.
func (f *Function) mayTell(temporary, group string) bool {
	p := f.cfg.Routes.Home(temporary)
	return p != nil && p.Reaches(group)
}

// keepsApart reports a call whose own emergency bars it from a temporary group (10.1.1.5.2.3 step 2A).
func (c *call) keepsApart(temporary string) bool {
	return c != nil && c.priority.level == emergency.Emergency && c.Regroup != temporary && c.wasIn != temporary
}

// shownAs returns the temporary group under whose name the members are told of a group's state, or "".
func (f *Function) shownAs(group string) string {
	id := f.above(group)
	if g := f.groups[group]; id == "" || g != nil && g.call.keepsApart(id) {
		return ""
	}
	return id
}

func (f *Function) admitAbove(c directory.Client, group string) *Refusal {
	switch entry := f.cfg.Directory.Group(group); {
	case entry == nil || f.above(group) != c.User:
		return refusal(403, callsetup.WarningFocusAssigned)
	case entry.Disabled:
		return refusal(403, callsetup.WarningGroupDisabled)
	case f.shownAs(group) == "":
		return refusal(403, callsetup.WarningConstituentInEmergency)
	}
	return nil
}

// admitToRegroup checks the name by which a member asks for a constituent's call, and brings a running call up to date.
// Only a client that names the temporary group is sure to use its key.
func (f *Function) admitToRegroup(ev *Join, entry *directory.Group) *Refusal {
	above := f.above(entry.ID)
	if g := f.groups[entry.ID]; g != nil && g.call != nil && g.call.Regroup != above {
		f.followRegroup(g.call)
	}
	switch apart := f.shownAs(entry.ID) == ""; {
	case ev.Session != "":
		ev.Regroup = f.shownAs(entry.ID)
	case ev.Regroup != "" && ev.Regroup != above:
		return refusal(403, callsetup.WarningGroupCallStartBarred)
	case above == "" || apart && ev.Regroup == "":
	case apart:
		return refusal(403, callsetup.WarningConstituentInEmergency)
	case ev.Regroup == "" && (entry.Protected || f.cfg.Directory.Group(above).Protected):
		return refusal(403, callsetup.WarningRegrouped)
	}
	return nil
}

// joinFromAbove takes the controlling function's INVITE. It starts the group's call (10.1.1.5.2.2, 10.1.2.5.1.2),
// or merges the one that runs (10.1.1.5.2.3, 10.1.2.5.1.3).
func (f *Function) joinFromAbove(ev Join) *Refusal {
	if r := f.admitAbove(ev.Client, ev.Group); r != nil {
		return r
	}
	if g := f.groups[ev.Group]; g != nil && g.call != nil {
		f.followRegroup(g.call)
	}
	g, u := f.group(ev.Group), f.sender(ev.Client, ev.Info)
	defer f.report(g)
	c, fresh := g.call, g.call == nil
	switch {
	case fresh:
		var r *Refusal
		if c, r = f.newCall(ev); r != nil {
			return r
		}
		c.Group, c.Caller, c.Broadcast = g.id, u.ID, ev.Broadcast && ev.Kind != Chat
		c.group, c.priority, c.media.Key, g.call, g.interrupted = g, &g.priority, nil, c, nil
	case c.misfit(ev.Media) != nil:
		return c.misfit(ev.Media)
	case c.up != nil && c.up.state != connected: // of two INVITEs that cross, ours stands
		return failure(486, "this group is joining the call already")
	case c.up != nil:
		f.dropUp(c)
	}
	w := g.news(u.ID, ev.Indications, ev.Location, ev.Info)
	w.lower, w.dropAlert = emergency.Normal, false
	l := f.addJoiner(c, ev, directory.Member{})
	l.told = max(w.raise, levelTold(ev.Indications))
	if fresh {
		f.record(g, ev.Client, u, w, ev.Location)
		f.callGroup(c, f.cfg.Directory.Group(g.id), w, w.notice(u, ev.Location))
	} else {
		f.apply(g, ev.Client, u, w, ev.Location)
	}
	if c.started {
		f.connect(c, nil, l)
	} else {
		f.review(c, nil, "")
	}
	if !c.started && !c.ended {
		f.emit(Progress{Leg: l.id, Call: l.describe(), Status: 183, Required: c.required > 0})
	}
	return nil
}

func levelTold(in emergency.Indications) emergency.Level {
	return new(group).news("", in, nil, nil).raise
}

// modifyFromAbove takes the temporary group's change of priority.
func (f *Function) modifyFromAbove(l *leg, ev Modify) {
	c, u := l.call, f.sender(l.client, ev.Info)
	r := c.misfit(ev.Media)
	if l.state != connected {
		r = failure(491, "the call is not established yet")
	}
	if r != nil {
		f.emit(Modified{Leg: l.id, Refusal: r})
		return
	}
	l.media = ev.Media
	f.narrow(l)
	f.apply(c.group, l.client, u, c.group.news(u.ID, ev.Indications, ev.Location, ev.Info), ev.Location)
	l.told = c.priority.level
	f.emit(Modified{Leg: l.id, Media: f.answer(l, false), Level: l.told})
	f.report(c.group)
}

// invitedByTwin reports whether a client is in the same temporary group's call by way of another constituent of ours.
func (f *Function) invitedByTwin(c *call, client directory.Client) bool {
	return c.Regroup != "" &&
		slices.ContainsFunc(f.userLegs[client.User], func(l *leg) bool { return l.client == client && l.call.Regroup == c.Regroup })
}

// isOwn reports whether a user is a member of the group, and not of another constituent.
func (f *Function) isOwn(g *group, user string) bool {
	_, isMember := f.cfg.Directory.Member(g.id, user)
	return isMember && !g.heardFromAbove[user]
}

// ownLevel is the group's level if one of its own members has raised it, with that member.
func (f *Function) ownLevel(g *group) (emergency.Level, string) {
	for _, user := range slices.Sorted(maps.Keys(g.users)) {
		if f.isOwn(g, user) {
			return g.level, user
		}
	}
	return emergency.Normal, ""
}

// callIn invites the controlling function (6.3.4.1.4). A level that came from there is not sent back, since it may be over.
func (f *Function) callIn(c *call, n Notice) {
	if !f.mayTell(c.Regroup, c.Group) {
		f.upGone(c)
		return
	}
	level, by := f.ownLevel(c.group)
	switch {
	case level == emergency.Normal:
		n = Notice{Info: n.Info}
	case n.By == "":
		n = c.priority.change(emergency.Normal)
		n.By = by
	}
	f.invite(c, visitor.Temporary(c.Regroup), directory.Member{}, AsSet, n)
	c.up.told = level
}

// hasRequired returns the <required> of an INVITE to the controlling function (6.3.4.1.4 step 4e).
func (f *Function) hasRequired(group string) *bool {
	entry := f.cfg.Directory.Group(group)
	if entry != nil && slices.ContainsFunc(entry.Members, func(m directory.Member) bool { return m.Required }) {
		return new(true)
	}
	return nil
}

// callInAgain has a call that a member has joined try to reach the controlling function at once.
func (f *Function) callInAgain(c *call) {
	if c.Regroup != "" && c.up == nil && !c.ended {
		f.callIn(c, Notice{})
	}
}

// connectedUp notes that the call has merged, and returns the mcptt-info of a 200 to the controlling function (6.3.4.2.2.2).
func (f *Function) connectedUp(l *leg) *mcpttinfo.Info {
	c := l.call
	c.wait, c.parted = 0, false
	if level, _ := f.ownLevel(c.group); level == emergency.Normal { // nothing to tell it
		l.told = c.priority.level
	}
	return &mcpttinfo.Info{CalledPartyID: c.Group, FloorState: f.floorState(c)}
}

func (f *Function) floorState(c *call) mcpttinfo.FloorState {
	if c.started && f.cfg.Talkers != nil && len(f.cfg.Talkers(c.Session)) > 0 {
		return mcpttinfo.FloorTaken
	}
	return mcpttinfo.FloorIdle
}

func (f *Function) dropUp(c *call) {
	up := c.up
	f.expel(up, "", failure(487, "the group is no longer part of that call"))
	f.detach(up)
}

// upGone follows the end of the leg to the controlling function: the call goes on by itself (10.1.1.5.2.4), and tries again.
func (f *Function) upGone(c *call) {
	c.up, c.updating, c.wait = nil, false, min(max(2*c.wait, regroupWait), maxCallInWait)
	f.timers.Set(timer{merge: c}, f.now.Add(c.wait))
}

// reviewMerge runs some time after a call's regrouping has changed, or its leg to the controlling function has ended.
// A pre-arranged call ends with the temporary group's, unless a talker would be cut off.
func (f *Function) reviewMerge(c *call) {
	if c.ended {
		return
	}
	f.followRegroup(c)
	switch {
	case c.ended || c.Regroup == "" || c.up != nil:
	case !c.parted || f.floorState(c) == mcpttinfo.FloorTaken:
		f.callIn(c, Notice{})
	case c.Kind != Chat:
		f.end(c, "", nil)
	}
}

// followRegroup puts a running call into the temporary group that its group is now part of, or takes it out again.
// A member stays in its dialog, unless that names a group that is gone or a key that no longer holds: it is then invited anew.
func (f *Function) followRegroup(c *call) {
	id := f.above(c.Group)
	entry := f.cfg.Directory.Group(cmp.Or(id, c.Group))
	switch {
	case c.Regroup == id || entry == nil:
		return
	case id != "" && c.keepsApart(id):
		f.timers.Set(timer{merge: c}, f.now.Add(regroupWait))
		return
	case !c.started || c.Broadcast || entry.Protected != c.media.Secure:
		f.end(c, "", refusal(403, callsetup.WarningRegrouped))
		return
	}
	if c.up != nil {
		f.dropUp(c)
	}
	c.wasIn, c.Regroup, c.parted, c.wait = cmp.Or(c.Regroup, c.wasIn), id, false, 0
	f.timers.Set(timer{merge: c}, f.now)
	f.reprioritize(c)
	for _, l := range slices.Clone(c.legs) {
		if l.regroup != id && (l.regroup != "" || c.media.Secure) {
			f.expel(l, "", refusal(403, callsetup.WarningRegrouped))
			f.detach(l)
			c.resumed = true
			f.invite(c, l.client, l.member, Automatic, c.priority.change(emergency.Normal))
		}
	}
	if id == "" {
		f.review(c, nil, "")
	}
}

// regroupChanged follows a change in the entry of a group, which may be a constituent or the temporary group.
func (f *Function) regroupChanged(id string) {
	if f.cfg.Routes == nil {
		return
	}
	ids := []string{id}
	if entry := f.cfg.Directory.Group(id); entry != nil {
		ids = append(ids, entry.Constituents...)
	}
	for _, g := range f.groups {
		if g.above == id || g.call != nil && g.call.Regroup == id {
			ids = append(ids, g.id)
		}
	}
	slices.Sort(ids)
	for _, id := range slices.Compact(ids) {
		above := f.above(id)
		if g := f.groups[id]; g != nil {
			f.leaveOrEnter(g, above)
		}
		f.greet(id)
	}
}

func (f *Function) leaveOrEnter(g *group, above string) {
	if g.above != "" && g.above != above { // what came from there is none of this group's
		g.above = ""
		for _, alert := range slices.Clone(g.alerts) {
			if !f.isOwn(g, alert.By) {
				f.apply(g, directory.Client{}, &directory.User{}, priorityChange{dropAlert: true, alertOf: alert.By}, nil)
			}
		}
		if level, _ := f.ownLevel(g); level != g.level {
			f.apply(g, directory.Client{}, &directory.User{}, priorityChange{lower: g.level}, nil)
		}
		g.heardFromAbove = nil
	}
	switch c := g.call; {
	case c == nil || c.Regroup == above:
	case above == "":
		f.followRegroup(c)
	default:
		f.timers.Set(timer{merge: c}, f.now.Add(regroupWait))
	}
	if above != "" {
		f.catchUpAbove(g)
	}
	f.report(g)
}

func (f *Function) tellAbove(group string, n Notice) {
	if above := f.above(group); above != "" && f.mayTell(above, group) {
		f.emit(Notify{Client: visitor.Temporary(above), Group: group, Notice: n})
	}
}

// greet asks the controlling function for its call and its alerts, by a MESSAGE with nothing in it. The text has no late entry
// for a constituent, and another maker's server refuses this one at no cost.
func (f *Function) greet(group string) {
	if g := f.groups[group]; g == nil || g.call == nil {
		f.tellAbove(group, Notice{})
	}
}

// heardAbove follows the return of the link to a temporary group's controlling function.
func (f *Function) heardAbove(temporary string) {
	for _, id := range cmp.Or(f.cfg.Directory.Group(temporary), &directory.Group{}).Constituents {
		if g := f.groups[id]; g != nil && f.shownAs(id) == temporary {
			f.catchUpAbove(g)
			f.report(g)
		}
	}
}

// catchUpAbove tells the controlling function of our members' alerts, and of the ends that it has missed. It is never told late
// that an emergency is over: one may have begun there since.
func (f *Function) catchUpAbove(g *group) {
	due := f.takeBacklog(g, visitor.Temporary(f.above(g.id)))
	for _, n := range g.alerts {
		delete(due, subject(n.By))
		if f.isOwn(g, n.By) {
			f.tellAbove(g.id, n)
		}
	}
	for _, s := range slices.Sorted(maps.Keys(due)) {
		if user := string(s); s != levelSubject && f.isOwn(g, user) {
			f.tellAbove(g.id, Notice{By: user, Indications: emergency.Indications{Alert: new(false)}})
		}
	}
}

// noteOrigin remembers whose emergency or alert has come from the controlling function.
func (g *group) noteOrigin(from directory.Client, user string, w priorityChange) {
	switch {
	case w.raise == emergency.Normal && !w.alert:
	case !visitor.IsTemporary(from):
		delete(g.heardFromAbove, user)
	case g.heardFromAbove == nil:
		g.above, g.heardFromAbove = from.User, map[string]bool{user: true}
	default:
		g.heardFromAbove[user] = true
	}
}

// passUp tells the controlling function of what a member has raised or cancelled. This server's timer and operator end only its own part.
func (f *Function) passUp(g *group, from directory.Client, w priorityChange, n Notice) {
	if f.shownAs(g.id) == "" || visitor.IsTemporary(from) || from == (directory.Client{}) {
		return
	}
	switch c := g.call; {
	case c != nil && c.up != nil && c.up.state == connected && (w.raise != emergency.Normal || w.lower != emergency.Normal):
		c.updating = true
		f.update(c.up, n)
	case w.alert || w.dropAlert || w.lower != emergency.Normal:
		f.tellAbove(g.id, n)
	}
}

// putsOffRequest reports whether a leg's implicit floor request is to wait for the controlling function's answer.
func (c *call) putsOffRequest(l *leg) bool {
	if c.updating {
		c.asking = append(c.asking, l.id)
	}
	return c.updating
}

// askForFloor makes the requests that have waited.
func (f *Function) askForFloor(c *call) {
	var events []floor.Event
	for _, id := range c.asking {
		if f.legs[id] != nil {
			events = append(events, floor.ImplicitRequest{Member: floor.MemberID(id)})
		}
	}
	c.asking, c.updating = nil, false
	if events != nil {
		f.emit(Prioritize{c.Session, events})
	}
}
