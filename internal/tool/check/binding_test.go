package check_test

import (
	"strings"
	"testing"
)

func TestARequestToBindAnAliasIsJudged(t *testing.T) {
	const whole = "Content-Type: multipart/mixed;boundary=b\r\n\r\n--b\r\nContent-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n" +
		"<mcpttinfo><mcptt-Params><anyExt><request-type>fa-group-binding-req</request-type><binding-ind>true</binding-ind>" +
		"<binding-fa-uri>sip:driver@example.org</binding-fa-uri></anyExt></mcptt-Params></mcpttinfo>\r\n" +
		"--b\r\nContent-Type: application/resource-lists+xml\r\n\r\n" +
		`<resource-lists><list><entry uri="` + fire + `"/></list></resource-lists>` + "\r\n--b--\r\n"
	for want, edit := range map[string][2]string{
		"":                   {"", ""},
		"binding-ind":        {"binding-ind", "other"},
		"binding-fa-uri":     {"binding-fa-uri", "unbinding-fa-uri"},
		"unbinding-fa-uri":   {">true<", ">false<"},
		"a resource list of": {"<entry", "<other"},
	} {
		_, findings, _ := run(t, script{
			alice.sip("", "MESSAGE sip:mcptt@example.org SIP/2.0", "1 MESSAGE", "", strings.ReplaceAll(whole, edit[0], edit[1])),
			alice.sip("", "SIP/2.0 200 OK", "1 MESSAGE", ";tag=b", "\r\n").reversed(),
		}.pcap())
		if len(findings) != min(len(want), 1) || want != "" && !matches(findings[0].String(), "lacks "+want+"*9A.4.2.1") {
			t.Errorf("want %q, got %v", want, findings)
		}
	}
}
