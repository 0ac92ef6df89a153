package explain

import (
	"encoding/hex"
	"strings"
	"testing"
)

func TestOffNetworkMessages(t *testing.T) {
	const sdp = "v=0\r\no=- 1 1 IN IP4 ::\r\nm=audio 6000 RTP/AVP 99\r\n"
	shortData := "\x15\x07\x00\x6b\x49\xd2\x00\x01" + strings.Repeat("\x01", 32) + "\x00\x01b\x7b\x00\x01g\x78\x00\x06\x01hello"
	for wire, want := range map[string][]string{
		"\x01\x00\x04fire": {"MONP GROUP CALL PROBE\n  Group: fire\n"},
		"\x0a\x00\x07\x00\x01a\x00\x01b\x00\x31" + sdp: {"MONP PRIVATE CALL ACCEPT\n  Call ID: 7\n  Caller: a\n", "  SDP: Session description\n", "Port: 6000"},
		"\x11\x00\x01g\x00\x01a\x00\x04\x1b[2J":        {"GROUP EMERGENCY ALERT", `Organization: "\x1b[2J"`},
		shortData:                                      {"MONP MCDATA MESSAGE CARRIER", "Sender: b", "Group: g", "Text: hello"},
	} {
		for _, file := range []string{wire, hex.EncodeToString([]byte(wire))} {
			text, err := explained(file)
			for _, part := range want {
				if err != nil || !strings.Contains(text, part) {
					t.Errorf("%q lacks %q: %v\n%s", file, part, err, text)
				}
			}
		}
	}
}
