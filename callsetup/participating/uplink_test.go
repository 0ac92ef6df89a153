package participating_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/callsetup/routing"
	"github.com/go-mcptt/mcptt/floor"
)

// joinFar takes a into the partner's call.
func (r *peerRig) joinFar(pairs string) {
	r.Helper()
	r.expect(r.request("a", "INVITE", offer(), info(pairs)), "far INVITE")
	r.expect(r.farSays(hostAccepts), "a 200")
}

// joinFarInSession is joinFar in a pre-established session, whose dialog it returns.
func (r *peerRig) joinFarInSession() participating.ID {
	r.Helper()
	session := r.preEstablish("a")
	r.expect(r.refer("a", farGroup, info(farCall)), "far INVITE")
	r.expect(r.farSays(hostAccepts), "a 200; a Connect")
	r.expect(r.acknowledge(session, floor.ReasonAccepted), "")
	return session
}

func heard(name string) participating.Event {
	return participating.Control{Event: controlling.Heard{Client: client(name)}}
}

// The session outlives the call, and can take no other offer while that one is open (RFC 3261 14.2).
func TestHangingUpAnswersAnUpgradeThatWaitsForTheHost(t *testing.T) {
	r := newPeerRig(t)
	r.joinFarInSession()
	r.expect(r.inDialog("a", "INVITE", offer(), info("emergency-ind=true")), "far INVITE")
	r.expect(r.toContact("a", "a", "REFER|Refer-To: <"+r.contacts["a"]+";method=BYE>"), "a 200; a 487; far hangup; far closed")
	r.finish()
}

func TestParticipatingAloneOriginates(t *testing.T) {
	r := newPeerRig(t)
	forged := "mcptt-calling-user-id=sip:b mcptt-access-token=secret ext:functional-alias-URI=sip:chief"
	r.expect(r.request("a", "INVITE", offer(), info(farCall+forged)), "far INVITE")
	r.sentTo("sip:cf@far")
	r.sent("P-Asserted-Identity: <sip:mcptt@host>", "P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt", "Supported: timer",
		"Session-Expires: 1800\r\n", "+g.3gpp.mcptt;require;explicit", "!isfocus", "!Answer-Mode", "c=IN IP4 192.0.2.1", "!192.0.2.9",
		"mc_queueing", ">sip:a<", ">"+farGroup+"<", "!sip:b", "!secret", "!chief")
	r.expect(r.farSays(hostAccepts, "Require:", "Warning: 399 far \"123 MCPTT session already exists\"\nRequire:"), "a 200 123")
	r.sent("isfocus", "@host>", "!conf-1", "!198.51.100.7", "mc_queueing", "!4242", "refresher=uac")
	m := r.relayed()
	if len(m) != 2 || m[0].Client != client("a") || m[1].Client != routing.Link("far") || *m[1].Floor.Member.FloorSSRC != 4242 {
		t.Errorf("the relay connects %+v", m)
	}
	r.expect(r.inDialog("a", "BYE"), "a 200; a closed; far hangup; far closed")

	r.expect(r.toContact("a", "a", "INVITE", offer(), info(farCall)), "far INVITE")
	r.sentTo("sip:conf-1@far") // a rejoin (10.1.1.3.5.1)
	r.expect(r.farSays("SIP/2.0 404 Not Found\nWarning: 399 far \"137 the indicated group call does not exist\""),
		"far closed; a 404 137; a closed")
	r.finish()
}

func TestAHostsRefusalReachesTheCaller(t *testing.T) {
	for response, want := range map[string]string{
		"403 Forbidden\nWarning: 399 far \"120 user is not affiliated to this group\"": "403 120",
		"403 Forbidden\nWarning: 399 far \"139 integrity protection check failed\"":    "504", // which is no fault of the client's key
		"408 Request Timeout": "504", "503 Service Unavailable": "504", "407 Proxy Authentication Required": "480",
	} {
		r := newPeerRig(t)
		r.away["a"] = true
		r.expect(r.request("a", "INVITE", offer(), info("session-type=chat mcptt-request-uri="+farGroup)), "far INVITE")
		if r.away["a"] {
			t.Error("joining a chat call does not affiliate")
		}
		r.expect(r.farSays("SIP/2.0 "+response), "far closed; a "+want+"; a closed")
		if !r.away["a"] {
			t.Error("the implicit affiliation outlasts its refusal")
		}
	}
}

func TestParticipatingAloneTerminates(t *testing.T) {
	r := newPeerRig(t)
	r.expect(r.far(hostInvite), "far 183; a INVITE")
	r.sent("P-Answer-State: Unconfirmed", "Answer-Mode: Auto", "isfocus", "!conf-1", "!198.51.100.7", "!4242", ">"+farUser+"<", "!>z1<")
	r.expect(r.respond("a", 200, offer()), "far 200")
	r.sent("P-Answer-State: Confirmed", "refresher=uas", "P-Asserted-Identity: <sip:mcptt@host>", "!isfocus", "!192.0.2.9", "tdialog")
	if len(r.relayed()) != 2 {
		t.Error("no relay")
	}
	r.expect(r.farIn(hostUpgrade), "a INVITE")
	r.sent("Resource-Priority: mcpttp.15", "emergency-ind")
	r.expect(r.respond("a", 200, offer()), "far 200")
	r.expect(r.farIn(farBye), "far 200; far closed; a BYE; a closed")

	r.manual["a"] = true
	r.expect(r.far(hostInvite), "a INVITE")
	r.sent("Answer-Mode: Manual")
	r.expect(r.respond("a", 180), "far 180")
	delete(r.waiting, r.dialogs["far"])
	r.expect(participating.DialogEnded{Dialog: r.dialogs["far"]}, "far closed; a hangup; a closed")
	r.finish()
}

// The text invites a user, whose first client to answer takes the call.
func TestAHostsInvitationReachesEveryClient(t *testing.T) {
	r := newPeerRig(t)
	r.devices["sip:a"] = []string{"a2", "a3"}
	r.expect(r.far(hostInvite, ">prearranged<", ">first-to-answer<", hostGroup, ""), "a INVITE; a2 INVITE; a3 INVITE")
	r.expect(r.respond("a", 486), "a closed")
	r.expect(r.respond("a3", 200, offer()), "a2 hangup; a2 closed; far 200")
	r.expect(r.farIn(farBye+farInfo("<anyExt><release-reason>private-call-expiry</release-reason></anyExt>")),
		"far 200; far closed; a3 BYE; a3 closed")
	r.sent("private-call-expiry")

	named := func(id string) participating.Event {
		return r.far(hostInvite, ">z1<", ">"+id+"<", "Supported:", "Request-Disposition: no-fork\nSupported:")
	}
	r.expect(named("a2"), "far 183; a2 INVITE")
	r.expect(named("gone"), "far 404")
	r.finish()
}

func TestAHostsCallInAPreEstablishedSession(t *testing.T) {
	r := newPeerRig(t)
	session := r.joinFarInSession()
	r.expect(r.farIn(farBye), "far 200; far closed; a Disconnect")
	r.expect(r.acknowledge(session, floor.ReasonAccepted), "")

	r.expect(r.far(hostInvite), "far 183; a Connect")
	r.expect(r.acknowledge(session, floor.ReasonAccepted), "far 200")
	r.expect(r.toContact("a", "a", "REFER|Refer-To: <"+r.contacts["a"]+";method=BYE>"), "a 200; far hangup; far closed")

	// A REFER cannot wait as long as an INVITE.
	r.expect(r.refer("a", farGroup, info(farCall)), "far INVITE")
	r.expect(r.after(2*time.Second), "a 200")
	r.expect(r.farSays("SIP/2.0 486 Busy Here"), "far closed; a Disconnect")
	r.finish()
}

func TestAHostOfPrivateCalls(t *testing.T) {
	r := newPeerRig(t)
	r.peer.HostsPrivateCalls = true
	r.expect(r.request("a", "INVITE|Answer-Mode: Manual", offer("a=key-mgmt:mikey AAAA\r\n"), info(privateCall), to(farUser)), "far INVITE")
	r.sentTo("sip:cf@far")
	r.sent("Answer-Mode: Manual", `uri="`+farUser+`"`, "a=key-mgmt:mikey AAAA")
	r.expect(r.farSays("SIP/2.0 180 Ringing"+hostFocus), "a 180")
	r.expect(r.farSays(hostAccepts), "a 200")
	r.expect(r.request("b", "INVITE", offer(), info(privateCall+"ext:call-to-functional-alias-ind=true"), to("sip:chief@far")), "far INVITE")
	r.expect(r.farSays("SIP/2.0 300 Multiple Choices"+farInfo(uriElement("mcptt-request-uri", farUser))), "far closed; b 300; b closed")
	r.sent(">" + farUser + "<")
	r.finish()
}

func TestPriorityIsChangedAtTheHost(t *testing.T) {
	r := newPeerRig(t)
	r.joinFar(farCall)
	r.expect(r.inDialog("a", "INVITE|Resource-Priority: mcpttp.15", offer(), info("emergency-ind=true alert-ind=true")), "far INVITE")
	r.sent("Resource-Priority: mcpttp.15", "emergency-ind", ">sip:a<", "o=- ")
	// The INFO overtakes the 200 that announces it.
	granted := farInfo(indication("emergency-ind", true) + indication("alert-ind", false))
	r.expect(r.farIn("INFO sip:x@host SIP/2.0\nInfo-Package: g.3gpp.mcptt-info"+granted), "far 200")
	r.expect(r.farSays(hostAccepts, "Require:", "Warning: 399 far \"149 SIP INFO request pending\"\nRequire:"), "a 200 149; a INFO")
	r.expect(r.inDialog("a", "INVITE", offer(), info("emergency-ind=false")), "far INVITE")
	r.expect(r.farSays("SIP/2.0 403 Forbidden"+farInfo(indication("emergency-ind", true))), "a 403")
	r.sent(">true<")

	// Two re-INVITEs that cross do not wait for each other.
	r.expect(r.farIn(hostUpgrade), "a INVITE")
	r.expect(r.inDialog("a", "INVITE", offer(), info("emergency-ind=true")), "far 200; far INVITE")
	r.finish()
}

func TestAProfileIsCheckedByTheUsersOwnServer(t *testing.T) {
	r := newPeerRig(t, func(u *directory.User) { u.Rights = directory.Rights{EmergencyGroupCall: true} })
	r.expect(r.request("a", "INVITE", offer(), info(farCall+"imminentperil-ind=true")), "a 403; a closed")
	r.expect(r.request("a", "MESSAGE", info("mcptt-request-uri="+farGroup+" alert-ind=true")), "a 403")
	r.expect(r.request("a", "MESSAGE", info("mcptt-request-uri="+farGroup+" alert-ind=false emergency-ind=false")), "a 403")
	r.expect(r.request("a", "INVITE", offer(), info(farCall+"emergency-ind=true alert-ind=true")), "far INVITE")
	r.sent(indication("alert-ind", false))
	r.expect(r.farSays(hostAccepts), "a 200 149; a INFO")
	r.expect(r.inDialog("a", "INVITE", offer(), info("emergency-ind=false")), "a 403")
	r.expect(r.request("x", "INVITE", offer(), info(farCall)), "x 403 100; x closed")

	r = newPeerRig(t, func(u *directory.User) { u.EmergencyGroup = fire })
	r.expect(r.request("a", "INVITE", offer(), info(farCall+"emergency-ind=true")), "a 403; a closed")
}

func TestAlertsPassToAndFromAHost(t *testing.T) {
	r := newPeerRig(t, func(u *directory.User) { u.Organization = "Police" })
	r.expect(r.request("a", "MESSAGE", info("mcptt-request-uri="+farGroup+" alert-ind=true mc-org=Forged")), "far MESSAGE")
	r.sentTo("sip:cf@far")
	r.sent(">sip:a<", ">Police<", "!Forged", clientElement("a"))
	r.expect(r.farSays(farOK), "a 200")

	r.devices["sip:a"] = []string{"a2"}
	receipt := "MESSAGE sip:mcptt@host SIP/2.0" + farHeader + "\nP-Asserted-Identity: <sip:cf@far>" +
		farInfo(uriElement("mcptt-request-uri", "sip:a")+indication("alert-ind", true)+clientElement("a")+indication("alert-ind-rcvd", true))
	r.expect(r.far(receipt, ">sip:a<", ">sip:b<", clientElement("a"), ""), "far 403 100") // b's alert may be in a group of ours
	r.expect(r.far(receipt), "a MESSAGE")
	r.sent(hostGroup)
	r.expect(r.respond("a", 200), "far 200")

	r.expect(r.far(hostAlert), "a MESSAGE; a2 MESSAGE")
	r.sent(">Rescue<", "P-Asserted-Identity: <sip:mcptt@host>")
	r.expect(r.respond("a", 408), "")
	r.expect(r.respond("a2", 200), "far 200")
	r.expect(heard("a"), "far MESSAGE") // so that the host repeats what a has missed
	r.sent("!alert-ind")
	r.expect(heard("a"), "")
}

func TestConferenceEventsOfAHost(t *testing.T) {
	r := newPeerRig(t)
	r.joinFar(farCall)
	r.expect(r.toContact("a", "a", "SUBSCRIBE|Event: conference|Expires: 600"), "far SUBSCRIBE")
	r.sentTo("sip:conf-1@far")
	r.sent("Event: conference", "Accept: application/conference-info+xml", ">sip:a<", ">"+farGroup+"<")
	subscription := r.asked["far"]
	notify := func(state, users string) participating.Event {
		ev := r.far("NOTIFY sip:x@host SIP/2.0\nEvent: conference\n--part application/conference-info+xml\n" +
			`<conference-info xmlns="urn:ietf:params:xml:ns:conference-info" entity="sip:rescue@far" state="` + state + `"><users>` +
			users + `</users></conference-info>`)
		ev.Dialog = subscription
		return ev
	}
	user := func(id, status string) string {
		return fmt.Sprintf(`<user entity=%q><endpoint entity="e"><status>%s</status></endpoint></user>`, id, status)
	}
	r.expect(notify("full", user("sip:a", "connected")+user(farUser, "connected")), "far 200")
	r.expect(r.farSays(farOK), "a 200; a NOTIFY")
	r.sent(`entity="` + farUser + `"`)
	r.expect(notify("partial", user(farUser, "disconnected")+user("sip:y@far", "connected")), "far 200; a NOTIFY")
	r.sent(`entity="sip:a"`, `entity="sip:y@far"`, "!"+farUser, `state="full"`)
	r.expect(r.farIn(farBye), "far 200; far closed; far hangup; a NOTIFY; a BYE; a closed")
	r.sent("terminated")
	r.finish()
}

func TestWhatAHostMayNotAsk(t *testing.T) {
	private := []string{">prearranged<", ">private<", hostGroup, ""}
	for _, c := range []struct {
		name, text string
		changes    []string
		want       string
	}{
		{"a forged identity", hostInvite, []string{"<sip:cf@far>", "<sip:cf@other>"}, "403 100"},
		{"our identity", hostAlert, []string{"<sip:cf@far>", "<sip:cf@host>"}, "403 100"},
		{"no focus", hostInvite, []string{";isfocus", ""}, "403 104"},
		{"our group", hostInvite, []string{farGroup, fire}, "403 100"},
		{"a third system's group", hostAlert, []string{farGroup, "sip:g@other"}, "403 100"},
		{"a user who is not opened", hostInvite, []string{">sip:a<", ">sip:x<"}, "403 100"},
		{"an alert for one", hostAlert, []string{">sip:a<", ">sip:x<"}, "403 100"},
		{"an alert of one", hostAlert, []string{farUser, "sip:x"}, "403 100"},
		{"our user as the caller", hostInvite, append(private, farUser, "sip:b"), "403 100"},
		{"a private call that is not opened", hostInvite, append(private, ">sip:a<", ">sip:b<"), "403 100"},
		{"a forced answer", hostInvite, []string{">sip:a<", ">sip:b<", "Supported:", "Priv-Answer-Mode: Auto\nSupported:"}, "403 143"},
		{"a multicast address", hostInvite, []string{"c=IN IP4 198.51.100.7", "c=IN IP4 239.1.1.1"}, "488"},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := newPeerRig(t)
			r.expect(r.far(c.text, c.changes...), "far "+c.want)
		})
	}
	r := newPeerRig(t)
	r.peer.Opened["sip:b"] = routing.Policy{PrivateCall: true}
	listen := strings.NewReplacer(">prearranged<", ">ambient-listening<", hostGroup, "", "</mcptt-Params>",
		"<anyExt><ambient-listening-type>remote-init</ambient-listening-type></anyExt></mcptt-Params>").Replace(hostInvite)
	r.expect(r.far(listen, ">sip:a<", ">sip:b<"), fmt.Sprint("far 403 ", int(callsetup.WarningAmbientListeningBarred)))
	r.expect(r.far(listen), "far 183; a INVITE")
	r.sent("Priv-Answer-Mode: Auto;require", "Alert-Info: <file:///dev/null>", "a=recvonly")

	r.away["a"] = true
	r.expect(r.far(hostInvite), "far 403 120")
	r.expect(r.far(hostAlert, "<mc-org>Rescue</mc-org>", indication("alert-ind-rcvd", false)), "far 403 120") // which is no receipt
	stranger := r.far(hostInvite)
	stranger.Client = routing.Link("nobody")
	r.expect(stranger, "far 403 100")
}

func TestALegFollowsItsHost(t *testing.T) {
	const chat = "session-type=chat mcptt-request-uri=" + farGroup
	r := newPeerRig(t)
	r.joinFar(farCall)
	r.expect(participating.PeerChanged{Name: "far", Down: true}, "")
	r.expect(r.after(29*time.Second), "")
	r.expect(participating.PeerChanged{Name: "far"}, "far OPTIONS")
	r.expect(r.farSays(farOK), "")
	r.expect(r.after(time.Minute), "")

	// The host has lost the leg, and invites again. The user need not answer twice.
	r.manual["a"] = true
	r.expect(r.far(hostInvite), "far hangup; far closed; a BYE; a closed; a INVITE")
	r.sent("Answer-Mode: Auto")
	r.expect(r.respond("a", 200, offer()), "far 200")
	r.expect(participating.PeerChanged{Name: "far", Down: true}, "")
	r.expect(r.after(30*time.Second), "far hangup; far closed; a BYE; a closed")

	r.expect(r.far(hostInvite), "a INVITE")
	r.expect(r.far(hostInvite), "far 487; far closed; a hangup; a closed; a INVITE")
	r.sent("Answer-Mode: Manual") // ringing is no answer
	r.expect(r.respond("a", 486), "a closed; far 486; far closed")

	// A client that is lost has not left.
	r.joinFar(farCall)
	r.expect(participating.DialogEnded{Dialog: r.dialogs["a"]}, "a closed; far hangup; far closed")
	if end, _ := r.last[1].(participating.EndDialog); end.Bye == nil || !strings.Contains(end.Bye.Header.Get("Reason"), "cause=408") {
		t.Errorf("the host gets %+v", r.last[1])
	}

	// A chat call is joined again, at a host that has restarted or at another.
	r.joinFar(chat)
	r.expect(participating.PeerChanged{Name: "far"}, "far OPTIONS")
	r.expect(r.farSays("SIP/2.0 481 Call/Transaction Does Not Exist"), "far hangup; far closed; far INVITE")
	r.expect(r.farSays("SIP/2.0 503 Service Unavailable"), "far closed")
	r.expect(r.after(10*time.Second), "far INVITE")
	r.expect(r.farSays(hostAccepts), "")
	if len(r.relayed()) != 2 {
		t.Error("no relay")
	}
	r.routes.moved[farGroup] = r.routes.Peer("other")
	r.expect(participating.PeerChanged{}, "far hangup; far closed; other INVITE")
	r.routes.moved[farGroup] = nil
	if err := r.dir.SetGroup(directory.Group{ID: farGroup, Chat: true, Members: []directory.Member{{User: "sip:a"}}}); err != nil {
		t.Fatal(err)
	}
	r.expect(participating.PeerChanged{}, "other hangup; other closed")
	if calls := r.State(); len(calls) != 1 || len(calls[0].Participants) != 1 {
		t.Errorf("after the group has moved here: %+v", calls)
	}
	r.finish()
}
