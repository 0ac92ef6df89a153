package participating

import (
	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/internal/visitor"
	"github.com/go-mcptt/mcptt/sdp"
)

// invite brings a call to a client that the controlling function invites
// (TS 24.379 10.1.1.3.2, 10.1.2.3.1.3, 11.1.1.3.2 and 11.1.6.3.2.1).
func (f *Function) invite(o controlling.Invite) {
	r := f.terminate(o)
	if r != nil {
		if o.Call.Group != "" {
			f.tell(controlling.Missed{Client: o.Client, Group: o.Call.Group, Notice: o.Notice})
		}
		f.tell(controlling.Declined{Leg: o.Leg, Refusal: *r})
	}
}

func (f *Function) terminate(o controlling.Invite) *controlling.Refusal {
	u, kind, urgent := f.cfg.Directory.User(o.Client.User), o.Call.Kind, o.Call.Level != emergency.Normal
	switch {
	case f.serving(o.Client) != nil: // which has the user's profile and settings
		return f.inviteOnDemand(o.Leg, o)
	case u == nil:
		return refusal(404, callsetup.WarningUnknownUser)
	case !kind.IsGroup() && !u.Rights.ReceivePrivateCall && !isRedirected(o.Notice.Info):
		return refusal(403, callsetup.WarningCalleeTakesNoPrivateCalls)
	case kind == controlling.AdHoc && !u.Rights.JoinAdHocCall:
		return refusal(403, callsetup.WarningAdHocParticipationBarred)
	}
	if r := f.checkCallLimit(u, o.Client, o.Call, urgent || replacedCall(o.Notice.Info) != ""); r != nil {
		return r
	}
	if o.Commencement == controlling.AsSet {
		o.Commencement = controlling.Automatic
		if kind != controlling.Chat && f.cfg.AnswersManually != nil && f.cfg.AnswersManually(o.Client) {
			o.Commencement = controlling.Manual
		}
	}
	// TS 24.379 6.3.2.2.5.3 and 6.3.2.2.6.3 give three ways into a pre-established session.
	switch d := f.sessionFor(o); {
	case d == nil, kind == controlling.Chat: // which 10.1.2.3.1.3 lets be, and never replaces
		return f.inviteOnDemand(o.Leg, o)
	case replacedCall(o.Notice.Info) != "", !kind.IsGroup() && !u.Rights.ReceivePrivateCall: // a Connect cannot say why it comes
		return f.inviteOnDemand(o.Leg, o)
	case urgent || answerMode(o).Name == privAnswerMode:
		return f.replaceSession(d, o)
	case o.Commencement == controlling.Manual, kind == controlling.AdHoc: // whose keys no Connect can name (17.2.2.2.2)
		f.ringCallee(f.addLeg(d, &leg{id: o.Leg, call: o.Call, phase: inviting}), o)
	default:
		f.connectCallee(f.addLeg(d, &leg{id: o.Leg, call: o.Call, phase: inviting}), o)
	}
	return nil
}

func (f *Function) inviteOnDemand(id ID, o controlling.Invite) *controlling.Refusal {
	ports := &PortRequest{Urgent: o.Call.Level != emergency.Normal}
	if o.Media.Floor != nil {
		ports.Sharing = SharingIfSupported
	}
	d, r := f.open(id, o.Client, f.serving(o.Client), ports)
	if r == nil {
		f.sendInvite(f.addLeg(d, &leg{id: o.Leg, call: o.Call, phase: inviting}), o, nil)
	}
	return r
}

// sendInvite opens a leg's dialog, with any further headers.
func (f *Function) sendInvite(l *leg, o controlling.Invite, more callsetup.Header) {
	d := l.dialog
	switch o.Call.Kind {
	case controlling.ListenRemote:
		d.direction = sdp.ReceiveOnly
	case controlling.ListenLocal:
		d.direction = sdp.SendOnly
	}
	ours := d.endpoint(o.Media)
	ours.Speech.Direction = d.direction
	d.local, d.media = ours.Offer(), o.Media
	d.media.Key = nil
	info := callInfo(o.Call, o.Client.User, o.Notice)
	if visitor.IsGroup(o.Client) {
		more = f.toGroup(o.Client, info)
	} else if d.peer != "" {
		more = append(more, nameRecipient(info, o.Client)...)
	}
	more = withReplaces(more, info)
	body := append(sdpBody(d.local), infoBody(info)...)
	f.emit(SendRequest{ID: d.id, Client: o.Client, Request: &callsetup.Request{
		Method: callsetup.MethodInvite, Header: append(f.inviteHeader(d, o), more...), Body: withLocation(body, o.Notice),
	}})
	f.recordNotice(d.id, d, o.Call.Group, o.Notice)
	if d.peer == "" && o.Call.Kind.IsGroup() && answerMode(o).Value == "Auto" {
		f.timers.Set(d, f.now.Add(autoAnswerWait))
	}
}

const privAnswerMode = "Priv-Answer-Mode"

// answerMode returns the header that says how a call is to be answered (RFC 5373).
func answerMode(o controlling.Invite) callsetup.Field {
	switch kind := o.Call.Kind; {
	case kind.IsAmbient():
		return callsetup.Field{Name: privAnswerMode, Value: "Auto;require"}
	case kind == controlling.FirstToAnswer, o.Commencement == controlling.ForcedManual:
		return callsetup.Field{Name: privAnswerMode, Value: "Manual"}
	case o.Commencement == controlling.Forced:
		return callsetup.Field{Name: privAnswerMode, Value: "Auto"}
	case o.Commencement == controlling.Manual:
		return callsetup.Field{Name: "Answer-Mode", Value: "Manual"}
	}
	return callsetup.Field{Name: "Answer-Mode", Value: "Auto"}
}

// inviteHeader returns the header of an INVITE to a client (TS 24.379 6.3.2.2.3 and 6.3.3.1.2).
func (f *Function) inviteHeader(d *dialog, o controlling.Invite) callsetup.Header {
	h := toClient(f.cfg.PSI)
	h.Add("Contact", d.contact())
	h.Add("Supported", "timer, tdialog, norefersub")
	h.Add("Session-Expires", "1800")
	if o.Commencement != controlling.AsSet { // which is left to a peer (6.3.3.1.2 step 10)
		h = append(h, answerMode(o))
	}
	switch o.Call.Kind {
	case controlling.ListenRemote:
		h.Add("Alert-Info", "<file:///dev/null>")
	case controlling.ListenLocal: // the listener may hang up; a user who is listened to must not know of the call
		h.Add("Feature-Caps", ambientRelease)
	}
	if o.Call.Level != emergency.Normal {
		h.Add("Resource-Priority", f.resourcePriority(o.Call.Level))
	}
	return h
}

func (f *Function) inviteAnswered(d *dialog, res *callsetup.Response) {
	l := d.leg
	if res.Status > 100 {
		f.timers.Stop(d)
	}
	switch {
	case res.Status == 180:
		f.tell(controlling.Ringing{Leg: l.id})
	case res.Status == 183 && visitor.IsConstituent(d.client):
		info, r := readInfo(res.Body)
		f.tell(controlling.Ringing{Leg: l.id, Required: r == nil && isTrue(info.Required)})
	case !res.Final():
	case l.invitation != nil && sessionAtFault(res):
		f.inviteAgain(l)
		f.close(d, "")
	case d.peer != "" && l.call.Group != "" && (res.Status == 404 || warningOf(res.Header) == callsetup.WarningNotAffiliated):
		f.lose(d, false) // the client has gone, which its server has yet to publish: its user has declined nothing
		f.close(d, "")
	case !res.Success():
		f.quit(l, "", refusalOf(res))
		f.close(d, "")
	default:
		if d.twin != nil {
			d.twin.session.replaced = true
		}
		agreed := agree(d.local, res.Body)
		if agreed == nil {
			f.quit(l, "", *failure(488, unusableAnswer))
			f.release([]*dialog{d})
			return
		}
		l.phase, l.invitation = inCall, nil
		d.takeAnswer(agreed)
		d.media.Floor = agreed.Floor
		f.setMedia(d)
		answered := d.answered()
		answered.Secure, answered.Key = d.remote.Speech.Secure, d.remote.MIKEY
		f.tell(controlling.Answered{Leg: l.id, Media: answered, Info: f.answerInfo(l, res)})
	}
}

// answered returns the media in force as an invited client's.
func (d *dialog) answered() controlling.Media {
	m := d.media
	m.Alternatives, m.MaxPacketTime = nil, d.remote.Speech.MaxPacketTime
	if d.session != nil { // whose last call may have had fewer modes
		m.Codecs = []sdp.Codec{m.Codecs[0]}
		m.Codecs[0].AMR.ModeSet = d.ownModes
	}
	if m.Floor != nil && d.remote.Floor != nil {
		m.Floor = &sdp.FloorParams{Queueing: m.Floor.Queueing, Priority: m.Floor.Priority, FloorSSRC: d.remote.Floor.FloorSSRC}
	}
	return m
}

// agree returns what an answer puts in force, or nil if that is no speech.
func agree(offer *sdp.Description, body callsetup.Body) *sdp.Agreement {
	answer, _, r := readOffer(body)
	if r != nil {
		return nil
	}
	if agreed, err := sdp.Agree(offer, answer); err == nil && agreed.Answerer.Speech != nil {
		return agreed
	}
	return nil
}
