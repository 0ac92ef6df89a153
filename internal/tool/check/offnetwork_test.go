package check_test

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/tool/check"
	"github.com/go-mcptt/mcptt/monp"
)

const (
	carol        = bob + 1
	groupAddress = "239.1.2.3"
)

func (u user) host() string { return fmt.Sprint("192.0.2.", int(u)) }

func (u user) direct(name, to string, port uint16, data string) event {
	return event{
		name: name, data: data,
		from: netip.AddrPortFrom(netip.MustParseAddr(u.host()), port), to: netip.AddrPortFrom(netip.MustParseAddr(to), port),
	}
}

// element is a value of format LV-E (TS 24.379 I.2). The messages here are put together from the tables of 15.1, not by our codec.
func element(values ...string) (octets string) {
	for _, v := range values {
		octets += string(binary.BigEndian.AppendUint16(nil, uint16(len(v)))) + v
	}
	return octets
}

func directSDP(address string) string {
	return "v=0\r\no=- 1 1 IN IP4 192.0.2.11\r\ns=-\r\nc=IN IP4 " + address + "\r\nt=0 0\r\nm=audio 6000 RTP/AVP 99\r\ni=speech\r\n" +
		"a=rtpmap:99 AMR-WB/16000\r\nm=application 6002 udp MCPTT\r\na=fmtp:MCPTT mc_queueing\r\n"
}

const directGroup = "sip:fire@example.org"

func (u user) toGroup(name, data string) event { return u.direct(name, groupAddress, monp.Port, data) }

func (u user) announces(name, sdp string) event {
	const callID, basic, tenSeconds, start = "\x12\x34", "\x01", "\x27\x10", "\x00\x6b\x49\xd2\x00"
	return u.toGroup(name, "\x02"+callID+basic+tenSeconds+start+start+element(directGroup, sdp, alice.uri(), alice.uri()))
}

func (u user) says(name string, m floor.Message) event {
	return u.direct(name, groupAddress, 6002, wire(m))
}
func (u user) speaks(name string) event { return u.direct(name, groupAddress, 6000, u.talks("").data) }

func (u user) asksFloor(name string, bits floor.Indicator) event {
	return u.says(name, &floor.Request{SSRC: u.ssrc(), UserID: u.uri(), Indicator: &bits})
}

func (u user) grants(name string, to user, queue ...user) event {
	g := &floor.Granted{SSRC: u.ssrc(), AudioSSRC: new(to.ssrc()), UserID: to.uri(), QueueSize: new(uint16(len(queue)))}
	for i, q := range queue {
		g.Queue = append(g.Queue, floor.QueueEntry{SSRC: q.ssrc(), UserID: q.uri(), Info: floor.QueueInfo{Position: uint8(i + 1)}})
	}
	return u.says(name, g)
}

func (u user) queues(name string, other user) event {
	return u.says(name, &floor.QueuePositionInfo{SSRC: u.ssrc(), UserID: u.uri(), QueuedUserID: other.uri(), QueueInfo: &floor.QueueInfo{Position: 1}})
}

func (u user) releases(name string) event {
	return u.says(name, &floor.Release{SSRC: u.ssrc(), UserID: u.uri()})
}

func (u user) denies(name string, other user) event {
	return u.says(name, &floor.Deny{SSRC: u.ssrc(), UserID: other.uri(), Cause: new(floor.DenyAnotherHasFloor)})
}

func directGroupCall() script {
	const queueing = floor.IndicatorNormal | floor.IndicatorQueueing
	return script{
		alice.toGroup("probe", "\x01"+element(directGroup)),
		alice.announces("announcement", directSDP(groupAddress+"/255")).after(150 * time.Millisecond),
		alice.grants("first grant", alice), alice.speaks("alice talks"),
		bob.asksFloor("bob asks", queueing), alice.queues("bob queued", bob),
		carol.asksFloor("carol asks", queueing), alice.queues("carol queued", carol),
		alice.grants("second grant", bob, carol), bob.speaks("bob talks"),
		carol.releases("carol gives up"), bob.releases("bob releases"),
		carol.asksFloor("carol asks again", queueing).after(time.Second),
		carol.says("taken", &floor.Taken{SSRC: carol.ssrc(), UserID: carol.uri(), AudioSSRC: new(carol.ssrc())}).after(120 * time.Millisecond),
		carol.speaks("carol talks"),
		bob.announces("second announcement", directSDP(groupAddress+"/255")),
		bob.toGroup("alert", "\x11"+element(directGroup, bob.uri(), "Fire")),
		bob.toGroup("cancel", "\x13"+element(directGroup, bob.uri(), bob.uri())),
	}
}

func directPrivateCall() script {
	parties := element(alice.uri(), bob.uri())
	return script{
		alice.direct("setup", bob.host(), monp.Port, "\x08\x00\x07\x01\x05"+parties+element(directSDP(alice.host()))),
		bob.direct("ringing", alice.host(), monp.Port, "\x09\x00\x07"+parties),
		bob.direct("accept", alice.host(), monp.Port, "\x0a\x00\x07"+parties+element(directSDP(bob.host()))),
		alice.direct("release floor", bob.host(), 6002, alice.releases("").data),
		bob.direct("request", alice.host(), 6002, bob.asksFloor("", floor.IndicatorNormal).data),
		alice.direct("grant", bob.host(), 6002, alice.grants("", bob).data),
		bob.direct("bob talks", alice.host(), 6000, bob.talks("").data),
		bob.direct("release", alice.host(), monp.Port, "\x0c\x00\x07"+parties),
	}
}

func TestOffNetworkCallsAreFoundAndTimed(t *testing.T) {
	calls, _, totals := runWith(t, check.Options{Ladder: true}, slices.Concat(directGroupCall(), directPrivateCall()).pcap())
	const want = `Call 1: off-network group call sip:fire@example.org
  packets 1 to 16, from 2027-01-15 08:00:00 UTC
  participants: sip:user11@example.org, sip:user12@example.org, sip:user13@example.org
  set-up: 150.0 ms
  floor access: 120.0 ms
  floor access through the queue: 80.0 ms

Call 2: off-network private call
  packets 19 to 26, from 2027-01-15 08:00:01 UTC
  participants: sip:user11@example.org, sip:user12@example.org
  outcome: answered
  caller sip:user11@example.org: answered
  set-up: 40.0 ms
  floor access: 20.0 ms

2 calls in 26 packets: 0 errors, 0 warnings. Read 26 of 26 packets.`
	var got strings.Builder
	for _, k := range calls {
		if err := k.WriteText(&got); err != nil {
			t.Fatal(err)
		}
	}
	if diff := cmp.Diff(want, got.String()+totals.String()+" "+totals.Summary()); diff != "" {
		t.Error(diff)
	}
	if step := calls[0].Steps[1]; len(calls[0].Steps) != 16 || step.Title != "GROUP CALL ANNOUNCEMENT" ||
		!strings.Contains(step.Decoded, "audio 6000 RTP/AVP 99") || calls[0].Hub() != "The other radios" {
		t.Errorf("%d steps, the second %+v", len(calls[0].Steps), step)
	}
	refused := directPrivateCall()[:3].replace("accept", bob.direct("", alice.host(), monp.Port, "\x0b\x00\x07\x02"+element(alice.uri(), bob.uri())))
	if calls, _, _ := run(t, refused.pcap()); calls[0].Outcome.String() != "refused: BUSY" {
		t.Errorf("the outcome is %q", calls[0].Outcome)
	}
}

func TestOffNetworkFaults(t *testing.T) {
	group, private := directGroupCall(), directPrivateCall()
	changed := func(s script, name string, change func(*event)) script {
		e := s[s.index(name)]
		change(&e)
		return s.replace(name, e)
	}
	var both script
	for range 30 {
		both = append(both, user(20).speaks(""), carol.speaks(""))
	}
	late := 200 * time.Millisecond
	shortData := "\x15\x07\x00\x6b\x49\xd2\x00\x01" + strings.Repeat("\x01", 32) + element(bob.uri()) + "\x78" + element("\x01hello")
	broadcast := alice.toGroup("broadcast", "\x06\x00\x01\x02"+element(alice.uri(), directGroup, directSDP(groupAddress+"/255")))
	for _, c := range []struct {
		script script
		want   string // the severity, the rule, the sender's host, and part of the text
	}{
		{changed(group, "probe", func(e *event) { e.data = e.data[:9] }), "error malformed 11 cut off"},
		{group.edit("announcement", "\x12\x34\x01", "\x12\x34\x09"), "error malformed 11 reserved"},
		{changed(group, "probe", func(e *event) { e.to = private[0].to }), "error wrong-address 11 multicast"},
		{changed(group, "alert", func(e *event) { e.to = private[0].to }), "error wrong-address 12 multicast"},
		{changed(group, "probe", func(e *event) { e.to, e.hops = netip.MustParseAddrPort(groupAddress+":9000"), 255 }),
			"error wrong-address 11 port 9000"},
		{changed(group, "probe", func(e *event) { e.hops = 1 }), "warning wrong-address 11 time to live of 1"},
		{changed(private, "ringing", func(e *event) { e.to = group[0].to }), "warning wrong-address 12 own address"},
		{group.edit("announcement", "\x12\x34\x01", "\x12\x34\x05"), "error bad-call-description 11 PRIVATE CALL"},
		{group.edit("announcement", "\x27\x10", "\x13\x88"), "warning bad-call-description 11 5s"},
		{group.edit("second announcement", "\xd2\x00", "\xd2\x09"), "error bad-call-description 12 start time"},
		{group.edit("second announcement", "239.1.2.3", "239.9.9.9"), "error bad-call-description 12 239.9.9.9"},
		{group.edit("second announcement", "i=speech", "i=spoken"), "warning bad-call-description 12 i=speech"},
		{group.edit("second announcement", "udp MCPTT", "udp OTHER"), "error bad-call-description 12 floor control"},
		{group.edit("second announcement", "m=audio 6000", "m=audio six!"), "error malformed 12 sdp"},
		{group.replace("cancel", carol.toGroup("", "\x13"+element(directGroup, bob.uri(), carol.uri()))), "error wrong-state 13 cancels"},
		{private.edit("setup", "\x07\x01\x05", "\x07\x00\x05"), "error wrong-state 12 rings"},
		{private.edit("setup", "\x07\x01\x05", "\x07\x01\x01"), "error bad-call-description 11 BASIC"},
		{changed(private, "ringing", func(e *event) { *e = e.reversed() }), "error wrong-direction 11 own request"},
		{script{bob.toGroup("", shortData)}, "error missing-field 12 neither"},
		{script{bob.toGroup("", shortData+"\x7c"+element(alice.uri()))}, "warning wrong-address 12 own address"},
		{script{bob.direct("", alice.host(), monp.Port, shortData+"\x7b"+element(directGroup))}, "error wrong-address 12 multicast"},
		{script{bob.toGroup("", shortData[:20])}, "error malformed 12 mcdata"},
		{script{broadcast, bob.asksFloor("", floor.IndicatorBroadcast)}, "error wrong-state 12 broadcast"},
		{script{broadcast}.edit("broadcast", "\x01\x02", "\x01\x01"), "error bad-call-description 11 BASIC"},

		{group.replace("bob releases", bob.says("", &floor.Release{SSRC: bob.ssrc()})), "error missing-field 12 User ID"},
		{group.edit("second grant", "\x07\x02\x00\x01", "\x07\x02\x00\x02"), "error missing-field 11 Queue Size of 2"},
		{group.insert("bob releases", bob.says("", &floor.Idle{SSRC: bob.ssrc()})), "error wrong-state 12 Floor Idle"},
		{group.insert("bob releases", bob.denies("", carol)), "error wrong-state 12 after it had released"},
		{group.insert("bob asks", bob.denies("", carol)), "warning wrong-state 12 no grant"},
		{group.without("carol asks again"), "warning wrong-state 13 no Floor Request"},
		{group.insert("bob releases", bob.speaks("").after(late)), "error media-without-floor 12 given up"},
		{group.insert("bob talks", alice.speaks("").after(late)), "error media-without-floor 11 given up"},
		{group.replace("taken", alice.denies("", carol).after(late)), "error media-without-floor 13 denied"},
		{group.replace("taken", alice.toGroup("", group[0].data).after(late)), "warning media-without-floor 13 no grant"},
		{group.replace("second grant", alice.grants("", bob)), "warning lost-queue 11 user13"},
		{group[:group.index("second grant")].insert("carol queued", alice.releases("")), "warning lost-queue 11 user12"},
		{group.replace("bob asks", bob.asksFloor("", floor.IndicatorEmergency)), "warning no-pre-emption 11 user12"},
		{group.edit("bob talks", "\x80\x63", "\x80\x64"), "error speech-not-agreed 12 100"},
		{group.insert("carol talks", both...), "warning two-talkers 13 192.0.2.20"},
		{group.edit("bob releases", "\x06\x16", "\x06\x66"), "error malformed 12 User ID"},
	} {
		_, findings, _ := run(t, c.script.pcap())
		want := strings.SplitN(c.want, " ", 4)
		if len(findings) != 1 || string(findings[0].Severity) != want[0] || string(findings[0].Rule) != want[1] ||
			findings[0].Sender.Addr().String() != "192.0.2."+want[2] || !strings.Contains(findings[0].Text, want[3]) {
			t.Errorf("want only %q, got %v", c.want, findings)
		}
	}
}

// A capture on a radio link misses packets too. No single one may turn into an error.
func TestOffNetworkLossIsNoError(t *testing.T) {
	for _, s := range []script{directGroupCall(), directPrivateCall()} {
		for i := range s {
			lossy := slices.Delete(slices.Clone(s), i, i+1)
			for i := range lossy {
				lossy[i].wait += 150 * time.Millisecond
			}
			if _, findings, totals := run(t, lossy.pcap()); totals.Errors > 0 {
				t.Errorf("without %q: %v", s[i].name, findings)
			}
		}
	}
}
