package controlling

import (
	"cmp"
	"encoding/hex"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/criteria"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/internal/adhoc"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// An ad hoc group (TS 24.379 17.4) lives as long as its one call, and so does its emergency. It has no entry in the directory.
// This file starts, joins and ends the call, and adhoc_members.go says who is in it.

// maxCriteriaCalls bounds the calls whose criteria are tested whenever a client is heard. Twice as many may have a raised priority.
const maxCriteriaCalls = 128

// urgentWait is time for the first positions to come in. A caller who is alone in the call is denied the floor.
const urgentWait = time.Second

// adHocGroup is what a call has in the place of a group's entry and state.
type adHocGroup struct {
	policy directory.Group // without members

	listed  map[string]bool // the caller, and the users whom a participant has named
	removed map[string]bool // whom the criteria no longer count for

	match   criteria.Match            // nil in a call by a list
	matched map[directory.Client]bool // when last asked
	byArea  bool

	couldMatch criteria.Match // by the criteria that a user's entry can rule out

	since time.Time // when the level last rose
}

// policy returns the settings of a group call, or nil.
func (f *Function) policy(c *call) *directory.Group {
	if c.adHoc != nil {
		return &c.adHoc.policy
	}
	return f.cfg.Directory.Group(c.Group)
}

// callAdHoc starts an ad hoc group call (TS 24.379 17.4.2.2).
func (f *Function) callAdHoc(u *directory.User, ev Join) *Refusal {
	service, info := f.cfg.Service.AdHoc.WithDefaults(), cmp.Or(ev.Info, &mcpttinfo.Info{})
	switch {
	case !u.Rights.AdHocCall:
		return refusal(403, callsetup.WarningAdHocCallBarred)
	case service.Disabled:
		return refusal(403, callsetup.WarningAdHocUnsupported)
	case len(ev.Targets) > service.MaxParticipants:
		return refusal(403, callsetup.WarningTooManyAdHocParticipants)
	case (len(ev.Targets) > 0) == (info.ParticipantCriteria != ""):
		return undetermined("the request must have either a list of users or criteria")
	}
	a := &adHocGroup{listed: map[string]bool{u.ID: true}, removed: map[string]bool{}, matched: map[directory.Client]bool{}}
	a.policy = directory.Group{
		NoAlerts: true, MaxParticipants: service.MaxParticipants, HangTime: service.HangTime, MaxDuration: service.MaxDuration,
	}
	granted, r := authorise(adhoc.Profile(u), &a.policy, &priority{}, AdHoc, ev.Indications)
	r = cmp.Or(r, checkPriority(&priority{}, AdHoc, ev.Priority, ev.Indications))
	if r != nil {
		return r
	}
	granted.info, granted.dropAlert = ev.Info, false
	urgent := granted.raise != emergency.Normal
	clients, r := f.determineMembers(a, ev, info.ParticipantCriteria, urgent)
	if r != nil {
		return r
	}
	var keyGroup string
	if isTrue(info.EndToEndSecurity) || ev.Media.Secure && !ev.Media.Shared {
		if keys := f.chooseKeys(a, u.ID, urgent, service.Protected); keys != nil {
			keyGroup, a.policy.Protected, a.policy.Codecs = keys.ID, true, keys.Codecs
		} else if !service.Protected {
			return failure(488, adhoc.NoCommonKey)
		}
	}
	if service.Protected && keyGroup == "" {
		return failure(488, adhoc.MustBeProtected)
	}
	a.policy.ID = f.adHocID(ev.Group, u.ID)
	if a.policy.ID == "" {
		return failure(500, noRandom)
	}
	ev.Group, ev.Media.Key = a.policy.ID, nil
	c, r := f.newCallUnder(&a.policy, "", ev)
	if r != nil {
		return r
	}
	c.Group, c.KeyGroup, c.Broadcast, c.adHoc, c.priority = a.policy.ID, keyGroup, ev.Broadcast, a, &priority{}
	f.adHocCalls = append(f.adHocCalls, c)
	origin := f.addJoiner(c, ev, adHocMember(u.ID))
	f.applyAdHoc(c, ev.Client, u, granted, ev.Location)
	origin.told, origin.outcome = c.priority.level, granted.outcome
	notice := granted.notice(u, nil)
	notice.Location = ev.Location // 17.4.2.1.1 step 6
	for _, client := range clients {
		f.inviteAdHoc(c, client, notice)
	}
	wait := f.cfg.Service.RequiredMemberWait
	if urgent {
		wait = min(wait, urgentWait)
	}
	f.timers.Set(timer{waiting: c}, f.now.Add(wait))
	f.survey(c)
	f.review(c, nil, "")
	return nil
}

// undetermined is warning 187, with what has kept the participants from being known.
func undetermined(cause string) *Refusal {
	return &Refusal{Status: 403, Warning: callsetup.WarningUnknownAdHocParticipants, Cause: cause}
}

// adHocMember gives all the same floor priority, so that only an emergency takes the floor from a talker.
func adHocMember(user string) directory.Member { return directory.Member{User: user, Priority: 1} }

// adHocID returns the identity that the caller proposes if it is acceptable, or else a new one (17.4.2.2 step 10), or "".
func (f *Function) adHocID(proposed, caller string) string {
	free := func(id string) bool {
		return f.cfg.Directory.Group(id) == nil && f.cfg.Directory.User(id) == nil &&
			!slices.ContainsFunc(f.adHocCalls, func(c *call) bool { return c.Group == id })
	}
	if adhoc.IsGroupID(proposed, caller) && free(proposed) {
		return proposed
	}
	var random [adhoc.TokenLength / 2]byte
	_, err := io.ReadFull(f.cfg.Rand, random[:])
	if id := adhoc.GroupID(hex.EncodeToString(random[:]), caller); err == nil && free(id) {
		return id
	}
	return ""
}

// chooseKeys returns the group whose keys a call is to use (17.4.2.2 step 11), or nil. Who meets an area is not known as the call
// starts, so the group should have all who could. A call of raised priority must reach those, in the clear if need be.
// Where that is forbidden it reaches as many as it can.
func (f *Function) chooseKeys(a *adHocGroup, caller string, urgent, mustProtect bool) *directory.Group {
	present := a.users()
	all := slices.Clone(present)
	if a.match != nil {
		for _, u := range f.cfg.Directory.Users() {
			if !u.Disabled && u.Rights.JoinAdHocCall && a.couldMatch(criteria.Candidate{User: u, Aliases: u.Aliases}) {
				all = append(all, u.ID)
			}
		}
	}
	keys := f.keyGroup(caller, all)
	if keys == nil && (!urgent || mustProtect) {
		keys = f.keyGroup(caller, present)
	}
	if keys == nil && urgent && mustProtect {
		keys = f.keyGroup(caller, nil)
	}
	return keys
}

// keyGroup returns a protected group of the caller that has all the users as members, or nil. One that
// is only a template comes first, and then the largest, whose keys a newcomer is the most likely to have.
func (f *Function) keyGroup(caller string, users []string) (best *directory.Group) {
	for _, id := range f.cfg.Directory.GroupsOf(caller) {
		g := f.cfg.Directory.Group(id)
		switch {
		case !g.Protected, g.Disabled, g.Template != "", g.Temporary(), !f.allMembers(id, users):
		case best == nil, g.Preconfigured && !best.Preconfigured, g.Preconfigured == best.Preconfigured && len(g.Members) > len(best.Members):
			best = g
		}
	}
	return best
}

func (f *Function) allMembers(group string, users []string) bool {
	return !slices.ContainsFunc(users, func(user string) bool {
		_, isMember := f.cfg.Directory.Member(group, user)
		return !isMember
	})
}

// users returns those who belong in the call now, in no order.
func (a *adHocGroup) users() []string {
	all := maps.Clone(a.listed)
	for client := range a.matched {
		all[client.User] = true
	}
	return slices.Collect(maps.Keys(all))
}

// reviewAdHocStart accepts the caller with the first answer. A call by criteria waits a little for users to meet them, as
// positions come in. At a raised priority it then starts with nobody, for those who will.
func (f *Function) reviewAdHocStart(c *call) {
	byCriteria := c.adHoc.match != nil
	switch {
	case c.count[ready] > 1, byCriteria && c.priority.level != emergency.Normal && c.tng1Expired:
		f.start(c)
	case c.count[invited] > 0, byCriteria && !c.tng1Expired:
	case c.failure != nil:
		f.end(c, "", c.calleeFailure())
	case byCriteria:
		f.end(c, "", undetermined("nobody meets the criteria"))
	default:
		f.end(c, "", failure(480, "none of the called users is logged in"))
	}
}

// awaitsOthers reports a call by criteria whose caller is in it, to which users may yet come.
func (c *call) awaitsOthers() bool {
	return c.adHoc != nil && c.adHoc.match != nil && slices.ContainsFunc(c.legs, func(l *leg) bool { return l.client.User == c.Caller })
}

// rejoinAdHoc follows TS 24.379 17.4.4.1.1.
func (f *Function) rejoinAdHoc(c *call, u *directory.User, ev Join) *Refusal {
	granted, r := authorise(adhoc.Profile(u), f.policy(c), c.priority, AdHoc, ev.Indications)
	switch belongs := f.belongs(c.adHoc, ev.Client, nil); {
	case !belongs && c.adHoc.match != nil, !u.Rights.JoinAdHocCall && u.ID != c.Caller:
		return refusal(403, callsetup.WarningAdHocParticipationBarred)
	case !belongs:
		return refusal(403, callsetup.WarningNotAffiliated)
	case c.byClient[ev.Client] == nil && c.adHocFull():
		return refusal(403, callsetup.WarningTooManyAdHocParticipants)
	}
	if r = cmp.Or(r, c.misfit(ev.Media), checkPriority(c.priority, AdHoc, ev.Priority, ev.Indications)); r != nil {
		return r
	}
	old := c.byClient[ev.Client]
	if old != nil {
		f.expel(old, "", failure(487, "a newer request of the client has replaced this one"))
		f.detach(old)
	}
	l := f.addJoiner(c, ev, adHocMember(u.ID))
	if old == c.origin {
		c.origin = l
	}
	granted.info, granted.lower, granted.dropAlert = ev.Info, emergency.Normal, false // a request to join cancels nothing
	f.applyAdHoc(c, ev.Client, u, granted, ev.Location)
	l.outcome = granted.outcome
	if granted.raise != emergency.Normal || granted.outcome != nil {
		l.told = c.priority.level
	}
	if c.started {
		f.connect(c, nil, l)
	} else {
		f.review(c, nil, "")
	}
	return nil
}

// applyAdHoc changes the call's level, and tells those in it. The invited are told as they answer.
func (f *Function) applyAdHoc(c *call, from directory.Client, u *directory.User, w priorityChange, location []byte) {
	before := c.priority.level
	switch {
	case w.raise != emergency.Normal:
		c.priority.raise(w.raise, u.ID)
	case w.lower != emergency.Normal:
		*c.priority = priority{by: u.ID}
	default:
		return
	}
	w.dropAlert = false
	f.declare(c.Group, c, from, w, location)
	f.reprioritize(c)
	if c.priority.level == before {
		return
	}
	c.adHoc.since = f.now
	f.timers.Stop(timer{adHocEmergency: c})
	if limit := f.cfg.Service.EmergencyLimit; limit > 0 && c.priority.level == emergency.Emergency {
		f.timers.Set(timer{adHocEmergency: c}, f.now.Add(limit))
	}
	// Its status is told only for the length of an emergency or imminent peril.
	f.emit(GroupStatus{Group: c.Group, InCall: c.priority.level != emergency.Normal, Level: c.priority.level, By: c.priority.by})
	for _, l := range c.legs {
		// The one who asked is told too if the notice of the level before may reach it after our answer.
		if l.state == connected && (l.client != from || f.now.Sub(l.updated) < crossingTime) {
			f.update(l, w.notice(u, nil))
		}
	}
}

// lowerAdHoc ends a call's emergency or imminent peril on no user's word.
func (f *Function) lowerAdHoc(c *call) {
	f.applyAdHoc(c, directory.Client{}, &directory.User{}, priorityChange{lower: c.priority.level}, nil)
}

// adHocEnded forgets the group of a call that has no legs left.
func (f *Function) adHocEnded(c *call) {
	c.started = false // its media are gone
	f.lowerAdHoc(c)
	f.timers.Stop(timer{survey: c})
	f.adHocCalls = slices.DeleteFunc(f.adHocCalls, func(o *call) bool { return o == c })
}

// mayWatchAdHoc is mayWatch for a call whose participants need a right of their own to see each other (TS 24.484 8.3.2.7).
func (f *Function) mayWatchAdHoc(c *call, ev Subscribe) *Refusal {
	l, u := c.byClient[ev.Client], f.user(ev.Client.User)
	switch s := f.subscriptions[ev.Subscription]; {
	case l == nil || u == nil || !u.Rights.SeeAdHocParticipants || s != nil && s.leg != l:
		return refusal(403, callsetup.WarningConferenceSubscriptionBarred)
	case c.Broadcast:
		return refusal(480, callsetup.WarningBroadcastSubscription)
	}
	return nil
}
