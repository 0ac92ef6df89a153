package check_test

import (
	"strings"
	"testing"
)

func TestMBSBodiesAreJudged(t *testing.T) {
	const whole = "Content-Type: multipart/mixed;boundary=b\r\n\r\n--b\r\nContent-Type: application/sdp\r\n\r\n" +
		"v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=-\r\nt=0 0\r\nm=application 5000 udp MCPTT\r\nc=IN IP4 239.1.1.1\r\n" +
		"\r\n--b\r\nContent-Type: application/vnd.3gpp.mcptt-mbs-usage-info+xml\r\n\r\n" +
		`<mcptt-mbs-usage-info xmlns="urn:3gpp:ns:mcpttMbsUsage:1.0"><announcement><mbs-session-info>` +
		"<mbs-session-id>00000A00F110</mbs-session-id><mbs-session-mode>broadcast</mbs-session-mode>" +
		"<mbs-service-areas><mbs-service-area-id>0007</mbs-service-area-id></mbs-service-areas><mbs-fsa-id>000102</mbs-fsa-id>" +
		"</mbs-session-info></announcement><version>1</version></mcptt-mbs-usage-info>\r\n--b--\r\n"
	for want, edit := range map[string][2]string{
		"":                         {"", ""},
		"error*lacks its SDP":      {"application/sdp", "text/plain"},
		"warning*lacks mbs-fsa-id": {"mbs-fsa-id", "other"},
		"error*[malformed":         {"00000A00F110", "five"},
		"error*lacks its bearer": {
			"<announcement>",
			"<mbs-listening-status><mbs-listening-status>listening</mbs-listening-status></mbs-listening-status><announcement>",
		},
	} {
		_, findings, _ := run(t, script{
			alice.sip("", "MESSAGE sip:mcptt@example.org SIP/2.0", "1 MESSAGE", "", strings.ReplaceAll(whole, edit[0], edit[1])),
			alice.sip("", "SIP/2.0 200 OK", "1 MESSAGE", ";tag=b", "\r\n").reversed(),
		}.pcap())
		if len(findings) != min(len(want), 1) || want != "" && !matches(findings[0].String(), want) {
			t.Errorf("want %q, got %v", want, findings)
		}
	}
}
