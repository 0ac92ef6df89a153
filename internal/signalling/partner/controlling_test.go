package partner_test

import (
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/internal/signalling/partner"
)

// fredCallsJoint returns the dialogs of Fred, who is the partner's, and of Bob.
func fredCallsJoint(r *rig) (freds, bobs callsetup.ID, session string) {
	r.t.Helper()
	freds = r.request(fire, 0, inviteToControlling, peerSDP, info(prearranged+to(joint)+by(fred)+clientID("urn:uuid:f1")))
	invite := r.expect("INVITE to", bobRadio.ID).has(ourParticipating, to(bob), by(fred), in(joint), "Answer-Mode: Auto")
	r.respond(invite, ok, clientSDP)
	accepted := r.expect(200, "for", freds).has(ourControlling, tags+";isfocus", "refresher=uac", "explicitsub", "c=IN IP4 192.0.2.1")
	return freds, invite.id, accepted.contact()
}

func TestPartnerStartsGroupCall(t *testing.T) { // 10.1.1.4.2
	r := controllingRig(t)
	freds, bobs, _ := fredCallsJoint(r)
	r.told("Members:", "User:"+fred, "User:"+bob, "Speech:198.51.100.1:40000 Floor:198.51.100.1:40002")
	r.expect(200, "for", r.request(fire, freds, bye))
	r.expect("BYE in", bobs).has(ourParticipating)
	r.finish()
}

func TestPartnersMemberIsInvited(t *testing.T) { // 10.1.1.4.1.1
	r := controllingRig(t)
	r.manual = true // which is for the partner to know
	bobs := r.request(bobRadio, 0, clientInvite, clientSDP, info(prearranged+to(joint)))
	invite := r.expect("INVITE to fire").lacks("Answer-Mode", "203.0.113.9").has(
		"Request-URI: sip:pf@fire.example\n", ourControlling, acceptContact, service, tags+";isfocus",
		"Session-Expires: 1800\n", "Supported: timer", prearranged, to(fred), by(bob), in(joint))
	r.respond(invite, "SIP/2.0 183 Session Progress\nP-Answer-State: Unconfirmed")
	r.respond(invite, okFromParticipating, peerSDP)
	r.expect(200, "for", bobs).has(ourParticipating)
	r.expect(200, "for", r.request(bobRadio, bobs, bye))
	r.expect("BYE in", invite.id).has(ourControlling)
	r.finish()
}

func TestClosedGroupDoesNotReachPartner(t *testing.T) {
	r := controllingRig(t)
	r.request(bobRadio, 0, clientInvite, clientSDP, info(prearranged+to(secret)))
	r.expect("INVITE to", aliceRadio.ID)
	r.quiet()
}

func TestPartnerJoinsChatAndRejoins(t *testing.T) { // 10.1.2.4.1.1, 10.1.1.4.5.1
	r := controllingRig(t)
	r.expect(200, "for", r.request(fire, 0, inviteToControlling, peerSDP, info(chat+to(lounge)+by(fred)))).has(ourControlling)

	freds, _, session := fredCallsJoint(r)
	rejoin := strings.Replace(inviteToControlling, "sip:cf@police.example", session, 1)
	r.expect(200, "for", r.request(fire, 0, rejoin, peerSDP, info(prearranged+to(joint)+by(fred)))).has("<" + session + ">")
	r.expect("BYE in", freds)

	// The name of an opened group does not open another's session.
	r.request(bobRadio, 0, clientInvite, clientSDP, info(prearranged+to(secret)))
	rejoin = strings.Replace(inviteToControlling, "sip:cf@police.example", r.expect("INVITE to", aliceRadio.ID).contact(), 1)
	r.expect(404, "for", r.request(fire, 0, rejoin, peerSDP, info(prearranged+to(joint)+by(fred)))).has(`"137 `)
	r.quiet()
}

func TestPrivateCallToPartnersUser(t *testing.T) { // 11.1.1.4.1
	for _, mode := range []string{"", "\nAnswer-Mode: Auto", "\nAnswer-Mode: Manual"} {
		r := controllingRig(t)
		alices := r.request(aliceRadio, 0, clientInvite+mode, clientSDP, info(private), callee(fred))
		invite := r.expect("INVITE to fire").has(ourControlling, private, to(fred), by(alice), mode)
		if mode == "" {
			invite.lacks("Answer-Mode")
		}
		r.respond(invite, "SIP/2.0 180 Ringing")
		r.expect(180, "for", alices)
		r.respond(invite, "SIP/2.0 480 Temporarily Unavailable\n"+`Warning: 399 fire.example "110 user declined the call invitation"`)
		r.expect(480, "for", alices).has(`"110 `)
		r.finish()
	}
}

func TestPrivateCallFromPartnersUser(t *testing.T) { // 11.1.1.4.2
	r := controllingRig(t)
	freds := r.request(fire, 0, inviteToControlling, peerSDP, info(private+by(fred)), callee(alice))
	radio, car := r.expect("INVITE to", aliceRadio.ID).has(by(fred)), r.expect("INVITE to", aliceCar.ID)
	r.respond(radio, "SIP/2.0 180 Ringing")
	r.expect(180, "for", freds).has(ourControlling, ";isfocus")
	r.respond(radio, ok, clientSDP)
	r.expect(200, "for", freds).has(ourControlling)
	r.expect("end", car.id)
	r.quiet()
}

func TestPrivateCallKeyPassesUnopened(t *testing.T) { // 6.3.3.1.1
	r := controllingRig(t)
	secure := strings.NewReplacer("RTP/AVP", "RTP/SAVP")
	keyed := strings.Replace(secure.Replace(clientSDP), "t=0 0", "t=0 0\na=key-mgmt:mikey AQID", 1)
	alices := r.request(aliceRadio, 0, clientInvite, keyed, info(private), callee(fred))
	r.respond(r.expect("INVITE to fire").has("RTP/SAVP", "a=key-mgmt:mikey AQID"), okFromParticipating, secure.Replace(peerSDP))
	r.expect(200, "for", alices).has("RTP/SAVP")
}

func TestUpgradeAndCancelAtHost(t *testing.T) { // 10.1.1.4.7
	r := controllingRig(t)
	freds, bobs, _ := fredCallsJoint(r)
	r.expect(200, "for", r.request(fire, freds, reinvite, peerSDP, info(prearranged+to(joint)+by(chief)+emergency("true")+alert("false")))).
		has(ourControlling)
	r.respond(r.expect("INVITE in", bobs).has(emergency("true"), by(fred)).lacks(chief), ok, clientSDP)

	r.expect(200, "for", r.request(bobRadio, bobs, reinvite, clientSDP, info(prearranged+to(joint)+emergency("false"))))
	r.expect("INVITE in", freds).has(ourControlling, emergency("false"), "Resource-Priority: ")
	r.quiet()
}

func TestAlertsAtHost(t *testing.T) { // 12.1.3.1
	r := controllingRig(t)
	r.expect(200, "for", r.request(fire, 0, messageToControlling, info(to(joint)+by(fred)+alert("true")+clientID("urn:uuid:f1")), report))
	r.expect("MESSAGE to", bobRadio.ID).has(by(fred), in(joint), alert("true"), "<Report ")
	receipt := r.expect("MESSAGE to fire").has(ourControlling, to(fred), clientID("urn:uuid:f1"), "<alert-ind-rcvd")
	r.respond(receipt, ok)

	r.expect(200, "for", r.request(bobRadio, 0, clientMessage, info(to(joint)+alert("true"))))
	r.expect("MESSAGE to", bobRadio.ID)
	r.expect("MESSAGE to fire").has("Request-URI: sip:pf@fire.example\n", ourControlling, acceptContact, to(fred), by(bob), in(joint))
	r.quiet()
}

func TestHostRefuses(t *testing.T) {
	edit := func(old, new string) string { return strings.Replace(inviteToControlling, old, new, 1) }
	call := prearranged + to(joint)
	for name, c := range map[string]struct {
		from         directory.Client
		head, params string
		callee       string
		status       int
		warning      string
	}{
		"unknown partner":        {partner.Link("navy"), inviteToControlling, call + by(fred), "", 403, "unknown partner"},
		"no link":                {directory.Client{}, inviteToControlling, call + by(fred), "", 403, "unknown partner"},
		"another's identity":     {partner.Link("rail"), inviteToControlling, call + by(fred), "", 403, "asserted identity"},
		"our identity":           {fire, edit("<sip:pf@fire", "<sip:pf@police"), call + by(fred), "", 403, "asserted identity"},
		"no identity":            {fire, edit("P-Asserted-Identity", "X"), call + by(fred), "", 403, "asserted identity"},
		"our user":               {fire, inviteToControlling, call + by(bob), "", 403, "not the partner's"},
		"our user's alert":       {fire, messageToControlling, to(joint) + by(bob) + alert("true"), "", 403, "not the partner's"},
		"a third system's user":  {fire, inviteToControlling, call + by(rita), "", 403, "not the partner's"},
		"no user":                {fire, inviteToControlling, call, "", 403, "not the partner's"},
		"client as partner user": {directory.Client{User: fred, ID: "x"}, clientInvite, call, "", 404, `"141 `},
		"unlisted user":          {fire, inviteToControlling, call + by("sip:x@fire.example"), "", 404, `"141 `},
		"not affiliated":         {fire, inviteToControlling, call + by(fiona), "", 403, `"120 `},
		"no right":               {fire, inviteToControlling, call + by(fiona) + emergency("true"), "", 403, emergency("false")},
		"closed group":           {fire, inviteToControlling, prearranged + to(secret) + by(fred), "", 403, "not opened"},
		"closed group's alert":   {fire, messageToControlling, to(secret) + by(fred) + alert("true"), "", 403, "not opened"},
		"closed user":            {fire, inviteToControlling, private + by(fred), chief, 403, "not opened"},
		"user for groups only":   {fire, inviteToControlling, private + by(fred), bob, 403, "not opened"},
		"transit":                {fire, inviteToControlling, private + by(fred), rita, 403, "not opened"},
		"no callee":              {fire, inviteToControlling, private + by(fred), "", 403, `"145 `},
		"forced answer":          {fire, inviteToControlling + "\nPriv-Answer-Mode: Auto", private + by(fred), alice, 403, `"143 `},
		"another PSI":            {fire, edit("sip:cf@", "sip:x@"), call + by(fred), "", 404, `"137 `},
		"non-controlling":        {fire, edit(">;+g.3gpp.mcptt", ">;isfocus"), call + by(fred), "", 501, "non-controlling"},
		"pre-established":        {fire, inviteToControlling, by(fred), "", 501, "session-type"},
		"first to answer":        {fire, inviteToControlling, "<session-type>first-to-answer</session-type>" + by(fred), alice, 501, "session-type"},
		"another method":         {fire, edit("INVITE", "PUBLISH"), call + by(fred), "", 501, "method"},
	} {
		t.Run(name, func(t *testing.T) {
			r, parts := controllingRig(t), []string{peerSDP, info(c.params)}
			if c.callee != "" {
				parts = append(parts, callee(c.callee))
			}
			r.expect(c.status, "for", r.request(c.from, 0, c.head, parts...)).has(c.warning)
			r.finish()
		})
	}
}

func TestUnbuiltProceduresAreNotSent(t *testing.T) {
	r := controllingRig(t)
	listen := "<session-type>ambient-listening</session-type><anyExt><ambient-listening-type>remote-init</ambient-listening-type></anyExt>"
	r.expect(501, "for", r.request(aliceRadio, 0, clientInvite, clientSDP, info(listen), callee(fred))).has("between servers")
	callBack := "<anyExt><request-type>private-call-call-back-request</request-type></anyExt>"
	r.expect(501, "for", r.request(aliceRadio, 0, clientMessage, info(callBack), callee(fred))).has("between servers")
	r.expect(501, "for", r.request(aliceRadio, 0, "REFER sip:pre@police.example SIP/2.0", callee(engines+"?Priority=normal")))
	r.expect(501, "for", r.request(aliceRadio, 0, "SUBSCRIBE sip:partner-00@police.example SIP/2.0\nEvent: conference"))
	r.finish()
}

func TestLocalCallOutlastsFailedLink(t *testing.T) {
	r := controllingRig(t)
	r.affiliates[joint] = append(r.affiliates[joint], aliceRadio)
	bobs := r.request(bobRadio, 0, clientInvite, clientSDP, info(prearranged+to(joint)))
	alices := r.expect("INVITE to", aliceRadio.ID)
	r.respond(r.expect("INVITE to fire"), "SIP/2.0 503 Service Unavailable")
	r.respond(alices, ok, clientSDP)
	r.expect(200, "for", bobs)
}
