package controlling

import (
	"cmp"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/internal/adhoc"
	"github.com/go-mcptt/mcptt/callsetup/internal/visitor"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// priority is the in-progress emergency or imminent peril state of a group or of a
// private call (TS 24.379 annex G.2, G.7).
type priority struct {
	level emergency.Level
	by    string          // who last changed level
	users map[string]bool // who asked for it: they may take the floor from others
}

// raise reports whether the level rose. An emergency ends an imminent peril.
func (p *priority) raise(to emergency.Level, user string) bool {
	if to == emergency.Normal || to < p.level {
		return false
	}
	rose := to > p.level
	if rose {
		*p = priority{level: to, by: user, users: map[string]bool{}}
	}
	p.users[user] = true
	return rose
}

// change returns the notice that takes a client from one level to the present one.
func (p *priority) change(from emergency.Level) Notice {
	n := Notice{By: p.by}
	if from == p.level {
		return Notice{}
	}
	if from == emergency.Emergency || p.level == emergency.Emergency {
		n.Emergency = new(p.level == emergency.Emergency)
	}
	if p.level == emergency.ImminentPeril || from == emergency.ImminentPeril && p.level == emergency.Normal {
		n.ImminentPeril = new(p.level == emergency.ImminentPeril)
	}
	return n
}

// A priorityChange is the part of a request's indications that is granted.
type priorityChange struct {
	raise, lower emergency.Level
	alert        bool
	dropAlert    bool
	alertOf      string          // whose alert is dropped, if not the user's own
	info         *mcpttinfo.Info // of the request
	// outcome is what to tell a client whose request was granted only in part.
	outcome *emergency.Indications
}

func (w priorityChange) notice(u *directory.User, location []byte) Notice {
	n := Notice{By: u.ID, Info: w.info}
	switch {
	case w.raise == emergency.Emergency:
		n.Emergency, n.Alert = new(true), new(false)
	case w.raise == emergency.ImminentPeril:
		n.ImminentPeril = new(true)
	case w.lower == emergency.Emergency:
		n.Emergency = new(false)
	case w.lower == emergency.ImminentPeril:
		n.ImminentPeril = new(false)
	}
	switch {
	case w.alert:
		n.Alert, n.Organization, n.Location = new(true), u.Organization, location
		if n.Organization == "" && w.info != nil { // a partner's user's, which its own server gives
			n.Organization = w.info.Organization
		}
	case w.dropAlert:
		n.Alert, n.OriginatedBy = new(false), w.alertOf
	}
	return n
}

// authorise follows TS 24.379 6.3.3.1.13, 6.3.3.1.14 and 6.3.3.1.17. entry is nil in
// a call between two users. An emergency may lack its alert-ind, as it does by 6.2.8.1.1
// while an alert stands.
func authorise(u *directory.User, entry *directory.Group, now *priority, kind Kind, in emergency.Indications) (priorityChange, *Refusal) {
	rights := u.Rights
	mayRaise, mayLower, mayAlert := rights.EmergencyPrivateCall && !kind.IsAmbient(), rights.CancelPrivateEmergency, rights.EmergencyAlert
	if entry != nil {
		mayRaise, mayLower = rights.EmergencyGroupCall && !entry.NoEmergency, rights.CancelGroupEmergency
		mayAlert = mayAlert && !entry.NoAlerts
		mayRaise, mayAlert = mayRaise && takesEmergencies(entry, u), mayAlert && takesEmergencies(entry, u)
	}
	var w priorityChange
	switch {
	case in.ImminentPeril != nil && (in.Emergency != nil || in.Alert != nil), isTrue(in.Alert) && in.Emergency == nil:
		return w, refusal(403, callsetup.WarningInvalidCombination)
	case isTrue(in.Emergency):
		if !mayRaise {
			cause := whyBarred("make this emergency call", u, entry, entry != nil && entry.NoEmergency)
			return w, forbidden(cause, emergency.Indications{Emergency: new(false), Alert: new(false)})
		}
		w.raise, w.alert = emergency.Emergency, isTrue(in.Alert) && mayAlert
		if isTrue(in.Alert) && !mayAlert {
			w.outcome = &emergency.Indications{Emergency: new(true), Alert: new(false)}
		}
	case isTrue(in.ImminentPeril):
		switch {
		case entry == nil || entry.NoImminentPeril || !rights.ImminentPerilCall:
			return w, forbidden("the user may not make this imminent peril call", emergency.Indications{ImminentPeril: new(false)})
		case now.level == emergency.Emergency:
			w.outcome = &emergency.Indications{Emergency: new(true), ImminentPeril: new(false)}
		default:
			w.raise = emergency.ImminentPeril
		}
	default:
		return authoriseCancel(u, now, mayLower, in)
	}
	return w, nil
}

// whyBarred says whether it is the group or the user's profile that bars an emergency or an alert.
func whyBarred(act string, u *directory.User, entry *directory.Group, byGroup bool) string {
	switch {
	case byGroup:
		return "the user may not " + act + ": the group allows none"
	case entry != nil && !takesEmergencies(entry, u):
		return "the user may not " + act + ": the profile names another emergency group"
	}
	return "the user may not " + act
}

// takesEmergencies reports whether a user's emergencies and alerts may go to a group. Those
// of a user with a dedicated group go nowhere else (TS 24.379 6.3.3.1.13).
func takesEmergencies(entry *directory.Group, u *directory.User) bool {
	return u.EmergencyGroup == "" || u.EmergencyGroup == entry.ID || slices.Contains(entry.Constituents, u.EmergencyGroup)
}

// checkPriority refuses a Resource-Priority that neither the request nor the call's state
// justifies (TS 24.379 10.1.1.4.2 step 12, 11.1.1.4.2 step 8, 11.1.1.4.4 step 4).
func checkPriority(now *priority, kind Kind, claimed emergency.Level, in emergency.Indications) *Refusal {
	const cause = "the Resource-Priority is that of an emergency or imminent peril, and there is none"
	switch {
	case claimed == emergency.Normal, isTrue(in.Emergency):
		return nil
	case !kind.IsGroup() && claimed == emergency.Emergency && (now.level != claimed || isFalse(in.Emergency)):
		return failure(403, cause)
	case !kind.IsGroup(), now.level == claimed:
		return nil
	case claimed == emergency.Emergency && in.Emergency == nil, claimed == emergency.ImminentPeril && in.ImminentPeril == nil:
		return forbidden(cause, now.present().Indications)
	}
	return nil
}

func authoriseCancel(u *directory.User, now *priority, mayLower bool, in emergency.Indications) (priorityChange, *Refusal) {
	var w priorityChange
	switch {
	case isFalse(in.Emergency) && now.level == emergency.Emergency:
		if !mayLower {
			return w, forbidden("the user may not cancel the emergency", emergency.Indications{Emergency: new(true)})
		}
		w.lower = emergency.Emergency
	case isFalse(in.ImminentPeril) && now.level == emergency.ImminentPeril:
		if !u.Rights.CancelImminentPeril {
			return w, forbidden("the user may not cancel the imminent peril", emergency.Indications{ImminentPeril: new(true)})
		}
		w.lower = emergency.ImminentPeril
	}
	switch {
	case !isFalse(in.Alert):
	case u.Rights.CancelEmergencyAlert:
		w.dropAlert, w.alertOf = true, in.OriginatedBy
	default:
		w.outcome = &emergency.Indications{Alert: new(true)}
	}
	return w, nil
}

// modify raises or lowers a running call's priority (TS 24.379 10.1.1.4.7, 10.1.1.4.8, 10.1.2.4.1.2, 11.1.1.4.3 and 11.1.1.4.4).
func (f *Function) modify(ev Modify) {
	l := f.legs[ev.Leg]
	if l == nil {
		return
	}
	c, u := l.call, f.sender(l.client, ev.Info)
	if l == c.up {
		f.modifyFromAbove(l, ev)
		return
	}
	var w priorityChange
	var r *Refusal
	switch {
	case l.state != connected:
		r = failure(491, "the call is not established yet")
	case u == nil:
		r = refusal(404, callsetup.WarningUnknownUser)
	case c.misfit(ev.Media) != nil:
		r = c.misfit(ev.Media)
	default:
		if c.adHoc != nil {
			u = adhoc.Profile(u)
		}
		w, r = authorise(u, f.policy(c), c.priority, c.Kind, ev.Indications)
		r, w.info = cmp.Or(r, checkPriority(c.priority, c.Kind, ev.Priority, ev.Indications), f.mayChangeMembers(c, u, ev)), ev.Info
	}
	if r == nil && w.lower == emergency.Emergency && c.Kind == Prearranged && f.anotherInEmergencyTalks(l) {
		r = forbidden("another user in emergency is talking", emergency.Indications{Emergency: new(true)})
	}
	if r != nil {
		if isTrue(r.State.Emergency) && isFalse(ev.Indications.Alert) && c.alertStands(u) {
			r.State.Alert = new(true) // say that the alert stays (10.1.1.4.7 step 7 c)
		}
		f.emit(Modified{Leg: l.id, Refusal: r})
		if visitor.IsConstituent(l.client) && isTrue(r.State.Emergency) { // its members have been told that it is over
			f.emit(Notify{Client: l.client, Group: c.Group, Notice: c.priority.present()})
		}
		return
	}
	// Only an upgrade can ask for the floor (6.4).
	l.media = ev.Media
	if ev.Media.Floor != nil && w.raise == emergency.Normal {
		params := *ev.Media.Floor
		params.ImplicitRequest, l.media.Floor = false, &params
	}
	f.narrow(l)
	done := Modified{Leg: l.id, Media: f.answer(l, false), Level: max(c.priority.level, w.raise)}
	if w.lower != emergency.Normal {
		done.Level = emergency.Normal
	}
	if !c.Kind.IsGroup() && (w.raise != emergency.Normal || w.lower != emergency.Normal) {
		done.After = c.legs[slices.IndexFunc(c.legs, func(o *leg) bool { return o != l })].id
	}
	if w.outcome != nil {
		done.Warning = callsetup.WarningInfoPending
	}
	f.emit(done)
	if w.outcome != nil {
		f.emit(Inform{l.id, *w.outcome})
	}
	if w.raise != emergency.Normal || w.lower != emergency.Normal {
		l.told = w.raise
	}
	switch {
	case c.group != nil:
		f.noteRequest(l, w.notice(u, nil))
		f.apply(c.group, l.client, u, w, ev.Location)
		f.report(c.group)
	case c.adHoc != nil:
		f.applyAdHoc(c, l.client, u, w, ev.Location)
		defer f.changeMembers(c, ev) // last, since it may end the call
	default:
		f.applyPrivate(l, u, w, ev.Location)
	}
	f.renegotiate(l, done.Media.Floor)
}

// anotherInEmergencyTalks is what keeps an emergency from being cancelled by 10.1.1.4.7 step 7a.
func (f *Function) anotherInEmergencyTalks(asker *leg) bool {
	c := asker.call
	return f.cfg.Talkers != nil && slices.ContainsFunc(f.cfg.Talkers(c.Session), func(id ID) bool {
		l := f.legs[id]
		return l != nil && l.client.User != asker.client.User && c.priority.users[l.client.User]
	})
}

// alertStands reports whether a refused cancellation leaves the user's alert outstanding.
func (c *call) alertStands(u *directory.User) bool {
	if c.group == nil { // in a private call, only the user's right counts (11.1.1.4.4 step 3 c)
		return !u.Rights.CancelEmergencyAlert
	}
	return slices.ContainsFunc(c.group.alerts, func(n Notice) bool { return n.By == u.ID })
}

func (f *Function) applyPrivate(from *leg, u *directory.User, w priorityChange, location []byte) {
	c := from.call
	switch {
	case w.raise != emergency.Normal:
		c.priority.raise(w.raise, u.ID)
	case w.lower != emergency.Normal:
		*c.priority = priority{by: u.ID}
	default:
		return
	}
	f.declare("", c, from.client, w, location)
	f.reprioritize(c)
	n := w.notice(u, location)
	if w.lower != emergency.Normal && w.outcome != nil { // the alert may not be cancelled (11.1.1.4.6 step 3 c)
		n.Alert = new(true)
	}
	for _, l := range c.legs {
		if l != from {
			f.update(l, n)
		}
	}
}

func (f *Function) update(l *leg, n Notice) {
	l.told, l.updated = l.call.priority.level, f.now
	f.emit(Update{Leg: l.id, Call: l.describe(), Notice: n})
}
