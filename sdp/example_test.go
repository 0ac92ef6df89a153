package sdp_test

import (
	"fmt"
	"log"
	"net/netip"
	"strings"

	"github.com/go-mcptt/mcptt/sdp"
)

// A client offers a group call and asks for the floor. The controlling function
// lowers the priority to the user's limit and grants the floor in its answer.
func Example() {
	client := sdp.Endpoint{
		SessionID: 7,
		Speech:    &sdp.Speech{Address: netip.MustParseAddrPort("192.0.2.1:4000")},
		Floor: &sdp.Floor{
			Address:     netip.MustParseAddrPort("192.0.2.1:4002"),
			FloorParams: sdp.FloorParams{Queueing: true, Priority: new(uint8(9)), ImplicitRequest: true, Granted: true},
		},
	}
	offer := client.Offer()

	server := sdp.Endpoint{
		SessionID: 8,
		Speech:    &sdp.Speech{Address: netip.MustParseAddrPort("198.51.100.1:5000")},
		Floor: &sdp.Floor{
			Address:     netip.MustParseAddrPort("198.51.100.1:5002"),
			FloorParams: sdp.FloorParams{Priority: new(uint8(5)), Granted: true},
		},
	}
	answer, err := server.Answer(offer)
	if err != nil {
		log.Fatal(err)
	}
	text, err := answer.Marshal()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Print(strings.ReplaceAll(string(text), "\r", ""))

	agreed, err := sdp.Agree(offer, answer)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("send", agreed.Codec, "to", agreed.Answerer.Speech.Address, "now:", agreed.Floor.Granted)
	// Output:
	// v=0
	// o=- 8 1 IN IP4 198.51.100.1
	// s=-
	// c=IN IP4 198.51.100.1
	// b=AS:41
	// t=0 0
	// m=audio 5000 RTP/AVP 99
	// i=speech
	// b=AS:41
	// b=RS:0
	// b=RR:2000
	// a=rtpmap:99 AMR-WB/16000/1
	// a=fmtp:99 mode-change-capability=2;max-red=0
	// a=ptime:20
	// a=maxptime:240
	// m=application 5002 udp MCPTT
	// a=fmtp:MCPTT mc_priority=5;mc_granted;mc_implicit_request
	// send AMR-WB/16000/1 to 198.51.100.1:5000 now: true
}

func ExampleParse() {
	d, err := sdp.Parse([]byte(`v=0
o=- 1 1 IN IP4 192.0.2.1
s=-
c=IN IP4 192.0.2.1
t=0 0
m=audio 4000 RTP/AVP 0
m=application 4002 udp MCPTT
a=fmtp:MCPTT mc_queueing;mc_priority=3`))
	if err != nil {
		log.Fatal(err)
	}
	peer, err := d.Endpoint()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(peer.Speech.Codecs, peer.Floor.Address, *peer.Floor.Priority)
	// Output: [PCMU/8000/1] 192.0.2.1:4002 3
}
