package sdp_test

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/sdp"
)

func floorEndpoint(params sdp.FloorParams) sdp.Endpoint {
	return sdp.Endpoint{
		Speech: &sdp.Speech{Address: netip.MustParseAddrPort("192.0.2.1:4000")},
		Floor:  &sdp.Floor{Address: netip.MustParseAddrPort("192.0.2.1:4002"), FloorParams: params},
	}
}

func wantFloorLine(t *testing.T, d *sdp.Description, params string) {
	t.Helper()
	if data, err := d.Marshal(); err != nil || !strings.Contains(string(data), "a=fmtp:MCPTT "+params+"\r\n") {
		t.Errorf("want %q in\n%s%v", params, data, err)
	}
}

// TS 24.380 14.3.6.
func TestAnswerReturnsTheOfferedSSRC(t *testing.T) {
	offer, err := sdp.Parse([]byte("v=0\r\no=- 1 1 IN IP4 192.0.2.9\r\ns=-\r\nc=IN IP4 192.0.2.9\r\nt=0 0\r\n" +
		"m=audio 5000 RTP/AVP 0\r\na=ssrc:314159 cname:x\r\nm=application 5002 udp MCPTT\r\na=fmtp:MCPTT mc_queueing;mc_implicit_request\r\n"))
	if err != nil {
		t.Fatal(err)
	}
	for want, limits := range map[string]sdp.FloorParams{
		"mc_implicit_request;mc_ssrc=314159": {ImplicitRequest: true},
		"mc_implicit_request;mc_ssrc=7":      {ImplicitRequest: true, SSRC: new(uint32(7))},
		"mc_queueing":                        {Queueing: true},
	} {
		answer, err := floorEndpoint(limits).Answer(offer)
		if err != nil {
			t.Fatal(err)
		}
		wantFloorLine(t, answer, want)
	}
}

// TS 24.380 14.5, and the NOTE of 14.2.1 on what an initial offer is.
func TestLaterOfferHasNoGranted(t *testing.T) {
	e := floorEndpoint(sdp.FloorParams{Granted: true, ImplicitRequest: true})
	wantFloorLine(t, e.Reoffer(e.Offer()), "mc_implicit_request")
	wantFloorLine(t, e.Reoffer(sdp.Endpoint{Speech: e.Speech}.Offer()), "mc_granted;mc_implicit_request")
}
