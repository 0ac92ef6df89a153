package check_test

import (
	"bytes"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/tool/capture"
	"github.com/go-mcptt/mcptt/internal/tool/check"
)

func TestACallIsFoundAndTimed(t *testing.T) {
	calls, _, totals := run(t, goodCall().pcap())
	const want = `Call 1: chat sip:fire@example.org
  packets 1 to 25, from 2027-01-15 08:00:00 UTC
  participants: sip:user11@example.org, sip:user12@example.org
  outcome: answered
  caller sip:user11@example.org: answered
  caller sip:user12@example.org: answered
  set-up: mean 20.0 ms, at most 20.0 ms, 2 times
  floor access: 20.0 ms
  floor access through the queue: 240.0 ms

1 call in 25 packets: 0 errors, 0 warnings.`
	var got strings.Builder
	for _, k := range calls {
		if err := k.WriteText(&got); err != nil {
			t.Fatal(err)
		}
	}
	if diff := cmp.Diff(want, got.String()+totals.String()); diff != "" {
		t.Error(diff)
	}
	calls, _, _ = run(t, goodCall().withoutSIP().pcap())
	if len(calls) != 1 || !slices.Equal(calls[0].Participants, []string{"192.0.2.11:5002", "192.0.2.12:5002"}) {
		t.Errorf("without SIP: %+v", calls)
	}
}

func TestAClientThatJoinsAgainIsNoSecondTalker(t *testing.T) {
	again := alice.joins(fire).without("idle11")
	for i := range again {
		again[i].data = strings.NewReplacer("call11", "again", "5002 udp", "6002 udp", "40112 udp", "41112 udp").Replace(again[i].data)
	}
	s := goodCall().replace("release", again[0]).insert("second grant", alice.leaves())
	if _, findings, _ := run(t, s[:s.index("second taken")].pcap()); findings != nil {
		t.Error(findings)
	}
}

func TestOnlyACancelRequestDuringATalkBurstIsOwedAFloorAck(t *testing.T) {
	for _, c := range []struct {
		after   string
		purpose floor.QueuePurpose
		want    int
	}{{"queued", floor.PurposeCancelRequest, 1}, {"queued", floor.PurposeCancelResult, 0}, {"idle12", floor.PurposeCancelRequest, 0}} {
		s := goodCall().insert(c.after, bob.sends("", &floor.QueuedRequests{AckRequired: true, Purpose: &c.purpose}))
		if _, findings, _ := run(t, s.replace("bye12", bob.leaves().after(2*time.Second)).pcap()); len(findings) != c.want {
			t.Errorf("%+v: %v", c, findings)
		}
	}
}

func TestTheServerIsNotBlamedForAClientsMistake(t *testing.T) {
	server, session := netip.MustParseAddr("192.0.2.1"), alice.joins(fire).edit("invite11", "<session-type>chat</session-type>", "").without("idle11")
	private := alice.joins("").edit("invite11", "chat", "private").edit("answer11", "sip:focus", "sip:private").without("idle11")
	astray := alice.joins(fire).edit("invite11", "1 INVITE", "2 INVITE").edit("invite11", "org>\r\nCall-ID", "org>;tag=b\r\nCall-ID")[:1]
	for name, s := range map[string]script{
		"a position asked for outside the queue": goodCall().replace("second request", bob.sends("", &floor.QueuePositionRequest{})).
			without("second grant", "second taken", "second speech", "second release"),
		"a release in a session with no call": slices.Concat(session, script{
			alice.sends("", &floor.Connect{}), alice.sends("", &floor.Release{AckRequired: true}), alice.leaves().after(2 * time.Second),
		}),
		"a private call's re-INVITE names a group": slices.Concat(bob.joins(fire), private, astray, script{
			bob.sends("", &floor.Request{}), bob.gets("", bob.granted()), alice.sends("", &floor.Request{}), alice.gets("", &floor.Granted{
				SSRC: serverSSRC + 1, Duration: new(time.Minute), Priority: new(uint8(5)), AudioSSRC: new(alice.ssrc()),
			}),
		}),
	} {
		if _, findings, _ := run(t, s.pcap()); slices.ContainsFunc(findings, func(f check.Finding) bool { return f.Sender.Addr() == server }) {
			t.Errorf("%s: %v", name, findings)
		}
	}
}

func with(g *floor.Granted, bits floor.Indicator) *floor.Granted {
	g.Indicator = &bits
	return g
}

func TestNoFalseAlarm(t *testing.T) {
	good := goodCall()
	release := good[good.index("release")]
	besides := bob.taken()
	besides.Indicator = new(floor.IndicatorDualFloor)
	upgrade := bob.joins(fire).edit("invite12", "1 INVITE", "2 INVITE").edit("invite12", "mc_queueing", "mc_queueing;mc_implicit_request").
		edit("invite12", "org>\r\nCall-ID", "org>;tag=b\r\nCall-ID")[:1]
	twice := script{}
	for _, e := range good {
		twice = append(twice, e, e)
	}
	behindNAT := slices.Clone(good)
	for i := range behindNAT {
		for _, a := range []*netip.AddrPort{&behindNAT[i].from, &behindNAT[i].to} {
			if a.Port() < 40000 {
				*a = netip.AddrPortFrom(a.Addr().Next().Next(), a.Port()+100)
			}
		}
	}
	scripts := map[string]script{
		"as it is":                good,
		"every packet twice":      twice,
		"behind NAT":              behindNAT,
		"dual floor":              good.replace("queued", bob.gets("", with(bob.granted(), floor.IndicatorDualFloor))).without("second grant"),
		"multi-talker":            good.replace("queued", bob.gets("", with(bob.granted(), floor.IndicatorMultiTalker))).without("second grant"),
		"told of a second talker": good.insert("speech", alice.gets("", besides), alice.talks("")),
		"an upgrade asks for the floor": good.replace("second request", upgrade...).
			without("queued").replace("second grant", bob.gets("", with(bob.granted(), floor.IndicatorEmergency))),
		"the talker falls silent": good.without("release").
			replace("second grant", bob.gets("", bob.granted()).after(4*time.Second)),
		"revoked with no release":     good.replace("release", alice.gets("", revoke()), alice.talks("")),
		"speech behind the release":   good.insert("release", alice.talks("")),
		"a release is repeated":       good.insert("second taken", release, alice.gets("", bob.taken())),
		"a grant crosses the release": good.insert("release", alice.gets("", alice.granted())),
		"a request is repeated":       good.insert("grant", good[good.index("request")]),
		"two groups behind one focus": slices.Concat(alice.joins(fire), bob.joins("sip:police@example.org"), script{
			alice.sends("", &floor.Request{}), alice.gets("", alice.granted()), bob.sends("", &floor.Request{}), bob.gets("", bob.granted()),
		}),
		"granted in the answer": good.edit("invite11", "mc_queueing", "mc_queueing;mc_granted;mc_implicit_request").
			edit("answer11", "mc_queueing", "mc_queueing;mc_granted;mc_implicit_request").replace("idle11", alice.talks("")).without("request"),
	}
	for name, s := range scripts {
		if calls, findings, _ := run(t, s.pcap()); findings != nil || calls[0].FloorAccess.Count == 0 {
			t.Errorf("%s: %v, floor access %v", name, findings, calls[0].FloorAccess)
		}
		if name == "two groups behind one focus" || name == "granted in the answer" {
			continue // only the SIP tells these from a fault
		}
		for start := range s {
			if name == "a grant crosses the release" && start == s.index("release")+1 {
				continue // two grants and nothing between them is the fault itself
			}
			for end := len(s); end > start && (start == 0 || end == len(s)); end-- {
				for _, part := range []script{s[start:end], s[start:end].withoutSIP()} {
					if _, findings, _ := run(t, part.pcap()); findings != nil {
						t.Fatalf("%s, packets %d to %d, %d kept: %v", name, start+1, end, len(part), findings)
					}
				}
			}
		}
	}
}

func TestEachRuleIsCaught(t *testing.T) {
	good := goodCall()
	connect := &floor.Connect{AckRequired: true, Session: &floor.SessionIdentity{URI: "sip:focus"}}
	endless := bob.granted()
	endless.Duration = nil
	barred := alice.taken()
	barred.MayRequest = new(false)
	for name, c := range map[string]struct {
		script script
		at     string // the event that the finding names
		want   string
		sip    bool // it takes the SIP to see
	}{
		"second grant": {good.replace("queued", bob.gets("fault", bob.granted())).without("second grant"), "fault",
			"192.0.2.1:40122: granted the floor to * had it, with no dual floor or multi-talker [second-grant, TS 24.380 6.3.4.4.7,", false},
		"the last talker is never told": {good.without("release", "second taken").replace("second grant", bob.gets("fault", bob.granted()).after(2*time.Second)).
			insert("second speech", bob.talks("").after(2*time.Second)), "fault", "[second-grant,", false},
		"a listener talks": {good.insert("copy", bob.talks("fault")), "fault",
			`sent speech in "U: has no permission" [media-without-floor, TS 24.380 6.2.4.5.2]`, false},
		"a talker goes on": {good.insert("second speech", alice.talks("fault").after(time.Second), alice.talks("")), "fault", "[media-without-floor,", false},
		"a listener releases": {good.insert("copy", bob.sends("fault", &floor.Release{})), "fault",
			`sent Floor Release in "U: has no permission" [wrong-state, TS 24.380 6.2.4.3]`, false},
		"a talker requests":            {good.insert("copy", alice.sends("fault", &floor.Request{})), "fault", `in "U: has permission" [wrong-state,`, false},
		"a listener asks its position": {good.insert("copy", bob.sends("fault", &floor.QueuePositionRequest{})), "fault", "[wrong-state,", false},
		"a barred listener requests": {good.replace("taken", bob.gets("", barred)).
			replace("second request", bob.sends("fault", &floor.Request{}).after(2*time.Second)), "fault", "may not [wrong-state,", false},
		"an unasked grant":   {good.without("request"), "grant", "[wrong-state, TS 24.380 6.3.4.3.3]", false},
		"a listener revoked": {good.insert("copy", bob.gets("fault", revoke())), "fault", "[wrong-state, TS 24.380 6.3.5.5.5]", false},
		"a client grants":    {good.insert("copy", bob.sends("fault", bob.granted())), "fault", "[wrong-direction, TS 24.380 8.2.5]", false},
		"no Floor Ack":       {good.without("floor ack"), "grant", "192.0.2.11:5002*did not acknowledge this Floor Granted*[missing-acknowledgement,", false},
		"no Acknowledgement": {script{alice.gets("fault", connect), alice.gets("", connect).after(2 * time.Second)}, "fault", "[missing-acknowledgement, TS 24.380 9", false},
		"no ACK":             {good.without("ack12"), "answer12", "sip:user12@example.org*[missing-acknowledgement, RFC 3261", true},
		"no Duration": {good.replace("second grant", bob.gets("fault", endless)), "fault",
			"error*lacks the Duration field [missing-field, TS 24.380 6.3.4.4.2]", false},
		"no sequence number": {good.replace("last idle", bob.gets("fault", &floor.Idle{SSRC: serverSSRC})), "fault", "warning*[missing-field,", false},
		"an old field ID":    {good.edit("second grant", "\x01\x02\x00\x1e", "\x67\x02\x00\x1e"), "second grant", "warning*ID 103*[irregular-field,", false},
		"the ack bit kept":   {good.edit("floor ack", "\x0c\x02\x01", "\x0c\x02\x11"), "floor ack", "warning*[irregular-field,", false},
		"a lying length":     {good.edit("taken", "\x04\x16", "\x04\x7f"), "taken", "Granted Party's Identity*[malformed,", false},
		"no Contact":         {good.edit("invite11", "Contact: <", "X: <"), "invite11", "error*Contact header is missing [missing-header, RFC 3261", true},
		"no Accept-Contact":  {good.edit("invite11", "Accept-Contact", "X"), "invite11", "warning*[missing-header, TS 24.379", true},
		"a raised priority":  {good.edit("answer11", "mc_priority=5", "mc_priority=9"), "answer11", "mc_priority*[bad-sdp-answer, TS 24.380 14.3.3]", true},
		"broken SDP":         {good.edit("answer11", "m=audio ", "m=audio x"), "answer11", "[malformed, RFC 8866", true},
	} {
		scripts := []script{c.script}
		if !c.sip {
			scripts = append(scripts, c.script.withoutSIP())
		}
		for i, s := range scripts {
			_, findings, _ := run(t, s.pcap())
			if len(findings) != 1 || findings[0].Packet != s.index(c.at)+1 || !matches(findings[0].String(), c.want) {
				t.Errorf("%s (%d): want packet %d and %q, got %v", name, i, s.index(c.at)+1, c.want, findings)
			}
		}
	}
}

// matches looks for the pieces of pattern between stars, in order.
func matches(text, pattern string) (found bool) {
	for piece := range strings.SplitSeq(pattern, "*") {
		if _, text, found = strings.Cut(text, piece); !found {
			break
		}
	}
	return found
}

func TestACutFileKeepsWhatCameBefore(t *testing.T) {
	file := goodCall().pcap()
	calls, findings, _ := run(t, file[:len(file)-10])
	if len(calls) != 2 || calls[0].Setup.Count != 2 || len(findings) != 1 || findings[0].Rule != "damaged-capture" {
		t.Errorf("got %d reports and %v", len(calls), findings)
	}
}

func TestACallIsReportedBeforeTheCaptureEnds(t *testing.T) {
	later := alice.up("", 99, "other traffic").after(time.Minute)
	file := bytes.NewReader(slices.Concat(goodCall(), slices.Repeat(script{later}, 5000)).pcap())
	totals, err := check.Run(file, check.Options{}, func(*check.Call) error {
		if file.Len() == 0 {
			t.Error("the call was kept to the end")
		}
		return nil
	})
	if err != nil || totals.Calls != 1 {
		t.Errorf("got %v, %v", totals, err)
	}
}

func page(t testing.TB, w io.Writer, file []byte) {
	calls, _, totals := runWith(t, check.Options{Ladder: true}, file)
	p, err := check.NewPage(w, "<i>name")
	for _, k := range calls {
		if err == nil {
			err = p.Add(k)
		}
	}
	if err != nil || p.Finish(totals) != nil {
		t.Fatal(err)
	}
}

func TestTextFromTheCaptureStaysText(t *testing.T) {
	s := goodCall().edit("invite11", fire, "&lt;script&gt;&#x9b;").edit("answer11", "200 OK", `200 "><img src=x>`).without("floor ack")
	var html strings.Builder
	page(t, &html, s.pcap())
	for _, raw := range []string{"<script", "<img", "<i>", "\u009b", "http"} {
		if strings.Contains(strings.Replace(html.String(), "http-equiv", "", 1), raw) {
			t.Errorf("the page holds %q", raw)
		}
	}
	if !matches(html.String(), `&lt;script&gt;*href="#packet-10"*&lt;img src=x&gt;*id="packet-10"*class="error"*Duration: 30 s`) {
		t.Errorf("the page lacks a part:\n%s", html.String())
	}
}

// FuzzRun tries the rules. Drawing a ladder costs many times as much, and is left to FuzzPage.
func FuzzRun(f *testing.F) {
	fuzzScripts(f, 25, func(t *testing.T, s script) {
		packets := make([]capture.Packet, len(s))
		for i, now := 0, captureStart; i < len(s); i++ {
			now = now.Add(max(s[i].wait, 20*time.Millisecond))
			packets[i] = capture.Packet{Number: i + 1, Frames: 1, Time: now, From: s[i].from, To: s[i].to, Data: []byte(s[i].data)}
		}
		findings := 0
		totals, _ := check.Packets(packets, check.Options{}, func(k *check.Call) error { // only this function can fail
			findings += len(k.Findings)
			return nil
		})
		if findings != totals.Errors+totals.Warnings {
			t.Errorf("%d findings, but %v", findings, totals)
		}
	})
}

func FuzzPage(f *testing.F) {
	fuzzScripts(f, 200, func(t *testing.T, s script) { page(t, io.Discard, s.pcap()) })
}

// fuzzScripts takes each two octets as a packet of a good call and the time before it.
func fuzzScripts(f *testing.F, maxPackets int, try func(*testing.T, script)) {
	pool := slices.Concat(goodCall(), script{
		alice.gets("", revoke()), alice.gets("", &floor.Disconnect{AckRequired: true}), alice.up("", controlPort, "\x80\xcc\x00\x09...,MCPT"),
		bob.gets("", &floor.Connect{Session: &floor.SessionIdentity{URI: fire}}), bob.sends("", &floor.QueuePositionRequest{}),
		bob.sip("", "REFER sip:a SIP/2.0", "3 REFER", ";tag=b", "\r\n"), bob.sip("", "SIP/2.0 486 Busy", "1 INVITE", "", "\r\n").reversed(),
	}, directGroupCall(), directPrivateCall())
	var inOrder []byte
	for i := range pool {
		inOrder = append(inOrder, byte(i), 0)
	}
	f.Add(inOrder)
	f.Fuzz(func(t *testing.T, choices []byte) {
		var s script
		for pair := range slices.Chunk(choices[:min(len(choices), 2*maxPackets)&^1], 2) {
			e := pool[int(pair[0]&0x7f)%len(pool)].after(time.Duration(pair[1]) * time.Duration(pair[1]) * 40 * time.Millisecond)
			if pair[0] > 0x7f {
				e = e.reversed()
			}
			s = append(s, e)
		}
		try(t, s)
	})
}

func TestEachCallOfAPreEstablishedSessionIsItsOwn(t *testing.T) {
	refer := alice.sip("", "REFER sip:focus SIP/2.0", "2 REFER", ";tag=b", "Refer-To: <cid:list>\r\n\r\n")
	call := func(group string) script {
		session := &floor.SessionIdentity{Type: floor.SessionType(3), URI: group + "-call"}
		return script{
			alice.gets("", &floor.Connect{AckRequired: true, Session: session, Group: group}).after(50 * time.Millisecond),
			alice.sends("", &floor.Acknowledgement{Reason: new(floor.ReasonCode(0))}),
			alice.gets("", alice.granted()), alice.talks(""), alice.gets("", &floor.Disconnect{Session: session}),
		}
	}
	s := slices.Concat(alice.joins(fire).edit("invite11", "<session-type>chat</session-type>", "").without("idle11"),
		script{refer}, call("sip:a"), call("sip:b"))
	calls, findings, _ := run(t, s.pcap())
	var got []string
	for _, k := range calls {
		got = append(got, fmt.Sprint(k.Title(), " ", k.Setup.Max))
	}
	want := []string{"Call 1: pre-established session 20", "Call 2: prearranged sip:a 50", "Call 3: prearranged sip:b 0"}
	if !slices.Equal(got, want) || findings != nil {
		t.Errorf("got %q, %v", got, findings)
	}
}

// RFC 6263 4.6.
func TestAKeepAliveIsNoSpeech(t *testing.T) {
	keepAlive := bob.up("", speechPort, "\x80\x14\x00\x00\x00\x00\x00\x00\x5c\xec\xf8\x71")
	if _, findings, _ := run(t, goodCall().insert("copy", keepAlive).pcap()); len(findings) > 0 {
		t.Errorf("got %v", findings)
	}
}
