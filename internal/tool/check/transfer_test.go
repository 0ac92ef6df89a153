package check_test

import "testing"

func TestTransferAndForwardingAreJudged(t *testing.T) {
	const forward = "<request-type>forward-private-call-request</request-type>"
	const target = "<forwarding-target-orig-id>sip:c@x</forwarding-target-orig-id>"
	for want, elements := range map[string]string{
		"":                          forward + target + "<forwarding-reason>manual-input</forwarding-reason>",
		"forwarding-reason":         forward + target,
		"forwarding-target-orig-id": forward,
		"mcptt-called-party-id":     "<request-type>transfer-private-call-request</request-type>",
		"transfer-call-outcome":     "<response-type>transfer-private-call-response</response-type>",
		"forwarding-call-outcome":   "<response-type>forward-private-call-response</response-type>",
	} {
		_, findings, _ := run(t, script{
			alice.sip("", "MESSAGE sip:mcptt@example.org SIP/2.0", "1 MESSAGE", "", "Content-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n"+
				"<mcpttinfo><mcptt-Params><anyExt>"+elements+"</anyExt></mcptt-Params></mcpttinfo>"),
			alice.sip("", "SIP/2.0 200 OK", "1 MESSAGE", ";tag=b", "\r\n").reversed(),
		}.pcap())
		if len(findings) != min(len(want), 1) || want != "" && !matches(findings[0].String(), "lacks "+want+"*11.1.8.2") {
			t.Errorf("want %q, got %v", want, findings)
		}
	}
}
