package offnetwork

import (
	"regexp"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/go-mcptt/mcptt/monp"
)

// TS 24.379 10.2.1.1.2 and 11.2.1.1.2, and TS 24.380 14.6.
func TestSessionDescriptions(t *testing.T) {
	s := newScript(t)
	s.do("given new Keyed; call; wait 150ms; private")
	offer := s.m.peer("sip:b").localSDP()
	group := s.m.groups[0].call.stored.SDP
	s.do("given new; receive Setup")
	for want, got := range map[string]string{
		`v=0|o=- N 1 IN IP4 10.0.0.1|s=-|c=IN IP4 239.1.1.1/255|m=audio 31432 RTP/AVP 99|i=speech|a=rtpmap:99 AMR-WB/16000/1|` +
			`m=application 31434 udp MCPTT|a=fmtp:MCPTT mc_queueing|`: group,
		`v=0|o=- N 1 IN IP4 10.0.0.1|s=-|c=IN IP4 10.0.0.1|a=key-mgmt:mikey Z29vZA==|m=audio 4008 RTP/AVP 99|i=speech|` +
			`a=rtpmap:99 AMR-WB/16000/1|m=application 4010 udp MCPTT|a=fmtp:MCPTT mc_queueing|`: offer,
		`v=0|o=- N 1 IN IP4 10.0.0.1|s=-|c=IN IP4 10.0.0.1|m=audio 4004 RTP/AVP 97|i=speech|a=rtpmap:97 AMR-WB/16000/1|` +
			`m=application 4006 udp MCPTT|a=fmtp:MCPTT mc_queueing|`: s.m.peer("sip:b").localSDP(),
	} {
		got = regexp.MustCompile(`o=- \d+`).ReplaceAllString(strings.ReplaceAll(got, "\r\n", "|"), "o=- N")
		got = regexp.MustCompile(`(b=|t=|a=fmtp:9|a=(max)?ptime|a=sendrecv)[^|]*\|`).ReplaceAllString(got, "")
		if diff := cmp.Diff(want, got); diff != "" {
			t.Error(diff)
		}
	}
}

func TestALocationThatCannotBeReadLeavesTheAlert(t *testing.T) {
	for text, want := range map[string]float64{
		`<p:LocationInfo xmlns:p="urn:x"><latitude>-33.5</latitude><longitude>151</longitude><accuracy>10</accuracy></p:LocationInfo>`: -33.5,
		`<LocationInfo><latitude>91</latitude><longitude>0</longitude></LocationInfo>`:                                                 0,
		`<LocationInfo><latitude>NaN</latitude><longitude>0</longitude></LocationInfo>`:                                                0,
		"\x01\x02": 0,
	} {
		s := newScript(t)
		data, _ := monp.Append(nil, &monp.GroupEmergencyAlert{Group: "sip:g", Originator: "sip:b", Organization: "x", Location: []byte(text)})
		s.handle(Receive{From: peerAddress, To: groupAddress, Data: data})
		got := s.m.readLocation([]byte(text))
		if len(s.m.alerts) != 1 || (got == nil) != (want == 0) || got != nil && got.Position.Latitude != want {
			t.Errorf("%q: %d alerts, at %+v", text, len(s.m.alerts), got)
		}
	}
}
