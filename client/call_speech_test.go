package client_test

import (
	"bytes"
	"fmt"
	"net"
	"regexp"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/media"
)

// Nothing here waits for floor control to settle, so it races with the speech.
func TestEveryPacketHasItsTalkerAndEveryBurstAnEnd(t *testing.T) {
	inTown(t, func(w *town) {
		t := w.T
		clients := []*client.Client{w.join(alice, client.Config{}), w.join(bob, client.Config{})}
		listener := w.join(carol, client.Config{})
		w.connect(clients[0], clients[1], call.Options{Group: fire})
		heard := listener.Calls()[0]
		for i := range 150 {
			talker := clients[i%2]
			k := talker.Calls()[0]
			must(t, k.Talk(t.Context()))
			sent := time.Now()
			must(t, k.SendAMRWB(frame(1)))
			must(t, k.SendAMRWB(frame(2)))
			must(t, k.ReleaseTalk())
			ended := next[client.BurstEnded](t, listener)
			if len(heard.Audio()) != 2 {
				t.Fatalf("burst %d ends after %d packets", i, len(heard.Audio()))
			}
			first, last := hear(t, heard), hear(t, heard)
			if first.Talker != talker.User() || last.Talker != talker.User() || !first.Arrived.Equal(sent) ||
				ended.Talker != talker.User() || ended.Call != heard || ended.SSRC != last.SSRC || ended.Sequence != last.Sequence {
				t.Fatalf("%s is heard as %+v, %+v, %+v", talker.User(), first, last, ended)
			}
		}
	})
}

func TestACallKeepsItsStatistics(t *testing.T) {
	inTown(t, func(w *town) {
		t := w.T
		a, b := w.pair()
		ours, theirs := w.connect(a, b, call.Options{Group: fire})
		speak(t, ours, theirs, 1)
		w.net.Drop(func(p memnet.Packet) bool { return p.To.Addr() == b.SIPAddr().Addr() })
		must(t, ours.SendAMRWB(frame(2)))
		synctest.Wait()
		w.net.Drop(nil)
		speak(t, ours, theirs, 3)
		w.net.Drop(func(p memnet.Packet) bool { return p.From.Addr() == a.SIPAddr().Addr() })
		must(t, ours.SendAMRWB(frame(4)))
		w.net.Drop(nil)
		speak(t, ours, theirs, 5)
		must(t, ours.ReleaseTalk())
		time.Sleep(15 * time.Second) // for the server's report
		must(t, theirs.Hangup(t.Context()))
		if sent, got := ours.Stats(), theirs.Stats(); sent.PacketsSent != 5 || sent.RemoteLost != 1 || got.PacketsReceived != 3 || got.PacketsLost != 2 {
			t.Errorf("%+v, %+v", sent, got)
		}
		if l := theirs.Limits(); l.Modes != media.AllModes || l.Mode != media.Mode23850 || l.MaxPacketTime != 240*time.Millisecond {
			t.Errorf("%+v", l)
		}
	})
}

func TestTheFirstEventNamesTheCodec(t *testing.T) {
	for _, manual := range []bool{false, true} {
		inTown(t, func(w *town) {
			a := w.join(alice, client.Config{Calls: client.CallConfig{Codecs: []call.Codec{call.PCMU}}})
			b := w.join(bob, client.Config{Calls: client.CallConfig{ManualAnswer: manual}})
			go a.Call(w.Context(), privateCall(bob)) //nolint:errcheck // only its first events matter
			outgoing, incoming := next[client.OutgoingCall](w.T, a), next[client.IncomingCall](w.T, b)
			if outgoing.Info.Codec != call.PCMU || incoming.Info.Codec != call.PCMU {
				w.Errorf("the caller is told of %v, and the callee of %v", outgoing.Info.Codec, incoming.Info.Codec)
			}
		})
	}
}

// The server here is scripted, and limits the call as a handset behind it might (RFC 4867 8.2).
func TestModeSetAndMaxptimeAreObeyed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network := new(memnet.Network)
		radio, stranger := network.Host("192.0.2.2"), network.Host("192.0.2.1")
		listen := func(address string) net.PacketConn {
			conn, err := stranger.ListenPacket(t.Context(), "udp", address)
			must(t, err)
			t.Cleanup(func() { conn.Close() })
			return conn
		}
		sip, speech := listen("192.0.2.1:5060"), listen("192.0.2.1:4000")
		b, err := client.New(t.Context(), client.Config{
			User: bob, Server: "sip:mcptt@example.org", Proxy: "sip:192.0.2.1:5060", SIPAddress: "192.0.2.2:5060",
			ListenPacket: radio.ListenPacket, Listen: radio.Listen, Dial: radio.Dial,
		})
		must(t, err)
		defer b.Close()
		receive := func(conn net.PacketConn) []byte {
			buffer := make([]byte, 1<<16)
			n, _, err := conn.ReadFrom(buffer)
			must(t, err)
			return buffer[:n]
		}
		to, sequence := "To: <"+bob+">", 0
		send := func(method, body string) {
			_, err := sip.WriteTo(fmt.Appendf(nil, "%s sip:bob@192.0.2.2 SIP/2.0\r\nVia: SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK%[1]s%d\r\n"+
				"From: <%s>;tag=1\r\n%s\r\nCall-ID: 1\r\nCSeq: %[2]d %[1]s\r\nContact: <sip:192.0.2.1>\r\nAnswer-Mode: Auto\r\n"+
				"Content-Type: application/sdp\r\nContent-Length: %[5]d\r\n\r\n%s", method, sequence, alice, to, len(body), body),
				net.UDPAddrFromAddrPort(b.SIPAddr()))
			must(t, err)
		}
		offer := func(modes string, maxptime int) {
			sequence++
			send("INVITE", fmt.Sprintf("v=0\r\no=- 0 %d IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 192.0.2.1\r\nt=0 0\r\nm=audio 4000 RTP/AVP 104\r\n"+
				"a=rtpmap:104 AMR-WB/16000\r\na=fmtp:104 mode-set=%s;octet-align=1\r\na=maxptime:%d\r\n", sequence, modes, maxptime))
			response := receive(sip)
			for bytes.HasPrefix(response, []byte("SIP/2.0 1")) {
				response = receive(sip)
			}
			to = regexp.MustCompile(`(?m)^To: [^\r]+`).FindString(string(response))
			send("ACK", "")
		}

		offer("0,1,2", 20)
		k := next[client.CallEstablished](t, b).Call
		if l := k.Limits(); l.Modes.String() != "0,1,2" || l.Mode != media.Mode12650 || l.MaxPacketTime != 20*time.Millisecond {
			t.Errorf("%+v", l)
		}
		is(t, k.SendAMRWB(media.Frame{Type: media.Mode23850, Data: make([]byte, 60)}), client.ErrMode)
		must(t, k.SendAMRWB(frame(1), frame(2)))
		for i, second := range []byte{0x80 | 104, 104} {
			if p := receive(speech); len(p) != 46 || p[1] != second || !bytes.Equal(p[12:15], []byte{0xf0, 0x14, byte(i + 1)}) {
				t.Errorf("packet %d is %x", i, p)
			}
		}
		offer("0,1", 40)
		if l := next[client.LimitsChanged](t, b).Limits; l.Mode != media.Mode8850 || l.MaxPacketTime != 40*time.Millisecond {
			t.Errorf("%+v", l)
		}
		is(t, k.SendAMRWB(frame(3)), client.ErrMode)
	})
}
