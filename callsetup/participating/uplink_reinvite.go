package participating

import (
	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/internal/adhoc"
	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/sdp"
)

// modifyAtHost passes on a client's upgrade, cancellation or new offer (TS 24.379 10.1.1.3.1.3, 11.1.1.3.1.3).
func (f *Function) modifyAtHost(u *uplink, ev controlling.Modify) {
	l := f.legs[ev.Leg]
	if l == nil {
		return
	}
	f.answerUpdate(u, &callsetup.Response{Status: 200}) // or the two re-INVITEs would wait for each other
	var r *controlling.Refusal
	var formats []sdp.Codec
	if u.dialog == nil || u.phase != inCall || f.cfg.Routes.Peer(u.dialog.peer) == nil {
		r = failure(504, "the server that hosts the call cannot be reached")
	} else if formats = common(u.dialog.media.Codecs[:1], ev.Media.Codecs, u.dialog.media.Secure); formats == nil {
		r = failure(488, "the call's codec is "+u.dialog.media.Codecs[0].String()+", and the server does not transcode")
	} else {
		r = f.vet(f.cfg.Routes.Peer(u.dialog.peer), u, &ev.Indications)
	}
	if r != nil {
		f.modified(l, controlling.Modified{Refusal: r})
		return
	}
	m := controlling.Media{Codecs: formats, Secure: u.dialog.media.Secure, MaxPacketTime: ev.Media.MaxPacketTime}
	if u.dialog.media.Floor != nil {
		m.Floor = nextHop(ev.Media.Floor)
	}
	passHold(l, u.dialog)
	req := f.reinviteHost(u, m)
	req.Header.Add("Resource-Priority", f.resourcePriority(ev.Priority))
	notice := controlling.Notice{Indications: ev.Indications, Location: ev.Location, Info: ev.Info}
	req.Body = append(req.Body, f.forHost(u.client, u.call, notice)...)
	if list, err := adhoc.Changes(ev.Invite, ev.Remove); err == nil && len(ev.Invite)+len(ev.Remove) > 0 {
		req.Body = append(req.Body, list)
	}
	delete(f.awaited, u.changing)
	u.changing = f.sendInDialog(u.dialog, req)
	f.awaited[u.changing] = func(res *callsetup.Response) {
		if !res.Final() {
			return
		}
		done := controlling.Modified{Leg: l.id}
		u.changing = 0
		if res.Success() {
			u.call.Level = levelAfter(u.call.Level, ev.Indications)
			params := f.takeHostAnswer(u, res)
			done.Media, done.Level = u.speech(), u.call.Level
			done.Media.Floor = params
			done.Warning, _ = u.warning(res)
		} else {
			done.Refusal, u.withheld = hostRefusal(res), nil
		}
		if f.legs[l.id] == l && l.request != 0 {
			f.modified(l, done)
		}
		f.passOutcome(u)
	}
}

// reinviteHost returns a re-INVITE with an offer of those media.
func (f *Function) reinviteHost(u *uplink, m controlling.Media) *callsetup.Request {
	d := u.dialog
	e := d.endpoint(m)
	e.Speech.Direction = d.direction
	d.local = e.Reoffer(d.local)
	return &callsetup.Request{Method: callsetup.MethodInvite, Header: f.uplinkHeader(u), Body: sdpBody(d.local)}
}

// takeHostAnswer puts the answer to reinviteHost in force, and returns its floor parameters.
func (f *Function) takeHostAnswer(u *uplink, res *callsetup.Response) *sdp.FloorParams {
	d := u.dialog
	if agreed := agree(d.local, res.Body); agreed != nil {
		d.takeAnswer(agreed)
		d.media.Floor = nextHop(agreed.Floor)
		f.setMedia(d)
	}
	return d.media.Floor
}

// narrowAtHost tells the host of a client that has answered a later offer with fewer modes than the call has (RFC 4867 8.2).
func (f *Function) narrowAtHost(u *uplink, answered controlling.Media) {
	if u.phase != inCall || u.dialog == nil || u.changing != 0 {
		return
	}
	m := u.dialog.media
	formats := common(m.Codecs[:1], answered.Codecs, m.Secure)
	if formats == nil || sameModes(formats[0], m.Codecs[0]) {
		return
	}
	m.Codecs, m.Alternatives = formats, nil
	if m.Floor != nil {
		m.Floor = &sdp.FloorParams{Queueing: m.Floor.Queueing, Priority: m.Floor.Priority}
	}
	u.changing = f.sendInDialog(u.dialog, f.reinviteHost(u, m))
	f.awaited[u.changing] = func(res *callsetup.Response) {
		if res.Final() {
			u.changing = 0
			f.takeHostAnswer(u, res)
		}
	}
}

// reofferedByHost takes a host's new offer, and passes on its change of priority (TS 24.379 6.3.2.2.10).
func (f *Function) reofferedByHost(u *uplink, ev ReceiveRequest, info *mcpttinfo.Info) *controlling.Refusal {
	d, req, l := u.dialog, ev.Request, f.legs[u.legs[0]]
	switch p := f.cfg.Routes.Peer(d.peer); {
	case u.phase != inCall || u.request != 0 || l == nil:
		return failure(491, "another offer is unanswered")
	case p == nil:
		return notAllowed("an unknown partner")
	case isAlert(info) && info.CallingUserID != u.client.User:
		f.fromConstituent(p, info)
		if r := f.checkHostsNames(p, info, u.call.Kind, u.call.Group); r != nil {
			return r
		}
	}
	u.offer = nil
	if _, has := req.Body.Find(sdp.ContentType); has {
		offer, theirs, r := readOffer(req.Body)
		if r != nil {
			return r
		}
		if theirs.Speech == nil || theirs.Speech.Secure != d.media.Secure || common(theirs.Speech.Codecs, d.media.Codecs, d.media.Secure) == nil {
			return failure(488, unanswerable)
		}
		u.offer = offer
	}
	u.request, d.answerInAck = ev.ID, u.offer == nil && req.Method == callsetup.MethodInvite
	if isAlert(info) {
		u.call.Level = levelAfter(u.call.Level, indications(info))
		waits := l.request == 0 // or else the two re-INVITEs would wait for each other
		f.update(l, controlling.Update{Leg: l.id, Call: u.call, Notice: noticeOf(info, req.Body)})
		if waits { // so that the host learns whether the client has been told
			return nil
		}
	}
	f.answerUpdate(u, &callsetup.Response{Status: 200})
	return nil
}

// answerUpdate answers the host's re-INVITE as the client has answered ours, if one waits. u may be nil.
func (f *Function) answerUpdate(u *uplink, clients *callsetup.Response) {
	if u == nil || u.request == 0 || u.phase != inCall {
		return
	}
	d, request, offer := u.dialog, u.request, u.offer
	u.request, u.offer = 0, nil
	if !clients.Success() {
		f.reject(request, refusalOf(clients).Forwarded())
		return
	}
	res := &callsetup.Response{Status: 200, Header: f.uplinkHeader(u)}
	if offer == nil {
		if d.answerInAck {
			res.Body = sdpBody(d.local)
		}
		f.respond(request, res)
		return
	}
	theirs, _ := offer.Endpoint() // it has been read before
	m, own := d.media, d.media.Codecs[0]
	own.AMR.ModeSet = nil // the host's set holds
	m.Codecs, m.Alternatives = common(theirs.Speech.Codecs, []sdp.Codec{own}, m.Secure), nil
	var r *controlling.Refusal
	res.Body, r = f.answerOffer(d, offer, m)
	if r != nil {
		f.reject(request, *r)
		return
	}
	f.respond(request, res)
	f.withLeg(u.legs[0], func(l *leg) { f.align(l, u.speech()) })
}
