package servermedia_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/pion/rtcp"

	"github.com/go-mcptt/mcptt/callsetup/servermedia"
	"github.com/go-mcptt/mcptt/media"
)

// sayTwoOfThree sends the packets 1 and 3 of SSRC 0a0b0c0d, the second 16 ms late.
func (h *handset) sayTwoOfThree() {
	h.say("80e3 0001 00000000 0a0b0c0d f0")
	h.wait(56 * time.Millisecond)
	h.say("8063 0003 00000280 0a0b0c0d f0")
}

// report waits for the server's next report. keys may be nil.
func (h *handset) report(keys *media.SRTP) rtcp.Packet {
	h.Helper()
	for range 1000 {
		for _, s := range h.take(servermedia.RTCPPort) {
			data := s.Data
			var err error
			if keys != nil {
				data, err = keys.UnprotectRTCP(nil, data)
				h.must(err)
			}
			packets, err := rtcp.Unmarshal(data)
			if err != nil || len(packets) != 2 || s.To.Port() != 4001 {
				h.Fatalf("%v go to %v, %v", packets, s.To, err)
			}
			return packets[0]
		}
		h.wait(10 * time.Millisecond)
	}
	h.Fatal("no report")
	return nil
}

func TestATalkerIsToldOfLossAndJitter(t *testing.T) {
	a, _ := inCall(t, nil)
	a.sayTwoOfThree()
	want := rtcp.ReceptionReport{SSRC: 0x0a0b0c0d, FractionLost: 85, TotalLost: 1, LastSequenceNumber: 3, Jitter: 16}
	if got, ok := a.report(nil).(*rtcp.ReceiverReport); !ok || len(got.Reports) != 1 || got.Reports[0] != want {
		t.Errorf("got %+v", got)
	}
	if s := a.call.Stats()[0]; s.Client != a.client || s.PacketsLost != 1 || s.Jitter != time.Millisecond {
		t.Errorf("got %+v", s)
	}
	a.wait(time.Minute)
	if sent := a.take(servermedia.RTCPPort); len(sent) > 0 {
		t.Errorf("a silent call has %d reports", len(sent))
	}
}

func TestAListenersReportGivesItsLossAndTheRoundTrip(t *testing.T) {
	var keys *media.SRTP
	a, b := inCall(t, func(_, b *handset) { keys = b.giveKey() })
	a.sayTwoOfThree()
	sent, ok := b.report(keys).(*rtcp.SenderReport)
	if !ok || sent.SSRC != 0x0a0b0c0d || sent.PacketCount != 2 {
		t.Fatalf("got %+v", sent)
	}
	b.wait(600 * time.Millisecond)
	b.other = nil
	// Two are lost, the jitter is 160 ticks, and the report was held for half a second.
	answer := fmt.Sprintf("81c90007 00000002 0a0b0c0d 00000002 00000003 000000a0 %08x 00008000", uint32(sent.NTPTime>>16))
	b.send(servermedia.RTCPPort, b.seal(keys, answer))
	s := b.call.Stats()[1]
	if s.RemoteLost != 2 || s.RemoteJitter != 10*time.Millisecond || s.RoundTrip.Truncate(20*time.Millisecond) != 100*time.Millisecond {
		t.Errorf("got %+v", s)
	}
	if m, ok := b.other[0].(servermedia.Measured); !ok || m.LostOut != 2 || *m.RoundTrip != s.RoundTrip {
		t.Errorf("got %+v", b.other)
	}
}

func TestNoReportGoesUnderTheListenersOwnSSRC(t *testing.T) {
	var keys *media.SRTP
	a, b := inCall(t, func(_, b *handset) { keys = b.giveKey() })
	b.send(servermedia.RTCPPort, b.seal(keys, "80c90001 0a0b0c0d"))
	a.sayTwoOfThree()
	if got, ok := b.report(keys).(*rtcp.ReceiverReport); !ok || got.SSRC == 0x0a0b0c0d {
		t.Errorf("got %+v", got)
	}
}

func TestReportsInTheClearAreAnsweredSoOnlyInAClearCall(t *testing.T) {
	a, b := inCall(t, func(_, b *handset) { b.giveKey() })
	b.send(servermedia.RTCPPort, octets(t, "80c90001 00000002"))
	a.sayTwoOfThree()
	b.report(nil)

	_, b = inCall(t, func(a, b *handset) {
		a.protocol, b.protocol = "RTP/SAVP", "RTP/SAVP"
		b.giveKey()
	})
	b.send(servermedia.RTCPPort, octets(t, "80c90001 00000002"))
	b.wantDropped("foreign")
}

func TestAClientsPacketUnderAnSSRCThatTheServerHasUsedIsDropped(t *testing.T) {
	var keys *media.SRTP
	a, b := inCall(t, func(_, b *handset) { keys = b.giveKey() })
	a.sayTwoOfThree()
	b.report(keys)
	b.send(servermedia.RTCPPort, b.seal(keys, "80c90001 0a0b0c0d"))
	b.wantDropped("foreign")
}
