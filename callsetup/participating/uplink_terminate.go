package participating

import (
	"cmp"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/internal/adhoc"
	"github.com/go-mcptt/mcptt/callsetup/routing"
	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/sdp"
)

// invitedByHost brings a peer's call to one of our users (TS 24.379 10.1.1.3.2, 10.1.2.3.1.3, 11.1.1.3.2 and 11.1.6.3.2.1).
func (f *Function) invitedByHost(p *routing.Peer, ev ReceiveRequest, info *mcpttinfo.Info) *controlling.Refusal {
	req, how := ev.Request, commencementOf(ev.Request.Header)
	if mode, _ := callsetup.SplitParams(req.Header.Get(privAnswerMode)); strings.EqualFold(mode, "Manual") {
		how = controlling.ForcedManual
	}
	regroup := f.fromConstituent(p, info)
	kind, named := f.kindInvitedTo(info, info.CallingGroupID)
	switch {
	case !isFocus(req.Header):
		return refusal(403, callsetup.WarningNoFocus)
	case !named:
		return notAllowed("an unsupported session-type")
	case kind.IsGroup() == (info.CallingGroupID == ""), !kind.IsGroup() && info.CallingUserID == "":
		return failure(400, "mcptt-info must name the group of a group call, and only the caller of any other")
	case kind.IsAmbient():
		how = controlling.Forced
	case kind == controlling.FirstToAnswer:
		how = controlling.Manual
	}
	if r := cmp.Or(f.checkHostsNames(p, info, kind, info.CallingGroupID), admitCall(p, info.RequestURI, kind, how)); r != nil {
		return r
	}
	offer, theirs, r := readOffer(req.Body)
	if r != nil || theirs.Speech == nil || len(theirs.Speech.Codecs) == 0 {
		return cmp.Or(r, failure(488, noSpeech))
	}
	inClear := !theirs.Speech.Secure || info.PreconfiguredGroupID == ""
	if kind == controlling.AdHoc && inClear && f.cfg.Service.AdHoc.WithDefaults().Protected {
		return failure(488, adhoc.MustBeProtected)
	}
	noteReplaces(info, req.Header)
	callees, r := f.callees(req.Header, info)
	var fw *forwarding
	if !p.Trusted { // another node has seen to it
		fw = f.forwardingOf(kind, info.CallingUserID, info.RequestURI, info, isTrue(info.Emergency))
	}
	if fw != nil && (!fw.NoAnswer || r != nil && isUnanswered(*r)) {
		f.forward(fw, func(why controlling.Refusal) { f.reject(ev.ID, why) })
		return nil
	}
	if r != nil {
		return r
	}
	u := &uplink{client: callees[0], phase: inviting, request: ev.ID, offer: offer, call: controlling.Call{
		Kind: kind, Group: info.CallingGroupID, Caller: info.CallingUserID, Alias: info.FunctionalAlias, Broadcast: isTrue(info.Broadcast),
		Level: levelAfter(emergency.Normal, indications(info)), Regroup: regroup,
	}}
	if kind == controlling.AdHoc {
		u.call.KeyGroup = info.PreconfiguredGroupID
	}
	u.callees = map[ID]directory.Client{}
	for _, c := range callees {
		id := f.NewID()
		u.legs, u.callees[id] = append(u.legs, id), c
	}
	f.noteSession(u, req.Header)
	f.noteAdHoc(p, u, theirs.Speech.Secure)
	if r := f.dial(u, ev.ID, p, u.call.Level != emergency.Normal); r != nil {
		return r
	}
	f.awaitAnswer(&u.forwarding, fw, func(why controlling.Refusal) {
		f.endDialog(u, nil, why)
		f.endLegs(u, "", why)
	})
	if len(callees) == 1 && f.wasIn(u) { // its user has answered once already
		how = controlling.Automatic
	}
	if how == controlling.Forced || how != controlling.Manual && how != controlling.ForcedManual && !f.anyAnswersManually(callees, kind) {
		u.unconfirmed = true // so that the host need not wait for the client (6.3.2.2.5.2)
		h := append(f.uplinkHeader(u), callsetup.Field{Name: "P-Answer-State", Value: "Unconfirmed"})
		if kind == controlling.ListenRemote {
			h.Add("Alert-Info", "<file:///dev/null>")
		}
		f.respond(ev.ID, &callsetup.Response{Status: 183, Header: h})
	}
	media := mediaOf(theirs)
	media.Codecs, media.Alternatives = media.Codecs[:1], media.Codecs[1:]
	media.Floor, media.MaxPacketTime = nextHop(media.Floor), packetLimit(media.MaxPacketTime)
	for i, c := range callees {
		f.hosted[u.legs[i]] = u
		f.invite(controlling.Invite{Leg: u.legs[i], Client: c, Call: u.call, Commencement: how, Notice: noticeOf(info, req.Body), Media: media})
	}
	return nil
}

// kindInvitedTo is kindOf for a host's INVITE. That has a session-type only as a copy of the caller's (6.3.3.1.2 step 11),
// and a late entry follows no caller's request (10.1.1.4.6). The group then decides.
func (f *Function) kindInvitedTo(info *mcpttinfo.Info, group string) (controlling.Kind, bool) {
	if info.SessionType != "" || group == "" {
		return kindOf(info)
	}
	if entry := f.cfg.Directory.Group(group); entry != nil && entry.Chat {
		return controlling.Chat, true
	}
	return controlling.Prearranged, true
}

func (f *Function) anyAnswersManually(clients []directory.Client, kind controlling.Kind) bool {
	return kind != controlling.Chat && f.cfg.AnswersManually != nil && slices.ContainsFunc(clients, f.cfg.AnswersManually)
}

// wasIn ends the leg that an invited client has in the group, which the host has lost, and reports whether it was in the call.
func (f *Function) wasIn(invited *uplink) bool {
	was := slices.ContainsFunc(f.uplinksOf(invited.client), func(u *uplink) bool {
		return u.call.Group != "" && u.call.Group == invited.call.Group && u.phase != inviting
	})
	f.dropOlder(invited)
	return was
}

// checkNames refuses a host's mcptt-info that speaks for others. group is empty in a private call. The host of
// a group speaks of all its members, so it may name a third system's user, or one of ours who is opened to it.
// An alias that is no peer's is taken out, unless we know that the user holds it.
func (f *Function) checkNames(p *routing.Peer, info *mcpttinfo.Info, group string) *controlling.Refusal {
	user := info.CallingUserID
	if !p.Trusted && f.home(info.FunctionalAlias) == nil && !f.holds(user, info.FunctionalAlias) {
		info.FunctionalAlias = ""
	}
	switch {
	case info.CallingGroupID != "" && info.CallingGroupID != group:
	case group != "" && p.Trusted && !p.Is(f.home(group)): // one of us has yet to learn that the group has moved
		return failure(504, "the group is hosted by another server")
	case group != "" && !p.Is(f.home(group)):
	case user == "", f.speaksFor(p, user), group != "" && (f.home(user) != nil || f.cfg.Directory.User(user) == nil || p.Reaches(user)):
		return nil
	case group == "" && p.HostsPrivateCalls && p.Reaches(user):
		return nil
	}
	return notAllowed(notTheirs)
}

// recipients returns the clients of ours that a host's request is for: all of a user's, unless it is a receipt or names one.
func (f *Function) recipients(h callsetup.Header, info *mcpttinfo.Info) ([]directory.Client, *controlling.Refusal) {
	var clients []directory.Client
	if u := f.cfg.Directory.User(info.RequestURI); u != nil && !u.Disabled {
		clients = slices.DeleteFunc(slices.Clone(f.cfg.Clients(u.ID)), func(c directory.Client) bool { return f.serving(c) != nil })
	}
	if namesRecipient(h, info) {
		clients = slices.DeleteFunc(clients, func(c directory.Client) bool { return c.ID != info.ClientID })
	}
	r := refusal(403, callsetup.WarningNotAffiliated)
	if len(clients) == 0 {
		r = failure(404, "the called user is not logged in")
	}
	if group := info.CallingGroupID; group != "" && !isReceipt(info) {
		clients = slices.DeleteFunc(clients, func(c directory.Client) bool { return !f.reaches(c, group) })
	}
	if len(clients) > 0 {
		return clients, nil
	}
	if namesRecipient(h, info) && info.CallingGroupID != "" {
		f.noteUnknown(topic{directory.Client{User: info.RequestURI, ID: info.ClientID}, info.CallingGroupID})
	}
	return nil, r
}

func namesRecipient(h callsetup.Header, info *mcpttinfo.Info) bool {
	return info.ClientID != "" && (isReceipt(info) || slices.Contains(h.Values(requestDisposition), noFork))
}

// callees are the recipients of an INVITE, less those who are asking to join the call. Of several, those in it are left there.
func (f *Function) callees(h callsetup.Header, info *mcpttinfo.Info) ([]directory.Client, *controlling.Refusal) {
	named := *info
	if info.SessionType == mcpttinfo.SessionAdHoc { // to whose group nobody affiliates
		named.CallingGroupID = ""
	}
	clients, r := f.recipients(h, &named)
	several := len(clients) > 1
	clients = slices.DeleteFunc(clients, func(c directory.Client) bool {
		return slices.ContainsFunc(f.uplinksOf(c), func(u *uplink) bool {
			return u.call.Group != "" && u.call.Group == info.CallingGroupID && u.dialog != nil && (several || u.phase == joining)
		})
	})
	if r == nil && len(clients) == 0 {
		r = failure(486, "the called user is in the call already")
	}
	return clients, r
}

// fromHost returns a host's mcptt-info without a token, multicast keys (TS 24.379 10.1.1.3.2), and what only we may tell a client.
func fromHost(in *mcpttinfo.Info) *mcpttinfo.Info {
	out := *in
	out.AccessToken, out.MKFC, out.AffiliationRequired = "", nil, nil
	out.InEmergencyAlertArea, out.InGroupArea, out.MultipleDevices = nil, nil, nil
	if !isReceipt(in) {
		out.ClientID = ""
	}
	if data, err := out.Marshal(); err != nil || len(data) > maxInfo {
		return &mcpttinfo.Info{CallingUserID: in.CallingUserID}
	}
	return &out
}

func noticeOf(info *mcpttinfo.Info, body callsetup.Body) controlling.Notice {
	return controlling.Notice{
		Indications: indications(info), By: info.CallingUserID, Organization: info.Organization, Location: locationOf(body), Info: fromHost(info),
	}
}

func (f *Function) calleeRings(u *uplink) {
	if u.phase == inviting && !u.rung {
		u.rung = true
		f.respond(u.request, &callsetup.Response{Status: 180, Header: f.uplinkHeader(u)})
	}
}

// calleeFailed refuses the host's INVITE once none of the callee's clients is left. A user's own refusal says most.
func (f *Function) calleeFailed(u *uplink, leg ID, why controlling.Refusal) {
	if u.phase != inviting {
		return
	}
	if u.failure == nil || unreached(*u.failure) {
		u.failure = &why
	}
	delete(f.hosted, leg)
	u.legs = slices.DeleteFunc(u.legs, func(id ID) bool { return id == leg })
	switch {
	case len(u.legs) > 0:
	case u.forwarding != nil && isUnanswered(*u.failure):
		f.forwardUnanswered(&u.forwarding)
	default:
		f.endDialog(u, nil, *u.failure)
	}
}

// calleeAnswered gives the host the answer of the first client to accept (TS 24.379 6.3.2.2.4.2).
func (f *Function) calleeAnswered(u *uplink, ev controlling.Answered) {
	l := f.legs[ev.Leg]
	if u.phase != inviting || l == nil {
		f.narrowAtHost(u, ev.Media)
		return
	}
	f.stopForwarding(&u.forwarding)
	others := slices.DeleteFunc(u.legs, func(id ID) bool { return id == ev.Leg })
	u.client, u.legs = l.dialog.client, []ID{ev.Leg}
	f.endLegs(&uplink{legs: others}, controlling.NotSelected, controlling.Refusal{})

	m := ev.Media
	theirs, _ := u.offer.Endpoint() // it has been read before
	m.Codecs, m.Floor, m.Secure = common(theirs.Speech.Codecs, m.Codecs, m.Secure), nextHop(m.Floor), theirs.Speech.Secure
	res := &callsetup.Response{Status: 200, Header: f.uplinkHeader(u)}
	r := failure(488, unanswerable)
	if m.Codecs != nil {
		res.Body, r = f.answerOffer(u.dialog, u.offer, m)
	}
	if r != nil {
		f.endDialog(u, nil, *r)
		f.endLegs(u, "", *r)
		return
	}
	res.Header.Add("Session-Expires", "1800;refresher=uas")
	if u.unconfirmed {
		res.Header.Add("P-Answer-State", "Confirmed")
	}
	if ev.Info != nil {
		res.Body = append(res.Body, infoBody(ev.Info)...)
	}
	request := u.request
	u.phase, u.request, u.offer = inCall, 0, nil
	f.startRelay(u) // first, since the host may send as soon as it has the answer
	f.respond(request, res)
}

// common returns the first of a host's formats that a client's allow, or nil. In the clear the media plane can repack.
func common(hosts, clients []sdp.Codec, secure bool) []sdp.Codec {
	for _, repack := range []bool{false, !secure} {
		for _, theirs := range clients {
			if other, ok := theirs.OtherPacking(); ok && repack {
				theirs = other
			}
			for _, format := range hosts {
				if both, ok := format.Restrict(theirs); ok {
					return []sdp.Codec{both}
				}
			}
		}
	}
	return nil
}
