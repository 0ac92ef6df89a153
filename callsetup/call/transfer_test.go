package call_test

import (
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
)

const third = "sip:third@example.org"

var transferToThird = []string{
	"mcptt-called-party-id=" + third, "anyExt", "request-type=transfer-private-call-request", "replaces-header-value=c9;f;t",
}

func TestOnlyTheOtherUserOfACallRedirectsIt(t *testing.T) {
	r := newRig(t).receiveMessage(transferToThird...).expect("403")
	r.receiveMessage("anyExt", "request-type=forward-private-call-request", "forwarding-target-id="+third).expect("403")
	r.inCall(call.Options{Kind: call.Private, Users: []string{bob}})
	r.receiveMessage(transferToThird...).placeRemote().wire("entry "+third, "call-transfer-ind=true", "c9;from-tag=f;to-tag=t")
	r.receiveMessage(transferToThird...).expect("486")
	r.answer(200, plainOffer).wire("entry "+bob, "transfer-private-call-response", "transfer-call-outcome=success")
}

func TestAClientEndsAForwardingLoop(t *testing.T) {
	r := newRig(t)
	r.place(call.Options{Kind: call.Private, Users: []string{bob}})
	by, to := bob, third
	forward := func() *rig {
		r.receive(0, "MESSAGE", info("anyExt", "request-type=forward-private-call-request", "forwarding-reason=immediate",
			"forwarded-by-mcptt-id="+by, "forwarding-target-id="+to))
		by, to = to, by
		return r
	}
	for range 16 {
		r.answer(480, `Warning: 399 host "175 call is forwarded"`)
		forward().placeRemote().wire("entry "+by, "call-forwarding-ind=true", "forwarding-sequence-number=1;")
	}
	forward().wire("174 maximum")
}

var forwardToThird = []string{"anyExt", "request-type=forward-private-call-request", "forwarding-target-id=" + third}

const isForwarded = `Warning: 399 host "175 call is forwarded"`

func TestAForwardedEmergencyThatTheProfileBarsGoesAsANormalCall(t *testing.T) { // TS 24.379 6.2.8.3.1.1
	for _, only := range []bool{false, true} {
		r := newRig(t).do(call.Configure{Profile: call.Profile{EmergencyCallee: bob, OnlyEmergencyCallee: only}})
		id := r.place(call.Options{Kind: call.Private, Priority: emergency.Emergency})
		r.answer(480, isForwarded).receiveMessage(forwardToThird...).placeRemote()
		r.wire("entry "+third, map[bool]string{false: "Resource-Priority", true: "!emergency-ind"}[only])
		r.answer(200, plainOffer).result(id, nil)
	}
}

func TestAForwardingThatNeverComesIsReportedAsFailed(t *testing.T) { // 11.1.1.2.1.1, after a 480 with warning 175
	r := newRig(t)
	id := r.place(call.Options{Kind: call.Private, Users: []string{bob}})
	r.answer(480, isForwarded)
	r.now = r.now.Add(10 * time.Second)
	r.do(call.Tick{}).expect("MESSAGE").wire("entry "+bob, "response-type=forward-private-call-response;", "forwarding-call-outcome=fail;")
	if r.errs[id] == nil {
		t.Error("the call has not failed")
	}
}
