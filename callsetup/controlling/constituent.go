package controlling

import (
	"bytes"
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

// The controlling function of a temporary group with constituents in other systems (TS 24.379 10.1.1.4.1.2, 10.1.1.4.2).
// Each of those is one leg of its call. The other end of that leg is in noncontrolling.go.

// TakeOver says who was talking in a constituent group's call when that merged (TS 24.379 10.1.1.4.1.2). Leg is the group's.
type TakeOver struct {
	_ [0]func()

	Leg      ID
	Speakers []floor.SpeakerHandedOver
}

func (TakeOver) event() {}

// maxFloorHold bounds the wait of a new call's floor for its constituents. One whose members all answer by hand takes longer.
const maxFloorHold = time.Second

// A groupLeg is what a leg has if it leads to another server's group, and not to a client.
type groupLeg struct {
	merging bool                     // somebody talks in the constituent, and its TakeOver is due
	ranked  map[string]floor.Urgency // what the floor control server was told of its users
	far     []Participant            // those behind it
	watched bool                     // we subscribe to those
}

func (f *Function) isPartners(group string) bool {
	if f.cfg.Routes == nil || group == "" {
		return false
	}
	p := f.cfg.Routes.Home(group)
	return p != nil && !p.Trusted
}

// constituents returns the clients that stand for a temporary group's constituents in other systems.
func (f *Function) constituents(entry *directory.Group) (clients []directory.Client) {
	for _, id := range entry.Constituents {
		if f.isPartners(id) {
			clients = append(clients, visitor.Constituent(id))
		}
	}
	return clients
}

func (f *Function) admitConstituent(c directory.Client, entry *directory.Group) *Refusal {
	switch {
	case entry == nil:
		return refusal(404, callsetup.WarningNoGroupDocument)
	case !slices.Contains(f.constituents(entry), c):
		return refusal(403, callsetup.WarningNotAffiliated)
	case entry.Disabled:
		return refusal(403, callsetup.WarningGroupDisabled)
	}
	return nil
}

// sender returns the user behind a request. One who is behind another server's group has had the rights checked there.
func (f *Function) sender(c directory.Client, info *mcpttinfo.Info) *directory.User {
	if !visitor.IsGroup(c) {
		return f.user(c.User)
	}
	u := &directory.User{ID: c.User, Rights: directory.DispatcherRights()}
	if info != nil && info.CallingUserID != "" {
		u.ID = info.CallingUserID
	}
	return u
}

// news returns what a notice from another server changes in a group. That server may tell the same thing twice.
func (g *group) news(by string, in emergency.Indications, location []byte, info *mcpttinfo.Info) priorityChange {
	w := priorityChange{info: info}
	switch {
	case isTrue(in.Emergency):
		w.raise = emergency.Emergency
	case isTrue(in.ImminentPeril) && g.level != emergency.Emergency:
		w.raise = emergency.ImminentPeril
	case isFalse(in.Emergency) && g.level == emergency.Emergency, isFalse(in.ImminentPeril) && g.level == emergency.ImminentPeril:
		w.lower = g.level
	}
	if w.raise == g.level && g.users[by] {
		w.raise = emergency.Normal
	}
	if len(g.users) >= maxBacklogs && w.raise == g.level { // nothing else bounds the users that a partner names
		w.raise = emergency.Normal
	}
	whose := by
	if isFalse(in.Alert) && in.OriginatedBy != "" {
		whose = in.OriginatedBy
	}
	i := slices.IndexFunc(g.alerts, func(n Notice) bool { return n.By == whose })
	w.alert = isTrue(in.Alert) && (i < 0 && len(g.alerts) < maxBacklogs || i >= 0 && !bytes.Equal(g.alerts[i].Location, location))
	if isFalse(in.Alert) && !isTrue(in.Emergency) && i >= 0 {
		w.dropAlert, w.alertOf = true, in.OriginatedBy
	}
	return w
}

// alertOfGroup takes another server's notice of an alert or of an emergency's end. One with nothing in it says that
// a constituent has a member again, or has just learnt of the regrouping: it is told what stands, and invited.
func (f *Function) alertOfGroup(ev Alert) {
	entry := f.cfg.Directory.Group(ev.Group)
	r := f.admitAbove(ev.Client, ev.Group)
	if visitor.IsConstituent(ev.Client) {
		r = f.admitConstituent(ev.Client, entry)
		if r == nil && isTrue(ev.Indications.Alert) && entry.NoAlerts {
			r = forbidden("the group allows no alerts", emergency.Indications{Alert: new(false)})
		}
	}
	f.emit(Reply{ev.Request, r})
	if r != nil {
		return
	}
	if ev.Indications == (emergency.Indications{}) && visitor.IsConstituent(ev.Client) {
		f.affiliated(Affiliated{Client: ev.Client, Group: ev.Group})
		return
	}
	g, u := f.group(ev.Group), f.sender(ev.Client, ev.Info)
	w := g.news(u.ID, ev.Indications, ev.Location, ev.Info)
	if visitor.IsConstituent(ev.Client) { // only a call raises the level
		w.raise = emergency.Normal
	}
	f.apply(g, ev.Client, u, w, ev.Location)
	f.report(g)
}

// callOtherServers invites the functions that share a new call, whatever its kind (10.1.2.4.1.1 step 11).
func (f *Function) callOtherServers(c *call, entry *directory.Group, n Notice) {
	if c.Regroup != "" && c.up == nil {
		f.callIn(c, n)
	}
	for _, client := range f.constituents(entry) {
		if c.byClient[client] == nil {
			f.invite(c, client, directory.Member{}, AsSet, n)
		}
	}
	if c.count[invited] > 0 {
		f.timers.Set(timer{waiting: c}, f.now.Add(f.cfg.Service.RequiredMemberWait))
	}
}

// require has a call that is yet to start wait for a constituent, as that waits for its required members (TS 24.379 6.3.3.3).
func (l *leg) require() {
	if visitor.IsConstituent(l.client) && l.state == invited && !l.required && !l.call.started {
		l.required = true
		l.call.required++
	}
}

// awaitsConstituent reports whether a constituent may yet bring a speaker.
func (c *call) awaitsConstituent() bool {
	return slices.ContainsFunc(c.legs, func(l *leg) bool { return visitor.IsConstituent(l.client) && (l.state == invited || l.merging) })
}

// holdFloor keeps the floor of a call that starts from being given out while a constituent may bring a speaker (TS 24.380 6.3.4.8).
func (f *Function) holdFloor(c *call) {
	c.holdsFloor = c.Temporary && c.priority.level == emergency.Normal && c.awaitsConstituent()
	if c.holdsFloor {
		f.timers.Set(timer{floor: c}, f.now.Add(maxFloorHold))
	}
}

func (f *Function) reviewFloor(c *call) {
	if c.holdsFloor && !c.awaitsConstituent() {
		f.openFloor(c)
	}
}

func (f *Function) openFloor(c *call) {
	f.timers.Stop(timer{floor: c})
	if c.holdsFloor && !c.ended {
		f.emit(Prioritize{c.Session, []floor.Event{floor.ConstituentsReady{}}})
	}
	c.holdsFloor = false
}

// takeOver believes a speaker's urgency only as far as call control has granted it.
func (f *Function) takeOver(ev TakeOver) {
	l := f.legs[ev.Leg]
	if l == nil || !visitor.IsConstituent(l.client) {
		return
	}
	l.merging = false
	if l.state != connected { // the call has yet to start, and the speaker's burst ends with that
		return
	}
	var events []floor.Event
	for _, s := range ev.Speakers {
		if s.Request != nil {
			request := *s.Request
			request.Indicator = nil
			events = append(events, floor.ConstituentSpeaker{Member: floor.MemberID(l.id), Request: &request, Dual: s.Dual})
		}
	}
	f.emit(Prioritize{l.call.Session, events})
	f.reviewFloor(l.call)
}

// urgencies returns the events that rank each user behind a constituent's leg as call control does.
func (l *leg) urgencies() (events []floor.Event) {
	if !visitor.IsConstituent(l.client) {
		return nil
	}
	now := map[string]floor.Urgency{}
	for user := range l.call.priority.users {
		now[user] = l.call.priority.urgency(user)
	}
	all := maps.Clone(now)
	maps.Copy(all, l.ranked)
	for _, user := range slices.Sorted(maps.Keys(all)) {
		if now[user] != l.ranked[user] {
			events = append(events, floor.SetUrgency{Member: floor.MemberID(l.id), UserID: user, Urgency: now[user]})
		}
	}
	l.ranked = now
	return events
}

// hasConstituent reports whether another server's group is in the call, which may be many users.
func (c *call) hasConstituent() bool {
	return c.Temporary && slices.ContainsFunc(c.legs, func(l *leg) bool { return visitor.IsConstituent(l.client) && l.state == connected })
}

func floorTaken(info *mcpttinfo.Info) bool {
	return info != nil && info.FloorState == mcpttinfo.FloorTaken
}
