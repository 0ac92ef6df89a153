package partner_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/internal/signalling/partner"
)

// aliceCallsEngines returns Alice's dialog and the one to the host.
func aliceCallsEngines(r *rig) (alices, hosts callsetup.ID, session string) {
	r.t.Helper()
	alices = r.request(aliceRadio, 0, clientInvite, clientSDP, info(prearranged+to(engines)))
	invite := r.expect("INVITE to fire")
	r.respond(invite, okFromControlling, peerSDP)
	return alices, invite.id, r.expect(200, "for", alices).contact()
}

func TestClientCallsPartnersGroup(t *testing.T) { // 10.1.1.3.1.1
	r := participatingRig(t)
	forged := element("mcptt-access-token", "mcpttString", "token") + prearranged + to(engines) + by(chief) +
		"<anyExt>" + element("functional-alias-URI", "mcpttURI", "sip:commander@police.example") + "</anyExt>"
	keyed := strings.Replace(clientSDP, "t=0 0", "t=0 0\na=key-mgmt:mikey AQID", 1)
	alices := r.request(aliceRadio, 0, clientInvite+"\nAnswer-Mode: Auto\nResource-Priority: mcpttp.4", keyed, info(forged), report)
	invite := r.expect("INVITE to fire").lacks("Answer-Mode", "isfocus", "203.0.113.9", "+15550100", "token", chief, "commander").has(
		"Request-URI: sip:cf@fire.example\n", ourParticipating, acceptContact, service, "Contact: <sip:pf@police.example>"+tags,
		"Supported: timer", "Session-Expires: 1800\n", "Resource-Priority: mcpttp.4", prearranged, to(engines), by(alice), "<Report ",
		"c=IN IP4 192.0.2.1\n", "m=audio 10020 RTP/AVP 97\n", "m=application 10022 udp MCPTT\n", "mc_queueing;mc_priority=3", "mikey AQID")
	r.respond(invite, okFromControlling+"\nP-Answer-State: Unconfirmed\n"+`Warning: 399 fire.example "122 too many participants"`, peerSDP)
	r.expect(200, "for", alices).lacks("198.51.100.1", "session-42", "cf@fire").has(ourParticipating, "@police.example>"+tags+";isfocus",
		"P-Answer-State: Unconfirmed", `"122 too many participants"`, "refresher=uac", "m=audio 10010 ", "mc_floor_ssrc=777")
	r.told("Client:{Dialog:1 Speech:203.0.113.9:50000 RTCP:203.0.113.9:50005 Floor:203.0.113.9:50002}",
		"Peer:{Dialog:2 Speech:198.51.100.1:40000 ")
	r.expect(200, "for", r.request(aliceRadio, alices, bye))
	r.expect("end", invite.id).has(ourParticipating).lacks("Reason")
	r.finish()
}

func TestSecondCallingUserIsNotPassedOn(t *testing.T) {
	for _, params := range []string{by(alice) + by(chief), by(alice) + "</mcptt-Params><mcptt-Params>" + by(chief)} {
		r := participatingRig(t)
		r.request(aliceRadio, 0, clientInvite, clientSDP, info(prearranged+to(engines)+params))
		r.sent[0].lacks(chief)
	}
}

func TestEmergencyOutlastsBadValue(t *testing.T) {
	r := participatingRig(t)
	bad := "<floor-state>sideways</floor-state><anyExt><urgency-ind>dire</urgency-ind></anyExt>"
	r.request(aliceRadio, 0, clientInvite, clientSDP, info(prearranged+to(engines)+emergency("true")+bad))
	r.expect("INVITE to fire").has(emergency("true"), by(alice), to(engines))
}

func TestHostsRefusalReachesClient(t *testing.T) {
	for answer, want := range map[string][2]string{
		"403 Forbidden\n" + `Warning: 399 fire.example "116 user is not part of the MCPTT group"`: {"403", `"116 `},
		"403 Forbidden\n" + `Warning: 399 fire.example "140 unable to decrypt XML content"`:       {"504", "next hop"},
		"503 Service Unavailable": {"504", "next hop"},
		"401 Unauthorized":        {"480", "next hop"},
		"302 Moved Temporarily":   {"480", "next hop"},
	} {
		r := participatingRig(t)
		bobs := r.request(bobRadio, 0, clientInvite, clientSDP, info(chat+to(engines)))
		if !slices.Contains(r.affiliates[engines], bobRadio) {
			t.Error("joining a chat call has not affiliated")
		}
		r.respond(r.expect("INVITE to fire"), "SIP/2.0 "+answer)
		r.expect(want[0], "for", bobs).has(want[1])
		if slices.Contains(r.affiliates[engines], bobRadio) {
			t.Error("the affiliation has outlasted the refusal")
		}
		r.finish()
	}
}

func TestRejoinNamesHostsSession(t *testing.T) { // 10.1.1.3.5.1
	r := participatingRig(t)
	_, _, session := aliceCallsEngines(r)
	for uri, known := range map[string]bool{session: true, "sip:partner-00@police.example": false} {
		id := r.request(aliceRadio, 0, strings.Replace(clientInvite, "sip:pf@police.example", uri, 1), clientSDP, info(prearranged+to(engines)))
		if known {
			r.expect("INVITE to fire").has("Request-URI: sip:session-42@fire.example\n")
		} else {
			r.expect(404, "for", id).has(`"137 `)
		}
	}
}

func TestHostInvitesOurUser(t *testing.T) { // 10.1.1.3.2, 6.3.2.2.5.2
	r := participatingRig(t)
	hosts := r.request(fire, 0, inviteToParticipating+"\nResource-Priority: mcpttp.15", peerSDP,
		info(prearranged+to(alice)+by(fred)+in(engines)+emergency("true")), locationRequest)
	r.expect(183, "for", hosts).has(ourParticipating, "P-Answer-State: Unconfirmed").lacks("m=audio")
	invite := r.expect("INVITE to", aliceRadio.ID).lacks("198.51.100.1", "session-42", "RequestId").has(ourParticipating, acceptContact,
		tags+";isfocus", "Answer-Mode: Auto", "Resource-Priority: mcpttp.15", "tdialog, norefersub", by(fred), in(engines), emergency("true"))
	r.respond(invite, ok, clientSDP)
	r.expect(200, "for", hosts).lacks("isfocus", "203.0.113.9").has(
		ourParticipating, "Contact: <"+invite.contact()+">"+tags, "P-Answer-State: Confirmed", "refresher=uas", "m=audio 10010 ")
	r.told("Client:{Dialog:2 Speech:203.0.113.9:50000")
	reason := "<release-reason>administrator-action</release-reason>"
	r.expect(200, "for", r.request(fire, hosts, bye, info("<anyExt>"+reason+"</anyExt>")))
	r.expect("end", invite.id).has(ourParticipating, reason)
	r.finish()
}

func TestPrivateCallRingsAndIsCancelled(t *testing.T) { // 11.1.1.3.2, 6.3.2.2.6.2
	r := participatingRig(t)
	r.manual = true
	hosts := r.request(fire, 0, inviteToParticipating, peerSDP, info(private+to(alice)+by(fred)))
	invite := r.expect("INVITE to", aliceRadio.ID).has("Answer-Mode: Manual", private, by(fred))
	r.respond(invite, "SIP/2.0 180 Ringing")
	r.expect(180, "for", hosts).has(ourParticipating, tags)
	r.handle(callsetup.DialogEnded{Dialog: hosts})
	r.expect("end", invite.id)
	r.respond(invite, ok, clientSDP) // which has crossed the CANCEL
	r.finish()
}

func TestUpgradeAndCancelArePassedOn(t *testing.T) { // 10.1.1.3.1.3, 6.3.2.2.10
	r := participatingRig(t)
	alices, hosts, _ := aliceCallsEngines(r)
	moved := strings.Replace(clientSDP, "50000", "50100", 1)
	upgrade := r.request(aliceRadio, alices, reinvite+"\nResource-Priority: mcpttp.15", moved, info(by(chief)+emergency("true")+alert("true")))
	passed := r.expect("INVITE in", hosts).has(ourParticipating, "Resource-Priority: mcpttp.15", by(alice), emergency("true"), "m=audio 10020 ")
	r.expect(491, "for", r.request(fire, hosts, reinvite, peerSDP))
	r.respond(passed, ok+"\n"+`Warning: 399 fire.example "149 SIP INFO request pending"`, peerSDP)
	r.expect(200, "for", upgrade).has(`"149 `, "m=audio 10010 ")
	r.told("Speech:203.0.113.9:50100")
	r.expect(200, "for", r.request(fire, hosts, "INFO sip:pf@police.example SIP/2.0\nInfo-Package: g.3gpp.mcptt-info", info(alert("false"))))
	r.expect("INFO in", alices).has("Info-Package: g.3gpp.mcptt-info", alert("false"))

	cancel := r.request(aliceRadio, alices, reinvite, clientSDP, info(emergency("false")))
	r.respond(r.expect("INVITE in", hosts), "SIP/2.0 403 Forbidden", info(emergency("true")))
	r.expect(403, "for", cancel).has(emergency("true"))
	if len(r.other) > 0 {
		t.Errorf("a refused offer has changed the media: %v", r.other)
	}

	r.expect(403, "for", r.request(fire, hosts, reinvite, peerSDP, info(by(chief)+in(engines)+emergency("false"))))
	r.expect(403, "for", r.request(fire, hosts, reinvite, peerSDP, info(by(fred)+in(joint)+emergency("false"))))
	cancel = r.request(fire, hosts, reinvite, peerSDP, info(by(fred)+in(engines)+emergency("false")))
	r.respond(r.expect("INVITE in", alices).has(emergency("false"), ";isfocus"), ok, clientSDP)
	r.expect(200, "for", cancel)
	r.quiet()
}

func TestRefreshStaysOnItsHop(t *testing.T) {
	r := participatingRig(t)
	alices, hosts, _ := aliceCallsEngines(r)
	r.expect(200, "for", r.request(fire, hosts, "UPDATE sip:pf@police.example SIP/2.0")).lacks("m=audio")
	r.expect(200, "for", r.request(aliceRadio, alices, reinvite)).has("m=audio 10010 ")
	ack := parse[*callsetup.Request](t, "ACK sip:pf@police.example SIP/2.0", strings.Replace(clientSDP, "50000", "50100", 1))
	r.handle(callsetup.ReceiveAck{Dialog: alices, Request: ack})
	r.told("Speech:203.0.113.9:50100")
}

func TestFailuresEndBothDialogs(t *testing.T) {
	r := participatingRig(t)
	alices, hosts, _ := aliceCallsEngines(r)
	r.handle(callsetup.DialogEnded{Dialog: hosts})
	r.expect("end", alices).has("Reason: SIP;cause=408")

	alices = r.request(aliceRadio, 0, clientInvite, clientSDP, info(prearranged+to(engines)))
	invite := r.expect("INVITE to fire")
	r.respond(invite, okFromControlling) // with no answer
	r.expect(488, "for", alices)
	r.expect("end", invite.id)

	r.portsLeft = 1
	r.expect(500, "for", r.request(aliceRadio, 0, clientInvite, clientSDP, info(prearranged+to(engines))))
	r.finish()
}

func TestCallLimit(t *testing.T) { // 10.1.1.3.1.1 step 5
	r := participatingRig(t)
	call := func(n int, more string) callsetup.ID {
		return r.request(aliceRadio, 0, clientInvite, clientSDP, info(prearranged+to(fmt.Sprintf("sip:%d@fire.example", n))+more))
	}
	for n := range 2 {
		call(n, "")
		r.expect("INVITE to fire")
	}
	r.expect(486, "for", call(2, "")).has(`"103 `)
	call(2, emergency("true"))
	r.expect("INVITE to fire")
}

func TestAlertsArePassedOn(t *testing.T) { // 12.1.2
	r := participatingRig(t)
	raised := r.request(aliceCar, 0, clientMessage, info(to(engines)+alert("true")), report)
	r.respond(r.expect("MESSAGE to fire").has(
		"Request-URI: sip:cf@fire.example\n", ourParticipating, to(engines), by(alice), clientID(aliceCar.ID), alert("true"), "<Report "), ok)
	r.expect(200, "for", raised).has(ourParticipating)

	received := element("alert-ind-rcvd", "mcpttBoolean", "true")
	receipt := r.request(fire, 0, messageToParticipating, info(to(alice)+alert("true")+clientID(aliceCar.ID)+received))
	r.respond(r.expect("MESSAGE to", aliceCar.ID).has(ourParticipating, "<alert-ind-rcvd"), ok)
	r.expect(200, "for", receipt)

	notice := r.request(fire, 0, messageToParticipating, info(to(alice)+by(rita)+in(engines)+alert("true")), report)
	radio, car := r.expect("MESSAGE to", aliceRadio.ID).has(acceptContact, by(rita), "<Report "), r.expect("MESSAGE to", aliceCar.ID)
	r.respond(radio, "SIP/2.0 408 Request Timeout")
	r.respond(car, ok)
	r.expect(200, "for", notice)
	r.finish()
}

func TestUnansweredMessagesAreBounded(t *testing.T) {
	r := participatingRig(t)
	var last sent
	for range 256 {
		r.request(aliceRadio, 0, clientMessage, info(to(engines)+alert("true")))
		last = r.expect("MESSAGE to fire")
	}
	r.expect(500, "for", r.request(aliceRadio, 0, clientMessage, info(to(engines)+alert("true"))))
	r.respond(last, ok)
	r.sent = nil
	r.request(aliceRadio, 0, clientMessage, info(to(engines)+alert("true")))
	r.expect("MESSAGE to fire")
}

func TestParticipatingRefuses(t *testing.T) {
	edit := func(old, new string) string { return strings.Replace(inviteToParticipating, old, new, 1) }
	invite, call := inviteToParticipating, prearranged+to(alice)+by(fred)+in(engines)
	listen := "<anyExt><ambient-listening-type>remote-init</ambient-listening-type></anyExt>"
	remoteCall := "<anyExt><request-type>remotely-initiated-private-call-request</request-type></anyExt>"
	for name, c := range map[string]struct {
		from         directory.Client
		head, params string
		status       int
		warning      string
	}{
		"unknown partner":       {partner.Link("navy"), invite, call, 403, "unknown partner"},
		"another's identity":    {partner.Link("rail"), invite, call, 403, "asserted identity"},
		"the wrong function":    {fire, edit("<sip:cf@", "<sip:pf@"), call, 403, "asserted identity"},
		"no focus":              {fire, edit(";isfocus", ""), call, 403, `"104 `},
		"our group":             {fire, invite, prearranged + to(bob) + by(fred) + in(joint), 403, "not the partner's"},
		"our group's alert":     {fire, messageToParticipating, to(bob) + by(fred) + in(joint) + alert("true"), 403, "not the partner's"},
		"our user as caller":    {fire, invite, private + to(alice) + by(bob), 403, "not the partner's"},
		"a third one's caller":  {fire, invite, private + to(alice) + by(rita), 403, "not the partner's"},
		"closed user as caller": {fire, invite, prearranged + to(alice) + by(chief) + in(engines), 403, "not the partner's"},
		"no caller":             {fire, invite, private + to(alice), 400, "must name"},
		"no group":              {fire, invite, prearranged + to(bob) + by(fred), 400, "must name"},
		"closed user":           {fire, invite, prearranged + to(chief) + by(fred) + in(engines), 403, "not opened"},
		"user for groups only":  {fire, invite, private + to(bob) + by(fred), 403, "not opened"},
		"a group as the user":   {fire, invite, prearranged + to(joint) + by(fred) + in(engines), 404, "not logged in"},
		"not affiliated":        {fire, invite, prearranged + to(bob) + by(fred) + in(engines), 403, `"120 `},
		"forced answer":         {fire, invite + "\nPriv-Answer-Mode: Auto", private + to(alice) + by(fred), 403, `"143 `},
		"ambient listening":     {fire, invite, private + to(alice) + by(fred) + listen, 501, "between servers"},
		"remote call":           {fire, messageToParticipating, to(alice) + in(engines) + alert("true") + remoteCall, 501, "between servers"},
		"unknown client":        {directory.Client{User: "sip:x@police.example"}, clientInvite, prearranged + to(engines), 404, `"141 `},
		"partner's user":        {directory.Client{User: fred}, clientInvite, prearranged + to(engines), 404, `"141 `},
		"no route":              {aliceRadio, clientInvite, prearranged + to("sip:g@navy.example"), 404, `"142 `},
		"closed user's call":    {chiefRadio, clientInvite, prearranged + to(engines), 403, "not opened"},
	} {
		t.Run(name, func(t *testing.T) {
			r := participatingRig(t)
			r.expect(c.status, "for", r.request(c.from, 0, c.head, peerSDP, info(c.params))).has(c.warning)
			r.finish()
		})
	}
}

func TestServes(t *testing.T) {
	_, cfg := newWorld(t)
	f, err := partner.NewParticipating(cfg)
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		from         directory.Client
		head, params string
		want         bool
	}{
		{fire, inviteToParticipating, "", true},
		{fire, inviteToControlling, "", false},
		{aliceRadio, clientInvite, chat + to(engines), true},
		{aliceRadio, clientMessage, to(engines) + alert("true"), true},
		{aliceRadio, clientInvite, chat + to(lounge), false},
		{aliceRadio, clientInvite, private + to(fred), false},
	} {
		if got := f.Serves(c.from, parse[*callsetup.Request](t, c.head, info(c.params))); got != c.want {
			t.Errorf("%v for %+v", got, c)
		}
	}
}

func TestTable(t *testing.T) {
	peer := func() *partner.Peer {
		return &partner.Peer{Name: "fire", Participating: "sip:pf@f", Controlling: "sip:cf@f"}
	}
	p := peer()
	table, err := partner.NewTable(map[string]*partner.Peer{"Fire.example": p, "fire.test": p})
	if err != nil {
		t.Fatal(err)
	}
	for id, want := range map[string]*partner.Peer{
		"sip:a@FIRE.example": p, "sip:a@fire.test": p, alice: nil, "": nil, "sip:a@x.fire.example": nil, alice + ";x=@fire.example": nil,
	} {
		if table.Home(id) != want {
			t.Errorf("the home of %q is %v", id, table.Home(id))
		}
	}
	for _, bad := range []map[string]*partner.Peer{{"": p}, {"a": nil}, {"a": {Name: "a"}}, {"a": p, "A": p}, {"a": p, "b": peer()}} {
		if _, err := partner.NewTable(bad); err == nil {
			t.Errorf("no error for %v", bad)
		}
	}
}
