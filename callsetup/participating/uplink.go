package participating

import (
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"strconv"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/routing"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/sdp"
)

// An uplink is the dialog with a peer's controlling function for one leg of ours. Toward the leg it takes the events
// and gives the outputs of a controlling function, so that the leg is served alike wherever its call is hosted.
type uplink struct {
	forwarding *forwarding // of a private call that rings here

	dialog  *dialog // nil while a chat call waits to be joined again
	client  directory.Client
	legs    []ID // one, but for the clients of a callee that have yet to answer
	call    controlling.Call
	session string // the host's identity for the call
	phase   phase

	join  controlling.Join // the client's request, if it has made one
	guess bool             // that request leaves open whether speech is encrypted, and we have yet to try the other way

	// The host's INVITE or re-INVITE that waits for our client.
	request     ID
	offer       *sdp.Description
	unconfirmed bool // we have told the host that the client will answer
	rung        bool
	callees     map[ID]directory.Client // by leg
	failure     *controlling.Refusal    // of a client that was invited

	changing ID                     // our re-INVITE that has no answer
	outcome  *controlling.Inform    // the host's INFO, if it has overtaken its 200
	withheld *emergency.Indications // what to tell the client of the part of its request that we have not passed on
	replaces ID                     // the dialog of the client's last leg in the group, until the host has answered for this one
	watcher  ID                     // the client's subscription to who is in the call
	relay    string                 // the session of the media plane that connects the leg and the dialog
}

// A farGroup is what the last call of a peer's group has shown.
type farGroup struct {
	session string // the host's identity for it, for a rejoin
	secure  bool
}

// route gives an event to the uplink that it concerns, and reports whether that is all there is to do.
func (f *Function) route(ev controlling.Event) bool {
	switch ev := ev.(type) {
	case controlling.Join:
		return f.joinAtHost(ev)
	case controlling.Ringing:
		return f.withUplink(ev.Leg, f.calleeRings)
	case controlling.Answered:
		return f.withUplink(ev.Leg, func(u *uplink) { f.calleeAnswered(u, ev) })
	case controlling.Declined:
		return f.withUplink(ev.Leg, func(u *uplink) { f.calleeFailed(u, ev.Leg, ev.Refusal.Forwarded()) })
	case controlling.Modify:
		return f.withUplink(ev.Leg, func(u *uplink) { f.modifyAtHost(u, ev) })
	case controlling.Leave:
		return f.withUplink(ev.Leg, func(u *uplink) { f.leaveHost(u, ev.Leg, f.byeToHost(u, ev.Reason)) })
	case controlling.Lost:
		return f.withUplink(ev.Leg, func(u *uplink) { f.clientLost(u, ev) })
	case controlling.Misbehaving:
		return f.withUplink(ev.Leg, f.dropUplink)
	case controlling.End:
		return f.endRelay(ev.Session)
	case controlling.Alert:
		return f.alertAtHost(ev)
	case controlling.Subscribe:
		return f.watchAtHost(ev)
	case controlling.Missed:
		f.owe(ev.Client, ev.Group, true)
		return f.noteAbsence(ev.Client, ev.Group)
	case controlling.Heard:
		delete(f.owed, ev.Client)
		f.tellHostsHeard(ev.Client)
		f.followClient(ev.Client)
	case controlling.Affiliated:
		f.followClient(ev.Client)
		if t := (topic{ev.Client, ev.Group}); f.unknown[t] {
			delete(f.unknown, t)
			f.noteAbsence(ev.Client, ev.Group)
			f.tellHostsHeard(ev.Client)
		}
		return f.home(ev.Group) != nil
	case controlling.Deaffiliated:
		f.recheckUplinks(ev.Client)
		return f.home(ev.Group) != nil
	case controlling.UserChanged:
		f.recheckUplinks(f.cfg.Clients(ev.User)...)
	}
	return false
}

func (f *Function) withUplink(leg ID, do func(*uplink)) bool {
	u := f.hosted[leg]
	if u != nil {
		do(u)
	}
	return u != nil
}

// uplinksOf returns the uplinks of a client's legs.
func (f *Function) uplinksOf(c directory.Client) (list []*uplink) {
	for _, d := range f.byClient[c] {
		if d.leg != nil && f.hosted[d.leg.id] != nil {
			list = append(list, f.hosted[d.leg.id])
		}
	}
	return list
}

// recheckUplinks follows a change in users' entries, aliases or affiliations.
func (f *Function) recheckUplinks(clients ...directory.Client) {
	for _, c := range clients {
		user := f.user(c.User)
		for _, u := range f.uplinksOf(c) {
			switch {
			case user != nil && !slices.Contains(f.cfg.Clients(c.User), c):
				// The client has gone, and may be back and affiliated before the host has this BYE.
				why := *failure(504, "the called user cannot be reached")
				f.endDialog(u, f.lostBye(u), why)
				f.endLegs(u, "", why)
			case user == nil || user.Disabled || !f.inGroup(user, c, u.call):
				f.dropUplink(u)
			case u.relay != "":
				f.emit(Controlled{controlling.Show{Session: u.relay, Leg: u.legs[0], Shown: f.shown(user)}})
			}
		}
	}
}

// mapped returns the session identity by which our clients know a host's (TS 24.379 4.5).
func (f *Function) mapped(session string) string {
	sum := sha256.Sum256([]byte(session))
	return "sip:call-" + hex.EncodeToString(sum[:12]) + "@" + f.cfg.Host
}

// noteSession takes the call's identity from the host's Contact. A client keeps the one that it was first given.
func (f *Function) noteSession(u *uplink, h callsetup.Header) {
	if contact, err := h.Address("Contact"); err == nil {
		u.session = contact.URI
	}
	if l := f.legs[u.legs[0]]; l == nil || l.phase != inCall {
		u.call.Session = f.mapped(u.session)
	}
}

// uplinkHeader is that of our INVITEs to a host, and of our responses to its own. It names no focus,
// which would mark a controlling function (TS 24.379 6.3.1.1).
func (f *Function) uplinkHeader(u *uplink) callsetup.Header {
	contact := callsetup.Address{URI: u.call.Session, Params: callsetup.FeatureTags(callsetup.ServiceMCPTT)}
	if contact.URI == "" {
		contact.URI = "sip:participating@" + f.cfg.Host
	}
	h := f.asserted()
	h.Add("Contact", contact.String())
	h.Add("Supported", "timer, tdialog, norefersub")
	return h
}

// dial gives an uplink its dialog.
func (f *Function) dial(u *uplink, id ID, p *routing.Peer, urgent bool) *controlling.Refusal {
	d, r := f.newDialog(id, u.client, p, &PortRequest{Urgent: urgent})
	if r == nil {
		d.leg, u.dialog, f.uplinks[id] = &leg{id: id, dialog: d}, d, u // a leg only to the media plane
	}
	return r
}

// speech returns the terms of speech that the host has agreed to, under its own payload type.
func (u *uplink) speech() controlling.Media {
	d := u.dialog
	format := d.media.Codecs[0]
	format.PayloadType = d.theirPayloadType()
	return controlling.Media{Codecs: []sdp.Codec{format}, Secure: d.media.Secure, MaxPacketTime: packetLimit(d.remote.Speech.MaxPacketTime)}
}

// packetLimit takes MCPTT's usual longest packet for no limit, as [controlling.Media] does.
func packetLimit(limit time.Duration) time.Duration {
	if limit >= 240*time.Millisecond {
		return 0
	}
	return limit
}

// nextHop returns floor parameters without the SSRC of the messages, which each hop chooses for itself (TS 24.380 6.4).
func nextHop(params *sdp.FloorParams) *sdp.FloorParams {
	if params == nil || params.NoFloorControl {
		return nil
	}
	next := *params
	next.FloorSSRC = nil
	return &next
}

// startRelay connects the ports of the leg with those of the uplink (TS 24.380 6.4).
func (f *Function) startRelay(u *uplink) {
	l := f.legs[u.legs[0]]
	if l == nil {
		return
	}
	call, speech := u.call, u.speech()
	call.Session = u.call.Session + ";relay=" + strconv.FormatUint(uint64(u.dialog.id), 10)
	u.relay = call.Session
	if routedGroup(call) != "" {
		f.farGroups[call.Group] = &farGroup{session: u.session, secure: speech.Secure}
	}
	member := func(d *dialog) controlling.Member {
		m := controlling.Member{Leg: d.leg.id, Client: d.farEnd(), Speech: speech, Shown: controlling.Shown{Vouched: d.peer != ""}}
		m.Floor.Member = floor.Member{ID: floor.MemberID(m.Leg), UserID: m.Client.User}
		if d.remote.Floor != nil {
			m.Floor.Member.FloorSSRC = d.remote.Floor.FloorSSRC
		}
		return m
	}
	ours := member(l.dialog)
	if user := f.user(u.client.User); user != nil && l.dialog.peer == "" {
		ours.Shown = f.shown(user)
	}
	f.emit(Controlled{controlling.StartMedia{Call: call, Codec: speech.Codecs[0], Relay: true}})
	f.carryOut(controlling.Attach{Session: u.relay, Members: []controlling.Member{ours, member(u.dialog)}})
}

// shown returns what a user's Floor Requests may show to the host.
func (f *Function) shown(u *directory.User) controlling.Shown {
	inactive := func(alias string) bool { return !f.holds(u.ID, alias) }
	return controlling.Shown{Aliases: slices.DeleteFunc(slices.Clone(u.Aliases), inactive), Location: u.Rights.LocationWhenTalking}
}

// hangUp forgets an uplink's dialog, whose end has been sent or received.
func (f *Function) hangUp(u *uplink) {
	f.stopForwarding(&u.forwarding)
	if u.relay != "" {
		f.emit(Controlled{controlling.StopMedia{Session: u.relay}})
	}
	if d := u.dialog; d != nil {
		f.emit(ClosePorts{d.id})
		delete(f.uplinks, d.id)
		delete(f.awaited, d.id)
	}
	if w := f.watchers[u.watcher]; w != nil {
		f.dismiss(w)
	}
	f.endReplaced(u)
	delete(f.awaited, u.changing)
	u.dialog, u.relay, u.changing, u.request, u.outcome = nil, "", 0, 0, nil
}

// endDialog ends an uplink's dialog from this side. The host's unanswered request gets why.
func (f *Function) endDialog(u *uplink, bye *callsetup.Request, why controlling.Refusal) {
	if u.request != 0 && u.phase == inCall {
		why = *failure(487, "the user has left the call")
	}
	if u.request != 0 {
		f.reject(u.request, why)
	}
	if u.dialog != nil && u.phase != inviting {
		f.emit(EndDialog{Dialog: u.dialog.id, Bye: bye})
	}
	f.hangUp(u)
}

// endLegs ends the legs of an uplink that has no dialog. One that has asked to join gets why.
func (f *Function) endLegs(u *uplink, reason controlling.Reason, why controlling.Refusal) {
	f.peerTimers.Stop(peerTimer{refer: u})
	f.peerTimers.Stop(peerTimer{chat: u})
	for _, id := range u.legs {
		delete(f.hosted, id)
		switch l := f.legs[id]; {
		case l == nil:
		case l.phase == joining:
			f.refuse(l, why)
		default:
			if l.request != 0 && l.held == nil { // its re-INVITE
				f.modified(l, controlling.Modified{Refusal: failure(487, "the call has ended")})
			}
			f.releaseLeg(l, reason)
		}
	}
}

// dropUplink ends a call at both ends.
func (f *Function) dropUplink(u *uplink) {
	why := *failure(480, "the user's server has ended the call")
	f.endDialog(u, f.byeToHost(u, ""), why)
	f.endLegs(u, "", why)
}

// endRelay takes our clients out of a peer's call, and reports whether there were any.
func (f *Function) endRelay(session string) (found bool) {
	for _, u := range f.allUplinks() {
		if session != "" && (u.relay == session || u.call.Session == session) {
			f.dropUplink(u)
			found = true
		}
	}
	return found
}

// byeToHost follows TS 24.379 6.3.2.1.6 and 6.3.2.1.7.
func (f *Function) byeToHost(u *uplink, reason controlling.Reason) *callsetup.Request {
	bye := &callsetup.Request{Method: callsetup.MethodBye, Header: f.asserted()}
	if reason != "" {
		bye.Body = infoBody(releaseInfo(&leg{call: u.call}, reason))
	}
	return bye
}

// leaveHost follows a leg that has ended here.
func (f *Function) leaveHost(u *uplink, leg ID, bye *callsetup.Request) {
	why := refusal(480, callsetup.WarningDeclined)
	if f.closed { // which is not the user's choice
		why, bye = failure(503, "the server is shutting down"), f.lostBye(u)
	}
	if u.phase == inviting {
		f.calleeFailed(u, leg, *why)
		return
	}
	f.endDialog(u, bye, controlling.Refusal{})
	f.endLegs(u, "", controlling.Refusal{})
}

// receiveFromHost takes a request in the dialog of an uplink, or of a subscription at a host.
func (f *Function) receiveFromHost(ev ReceiveRequest) *controlling.Refusal {
	if w := f.farWatch[ev.Dialog]; w != nil {
		return f.rosterFromHost(w, ev)
	}
	u := f.uplinks[ev.Dialog]
	if u == nil {
		return failure(481, "the dialog has ended")
	}
	info, r := readInfo(ev.Request.Body)
	switch method := ev.Request.Method; {
	case method == callsetup.MethodBye: // which ends the call whatever its body (TS 24.379 6.3.2.2.8)
		var reason controlling.Reason
		if r == nil {
			reason = controlling.Reason(info.ReleaseReason)
		}
		f.respond(ev.ID, &callsetup.Response{Status: 200})
		if givenUp(ev.Request.Header) {
			f.hostLost(u, true)
			return nil
		}
		f.hangUp(u)
		f.endLegs(u, reason, *failure(480, "the host has ended the call"))
	case r != nil:
		return r
	case method == callsetup.MethodInvite, method == callsetup.MethodUpdate:
		return f.reofferedByHost(u, ev, info)
	case method == callsetup.MethodInfo: // which says what was granted of a request (6.3.3.1.18)
		f.respond(ev.ID, &callsetup.Response{Status: 200})
		if isAlert(info) {
			u.outcome = &controlling.Inform{Leg: u.legs[0], Indications: indications(info)}
			f.passOutcome(u)
		}
	default:
		return failure(405, "this method is not served in a call")
	}
	return nil
}
