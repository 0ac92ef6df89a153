package controlling

import (
	"cmp"
	"encoding/hex"
	"io"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/internal/visitor"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/sdp"
)

const sessionPrefix = "sip:call-"

// A call is one MCPTT session, of any kind.
type call struct {
	Call
	group    *group // nil between two users, and in an ad hoc call
	adHoc    *adHocGroup
	priority *priority
	media    Media // one codec; Floor only says whether there is floor control

	// choices are the caller's formats, while the callee of a private call may choose among them.
	choices []sdp.Codec

	info     *mcpttinfo.Info // the caller's
	origin   *leg
	legs     []*leg
	byClient map[directory.Client]*leg
	count    [legStates]int
	required int // invitations of required members that are still open

	started     bool
	ended       bool
	progressed  bool // the caller has had its 180 or 183
	tng1Expired bool // TNG1 has expired
	warning     callsetup.WarningCode
	failure     *Refusal // of the last callee to decline

	attendance
	resumed bool // after an interruption

	subscribers []*subscription

	holdsFloor bool // for its constituents
	merge
}

type legState uint8

const (
	invited legState = iota // no answer yet
	ready                   // has answered, or has asked to join, and waits for the call to start
	connected
	legStates
)

type leg struct {
	id       ID
	call     *call
	index    int // in call.legs
	client   directory.Client
	member   directory.Member
	alias    string
	bound    string          // the alias that the user has bound to the group
	info     *mcpttinfo.Info // of its answer
	shown    Shown
	state    legState
	joined   bool // by its own request, not by invitation
	alerted  bool // that request raised an alert
	required bool
	media    Media   // as the client offered or answered
	ssrc     *uint32 // of its speech, where we chose it
	// maxPacketTime is the longest packet that all the others take, as in [Media].
	maxPacketTime time.Duration
	// urgent is what the floor control server was last told of it.
	urgent floor.Urgency
	// told is the level that the client last heard of.
	told emergency.Level
	// updated is when it was last sent an [Update].
	updated time.Time
	// outcome is owed to the client in an INFO once it is accepted.
	outcome *emergency.Indications
	// asked is when it last had a request granted on a subject of the group's.
	asked map[subject]time.Time

	// What its invitation said.
	commencement Commencement
	notice       Notice

	regroup string // the temporary group that its client knows the call by, if not the call's own
	groupLeg
}

func (l *leg) listenedTo() bool {
	return l.call.Kind.IsAmbient() && l.joined == (l.call.Kind == ListenLocal)
}

func (c *call) describe() Call {
	described := c.Call
	described.Level, described.Temporary = c.priority.level, c.Temporary || c.Regroup != ""
	return described
}

// describe returns the call as the leg's client knows it.
func (l *leg) describe() Call {
	described := l.call.describe()
	described.Regroup = l.regroup
	return described
}

func (c *call) participants() []Participant {
	list := make([]Participant, 0, c.count[connected])
	for _, l := range c.legs {
		if l.state == connected && !visitor.IsGroup(l.client) {
			list = append(list, Participant{Client: l.client, Alias: cmp.Or(l.alias, l.bound)})
		}
	}
	return list
}

// newCall returns a call that the function does not know of yet (TS 24.379 4.5).
func (f *Function) newCall(ev Join) (*call, *Refusal) {
	regroup := f.above(ev.Group)
	return f.newCallUnder(f.cfg.Directory.Group(cmp.Or(regroup, ev.Group)), regroup, ev)
}

// newCallUnder is newCall with the policy of a group call.
func (f *Function) newCallUnder(entry *directory.Group, regroup string, ev Join) (*call, *Refusal) {
	formats := relayable(ev.Media.Codecs)
	if len(formats) == 0 || ev.Media.Floor == nil && ev.Kind != Private && ev.Kind != FirstToAnswer {
		return nil, failure(488, "the offer has neither AMR-WB nor PCMU, or lacks the floor control that this call needs")
	}
	protected := ev.Kind.IsGroup() && entry.Protected
	if protected && !ev.Media.Secure {
		return nil, failure(488, "the group's speech must be encrypted, and the offer is not RTP/SAVP")
	}
	if ev.Media.Shared && !protected && ev.Media.Key == nil && ev.Kind != FirstToAnswer {
		ev.Media.Secure = false
	}
	var random [12]byte
	if _, err := io.ReadFull(f.cfg.Rand, random[:]); err != nil {
		return nil, failure(500, noRandom)
	}
	session := sessionPrefix + hex.EncodeToString(random[:]) + "@" + f.cfg.Host
	if f.calls[session] != nil {
		return nil, failure(500, noRandom)
	}
	c := &call{
		Call: Call{
			Session: session, Kind: ev.Kind, Caller: ev.Client.User, Regroup: regroup,
			Alias: cmp.Or(ev.Alias, f.boundAlias(ev.Client.User, ev.Group)),
		},
		media:    ev.Media,
		info:     ev.Info,
		byClient: map[directory.Client]*leg{},

		attendance: newAttendance(),
	}
	c.media.Codecs, c.media.Alternatives, c.media.Shared, c.media.MaxPacketTime = formats[:1], nil, false, 0
	if ev.Kind.IsGroup() {
		c.media.Codecs = []sdp.Codec{f.preferred(entry, formats, ev.Media.InOrder)}
	} else if !ev.Media.Shared { // whose REFER is answered before the callee is heard
		c.choices = formats
	}
	return c, nil
}

func (f *Function) add(c *call, l *leg) {
	l.call, l.index, l.shown = c, len(c.legs), f.shown(l.client)
	l.bound = f.boundAlias(l.client.User, c.Group)
	c.legs, l.maxPacketTime = append(c.legs, l), c.media.MaxPacketTime
	c.byClient[l.client] = l
	if visitor.IsGroup(l.client) { // whose own function limits each of its users
		l.member, l.regroup = directory.Member{User: l.client.User, Priority: f.cfg.Service.PriorityLevels}, ""
	}
	if visitor.IsTemporary(l.client) {
		c.up = l
	}
	c.note(nil, l.client)
	c.count[l.state]++
	if l.required {
		c.required++
	}
	f.legs[l.id] = l
	f.userLegs[l.client.User] = append(f.userLegs[l.client.User], l)
}

func (f *Function) addJoiner(c *call, ev Join, m directory.Member) *leg {
	l := &leg{id: ev.Leg, client: ev.Client, member: m, alias: ev.Alias, state: ready, joined: true, media: ev.Media}
	l.regroup, l.merging = ev.Regroup, visitor.IsConstituent(l.client) && floorTaken(ev.Info)
	f.add(c, l)
	f.narrow(l)
	if c.origin == nil {
		c.origin, f.calls[c.Session] = l, c
	}
	return l
}

func (f *Function) setState(l *leg, state legState) {
	c := l.call
	c.count[l.state]--
	c.count[state]++
	l.state = state
	f.settle(l)
}

// settle notes that a leg's invitation is no longer open.
func (f *Function) settle(l *leg) {
	f.timers.Stop(timer{ringing: l})
	if l.required {
		l.required = false
		l.call.required--
	}
}

// remove forgets a leg without telling its client.
func (f *Function) remove(l *leg) {
	c, user := l.call, l.client.User
	f.settle(l)
	last := len(c.legs) - 1
	c.legs[l.index], c.legs[last].index = c.legs[last], l.index
	c.legs[last], c.legs = nil, c.legs[:last]
	c.count[l.state]--
	delete(c.byClient, l.client)
	delete(f.legs, l.id)
	f.userLegs[user] = slices.DeleteFunc(f.userLegs[user], func(o *leg) bool { return o == l })
	if len(f.userLegs[user]) == 0 {
		delete(f.userLegs, user)
	}
	if l == c.up {
		f.upGone(c)
	}
	f.dismissOf(l)
	f.legGone(l, false)
}

// detach tells a call that goes on of a leg that has been removed.
func (f *Function) detach(l *leg) {
	if l != nil && l.state == connected {
		f.emit(Detach{l.call.Session, l.id})
		f.announce(l.call)
	}
}

// expel ends a leg from this side (TS 24.379 6.3.3.1.5).
func (f *Function) expel(l *leg, reason Reason, why *Refusal) {
	f.remove(l)
	if l.joined && l.state != connected {
		f.emit(Refuse{l.id, *why})
	} else {
		f.emit(Release{l.id, reason})
	}
}

// start connects everyone who is ready.
func (f *Function) start(c *call) {
	c.started = true
	f.timers.Stop(timer{waiting: c})
	f.limitDuration(c)
	f.holdFloor(c)
	f.emit(StartMedia{Call: c.describe(), Codec: c.media.Codecs[0], Floor: f.floorConfig(c)})
	var talker *leg
	if c.Kind == ListenLocal || c.origin.asksForFloor() {
		talker = c.origin
	}
	legs := []*leg{c.origin}
	for _, l := range c.legs {
		if l.state == ready && l != c.origin {
			legs = append(legs, l)
		}
	}
	if c.Kind == ListenRemote {
		talker = legs[1]
	}
	f.connect(c, talker, legs...)
	if c.group != nil {
		f.report(c.group)
	}
	if c.Kind.IsGroup() {
		return
	}
	for _, l := range slices.Clone(c.legs) {
		if l.state == invited {
			f.expel(l, NotSelected, nil)
		}
	}
}

// connect brings ready legs into a started call. talker is sure to get the floor.
func (f *Function) connect(c *call, talker *leg, legs ...*leg) {
	members := make([]Member, len(legs))
	for i, l := range legs {
		f.setState(l, connected)
		media := f.answer(l, l == talker && len(legs) > 1)
		members[i], l.urgent = f.mediaMember(l, media.Floor, l == talker), l.urgency()
		var info *mcpttinfo.Info
		if l == c.up {
			info = f.connectedUp(l)
		}
		if !l.joined {
			continue
		}
		accept := Accept{Leg: l.id, Call: l.describe(), Info: info, Media: media, Joined: c.Kind == Prearranged && l != c.origin && l != c.up}
		switch {
		case l == c.up:
		case l.outcome != nil:
			accept.Warning = callsetup.WarningInfoPending
		case c.Regroup != "" && (l == c.origin || l.regroup == ""): // TS 24.379 10.1.1.5.5
			accept.Warning = callsetup.WarningRegrouped
		case l == c.origin:
			accept.Warning = c.warning
		case c.Kind == Prearranged:
			accept.Warning = callsetup.WarningSessionExists
		}
		if !c.Kind.IsGroup() {
			accept.Callee, accept.Info, accept.Media.Key = legs[1].client.User, legs[1].info, legs[1].media.Key
		}
		f.emit(accept)
	}
	if i := slices.Index(legs, c.up); i > 0 { // first, so that it gets the others' floor requests
		members = slices.Concat(members[i:i+1], members[:i], members[i+1:])
	}
	f.emit(Attach{c.Session, members})
	defer f.reviewFloor(c)
	for _, l := range legs {
		if events := l.urgencies(); events != nil {
			f.emit(Prioritize{c.Session, events})
		}
		if l.outcome != nil {
			f.emit(Inform{l.id, *l.outcome})
			l.outcome = nil
		}
		if l.told != c.priority.level {
			f.update(l, c.priority.change(l.told))
		}
		f.announce(l.call)
	}
}

// limitDuration runs TNG3 or the private call timer, except in an emergency
// (TS 24.379 6.3.3.5).
func (f *Function) limitDuration(c *call) {
	limit := f.cfg.Service.PrivateMaxDuration
	if g := f.policy(c); g != nil {
		limit = g.MaxDuration
	}
	f.timers.Stop(timer{duration: c})
	if limit > 0 && c.started && c.priority.level != emergency.Emergency {
		f.timers.Set(timer{duration: c}, f.now.Add(limit))
	}
}

// inactive follows TS 24.379 6.3.8: silence ends every call but a chat call. A group's
// emergency outlasts it. That of an ad hoc group would not, so its call goes on.
func (f *Function) inactive(session string) {
	if c := f.calls[session]; c != nil && c.started && c.Kind != Chat && (c.Kind != AdHoc || c.priority.level == emergency.Normal) {
		f.end(c, "", nil)
	}
}

// end releases every leg. Those that wait to be accepted get why.
func (f *Function) end(c *call, reason Reason, why *Refusal) {
	c.ended = true
	f.timers.Stop(timer{waiting: c})
	f.timers.Stop(timer{duration: c})
	f.timers.Stop(timer{roster: c})
	if c.started {
		f.emit(StopMedia{c.Session})
	}
	legs := slices.Clone(c.legs)
	for _, l := range legs {
		if l.listenedTo() { // whose user must learn nothing (TS 24.379 11.1.6.4.3)
			f.expel(l, "", why)
		} else {
			f.expel(l, reason, why)
		}
	}
	f.timers.Stop(timer{floor: c})
	f.timers.Stop(timer{merge: c})
	delete(f.calls, c.Session)
	if c.adHoc != nil {
		f.adHocEnded(c)
	}
	if c.group != nil {
		for _, l := range legs {
			f.remind(l)
		}
		c.group.call = nil
		f.report(c.group)
	}
}
