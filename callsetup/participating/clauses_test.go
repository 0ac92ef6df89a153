package participating_test

import (
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/participating"
)

const (
	medic    = "sip:medic"
	chatCall = "session-type=chat mcptt-request-uri=" + fire + " "
	toFire   = "mcptt-request-uri=" + fire + " "
	toAlias  = " ext:call-to-functional-alias-ind=true"
)

func (r *rig) changeGroup(change func(*directory.Group)) *rig {
	r.Helper()
	g := r.dir.Group(fire).Clone()
	change(&g)
	if err := r.dir.SetGroup(g); err != nil {
		r.Fatal(err)
	}
	return r
}

// flag is how a true or false element is written.
func flag(name string, value bool) string {
	return "<" + name + ` type="Normal"><mcpttBoolean>` + map[bool]string{true: "true", false: "false"}[value]
}

// TS 24.379 6.3.2.1.5.2 step 2 and 6.3.3.2.3.2 steps 2 and 10.
func TestHeadersOfThe200(t *testing.T) {
	r := newRig(t).inCall()
	r.sent("Session-Expires: 1800;refresher=uac", "Supported: norefersub, tdialog, explicitsub, nosub")
	r.preEstablish("x")
	r.sent("Session-Expires: 1800;refresher=uac")
}

// TS 24.379 6.3.3.1.2 step 11, 6.3.2.2.3 step 8, 6.3.2.1.5.2 step 7 and 10.1.1.3.1.1 step 5.
func TestInfoIsCopiedBothWays(t *testing.T) {
	r := newRig(t)
	r.expect(r.request("a", "INVITE", offer(), to("sip:b"), info(privateCall+"mcptt-access-token=secret mcptt-calling-user-id=sip:x "+
		"ext:user-requested-priority=7 ext:of-a-later-release=kept ext:functional-alias-URI="+medic)), "b INVITE")
	r.sent("<user-requested-priority>7<", ">kept<", ">sip:a<", "!sip:x", "!secret", "!"+medic)
	r.expect(r.respond("b", 200, offer(), info("mcptt-called-party-id=sip:x ext:from-the-callee=too")), "a 200")
	r.sent(">too<", ">sip:b<", "!sip:x")

	r.expect(r.request("a", "INVITE", offer(), info(groupCall+"ext:huge="+strings.Repeat("x", 20<<10))), "b INVITE")
	r.sent("!huge", ">prearranged<")
}

// TS 24.379 11.1.7.4 step 7 and 11.1.7.3.1.
func TestRelayedMessageKeepsItsBodyAndItsRefusal(t *testing.T) {
	r := newRig(t)
	ask := r.request("a", "MESSAGE", to("sip:b"),
		info("mcptt-called-party-id=sip:x ext:request-type=remotely-initiated-private-call-request ext:ric-commencement-mode=manual-mode"))
	r.expect(ask, "b MESSAGE")
	r.sent(">manual-mode<")
	r.expect(r.respond("b", 415), "a 415")
}

// TS 24.379 12.1.2.1 step 8a.
func TestAlertKeepsAnActiveAlias(t *testing.T) {
	r := newRig(t)
	r.holders[medic] = []directory.Client{client("a")}
	r.expect(r.request("a", "MESSAGE", info(toFire+"alert-ind=true ext:functional-alias-URI="+medic)), "a 200; b MESSAGE; a MESSAGE")
	r.sent(medic)
	r.do(r.request("b", "MESSAGE", info(toFire+"alert-ind=true ext:functional-alias-URI="+medic)))
	r.sent("!" + medic)
}

// TS 24.379 12.1.3.3 step 2.
func TestReceiptForCancellingAnEmergencyWithoutACall(t *testing.T) {
	for pairs, texts := range map[string][]string{
		"emergency-ind=false":                 {"emergency-ind-rcvd", flag("emergency-ind", false), "!alert-ind"},
		"emergency-ind=false alert-ind=false": {"emergency-ind-rcvd", "alert-ind-rcvd", flag("alert-ind", false)},
		"alert-ind=false":                     {"!emergency-ind", "alert-ind-rcvd"},
	} {
		r := newRig(t)
		r.do(r.request("a", "MESSAGE", info(toFire+pairs)))
		r.sent(texts...)
	}
}

// TS 24.379 11.1.1.4.2 steps 8a and 12.
func TestCallToAnAlias(t *testing.T) {
	r := newRig(t, func(u *directory.User) { u.Contacts = []string{"sip:x"} })
	r.holders[medic] = []directory.Client{client("a")}
	r.expect(r.request("a", "INVITE", offer(), info(privateCall+toAlias), to(medic)), "a 403 145")
	r.holders[medic] = []directory.Client{client("a"), client("b")}
	r.expect(r.request("a", "INVITE", offer(), info(privateCall+toAlias), to(medic)), "a 300")
	r.sent("<mcptt-request-uri", ">sip:b<", "Contact: ")
	r.expect(r.request("a", "INVITE", offer(), info(privateCall+"ext:called-functional-alias-URI=sip:other"), to("sip:b")), "a 403 144")
	r.expect(r.request("a", "INVITE", offer(), info(privateCall+"ext:called-functional-alias-URI="+medic), to("sip:b")), "b INVITE")
	r.sent("<called-functional-alias-URI")
	r.expect(r.request("a", "INVITE", offer(), info("session-type=first-to-answer"+toAlias), to(medic)), "b INVITE")
	r.sent("<called-functional-alias-URI", medic)
	r.preEstablish("a")
	r.expect(r.refer("a", medic, info(privateCall+toAlias)), "a 300")
}

// TS 24.379 10.1.1.3.1.1 (step 4 of the second list) and 11.1.1.3.1.1 step 18 a.
func TestAnswerModesThatAreDropped(t *testing.T) {
	for _, c := range []struct{ header, info string }{
		{"Answer-Mode: Manual", groupCall}, {"Priv-Answer-Mode: Auto", groupCall}, {"Priv-Answer-Mode: Manual", privateCall},
	} {
		r := newRig(t, func(u *directory.User) { u.Rights.ForceAutoAnswer = false })
		r.expect(r.request("a", "INVITE|"+c.header, offer(), info(c.info), to("sip:b")), "b INVITE")
		r.sent("\nAnswer-Mode: Auto", "!Priv-Answer-Mode")
	}
}

// TS 24.379 10.1.1.4.2 step 5 a1, 12.1.3.1 step 2A and 10.1.5.4 step 2A.
func TestPreconfiguredGroupTakesNothing(t *testing.T) {
	r := newRig(t).changeGroup(func(g *directory.Group) { g.Preconfigured = true })
	r.away["a"] = true
	r.expect(r.request("a", "INVITE", offer(), info(groupCall)), "a 403 167; a closed")
	r.expect(r.request("a", "MESSAGE", info(toFire+"alert-ind=true")), "a 403 168")
	r.expect(r.request("a", "MESSAGE", info(toFire+"ext:request-type=remotely-initiated-group-call-request"), to("sip:b")), "a 403 167")
}

// TS 24.379 10.1.1.4.2 step 12, 10.1.1.4.7 step 5, 11.1.1.4.2 step 8.
func TestResourcePriorityMustBeJustified(t *testing.T) {
	r := newRig(t)
	for _, value := range []string{"mcpttp.15", "mcpttp.12"} {
		r.expect(r.request("a", "INVITE|Resource-Priority: "+value, offer(), info(groupCall)), "a MESSAGE; a 403; a closed")
		r.sent(flag("emergency-ind", false))
	}
	r.expect(r.request("a", "INVITE|Resource-Priority: mcpttp.15", offer(), info(privateCall), to("sip:b")), "a 403; a closed")
	r.inCall().expect(r.inDialog("a", "INVITE|Resource-Priority: mcpttp.15", offer(), info("")), "a 403")
	r.expect(r.inDialog("a", "INVITE|Resource-Priority: mcpttp.15", offer(), info("emergency-ind=true")), "a 200; b INVITE")
	r.expect(r.inDialog("a", "INVITE|Resource-Priority: mcpttp.15", offer(), info("")), "a 200")
}

// TS 24.379 6.3.3.1.8 and 10.1.2.4.1.1 step 14 a. The call does not wait for the correction.
func TestResourcePriorityOfAChatCallIsCorrected(t *testing.T) {
	r := newRig(t).changeGroup(func(g *directory.Group) { g.Chat = true })
	r.do(r.request("a", "INVITE", offer(), info(chatCall+"emergency-ind=true")))
	r.expect(r.respond("b", 200, offer()), "a 200; a UPDATE")
	r.sent("Resource-Priority: mcpttp.15")
	r.expect(r.inDialog("a", "INVITE|Resource-Priority: mcpttp.4", offer(), info("emergency-ind=false")), "a 200; b INVITE")
}

// TS 24.379 11.1.1.3.1.1 steps 10 and 18 b, 11.1.6.3.1.1 step 7, 6.3.3.1.13, 6.3.3.1.17 and 10.1.1.4.2 step 3.
func TestRightsThatTheServerEnforces(t *testing.T) {
	type user = directory.User
	noPrivate, dedicated := func(u *user) { u.Rights.PrivateCall = false }, func(u *user) { u.EmergencyGroup = "sip:police" }
	for _, c := range []struct {
		head, info string
		user       func(*user)
		want       string
	}{
		{"INVITE", "session-type=first-to-answer", noPrivate, "a 403 107"},
		{"INVITE", "session-type=ambient-listening ext:ambient-listening-type=local-init", noPrivate, "a 403 107"},
		{"INVITE|Priv-Answer-Mode: Auto", privateCall + "emergency-ind=true", func(u *user) { u.Rights.ForceAutoAnswer = false }, "a 403 143"},
		{"INVITE", groupCall + "emergency-ind=true", dedicated, "a 403; a closed"},
		{"MESSAGE", toFire + "alert-ind=true", dedicated, "a 403"},
		{"INVITE", groupCall + "emergency-ind=true", func(u *user) { u.EmergencyGroup = fire }, "b INVITE"},
		{"INVITE", groupCall + "imminentperil-ind=true alert-ind=false", func(*user) {}, "a 403 150; a closed"},
		{"INVITE|Accept-Contact: *;+g.3gpp.mcptt;require;explicit", groupCall, func(*user) {}, "a 403"},
	} {
		r := newRig(t, c.user)
		r.expect(r.request("a", c.head, offer(), info(c.info), to("sip:b")), c.want)
	}
}

// TS 24.379 9.2.2.2.14.
func TestImplicitAffiliationEndsWithItsRefusedRequest(t *testing.T) {
	r := newRig(t).changeGroup(func(g *directory.Group) { g.NoEmergency, g.NoAlerts = true, true })
	r.away["a"] = true
	r.expect(r.request("a", "INVITE", offer(), info(groupCall+"emergency-ind=true")), "a 403; a closed")
	if r.expect(r.request("a", "MESSAGE", info(toFire+"alert-ind=true")), "a 403"); !r.away["a"] {
		t.Error("still affiliated")
	}
}

func TestImplicitAffiliationOutlastsAnUnansweredEmergency(t *testing.T) {
	r := newRig(t)
	r.away["a"] = true
	r.do(r.request("a", "INVITE", offer(), info(groupCall+"emergency-ind=true")))
	r.do(r.respond("b", 408))
	r.expect(participating.Control{Event: controlling.Heard{Client: client("b")}}, "b INVITE; a INVITE")
}

// TS 24.379 6.3.5.4.
func TestCallToATemporaryGroupNamesAConstituent(t *testing.T) {
	r := newRig(t)
	if err := r.dir.SetGroup(directory.Group{ID: "sip:both", Constituents: []string{fire}}); err != nil {
		t.Fatal(err)
	}
	const call = "session-type=prearranged mcptt-request-uri=sip:both associated-group-id="
	r.expect(r.request("a", "INVITE", offer(), info(call+"sip:police")), "a 403 119")
	r.expect(r.request("a", "INVITE", offer(), info(call+fire)), "b INVITE")
}

// TS 24.379 11.1.1.4.2, its last steps.
func TestCalleesRefusalIsForwarded(t *testing.T) {
	for status, want := range map[int]string{415: "a 415", 606: "a 606", 422: "a 480"} {
		r := newRig(t)
		r.do(r.request("a", "INVITE", offer(), info(privateCall), to("sip:b")))
		refusal := &callsetup.Response{Status: status, Header: callsetup.Header{{Name: "Warning", Value: `399 b "no such body"`}}}
		if r.expect(participating.ReceiveResponse{ID: r.asked["b"], Response: refusal}, "b closed; "+want+"; a closed"); status != 422 {
			r.sent(`"no such body"`)
		}
	}
}

// TS 24.379 11.1.1.4.3 and 11.1.1.4.4.
func TestPrivateUpgradeWaitsForTheOtherUser(t *testing.T) {
	r := newRig(t)
	r.do(r.request("a", "INVITE", offer(), info(privateCall), to("sip:b")))
	r.do(r.respond("b", 200, offer()))
	r.expect(r.inDialog("a", "INVITE", offer(), info("emergency-ind=true")), "b INVITE")
	r.expect(r.respond("b", 200, offer()), "a 200")
	r.expect(r.inDialog("a", "INVITE", offer(), info("emergency-ind=false")), "b INVITE")
	r.expect(r.inDialog("b", "BYE"), "b 200; a 487; b closed; a BYE; a closed")
}

// TS 24.379 6.3.3.1.6 step 3 d and 6.3.3.1.15 step 5 b.
func TestReinviteEndsAnImminentPeril(t *testing.T) {
	for pairs, emergency := range map[string]bool{"emergency-ind=true": true, "imminentperil-ind=false": false} {
		r := newRig(t).inCall()
		r.do(r.inDialog("a", "INVITE", offer(), info("imminentperil-ind=true")))
		r.do(r.inDialog("a", "INVITE", offer(), info(pairs)))
		r.sent(flag("emergency-ind", emergency), flag("imminentperil-ind", false))
	}
}

// TS 24.379 11.1.6.4.3 and 11.1.6.3.2.3.
func TestOnlyTheListenerLearnsWhyListeningEnds(t *testing.T) {
	r := newRig(t)
	r.preEstablish("a")
	r.do(r.refer("a", "sip:b", info("session-type=ambient-listening ext:ambient-listening-type=remote-init")))
	r.do(r.respond("b", 200, offer()))
	r.expect(participating.Control{Event: controlling.End{Session: r.State()[0].Session}}, "a INFO; b BYE; b closed")
	for _, o := range r.last {
		if sent, ok := o.(participating.SendRequest); ok && (len(sent.Request.Body) > 0) != (sent.Client.ID == "a") {
			t.Errorf("%s gets %+v", sent.Client.ID, sent.Request)
		}
	}
	r.expect(r.respond("a", 200), "a Disconnect")
}

// TS 24.379 10.1.1.3.1.2 step 8 b.
func TestReferWithAnAlertNeedsTheRight(t *testing.T) {
	r := newRig(t, func(u *directory.User) { u.Rights.EmergencyAlert = false })
	r.preEstablish("a")
	r.expect(r.refer("a", fire, info("session-type=prearranged emergency-ind=true alert-ind=true")), "a 403")
}

// TS 24.379 10.1.2.3.1.3.
func TestEmergencyChatLeavesThePreEstablishedSessionAlone(t *testing.T) {
	r := newRig(t).changeGroup(func(g *directory.Group) { g.Chat = true })
	r.preEstablish("b")
	r.expect(r.request("a", "INVITE", offer(), info(chatCall+"emergency-ind=true")), "b INVITE")
	r.sent("!Replaces")
}

// TS 24.379 10.1.1.3.2 step 3 would refuse this with 480 and warning 146. The settings follow
// a REGISTER in a PUBLISH, which can be lost or come after the late entry that REGISTER causes.
func TestClientWithoutSettingsIsInvited(t *testing.T) {
	r := newRig(t)
	r.expect(r.request("a", "INVITE", offer(), info(groupCall)), "b INVITE")
	r.sent("Answer-Mode: Auto")
}

// TS 24.379 10.1.1.4.2 steps 15 j and 15 k.
func TestJoiningWithARefusedAlertGetsBothWarnings(t *testing.T) {
	r := newRig(t, func(u *directory.User) { u.Rights.EmergencyAlert = false })
	r.do(r.request("b", "INVITE", offer(), info(groupCall)))
	r.do(r.request("a", "INVITE", offer(), info(groupCall+"emergency-ind=true alert-ind=true")))
	r.sent(`"149 `, `"123 `)
}

func TestHeadersThatOneClauseEachDemands(t *testing.T) {
	r := newRig(t).inCall()
	r.do(r.toContact("b", "a", "SUBSCRIBE|Event: conference"))
	r.sent("Event: conference\r\nExpires: 3600", "P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt") // TS 24.379 6.3.3.4
	r.do(r.inDialog("a", "INVITE", offer(), info("emergency-ind=true")))
	r.sent("Supported: tdialog") // 6.3.2.2.10

	r = newRig(t)
	r.preEstablish("a")
	r.do(r.refer("a", "sip:b", info(privateCall)))
	r.do(r.toContact("a", "a", "REFER|Refer-To: <"+r.contacts["a"]+";method=BYE>"))
	r.sent("Supported: norefersub") // 6.3.2.1.7

	r = newRig(t)
	r.preEstablish("a")
	refer := r.refer("a", "sip:b", info(privateCall))
	refer.(participating.ReceiveRequest).Request.Header.Add("Priv-Answer-Mode", "Manual")
	r.do(refer)
	r.sent("Priv-Answer-Mode: Manual") // 11.1.1.3.1.2 step 18 a

	r.away["a"] = true
	r.do(r.request("a", "MESSAGE", info(toFire+"alert-ind=false"))) // which affiliates too (12.1.2.1 step 3)
	r.sent("200 OK\r\nP-Asserted-Identity: <" + psi + ">")
}

// TS 24.379 11.1.6.3.2.1 step 5.
func TestUserWhoTakesNoPrivateCallsIsNotListenedTo(t *testing.T) {
	r := newRig(t, func(u *directory.User) { u.Rights.ReceivePrivateCall = false })
	listen := info("session-type=ambient-listening ext:ambient-listening-type=remote-init")
	r.expect(r.request("b", "INVITE", offer(), listen, to("sip:a")), "b 403 127; b closed")
}

// TS 24.379 6.3.3.4.
func TestAUserWithTwoClientsHasOneEndpoint(t *testing.T) {
	r := newRig(t).inCall()
	again := r.request("b", "INVITE", offer(), info(groupCall))
	again.Client.ID = "second-of-b"
	r.do(again)
	outputs, err := r.Handle(r.now, r.toContact("a", "a", "SUBSCRIBE|Event: conference"))
	if err != nil || len(r.State()) != 1 || len(r.State()[0].Participants) != 3 {
		t.Fatal(err, r.State())
	}
	notify := outputs[len(outputs)-1].(participating.SendRequest).Request
	if list, _ := notify.Body.Find(callsetup.ConferenceContentType); strings.Count(string(list.Data), "<endpoint ") != 2 {
		t.Errorf("want two endpoints in %s", list.Data)
	}
}

// TS 24.379 11.1.1.4.2: the 200 of a second callee may cross the CANCEL.
func TestACalleeWhoStillRingsWouldLearnThatItIsNotSelected(t *testing.T) {
	r := newRig(t)
	r.expect(r.request("a", "INVITE", offer(), info("session-type=first-to-answer"), to("sip:b", "sip:x")), "b INVITE; x INVITE")
	outputs, err := r.Handle(r.now, r.respond("b", 200, offer()))
	for _, o := range outputs {
		if end, ok := o.(participating.EndDialog); ok && end.Bye != nil && strings.Contains(string(end.Bye.Body[0].Data), ">not selected for call<") {
			return
		}
	}
	t.Errorf("no BYE with the reason in %v, %v", outputs, err)
}
