package client_test

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/mbms"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/server"
)

var callFloorPort = netip.AddrPortFrom(bearer.Control.Addr(), 5004)

// sentDuring waits, and counts what the server has meanwhile sent to an address.
func (b *broadcast) sentDuring(d time.Duration, to netip.AddrPort) int {
	b.traffic()
	time.Sleep(d)
	return len(slices.DeleteFunc(b.traffic(), func(p memnet.Packet) bool { return p.To != to }))
}

// TS 24.380 10.2.3.2 to 10.2.3.9 and 11.1.4.
func TestConversationTimersComeFromTheService(t *testing.T) {
	const t15, t16, t17, c17 = 2500 * time.Millisecond, 300 * time.Millisecond, 700 * time.Millisecond, 2
	onBearer(t, nil, func(b *broadcast) {
		if n := b.sentDuring(5*t16, bearer.Control); n != 5 {
			b.Errorf("%d Maps in five times T16", n)
		}
		// Each of these restarts T15, which would otherwise end before the next.
		for _, restart := range []func(){
			func() { b.speaks(1) },
			func() { must(b.T, b.calls[0].ReleaseTalk()) },
			func() { must(b.T, b.calls[1].SetMediaFlow(true)) },
		} {
			restart()
			time.Sleep(t15 - time.Millisecond)
			b.listening(alice, bob, carol)
		}
		for i := range 1 + c17 {
			if n := b.sentDuring(time.Millisecond, callFloorPort); n != 1 {
				b.Errorf("Unmap %d went %d times", i+1, n)
			}
			b.listening()
			if n := b.sentDuring(t17-time.Millisecond, callFloorPort); n != 0 {
				b.Errorf("%d Unmaps before T17", n)
			}
		}
		if n := b.sentDuring(5*t17, callFloorPort); n != 0 {
			b.Errorf("%d Unmaps after C17", n)
		}
	}, func(cfg *server.Config) {
		cfg.Service.Timers = &directory.Timers{T1: 6 * time.Second, C7: 1, T15: t15, T16: t16, T17: t17, C17: c17}
	})
}

// download sends Bob a MuSiK for the call's group, as a server would.
func (b *broadcast) download(status *mikey.Parameters) {
	b.Helper()
	psi := b.server.PSI()
	key, err := mikey.NewKey(rand.Reader, mikey.MuSiK)
	must(b.T, err)
	key.Parameters = status
	sealed, err := keyed(b.T, psi).Keys.Ring.Seal(rand.Reader, time.Now(), key, mikey.Envelope{From: psi, To: bob})
	must(b.T, err)
	usage, err := (&mbms.Info{ExplicitMuSiK: &mbms.MuSiKDownload{Groups: []string{fire}}}).Marshal()
	must(b.T, err)
	body := fmt.Sprintf("--b\r\nContent-Type: %s\r\n\r\n%s\r\n--b\r\nContent-Type: application/mikey\r\n\r\n%s\r\n--b--\r\n", mbms.ContentType, usage, sealed)
	id := rand.Text()
	b.traffic()
	b.inject(townServer, b.clients[1].SIPAddr(), fmt.Appendf(nil, "MESSAGE %[1]s SIP/2.0\r\nVia: SIP/2.0/UDP %[2]s:9;branch=z9hG4bK%[3]s\r\n"+
		"From: <%[4]s>;tag=1\r\nTo: <%[1]s>\r\nCall-ID: %[3]s\r\nCSeq: 1 MESSAGE\r\nMax-Forwards: 70\r\n"+
		"Content-Type: multipart/mixed;boundary=b\r\nContent-Length: %[5]d\r\n\r\n%[6]s", bob, townServer, id, psi, len(body), body))
	if !slices.ContainsFunc(b.traffic(), func(p memnet.Packet) bool { return bytes.HasPrefix(p.Data, []byte("SIP/2.0 200")) }) {
		b.Fatalf("the MuSiK with status %+v is not accepted", status)
	}
}

// TS 24.379 14.3.4 steps 1f and 2.
func TestMuSiKNotInUse(t *testing.T) {
	onBearer(t, nil, func(b *broadcast) {
		if !b.calls[1].Info().Encrypted {
			return
		}
		for i, c := range []struct {
			status  *mikey.Parameters
			inClear bool
		}{{&mikey.Parameters{}, false}, {&mikey.Parameters{Revoked: true}, true}, {nil, false}} {
			b.download(c.status)
			talker := fmt.Sprint("sip:", i, "@example.org")
			taken, err := (&floor.Taken{GrantedParty: talker}).MarshalBinary()
			must(b.T, err)
			b.inject(townServer, callFloorPort, taken)
			if talkers := b.calls[1].Talkers(); (talkers[0].UserID == talker) != c.inClear {
				b.Errorf("after status %+v and a Floor Taken in the clear, the talkers are %+v", c.status, talkers)
			}
		}
	})
}

// TS 24.380 10.3.6. Those that come while an answer is on its way share the next.
func TestEveryBearerAnnouncementIsAnswered(t *testing.T) {
	onBearer(t, nil, func(b *broadcast) {
		if b.calls[1].Info().Encrypted {
			return
		}
		poll, err := (&mbms.BearerAnnouncement{TMGI: bearer.TMGI}).MarshalBinary()
		must(b.T, err)
		for _, c := range []struct{ copies, answers int }{{1, 1}, {1, 1}, {20, 2}} {
			b.traffic()
			b.inject(townServer, bearer.Control, bytes.Repeat(poll, c.copies))
			answers := slices.DeleteFunc(b.traffic(), func(p memnet.Packet) bool {
				return p.From.Addr() != b.clients[1].SIPAddr().Addr() || !bytes.HasPrefix(p.Data, []byte("MESSAGE"))
			})
			if len(answers) != c.answers {
				b.Errorf("%d announcements in a datagram have %d answers, want %d", c.copies, len(answers), c.answers)
			}
		}
	})
}
