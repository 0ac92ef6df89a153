package check_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/tool/check"
)

// expectFindings wants one finding for each pattern, in order. A pattern starts with the name of its event.
func expectFindings(t *testing.T, s script, patterns ...string) []*check.Call {
	t.Helper()
	calls, findings, _ := run(t, s.pcap())
	ok := len(findings) == len(patterns)
	for i := 0; ok && i < len(patterns); i++ {
		at, pattern, _ := strings.Cut(patterns[i], ": ")
		ok = findings[i].Packet == s.index(at)+1 && matches(findings[i].String(), pattern)
	}
	if !ok {
		t.Errorf("want %q, got %v", patterns, findings)
	}
	return calls
}

// called is the server's INVITE to u, from a server that sends none of the signs it should.
func (u user) called(name, params string) event {
	e := u.sip(name, "INVITE "+u.uri()+" SIP/2.0", "1 INVITE", "", "Contact: <sip:server>\r\n"+
		"Content-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n<mcpttinfo><mcptt-Params>"+params+"</mcptt-Params></mcpttinfo>")
	return e.swapped()
}

// swapped is the message in a dialog that the server began.
func (e event) swapped() event {
	e.data = strings.NewReplacer("From: <sip:user12@", "From: <sip:mcptt@", "To: <sip:mcptt@", "To: <sip:user12@").Replace(e.data)
	return e.reversed()
}

func (u user) refused(name, status, headers string) event {
	return u.sip(name, "SIP/2.0 "+status, "1 INVITE", ";tag=b", headers+"\r\n").reversed()
}

func (u user) acks() event { return u.sip("ack", "ACK sip:focus SIP/2.0", "1 ACK", ";tag=b", "\r\n") }

var later = alice.up("", 99, "other traffic").after(2 * time.Second)

const (
	fromAlice = "<session-type>prearranged</session-type><mcptt-calling-user-id>sip:user11@example.org</mcptt-calling-user-id>"
	inFire    = "<mcptt-calling-group-id>" + fire + "</mcptt-calling-group-id>"
)

func TestAServerWithNoIsfocusIsNotJudgedAsAClient(t *testing.T) {
	register := bob.sip("", "REGISTER sip:example.org SIP/2.0", "9 REGISTER", "", "\r\n")
	register.data = strings.Replace(register.data, "To: <sip:mcptt@", "To: <sip:user12@", 1)
	for name, s := range map[string]script{
		"it asserts the caller":     {bob.called("invite", fromAlice+inFire)},
		"the callee has registered": {register, bob.called("invite", "")},
		"it sends floor control": {
			bob.called("invite", "").withSDP(bob.up("", speechPort, "").to), bob.gets("", idle()),
		},
	} {
		t.Run(name, func(t *testing.T) {
			s = append(s, bob.refused("", "488 Not Acceptable Here", "").swapped(), bob.acks().swapped())
			calls := expectFindings(t, s, "invite: Contact header lacks*isfocus*6.3.2.2.3]", "invite: Supported header lacks timer*6.3.2.2.3]")
			if a := calls[0].Attempts[0]; a.Participant != bob.uri() || a.Role != check.Callee || a.Status != 488 {
				t.Errorf("got %+v", a)
			}
		})
	}
}

// withSDP replaces a message's body.
func (e event) withSDP(address netip.AddrPort) event {
	head, _, _ := strings.Cut(e.data, "Content-Type:")
	e.data = head + "Content-Type: application/sdp\r\n\r\n" + description(address, "mc_queueing")
	return e
}

func TestEachSenderIsHeldToItsOwnClause(t *testing.T) {
	for kind, clause := range map[string]string{
		"prearranged": "10.1.1.2.1.1", "chat": "10.1.2.2.1.1", "private": "11.1.1.2.1.1", "ambient-listening": "11.1.6.2.1.1", "adhoc": "17.2.2.1.1", "": "8.2.1",
	} {
		s := alice.joins(fire).edit("invite11", ">chat<", ">"+kind+"<").edit("invite11", ";require", "")
		if kind == "adhoc" { // whose answer has rules of its own
			s = script{s[0], alice.refused("", "403 Forbidden", ""), alice.acks()}
		}
		expectFindings(t, s,
			"invite11: Accept-Contact header lacks +g.3gpp.mcptt, +g.3gpp.icsi-ref with require*TS 24.379 "+clause+"]")
	}
	expectFindings(t, alice.joins(fire).edit("answer11", ";isfocus", "").edit("answer11", "Session-Expires", "Other"),
		"answer11: lacks isfocus*6.3.2.1.5.2]", "answer11: Session-Expires*6.3.2.1.5.2]")
	onward := alice.joins(fire).edit("invite11", "<session-type>chat</session-type>", fromAlice).edit("invite11", "P-Preferred", "P-Asserted")
	expectFindings(t, onward, "invite11: P-Asserted-Identity*6.3.2.1.3]")
	expectFindings(t, script{onward[0], alice.refused("", "403 Forbidden", ""), alice.acks()}, "invite11: P-Asserted-Identity*6.3.2.1.3]")
	expectFindings(t, alice.joins(fire).edit("answer11", "Contact: <", "X: <"), "answer11: Contact header is missing*RFC 3261 12.1.1]")
}

func TestOutcomes(t *testing.T) {
	invite := alice.joins(fire)[0]
	cancel := alice.sip("", "CANCEL sip:mcptt@example.org SIP/2.0", "1 CANCEL", "", "\r\n")
	again := alice.joins(fire).edit("invite11", "1 INVITE", "2 INVITE").edit("answer11", "1 INVITE", "2 INVITE").edit("ack11", "1 ACK", "2 ACK")
	session := append(alice.joins(fire).edit("invite11", "<session-type>chat</session-type>", "").without("idle11"),
		alice.sip("", "REFER sip:focus SIP/2.0", "2 REFER", ";tag=b", "Refer-To: <cid:list>\r\n\r\n"))
	identity := &floor.SessionIdentity{URI: "sip:call"}
	for want, s := range map[string]script{
		"refused with 403 Forbidden, warning 120 user is not affiliated to this group": {
			invite, alice.refused("", "403 Forbidden", "Warning: 399 host \"120 user is not affiliated to this group\"\r\n"), alice.acks(),
		},
		`refused with 488 No, warning 305 host "Incompatible media format"`: {
			invite, alice.refused("", "488 No", "Warning: 305 host \"Incompatible media format\"\r\n"), alice.acks(),
		},
		"abandoned: cancelled":                      {invite, cancel, alice.refused("", "487 Request Terminated", ""), alice.acks()},
		"abandoned: no final response was captured": {invite, invite, later},
		"answered":                   slices.Concat(script{invite, alice.refused("", "407 Proxy Authentication Required", ""), alice.acks()}, again),
		"refused with 404 Not Found": slices.Concat(session, script{alice.sip("", "SIP/2.0 404 Not Found", "2 REFER", ";tag=b", "\r\n").reversed()}),
		"refused: Disconnect":        slices.Concat(session, script{alice.gets("", &floor.Disconnect{Session: identity})}),
	} {
		calls := expectFindings(t, s)
		if k := calls[len(calls)-1]; !slices.Contains(k.Facts(), "outcome: "+want) || len(k.Attempts) != 1 {
			t.Errorf("want %q, got %q", want, k.Facts())
		}
	}
	calls, _, _ := run(t, slices.Concat(script{invite, bob.called("", fromAlice+inFire), bob.refused("", "200 OK", "").swapped(), alice.refused("", "480 Gone", "")}).pcap())
	got, err := json.Marshal(calls[0])
	const want = `"outcome":{"result":"refused","status":480,"reason":"Gone","packet":4},"attempts":[` +
		`{"participant":"sip:user11@example.org","role":"caller","result":"refused","status":480,"reason":"Gone","packet":4},` +
		`{"participant":"sip:user12@example.org","role":"callee","result":"answered","status":200,"reason":"OK","packet":3}]`
	if err != nil || !strings.Contains(string(got), want) {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestTransactionRules(t *testing.T) {
	join := alice.joins(fire)
	invite, busy := join[0], alice.refused("busy", "486 Busy Here", "")
	stray := join.edit("answer11", "z9hG4bK1", "z9hG4bKother")[1]
	expectFindings(t, script{invite, stray, invite, stray, later}, `answer11: "z9hG4bKother"*[unmatched-via, RFC 3261 8.2.6.2`)
	expectFindings(t, join.edit("answer11", "UDP host", "UDP elsewhere")[:2], "answer11: [unmatched-via,")
	expectFindings(t, script{invite, busy, busy, later}, "busy: user11*no ACK for this 486*RFC 3261 17.1.1.2")
	expectFindings(t, script{invite, busy})
	expectFindings(t, join.edit("answer11", ";tag=b", "").edit("ack11", ";tag=b", ""), "answer11: error*200 has no tag [missing-tag, RFC 3261 8.2.6.2]")
	expectFindings(t, join.edit("ack11", ";tag=b", ""), "ack11: [missing-tag, RFC 3261 12.2.1.1]")
	expectFindings(t, script{invite, alice.refused("trying", "100 Trying", ""), alice.refused("ringing", "180 Ringing", "")}.
		edit("trying", ";tag=b", "").edit("ringing", ";tag=b", ""), "ringing: warning*[missing-tag,")

	// Between a proxy and the server, where the proxy's copy of the request may not have been captured.
	atProxy := func(e event) event {
		e.data = strings.Replace(e.data, "Via:", "Via: SIP/2.0/UDP proxy;branch=z9hG4bK2\r\nVia:", 1)
		e.from, e.to = netip.AddrPortFrom(e.from.Addr(), 7), netip.AddrPortFrom(e.to.Addr(), 7)
		return e
	}
	expectFindings(t, join.insert("invite11", atProxy(invite), atProxy(join[1])))
	expectFindings(t, join.insert("invite11", atProxy(join[1])))
	expectFindings(t, join.replace("invite11", atProxy(invite)))
	expectFindings(t, join.edit("answer11", "Via:", "Via: SIP/2.0/UDP proxy;branch=z9hG4bK2\r\nVia:")[:2], "answer11: [unmatched-via,")
}

func TestSpeechIsHeldToWhatWasAgreed(t *testing.T) {
	const rtpmap = "a=rtpmap:99 AMR-WB/16000\r\n"
	talk := slices.Concat(alice.joins(fire), script{alice.sends("", &floor.Request{}), alice.gets("grant", alice.granted())})
	packet := func(name string, payloadType byte, payload string) event {
		e := alice.talks(name)
		e.data = "\x80" + string([]byte{payloadType}) + e.data[2:12] + payload
		return e
	}
	// Bandwidth-efficient frames of RFC 4867 4.3: no mode request, then the frame type and its bits.
	mode2, mode8, noise := "\xf1\x40"+strings.Repeat("\x00", 31), "\xf4\x40"+strings.Repeat("\x00", 59), "\xf4\xc0"+strings.Repeat("\x00", 5)
	limited := talk.edit("answer11", rtpmap, rtpmap+"a=fmtp:99 mode-set=0,1,2\r\n")

	expectFindings(t, talk.insert("grant", packet("", 99, mode8), packet("", 20, "")))
	expectFindings(t, limited.insert("grant", packet("", 99, mode2), packet("", 99, noise), packet("up", 99, mode8), packet("", 99, mode8), packet("down", 99, mode8).reversed()),
		"up: user11*mode 8*[0 1 2] [speech-not-agreed, RFC 4867 8.2]", "down: 192.0.2.1:40110*mode 8")
	expectFindings(t, limited.insert("grant", packet("", 99, mode8+"an SRTP tag"), packet("", 99, mode8)))
	expectFindings(t, talk.insert("grant", packet("up", 0, "x"), packet("", 0, "x")), "up: payload type 0*[speech-not-agreed, RFC 3264 7]")
	declined := talk.edit("invite11", "AVP 99", "AVP 99 0")
	expectFindings(t, declined.insert("grant", packet("down", 0, "x").reversed()), "down: payload type 0*RFC 3264 6.1]")
	renumbered := talk.edit("answer11", "AVP 99", "AVP 104").edit("answer11", "rtpmap:99", "rtpmap:104")
	expectFindings(t, renumbered.insert("grant", packet("", 104, mode8), packet("", 99, mode8).reversed(), packet("up", 99, mode8)), "up: payload type 99")

	_, findings, _ := run(t, talk.edit("invite11", rtpmap, "").edit("answer11", rtpmap, "").pcap())
	if text := fmt.Sprint(findings); !matches(text, "packet 1*type 99 has no rtpmap [missing-rtpmap, RFC 8866 8.2.3]*packet 2*[missing-rtpmap, RFC 3264 6.1]") {
		t.Errorf("got %s", text)
	}
}

func TestFieldsOfRelease18AreAskedForOnce(t *testing.T) {
	old := &floor.Taken{SSRC: serverSSRC, Sequence: new(uint16(1))}
	expectFindings(t, append(bob.joins(fire), bob.gets("taken", old), bob.gets("", old)), "taken: warning*Audio SSRC*6.3.4.4.2]")
}

func TestLegsOnTheirOwnPortsAreJoinedByWhatTheServerAnnounces(t *testing.T) {
	const small = 7
	grant := func(u user) *floor.Granted { g := u.granted(); g.SSRC, g.AudioSSRC = small, new(uint32(u)); return g }
	taken := func(u user) *floor.Taken { m := u.taken(); m.SSRC, m.AudioSSRC = small, new(uint32(u)); return m }
	second := script{bob.sends("", &floor.Request{}).after(500 * time.Millisecond), bob.gets("fault", grant(bob))}
	request := alice.sends("", &floor.Request{})
	expectFindings(t, append(script{request, alice.gets("", grant(alice)), bob.gets("", taken(alice))}, second...), "fault: [second-grant,")
	expectFindings(t, append(script{request, bob.gets("", taken(alice)), alice.gets("", grant(alice))}, second...), "fault: [second-grant,")
	// The server has that SSRC in all its calls.
	expectFindings(t, append(script{request, alice.gets("", grant(alice)), bob.gets("", taken(bob+1))}, second...))
	expectFindings(t, append(script{request, alice.gets("", grant(alice)), bob.gets("", taken(alice)).after(300 * time.Millisecond)}, second...))
}

func TestEveryPacketIsAccountedFor(t *testing.T) {
	sealed := alice.up("", controlPort, "\x80\xcc\x00\x02SSRC????"+strings.Repeat("t", 16)+"\x80\x00\x00\x01"+"\x20\x00\x00\x01")
	_, _, totals := run(t, append(goodCall(), later, later, bob.up("", 9, bob.talks("").data), sealed).pcap())
	got, err := json.Marshal(totals)
	const want = `{"packets":29,"read":25,"skipped":[{"reason":"unknown-protocol","detail":"over UDP","packets":2,"first_packet":26},` +
		`{"reason":"other-traffic","detail":"RTP of no known call","packets":1,"first_packet":28},{"reason":"missing-keys","packets":1,"first_packet":29}],` +
		`"calls":1,"errors":0,"warnings":0,"unread":1,"mcptt_messages":18,"sip_messages":8}`
	if diff := cmp.Diff(want, string(got)); diff != "" || err != nil {
		t.Error(diff, err)
	}
}

func TestALogIsCheckedAsItsMessages(t *testing.T) {
	var log bytes.Buffer
	for _, e := range alice.joins(fire).edit("answer11", ";tag=b", "")[:2] {
		fmt.Fprintf(&log, "12:00:00.000 sent:\n%s\n--end msg--\n", e.data)
	}
	calls, findings, totals := run(t, log.Bytes())
	if len(findings) != 1 || findings[0].String() != "error: packet 2: the To header of this 200 has no tag [missing-tag, RFC 3261 8.2.6.2]" ||
		calls[0].Outcome.Result != check.Answered || totals.OtherLines != 4 {
		t.Errorf("got %v, %+v", findings, totals)
	}
}

// expectOnlyWarnings wants no error, and a warning that has the words.
func expectOnlyWarnings(t *testing.T, s script, words string) {
	t.Helper()
	_, findings, totals := run(t, s.pcap())
	if totals.Errors > 0 || !slices.ContainsFunc(findings, func(f check.Finding) bool { return strings.Contains(f.Text, words) }) {
		t.Errorf("want only warnings, with %q; got %v", words, findings)
	}
}

func TestOneDirectionAloneProvesNoSilence(t *testing.T) {
	server := alice.up("", 0, "").to.Addr()
	down := slices.DeleteFunc(goodCall(), func(e event) bool { return e.from.Addr() != server })
	expectOnlyWarnings(t, append(down, later), "has asked for nothing; but the capture may hold one direction only")
	expectOnlyWarnings(t, append(down, later), "which asked for it; but the capture may hold one direction only")
	if _, findings, _ := run(t, down.without("second taken", "").pcap()); !strings.Contains(fmt.Sprint(findings), "error: packet 9") {
		t.Errorf("the server's own messages still show a second grant: %v", findings)
	}
	if _, findings, totals := run(t, slices.DeleteFunc(goodCall(), func(e event) bool { return e.from.Addr() == server }).pcap()); totals.Errors > 0 {
		t.Error(findings)
	}
}

func TestAClientOnBothSidesOfANATIsNoSecondTalker(t *testing.T) {
	public := netip.MustParseAddrPort("198.51.100.1:61000")
	request, grant := alice.sends("", &floor.Request{SSRC: alice.ssrc()}), alice.gets("", alice.granted())
	outerRequest, outerGrant := request, grant
	outerRequest.from, outerGrant.to = public, public
	expectOnlyWarnings(t, script{request, outerRequest, outerGrant, grant}, "two sides of a NAT")

	outerRequest.data = wire(&floor.Request{SSRC: bob.ssrc()})
	if _, findings, totals := run(t, script{request, outerRequest, outerGrant, grant}.pcap()); totals.Errors != 1 {
		t.Errorf("two clients on one port: %v", findings)
	}
}
