package participating

import (
	"cmp"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/internal/visitor"
	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/sdp"
)

// receiveReinvite takes a client's new offer or change of priority (TS 24.379 10.1.1.3.1.3, 11.1.1.3.1.3 and 8.3.2.1).
func (f *Function) receiveReinvite(d *dialog, ev ReceiveRequest) *controlling.Refusal {
	l := d.leg
	if l != nil && (l.phase != inCall || l.held != nil) {
		return failure(491, "the call is not established yet")
	}
	if len(ev.Request.Body) == 0 {
		// A session refresh. What we offer is what is in force.
		res := f.sessionSuccess(d)
		if ev.Request.Method == callsetup.MethodInvite {
			res.Body, d.answerInAck = sdpBody(d.local), true
		}
		f.respond(ev.ID, res)
		return nil
	}
	offer, theirs, r := readOffer(ev.Request.Body)
	if r != nil {
		return r
	}
	info, r := readInfo(ev.Request.Body)
	switch {
	case r != nil:
		return r
	case d.session != nil && isAlert(info) && (l == nil || !speaksOf(info, l.call)):
		return failure(487, "the call has ended")
	case l == nil:
		return f.answerSession(d, ev.ID, offer, theirs)
	}
	if theirs.Speech == nil {
		return failure(488, noSpeech)
	}
	var modify controlling.Modify
	if r := f.readChanges(l, ev.Request.Body, &modify); r != nil {
		return r
	}
	l.onHold = isHold(l.call.Kind, theirs)
	f.releaseHeld(l) // or the two changes would wait for each other
	l.request, l.offer, l.asked, l.priorities = ev.ID, offer, indications(info), ev.Request.Header.Values("Resource-Priority")
	f.noteRequest(d.client, l.call.Group, indications(info))
	modify = controlling.Modify{
		Leg: l.id, Indications: l.asked, Location: locationOf(ev.Request.Body), Media: d.mediaOf(theirs),
		Info: f.passOn(d.client.User, info), Priority: f.claimedLevel(ev.Request.Header), Invite: modify.Invite, Remove: modify.Remove,
	}
	if visitor.IsGroup(d.client) {
		f.modifiedByGroup(l, modify, info)
	} else {
		f.tell(modify)
	}
	return nil
}

func (f *Function) modified(l *leg, o controlling.Modified) {
	r := o.Refusal
	if r == nil {
		l.call.Level = o.Level
		if peer := f.legs[o.After]; peer != nil {
			o.After = 0
			l.held, peer.waiter = []controlling.Output{o}, l
			return
		}
		r = f.answer(l, o.Media, nil, o.Warning)
	}
	if r != nil {
		f.reject(l.request, *r)
	} else {
		f.correctPriority(l)
		l.wanted = cmp.Or(l.wanted, &o.Media)
	}
	l.request, l.offer = 0, nil
	f.alignIfWanted(l)
}

// releaseHeld answers the request that has waited for a leg.
func (f *Function) releaseHeld(peer *leg) {
	if l := peer.waiter; l != nil {
		held := l.held
		l.held, peer.waiter = nil, nil
		for _, o := range held {
			f.carryOut(o)
		}
	}
}

// failHeld refuses a change of priority that the other user has not heard of, because a
// leg of the call has ended. The client can then place a new call.
func (f *Function) failHeld(ended *leg) {
	for _, l := range []*leg{ended, ended.waiter} {
		if l != nil && l.held != nil {
			f.reject(l.request, *failure(487, "the call has ended before the other user could be told"))
			l.held, l.request, l.offer = nil, 0, nil
		}
	}
	ended.waiter = nil
}

// correctPriority gives a chat call's bearers the right priority, after a request that has
// changed the level under a wrong Resource-Priority. TS 24.379 6.3.3.1.8 sends this UPDATE
// before the 200, where the loss of any of four more messages would hold the emergency up.
func (f *Function) correctPriority(l *leg) {
	changes := l.asked.Emergency != nil || l.asked.ImminentPeril != nil
	if l.call.Kind == controlling.Chat && changes && !f.hasPriority(l.priorities, l.call.Level) {
		req := f.reinvite(l.dialog, nil, nil)
		req.Method = callsetup.MethodUpdate
		f.reoffers[f.sendInDialog(l.dialog, req)] = reoffer{leg: l}
	}
}

// update tells a client by re-INVITE that its call's priority has changed (TS 24.379 6.3.3.1.6, 6.3.3.1.10 and 6.3.3.1.15).
func (f *Function) update(l *leg, o controlling.Update) {
	d := l.dialog
	rises := o.Call.Level > l.call.Level
	info := callInfo(o.Call, d.client.User, o.Notice)
	switch was := l.call.Level; {
	case was == emergency.ImminentPeril && o.Call.Level == emergency.Emergency: // peril is over (6.3.3.1.6 step 3 d)
		info.ImminentPeril = new(false)
	case was == emergency.ImminentPeril && o.Call.Level == emergency.Normal: // nor emergency (6.3.3.1.15 step 5 b)
		info.Emergency = new(false)
	}
	if isTrue(info.Emergency) && info.Alert == nil { // an emergency always says whether there is an alert (6.3.3.1.6 step 3 c)
		info.Alert = new(false)
	}
	l.call = o.Call
	id := f.reoffer(d, nil, withLocation(infoBody(info), o.Notice))
	f.reoffers[id] = reoffer{leg: l, notice: &o.Notice}
	f.recordNotice(id, d, o.Call.Group, o.Notice)
	l.raising = 0
	if rises {
		l.raising = id
	}
}

// A reoffer is a re-INVITE of ours that waits for its answer.
type reoffer struct {
	leg    *leg
	notice *controlling.Notice // of a change of priority, if it carries that
	before *controlling.Media  // the terms of speech, if it changes them
}

// reoffer sends a re-INVITE with the media that are in force.
func (f *Function) reoffer(d *dialog, key []byte, more callsetup.Body) ID {
	return f.sendInDialog(d, f.reinvite(d, key, more))
}

// offer returns our next offer, of the media that are in force.
func (d *dialog) offer(key []byte) *sdp.Description {
	m := d.media
	m.Key = key
	if m.Floor != nil {
		m.Floor = &sdp.FloorParams{Queueing: m.Floor.Queueing, Priority: m.Floor.Priority}
	}
	e := d.endpoint(m)
	e.Speech.Direction = d.direction
	return e.Reoffer(d.local)
}

// reinvite returns a re-INVITE for a client (TS 24.379 6.3.2.2.10).
func (f *Function) reinvite(d *dialog, key []byte, more callsetup.Body) *callsetup.Request {
	d.local = d.offer(key)
	h := f.asserted()
	h.Add("Contact", d.contact())
	h.Add("Supported", "tdialog, norefersub")
	h.Add("Resource-Priority", f.resourcePriority(d.leg.call.Level))
	return &callsetup.Request{Method: callsetup.MethodInvite, Header: h, Body: append(sdpBody(d.local), more...)}
}

// reofferAnswered takes note of an answer that moves the client's ports. A refusal
// leaves the call as it was, and the group's present state then goes by MESSAGE.
func (f *Function) reofferAnswered(id ID, r reoffer, res *callsetup.Response) {
	l, d := r.leg, r.leg.dialog
	if r.notice != nil {
		f.answerUpdate(f.hosted[l.id], res)
	}
	if group := l.call.Group; !res.Success() && r.notice != nil && group != "" {
		f.tell(controlling.Missed{Client: d.client, Group: group, Notice: *r.notice})
		f.tell(controlling.Heard{Client: d.client})
	}
	if d.leg != l {
		if res.Success() && r.notice != nil && d.session != nil && d.leg == nil && f.dialogs[d.id] == d {
			f.disconnectUnconnected(d) // a client that had left may take it for a new call
		}
		return
	}
	if res.Status == 481 { // the client has left the call, unknown to us, or its BYE is on its way
		f.lose(d, l.raising == id)
		return
	}
	// A client that has refused the Connect sends no REFER to leave, and its Acknowledgement may have passed for another's.
	if res.Status == 486 && d.session != nil && l.connect == nil && r.notice != nil {
		f.quit(l, "", refusalOf(res))
		f.disconnect(d, nil)
		return
	}
	if l.raising == id && res.Success() {
		l.raising = 0
	}
	if res.Status == 408 || res.Status == 503 || res.Status == 486 { // the dialog is about to end, or its user has left
		f.failHeld(l)
	} else if r.notice != nil {
		f.releaseHeld(l)
	}
	if res.Success() {
		f.takeLaterAnswer(d, res.Body)
	}
	if r.before != nil && !f.aligned(l, *r.before, res) {
		return
	}
	if l.connect != nil {
		f.referredConfirmed(l, res)
	}
	f.alignIfWanted(l)
}

// speaksOf reports whether a re-INVITE in a pre-established session can be about a call,
// and not about the one before it.
func speaksOf(info *mcpttinfo.Info, c controlling.Call) bool {
	kind, named := kindOf(info)
	return !named || kind.IsGroup() == c.Kind.IsGroup() &&
		(!kind.IsGroup() || info.RequestURI == "" || info.RequestURI == c.Group || c.Temporary || c.Regroup != "")
}
