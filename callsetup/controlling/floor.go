package controlling

import (
	"cmp"
	"encoding/binary"
	"io"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/internal/visitor"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/sdp"
)

// floorConfig is nil for a call without floor control.
func (f *Function) floorConfig(c *call) *floor.ServerConfig {
	if c.media.Floor == nil {
		return nil
	}
	service, t := f.cfg.Service, cmp.Or(f.cfg.Service.Timers, new(directory.Timers))
	// Only call control, which checks the user's rights, makes a request urgent.
	cfg := &floor.ServerConfig{
		CallType: c.indicator(), IgnoreRequestUrgency: true, AwaitConstituents: c.holdsFloor,
		T2: service.TalkLimit, T3: service.RevokeGrace, T4: service.PrivateHangTime, T12: cmp.Or(t.T12, service.TalkLimit),
		T1: t.T1, T7: t.T7, T8: t.T8, T11: t.T11, T20: t.T20, C7: int(t.C7), C20: int(t.C20),
	}
	switch entry := f.policy(c); {
	case c.Kind == ListenLocal:
		cfg.Ambient = floor.AmbientLocal
	case c.Kind == ListenRemote:
		cfg.Ambient = floor.AmbientRemote
	case entry != nil:
		cfg.T4, cfg.MaxTalkers, cfg.AudioCutIn = entry.HangTime, min(entry.Talkers, maxTalkers), entry.AudioCutIn
		if entry.DualFloor {
			cfg.Policy = overridePolicy
		}
	}
	return cfg
}

// maxTalkers is as many as the lists of a Floor Taken hold.
const maxTalkers = 63

// overridePolicy lets a pre-emptive request talk beside the talker (TS 24.380 6.3.6).
func overridePolicy(request, talker floor.Claim) floor.Verdict {
	if floor.DefaultPolicy(request, talker) == floor.VerdictPreempt {
		return floor.VerdictOverride
	}
	return floor.VerdictWait
}

func (c *call) indicator() floor.Indicator {
	var bits floor.Indicator
	if c.Broadcast {
		bits |= floor.IndicatorBroadcast
	}
	if c.describe().Temporary {
		bits |= floor.IndicatorTemporaryGroup
	}
	switch c.priority.level {
	case emergency.Emergency:
		bits |= floor.IndicatorEmergency
	case emergency.ImminentPeril:
		bits |= floor.IndicatorImminentPeril
	}
	return bits
}

func (l *leg) urgency() floor.Urgency {
	if visitor.IsGroup(l.client) {
		return floor.UrgencyNormal
	}
	return l.call.priority.urgency(l.client.User)
}

func (p *priority) urgency(user string) floor.Urgency {
	switch {
	case !p.users[user]:
		return floor.UrgencyNormal
	case p.level == emergency.Emergency:
		return floor.UrgencyEmergency
	}
	return floor.UrgencyImminentPeril
}

// asksForFloor reports an implicit floor request that can be taken (TS 24.379 6.4).
func (l *leg) asksForFloor() bool {
	c := l.call
	return c.media.Floor != nil && l.media.Floor != nil && l.media.Floor.ImplicitRequest &&
		!l.member.ReceiveOnly && c.Kind != ListenRemote && (l == c.origin || !c.Broadcast && !c.Kind.IsAmbient())
}

// floorLimits is the most that a leg may have (TS 24.380 14.2), or nil without floor control.
func (f *Function) floorLimits(l *leg) *sdp.FloorParams {
	if l.call.media.Floor == nil {
		return nil
	}
	entry := f.policy(l.call)
	return &sdp.FloorParams{Queueing: entry == nil || !entry.NoQueueing && !entry.AudioCutIn, Priority: new(l.member.Priority)}
}

// answer follows TS 24.380 14.3. granted says that the floor is sure to be the leg's.
func (f *Function) answer(l *leg, granted bool) Media {
	c := l.call
	m := l.speech()
	limits := f.floorLimits(l)
	if limits == nil {
		return m
	}
	// The service's levels, the third limit of 14.3.3, are never fewer than a member's priority.
	if l.member.ReceiveOnly {
		*limits.Priority = 0 // which is not written
	}
	if l.asksForFloor() {
		// Neither an ambient listening call (6.3.4.2.2) nor a temporary group (14.3.4) grants in its answer.
		limits.ImplicitRequest, limits.Granted = true, granted && !c.Kind.IsAmbient() && !c.describe().Temporary
		limits.SSRC = f.audioSSRC(l)
	}
	m.Floor = new(limits.Answer(*l.media.Floor))
	return m
}

// audioSSRC is the one that the leg proposes, unless another has it (TS 24.380 14.3.6).
// Any other is random, because SRTP's nonce rests on it, under keys that outlive the call.
func (f *Function) audioSSRC(l *leg) *uint32 {
	proposed := l.media.Floor.SSRC
	holds := func(l *leg) bool { return l.ssrc != nil && *l.ssrc == *proposed }
	if proposed != nil && !holds(l) && !slices.ContainsFunc(l.call.legs, holds) {
		l.ssrc = proposed
	}
	var random [4]byte
	if l.ssrc == nil {
		if _, err := io.ReadFull(f.cfg.Rand, random[:]); err == nil {
			l.ssrc = new(binary.BigEndian.Uint32(random[:]))
		}
	}
	return l.ssrc
}

// mediaMember describes a leg with the floor parameters in force.
func (f *Function) mediaMember(l *leg, agreed *sdp.FloorParams, talker bool) Member {
	join := floor.Join{Member: f.floorMember(l, agreed), Urgency: l.urgency()}
	if agreed != nil {
		join.ImplicitRequest, join.GrantInAnswer = agreed.ImplicitRequest || talker && l.call.Kind.IsAmbient(), agreed.Granted
		join.Alone = join.ImplicitRequest && len(l.call.legs) == 1
	}
	if join.ImplicitRequest && join.Urgency != floor.UrgencyNormal && l.call.putsOffRequest(l) {
		join.ImplicitRequest = false
	}
	m := Member{Leg: l.id, Client: l.client, Floor: join, Shown: l.shown, Speech: l.speech(), Controlling: l == l.call.up}
	if visitor.IsGroup(l.client) {
		m.Client.ID, m.Floor.Merging = "", l.merging
	}
	return m
}

func (f *Function) shown(c directory.Client) (s Shown) {
	user, u := c.User, f.user(c.User)
	if u == nil {
		u = new(directory.User)
	}
	aliases := u.Aliases
	if f.cfg.Routes != nil {
		p := f.cfg.Routes.Serving(c)
		if p != nil && (p.Trusted || visitor.IsGroup(c)) { // which speaks for users of any system
			return Shown{Vouched: true}
		}
		if p != nil {
			s.Vouched, s.AliasDomain, aliases = true, domainOf(user), slices.Concat(aliases, f.aliasesOpenedTo(p, user))
		}
	}
	for _, alias := range aliases {
		if f.cfg.AliasHolders != nil &&
			slices.ContainsFunc(f.cfg.AliasHolders(alias), func(c directory.Client) bool { return c.User == user }) {
			s.Aliases = append(s.Aliases, alias)
		}
	}
	s.Location = u.Rights.LocationWhenTalking
	return s
}

// reshow follows a change in a user's active aliases or rights.
func (f *Function) reshow(l *leg) {
	s := f.shown(l.client)
	if slices.Equal(s.Aliases, l.shown.Aliases) && s.Location == l.shown.Location {
		return
	}
	lostAlias := slices.Contains(l.shown.Aliases, l.alias) && !slices.Contains(s.Aliases, l.alias)
	l.shown = s
	if lostAlias {
		l.alias = ""
	}
	if l.state != connected {
		return
	}
	f.emit(Show{l.call.Session, l.id, s})
	agreed := f.answer(l, false).Floor
	if lostAlias && agreed != nil {
		f.emit(Prioritize{l.call.Session, []floor.Event{floor.UpdateMember{Member: f.floorMember(l, agreed)}}})
	}
}

func (f *Function) boundAlias(user, group string) string {
	if f.cfg.BoundAlias == nil || group == "" {
		return ""
	}
	return f.cfg.BoundAlias(user, group)
}

// rebind follows a change in the alias that a user has bound to the group.
func (f *Function) rebind(l *leg) {
	before := l.bound
	l.bound = f.boundAlias(l.client.User, l.call.Group)
	if l.bound == before || l.state != connected {
		return
	}
	f.announce(l.call)
	if agreed := f.answer(l, false).Floor; agreed != nil {
		f.emit(Prioritize{l.call.Session, []floor.Event{floor.UpdateMember{Member: f.floorMember(l, agreed)}}})
	}
}

func (f *Function) floorMember(l *leg, agreed *sdp.FloorParams) floor.Member {
	m := floor.Member{
		ID: floor.MemberID(l.id), UserID: l.client.User, FunctionalAlias: cmp.Or(l.alias, l.bound),
		Initiator: l == l.call.origin && l.call.Kind != ListenRemote, ReceiveOnly: l.member.ReceiveOnly,
	}
	if u := f.user(l.client.User); u != nil {
		m.MayCancelQueue = u.Rights.CancelQueuedRequests
	}
	if visitor.IsConstituent(l.client) {
		m.Constituent = true
	}
	if agreed != nil {
		m.Queueing, m.FloorSSRC, m.AudioSSRC = agreed.Queueing, l.media.Floor.FloorSSRC, f.audioSSRC(l)
		if agreed.Priority != nil {
			m.MaxPriority = *agreed.Priority
		}
	}
	return m
}

// reprioritize tells the floor control server of a call's new level, and of who has
// asked for it.
func (f *Function) reprioritize(c *call) {
	f.limitDuration(c)
	if !c.started || c.media.Floor == nil {
		return
	}
	events := []floor.Event{floor.SetCallType{CallType: c.indicator()}}
	for _, l := range c.legs {
		if l.state == connected && l.urgent != l.urgency() {
			l.urgent = l.urgency()
			events = append(events, floor.SetUrgency{Member: floor.MemberID(l.id), Urgency: l.urgent})
		}
		if l.state == connected {
			events = append(events, l.urgencies()...)
		}
	}
	f.emit(Prioritize{c.Session, events})
}

// renegotiate passes on what a re-INVITE has agreed, and its floor request.
func (f *Function) renegotiate(l *leg, agreed *sdp.FloorParams) {
	if agreed == nil {
		return
	}
	events := []floor.Event{floor.UpdateMember{Member: f.floorMember(l, agreed)}}
	if agreed.ImplicitRequest && !l.call.putsOffRequest(l) {
		events = append(events, floor.ImplicitRequest{Member: floor.MemberID(l.id)})
	}
	f.emit(Prioritize{l.call.Session, events})
}
