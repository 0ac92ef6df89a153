package participating

import (
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/sdp"
)

// receiveRefer starts or leaves a call in a pre-established session.
func (f *Function) receiveRefer(u *directory.User, d *dialog, ev ReceiveRequest) *controlling.Refusal {
	target, err := ev.Request.Header.Address("Refer-To")
	switch {
	case d == nil || d.session == nil || d.client != ev.Client: // another's session is none of this client's business
		return failure(404, "the client has no such pre-established session")
	case err != nil:
		return failure(400, "Refer-To cannot be read")
	case strings.Contains(strings.ToUpper(target.URI), "METHOD=BYE") || strings.EqualFold(target.Params.Get("method"), "BYE"):
		f.leaveReferred(d, ev.ID, bareURI(target.URI))
		return nil
	case d.leg != nil || d.twin != nil || d.session.ringing != 0:
		return failure(486, "the pre-established session is in use")
	}
	return f.joinReferred(u, d, ev)
}

// leaveReferred follows TS 24.379 6.3.2.1.7. A call that has just ended is left too.
func (f *Function) leaveReferred(d *dialog, request ID, identity string) {
	f.respond(request, &callsetup.Response{Status: 200, Header: callsetup.Header{
		{Name: "Refer-Sub", Value: "false"}, {Name: "Supported", Value: "norefersub"},
	}})
	l := d.leg
	if l == nil || identity != l.call.Session && identity != d.uri {
		return
	}
	f.quit(l, "", *refusal(480, callsetup.WarningDeclined))
	if d.session.ringing != 0 { // the REFER has overtaken the answer
		f.emit(CancelRequest{ID: d.session.ringing})
	} else if _, connecting := d.session.control.Deadline(); connecting {
		f.disconnect(d, nil) // the client may yet take the Connect for a new call
	} else {
		_ = f.sessionStep(d, floor.CallEnded{}) // it cannot fail
	}
}

// joinReferred starts or joins a call in a pre-established session (TS 24.379 10.1.1.3.1.2, 10.1.2.3.2.1 and 11.1.1.3.1.2).
func (f *Function) joinReferred(u *directory.User, d *dialog, ev ReceiveRequest) *controlling.Refusal {
	f.informed(d)
	join := controlling.Join{Leg: ev.ID, Client: d.client, Media: d.sessionMedia()}
	referral, r := readReferrals(ev.Request, &join)
	if r != nil {
		return r
	}
	l := &leg{id: ev.ID, request: ev.ID}
	if _, ok := referral.Body.Find(sdp.ContentType); ok {
		var theirs *sdp.Endpoint
		l.offer, theirs, r = readOffer(referral.Body)
		if r != nil {
			return r
		}
		join.Media = d.mediaOf(theirs)
		if theirs.Floor == nil {
			return failure(488, "an offer in a pre-established session needs its floor control line")
		}
	}
	if params := join.Media.Floor; params != nil { // the answer leaves before the floor is known to be free
		join.Media.Floor = new(*params)
		join.Media.Floor.Granted = false
	}
	info, r := readInfo(referral.Body)
	if r != nil {
		return r
	}
	join.Group = join.Targets[0]
	if f.controller.IsSession(join.Group) {
		join.Session = join.Group
	}
	if info.SessionType == mcpttinfo.SessionAdHoc {
		aimAdHocReferral(&join, info)
	}
	// An INVITE would get its call without the alert (10.1.1.3.1.2 step 8 b).
	if kind, _ := kindOf(info); kind.IsGroup() && isTrue(info.Alert) && !u.Rights.EmergencyAlert {
		return failure(403, "the user may not raise an alert")
	}
	refused := f.originate(u, &join, info, referral.Header, referral.Body)
	if refused != nil {
		return refused
	}
	if mode, _ := callsetup.SplitParams(referral.Header.Get(privAnswerMode)); strings.EqualFold(mode, "Manual") {
		join.Commencement = controlling.ForcedManual // only a REFER's is passed on (11.1.1.3.1.2 step 18 a)
	}
	l.call.Kind, l.call.Group, l.asked = join.Kind, join.Group, join.Indications
	f.addLeg(d, l)
	_ = f.ask(join) // it fails only for an ID in use, which handle rules out
	if call, media, waits := f.controller.Prospect(l.id); waits && d.leg == l && l.request != 0 {
		l.call = call
		f.answerRefer(l, media, 0)
	}
	return nil
}

// readReferrals lists a REFER's targets, and returns the request for the first, with
// what the REFER itself adds.
func readReferrals(req *callsetup.Request, join *controlling.Join) (first callsetup.Referral, r *controlling.Refusal) {
	if referral, ok := readAdHocReferral(req); ok {
		join.Targets = []string{referral.URI}
		return referral, nil
	}
	entries, r := readTargets(req.Body)
	if r != nil || len(entries) == 0 {
		return first, refusal(403, callsetup.WarningUnknownCallee)
	}
	for i, entry := range entries {
		referral, err := callsetup.ParseReferral(entry)
		if err != nil {
			return first, failure(400, "an entry of the resource list cannot be read")
		}
		join.Targets = append(join.Targets, referral.URI)
		if i == 0 {
			first = referral
		}
	}
	first.Header, first.Body = slices.Concat(first.Header, req.Header), slices.Concat(first.Body, req.Body)
	return first, nil
}

// answerRefer reports whether the call goes on.
func (f *Function) answerRefer(l *leg, m controlling.Media, warning callsetup.WarningCode) bool {
	d := l.dialog
	if l.offer == nil {
		d.media.Floor, d.media.Secure = m.Floor, m.Secure
		f.setMedia(d)
	}
	r := f.answer(l, m, adHocInfo(l.call), warning)
	if r != nil {
		f.reject(l.request, *r)
		f.quit(l, "", *r)
		return false
	}
	d.session.identity = floor.SessionIdentity{URI: l.call.Session}
	_ = f.sessionStep(d, floor.CallStarted{}) // a session without a leg is not in use
	return true
}

// acceptReferred connects the caller. What a Connect cannot say, which is how a request for
// priority went, a callee's key and another format of speech, goes ahead in a re-INVITE
// (TS 24.379 6.3.2.1.9).
func (f *Function) acceptReferred(l *leg, o controlling.Accept) {
	if l.request != 0 && !f.answerRefer(l, o.Media, 0) {
		return
	}
	l.phase, l.dialog.session.identity.URI = inCall, o.Call.Session // which a peer may have given only now
	connect := floor.Connect{}
	if o.Call.Kind == controlling.FirstToAnswer {
		connect.InvitedUser = o.Callee
	}
	if o.Warning != 0 && o.Warning != callsetup.WarningInfoPending {
		connect.Warning = o.Warning.String()
	}
	d, confirms := l.dialog, isTrue(l.asked.Emergency) || isTrue(l.asked.ImminentPeril) || o.Media.Key != nil
	before := d.media
	// Fewer modes and shorter packets can follow the Connect. Another format cannot.
	differs := !d.carries(o.Media) && d.adopt(o.Media)
	if !confirms && !differs {
		f.connect(l, connect)
		return
	}
	l.connect, l.key = &connect, o.Media.Key
	switch {
	case !confirms:
		f.reoffers[f.reoffer(d, nil, nil)] = reoffer{leg: l, before: &before}
	case o.Warning != callsetup.WarningInfoPending: // or else an Inform follows
		f.confirmReferred(l, l.asked)
	}
}

func (f *Function) confirmReferred(l *leg, granted emergency.Indications) {
	info := callInfo(l.call, l.dialog.client.User, controlling.Notice{Indications: granted, By: l.dialog.client.User})
	info.CalledPartyID = l.connect.InvitedUser
	f.reoffers[f.reoffer(l.dialog, l.key, infoBody(info))] = reoffer{leg: l}
	l.key = nil
}

// crossingTime covers a REFER, its re-INVITE and the answer, on a bad link.
const crossingTime = 4 * time.Second

// referredConfirmed takes the answer to the re-INVITE of confirmReferred.
func (f *Function) referredConfirmed(l *leg, res *callsetup.Response) {
	connect := *l.connect
	l.connect = nil
	if res.Success() {
		f.connect(l, connect)
		return
	}
	if res.Status == 487 || unreached(controlling.Refusal{Status: res.Status}) { // we cancel a re-INVITE that takes too long
		f.lose(l.dialog, false)
		f.disconnect(l.dialog, nil)
		return
	}
	// A Disconnect for a call whose Connect was lost has crossed the REFER, and the client has taken it for this call's.
	if res.Status == 486 && f.now.Sub(l.dialog.session.disconnected) < crossingTime {
		f.lose(l.dialog, true)
		f.disconnect(l.dialog, nil)
		return
	}
	why := *failure(480, "the client has refused the outcome of its REFER")
	f.tellFailed(l, why)
	f.quit(l, "", why)
	f.disconnect(l.dialog, nil)
}

func (f *Function) tellFailed(l *leg, r controlling.Refusal) {
	if f.cfg.Audit {
		f.emit(ReferFailed{Client: l.dialog.client, Group: l.call.Group, Response: f.responseFor(r)})
	}
}

// refuseReferred gives up a call whose REFER has been answered.
func (f *Function) refuseReferred(d *dialog, r controlling.Refusal) {
	var cause *floor.DisconnectCause
	switch {
	case r.Status == 486 || r.Status == 600:
		cause = new(floor.DisconnectBusy)
	case r.Warning == callsetup.WarningKeyAuthentication:
		cause = new(floor.DisconnectAuthenticationFailed)
	case r.Warning == callsetup.WarningRequiredMissing:
		cause = new(floor.DisconnectTooFewParticipants)
	case r.Status == 503 || r.Status == 504: // the nearest cause to a host out of reach, so that an emergency is tried again
		cause = new(floor.DisconnectBearerFailed)
	}
	f.disconnect(d, cause)
}
