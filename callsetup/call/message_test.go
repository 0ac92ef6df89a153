package call_test

import (
	"testing"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/callback"
)

func (r *rig) receiveMessage(pairs ...string) *rig {
	r.Helper()
	r.receive(0, callsetup.MethodMessage, info(append([]string{"mcptt-calling-user-id=" + bob}, pairs...)...))
	return r
}

// placeRemote does what the last outputs asked for.
func (r *rig) placeRemote() *rig {
	r.Helper()
	o := last[call.PlaceRemoteCall](r)
	return r.do(call.Place{Call: o.Call, Options: o.Options, Ports: r.newPorts()})
}

var remoteGroupCall = []string{"mcptt-calling-group-id=" + fire, "anyExt", "request-type=remotely-initiated-group-call-request", "notify-remote-user=false"}

func TestRemotelyInitiatedCall(t *testing.T) {
	r := newRig(t).receiveMessage(remoteGroupCall...).expect("200, PlaceRemoteCall").placeRemote()
	if !last[call.Started](r).Info.Covert {
		t.Error("the user is told of the call")
	}
	r.answer(200, plainOffer).wire("entry "+bob, "remotely-initiated-call-outcome=success")
	r.receiveMessage(remoteGroupCall...).placeRemote().expect("MESSAGE").wire("outcome=fail") // it is in that call

	r = newRig(t).receiveMessage(remoteGroupCall...).placeRemote().answer(403).wire("outcome=fail")
	r.do(call.Configure{Profile: call.Profile{Barred: call.BeingRemotelyOperated}})
	r.receiveMessage(remoteGroupCall...).expect("200, MESSAGE").wire("outcome=fail")
}

func TestRemoteGroupChange(t *testing.T) {
	for success, want := range map[bool]string{true: fire, false: ""} {
		r := newRig(t).receiveMessage("mcptt-calling-group-id="+fire, "anyExt", "request-type=group-selection-change-request", "affiliation-required=true")
		r.expect("200, Affiliate").do(call.Affiliated{ID: last[call.Affiliate](r).ID, Success: success})
		if r.wire(map[bool]string{true: "outcome=success", false: "outcome=fail"}[success]); r.m.State().SelectedGroup != want {
			t.Errorf("selected %q", r.m.State().SelectedGroup)
		}
	}
}

func TestCallBackIsFulfilledByACall(t *testing.T) {
	r := newRig(t).receiveMessage("anyExt", "request-type=private-call-call-back-request", "urgency-ind=high", "time-of-request=2026-01-01T00:00:00")
	r.wire("response-type=private-call-call-back-response", "entry "+bob)
	if last[call.CallBackRequested](r).Urgency != "high" || r.m.CallBack(bob).Target != callback.CallPending {
		t.Fatalf("%q", r.lines())
	}
	if r.inCall(call.Options{Kind: call.Private, Users: []string{bob}}); r.m.CallBack(bob) != (callback.State{}) {
		t.Errorf("%v", r.m.CallBack(bob))
	}
}

func TestOthersCannotPileUpRequests(t *testing.T) {
	r := newRig(t)
	for range 1024 {
		r.receiveMessage(remoteGroupCall...).expect("200, PlaceRemoteCall")
	}
	r.receiveMessage(remoteGroupCall...).expect("503")
}

func TestStrayRequests(t *testing.T) {
	r := newRig(t)
	r.receive(0, callsetup.MethodMessage)
	r.expect("415").receiveMessage("anyExt", "request-type=forward-private-call-settings-request").expect("488")
	r.receive(0, callsetup.MethodRefer)
	r.expect("405").receive(999, callsetup.MethodBye)
	r.expect("481")
}
