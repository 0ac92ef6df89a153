package participating

import (
	"encoding/binary"
	"encoding/hex"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/internal/visitor"
	"github.com/go-mcptt/mcptt/callsetup/routing"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/sdp"
)

// A dialog is an INVITE dialog with a client: one call, or a pre-established session
// that carries one call at a time.
type dialog struct {
	id     ID
	client directory.Client
	leg    *leg
	// peer names the server at the far end, if that is not the client itself.
	peer   string
	probed bool // a request is on its way to test whether the peer still has the dialog

	ports   Ports
	portsID ID // the dialog that they were opened for
	sdpID   uint64
	ice     *sdp.ICE
	local   *sdp.Description // what we last sent
	remote  *sdp.Endpoint    // what the client last sent
	media   controlling.Media
	// ownModes is the mode-set that the client itself has asked for, if any.
	ownModes []uint8
	// direction is ours, for the offers that we make.
	direction   sdp.Direction
	answerInAck bool // our last 2xx held an offer

	uri     string   // of a pre-established session
	session *session // of one for MCPTT
	// twin links a pre-established session and the call that replaces it, which share
	// their ports until one of them ends.
	twin *dialog
}

type phase uint8

const (
	joining  phase = iota // the client has asked
	inviting              // we have asked
	inCall
)

// A leg is a client's part in a call.
type leg struct {
	id     ID
	dialog *dialog
	call   controlling.Call
	phase  phase

	// The INVITE, re-INVITE or REFER that waits for the controlling function.
	request ID
	offer   *sdp.Description
	// What that request asks for, and its Resource-Priority.
	asked      emergency.Indications
	priorities []string
	// held is the outcome of that request while it waits for the other leg of a private call,
	// whose waiter it then is.
	held   []controlling.Output
	waiter *leg
	// raising is our unanswered re-INVITE that tells of a higher priority.
	raising ID
	// aligning says that an offer with new terms of speech is unanswered. wanted are terms
	// whose offer waits for that, or for another request.
	aligning bool
	wanted   *controlling.Media

	forwarding *forwarding // of a private call that its client waits for
	onHold     bool

	// Toward another server's group: its identity for the call, and our subscription there.
	session string
	watch   ID

	// In a pre-established session.
	connect    *floor.Connect      // waits for the answer to our re-INVITE
	key        []byte              // goes in that re-INVITE
	invitation *controlling.Invite // until the callee has answered, or acknowledged its Connect
}

// open makes a dialog with a client, or with the peer that serves it. One for MCData has no ports.
func (f *Function) open(id ID, c directory.Client, via *routing.Peer, ports *PortRequest) (*dialog, *controlling.Refusal) {
	d, r := f.newDialog(id, c, via, ports)
	if r == nil {
		f.dialogs[id], f.byClient[c] = d, append(f.byClient[c], d)
	}
	return d, r
}

func (f *Function) newDialog(id ID, c directory.Client, via *routing.Peer, ports *PortRequest) (*dialog, *controlling.Refusal) {
	random, ok := f.random(8 + 4 + 12)
	if !ok {
		return nil, failure(500, noRandom)
	}
	d := &dialog{
		id: id, portsID: id, client: c, sdpID: binary.BigEndian.Uint64(random),
		ice: &sdp.ICE{Lite: true, Username: hex.EncodeToString(random[8:12]), Password: hex.EncodeToString(random[12:])},
	}
	if via != nil {
		d.peer = via.Name
	}
	if ports != nil {
		ports.Dialog, ports.Client = id, d.farEnd()
		var err error
		d.ports, err = f.cfg.OpenPorts(*ports)
		if err != nil {
			return nil, failure(500, "the server has no media ports left")
		}
	}
	return d, nil
}

// farEnd returns the name by which a driver knows the other end.
func (d *dialog) farEnd() directory.Client {
	if d.peer != "" {
		return routing.Link(d.peer)
	}
	return d.client
}

// close forgets a dialog that has ended, and takes its client out of the call.
func (f *Function) close(d *dialog, reason controlling.Reason) {
	if l := d.leg; l != nil {
		f.quit(l, reason, *failure(480, "the called user's session has ended"))
	}
	f.byClient[d.client] = slices.DeleteFunc(f.byClient[d.client], func(o *dialog) bool { return o == d })
	if len(f.byClient[d.client]) == 0 {
		delete(f.byClient, d.client)
	}
	delete(f.dialogs, d.id)
	delete(f.sessions, d.uri)
	f.timers.Stop(d)
	if twin := d.twin; twin != nil {
		d.twin, twin.twin = nil, nil
		if twin.session != nil && twin.session.replaced { // its client has yet to release it
			f.release([]*dialog{twin})
		} else if twin.session != nil {
			twin.session.replaceableUntil = f.now.Add(inviteLife)
		}
	} else if d.ports.Speech.IsValid() {
		f.emit(ClosePorts{d.portsID})
	}
}

func (f *Function) addLeg(d *dialog, l *leg) *leg {
	l.dialog, d.leg, f.legs[l.id] = d, l, l
	return l
}

// dropLeg forgets a leg that the controlling function has ended.
func (f *Function) dropLeg(l *leg) {
	if l.asked != (emergency.Indications{}) {
		f.settleLater(l.dialog.client, l.call.Group)
	}
	l.dialog.leg = nil
	delete(f.legs, l.id)
	delete(f.implicit, l.id)
	f.failHeld(l)
	if l.phase == inCall && l.request != 0 && l.dialog.session != nil { // its re-INVITE would hold up the session's next call
		f.reject(l.request, *failure(487, "the call has ended"))
		l.request, l.offer = 0, nil
	}
	f.unwatchGroup(l)
	f.stopForwarding(&l.forwarding)
	l.endHold()
}

// quit ends a leg from the client's side.
func (f *Function) quit(l *leg, reason controlling.Reason, why controlling.Refusal) {
	f.dropLeg(l)
	switch {
	case l.phase == inviting && unreached(why):
		f.owe(l.dialog.client, l.call.Group, true)
		f.tell(controlling.Lost{Leg: l.id})
	case l.phase == inviting:
		f.tell(controlling.Declined{Leg: l.id, Refusal: why})
	case l.raising != 0: // the user has hung up without knowing of the emergency
		f.tell(controlling.Lost{Leg: l.id, Retry: true})
	default:
		f.tell(controlling.Leave{Leg: l.id, Reason: reason})
	}
}

// releaseLeg takes a client out of a call, and leaves it its pre-established session if it has one (TS 24.379 6.3.2.2.8).
func (f *Function) releaseLeg(l *leg, reason controlling.Reason) {
	d := l.dialog
	f.dropLeg(l)
	switch {
	case reason == controlling.Interrupted: // a Disconnect could not say so, and a client sets its session up again
		f.emit(EndDialog{Dialog: d.id, Bye: asLost(&callsetup.Request{Method: callsetup.MethodBye, Header: f.assertedTo(d.peer != "")})})
	case d.session != nil && d.session.ringing != 0:
		f.emit(CancelRequest{ID: d.session.ringing})
		return
	case d.session != nil && reason != "" && l.call.Kind.IsAmbient(): // an INFO gives the reason (TS 24.379 11.1.6.3.2.3)
		d.session.informing = f.sendInfo(d, releaseInfo(l, reason))
		f.informing[d.session.informing] = d
		return
	case d.session != nil && reason == controlling.TimerExpired:
		f.disconnect(d, new(floor.DisconnectPrivateCallTimer))
		return
	case d.session != nil:
		f.disconnect(d, nil)
		return
	case reason != "" && l.phase == inCall:
		f.sendInDialog(d, &callsetup.Request{Method: callsetup.MethodBye, Header: f.asserted(), Body: infoBody(releaseInfo(l, reason))})
	case l.phase == inCall:
		f.sendInDialog(d, &callsetup.Request{Method: callsetup.MethodBye, Header: f.asserted()})
	case reason == controlling.NotSelected: // one who answers too late is told so too (TS 24.379 11.1.1.4.2)
		bye := &callsetup.Request{Method: callsetup.MethodBye, Header: f.assertedTo(d.peer != ""), Body: infoBody(releaseInfo(l, reason))}
		f.emit(EndDialog{Dialog: d.id, Bye: bye})
	default:
		f.emit(EndDialog{Dialog: d.id})
	}
	f.close(d, "")
}

// informed sends the Disconnect that has waited for an INFO, if one has.
func (f *Function) informed(d *dialog) {
	if id := d.session.informing; id != 0 {
		delete(f.informing, id)
		d.session.informing = 0
		if f.dialogs[d.id] == d {
			f.disconnect(d, nil)
		}
	}
}

func releaseInfo(l *leg, reason controlling.Reason) *mcpttinfo.Info {
	info := &mcpttinfo.Info{ReleaseReason: mcpttinfo.ReleaseReason(reason)}
	describeKind(info, l.call.Kind)
	return info
}

func (f *Function) sendInDialog(d *dialog, req *callsetup.Request) ID {
	id := f.NewID()
	f.emit(SendRequest{ID: id, Dialog: d.id, Client: d.farEnd(), Request: req})
	return id
}

func (f *Function) receiveInDialog(ev ReceiveRequest) *controlling.Refusal {
	if w := f.watchers[ev.Dialog]; w != nil && ev.Request.Method == callsetup.MethodSubscribe {
		f.rewatch(w, ev)
		return nil
	}
	if w := f.groupWatch[ev.Dialog]; w != nil {
		return f.rosterFromGroup(w, ev)
	}
	d := f.dialogs[ev.Dialog]
	if d == nil {
		return f.receiveFromHost(ev)
	}
	switch ev.Request.Method {
	case callsetup.MethodBye:
		var reason controlling.Reason
		if info, r := readInfo(ev.Request.Body); r == nil && info.ReleaseReason == mcpttinfo.ReleaseKeyAuthenticationFailed {
			reason = controlling.Reason(info.ReleaseReason) // the only one that is the client's to give
		}
		f.respond(ev.ID, &callsetup.Response{Status: 200})
		switch {
		case d.session != nil && d.leg != nil && d.leg.invitation != nil: // the release has crossed the call's Connect
			f.inviteAgain(d.leg)
		case givenUp(ev.Request.Header), d.session != nil && f.now.Before(d.session.replaceableUntil):
			f.lose(d, true)
		case d.peer != "" && hasCause(ev.Request.Header, "504"): // our media do not reach that server
			f.lose(d, false)
		}
		f.close(d, reason)
	case callsetup.MethodInvite, callsetup.MethodUpdate:
		return f.receiveReinvite(d, ev)
	case callsetup.MethodRefer:
		u := f.cfg.Directory.User(d.client.User)
		if u == nil || d.peer != "" {
			return refusal(404, callsetup.WarningUnknownUser)
		}
		ev.Client = d.client
		return f.receiveRefer(u, d, ev)
	case callsetup.MethodInfo:
		if visitor.IsGroup(d.client) && d.leg != nil {
			return f.infoOfGroup(d.leg, ev)
		}
		return failure(469, "the server takes no INFO")
	default:
		return failure(405, "this method is not served in a call")
	}
	return nil
}

// inform sends the INFO that says which parts of a request were granted (TS 24.379 6.3.3.1.18).
func (f *Function) inform(l *leg, o controlling.Inform) {
	if l.held != nil {
		l.held = append(l.held, o)
		return
	}
	if l.connect != nil {
		f.confirmReferred(l, o.Indications)
		return
	}
	info := &mcpttinfo.Info{}
	setIndications(info, o.Indications)
	f.sendInfo(l.dialog, info)
}

func (f *Function) sendInfo(d *dialog, info *mcpttinfo.Info) ID {
	body := infoBody(info)
	for i := range body {
		body[i].Header.Add("Content-Disposition", "Info-Package")
	}
	return f.sendInDialog(d, &callsetup.Request{
		Method: callsetup.MethodInfo, Header: callsetup.Header{{Name: "Info-Package", Value: "g.3gpp.mcptt-info"}}, Body: body,
	})
}

// contact gives the pre-established session's URI or the call's.
func (d *dialog) contact() string {
	switch {
	case d.session != nil:
		return focusContact(d.uri, callsetup.ServiceMCPTT)
	case d.leg != nil:
		return focusContact(d.leg.call.Session, callsetup.ServiceMCPTT)
	}
	return focusContact(d.uri, callsetup.ServiceShortData)
}

// success returns the 200 to a client's INVITE (TS 24.379 6.3.2.1.5.2).
func (f *Function) success(d *dialog) *callsetup.Response {
	res := &callsetup.Response{Status: 200, Header: f.assertedTo(d.peer != "")}
	if d.uri != "" && d.session == nil {
		res.Header.Set("P-Asserted-Identity", address(f.cfg.DataPSI))
	}
	res.Header.Add("Contact", d.contact())
	res.Header.Add("Supported", "norefersub, tdialog")
	res.Header = append(res.Header, recvInfo(d.client)...)
	return res
}

// sessionSuccess is success for an INVITE or UPDATE. The client refreshes the session,
// unless its request says otherwise (6.3.2.1.5.2 step 2, RFC 4028 9).
func (f *Function) sessionSuccess(d *dialog) *callsetup.Response {
	res := f.success(d)
	res.Header.Add("Session-Expires", "1800;refresher=uac")
	return res
}
