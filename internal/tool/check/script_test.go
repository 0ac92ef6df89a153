package check_test

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/tool/capture"
	"github.com/go-mcptt/mcptt/internal/tool/check"
)

// A user is a client on 192.0.2.n, served from the server's ports 40000+10n and up.
type user int

const (
	alice user = iota + 11
	bob
)

const (
	speechPort  = 0
	controlPort = 2
	serverSSRC  = 0x5e5e5e5e
)

func (u user) uri() string  { return fmt.Sprintf("sip:user%d@example.org", u) }
func (u user) ssrc() uint32 { return 0xa0000000 + uint32(u) }

// An event is one packet of a script. In pcap it comes 20 ms after the one before, unless it waits longer.
type event struct {
	name     string
	wait     time.Duration
	from, to netip.AddrPort
	data     string
	hops     uint8
}

type script []event

func (u user) up(name string, port uint16, data string) event {
	return event{
		name: name, data: data,
		from: netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, byte(u)}), 5000+port),
		to:   netip.AddrPortFrom(netip.MustParseAddr("192.0.2.1"), 40000+10*uint16(u)+port),
	}
}

func (e event) reversed() event {
	e.from, e.to = e.to, e.from
	return e
}

func (e event) after(d time.Duration) event {
	e.wait = d
	return e
}

func wire(m floor.Message) string {
	data, err := m.MarshalBinary()
	if err != nil {
		panic(err)
	}
	return string(data)
}

func (u user) sends(name string, m floor.Message) event { return u.up(name, controlPort, wire(m)) }
func (u user) gets(name string, m floor.Message) event  { return u.sends(name, m).reversed() }

func (u user) talks(name string) event {
	return u.up(name, speechPort, "\x80\x63\x00\x01\x00\x00\x00\x00\xa0\x00\x00"+string([]byte{byte(u)})+"speech")
}

func (u user) granted() *floor.Granted {
	return &floor.Granted{SSRC: serverSSRC, Duration: new(30 * time.Second), Priority: new(uint8(5)), AudioSSRC: new(u.ssrc())}
}

func (u user) taken() *floor.Taken {
	return &floor.Taken{SSRC: serverSSRC, GrantedParty: u.uri(), Sequence: new(uint16(1)), AudioSSRC: new(u.ssrc())}
}

func idle() *floor.Idle { return &floor.Idle{SSRC: serverSSRC, Sequence: new(uint16(2))} }

func revoke() *floor.Revoke { return &floor.Revoke{SSRC: serverSSRC, Cause: new(floor.RevokeCause(4))} }

func description(address netip.AddrPort, floorParameters string) string {
	return fmt.Sprintf("v=0\r\no=- 1 1 IN IP4 %[1]v\r\ns=-\r\nc=IN IP4 %[1]v\r\nt=0 0\r\nm=audio %d RTP/AVP 99\r\na=rtpmap:99 AMR-WB/16000\r\n"+
		"m=application %d udp MCPTT\r\na=fmtp:MCPTT %s\r\n", address.Addr(), address.Port(), address.Port()+controlPort, floorParameters)
}

func (u user) sip(name, start, cseq, toTag, rest string) event {
	return u.up(name, 60, fmt.Sprintf("%s\r\nVia: SIP/2.0/UDP host;branch=z9hG4bK1\r\nMax-Forwards: 70\r\nFrom: <%s>;tag=a\r\nTo: <sip:mcptt@example.org>%s\r\n"+
		"Call-ID: call%d\r\nCSeq: %s\r\n%s", start, u.uri(), toTag, u, cseq, rest))
}

const tags = `;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`

// joins is the set-up of a chat group call, with events named after the user's number.
func (u user) joins(group string) script {
	media := u.up("", speechPort, "")
	return script{
		u.sip(fmt.Sprint("invite", u), "INVITE sip:mcptt@example.org SIP/2.0", "1 INVITE", "", "Contact: <sip:client>"+tags+"\r\n"+
			"Accept-Contact: *"+tags+";require;explicit\r\nSupported: timer\r\n"+
			"P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt\r\nContent-Type: multipart/mixed;boundary=b\r\n\r\n"+
			"--b\r\nContent-Type: application/sdp\r\n\r\n"+description(media.from, "mc_queueing;mc_priority=5")+
			"\r\n--b\r\nContent-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n<mcpttinfo><mcptt-Params><session-type>chat</session-type>"+
			"<mcptt-request-uri>"+group+"</mcptt-request-uri></mcptt-Params></mcpttinfo>\r\n--b--\r\n"),
		u.sip(fmt.Sprint("answer", u), "SIP/2.0 200 OK", "1 INVITE", ";tag=b",
			"Contact: <sip:focus>;isfocus"+tags+"\r\nSupported: tdialog, norefersub\r\nRequire: timer\r\nSession-Expires: 1800\r\n"+
				"Content-Type: application/sdp\r\n\r\n"+description(media.to, "mc_queueing;mc_priority=5")).reversed(),
		u.sip(fmt.Sprint("ack", u), "ACK sip:focus SIP/2.0", "1 ACK", ";tag=b", "\r\n"),
		u.gets(fmt.Sprint("idle", u), idle()),
	}
}

func (u user) leaves() event {
	return u.sip(fmt.Sprint("bye", u), "BYE sip:focus SIP/2.0", "2 BYE", ";tag=b", "\r\n")
}

const fire = "sip:fire@example.org"

// goodCall has Alice talk, Bob queue and then talk, and both leave.
func goodCall() script {
	grant := alice.granted()
	grant.AckRequired = true
	return slices.Concat(alice.joins(fire), bob.joins(fire), script{
		alice.sends("request", &floor.Request{SSRC: alice.ssrc()}),
		alice.gets("grant", grant),
		bob.gets("taken", alice.taken()),
		alice.sends("floor ack", &floor.Ack{Source: new(floor.SourceParticipant), MessageType: new(floor.TypeGranted)}),
		alice.talks("speech"),
		bob.up("copy", speechPort, alice.talks("").data).reversed(),
		bob.sends("second request", &floor.Request{SSRC: bob.ssrc()}),
		bob.gets("queued", &floor.QueuePositionInfo{SSRC: serverSSRC, QueueInfo: &floor.QueueInfo{Position: 1}}),
		alice.sends("release", &floor.Release{SSRC: alice.ssrc()}).after(200 * time.Millisecond),
		bob.gets("second grant", bob.granted()),
		alice.gets("second taken", bob.taken()),
		bob.talks("second speech"),
		bob.sends("second release", &floor.Release{SSRC: bob.ssrc()}).after(200 * time.Millisecond),
		alice.gets("", idle()), bob.gets("last idle", idle()),
		alice.leaves(), bob.leaves(),
	})
}

func (s script) index(name string) int {
	i := slices.IndexFunc(s, func(e event) bool { return e.name == name })
	if i < 0 {
		panic("no event " + name)
	}
	return i
}

func (s script) without(names ...string) script {
	for _, name := range names {
		s = slices.Delete(slices.Clone(s), s.index(name), s.index(name)+1)
	}
	return s
}

func (s script) insert(after string, events ...event) script {
	return slices.Insert(slices.Clone(s), s.index(after)+1, events...)
}

func (s script) replace(name string, events ...event) script {
	return slices.Replace(slices.Clone(s), s.index(name), s.index(name)+1, events...)
}

func (s script) edit(name, old, new string) script {
	e := s[s.index(name)]
	if !strings.Contains(e.data, old) {
		panic(name + " has no " + old)
	}
	e.data = strings.Replace(e.data, old, new, 1)
	return s.replace(name, e)
}

func (s script) withoutSIP() script {
	return slices.DeleteFunc(slices.Clone(s), func(e event) bool { return capture.IsSIP([]byte(e.data)) })
}

var captureStart = time.Unix(1_800_000_000, 0)

// write puts each event at least gap after the one before.
func (s script) write(w *capture.Writer, now time.Time, gap time.Duration) {
	for _, e := range s {
		now = now.Add(max(e.wait, gap))
		w.Write(capture.Packet{Time: now, From: e.from, To: e.to, Hops: e.hops, Data: []byte(e.data)})
	}
}

func (s script) pcap() []byte {
	var file bytes.Buffer
	s.write(capture.NewWriter(&file), captureStart, 20*time.Millisecond)
	return file.Bytes()
}

func run(t testing.TB, file []byte) ([]*check.Call, []check.Finding, check.Totals) {
	return runWith(t, check.Options{}, file)
}

func runWith(t testing.TB, o check.Options, file []byte) (calls []*check.Call, findings []check.Finding, totals check.Totals) {
	t.Helper()
	totals, err := check.Run(bytes.NewReader(file), o, func(k *check.Call) error {
		calls, findings = append(calls, k), append(findings, k.Findings...)
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return calls, findings, totals
}
