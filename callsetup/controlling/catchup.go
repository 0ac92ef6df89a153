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
)

const (
	// crossingTime is the life of a SIP transaction (RFC 3261 17.1.1.2). Two requests that
	// close together can be seen in either order by those who made them.
	crossingTime = 32 * time.Second
	// settleTime is long enough to learn that a notice was not delivered.
	settleTime = 2 * time.Minute
	// maxAbsence is how long the function remembers what a client has missed.
	maxAbsence = 24 * time.Hour
	// maxBacklogs bounds the clients that one group tracks singly.
	maxBacklogs = 1 << 14
)

// A subject is one part of a group's state: a user's alert, or with "" the level.
type subject string

const levelSubject subject = ""

// subjects returns what a notice speaks of. With an emergency, a false alert-ind only
// says that no alert was raised.
func (n Notice) subjects() (list []subject) {
	if n.Emergency != nil || n.ImminentPeril != nil {
		list = append(list, levelSubject)
	}
	if isTrue(n.Alert) || isFalse(n.Alert) && !isTrue(n.Emergency) {
		list = append(list, subject(cmp.Or(n.OriginatedBy, n.By)))
	}
	return list
}

// A change is the last request that was granted on a subject.
type change struct {
	by         directory.Client
	at         time.Time
	endedAlert bool
}

// A backlog is the subjects on which a client may be wrong. It is told the present state
// of each, never the history.
type backlog struct {
	since  time.Time
	missed map[subject]bool
	// doubtful are those on which a request of its own may still be unanswered, and until when.
	doubtful map[subject]time.Time
}

// backlogs is what a group's clients have yet to be told.
type backlogs struct {
	changes  map[subject]change
	byClient map[directory.Client]*backlog
	// common is the backlog of every client that is not in caughtUp. After a restart
	// nothing is known of who was told what.
	common   *backlog
	caughtUp map[directory.Client]bool
}

func (b *backlogs) empty() bool {
	return len(b.changes) == 0 && len(b.byClient) == 0 && b.common == nil
}

func newBacklog() *backlog {
	return &backlog{missed: map[subject]bool{}, doubtful: map[subject]time.Time{}}
}

// unsettled returns the subjects on which some client may still be wrong.
func (b *backlogs) unsettled() map[subject]bool {
	all := map[subject]bool{}
	for s := range b.changes {
		all[s] = true
	}
	for _, log := range b.byClient {
		maps.Copy(all, log.missed)
		for s := range log.doubtful {
			all[s] = true
		}
	}
	if b.common != nil {
		maps.Copy(all, b.common.missed)
	}
	return all
}

func (f *Function) backlog(g *group, c directory.Client) *backlog {
	if len(g.byClient) >= maxBacklogs {
		g.common = &backlog{since: f.now, missed: g.unsettled()}
		clear(g.byClient)
		clear(g.caughtUp)
	}
	if g.byClient[c] == nil {
		g.byClient[c] = newBacklog()
	}
	g.byClient[c].since = f.now
	f.sweepLater(g)
	return g.byClient[c]
}

func (f *Function) miss(g *group, c directory.Client, subjects ...subject) {
	for _, s := range subjects {
		f.backlog(g, c).missed[s] = true
		f.keepSubject(g, s)
	}
}

func (f *Function) doubt(g *group, s subject, request change) {
	if request.by != (directory.Client{}) && f.now.Sub(request.at) < 2*crossingTime { // the request's life, and its response's
		f.backlog(g, request.by).doubtful[s] = request.at.Add(crossingTime)
	}
}

// noteChange takes note of a granted request. Its response and the notice of another
// client's request have no order, so both clients hear the outcome once more. So does a
// client whose alert follows its own cancel, which may have overtaken it.
func (f *Function) noteChange(g *group, from directory.Client, n Notice) {
	for _, s := range n.subjects() {
		last, now := g.changes[s], change{by: from, at: f.now, endedAlert: s != levelSubject && isFalse(n.Alert)}
		overtaken := last.endedAlert && isTrue(n.Alert)
		if (last.by != from || overtaken) && f.now.Sub(last.at) < crossingTime {
			f.doubt(g, s, last)
			f.doubt(g, s, now)
		}
		g.changes[s], g.unsaved = now, true
		f.keepSubject(g, s)
	}
	f.sweepLater(g)
}

// legGone covers a client that may have gone before it had the answer to its request.
func (f *Function) legGone(l *leg, lost bool) {
	g := l.call.group
	for s, at := range l.asked {
		if lost {
			f.miss(g, l.client, s)
		} else {
			f.doubt(g, s, change{by: l.client, at: at})
		}
	}
}

func (f *Function) noteRequest(l *leg, n Notice) {
	for _, s := range n.subjects() {
		if l.asked == nil {
			l.asked = map[subject]time.Time{}
		}
		l.asked[s] = f.now
	}
}

// standing returns the subjects on which a group is not as a new client supposes.
func (g *group) standing() (list []subject) {
	if g.level != emergency.Normal {
		list = append(list, levelSubject)
	}
	for _, n := range g.alerts {
		list = append(list, subject(n.By))
	}
	return list
}

// groupsFor returns the state of a group and of the one that it is regrouped into.
func (f *Function) groupsFor(ids ...string) (groups []*group) {
	for _, id := range ids {
		for _, g := range []*group{f.groups[id], f.groups[f.cfg.Directory.RegroupedInto(id)]} {
			if g != nil && !slices.Contains(groups, g) {
				groups = append(groups, g)
			}
		}
	}
	return groups
}

func (f *Function) missed(ev Missed) {
	if f.cfg.Directory.Group(ev.Group) != nil {
		g := f.group(ev.Group)
		subjects := ev.Notice.subjects()
		if len(subjects) == 0 && f.cfg.Routes != nil && f.cfg.Routes.Serving(ev.Client) != nil {
			subjects = slices.Sorted(maps.Keys(g.changes))
		}
		f.miss(g, ev.Client, subjects...)
		f.report(g)
	}
}

// deaffiliated remembers what the client still shows, which may end while it is away.
func (f *Function) deaffiliated(ev Deaffiliated) {
	for _, g := range f.groupsFor(ev.Group) {
		f.miss(g, ev.Client, g.standing()...)
	}
	f.recheckUser(ev.Client.User)
}

// affiliated gives a newcomer the call (TS 24.379 10.1.1.4.6) and the outstanding alerts (12.1.3.3).
func (f *Function) affiliated(ev Affiliated) {
	for _, g := range f.groupsFor(ev.Group) {
		if _, _, r := f.admit(ev.Client, g.id); r == nil {
			f.miss(g, ev.Client, g.standing()...)
			f.catchUp(g, ev.Client, true)
		}
	}
}

// heard gives a client that is back in coverage what it has missed (10.1.1.4.6).
func (f *Function) heard(c directory.Client) {
	groups := f.cfg.Directory.GroupsOf(c.User)
	if visitor.IsTemporary(c) {
		f.heardAbove(c.User)
	} else if visitor.IsConstituent(c) {
		groups = []string{c.User}
	}
	for _, g := range f.groupsFor(groups...) {
		absent := g.attendance() != nil && g.attendance().lost[c]
		if !absent && g.byClient[c] == nil {
			continue
		}
		if _, _, r := f.admit(c, g.id); r == nil || r.Warning == callsetup.WarningRegrouped && !absent {
			f.catchUp(g, c, absent)
		}
	}
}

// catchUp tells a client the present state of its backlog's subjects and, if it is
// absent, invites it to the call.
func (f *Function) catchUp(g *group, c directory.Client, absent bool) {
	due := f.takeBacklog(g, c)
	for _, n := range g.alerts {
		if due[subject(n.By)] {
			f.emit(alertNotice(c, g, n))
			delete(due, subject(n.By))
		}
	}
	for _, s := range slices.Sorted(maps.Keys(due)) {
		if user := string(s); s != levelSubject {
			over := emergency.Indications{Alert: new(false), OriginatedBy: user}
			f.emit(Notify{Client: c, Group: g.id, Notice: Notice{By: cmp.Or(g.changes[s].by.User, user), Indications: over}})
		}
	}
	invited := absent && f.lateEntry(g, c)
	// An INVITE to an ordinary call does not say that an emergency is over.
	if due[levelSubject] && (!invited || g.level == emergency.Normal) {
		f.emit(Notify{Client: c, Group: g.id, Notice: g.present()})
	}
	f.report(g)
}

// alertNotice tells of a standing alert. The user's own is told as a receipt, which
// sets the client's MEA state (TS 24.379 6.2.8.1.5).
func alertNotice(to directory.Client, g *group, n Notice) Notify {
	if n.By != to.User {
		return Notify{Client: to, Group: g.id, Notice: n}
	}
	stands := Notice{By: n.By, Indications: emergency.Indications{Alert: new(true), OriginatedBy: n.By}}
	return Notify{Client: to, Group: g.id, Notice: stands, Receipt: true}
}

// present returns the notice that takes a client from any level to the present one.
func (p *priority) present() Notice {
	n := p.change(emergency.Normal)
	if p.level == emergency.Normal {
		n = Notice{By: p.by, Indications: emergency.Indications{Emergency: new(false), ImminentPeril: new(false)}}
	}
	return n
}

func (f *Function) takeBacklog(g *group, c directory.Client) map[subject]bool {
	due := map[subject]bool{}
	if g.common != nil && !g.caughtUp[c] {
		if len(g.caughtUp) >= maxBacklogs {
			clear(g.caughtUp)
		}
		maps.Copy(due, g.common.missed)
		g.caughtUp[c] = true
	}
	if log := g.byClient[c]; log != nil {
		maps.Copy(due, log.missed)
		clear(log.missed)
		for s, until := range log.doubtful {
			if !f.now.Before(until) {
				due[s] = true
				delete(log.doubtful, s)
			}
		}
		if len(log.doubtful) == 0 {
			delete(g.byClient, c)
		}
	}
	if len(due) > 0 { // these notices may fail too
		f.timers.Set(timer{sweep: g}, f.now.Add(settleTime))
	}
	return due
}

func (f *Function) sweepLater(g *group) {
	if !f.timers.Running(timer{sweep: g}) {
		f.timers.Set(timer{sweep: g}, f.now.Add(settleTime))
	}
}

// sweep forgets changes that have reached everyone, and clients that have stayed away.
func (f *Function) sweep(g *group) {
	maps.DeleteFunc(g.changes, func(_ subject, c change) bool { return f.now.Sub(c.at) >= settleTime })
	maps.DeleteFunc(g.byClient, func(_ directory.Client, log *backlog) bool { return f.now.Sub(log.since) >= maxAbsence })
	if g.common != nil && f.now.Sub(g.common.since) >= maxAbsence {
		g.common = nil
		clear(g.caughtUp)
	}
	if g.interrupted != nil && (f.now.Sub(g.interrupted.at) >= maxInterruption || g.level == emergency.Normal) {
		g.interrupted = nil
	}
	if open := g.unsettled(); !maps.Equal(open, g.kept) {
		g.kept, g.unsaved = open, true
	}
	if !g.empty() || g.interrupted != nil {
		f.sweepLater(g)
	}
	f.report(g)
}
