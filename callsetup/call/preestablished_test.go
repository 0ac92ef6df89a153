package call_test

import (
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/floor"
)

const connected = "Ack accepted, Established, StartMedia "

func TestCallsInAPreEstablishedSession(t *testing.T) {
	r := newRig(t)
	_, control := r.preEstablish()
	id := r.place(call.Options{Group: fire, Talk: true})
	r.expect("Started, REFER").wire("Refer-To: <cid:", "Target-Dialog: c1;local-tag=theirs;remote-tag=ours", "Refer-Sub: false",
		"entry "+fire+"\nAccept-Contact", "mc_implicit_request", "a=candidate:", "!multiple-refer")
	r.answer(200)
	control(connect(fire, "sip:a@x")).expect(connected+"pending").result(id, nil)
	control(connect(fire, "sip:a@x")).expect("Ack accepted")
	r.do(call.Hangup{Call: id}).expect("REFER, Ended").wire("Refer-To: <sip:a@x;method=BYE>").answer(200)

	id = r.place(call.Options{Kind: call.Private, Users: []string{bob}, NoFloorControl: true})
	r.wire("Require: multiple-refer", "mc_no_floor_ctrl")
	control(disconnect("sip:a@x")).expect("Ack accepted")               // late, for the call before
	control(connect("", "sip:b@x")).expect(connected + "not requested") // it has overtaken the 200
	if r.answer(200); r.calls[id].FloorControl {
		t.Error("the private call has floor control")
	}

	// The Disconnect is lost, and the next call comes.
	control(connect(police, "sip:c@x")).expect("Ack accepted, Ended, Ack accepted, Started, Established, StartMedia not requested")
	if info := last[call.Established](r).Info; info.Group != police || info.Peer != bob || !info.FloorControl || !info.Incoming {
		t.Errorf("%+v", info)
	}
	control(disconnect("sip:c@x")).expect("Ack accepted, Ended")
}

func TestReferredCallsThatFail(t *testing.T) {
	refer := func() (*rig, call.ID, func(floor.Message) *rig) {
		r := newRig(t)
		_, control := r.preEstablish()
		return r, r.place(call.Options{Kind: call.Private, Users: []string{bob}}), control
	}
	r, id, control := refer()
	r.answer(200)
	control(disconnect("sip:a@x")).expect("Ack accepted, Ended").result(id, call.ErrDisconnected)

	r, id, control = refer()
	r.do(call.Hangup{Call: id}).expect("Ended").answer(200)
	control(connect("", "sip:a@x")).expect("Ack accepted, REFER").wire("sip:a@x;method=BYE")
	r.answer(500).expect("BYE, SessionEnded") // nothing else gets the user out

	r, _, control = refer()
	control(connect(fire, "sip:a@x")).expect("Ack busy")
	r.answer(481).expect("Ended, BYE, SessionEnded")

	r, id, _ = refer()
	r.answer(200).now = r.now.Add(4 * time.Minute)
	r.do(call.Tick{}).expect("BYE, Ended, SessionEnded").result(id, call.ErrTimeout)
}

// The Disconnect that answers our refusal of a Connect may be repeated, or overtaken by SIP.
func TestTheDisconnectOfARefusedConnectSparesTheCallThatCrossedIt(t *testing.T) {
	r := newRig(t)
	session, control := r.preEstablish()
	id := r.place(call.Options{Group: fire, Priority: emergency.ImminentPeril})
	control(connect(fire, identity)).expect("Ack busy")
	r.answer(200).receive(session, invite, plainOffer, groupInfo("emergency-ind=true"))
	r.result(id, nil)
	busy := disconnect(identity)
	busy.Cause = new(floor.DisconnectBusy)
	control(busy).expect("Ack accepted")
	control(connect(fire, identity))
	last[call.Ended](control(disconnect(identity)))
}

func TestAReferredEmergencyIsSettled(t *testing.T) {
	for warning, want := range map[string]string{"": "MEA 3", "149 SIP INFO request pending": "MEA 2"} {
		r := newRig(t)
		_, control := r.preEstablish()
		r.place(call.Options{Group: fire, Priority: emergency.Emergency, Alert: true})
		r.wire("Resource-Priority: mcpttp.15").answer(200)
		message := connect(fire, "sip:a@x")
		message.Warning = warning
		control(message).states("MEG 2", "MEGC 3", want)
	}
}

func TestKeysInAPreEstablishedSession(t *testing.T) {
	r := newRig(t).do(call.Configure{Keyed: true})
	session, control := r.preEstablish()
	forged := connect("", "sip:a@x")
	forged.PCKMessage = []byte(carol + ">" + alice)
	control(forged).expect("Ack I_MESSAGE authentication failed")

	firstToAnswer := call.Options{Kind: call.FirstToAnswer, Users: []string{bob, carol}}
	id := r.place(firstToAnswer)
	r.answer(200)
	control(connect("", "sip:b@x")).expect("Ack I_MESSAGE authentication failed, Ended").result(id, call.ErrKey)

	id = r.place(firstToAnswer)
	r.answer(200).receive(session, invite, serverSDP("RTP/SAVP", "", keyFrom(carol)))
	if control(connect("", "sip:c@x")); !r.calls[id].Encrypted || r.calls[id].Peer != carol {
		t.Errorf("%+v", r.calls[id])
	}
}

func TestSpeechWaitsForTheKeyOfTheConnect(t *testing.T) {
	for key, encrypted := range map[string]bool{bob + ">" + alice: true, "": false} {
		r := newRig(t).do(call.Configure{Keyed: true})
		session, control := r.preEstablish()
		r.receive(session, invite, serverSDP("RTP/SAVP", ""), privateInfo("private"))
		r.expect("Started, 180") // a re-INVITE implies manual commencement (TS 24.379 6.3.2.2.6.3)
		r.do(call.Accept{Call: last[call.Started](r).Call})
		established, message := last[call.Established](r), connect("", identity)
		message.PCKMessage = []byte(key)
		if control(message); !established.Info.Encrypted || r.calls[established.Call].Encrypted != encrypted {
			t.Errorf("key %q: %+v, then %+v", key, established.Info, r.calls[established.Call])
		}
	}
}

func TestAnInviteReplacesTheSession(t *testing.T) {
	r := newRig(t)
	r.preEstablish()
	r.receive(0, invite, plainOffer, privateInfo("private"), "Replaces: c1;to-tag=theirs;from-tag=ours")
	r.expect("481").receive(0, invite, plainOffer, privateInfo("private"), "Replaces: c1;to-tag=ours;from-tag=theirs")
	r.expect("Started, 200, BYE, SessionEnded, Established, StartMedia not requested")
	if ports := last[call.Started](r).Ports; ports.Speech.Port() != 4004 || len(r.ports) != 1 || !r.ports[ports] {
		t.Errorf("the call has %v of %v", ports, r.ports)
	}
}

func TestARingingReInviteIsCancelled(t *testing.T) {
	r := newRig(t)
	session, _ := r.preEstablish()
	request := r.receive(session, invite, plainOffer, groupInfo(), "Answer-Mode: Manual")
	r.expect("Started, 183").do(call.ReceiveCancel{ID: request}).expect("Ended")
	r.do(call.ModifySession{Session: session, Options: call.SessionOptions{Talk: true, UseUpdate: true}}).expect("UPDATE").wire("mc_implicit_request")
	r.answer(200, plainOffer).receive(session, callsetup.MethodBye)
	r.expect("200, SessionEnded")
}

func TestAListenersHangupWaitsForTheResponseThatAllowsIt(t *testing.T) {
	for caps, want := range map[string]string{"*;+g.3gpp.mcptt.ambient-listening-call-release": "REFER, Ended", "*": ""} {
		r := newRig(t)
		_, control := r.preEstablish()
		id := r.place(call.Options{Kind: call.ListenRemote, Users: []string{bob}})
		control(connect("", "sip:a@x"))
		result := r.ask(func(result call.ID) call.Event { return call.Hangup{Call: id, Result: result} })
		r.expect("")
		if r.answer(200, "Feature-Caps: "+caps).expect(want); want == "" {
			r.result(result, call.ErrBarred)
		}
	}
}
