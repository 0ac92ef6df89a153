package partner_test

// What a peer and a client send, written from TS 24.379.

const (
	tags          = `;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`
	acceptContact = `
Accept-Contact: *;+g.3gpp.mcptt;require;explicit
Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit`
	service = "\nP-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt"

	// From the peer's participating function (6.3.2.1.3, 6.3.2.2.4.2, 12.1.2.1).
	inviteToControlling = `INVITE sip:cf@police.example SIP/2.0
P-Asserted-Identity: <sip:pf@fire.example>
Session-Expires: 1800
Supported: timer
Contact: <sip:pf@198.51.100.1>;+g.3gpp.mcptt` + acceptContact + service
	okFromParticipating = `SIP/2.0 200 OK
P-Asserted-Identity: <sip:pf@fire.example>
Require: timer
Session-Expires: 1800;refresher=uas
Supported: tdialog
Contact: <sip:mapped-7@fire.example>` + tags
	messageToControlling = `MESSAGE sip:cf@police.example SIP/2.0
P-Asserted-Identity: <sip:pf@fire.example>` + acceptContact

	// From the peer's controlling function (6.3.3.1.2, 6.3.3.2.3.2, 6.3.3.1.11).
	inviteToParticipating = `INVITE sip:pf@police.example SIP/2.0
P-Asserted-Identity: <sip:cf@fire.example>
Session-Expires: 1800
Supported: timer
Contact: <sip:session-42@fire.example>` + tags + ";isfocus" + acceptContact + service
	okFromControlling = `SIP/2.0 200 OK
P-Asserted-Identity: <sip:cf@fire.example>
Require: timer
Session-Expires: 1800;refresher=uac
Supported: tdialog, norefersub, explicitsub, nosub
Contact: <sip:session-42@fire.example>` + tags + ";isfocus"
	messageToParticipating = `MESSAGE sip:pf@police.example SIP/2.0
P-Asserted-Identity: <sip:cf@fire.example>` + acceptContact + service

	// From a client (10.1.1.2.1.1, 12.1.1.1).
	clientInvite = `INVITE sip:pf@police.example SIP/2.0
P-Asserted-Identity: <sip:+15550100@ims.police.example>
Contact: <sip:radio@203.0.113.9>` + tags + acceptContact
	clientMessage = "MESSAGE sip:pf@police.example SIP/2.0" + acceptContact

	ok       = "SIP/2.0 200 OK"
	bye      = "BYE sip:session@police.example SIP/2.0"
	reinvite = "INVITE sip:session@police.example SIP/2.0"

	peerSDP = `Content-Type: application/sdp

v=0
o=pf 7 7 IN IP4 198.51.100.1
s=-
c=IN IP4 198.51.100.1
t=0 0
m=audio 40000 RTP/AVP 97
i=speech
a=rtpmap:97 AMR-WB/16000
m=application 40002 udp MCPTT
a=fmtp:MCPTT mc_queueing;mc_priority=3;mc_floor_ssrc=777
`
	clientSDP = `Content-Type: application/sdp

v=0
o=radio 9 9 IN IP4 203.0.113.9
s=-
c=IN IP4 203.0.113.9
t=0 0
m=audio 50000 RTP/AVP 97
i=speech
a=rtpmap:97 AMR-WB/16000
a=rtcp:50005 IN IP4 203.0.113.9
m=application 50002 udp MCPTT
a=fmtp:MCPTT mc_queueing;mc_priority=3
`
	report = `Content-Type: application/vnd.3gpp.mcptt-location-info+xml

<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report ReportType="Emergency"><CurrentLocation/></Report></location-info>`
	locationRequest = `Content-Type: application/vnd.3gpp.mcptt-location-info+xml

<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Request RequestId="1"/></location-info>`

	prearranged = "<session-type>prearranged</session-type>"
	chat        = "<session-type>chat</session-type>"
	private     = "<session-type>private</session-type>"

	ourControlling   = "\nP-Asserted-Identity: <sip:cf@police.example>\n"
	ourParticipating = "\nP-Asserted-Identity: <sip:pf@police.example>\n"
)

func info(params string) string {
	return "Content-Type: application/vnd.3gpp.mcptt-info+xml\n\n" +
		`<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>` + params + "</mcptt-Params></mcpttinfo>"
}

func callee(id string) string {
	return "Content-Type: application/resource-lists+xml\nContent-Disposition: recipient-list\n\n" +
		`<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="` + id + `"/></list></resource-lists>`
}

func element(name, kind, value string) string {
	return "<" + name + ` type="Normal"><` + kind + ">" + value + "</" + kind + "></" + name + ">"
}

func to(id string) string       { return element("mcptt-request-uri", "mcpttURI", id) }
func by(id string) string       { return element("mcptt-calling-user-id", "mcpttURI", id) }
func in(group string) string    { return element("mcptt-calling-group-id", "mcpttURI", group) }
func clientID(id string) string { return element("mcptt-client-id", "mcpttString", id) }
func emergency(v string) string { return element("emergency-ind", "mcpttBoolean", v) }
func alert(v string) string     { return element("alert-ind", "mcpttBoolean", v) }
