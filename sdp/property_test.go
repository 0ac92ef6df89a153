package sdp_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/sdp"
	"pgregory.net/rapid"
)

func drawAddress(t *rapid.T) netip.AddrPort {
	host := rapid.SampledFrom([]string{"192.0.2.1", "198.51.100.7", "233.252.0.1", "2001:db8::1", "ff0e::1"}).Draw(t, "host")
	return netip.AddrPortFrom(netip.MustParseAddr(host), rapid.Uint16Min(1).Draw(t, "port"))
}

func drawEndpoint(t *rapid.T) sdp.Endpoint {
	flag := func(name string) bool { return rapid.Bool().Draw(t, name) }
	ssrc := rapid.Ptr(rapid.Uint32(), true)
	codec := sdp.AMRWB(rapid.Uint8Range(96, 127).Draw(t, "payload type"))
	codec.AMR = sdp.AMRParams{
		OctetAlign: flag("aligned"), ModeChangeNeighbor: flag("neighbor"), CRC: flag("crc"), RobustSorting: flag("sorting"),
		Interleaving:  rapid.Uint16Max(2).Draw(t, "interleaving"),
		MaxRedundancy: rapid.Ptr(rapid.Uint16(), true).Draw(t, "max-red"),
		ModeSet:       slices.Concat(rapid.SliceOfDistinct(rapid.Uint8Max(8), rapid.ID).Draw(t, "modes")),
	}
	return sdp.Endpoint{
		SessionID: rapid.Uint64Max(1<<63-1).Draw(t, "session"),
		Speech: &sdp.Speech{
			Line: 1, Address: drawAddress(t), RTCP: drawAddress(t), RTCPMux: flag("mux"), Secure: flag("secure"),
			Codecs:        []sdp.Codec{codec, sdp.PCMU()},
			Direction:     sdp.Direction(rapid.IntRange(0, 3).Draw(t, "direction")),
			PacketTime:    time.Duration(rapid.IntRange(1, 200).Draw(t, "ptime")) * time.Millisecond / 2,
			MaxPacketTime: time.Second, SSRC: ssrc.Draw(t, "ssrc"),
		},
		Floor: &sdp.Floor{Line: 2, Address: drawAddress(t), FloorParams: sdp.FloorParams{
			Queueing: flag("queueing"), Granted: flag("granted"), ImplicitRequest: flag("implicit"),
			Priority: rapid.Ptr(rapid.Uint8Min(1), true).Draw(t, "priority"),
			SSRC:     ssrc.Draw(t, "mc_ssrc"), FloorSSRC: ssrc.Draw(t, "mc_floor_ssrc"),
			Unknown: slices.Concat(rapid.SliceOf(rapid.StringMatching(`x[a-z]{1,5}(=[0-9])?`)).Draw(t, "unknown")),
		}},
		MIKEY: slices.Concat(rapid.SliceOf(rapid.Byte()).Draw(t, "mikey")),
	}
}

func TestEndpointRoundTrip(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		want := drawEndpoint(rt)
		if d := diff(&want, endpoint(t, parse(t, text(t, want.Offer())))); d != "" {
			rt.Fatal(d)
		}
	})
}

func TestEveryAnswerObeysItsOffer(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		offer := drawEndpoint(rt).Offer()
		answer, err := drawEndpoint(rt).Answer(offer)
		if err != nil {
			rt.Fatal(err)
		}
		if err := sdp.CheckAnswer(offer, answer); err != nil {
			rt.Fatal(err)
		}
		if _, err := sdp.Agree(offer, answer); err != nil {
			rt.Fatal(err)
		}
	})
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(everything))
	f.Add([]byte(head + amr + "a=fmtp:99 mode-set=1,2\na=rtcp:9 IN IP4 ::1\na=candidate:1 1 UDP 1 ::1 1 typ host\n" +
		floorLine + "mc_priority=3;mc_implicit_request\na=key-mgmt:mikey AQI=\nm=message 9 TCP/MSRP *\na=setup:active"))
	f.Fuzz(func(t *testing.T, data []byte) {
		d, err := sdp.Parse(data)
		if err != nil {
			return
		}
		once := text(t, d)
		equal(t, once, text(t, parse(t, once)))

		e := answerer(sdp.FloorParams{Queueing: true, Granted: true})
		e.MSRP, e.ICE = &sdp.MSRP{Address: addr("192.0.2.2:2855")}, &sdp.ICE{}
		text(t, e.Reoffer(d))
		if answer, err := e.Answer(d); err == nil {
			if err := sdp.CheckAnswer(d, parse(t, text(t, answer))); err != nil {
				t.Error(err)
			}
		}
	})
}
