package participating

import (
	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/sdp"
)

// invite follows TS 24.379 10.1.1.3.2, 10.1.2.3.1.3, 11.1.1.3.2 and 11.1.6.3.2.1.
func (f *Function) invite(o controlling.Invite) {
	if r := f.terminate(o); r != nil {
		f.tell(controlling.Declined{Leg: o.Leg, Refusal: *r})
	}
}

func (f *Function) terminate(o controlling.Invite) *controlling.Refusal {
	u, kind, urgent := f.cfg.Directory.User(o.Client.User), o.Call.Kind, o.Call.Level != emergency.Normal
	switch {
	case u == nil:
		return refusal(404, 141)
	case (kind == controlling.Private || kind == controlling.FirstToAnswer) && !u.Rights.ReceivePrivateCall:
		return refusal(403, 127)
	}
	if r := f.checkCallLimit(u, o.Client, kind, urgent); r != nil {
		return r
	}
	if o.Commencement == controlling.AsSet {
		o.Commencement = controlling.Automatic
		if kind != controlling.Chat && f.cfg.AnswersManually != nil && f.cfg.AnswersManually(o.Client) {
			o.Commencement = controlling.Manual
		}
	}
	if d := f.sessionFor(o); d != nil {
		f.connectCallee(f.addLeg(d, &leg{id: o.Leg, call: o.Call, phase: inviting}), o)
		return nil
	}
	return f.inviteOnDemand(o)
}

func (f *Function) inviteOnDemand(o controlling.Invite) *controlling.Refusal {
	d, r := f.open(o.Leg, o.Client, &PortRequest{Urgent: o.Call.Level != emergency.Normal})
	if r != nil {
		return r
	}
	f.addLeg(d, &leg{id: o.Leg, call: o.Call, phase: inviting})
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
	body := append(sdpBody(d.local), infoBody(callInfo(o.Call, o.Client.User, o.Notice))...)
	f.emit(SendRequest{ID: d.id, Client: o.Client, Request: &callsetup.Request{
		Method: callsetup.MethodInvite, Header: f.inviteHeader(d, o), Body: withLocation(body, o.Notice),
	}})
	f.noteNews(d.id, d, o.Call.Group, o.Notice)
	return nil
}

// inviteHeader follows TS 24.379 6.3.2.2.3 and 6.3.3.1.2.
func (f *Function) inviteHeader(d *dialog, o controlling.Invite) callsetup.Header {
	h := toClient(f.cfg.PSI)
	h.Add("Contact", d.contact())
	h.Add("Supported", "timer, tdialog, norefersub")
	h.Add("Session-Expires", "1800")
	switch kind := o.Call.Kind; {
	case kind.IsAmbient():
		h.Add("Priv-Answer-Mode", "Auto;require")
	case kind == controlling.FirstToAnswer:
		h.Add("Priv-Answer-Mode", "Manual")
	case o.Commencement == controlling.Forced:
		h.Add("Priv-Answer-Mode", "Auto")
	case o.Commencement == controlling.Manual:
		h.Add("Answer-Mode", "Manual")
	default:
		h.Add("Answer-Mode", "Auto")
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
	switch {
	case res.Status == 180:
		f.tell(controlling.Ringing{Leg: l.id})
	case !res.Final():
	case !res.Success():
		f.quit(l, "", controlling.Refusal{Status: res.Status, Warning: warningOf(res.Header)})
		f.close(d, "")
	default:
		agreed := agree(d.local, res.Body)
		if agreed == nil {
			f.quit(l, "", *refusal(488, 0))
			f.release([]*dialog{d})
			return
		}
		l.phase, d.remote = inCall, &agreed.Answerer
		d.media.Floor = agreed.Floor
		f.setMedia(d)
		answered := d.answered()
		answered.Codecs, answered.Secure, answered.Key = []sdp.Codec{agreed.Codec}, d.remote.Speech.Secure, d.remote.MIKEY
		f.tell(controlling.Answered{Leg: l.id, Media: answered})
	}
}

// answered returns the media in force as an invited client's.
func (d *dialog) answered() controlling.Media {
	m := d.media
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
