package input_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/tool/input"
)

func message(start, contentType, body string) string {
	head := start + "\r\nVia: SIP/2.0/UDP 192.0.2.1\r\nCall-ID: one\r\nContact: <sip:a@192.0.2.1>;+g.3gpp.icsi-ref=\"urn%3Aurn-7\"\r\n"
	if contentType != "" {
		head += "Content-Type: " + contentType + "\r\n"
	}
	return fmt.Sprintf("%sContent-Length: %d\r\n\r\n%s", head, len(body), body)
}

const (
	description = "v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=-\r\nm=application 5002 udp MCPTT\r\n"
	document    = "<mcpttinfo>\r\n  <mcptt-Params/>\r\n</mcpttinfo>"
)

var (
	invite = message("INVITE sip:a SIP/2.0", "multipart/mixed;boundary=b", "--b\r\nContent-Type: application/sdp\r\n\r\n"+description+
		"\r\n--b\r\nContent-Type: application/x+xml\r\n\r\n"+document+"\r\n--b--\r\n")
	answer   = message("SIP/2.0 200 OK", "application/sdp", description)
	ack      = message("ACK sip:a SIP/2.0", "", "")
	info     = message("INFO sip:a SIP/2.0", "application/x+xml", document)
	notify   = message("NOTIFY sip:a SIP/2.0", "message/sipfrag", "SIP/2.0 200 OK\r\n")
	text     = message("MESSAGE sip:a SIP/2.0", "text/plain", "one\r\n\r\ntwo")
	exchange = []string{invite, answer, ack, info, notify, text, ack}
)

func each(print func(string) string) (all string) {
	for _, m := range exchange {
		all += print(m)
	}
	return all
}

func around(before, after string) string {
	return each(func(m string) string { return before + m + after })
}

// eachLine prints every line of every message, with a running number for %d.
func eachLine(format string) string {
	n := 95
	return each(func(m string) (all string) {
		for l := range strings.Lines(m) {
			n++
			all += fmt.Sprintf(format, strings.TrimSuffix(l, "\r\n"), n)
		}
		return all
	})
}

func withLF(text string) string { return strings.ReplaceAll(text, "\r\n", "\n") }

// printings are the exchange as tools print it.
func printings() map[string]string {
	quoted := func(m string) string {
		b, _ := json.Marshal(m)
		return string(b)
	}
	return map[string]string{
		"a stream":         around("", ""),
		"a stream with LF": withLF(around("", "")),
		"empty lines":      withLF(around("\n", "\n\n")),
		"PJSIP":            around("12:00:00.000 pjsua_core.c .TX 9 bytes Request msg INVITE/cseq=1 to UDP 192.0.2.1:5060:\n", "\n--end msg--\n"),
		"sngrep":           withLF(around("2027/01/15 12:00:00.000000 192.0.2.1:5060 -> 192.0.2.2:5060\n", "\n\n")),
		"SIPp":             around("----------------------------------------------- 2027-01-15 12:00:00.0\nUDP message sent (9 bytes):\n\n", "\n"),
		"Asterisk":         withLF(around("<--- Received SIP request (9 bytes) from UDP:192.0.2.1:5060 --->\n", "\n<------------->\n")),
		"Kamailio":         around("Jan 15 12:00:00 host kamailio[7]: INFO: <script>: ", "\n"),
		"tcpdump -A":       around("12:00:00.0 IP 192.0.2.1.5060 > 192.0.2.2.5060: SIP: BYE sip:a SIP/2.0\nE..5@.Q", "\n"),
		"indented":         eachLine("    %[1]s\n"),
		"quoted in a mail": eachLine("> %[1]s\n"),
		"padded":           eachLine("%-90[1]s\n"),
		"a space behind":   eachLine("I/Sip: %[1]s \n"),
		"from a web page":  strings.ReplaceAll(eachLine("  %[1]s\n"), " ", "\u00a0"),
		"double-spaced":    eachLine("%[1]s\n\n"),
		"coloured":         eachLine("\x1b[32m%[1]s\x1b[0m\n"),
		"cat -v":           eachLine("%[1]s^M\n"),
		"logcat":           "--------- beginning of main\n" + eachLine("01-15 12:00:00.%03[2]d %5[2]d  4160 I Sip     : %[1]s\n"),
		"logcat, shared":   eachLine("I/Sip     (%4[2]d): %[1]s\nD/Battery ( 512): level: 80\n"),
		"JSON":             each(func(m string) string { return `{"level":"debug","sip":` + quoted(m) + `,"n":1}` + "\n" }),
		"JSON on one line": "[" + each(func(m string) string { return quoted(m) + "," }) + "0]",
		"JSON in JSON":     each(func(m string) string { return quoted(quoted(m)) + "\n" }),
		"syslog":           each(func(m string) string { return "<134>host sip: " + strings.ReplaceAll(m, "\r\n", "#015#012") + "\n" }),
		"ngrep -W single": each(func(m string) string {
			return "#\nU 192.0.2.1:5060 -> 192.0.2.2:5060 " + strings.ReplaceAll(m, "\r\n", "..") + "\n"
		}),
		"ngrep -W byline": each(func(m string) string {
			return "#\nU 192.0.2.1:5060 -> 192.0.2.2:5060 #1\n" + strings.ReplaceAll(m, "\r\n", ".\n") + "\n"
		}),
	}
}

// parsed shows a message's every header and part. It leaves out the line ends, which a text may not keep.
func parsed(data []byte) string {
	m, err := callsetup.ParseMessage(data)
	if err != nil {
		return err.Error()
	}
	var shown string
	var body callsetup.Body
	switch m := m.(type) {
	case *callsetup.Request:
		shown, body = fmt.Sprint(m.Method, m.URI, m.Header), m.Body
	case *callsetup.Response:
		shown, body = fmt.Sprint(m.Status, m.Reason, m.Header), m.Body
	}
	for _, part := range body {
		shown += part.ContentType + strings.TrimRight(withLF(string(part.Data)), "\n")
	}
	return shown
}

func expectMessages(t *testing.T, in *input.Input, messages ...string) {
	t.Helper()
	var want, got []string
	for _, m := range messages {
		want = append(want, parsed([]byte(m)))
	}
	for _, p := range in.Pieces {
		got = append(got, parsed(p.Data))
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestMessagesAsToolsPrintThem(t *testing.T) {
	for name, printed := range printings() {
		t.Run(name, func(t *testing.T) {
			in := open(t, printed)
			expectMessages(t, in, exchange...)
			for _, p := range in.Pieces {
				if p.Note != "" || p.Err != nil {
					t.Errorf("line %d: %s %v", p.Line, p.Note, p.Err)
				}
			}
		})
	}
}

func TestAStaleLengthLosesNothing(t *testing.T) {
	for _, address := range []string{"x", "2001:db8:aaaa:bbbb:cccc:dddd:eeee:ffff:1"} { // the second adds one whole line's length
		for _, m := range []string{invite, answer, info} {
			edited := strings.NewReplacer("IP4 192.0.2.1", "IP4 "+address, "mcptt-Params", address).Replace(m)
			in := open(t, edited+"\n--end msg--\n"+ack)
			expectMessages(t, in, strings.Replace(edited, "Content-Length", "Content-Stale", 1), ack)
			if p := in.Pieces[0]; !strings.HasPrefix(p.Note, "Content-Length is") || p.Err != nil || in.OtherLines != 1 {
				t.Errorf("%q: got %q, %v, %d other lines", edited, p.Note, p.Err, in.OtherLines)
			}
		}
	}
	for _, cut := range []string{invite[:len(invite)-30], info[:len(info)-20], text[:len(text)-8]} {
		if p := open(t, cut).Pieces[0]; p.Err == nil || !strings.Contains(p.Err.Error(), "cut off") {
			t.Errorf("%q: got %v", cut, p.Err)
		}
	}
}

func TestABinaryBodyKeepsItsOctets(t *testing.T) {
	const body = "\x01\n\x00\r\r\n\x1b[0m\xff\n"
	m := message("MESSAGE sip:a SIP/2.0", "application/octet-stream", body)
	for _, p := range open(t, m+m).Pieces {
		if !strings.HasSuffix(string(p.Data), "\r\n\r\n"+body) {
			t.Errorf("got %q", p.Data)
		}
	}
}

func TestDamagedHeadersAreMendedOrCounted(t *testing.T) {
	expectMessages(t, open(t, strings.Replace(answer, "+g.3gpp.ic", "+g.3gpp.ic\n", 1)), answer)
	expectMessages(t, open(t, strings.Replace(answer, "\r\n\r\n", "\r\n", 1)), answer)
	in := open(t, "starting\n"+strings.Replace(answer, "Call-ID", "12:00:01 another thread\nCall-ID", 1)+"got SIP/2.0 200 OK\ndone\n")
	expectMessages(t, in, answer)
	if got := in.LeftOut(); got != "4 lines are no part of a message; the first is line 1." {
		t.Error(got)
	}
}

func TestALogThatStartsInABody(t *testing.T) {
	for _, m := range []string{invite, answer, info} {
		_, body, _ := strings.Cut(m, "\r\n\r\n")
		in := open(t, body+"\n--end msg--\n"+ack)
		if len(in.Pieces) != 2 || in.Pieces[1].Kind != input.SIP || in.OtherLines != 1 || strings.Contains(string(in.Pieces[0].Data), "end msg") {
			t.Errorf("%q: got %+v", body, in)
		}
	}
}

const tree = `Frame 1: 300 bytes on wire
Session Initiation Protocol (200)
    Status-Line: SIP/2.0 200 OK
        Status-Code: 200
    Message Header
        Via: SIP/2.0/UDP 192.0.2.1
            Transport: UDP
        Call-ID: one
        [Generated Call-ID: one]
        Contact: <sip:a@192.0.2.1>;+g.3gpp.icsi-ref="urn%3Aurn-7"
        Content-Type: application/sdp
        Content-Length: 67
    Message Body
        Session Description Protocol
            Session Description Protocol Version (v): 0
            Owner/Creator, Session Id (o): - 1 1 IN IP4 192.0.2.1
                Owner Username: -
            Session Name (s): -
            Media Description, name and address (m): application 5002 udp MCPTT
`

func TestWiresharksTree(t *testing.T) {
	in := open(t, tree+"\n"+tree)
	expectMessages(t, in, answer, answer)
	if err := in.Pieces[0].Err; err != nil {
		t.Error(err)
	}
	for old, spoilt := range map[string]string{"Call-ID: one": " [truncated]Call-ID: o", "Session Name (s): -": "Data (12 bytes)"} {
		if open(t, strings.Replace(tree, old, spoilt, 1)).Pieces[0].Err == nil {
			t.Errorf("%q goes unreported", spoilt)
		}
	}
}

func TestAMessageInSeveralSegments(t *testing.T) {
	const there, back = "192.0.2.1%[1]c5060 %[2]s 192.0.2.2%[1]c5060", "192.0.2.2%[1]c5060 %[2]s 192.0.2.1%[1]c5060"
	for name, printSegment := range map[string]func(flow, data string) string{
		"ngrep -W byline": func(flow, data string) string {
			return "\nT " + fmt.Sprintf(flow, ':', "->") + " [AP] #1\n" + strings.ReplaceAll(data, "\r", ".") + "\n"
		},
		"tcpdump -A": func(flow, data string) string {
			return "12:00:00.000000 IP " + fmt.Sprintf(flow, '.', ">") + ": Flags [P.], length 9\nE..4\n.@.P.." + withLF(data) + "\n"
		},
	} {
		for cut := len("INVITE sip:a SIP/2.0\r\nV"); cut < len(invite)-2; cut++ {
			if name == "tcpdump -A" && invite[cut] == '\n' {
				continue
			}
			in := open(t, printSegment(there, invite[:cut])+printSegment(back, ack)+printSegment(there, invite[cut:])+printSegment(back, ack))
			if expectMessages(t, in, invite, ack, ack); t.Failed() {
				t.Fatalf("%s, after %q", name, invite[:cut])
			}
		}
	}
	for cut := 1; cut < len(invite); cut++ {
		follow := fmt.Sprintf("Follow: tcp,ascii\n%d\n%s\n%d\n%s\n\t%d\n%s\n=====\n", cut, invite[:cut], len(invite)-cut, invite[cut:], len(ack), ack)
		if expectMessages(t, open(t, follow), invite, ack); t.Failed() {
			t.Fatalf("Follow Stream, after %q", invite[:cut])
		}
	}
}

func TestOneLineWithNonBreakingSpacesReadsLikeTheRest(t *testing.T) {
	for _, name := range []string{"a stream", "PJSIP", "sngrep", "indented", "quoted in a mail", "logcat", "logcat, shared"} {
		lines := strings.SplitAfter(printings()[name], "\n")
		for i, l := range lines {
			for _, count := range []int{1, -1} {
				lines[i] = strings.Replace(l, " ", "\u00a0", count)
				if expectMessages(t, open(t, strings.Join(lines, "")), exchange...); t.Failed() {
					t.Fatalf("%s: %q", name, lines[i])
				}
			}
			lines[i] = l
		}
	}
	stale := strings.Replace(answer, "Content-Length: ", "Content-Length: 1", 1)
	expectMessages(t, open(t, strings.Replace(stale, "5002 udp", "5002\u00a0udp", 1)), answer)
	if in := open(t, "0000\u00a0\u00a080\u00a0cc\u00a000 02 00 00 00 01 4d 43 50 54\u00a0\u00a0 ........MCPT\n"); len(in.Pieces) != 1 || string(in.Pieces[0].Data) != "\x80\xcc\x00\x02\x00\x00\x00\x01MCPT" {
		t.Errorf("a dump gave %v", in.Pieces)
	}
	meant := message("MESSAGE sip:a SIP/2.0\r\nFrom: \"Unit\u00a07\" <sip:b>", "text/plain", "10\u00a0km")
	expectMessages(t, open(t, "sent:\n"+meant), meant)
}
