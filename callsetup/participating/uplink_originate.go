package participating

import (
	"cmp"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/routing"
	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/sdp"
)

// referPatience is how long a REFER waits for the host's answer, which gives the true media or the true refusal.
// After that it is accepted with the client's own, since a callee may ring for longer than a REFER lives.
const referPatience = 2 * time.Second

// privateHost returns the peer that is to host a call between users, or nil.
func (f *Function) privateHost(join controlling.Join) *routing.Peer {
	if len(join.Targets) == 0 || f.asker != nil {
		return nil
	}
	p := f.home(join.Targets[0])
	if p == nil || !p.HostsPrivateCalls || slices.ContainsFunc(join.Targets, func(id string) bool { return !p.Is(f.home(id)) }) {
		return nil
	}
	return p
}

// joinAtHost takes a client's call to its host, if that is a peer (TS 24.379 10.1.1.3.1, 10.1.2.3.1.1, 11.1.1.3.1 and 11.1.6.3.1.1).
func (f *Function) joinAtHost(join controlling.Join) bool {
	if rejoined := f.rejoinAdHocAtHost(join); rejoined || join.Kind == controlling.AdHoc {
		return rejoined
	}
	var session string
	if join.Session != "" { // a rejoin (10.1.1.3.5)
		join.Group = ""
		for group, last := range f.farGroups {
			if f.mapped(last.session) == join.Session {
				join.Group, session = group, last.session
			}
		}
	}
	p := f.home(join.Group)
	if !join.Kind.IsGroup() && join.Session == "" {
		p, join.Group = f.privateHost(join), ""
	}
	if p == nil {
		return false
	}
	u := &uplink{client: join.Client, legs: []ID{join.Leg}, session: session, join: join}
	u.call = controlling.Call{Kind: join.Kind, Group: join.Group, Caller: join.Client.User, Alias: join.Alias, Broadcast: join.Broadcast}
	u.call.Regroup = join.Regroup
	if join.Media.Shared {
		u.join.Media.Secure, u.guess = join.Media.Secure && f.needsKeys(join), join.Media.Secure && join.Group != ""
	}
	f.sendJoin(u, p)
	return true
}

func (f *Function) sendJoin(u *uplink, p *routing.Peer) {
	join := u.join
	r := f.vet(p, u, &u.join.Indications)
	if r == nil {
		f.dropOlder(u)
		f.hosted[join.Leg] = u
		r = f.inviteHost(u, p)
	}
	if r != nil {
		f.endLegs(u, "", *r)
	} else if join.Media.Shared {
		f.peerTimers.Set(peerTimer{refer: u}, f.now.Add(referPatience))
	}
}

// needsKeys says whether a call in a pre-established session, which can carry both kinds, is likely to be encrypted.
func (f *Function) needsKeys(join controlling.Join) bool {
	if g := f.cfg.Directory.Group(join.Group); g != nil {
		return g.Protected
	}
	if last := f.farGroups[join.Group]; last != nil {
		return last.secure
	}
	return join.Media.Key != nil || join.Kind == controlling.FirstToAnswer
}

// dropOlder ends a client's other leg in the same group. It has lost that one, or its request has crossed an invitation.
func (f *Function) dropOlder(newer *uplink) {
	for _, u := range f.uplinksOf(newer.client) {
		if u != newer && u.call.Group != "" && u.call.Group == newer.call.Group && len(u.legs) == 1 {
			// The host replaces the dialog itself. A BYE ahead of that could end a call of two.
			if u.dialog != nil && u.phase == inCall && newer.phase == joining {
				newer.replaces = u.dialog.id
				f.hangUp(u)
			}
			why := *failure(487, "a newer request has replaced this one")
			f.endDialog(u, f.lostBye(u), why) // the host may have kept this leg, and be cancelling the other
			f.endLegs(u, "", why)
		}
	}
}

// vet checks a request for priority against the user's profile, which a partner does not have (TS 24.379 6.3.2.1.8.1, 6.3.3.1.13).
// It takes an alert that the user may not raise or cancel out of a request that may go on, and notes that for an INFO.
func (f *Function) vet(p *routing.Peer, u *uplink, in *emergency.Indications) *controlling.Refusal {
	user, group := f.user(u.client.User), u.call.Group
	switch {
	case user == nil || !p.Reaches(user.ID):
		return notAllowed(notOpened)
	case p.Trusted:
		return nil
	}
	user = profileFor(user, u.call.Kind)
	rights, forbidden := user.Rights, func(cause string, state emergency.Indications) *controlling.Refusal {
		return &controlling.Refusal{Status: 403, Cause: "the user may not " + cause, State: state}
	}
	mayRaise, mayLower := rights.EmergencyPrivateCall, rights.CancelPrivateEmergency
	if group != "" {
		mayRaise, mayLower = rights.EmergencyGroupCall && f.takesEmergencies(user, group), rights.CancelGroupEmergency
	}
	switch {
	case isTrue(in.Emergency) && !mayRaise:
		return forbidden("make this emergency call", emergency.Indications{Emergency: new(false), Alert: new(false)})
	case isTrue(in.ImminentPeril) && !rights.ImminentPerilCall:
		return forbidden("make this imminent peril call", emergency.Indications{ImminentPeril: new(false)})
	case isFalse(in.Emergency) && !mayLower && u.call.Level == emergency.Emergency:
		return forbidden("cancel the emergency", emergency.Indications{Emergency: new(true)})
	case isFalse(in.ImminentPeril) && !rights.CancelImminentPeril && u.call.Level == emergency.ImminentPeril:
		return forbidden("cancel the imminent peril", emergency.Indications{ImminentPeril: new(true)})
	case isTrue(in.Emergency) && isTrue(in.Alert) && !rights.EmergencyAlert:
		in.Alert, u.withheld = new(false), &emergency.Indications{Emergency: new(true), Alert: new(false)}
	case !isTrue(in.Emergency) && isFalse(in.Alert) && !rights.CancelEmergencyAlert:
		in.Alert, in.OriginatedBy, u.withheld = nil, "", &emergency.Indications{Alert: new(true)}
	}
	// The host's level may have risen since we last heard.
	if isFalse(in.Emergency) && !mayLower {
		in.Emergency = nil
	}
	if isFalse(in.ImminentPeril) && !rights.CancelImminentPeril {
		in.ImminentPeril = nil
	}
	return nil
}

// takesEmergencies reports whether a user's emergencies and alerts may go to a group (TS 24.379 6.3.2.1.8.1).
func (f *Function) takesEmergencies(u *directory.User, group string) bool {
	return u.EmergencyGroup == "" || u.EmergencyGroup == group || f.cfg.Directory.RegroupedInto(u.EmergencyGroup) == group
}

// forHost returns the bodies of a client's request that its host gets, less the SDP (TS 24.379 6.3.2.1.3).
func (f *Function) forHost(c directory.Client, call controlling.Call, n controlling.Notice) callsetup.Body {
	info := *cmp.Or(n.Info, &mcpttinfo.Info{})
	info.CallingUserID, info.ClientID, info.CallingGroupID = c.User, c.ID, ""
	if call.Group != "" {
		info.RequestURI = call.Group
	}
	if call.Regroup != "" { // 6.3.2.1.10
		info.RequestURI, info.AssociatedGroupID = call.Regroup, call.Group
	}
	setIndications(&info, n.Indications)
	if u := f.cfg.Directory.User(c.User); u != nil && isTrue(n.Alert) { // which the host cannot look up (6.3.3.1.12)
		info.Organization = u.Organization
	}
	return withLocation(infoBody(&info), n)
}

// inviteHost sends the INVITE for the client's request (TS 24.379 6.3.2.1.3, 6.3.2.1.4).
func (f *Function) inviteHost(u *uplink, p *routing.Peer) *controlling.Refusal {
	join, id := u.join, f.NewID()
	u.phase = joining
	if len(join.Media.Codecs) == 0 {
		return failure(488, unanswerable)
	}
	if r := f.dial(u, id, p, levelAfter(emergency.Normal, join.Indications) != emergency.Normal); r != nil {
		return r
	}
	d := u.dialog
	d.media = join.Media
	d.media.Floor = nextHop(join.Media.Floor)
	switch join.Kind {
	case controlling.ListenRemote:
		d.direction = sdp.ReceiveOnly
	case controlling.ListenLocal:
		d.direction = sdp.SendOnly
	}
	ours := d.endpoint(d.media)
	ours.Speech.Direction = d.direction
	d.local, d.media.Key = ours.Offer(), nil
	info := *cmp.Or(join.Info, &mcpttinfo.Info{})
	if info.SessionType == "" {
		describeKind(&info, join.Kind)
	}
	notice := controlling.Notice{Indications: join.Indications, Location: join.Location, Info: &info}
	req := f.toHost(callsetup.MethodInvite, cmp.Or(u.session, p.Controlling), append(sdpBody(d.local), f.forHost(u.client, u.call, notice)...))
	if list, err := callsetup.RecipientList(join.Targets...); err == nil && u.call.Group == "" {
		req.Body = append(req.Body, list)
	}
	req.Header.Del(assertedIdentity)
	req.Header = append(req.Header, f.uplinkHeader(u)...)
	req.Header = withReplaces(req.Header, &info)
	req.Header.Add("Session-Expires", "1800")
	req.Header.Add("Resource-Priority", f.resourcePriority(join.Priority))
	if u.call.Group == "" && (join.Commencement != controlling.AsSet || join.Kind != controlling.Private) {
		req.Header = append(req.Header, answerMode(controlling.Invite{Call: u.call, Commencement: join.Commencement}))
	}
	f.awaited[id] = func(res *callsetup.Response) { f.hostAnswered(u, p, res) }
	f.emit(SendRequest{ID: id, Client: d.farEnd(), Request: req})
	return nil
}

// hostAnswered takes a response to the INVITE of inviteHost (TS 24.379 6.3.2.1.5).
func (f *Function) hostAnswered(u *uplink, p *routing.Peer, res *callsetup.Response) {
	l := f.legs[u.legs[0]]
	if res.Final() {
		f.endReplaced(u)
	}
	switch {
	case res.Success():
		f.hostAccepted(u, res)
	case l == nil && !res.Final():
	case (res.Status == 180 || res.Status == 183) && l.phase == joining:
		f.noteSession(u, res.Header)
		f.progress(l, controlling.Progress{Call: u.call, Status: res.Status})
		f.acceptReferEarly(u)
	case !res.Final():
	case l != nil && l.phase == inCall && unreached(refusalOf(res)):
		f.hostLost(u, false)
	case res.Status == 488 && u.guess:
		f.hangUp(u)
		u.guess, u.join.Media.Secure = false, !u.join.Media.Secure
		if r := f.inviteHost(u, p); r != nil {
			f.endLegs(u, "", *r)
		}
	default:
		f.hangUp(u)
		if info, r := readInfo(res.Body); res.Status == 300 && r == nil && l != nil && l.request != 0 { // who holds an alias (11.1.1.4.2)
			f.redirect(l.request, info.RequestURI)
			f.dropLeg(l)
			if l.dialog.session == nil {
				f.close(l.dialog, "")
			}
		}
		f.endLegs(u, "", *hostRefusal(res))
	}
}

// endReplaced ends the dialog that a newer one has taken the place of, in case the host has not.
func (f *Function) endReplaced(u *uplink) {
	if u.replaces != 0 {
		f.emit(EndDialog{Dialog: u.replaces})
		u.replaces = 0
	}
}

// acceptReferEarly answers a REFER whose host has yet to.
func (f *Function) acceptReferEarly(u *uplink) {
	if l := f.legs[u.legs[0]]; l != nil && l.dialog.session != nil && l.phase == joining && l.request != 0 {
		m := u.join.Media
		m.Codecs, m.Key, m.Floor = l.dialog.media.Codecs[:1], nil, nextHop(m.Floor)
		l.call.Session = cmp.Or(u.call.Session, l.dialog.uri)
		u.guess = u.guess && l.offer == nil
		f.answerRefer(l, m, 0)
	}
}

func (f *Function) hostAccepted(u *uplink, res *callsetup.Response) {
	d, l := u.dialog, f.legs[u.legs[0]]
	agreed := agree(d.local, res.Body)
	if agreed == nil || l == nil {
		f.endDialog(u, nil, controlling.Refusal{})
		f.endLegs(u, "", *failure(488, "the host's answer has no usable speech"))
		return
	}
	f.peerTimers.Stop(peerTimer{refer: u})
	f.noteSession(u, res.Header)
	u.phase = inCall
	d.takeAnswer(agreed)
	d.media.Floor = nextHop(agreed.Floor)
	f.setMedia(d)
	if l.phase == joining { // or else it is in a chat call that we have joined again
		u.call.Level = levelAfter(emergency.Normal, u.join.Indications)
		accept := controlling.Accept{Leg: l.id, Call: u.call, Media: u.speech()}
		accept.Media.Floor, accept.Media.Key = d.media.Floor, d.remote.MIKEY
		accept.Warning, accept.Joined = u.warning(res)
		if _, has := res.Body.Find(mcpttinfo.ContentType); has && u.call.Group == "" {
			if info, r := readInfo(res.Body); r == nil {
				accept.Info, accept.Callee = fromHost(info), info.CalledPartyID
			}
		}
		if l.request == 0 && l.dialog.media.Secure != accept.Media.Secure { // its REFER was accepted on a wrong guess
			l.dialog.media.Secure = accept.Media.Secure
			f.setMedia(l.dialog)
		}
		f.accept(l, accept)
	}
	f.startRelay(u)
	f.passOutcome(u)
}

// warning returns the one that our client is to get of a host's 200, and whether that says that the call was running.
func (u *uplink) warning(res *callsetup.Response) (code callsetup.WarningCode, joined bool) {
	for _, w := range res.Header.Warnings() {
		joined = joined || w.Code == callsetup.WarningSessionExists
		if code == 0 || code == callsetup.WarningSessionExists || w.Code == callsetup.WarningInfoPending {
			code = w.Code
		}
	}
	if u.withheld != nil && code != callsetup.WarningInfoPending {
		code, u.outcome = callsetup.WarningInfoPending, &controlling.Inform{Leg: u.legs[0], Indications: *u.withheld}
	}
	u.withheld = nil
	return code, joined
}

// passOutcome gives the client the host's INFO, once it has had the 200 that announces it.
func (f *Function) passOutcome(u *uplink) {
	l, o := f.legs[u.legs[0]], u.outcome
	if l == nil || o == nil || u.phase != inCall || u.changing != 0 {
		return
	}
	u.outcome, u.call.Level = nil, levelAfter(u.call.Level, o.Indications)
	l.call.Level = u.call.Level
	f.inform(l, *o)
}

// levelAfter returns a call's level once indications have been granted or told.
func levelAfter(level emergency.Level, in emergency.Indications) emergency.Level {
	switch {
	case isTrue(in.Emergency):
		return emergency.Emergency
	case isTrue(in.ImminentPeril) && (level != emergency.Emergency || isFalse(in.Emergency)):
		return emergency.ImminentPeril
	case isFalse(in.Emergency) && level == emergency.Emergency, isFalse(in.ImminentPeril) && level == emergency.ImminentPeril:
		return emergency.Normal
	}
	return level
}
