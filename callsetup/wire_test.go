package callsetup_test

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/go-mcptt/mcptt/callsetup"
)

const wireBody = "--mcptt-boundary\r\nContent-Type: application/sdp\r\n\r\nv=0\r\n\r\n" +
	"--mcptt-boundary\r\nContent-Type: application/mikey\r\nContent-ID: <k@example.org>\r\n\r\n\x01\x1a\x00\r\n" +
	"--mcptt-boundary--\r\n"

const wireInvite = "INVITE sip:psi@example.org SIP/2.0\r\nFrom: <sip:alice@example.org>;tag=1\r\nSupported: timer, 100rel\r\n" +
	"Content-Type: multipart/mixed;boundary=mcptt-boundary\r\nContent-Length: 165\r\n\r\n" + wireBody

func wireRequest() *callsetup.Request {
	return &callsetup.Request{
		Method: callsetup.MethodInvite, URI: "sip:psi@example.org",
		Header: callsetup.Header{{Name: "From", Value: "<sip:alice@example.org>;tag=1"}, {Name: "Supported", Value: "timer, 100rel"}},
		Body: callsetup.Body{
			{ContentType: "application/sdp", Data: []byte("v=0\r\n")},
			{ContentType: "application/mikey", ContentID: "k@example.org", Data: []byte{1, 0x1a, 0}},
		},
	}
}

func TestMessageWireForm(t *testing.T) {
	got, err := wireRequest().MarshalBinary()
	if err != nil || string(got) != wireInvite {
		t.Errorf("got %q, %v\nwant %q", got, err, wireInvite)
	}
	got, err = (&callsetup.Response{Status: 486}).MarshalBinary()
	if want := "SIP/2.0 486 Busy Here\r\nContent-Length: 0\r\n\r\n"; err != nil || string(got) != want {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestParseMessageReadsWhatStacksSend(t *testing.T) {
	const head = "INVITE sip:psi@example.org SIP/2.0\r\nFrom: <sip:alice@example.org>;tag=1\r\nSupported: timer, 100rel\r\n"
	for name, text := range map[string]string{
		"ours":             wireInvite,
		"keep-alive first": "\r\n\r\n" + wireInvite,
		"datagram padding": wireInvite + "\r\n\x00\x00",
		"compact, folded, trailing spaces": "INVITE sip:psi@example.org SIP/2.0 \r\nf : <sip:alice@example.org>;tag=1  \r\nk: timer,\r\n\t100rel\r\n" +
			"c: Multipart/Mixed; boundary=\"mcptt-boundary\"\r\nl:   165 \r\n\r\n" + wireBody,
		"bare LF, leading line end, part lengths": strings.ReplaceAll(head, "\r", "") + "Content-Type: multipart/mixed;boundary=b\n\n" +
			"\r\n--b\nContent-Type: application/sdp\nContent-Length:    99\n\nv=0\r\n\n--b \nContent-Type: application/mikey\nContent-ID: k@example.org\n\n\x01\x1a\x00\n--b--",
		"nested, base64": head + "Content-Type: multipart/mixed;boundary=b\r\n\r\npreamble\r\n--b\r\nContent-Type: multipart/related;boundary=b2\r\n\r\n" +
			"--b2\r\nContent-Type: application/sdp\r\n\r\nv=0\r\n\r\n--b2--\r\n--b\r\nContent-Type: application/mikey\r\nContent-ID: <k@example.org>\r\n" +
			"Content-Transfer-Encoding: BASE64\r\n\r\nAR\r\noA\r\n--b--\r\nepilogue",
	} {
		data := []byte(text)
		got, err := callsetup.ParseMessage(data)
		clear(data) // the message must not alias it
		if diff := cmp.Diff(callsetup.Message(wireRequest()), got); err != nil || diff != "" {
			t.Errorf("%s: %v\n%s", name, err, diff)
		}
	}
}

func TestParseMessageSavedWithOtherLineEnds(t *testing.T) {
	for want, text := range map[string]string{
		"a\nb\nc\n":       "MESSAGE sip:a SIP/2.0\nContent-Length: 9\n\na\nb\nc\n",
		"a\r\nb\r\nc\r\n": "MESSAGE sip:a SIP/2.0\r\nContent-Length: 6\r\n\r\na\r\nb\r\nc\r\n",
	} {
		m, err := callsetup.ParseMessage([]byte(text))
		if err != nil || string(m.(*callsetup.Request).Body[0].Data) != want {
			t.Errorf("%q: %+v, %v", text, m, err)
		}
	}
}

func TestParseMessageNamesTheFault(t *testing.T) {
	const start = "MESSAGE sip:a SIP/2.0\r\n"
	nested := "Content-Type: text/plain\r\n\r\nx"
	for i := range 10 {
		nested = fmt.Sprintf("Content-Type: multipart/mixed;boundary=b%d\r\n\r\n--b%[1]d\r\n%s\r\n--b%[1]d--", i, nested)
	}
	for _, c := range []struct {
		text, want string
		is         error
	}{
		{"GET / HTTP/1.1\r\n\r\n", `line 1: "GET / HTTP/1.1"`, nil},
		{"SIP/2.0 99 Early\r\n\r\n", `status "99"`, nil},
		{start + "To: a\r\nno colon\r\n\r\n", `line 3: "no colon"`, nil},
		{start + "To: a\rRoute: b\r\n\r\n", "line 2: control character", nil},
		{start + strings.Repeat("A: b\r\n", 600), "header", callsetup.ErrTooLarge},
		{start + "Content-Length: -1\r\n\r\n", `Content-Length "-1"`, callsetup.ErrBadBody},
		{wireInvite[:len(wireInvite)-30], "Content-Length is 165 but 135", callsetup.ErrBadBody},
		{start + "Content-Type: multipart/mixed\r\n\r\nx", "no boundary", callsetup.ErrBadBody},
		{start + "Content-Type: multipart/mixed;boundary=b\r\n\r\n--b\r\n\r\nx", "cut off in part 1", callsetup.ErrBadBody},
		{start + "Content-Type: multipart/mixed;boundary=b\r\n\r\n" + strings.Repeat("--b\r\n", 2000), "1024 parts", callsetup.ErrTooLarge},
		{start + nested, "8 levels", callsetup.ErrTooLarge},
	} {
		m, err := callsetup.ParseMessage([]byte(c.text))
		if err == nil || !strings.Contains(err.Error(), c.want) || c.is != nil && !errors.Is(err, c.is) {
			t.Errorf("%.50q: error %v, want %q", c.text, err, c.want)
		}
		if (m != nil) != errors.Is(err, callsetup.ErrBadBody) {
			t.Errorf("%.50q: message %v with error %v", c.text, m, err)
		}
	}
}

func TestTextCannotLeaveItsHeader(t *testing.T) {
	const attack = "x\r\nRoute: <sip:elsewhere>"
	for name, change := range map[string]func(*callsetup.Request){
		"URI":          func(r *callsetup.Request) { r.URI = attack },
		"URI space":    func(r *callsetup.Request) { r.URI = "sip:a b" },
		"method":       func(r *callsetup.Request) { r.Method = attack },
		"header name":  func(r *callsetup.Request) { r.Header.Add(attack, "v") },
		"header value": func(r *callsetup.Request) { r.Header.Add("Subject", attack) },
		"part type":    func(r *callsetup.Request) { r.Body[0].ContentType = attack },
	} {
		req := wireRequest()
		change(req)
		if data, err := req.MarshalBinary(); err == nil {
			t.Errorf("%s: wrote %q", name, data)
		}
	}
	got := callsetup.Address{Name: "\"A\" <x>,\r\n\\", URI: "sip:a>, <sip:b\r\n"}.String()
	if want := `"\"A\" <x>,  \\" <sip:a%3E,%20%3Csip:b%0D%0A>`; got != want {
		t.Errorf("address %s, want %s", got, want)
	}
}

func TestAnyPartsSurviveJoining(t *testing.T) {
	piece := rapid.SampledFrom([]string{"\r\n", "\n", "\r", "--", "mcptt-boundary", "\r\n--mcptt-boundary--\r\n", "\x00", "text"})
	rapid.Check(t, func(t *rapid.T) {
		var body callsetup.Body
		for range rapid.IntRange(1, 4).Draw(t, "parts") {
			body.Add("text/plain", []byte(strings.Join(rapid.SliceOfN(piece, 1, 6).Draw(t, "data"), "")))
		}
		whole, err := body.Join()
		if err != nil {
			t.Fatal(err)
		}
		got, err := callsetup.ParseBody(whole.ContentType, whole.Data)
		if diff := cmp.Diff(body, got); err != nil || diff != "" {
			t.Fatal(err, diff)
		}
	})
}

func TestScanMessagesCutsAStream(t *testing.T) {
	const bye = "BYE sip:a SIP/2.0\nl: 0\n\n"
	scanner := bufio.NewScanner(iotest.OneByteReader(strings.NewReader("\r\n\r\n" + wireInvite + bye + "\r\nINFO sip")))
	scanner.Split(callsetup.ScanMessages)
	var got []string
	for scanner.Scan() {
		got = append(got, scanner.Text())
	}
	if diff := cmp.Diff([]string{wireInvite, bye}, got); diff != "" || scanner.Err() == nil {
		t.Errorf("error %v\n%s", scanner.Err(), diff)
	}
}

func TestParseAddressForms(t *testing.T) {
	for text, want := range map[string]callsetup.Address{
		`sip:a@h:5060;+g.3gpp.mcptt `:         {URI: "sip:a@h:5060", Params: callsetup.Params{{Name: "+g.3gpp.mcptt"}}},
		`"A; \"<B>\"" <sip:a@h;lr> ; tag = 1`: {Name: `A; "<B>"`, URI: "sip:a@h;lr", Params: callsetup.Params{{Name: "tag", Value: "1"}}},
		`tel:+1;+sip.instance="<urn:x;y>"`:    {URI: "tel:+1", Params: callsetup.Params{{Name: "+sip.instance", Value: `"<urn:x;y>"`}}},
	} {
		got, err := callsetup.ParseAddress(text)
		if diff := cmp.Diff(want, got); err != nil || diff != "" {
			t.Errorf("%s: %v\n%s", text, err, diff)
		}
	}
	for _, text := range []string{"", "*", "<sip:a", "Alice sip:a"} {
		if got, err := callsetup.ParseAddress(text); err == nil {
			t.Errorf("%q read as %+v", text, got)
		}
	}
	h := callsetup.Header{{Name: "m", Value: `"a,b" <sip:a?x=1,2>, <sip:b>`}, {Name: "CONTACT", Value: "sip:c"}}
	if diff := cmp.Diff([]string{`"a,b" <sip:a?x=1,2>`, "<sip:b>", "sip:c"}, h.Values("Contact")); diff != "" {
		t.Error(diff)
	}
}

func FuzzParseMessage(f *testing.F) {
	f.Add([]byte(wireInvite))
	f.Add([]byte("SIP/2.0 200 OK\nm: \"A\" <sip:a>;x=\"y\"\n z\nc: text/plain\nContent-Transfer-Encoding: base64\n\nAA=="))
	f.Fuzz(func(t *testing.T, data []byte) {
		if advance, _, _ := callsetup.ScanMessages(data, false); advance > len(data) {
			t.Fatalf("scanned %d of %d octets", advance, len(data))
		}
		if a, err := callsetup.ParseAddress(string(data)); err == nil && a.URI == "" {
			t.Fatal("an address with no URI")
		}
		m, err := callsetup.ParseMessage(data)
		if err != nil {
			return
		}
		// The first pass settles what has two spellings, such as an empty part.
		var passes [3][]byte
		for i := range passes {
			if passes[i], err = m.MarshalBinary(); err != nil {
				t.Fatal(err)
			}
			if m, err = callsetup.ParseMessage(passes[i]); errors.Is(err, callsetup.ErrTooLarge) {
				return
			} else if err != nil {
				t.Fatalf("%v in %q", err, passes[i])
			}
		}
		if !bytes.Equal(passes[1], passes[2]) {
			t.Fatalf("%q became %q", passes[1], passes[2])
		}
	})
}

func ExampleParseMessage() {
	m, err := callsetup.ParseMessage([]byte("MESSAGE sip:bob@example.org SIP/2.0\r\n" +
		"f: Alice <sip:alice@example.org>;tag=1\r\nc: text/plain\r\nl: 5\r\n\r\nhello"))
	if err != nil {
		fmt.Println(err)
		return
	}
	req := m.(*callsetup.Request)
	from, _ := req.Header.Address("From")
	text, _ := req.Body.Find("text/plain")
	fmt.Printf("%s from %s: %s\n", req.Method, from.URI, text.Data)
	// Output: MESSAGE from sip:alice@example.org: hello
}
