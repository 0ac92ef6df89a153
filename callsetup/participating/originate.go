package participating

import (
	"cmp"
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

// receiveInvite takes a client's INVITE outside a dialog (TS 24.379 10.1.1.3.1.1, 10.1.2.3.1.1, 11.1.1.3.1.1 and 11.1.6.3.1.1).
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
	join.Media.InOrder = reliesOnOrder(req)
	if uri := bareURI(req.URI); f.controller.IsSession(uri) {
		join.Session = uri
	} else if info.SessionType == "" && info.RequestURI == "" {
		return f.preEstablish(ev, offer, theirs)
	}
	if theirs.Speech == nil || ev.DataOnly {
		return failure(488, noSpeech)
	}
	join.Group = info.RequestURI
	join.Targets, r = readCallees(req.Body, info)
	if r != nil {
		return r
	}
	refused := f.originate(u, &join, info, req.Header, req.Body)
	if refused != nil {
		return refused
	}
	ports := &PortRequest{RTCP: theirs.ICE != nil, Urgent: urgent(profileFor(u, join.Kind), join.Indications), Sharing: sharingOf(theirs)}
	d, r := f.open(ev.ID, ev.Client, f.asker, ports)
	if r != nil {
		return r
	}
	l := f.addLeg(d, &leg{
		id: ev.ID, call: controlling.Call{Kind: join.Kind, Group: join.Group}, request: ev.ID, offer: offer, asked: join.Indications,
	})
	l.priorities = req.Header.Values("Resource-Priority")
	f.tell(join)
	return nil
}

// originate completes a request to join from its mcptt-info, and checks it against
// the user's profile.
func (f *Function) originate(u *directory.User, join *controlling.Join,
	info *mcpttinfo.Info, h callsetup.Header, body callsetup.Body) *controlling.Refusal {
	var ok bool
	join.Kind, ok = kindOf(info)
	if !ok && join.Session == "" {
		return notAllowed("an unsupported session-type")
	}
	join.Broadcast, join.Commencement = isTrue(info.Broadcast), commencementOf(h)
	join.Indications, join.Location = indications(info), locationOf(body)
	join.Info, join.Priority = f.passOn(u.ID, info), f.claimedLevel(h)
	noteReplaces(join.Info, h)
	join.Alias = join.Info.FunctionalAlias
	u = profileFor(u, join.Kind)
	if join.Kind.IsGroup() && join.Kind != controlling.AdHoc {
		join.Group, join.Regroup = f.byConstituent(join.Client, join.Group, info.AssociatedGroupID)
	}
	f.noteRequest(join.Client, join.Group, join.Indications)
	wanted := controlling.Call{Kind: join.Kind, Group: join.Group, Session: join.Session}
	if join.Kind == controlling.AdHoc { // whose proposed identity replaces no leg
		wanted.Group = ""
	}
	if r := f.checkCallLimit(u, join.Client, wanted, urgent(u, join.Indications) || isRedirected(info)); r != nil {
		return r
	}
	if !join.Kind.IsGroup() {
		return f.checkPrivate(u, join, info)
	}
	if r := f.checkAcceptContact(h, true); r != nil || join.Kind == controlling.AdHoc {
		return r
	}
	// A call to a temporary group comes by way of a constituent that the user is a member of (6.3.5.4).
	own := join.Group
	if g := f.cfg.Directory.Group(join.Group); g != nil && g.Temporary() && info.AssociatedGroupID != "" {
		own = f.trueConstituent(join.Client, join.Group, info.AssociatedGroupID)
		if _, isMember := f.cfg.Directory.Member(own, u.ID); !isMember || !slices.Contains(g.Constituents, own) {
			return refusal(403, callsetup.WarningGroupCallStartBarred)
		}
	}
	if (join.Kind == controlling.Chat || urgent(u, join.Indications)) && !f.reaches(join.Client, join.Group) {
		return f.affiliate(join.Leg, join.Client, own)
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
	limit, r := u.MaxPrivateCalls, refusal(486, callsetup.WarningTooManyPrivateCalls)
	if kind.IsGroup() {
		limit, r = u.MaxGroupCalls, refusal(486, callsetup.WarningTooManyGroupCalls)
	}
	if urgent {
		limit += directory.DefaultMaxCalls
	}
	for _, d := range f.byClient[c] {
		if d.leg == nil || d.leg.call.Kind.IsGroup() != kind.IsGroup() {
			continue
		}
		held := d.leg.call
		replaced := call.Group != "" && held.Group == call.Group || call.Session != "" && held.Session == call.Session
		if !kind.IsGroup() || !replaced {
			limit--
		}
	}
	if limit > 0 {
		return nil
	}
	return r
}

// affiliate follows TS 24.379 9.2.2.2.12. It leaves a non-member, and a group that takes
// no calls, to the controlling function.
func (f *Function) affiliate(request ID, c directory.Client, group string) *controlling.Refusal {
	if f.cfg.Affiliate == nil || f.reaches(c, group) {
		return nil
	}
	_, isMember := f.cfg.Directory.Member(group, c.User)
	switch g, host := f.cfg.Directory.Group(group), f.home(group); {
	case g == nil && host != nil && host.Reaches(c.User): // only the host knows its members
	case !isMember, g.Preconfigured, g.Disabled:
		return nil
	}
	if !f.cfg.Affiliate(c, group) {
		return refusal(486, callsetup.WarningTooManyAffiliations)
	}
	f.implicit[request] = topic{c, group}
	return nil
}

// undoAffiliation follows 9.2.2.2.14 for a request that is refused.
func (f *Function) undoAffiliation(request ID) {
	if t, ok := f.implicit[request]; ok && f.cfg.Deaffiliate != nil {
		f.cfg.Deaffiliate(t.client, t.group)
	}
	delete(f.implicit, request)
}

func (f *Function) aliasHolders(alias string) []directory.Client {
	if alias == "" || f.cfg.AliasHolders == nil {
		return nil
	}
	return f.cfg.AliasHolders(alias)
}

// checkPrivate also narrows the targets down to those whom the user may call.
func (f *Function) checkPrivate(u *directory.User, join *controlling.Join, info *mcpttinfo.Info) *controlling.Refusal {
	rights, kind := u.Rights, join.Kind
	switch {
	case len(join.Targets) == 0 || len(join.Targets) > maxTargets || len(join.Targets) > 1 && kind != controlling.FirstToAnswer:
		return refusal(403, callsetup.WarningUnknownCallee)
	case kind == controlling.ListenRemote && !rights.RemoteAmbientListening,
		kind == controlling.ListenLocal && !rights.LocalAmbientListening:
		return refusal(403, callsetup.WarningAmbientListeningBarred)
	case !rights.PrivateCall:
		return refusal(403, callsetup.WarningPrivateCallsBarred)
	case kind == controlling.FirstToAnswer && !rights.FirstToAnswer:
		return refusal(403, callsetup.WarningFirstToAnswerBarred)
	case kind != controlling.Private:
	case join.Commencement == controlling.Forced && !rights.ForceAutoAnswer:
		return refusal(403, callsetup.WarningForcedAnswerBarred)
	case join.Commencement == controlling.Automatic && !rights.AutomaticCommencement:
		return refusal(403, callsetup.WarningAutomaticCommencementBarred)
	case join.Commencement == controlling.Manual && !rights.ManualCommencement:
		return refusal(403, callsetup.WarningManualCommencementBarred)
	}
	if isRedirected(info) {
		return f.checkPermit(join, info)
	}
	if isTrue(info.CallToFunctionalAlias) && !kind.IsAmbient() {
		if f.privateHost(*join) != nil { // which knows who holds it
			return nil
		}
		return f.callAlias(join)
	}
	if kind == controlling.Private && f.holds(join.Targets[0], info.CalledFunctionalAlias) &&
		(f.home(join.Targets[0]) == nil || len(u.Contacts) == 0) { // whom our 300 has named
		return nil
	}
	join.Info.CalledFunctionalAlias = ""
	if len(u.Contacts) > 0 {
		join.Targets = slices.DeleteFunc(join.Targets, func(id string) bool { return !slices.Contains(u.Contacts, id) })
	}
	switch {
	case len(join.Targets) == 0 && kind == controlling.FirstToAnswer:
		return refusal(403, callsetup.WarningNoTargetAllowed)
	case len(join.Targets) == 0:
		return refusal(403, callsetup.WarningCalleeBarred)
	}
	return nil
}

// redirected ends a request that has been answered with 300.
var redirected = &controlling.Refusal{Status: 300}

// callAlias rings all who hold an alias, or names one of them for a private call to be
// placed to (TS 24.379 11.1.1.4.2 steps 8a and 12). The caller may be one, and is passed over.
func (f *Function) callAlias(join *controlling.Join) *controlling.Refusal {
	alias := join.Targets[0]
	join.Targets = nil
	for _, c := range f.aliasHolders(alias) {
		if c.User != join.Client.User && (f.asker == nil || admitCall(f.asker, c.User, join.Kind, join.Commencement) == nil) {
			join.Targets = append(join.Targets, c.User)
		}
	}
	switch {
	case len(join.Targets) == 0:
		return refusal(403, callsetup.WarningUnknownCallee)
	case join.Kind == controlling.FirstToAnswer:
		join.Info.CalledFunctionalAlias = alias
		return nil
	}
	f.redirect(join.Leg, join.Targets[0])
	return redirected
}

func (f *Function) redirect(request ID, holder string) {
	h := f.assertedTo(f.asker != nil)
	h.Add("Contact", focusContact(f.cfg.PSI, callsetup.ServiceMCPTT))
	f.respond(request, &callsetup.Response{Status: 300, Header: h, Body: infoBody(&mcpttinfo.Info{RequestURI: holder})})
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
	case plain == "manual": // Priv-Answer-Mode: Manual is dropped (TS 24.379 11.1.1.3.1.1 step 18 a)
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
		if o.Required {
			res.Body = infoBody(&mcpttinfo.Info{Required: new(true)})
		}
		f.respond(l.request, res)
	}
}

func (f *Function) accept(l *leg, o controlling.Accept) {
	if l.phase == inCall { // in a chat call that has moved here
		return
	}
	d := l.dialog
	l.call = o.Call
	delete(f.implicit, l.id)
	f.stopForwarding(&l.forwarding)
	if d.session != nil {
		f.acceptReferred(l, o)
		return
	}
	more := adHocInfo(o.Call)
	if o.Info != nil || o.Call.Kind == controlling.FirstToAnswer {
		more = infoBody(cmp.Or(o.Info, &mcpttinfo.Info{CalledPartyID: o.Callee}))
	}
	warnings := []callsetup.WarningCode{o.Warning}
	if o.Joined && o.Warning != callsetup.WarningSessionExists { // the call was running (TS 24.379 10.1.1.4.2 step 15 j)
		warnings = append(warnings, callsetup.WarningSessionExists)
	}
	r := f.answer(l, o.Media, more, warnings...)
	if r != nil {
		f.reject(l.request, *r)
		f.close(d, "")
		return
	}
	l.phase = inCall
	f.correctPriority(l)
}

func (f *Function) refuse(l *leg, r controlling.Refusal) {
	if l.phase == inCall { // as in accept
		f.releaseLeg(l, "")
		return
	}
	if f.forwardRefused(l, r) {
		return
	}
	d := l.dialog
	// The affiliation stays for a newer request, and for an emergency that stands although
	// nobody has answered: its call is resumed for whoever is affiliated.
	stands := r.Status == 480 && f.Status(l.call.Group).Level != emergency.Normal
	if f.home(l.call.Group) != nil { // whose state is not known here
		stands = (r.Status == 480 || r.Status == 504) && levelAfter(emergency.Normal, l.asked) != emergency.Normal
	}
	if r.Status != 487 && !stands {
		f.undoAffiliation(l.id)
	}
	f.dropLeg(l)
	if l.request != 0 {
		f.reject(l.request, r)
	} else {
		f.tellFailed(l, r)
		f.refuseReferred(d, r)
	}
	if d.session == nil {
		f.close(d, "")
	}
}
