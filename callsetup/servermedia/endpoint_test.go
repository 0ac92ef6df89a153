package servermedia_test

import (
	"crypto/rand"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pion/stun/v3"

	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/callsetup/servermedia"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/sdp"
)

const speech = "8063" + efficientFrame

var (
	router    = netip.MustParseAddrPort("198.51.100.1:7000")
	elsewhere = netip.MustParseAddrPort("203.0.113.1:7000")
)

// inCall returns two members of a chat call, of whom a has the floor.
func inCall(t testing.TB, prepare func(a, b *handset)) (a, b *handset) {
	t.Helper()
	a, b, _ = newServer(t, directory.Group{Chat: true})
	if prepare != nil {
		prepare(a, b)
	}
	a.join(efficient99)
	b.join(efficient99)
	a.press()
	return a, b
}

// giveKey gives the server a CSK for the handset, and returns the handset's side of it.
func (h *handset) giveKey() *media.SRTP {
	csk, err := mikey.NewKey(rand.Reader, mikey.CSK)
	h.must(err)
	h.keys.SetCSK(csk)
	ours := new(media.SRTP)
	h.must(ours.SetSendKey(media.MasterKey(csk.ControlSRTP())))
	h.must(ours.AddReceiveKey(media.MasterKey(csk.ControlSRTP())))
	return ours
}

func (h *handset) seal(keys *media.SRTP, packet string) []byte {
	sealed, err := keys.ProtectRTCP(nil, octets(h, packet))
	h.must(err)
	return sealed
}

func (s *server) wantDropped(want string) {
	s.Helper()
	if got := s.dropped(); got != want {
		s.Fatalf("dropped %q, want %q", got, want)
	}
}

func TestOnlyTheTalkersOwnSpeechIsForwarded(t *testing.T) {
	a, b := inCall(t, nil)
	b.say(speech)
	a.sendFrom(elsewhere, servermedia.SpeechPort, octets(t, speech))
	a.say("8014" + rest) // a keep-alive
	a.wantDropped("no floor, foreign")
	a.hears()
	b.hears()
	for range 400 {
		a.say(speech)
	}
	if n := len(b.take(servermedia.SpeechPort)); n != 400 {
		t.Errorf("%d packets of a burst were forwarded", n)
	}
	a.say(speech)
	a.wantDropped("flood")
}

func TestAListenerBehindNATGetsWhatItHasMissed(t *testing.T) {
	a, b := inCall(t, func(_, b *handset) { b.sipHost = router.Addr() })
	a.say(speech)
	b.inbox = nil
	b.sendFrom(elsewhere, servermedia.SpeechPort, []byte{0})
	b.sendFrom(router, servermedia.SpeechPort, []byte{0})
	b.sendFrom(netip.AddrPortFrom(router.Addr(), 7001), servermedia.SpeechPort, []byte{0})
	a.say(speech)
	b.wantDropped("foreign, foreign")
	if sent := b.take(servermedia.SpeechPort); len(sent) != 2 || sent[0].To != router || sent[1].To != router {
		t.Errorf("sent %+v", sent)
	}
}

func TestOnlySRTCPMovesAProtectedFloorPort(t *testing.T) {
	var keys *media.SRTP
	_, b := inCall(t, func(_, b *handset) { keys = b.giveKey() })
	b.inbox = nil
	b.press()
	request := b.seal(keys, floorRequest)
	b.sendFrom(router, servermedia.FloorPort, request)
	b.sendFrom(elsewhere, servermedia.FloorPort, request)
	b.wantDropped("foreign, foreign")
	sent := b.take(servermedia.FloorPort)
	if len(sent) != 1 || sent[0].To != router {
		t.Fatalf("sent %+v", sent)
	}
	const queuePositionInfo = 0x89
	if plain, err := keys.UnprotectRTCP(nil, sent[0].Data); err != nil || plain[0] != queuePositionInfo {
		t.Errorf("the answer is % x, %v", plain, err)
	}
}

func TestAFloorRequestThatOvertakesTheAnswerIsKeptForASecond(t *testing.T) {
	for delay, talkers := range map[time.Duration]int{999 * time.Millisecond: 1, time.Second: 0} {
		a, b, _ := newServer(t, directory.Group{})
		a.callGroup(efficient99)
		b.press()
		b.now = b.now.Add(delay)
		b.answer(efficient99)
		if got := b.call.Talkers(); len(got) != talkers {
			t.Errorf("after %v the talkers are %v", delay, got)
		}
	}
}

func TestAReleaseWaitsForTheLastSpeech(t *testing.T) {
	a, b := inCall(t, func(a, _ *handset) { a.drain = true })
	a.release()
	if _, ok := a.other[len(a.other)-1].(servermedia.Drain); !ok {
		t.Fatalf("no Drain in %+v", a.other)
	}
	a.say(speech)
	a.carryOut(a.endpoints[a.ports].Handle(a.now, servermedia.Drained{}))
	a.say(speech)
	b.hears(speech)
}

func TestAnICECheckLatchesTheSpeechPort(t *testing.T) {
	a, b := inCall(t, nil)
	b.carryOut(b.endpoints[b.ports].Handle(b.now, servermedia.Signal{Output: participating.SetMedia{
		Speech: netip.MustParseAddrPort("0.0.0.0:9"), PayloadType: 99, ICE: &sdp.ICE{Username: "server", Password: "secret"},
	}}))
	for _, password := range []string{"guess", "secret"} {
		b.hears()
		check := stun.MustBuild(stun.TransactionID, stun.BindingRequest, stun.NewUsername("server:client"),
			stun.NewShortTermIntegrity(password), stun.Fingerprint)
		b.sendFrom(router, servermedia.SpeechPort, check.Raw)
		b.wait(0)
	}
	a.say(speech)
	sent := b.take(servermedia.SpeechPort)
	if len(sent) != 2 || sent[1].To != router {
		t.Fatalf("sent %+v", sent)
	}
	answer := &stun.Message{Raw: sent[0].Data}
	var mapped stun.XORMappedAddress
	if answer.Decode() != nil || answer.Type != stun.BindingSuccess || mapped.GetFrom(answer) != nil || mapped.String() != router.String() ||
		stun.NewShortTermIntegrity("secret").Check(answer) != nil {
		t.Errorf("the answer is %v, for %v", answer, mapped)
	}
}

func TestAnEndpointIsInOneCallAtATime(t *testing.T) {
	a, _ := inCall(t, nil)
	other, err := servermedia.NewCall(servermedia.CallConfig{Rand: rand.Reader})
	a.must(err)
	attach := servermedia.Control{Output: controlling.Attach{Members: []controlling.Member{{Leg: a.dialog}}}, Endpoints: a.endpoints}
	if _, err := other.Handle(a.now, attach); !errors.Is(err, servermedia.ErrInvalid) {
		t.Errorf("got %v", err)
	}
	a.carryOut(a.call.Handle(a.now, servermedia.Control{Output: controlling.StopMedia{}}))
	a.carryOut(other.Handle(a.now, attach))
}

// FuzzCall takes a script of lines. The first octet of each says who sends the rest, to which
// port and from where, and how much time passes. A line can also be the audio of a new offer.
func FuzzCall(f *testing.F) {
	line := func(op byte, packet string) string { return string([]byte{op}) + string(octets(f, packet)) + "\n\n" }
	f.Add(line(0, speech) + line(4, floorRelease) + line(5, floorRequest) + line(0x41, "8061"+alignedFrame) + line(0xf3, "80c90001 00000002"))
	f.Add("\x06" + lowModes + " | maxptime:20\n\n" + line(4, floorRequest) + line(0, "8063"+topFrame) + "\x07" + efficient104)
	f.Fuzz(func(t *testing.T, script string) {
		a, b, _ := newServer(t, directory.Group{Chat: true})
		a.join(efficient99)
		b.join(aligned97)
		a.press()
		for text := range strings.SplitSeq(script, "\n\n") {
			if text == "" {
				continue
			}
			op, data := text[0], []byte(text[1:])
			h, port := a.handsets[op&1], servermedia.Port(op>>1&3)
			a.inbox, b.inbox = nil, nil
			switch {
			case port > servermedia.FloorPort:
				h.join(text[1:])
			case op&8 == 0:
				h.send(port, data)
			default:
				h.sendFrom(elsewhere, port, data)
				if len(a.inbox)+len(b.inbox) > 0 {
					t.Fatal("a stranger's datagram has an effect")
				}
			}
			if string(data) != text[1:] {
				t.Fatal("the datagram was changed")
			}
			if slices.ContainsFunc(h.inbox, func(s servermedia.Send) bool { return s.Port == servermedia.SpeechPort }) {
				t.Fatal("a talker hears itself")
			}
			a.wait(time.Duration(op>>4) * 300 * time.Millisecond)
		}
	})
}
