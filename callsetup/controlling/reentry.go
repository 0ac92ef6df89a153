package controlling

import (
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/internal/visitor"
)

// maxInterruption is how long a priority call waits to be resumed.
const maxInterruption = 10 * time.Minute

// attendance is why members are not in a group call.
type attendance struct {
	lost map[directory.Client]bool // out of reach: invited again when heard from
	left map[directory.Client]bool // by their own choice
	// recalled are invited to an ordinary call again, until when.
	recalled map[directory.Client]time.Time
}

func newAttendance() attendance {
	return attendance{lost: map[directory.Client]bool{}, left: map[directory.Client]bool{}, recalled: map[directory.Client]time.Time{}}
}

func (a attendance) note(in map[directory.Client]bool, c directory.Client) {
	delete(a.lost, c)
	delete(a.left, c)
	if in != nil && len(in) < maxBacklogs {
		in[c] = true
	}
}

// An interruption is an emergency or imminent peril call that has ended, or never
// begun, although nobody chose that: for lack of members in reach, or by a restart.
type interruption struct {
	attendance
	call  Call
	media Media
	at    time.Time
}

func (g *group) attendance() *attendance {
	switch {
	case g.call != nil:
		return &g.call.attendance
	case g.interrupted != nil:
		return &g.interrupted.attendance
	}
	return nil
}

// interrupt keeps a call that has just ended for the next member who turns up.
func (f *Function) interrupt(c *call) {
	if g := c.group; g != nil && c.ended && g.call == nil && g.level != emergency.Normal {
		g.interrupted = &interruption{c.attendance, c.Call, c.media, f.now}
		f.sweepLater(g)
		f.report(g)
	}
}

// leave takes out a client that has hung up or refused.
func (f *Function) leave(l *leg) {
	f.remove(l)
	l.call.note(l.call.left, l.client)
	l.call.parted = l.call.parted || visitor.IsTemporary(l.client) && l.state == connected
	if l.state != invited {
		delete(l.call.recalled, l.client)
	}
}

func (f *Function) lost(ev Lost) {
	l := f.legs[ev.Leg]
	if l == nil {
		return
	}
	c := l.call
	f.remove(l)
	f.legGone(l, true)
	c.note(c.lost, l.client)
	if l.state == connected {
		f.recall(&c.attendance, l.client)
	}
	if l.state == invited {
		c.failure = failure(480, "the called user cannot be reached")
	}
	switch {
	case visitor.IsTemporary(l.client): // which upGone tries again
	case ev.Retry && c.adHoc != nil:
		f.inviteAdHoc(c, l.client, c.priority.change(emergency.Normal))
	case ev.Retry && c.group != nil:
		f.lateEntry(c.group, l.client)
	case ev.Retry && l.state == invited:
		f.invite(c, l.client, l.member, l.commencement, l.notice)
	case l.state == invited && l.member.Required && f.abandons(c):
		f.end(c, "", refusal(480, callsetup.WarningRequiredMissing))
	case l.state == invited && l.member.Required && !c.started:
		c.warning = callsetup.WarningProceededWithoutRequired
	}
	f.recallAll(c, l)
	if c.group == nil && c.started && c.priority.level == emergency.Emergency && f.cfg.Recall > 0 {
		f.review(c, l, Interrupted)
		return
	}
	f.review(c, l, "")
	f.interrupt(c)
}

// lateEntry invites a client to a group's call (TS 24.379 10.1.1.4.6), and reports whether
// it has. Members join an ordinary chat call by themselves.
func (f *Function) lateEntry(g *group, client directory.Client) bool {
	entry, member, r := f.admit(client, g.id)
	switch c := g.call; {
	case r != nil:
		return false
	case c == nil:
		return g.interrupted != nil && f.resume(g, entry, client)
	case c.byClient[client] != nil, full(c, entry), f.invitedByTwin(c, client),
		c.Kind == Chat && g.level == emergency.Normal && !visitor.IsConstituent(client) && !c.recalls(client, f.now):
		return false
	}
	f.invite(g.call, client, member, AsSet, g.change(emergency.Normal))
	return true
}

// resume calls the members of an interrupted call, if there are two to talk.
func (f *Function) resume(g *group, entry *directory.Group, back directory.Client) bool {
	was := g.interrupted
	was.note(nil, back)
	wanted := func(c directory.Client) bool {
		return !was.left[c] && (g.level != emergency.Normal || was.recalls(c, f.now))
	}
	members := slices.DeleteFunc(f.audience(g.id), func(c directory.Client) bool { return !wanted(c) || c == back })
	if len(members) == 0 || !wanted(back) {
		return false
	}
	c, r := f.newCall(Join{Client: directory.Client{User: was.call.Caller}, Kind: was.call.Kind, Group: g.id, Media: was.media})
	if r != nil {
		return false
	}
	// Nobody has asked for this call, so its origin is no leg.
	c.Group, c.Temporary, c.group, c.priority, c.origin = g.id, entry.Temporary(), g, &g.priority, &leg{call: c}
	c.attendance, c.started, c.resumed = was.attendance, true, true
	f.calls[c.Session], g.call, g.interrupted = c, c, nil
	f.limitDuration(c)
	f.emit(StartMedia{Call: c.describe(), Codec: c.media.Codecs[0], Floor: f.floorConfig(c)})
	for _, client := range append([]directory.Client{back}, members...) {
		f.lateEntry(g, client)
	}
	f.callInAgain(c)
	return true
}
