package participating

import (
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// maxTargets bounds the users that a first-to-answer call names.
const maxTargets = 256

// receiveInvite follows TS 24.379 10.1.1.3.1.1, 10.1.2.3.1.1, 11.1.1.3.1.1 and 11.1.6.3.1.1.
func (f *Function) receiveInvite(u *directory.User, ev ReceiveRequest) *controlling.Refusal {
	req := ev.Request
	offer, theirs, r := readOffer(req.Body)
	if r != nil {
		return r
	}
	info, r := readInfo(req.Body)
	if r != nil {
		return r
	}
	join := controlling.Join{Leg: ev.ID, Client: ev.Client, Media: mediaOf(theirs)}
	if uri := bareURI(req.URI); f.controller.IsSession(uri) {
		join.Session = uri
	} else if info.SessionType == "" && info.RequestURI == "" {
		return f.preEstablish(ev, offer, theirs)
	}
	if theirs.Speech == nil || ev.DataOnly {
		return failure(488, noSpeech)
	}
	join.Group = info.RequestURI
	if join.Targets, r = readTargets(req.Body); r != nil {
		return r
	}
	if r := f.originate(u, &join, info, req.Header, req.Body); r != nil {
		return r
	}
	d, r := f.open(ev.ID, ev.Client, &PortRequest{RTCP: theirs.ICE != nil, Urgent: urgent(u, join.Indications)})
	if r != nil {
		return r
	}
	f.addLeg(d, &leg{id: ev.ID, call: controlling.Call{Kind: join.Kind, Group: join.Group}, request: ev.ID, offer: offer})
	f.tell(join)
	return nil
}

// originate completes a request to join from its mcptt-info, and checks it against
// the user's profile.
func (f *Function) originate(u *directory.User, join *controlling.Join, info *mcpttinfo.Info, h callsetup.Header, body callsetup.Body) *controlling.Refusal {
	if r := ownRequest(u.ID, info); r != nil {
		return r
	}
	var ok bool
	if join.Kind, ok = kindOf(info); !ok && join.Session == "" {
		return notAllowed("an unsupported session-type")
	}
	join.Broadcast, join.Commencement = isTrue(info.Broadcast), commencementOf(h)
	join.Indications, join.Location = indications(info), locationOf(body)
	if slices.ContainsFunc(f.aliasHolders(info.FunctionalAlias), func(c directory.Client) bool { return c.User == u.ID }) {
		join.Alias = info.FunctionalAlias
	}
	if join.Commencement == controlling.Forced && !join.Kind.IsAmbient() && !u.Rights.ForceAutoAnswer &&
		(join.Kind != controlling.Private || !urgent(u, join.Indications)) {
		return refusal(403, 143)
	}
	f.noteRequest(join.Client, join.Group, join.Indications)
	wanted := controlling.Call{Kind: join.Kind, Group: join.Group, Session: join.Session}
	if r := f.checkCallLimit(u, join.Client, wanted, urgent(u, join.Indications)); r != nil {
		return r
	}
	if !join.Kind.IsGroup() {
		return f.checkPrivate(u, join, isTrue(info.CallToFunctionalAlias))
	}
	if join.Kind == controlling.Chat || urgent(u, join.Indications) {
		return f.affiliate(join.Client, join.Group)
	}
	return nil
}

// ownRequest refuses a body that names another user as its sender.
func ownRequest(user string, info *mcpttinfo.Info) *controlling.Refusal {
	if info.CallingUserID != "" && info.CallingUserID != user {
		return refusal(403, 100)
	}
	return nil
}

// urgent reports a request for priority from a user who may make one (TS 24.379 6.3.2.1.8.1).
func urgent(u *directory.User, in emergency.Indications) bool {
	return isTrue(in.Emergency) && (u.Rights.EmergencyGroupCall || u.Rights.EmergencyPrivateCall) ||
		isTrue(in.ImminentPeril) && u.Rights.ImminentPerilCall
}

// checkCallLimit lets a priority call past the user's limit, though not without end. A leg
// in the same group's call does not count, since the new one takes its place.
func (f *Function) checkCallLimit(u *directory.User, c directory.Client, call controlling.Call, urgent bool) *controlling.Refusal {
	kind := call.Kind
	limit, r := u.MaxPrivateCalls, refusal(486, 124)
	if kind.IsGroup() {
		limit, r = u.MaxGroupCalls, refusal(486, 103)
	}
	if urgent {
		limit += directory.DefaultMaxCalls
	}
	for _, d := range f.byClient[c] {
		if d.leg == nil || d.leg.call.Kind.IsGroup() != kind.IsGroup() {
			continue
		}
		if held := d.leg.call; !kind.IsGroup() || held.Group != call.Group && (call.Session == "" || held.Session != call.Session) {
			limit--
		}
	}
	if limit > 0 {
		return nil
	}
	return r
}

// affiliate follows TS 24.379 9.2.2.2.12. It leaves a non-member to the controlling function.
func (f *Function) affiliate(c directory.Client, group string) *controlling.Refusal {
	_, isMember := f.cfg.Directory.Member(group, c.User)
	if isMember && f.cfg.Affiliate != nil && !f.controller.Reaches(c, group) && !f.cfg.Affiliate(c, group) {
		return refusal(486, 102)
	}
	return nil
}

func (f *Function) aliasHolders(alias string) []directory.Client {
	if alias == "" || f.cfg.AliasHolders == nil {
		return nil
	}
	return f.cfg.AliasHolders(alias)
}

// checkPrivate also narrows the targets down to those whom the user may call.
func (f *Function) checkPrivate(u *directory.User, join *controlling.Join, toAlias bool) *controlling.Refusal {
	rights, kind := u.Rights, join.Kind
	switch {
	case len(join.Targets) == 0 || len(join.Targets) > maxTargets:
		return refusal(403, 145)
	case kind == controlling.ListenRemote && !rights.RemoteAmbientListening, kind == controlling.ListenLocal && !rights.LocalAmbientListening:
		return refusal(403, 154)
	case kind == controlling.FirstToAnswer && !rights.FirstToAnswer:
		return refusal(403, 156)
	case kind != controlling.Private:
	case !rights.PrivateCall:
		return refusal(403, 107)
	case join.Commencement == controlling.Automatic && !rights.AutomaticCommencement:
		return refusal(403, 125)
	case join.Commencement == controlling.Manual && !rights.ManualCommencement:
		return refusal(403, 126)
	}
	if toAlias {
		holders := f.aliasHolders(join.Targets[0])
		if len(holders) == 0 {
			return refusal(403, 145)
		}
		join.Targets = nil
		for _, c := range holders {
			join.Targets = append(join.Targets, c.User)
		}
	}
	if len(u.Contacts) > 0 {
		join.Targets = slices.DeleteFunc(join.Targets, func(id string) bool { return !slices.Contains(u.Contacts, id) })
	}
	switch {
	case len(join.Targets) == 0 && kind == controlling.FirstToAnswer:
		return refusal(403, 153)
	case len(join.Targets) == 0:
		return refusal(403, 144)
	case toAlias && kind != controlling.FirstToAnswer:
		join.Targets = join.Targets[:1]
	}
	return nil
}

func commencementOf(h callsetup.Header) controlling.Commencement {
	mode := func(name string) string {
		value, _ := callsetup.SplitParams(h.Get(name))
		return strings.ToLower(value)
	}
	switch private, plain := mode("Priv-Answer-Mode"), mode("Answer-Mode"); {
	case private == "auto":
		return controlling.Forced
	case plain == "auto" || plain == "automatic":
		return controlling.Automatic
	case plain == "manual" || private == "manual":
		return controlling.Manual
	}
	return controlling.AsSet
}

// progress follows TS 24.379 6.3.2.1.5.1. A REFER has had its answer by now.
func (f *Function) progress(l *leg, o controlling.Progress) {
	if d := l.dialog; d.session == nil {
		l.call = o.Call
		res := f.success(d)
		res.Status = o.Status
		f.respond(l.request, res)
	}
}

func (f *Function) accept(l *leg, o controlling.Accept) {
	d := l.dialog
	l.call = o.Call
	if d.session != nil {
		f.acceptReferred(l, o)
		return
	}
	var more callsetup.Body
	if o.Call.Kind == controlling.FirstToAnswer {
		more = infoBody(&mcpttinfo.Info{CalledPartyID: o.Callee})
	}
	if r := f.answer(l, o.Media, o.Warning, more); r != nil {
		f.reject(l.request, *r)
		f.close(d, "")
		return
	}
	l.phase = inCall
}

func (f *Function) refuse(l *leg, r controlling.Refusal) {
	d := l.dialog
	f.dropLeg(l)
	if l.request != 0 {
		f.reject(l.request, r)
	} else {
		f.refuseReferred(d, r)
	}
	if d.session == nil {
		f.close(d, "")
	}
}
