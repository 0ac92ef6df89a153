package explain

import (
	"bytes"
	"encoding/json"
	"errors"
	"strings"
	"testing"
	"unicode"
	"unicode/utf16"

	"github.com/go-mcptt/mcptt/internal/tool/input"
)

// granted is a Floor Granted for 30 s with priority 5.
const granted = "\x91\xcc\x00\x06\x11\x22\x33\x44MCPT\x01\x02\x00\x1e\x0e\x06\xaa\xbb\xcc\xdd\x00\x00\x00\x02\x05\x00"

const grantedText = `MCPT Floor Granted
  SSRC: 0x11223344 (287454020)
  Acknowledgement required: true
  Duration: 30 s
  Audio SSRC of Granted Participant: 0xaabbccdd (2864434397)
  Floor Priority: 5
`

func explained(file string) (text string, err error) {
	in, err := input.Open(strings.NewReader(file), 0)
	if err != nil {
		return "", err
	}
	Input(in, nil, func(it Item) bool {
		if it.Node != nil {
			text += string(it.Node.AppendText(nil, 0))
		}
		err = errors.Join(err, it.Err)
		return true
	})
	return text, err
}

func littleEndian(text string) string {
	b := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(text)) {
		b = append(b, byte(unit), byte(unit>>8))
	}
	return string(b)
}

func TestEverySpellingOfHex(t *testing.T) {
	const plain = "91cc0006112233444d4350540102001e0e06aabbccdd000000020500"
	spaced := func(before, after string) (text string) {
		for i := 0; i < len(plain); i += 2 {
			text += before + plain[i:i+2] + after
		}
		return text
	}
	for name, input := range map[string]string{
		"raw":       granted,
		"plain":     plain + "\n",
		"upper":     strings.ToUpper(plain),
		"0x":        "0x" + plain,
		"spaces":    spaced("", " "),
		"colons":    strings.TrimSuffix(spaced("", ":"), ":"),
		"dashes":    spaced("", "-"),
		"lines":     spaced("", "\r\n"),
		"no-break":  spaced("", "\u00a0"),
		"escapes":   `"` + spaced(`\x`, "") + `"`,
		"Go":        "[]byte{" + strings.ReplaceAll(spaced("0x", ", "), "0x0", "0x") + "}",
		"comments":  "# Floor Granted\n" + plain[:24] + " // header\n" + plain[24:] + " # fields\n",
		"BOM":       "\ufeff" + plain,
		"UTF-16":    littleEndian(plain + "\r\n"),
		"xxd":       "00000000: 91cc 0006 1122 3344 4d43 5054 0102 001e  .....\"3DMCPT....\n00000010: 0e06 aabb ccdd 0000 0002 0500            ............\n",
		"tcpdump":   "\t0x0000:  91cc 0006 1122 3344 4d43 5054 0102 001e  .....\"3DMCPT....\n\t0x0010:  0e06 aabb ccdd 0000 0002 0500            cafe\n",
		"hexdump":   "00000000  91 cc 00 06 11 22 33 44  4d 43 50 54 01 02 00 1e  |.....\"3DMCPT....|\n00000010  0e 06 aa bb cc dd 00 00  00 02 05 00              |............|\n0000001c\n",
		"Wireshark": "0000   91 cc 00 06 11 22 33 44 4d 43 50 54 01 02 00 1e   ab cd\n0010   0e 06 aa bb cc dd 00 00 00 02 05 00\n",
	} {
		if got, err := explained(input); got != grantedText || err != nil {
			t.Errorf("%s: got %v\n%s", name, err, got)
		}
	}
}

const invite = `INVITE sip:mcptt@example.org SIP/2.0
v: SIP/2.0/UDP 192.0.2.1
i: one
Subject: two
 lines
Warning: 399 example.org "120 user is not affiliated to this group"
c: multipart/mixed;boundary=outer

--outer
Content-Type: application/sdp

v=0
o=- 1 1 IN IP4 192.0.2.1
s=-
c=IN IP4 192.0.2.1
m=application 5002 UDP MCPTT
a=fmtp:MCPTT mc_queueing;mc_priority=5
--outer
Content-Type: multipart/mixed;boundary=inner

--inner
Content-Type: application/vnd.3gpp.mcptt-info+xml

<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><emergency-ind type="Normal">
<mcpttBoolean>1</mcpttBoolean></emergency-ind><alert-ind><mcpttBoolean>0</mcpttBoolean></alert-ind></mcptt-Params></mcpttinfo>
--inner
Content-Type: application/resource-lists+xml

<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>
<entry uri="sip:fire@example.org?Answer-Mode=Auto&amp;body=%3Cmcpttinfo%3E%3Cmcptt-Params%3E%3Csession-type%3Echat%3C/session-type%3E%3C/mcptt-Params%3E%3C/mcpttinfo%3E"/>
</list></resource-lists>
--inner--
--outer--
`

func TestSIPShowsDecodedValues(t *testing.T) {
	text, err := explained(invite)
	if err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{
		"Call-ID: one", "Subject: two lines", "user is not affiliated to this group (120)", "Address: 192.0.2.1:5002", "Queueing: true", "Priority: 5",
		"Emergency <emergency-ind>: true", "Alert <alert-ind>: false", "Answer-Mode: Auto", "Session type: chat",
	} {
		if !strings.Contains(text, want+"\n") {
			t.Errorf("no %q in\n%s", want, text)
		}
	}
	if strings.Contains(text, "mcpttBoolean") || strings.Contains(text, "Imminent") {
		t.Errorf("raw text or an absent value in\n%s", text)
	}
	for name, saved := range map[string]string{
		"CRLF": strings.ReplaceAll(invite, "\n", "\r\n"), "CR": strings.ReplaceAll(invite, "\n", "\r"),
		"BOM": "\ufeff" + invite, "UTF-16": littleEndian(invite), "blank lines": "\n\n" + invite + "\n\n",
	} {
		if got, err := explained(saved); got != text || err != nil {
			t.Errorf("%s: got %v\n%s", name, err, got)
		}
	}
}

func TestContentLengthSurvivesAnEditor(t *testing.T) {
	const head = "MESSAGE sip:a SIP/2.0\r\nContent-Type: text/plain\r\nContent-Length: 9\r\n\r\n"
	for _, body := range []string{"a\r\nb\r\nc", "a\nb\r\nc\r\n"} {
		if got, err := explained(head + body); !strings.Contains(got, `"a\r\nb\r\nc\r\n"`) || err != nil {
			t.Errorf("%q: got %v\n%s", body, err, got)
		}
	}
	if _, err := explained(head + "a\r\n"); err == nil || !strings.Contains(err.Error(), "9 but 3") {
		t.Errorf("a cut body: got %v", err)
	}
}

func TestSeveralMessagesInOneInput(t *testing.T) {
	const report = "\x80\xc9\x00\x01\x00\x00\x00\x01"
	if got, err := explained(report + granted + granted); got != grantedText+grantedText || err != nil {
		t.Errorf("got %v\n%s", err, got)
	}
	const ok = "SIP/2.0 200 OK\r\nContent-Length: 0\r\n\r\n"
	if got, err := explained(ok + "\r\n" + ok); strings.Count(got, "Status: 200") != 2 || err != nil {
		t.Errorf("got %v\n%s", err, got)
	}
	got, err := explained(granted + granted[:18])
	if got != grantedText || err == nil || !strings.Contains(err.Error(), "octet 28") {
		t.Errorf("got %v\n%s", err, got)
	}
}

func TestFaultsNameTheirCause(t *testing.T) {
	nested := "OPTIONS sip:a SIP/2.0\nContent-Type: message/sip\n\n"
	for input, want := range map[string]string{
		"":                                      "empty",
		" \n":                                   "empty",
		"Dear Sir":                              `starts with "Dear Sir"`,
		"91cc000":                               "odd number",
		"91cc0006 1122334g":                     `"1122334g" is not hex`,
		"01020304":                              "hex starts with 01020304",
		"0000  91 cc\n0010  00 06":              "offset 0x2",
		granted[:22]:                            "SSRC",
		granted[:2]:                             "RTCP header",
		"\x80\x63" + strings.Repeat("\x00", 20): "RTP",
		"\x80\xc9\x00\x01\x00\x00\x00\x01":      "no APP packet",
		"<html xmlns='urn:x'/>":                 `"html" in namespace "urn:x"`,
		"<mcpttinfo><mcptt-Params>":             "mcpttinfo",
		"v=0\nm=audio many RTP/AVP 0":           "line 2",
		"a=key-mgmt:mikey !":                    "base64",
		"\x01\x1a\x05":                          "mikey",
		"--b\nContent-Type: message/sip\n\n" + strings.Repeat(nested, 9) + "--b--": "nested",
		invite[:len(invite)-80]: "bad body",
	} {
		if _, err := explained(input); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %q", input, err, want)
		}
	}
}

func TestRTCPPaddingIsNoPartOfTheMessage(t *testing.T) {
	padded := "\xb1\xcc\x00\x07" + granted[4:] + "\x00\x00\x00\x04"
	if got, err := explained(granted + padded); got != grantedText+grantedText || err != nil {
		t.Errorf("got %v\n%s", err, got)
	}
}

func TestJSONKeys(t *testing.T) {
	for name, want := range map[string]string{"CallingUserID": "calling_user_id", "SSRCs": "ssrcs", "KMSURI": "kmsuri", "AudioSSRC": "audio_ssrc", "RTCPMux": "rtcp_mux"} {
		if got := snake(name); got != want {
			t.Errorf("%s: got %s", name, got)
		}
	}
}

// Whatever comes in, the text stays text and the JSON stays JSON.
func FuzzInput(f *testing.F) {
	for _, seed := range []string{
		granted, invite, "0000  91 cc\n", "a=key-mgmt:mikey ARoFAQ==", "\x01\x00\x04\x1b[2J", "\x0a\x00\x07\x00\x01a\x00\x01b\x00\x03v=0",
		"\x82\xcc\x00\x05\x00\x00\x00\x01MCPT\x04\x0a\x1b[2J\n\xc2\x9b\xe2\x80\xae",
		"<mcpttinfo><mcptt-Params><mc-org>a&#10;b&#x9b;</mc-org></mcptt-Params></mcpttinfo>",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		in, err := input.Open(bytes.NewReader(data), 0)
		if err != nil {
			return
		}
		Input(in, nil, func(it Item) bool {
			if it.Node == nil {
				if it.Err == nil {
					t.Error("an item with neither message nor error")
				}
				return true
			}
			asJSON, err := json.Marshal(it.Node)
			if err != nil {
				t.Fatal(err)
			}
			text := string(it.Node.AppendText(asJSON, 0))
			if strings.ContainsFunc(text, func(r rune) bool { return r != '\n' && r <= 0xffff && !unicode.IsGraphic(r) }) {
				t.Errorf("a control character in %q", text)
			}
			return true
		})
	})
}
