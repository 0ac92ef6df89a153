package controlling

import (
	"cmp"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/internal/visitor"
)

// A group is what the function keeps of a group beyond its directory entry.
type group struct {
	id   string
	call *call
	priority
	alerts   []Notice  // outstanding, at most one per member
	since    time.Time // when the level last rose
	reported GroupStatus

	backlogs
	interrupted *interruption

	// above is the temporary group of another system from which the emergencies or alerts of these users have come.
	above          string
	heardFromAbove map[string]bool

	// Of its record.
	kept               map[subject]bool // the unsettled subjects
	unsaved, savedCall bool
}

// group returns a group's state. Call report when done with it.
func (f *Function) group(id string) *group {
	if f.groups[id] == nil {
		f.groups[id] = &group{id: id, reported: GroupStatus{Group: id}, kept: map[subject]bool{}, backlogs: backlogs{
			changes: map[subject]change{}, byClient: map[directory.Client]*backlog{}, caughtUp: map[directory.Client]bool{},
		}}
	}
	return f.groups[id]
}

func (g *group) status() GroupStatus {
	return GroupStatus{Group: g.id, InCall: g.call != nil && g.call.started, Level: g.level, By: g.by}
}

// report tells of a change in a group's status, and forgets a group with nothing going on.
func (f *Function) report(g *group) {
	if status := g.status(); status != g.reported {
		g.reported = status
		f.emit(status)
	}
	if f.saves {
		f.touched = append(f.touched, g)
	}
	if g.attendance() == nil && g.level == emergency.Normal && len(g.alerts) == 0 && len(g.kept) == 0 && g.empty() {
		f.timers.Stop(timer{sweep: g})
		delete(f.groups, g.id)
	}
}

// record changes a group's state, and reports whether its level changed.
func (f *Function) record(g *group, from directory.Client, u *directory.User, w priorityChange, location []byte) bool {
	f.noteChange(g, from, w.notice(u, nil))
	isTheirs := func(n Notice) bool { return n.By == cmp.Or(w.alertOf, u.ID) }
	effective := w
	effective.dropAlert = w.dropAlert && slices.ContainsFunc(g.alerts, isTheirs)
	g.noteOrigin(from, u.ID, w)
	if visitor.IsGroup(from) {
		from = directory.Client{User: u.ID}
	}
	f.declare(g.id, g.call, from, effective, location)
	if w.alert || w.dropAlert {
		g.alerts = slices.DeleteFunc(g.alerts, isTheirs)
	}
	if w.alert {
		g.alerts = append(g.alerts, priorityChange{alert: true, info: w.info}.notice(u, location))
	}
	if w.lower != emergency.Normal {
		g.priority, g.interrupted = priority{by: u.ID}, nil
		f.timers.Stop(timer{emergency: g})
		return true
	}
	rose := g.raise(w.raise, u.ID)
	if rose {
		g.since = f.now
		f.limitEmergency(g)
	}
	return rose
}

// limitEmergency runs TNG2.
func (f *Function) limitEmergency(g *group) {
	if limit := f.cfg.Service.EmergencyLimit; limit > 0 && g.level == emergency.Emergency {
		f.timers.Set(timer{emergency: g}, g.since.Add(limit))
	}
}

// apply changes a group's state and tells every client but the one that asked: by
// re-INVITE those in the call if its level changed, and the rest by MESSAGE. A chat
// call that rises invites them instead.
func (f *Function) apply(g *group, from directory.Client, u *directory.User, w priorityChange, location []byte) {
	if w.raise == emergency.Normal && w.lower == emergency.Normal && !w.alert && !w.dropAlert {
		return
	}
	changed, n, c := f.record(g, from, u, w, location), w.notice(u, location), g.call
	if c != nil && (changed || w.raise != emergency.Normal) {
		f.reprioritize(c)
	}
	f.passUp(g, from, w, n)
	for _, client := range f.audience(g.id) {
		var l *leg
		if c != nil {
			l = c.byClient[client]
		}
		n := n
		if w.dropAlert && client.User == u.ID { // another client of the user's takes only this for its own alert
			n.OriginatedBy = cmp.Or(n.OriginatedBy, u.ID)
		}
		switch {
		case l != nil && l.state == connected && changed && l.told != g.level:
			f.update(l, n)
		case client == from:
		case l == nil && c != nil && c.Kind == Chat && changed && w.raise != emergency.Normal && !full(c, f.cfg.Directory.Group(g.id)):
			m, _ := f.cfg.Directory.Member(g.id, client.User)
			f.invite(c, client, m, AsSet, n)
		default:
			f.emit(Notify{Client: client, Group: g.id, Notice: n})
		}
	}
}

// emergencyExpired ends an emergency that has lasted as long as it may (TS 24.379 6.3.3.1.16).
func (f *Function) emergencyExpired(g *group) {
	f.apply(g, directory.Client{}, &directory.User{}, priorityChange{lower: emergency.Emergency}, nil)
	f.report(g)
}

// alert follows TS 24.379 12.1.3. An alert to a regrouped group goes
// to its temporary group rather than being refused.
func (f *Function) alert(ev Alert) {
	if visitor.IsGroup(ev.Client) {
		f.alertOfGroup(ev)
		return
	}
	id := cmp.Or(f.cfg.Directory.RegroupedInto(ev.Group), ev.Group)
	if f.above(ev.Group) != "" {
		id = ev.Group
	}
	if own := f.groups[ev.Group]; own != nil && !isTrue(ev.Indications.Alert) {
		id = ev.Group // it cancels what was raised before the regrouping
	}
	entry, _, r := f.admit(ev.Client, id)
	switch {
	case entry != nil && entry.Preconfigured:
		r = refusal(403, callsetup.WarningPreconfiguredAlert)
	case r == nil || r.Warning == callsetup.WarningRegrouped:
		r = nil
	case r.Warning == callsetup.WarningNotMember, r.Warning == callsetup.WarningNotAffiliated: // rights come first (12.1.3.1 step 4)
		_, denied := authoriseAlert(f.user(ev.Client.User), entry, &priority{}, ev.Indications)
		r = cmp.Or(denied, refusal(403, callsetup.WarningNotAffiliated))
	}
	if r != nil {
		f.emit(Reply{ev.Request, r})
		return
	}
	g, u := f.group(id), f.user(ev.Client.User)
	defer f.report(g)
	w, r := authoriseAlert(u, entry, &g.priority, ev.Indications)
	f.emit(Reply{ev.Request, r})
	if r != nil {
		return
	}
	receipt := Notify{Client: ev.Client, Group: ev.Group, Regroup: ev.Regroup, Notice: w.notice(u, nil), Receipt: true}
	w.info = ev.Info
	f.apply(g, ev.Client, u, w, ev.Location)
	if in := ev.Indications; isFalse(in.Emergency) {
		receipt.Notice.Emergency, receipt.OfEmergency = new(g.level == emergency.Emergency), g.call == nil || in.Alert == nil
		if isFalse(in.Alert) && !w.dropAlert {
			receipt.Notice.Alert = new(true)
		}
	}
	f.emit(receipt)
}

func authoriseAlert(u *directory.User, entry *directory.Group, now *priority, in emergency.Indications) (priorityChange, *Refusal) {
	switch {
	case isTrue(in.Alert) && (entry.NoAlerts || !u.Rights.EmergencyAlert || !takesEmergencies(entry, u)):
		return priorityChange{}, forbidden(whyBarred("raise this alert", u, entry, entry.NoAlerts),
			emergency.Indications{Alert: new(false)})
	case isTrue(in.Alert):
		return priorityChange{alert: true}, nil
	case !isFalse(in.Alert) && !isFalse(in.Emergency) && !isFalse(in.ImminentPeril):
		return priorityChange{}, refusal(403, callsetup.WarningInvalidCombination)
	}
	// Of a request to cancel both, the part that the user may ask for is granted.
	w, r := authoriseCancel(u, now, u.Rights.CancelGroupEmergency, in)
	switch {
	case !isFalse(in.Alert):
	case u.Rights.CancelEmergencyAlert && r != nil:
		return priorityChange{dropAlert: true, alertOf: in.OriginatedBy}, nil
	case !u.Rights.CancelEmergencyAlert && w.lower == emergency.Normal:
		state := cmp.Or(r, &Refusal{}).State
		state.Alert = new(true)
		return priorityChange{}, forbidden("the user may not cancel an alert", state)
	}
	return w, r
}

// remind tells a client whose request to join has come to nothing of the emergency and
// of its user's alert. A refusal makes it forget them, but they stand (TS 24.379 6.2.8.1.5).
func (f *Function) remind(l *leg) {
	g, user := l.call.group, l.client.User
	if g == nil || !l.joined || l.state == connected || !f.Reaches(l.client, g.id) {
		return
	}
	if g.level != emergency.Normal {
		f.emit(Notify{Client: l.client, Group: g.id, Notice: g.change(emergency.Normal)})
	} else if l.told == emergency.Emergency { // which is over, and has ended any imminent peril
		f.emit(Notify{Client: l.client, Group: g.id, Notice: g.change(emergency.ImminentPeril)})
	}
	if l.alerted && slices.ContainsFunc(g.alerts, func(n Notice) bool { return n.By == user }) {
		f.emit(alertNotice(l.client, g, Notice{By: user}))
	}
}
