package call_test

import (
	"errors"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/config"
)

const medic = "sip:medic@example.org"

// TS 24.379 11.1.1.2.1.1 and 11.1.1.2.2.1.
func TestPrivateCallToAnAliasFollowsThe300(t *testing.T) {
	for _, method := range []string{"INVITE", "REFER"} {
		r := newRig(t).do(call.Configure{Keyed: true, Profile: call.Profile{Callees: []string{carol}}})
		if method == "REFER" {
			r.preEstablish()
		}
		id := r.place(call.Options{Kind: call.Private, Users: []string{medic}, ToAlias: true})
		r.expect("Started, "+method).wire("entry "+medic, "call-to-functional-alias-ind=true", "!key-mgmt")
		r.answer(300, info("mcptt-request-uri="+bob)).expect(method)
		r.wire("entry "+bob, "!call-to-functional-alias-ind", "called-functional-alias-URI="+medic, "key-mgmt")
		if method == "REFER" {
			r.answer(300, info("mcptt-request-uri="+carol)).expect("Ended") // only once
			continue
		}
		r.answer(200, serverSDP("RTP/SAVP", "")).result(id, nil)
		if got := r.calls[id]; got.Peer != bob || got.CalledAlias != medic || !got.Encrypted {
			t.Errorf("%+v", got)
		}
	}
}

// TS 24.379 11.1.1.2.1.1 step 15 b, and step 2 d after the 200.
func TestFirstToAnswerCallToAnAlias(t *testing.T) {
	r := newRig(t).do(call.Configure{Keyed: true})
	id := r.place(call.Options{Kind: call.FirstToAnswer, Users: []string{medic}, ToAlias: true})
	r.wire("entry "+medic, "call-to-functional-alias-ind=true")
	r.answer(200, serverSDP("RTP/SAVP", "", keyFrom(bob)), info("mcptt-called-party-id="+bob)).result(id, nil)

	id = r.place(call.Options{Kind: call.FirstToAnswer, Users: []string{medic}, ToAlias: true})
	r.answer(200, serverSDP("RTP/SAVP", "", keyFrom(bob)), info("mcptt-called-party-id="+carol)).result(id, call.ErrKey)
	r.wire("release-reason=authentication of the MIKEY-SAKE I_MESSAGE failed")
}

// TS 24.379 10.1.1.4.2 step 12 refuses the priority of an emergency that is over.
func TestCallOutlivesAMissedEndOfEmergency(t *testing.T) {
	r := newRig(t).receiveMessage("mcptt-calling-group-id="+fire, "emergency-ind=true")
	id := r.place(call.Options{Group: fire})
	r.wire("Resource-Priority: mcpttp.15")
	r.answer(403, info("emergency-ind=false")).wire("session-type=prearranged", "!Resource-Priority")
	if r.answer(200, plainOffer).result(id, nil); r.calls[id].Priority != emergency.Normal {
		t.Errorf("%+v", r.calls[id])
	}
}

// TS 24.379 12.1.1.5.
func TestCancelAnEmergencyWithoutACall(t *testing.T) {
	r := newRig(t).receiveMessage("mcptt-calling-group-id="+fire, "emergency-ind=true")
	level := func() emergency.Level { return r.m.Emergency(emergency.Target{ID: fire}).Level() }
	id := r.ask(func(id call.ID) call.Event { return call.CancelEmergency{Result: id, Group: fire} })
	r.wire("mcptt-request-uri="+fire, "emergency-ind=false", "!alert-ind")
	if r.answer(200).result(id, nil); level() != emergency.Emergency {
		t.Error("the emergency ends before the receipt")
	}
	r.receive(0, callsetup.MethodMessage, info("emergency-ind=false", "anyExt", "emergency-ind-rcvd=true"))
	if level() != emergency.Normal {
		t.Error("the emergency outlasts the receipt")
	}
}

// TS 24.379 12.1.1.1 step 4 d and 12.1.1.3 step 1.
func TestAlertShowsTheAlias(t *testing.T) {
	r := newRig(t)
	r.ask(func(id call.ID) call.Event { return call.Alert{Result: id, Group: fire, Alias: medic} })
	r.wire("functional-alias-URI=" + medic)
	r.receiveMessage("mcptt-calling-group-id="+fire, "alert-ind=true", "anyExt", "functional-alias-URI="+medic)
	if got := last[call.AlertReceived](r); got.Alias != medic {
		t.Errorf("%+v", got)
	}
}

// TS 24.379 11.1.1.2.1.1 steps 14 b2, 14 b3 and 14 c.
func TestRemotelyInitiatedCallSaysSo(t *testing.T) {
	for mode, header := range map[string]string{"force-auto-mode": "Priv-Answer-Mode: Auto", "manual-mode": "Answer-Mode: Manual"} {
		newRig(t).receiveMessage("mcptt-called-party-id="+carol, "anyExt", "request-type=remotely-initiated-private-call-request",
			"ric-commencement-mode="+mode).placeRemote().wire(header, "remotely-initiated-call-request-ind=true")
	}
}

func TestWhatIsBarredIsNamed(t *testing.T) {
	r := newRig(t).do(call.Configure{Profile: call.Profile{Barred: call.PrivateCalls | call.ImminentPerilCalls}})
	for want, o := range map[string]call.Options{
		"the user is not authorised: private calls":        {Kind: call.Private, Users: []string{bob}},
		"the user is not authorised: imminent peril calls": {Group: fire, Priority: emergency.ImminentPeril},
	} {
		if err := r.tryPlace(r.m.NewID(), o); !errors.Is(err, call.ErrBarred) || err.Error() != want {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

// TS 24.379 6.2.8.3.1.1 and 6.2.8.3.1.3.
func TestPreconfiguredRecipientsOfAPrivateEmergency(t *testing.T) {
	profile := call.ProfileOf(nil, nil, &config.UserProfile{
		EmergencyCallee: &config.Callee{Entry: config.Entry{Info: config.UsePreconfigured, URI: bob}},
		PrivateAlert:    &config.Entry{Info: config.UsePreconfigured, URI: carol},
	}, nil)
	profile.Barred, profile.Callees = 0, nil
	r := newRig(t).do(call.Configure{Profile: profile})
	o := call.Options{Kind: call.Private, Users: []string{carol}, Priority: emergency.Emergency, Alert: true}
	if err := r.tryPlace(r.m.NewID(), o); !errors.Is(err, call.ErrBarred) {
		t.Errorf("to another user: %v", err)
	}
	o.Users = nil
	r.place(o)
	r.wire("entry "+bob, "emergency-ind=true", "alert-ind=false")
}

// TS 24.379 11.1.6.2.2.4.
func TestListenerLearnsWhyListeningEnds(t *testing.T) {
	r := newRig(t)
	session, control := r.preEstablish()
	r.place(call.Options{Kind: call.ListenRemote, Users: []string{bob}})
	r.answer(200)
	control(connect("", identity))
	r.receive(session, callsetup.MethodInfo, info("anyExt", "release-reason=administrator-action"))
	if got := last[call.Ended](control(disconnect(identity))); got.Reason != "administrator-action" {
		t.Errorf("%+v", got)
	}
}
