package call_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
)

// states checks that each named state is among the fire group's.
func (r *rig) states(names ...string) *rig {
	r.Helper()
	status := fmt.Sprint(r.m.Emergency(emergency.Target{ID: fire}))
	for _, name := range names {
		if !strings.Contains(status, name) {
			r.Fatalf("want %s in %s", name, status)
		}
	}
	return r
}

func (r *rig) upgrade(id call.ID, u call.Upgrade) call.ID {
	r.Helper()
	return r.ask(func(result call.ID) call.Event { return call.UpgradeCall{Call: id, Result: result, Upgrade: u} })
}

var toEmergency = call.Upgrade{Priority: emergency.Emergency, Alert: true, Talk: true}

func TestUpgradeAndCancel(t *testing.T) {
	r := newRig(t)
	id := r.inCall(call.Options{Group: fire})
	result := r.upgrade(id, toEmergency)
	r.wire("Resource-Priority: mcpttp.15", "emergency-ind=true", "mc_implicit_request", "!mc_granted").states("MEG 4", "MEGC 2", "MEA 2")
	r.answer(200, serverSDP("RTP/AVP", "mc_implicit_request")).states("MEG 2", "MEGC 3", "MEA 3").result(result, nil)
	if last[call.FloorRequested](r).Floor != call.FloorPending || r.calls[id].Priority != emergency.Emergency {
		t.Fatalf("%q, %+v", r.lines(), r.calls[id])
	}
	r.do(call.DowngradeCall{Call: id, Downgrade: call.Downgrade{Alert: true}})
	r.wire("Resource-Priority: mcpttp.0", "emergency-ind=false", "alert-ind=false").states("MEG 3", "MEA 4")
	if r.answer(200, plainOffer).states("MEG 1", "MEGC 1", "MEA 1"); r.calls[id].Priority != emergency.Normal {
		t.Errorf("%+v", r.calls[id])
	}
}

func TestAnAlertIsRepeatedAfterADowngradeThatMayHaveEndedIt(t *testing.T) {
	r := newRig(t)
	id := r.inCall(call.Options{Group: fire, Priority: emergency.Emergency, Alert: true})
	r.do(call.DowngradeCall{Call: id, Downgrade: call.Downgrade{Alert: true}}).wire("alert-ind=false")
	r.do(call.Alert{Group: fire}).wire("alert-ind=true").answer(200)
	r.answer(200, plainOffer).wire("alert-ind=true", "!emergency-ind")
}

func TestRefusedUpgradeLeavesTheCallAsItWas(t *testing.T) {
	r := newRig(t)
	id := r.inCall(call.Options{Group: fire})
	result := r.upgrade(id, toEmergency)
	r.answer(403, info("emergency-ind=false", "alert-ind=false")).states("MEG 1", "MEGC 1", "MEA 1")
	var refusal *callsetup.Refusal
	if info, alive := r.calls[id]; !errors.As(r.errs[result], &refusal) || refusal.Status != 403 || !alive || info.Priority != emergency.Normal {
		t.Fatalf("%v; the call is %+v", r.errs[result], info)
	}
}

func TestRefusedCancelKeepsTheEmergency(t *testing.T) {
	r := newRig(t)
	id := r.inCall(call.Options{Group: fire, Priority: emergency.Emergency})
	r.do(call.DowngradeCall{Call: id}).answer(403, info("emergency-ind=true")).states("MEG 2")
	if r.calls[id].Priority != emergency.Emergency {
		t.Errorf("%+v", r.calls[id])
	}
}

func TestInfoAfterWarning149(t *testing.T) {
	for outcome, want := range map[string]string{"alert-ind=true": "MEA 3", "alert-ind=false": "MEA 1"} {
		r := newRig(t)
		id := r.inCall(call.Options{Group: fire})
		r.upgrade(id, toEmergency)
		r.answer(200, plainOffer, infoPending).states("MEGC 3", "MEA 2")
		r.receive(id, callsetup.MethodInfo, "Info-Package: other", info(outcome))
		r.expect("469").states("MEA 2")
		r.receive(id, callsetup.MethodInfo, "Info-Package: g.3gpp.mcptt-info", info("emergency-ind=true", outcome))
		r.expect("200, EmergencyChanged").states("MEGC 3", want)
	}
}

func TestInfoThatOvertakesWarning149(t *testing.T) {
	r := newRig(t)
	id := r.inCall(call.Options{Group: fire})
	r.upgrade(id, toEmergency)
	r.receive(id, callsetup.MethodInfo, "Info-Package: g.3gpp.mcptt-info", info("emergency-ind=true", "alert-ind=false"))
	r.answer(200, plainOffer, infoPending).states("MEGC 3", "MEA 1")
}

func TestUnauthorisedRequestsAreNotSent(t *testing.T) {
	r := newRig(t)
	id := r.inCall(call.Options{Group: fire})
	r.receive(id, invite, plainOffer, groupInfo("emergency-ind=true"))
	r.do(call.Configure{Profile: call.Profile{Barred: ^call.Action(0)}})
	for _, ev := range []call.Event{
		call.UpgradeCall{Call: id, Upgrade: toEmergency}, call.UpgradeCall{Call: id, Upgrade: call.Upgrade{Priority: emergency.ImminentPeril}},
		call.DowngradeCall{Call: id}, call.Watch{Call: id}, call.Alert{Group: fire}, call.CancelAlert{Group: fire, Of: bob},
		call.Place{Options: call.Options{Group: police}}, call.Place{Options: call.Options{Kind: call.ListenRemote, Users: []string{bob}}},
		call.RequestCallBack{User: bob}, call.RequestGroupChange{User: bob, Group: fire},
		call.RequestRemoteCall{RemoteCall: call.RemoteCall{User: bob, Group: fire}},
	} {
		if err := r.try(0, ev); !errors.Is(err, call.ErrBarred) {
			t.Errorf("%#v: %v", ev, err)
		}
	}
}

func TestAnEmergencyWaitsForTheOfferBeforeIt(t *testing.T) {
	r := newRig(t)
	id := r.place(call.Options{Group: fire})
	peril := r.upgrade(id, call.Upgrade{Priority: emergency.ImminentPeril})
	r.upgrade(id, toEmergency)
	r.expect("").result(peril, call.ErrCancelled)
	r.answer(200, plainOffer).wire("emergency-ind=true")
}

func TestAlerts(t *testing.T) {
	r := newRig(t).do(call.SelectGroup{Group: fire})
	r.do(call.Alert{}).wire("mcptt-request-uri="+fire, "alert-ind=true", `<here emergency="true"`).states("MEA 2")
	r.answer(200).states("MEA 3").place(call.Options{Group: police})
	r.wire("emergency-ind=true") // the user is in emergency
	r.do(call.CancelAlert{}).wire("alert-ind=false", "!<here").answer(200).states("MEA 4")
	r.receive(0, callsetup.MethodMessage, info("alert-ind=false", "alert-ind-rcvd=true"))
	r.states("MEA 1")

	r.receive(0, callsetup.MethodMessage, groupInfo("alert-ind=true"), "<location-info")
	if got := last[call.AlertReceived](r); got != (call.AlertReceived{Group: fire, User: bob}) {
		t.Errorf("an alert with a bad location came as %+v", got)
	}
	r.receive(0, callsetup.MethodMessage, groupInfo("alert-ind=false", "originated-by="+carol))
	if got := last[call.AlertCancelled](r); got != (call.AlertCancelled{Group: fire, User: carol, By: bob}) {
		t.Errorf("%+v", got)
	}
}

func TestABusyUserStillHearsOfAnEmergency(t *testing.T) {
	r := newRig(t).do(call.Configure{Profile: call.Profile{MaxCalls: 1}})
	r.inCall(call.Options{Group: police})
	r.inCall(call.Options{Kind: call.Private, Users: []string{carol}, Priority: emergency.Emergency})
	r.receive(0, invite, plainOffer, groupInfo("emergency-ind=true", "alert-ind=true"))
	r.expect("486/103, EmergencyChanged, AlertReceived")
}
