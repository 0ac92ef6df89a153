package sdp_test

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/go-mcptt/mcptt/sdp"
	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
)

const head = "v=0\no=- 1 1 IN IP4 192.0.2.1\ns=-\nc=IN IP4 192.0.2.1\nt=0 0\n"

var addr = netip.MustParseAddrPort

func parse(t testing.TB, text string) *sdp.Description {
	t.Helper()
	d, err := sdp.Parse([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return d
}

func endpoint(t testing.TB, d *sdp.Description) *sdp.Endpoint {
	t.Helper()
	e, err := d.Endpoint()
	if err != nil {
		t.Fatal(err)
	}
	return e
}

func text(t testing.TB, d *sdp.Description) string {
	t.Helper()
	data, err := d.Marshal()
	if err != nil {
		t.Fatal(err)
	}
	if strings.Count(string(data), "\n") != strings.Count(string(data), "\r\n") {
		t.Errorf("bare LF in %q", data)
	}
	return strings.ReplaceAll(string(data), "\r\n", "\n")
}

func diff[T any](want, got T) string {
	return cmp.Diff(want, got, cmpopts.EquateComparable(netip.AddrPort{}))
}

func equal[T any](t testing.TB, want, got T) {
	t.Helper()
	if d := diff(want, got); d != "" {
		t.Errorf("(-want +got):\n%s", d)
	}
}

const everything = `v=0
o=alice 123456789012345678901234567890 2 IN IP6 2001:db8::1
s=Übung
i=a drill
u=https://example.org/drill
e=alice@example.org
c=IN IP4 233.252.0.1/127/3
b=CT:128
b=X-ODD:much
t=3724394400 3724398000
r=7d 1h 0 25h
z=3730928400 -1h
x=unknown
a=recvonly
a=tool:a b:c
m=video 49170/2 RTP/AVP 31 32
i=camera
c=IN IP6 ff0e::101/3
b=AS:512
c=IN IP6 ff0e::201
k=prompt
a=x-flag
m=application 0 UDP/BFCP *
`

func TestAnyDescriptionIsKeptWhole(t *testing.T) {
	d := parse(t, everything)
	equal(t, everything, text(t, d))
	equal(t, &sdp.Connection{AddressType: "IP4", Address: "233.252.0.1", TTL: new(uint8(127)), Count: 3}, d.Connection)
	equal(t, sdp.Media{
		Type: "video", Port: 49170, PortCount: 2, Protocol: "RTP/AVP", Formats: []string{"31", "32"}, Info: "camera",
		Connection: &sdp.Connection{AddressType: "IP6", Address: "ff0e::101", Count: 3},
		Bandwidths: []sdp.Bandwidth{{Type: "AS", Value: 512}},
		Attributes: sdp.Attributes{{Name: "x-flag"}},
		Other:      []sdp.Line{{Type: 'c', Value: "IN IP6 ff0e::201"}, {Type: 'k', Value: "prompt"}},
	}, d.Media[0])
}

func encodeUTF16(s string, order binary.AppendByteOrder) string {
	var b []byte
	for _, unit := range utf16.Encode([]rune(s)) {
		b = order.AppendUint16(b, unit)
	}
	return string(b)
}

func TestSavedVariantsReadAlike(t *testing.T) {
	want := parse(t, everything)
	for name, variant := range map[string]string{
		"CRLF":             strings.ReplaceAll(everything, "\n", "\r\n"),
		"CR":               strings.ReplaceAll(everything, "\n", "\r"),
		"no last line end": strings.TrimSpace(everything),
		"blank lines":      "\r\n" + strings.ReplaceAll(everything, "\n", " \n\n"),
		"C terminator":     everything + "\x00",
		"BOM":              "\ufeff" + everything,
		"UTF-16LE":         encodeUTF16("\ufeff"+everything, binary.LittleEndian),
		"UTF-16BE":         encodeUTF16("\ufeff"+everything, binary.BigEndian),
		"UTF-16LE, no BOM": encodeUTF16(everything, binary.LittleEndian),
		"UTF-16BE, no BOM": encodeUTF16(everything, binary.BigEndian),
	} {
		t.Run(name, func(t *testing.T) { equal(t, want, parse(t, variant)) })
	}
}

func TestLinesOutOfOrderAreWrittenInOrder(t *testing.T) {
	d := parse(t, "v=0\nt=0 0\nc=IN IP4 192.0.2.1\ns= \no=- 1 1 IN IP4 192.0.2.1\nm=audio 2 RTP/AVP 0\na=label:1\ni=speech")
	equal(t, head+"m=audio 2 RTP/AVP 0\ni=speech\na=label:1\n", text(t, d))
}

func TestParseErrorsNameWhatWasFound(t *testing.T) {
	for input, want := range map[string]string{
		"":                                 "it is empty",
		"<?xml version='1.0'?>":            `line 1: want v=0, found "<?xml version='1.0'?>"`,
		"v=0\ns=-":                         "no o= line",
		"v=0\no=- 1 1 IN":                  `line 2: want one o= line with six fields, found "o=- 1 1 IN"`,
		head + "m=audio 40":                `line 6: want media type, port, protocol and format, found "m=audio 40"`,
		head + "m=audio 65536 RTP/AVP 0":   "want a port from 0 to 65535",
		head + "m=audio 2 RTP/AVP 0\nc=IN": "line 7: want network type",
		head + "m=a 2 b 0\nc=IN IP4 x/256": "TTL",
		head + "--boundary":                `want a letter and an equals sign, found "--boundary"`,
		head + "a=x\x00y":                  "NUL",
		head + head:                        "one description only",
	} {
		_, err := sdp.Parse([]byte(input))
		if !errors.Is(err, sdp.ErrMalformed) || !strings.Contains(err.Error(), want) {
			t.Errorf("Parse(%q) = %v, want ErrMalformed with %q", input, err, want)
		}
	}
}

func TestLimits(t *testing.T) {
	parse(t, head+strings.Repeat("m=audio 2 RTP/AVP 0\n", 256))
	for _, input := range []string{head + strings.Repeat("m=audio 2 RTP/AVP 0\n", 257), head + "a=" + strings.Repeat("x", 1<<20)} {
		if _, err := sdp.Parse([]byte(input)); !errors.Is(err, sdp.ErrTooLarge) {
			t.Errorf("%d bytes: %v, want ErrTooLarge", len(input), err)
		}
	}
}

func TestTextCannotBreakOut(t *testing.T) {
	const hostile = "x\r\nm=audio 9 RTP/AVP 0"
	for name, change := range map[string]func(*sdp.Description){
		"name":            func(d *sdp.Description) { d.Name = hostile },
		"info":            func(d *sdp.Description) { d.Media[0].Info = "x\ny" },
		"user":            func(d *sdp.Description) { d.Origin.Username = "a 1 1" },
		"address":         func(d *sdp.Description) { d.Connection.Address = "192.0.2.1/9" },
		"attribute value": func(d *sdp.Description) { d.Attributes = sdp.Attributes{{Name: "x", Value: hostile}} },
		"attribute name":  func(d *sdp.Description) { d.Attributes = sdp.Attributes{{Name: "key-mgmt:mikey"}} },
		"format":          func(d *sdp.Description) { d.Media[0].Formats[0] = "0 8" },
		"no format":       func(d *sdp.Description) { d.Media[0].Formats = nil },
		"other line":      func(d *sdp.Description) { d.Other = []sdp.Line{{Type: 'm', Value: "audio 9 RTP/AVP 0"}} },
		"ICE":             func(d *sdp.Description) { *d = *sdp.Endpoint{ICE: &sdp.ICE{Username: hostile}}.Offer() },
	} {
		d := parse(t, head+"m=audio 2 RTP/AVP 0")
		change(d)
		if data, err := d.Marshal(); !errors.Is(err, sdp.ErrMalformed) {
			t.Errorf("%s: wrote %q, %v", name, data, err)
		}
	}
}

func TestFloorLinesOfRealStacks(t *testing.T) {
	for lines, want := range map[string]sdp.FloorParams{
		"udp MCPTT": {},
		"UDP MCPTT\na=fmtp:MCPTT mc_queueing;mc_priority=12":       {Queueing: true, Priority: new(uint8(12))},
		"udp PTT\na=fmtp:PTT mc_priority=0":                        {Priority: new(uint8(0))},
		"udp MCPTT\na=fmtp:MCPTT MCPTT mc_granted":                 {Granted: true},
		"udp MCPTT\na=fmtp:MCPTT mc_granted: mc_implicit_request;": {Granted: true, ImplicitRequest: true},
		"udp MCPTT\na=fmtp:MCPTT mc_qeueing;mc_no_floor_ctrl;x=1":  {NoFloorControl: true, Unknown: []string{"mc_qeueing", "x=1"}},
		"udp MCPTT\na=fmtp:MCPTT mc_priority=256;mc_granted=0":     {Unknown: []string{"mc_priority=256", "mc_granted=0"}},
		"udp MCPTT\na=fmtp:MCPTT mc_ssrc=4294967295\na=fmtp:MCPTT mc_floor_ssrc=2147483648": {
			SSRC: new(uint32(1<<32 - 1)), FloorSSRC: new(uint32(1 << 31)),
		},
	} {
		equal(t, &sdp.Floor{Line: 1, Address: addr("192.0.2.1:4002"), FloorParams: want},
			endpoint(t, parse(t, head+"m=application 4002 "+lines)).Floor)
	}
}

func TestEndpoint(t *testing.T) {
	got := endpoint(t, parse(t, head+`a=sendonly
a=ice-lite
m=audio 0 RTP/AVP 0
m=audio 4000 RTP/SAVP 97 0 101 120
c=IN IP6 2001:db8::7
a=rtpmap:97 amr-wb/16000
a=fmtp:97 octet-align=1; mode-set=0,2, 8; max-red=220; x=y
a=rtpmap:101 telephone-event/8000
a=fmtp:101 0-15
a=rtcp:5001 IN IP4 192.0.2.9
a=rtcp-mux
a=ptime:40
a=ssrc:4000000000 cname:x
a=ice-ufrag:abcd
a=ice-pwd:secret
a=candidate:7 1 UDP 1694498815 198.51.100.3 45664 typ srflx raddr 10.0.0.1 rport 4000
a=candidate:8 1 UDP 1 name.local 9 typ host
a=key-mgmt:other AAAA
a=key-mgmt:mikey AQIDBA
m=message 2855 TCP/MSRP *
a=recvonly
a=path:msrp://192.0.2.1:2855/a;tcp
a=accept-types:text/plain message/cpim
a=setup:actpass
`))
	equal(t, &sdp.Endpoint{
		SessionID: 1,
		Speech: &sdp.Speech{
			Line: 2, Address: addr("[2001:db8::7]:4000"), RTCP: addr("192.0.2.9:5001"), RTCPMux: true, Secure: true,
			Codecs: []sdp.Codec{
				{
					PayloadType: 97, Name: "amr-wb", ClockRate: 16000, Channels: 1, Params: []string{"x=y"},
					AMR: sdp.AMRParams{OctetAlign: true, ModeSet: []uint8{0, 2, 8}, MaxRedundancy: new(uint16(220))},
				},
				sdp.PCMU(),
				{PayloadType: 101, Name: "telephone-event", ClockRate: 8000, Channels: 1, Params: []string{"0-15"}},
				{PayloadType: 120},
			},
			Direction: sdp.SendOnly, PacketTime: 40 * time.Millisecond, SSRC: new(uint32(4000000000)),
			Candidates: []sdp.Candidate{{
				Foundation: "7", Component: 1, Transport: "UDP", Priority: 1694498815, Address: addr("198.51.100.3:45664"),
				Type: "srflx", Extensions: []string{"raddr", "10.0.0.1", "rport", "4000"},
			}},
		},
		MSRP: &sdp.MSRP{
			Line: 3, Address: addr("192.0.2.1:2855"), Path: []string{"msrp://192.0.2.1:2855/a;tcp"},
			AcceptTypes: []string{"text/plain", "message/cpim"}, Setup: sdp.SetupActPass, Direction: sdp.ReceiveOnly,
		},
		MIKEY: []byte{1, 2, 3, 4},
		ICE:   &sdp.ICE{Lite: true, Username: "abcd", Password: "secret"},
	}, got)
}

func TestMulticastLines(t *testing.T) {
	d := parse(t, head+"m=audio 9 RTP/AVP 99\nc=IN IP6 none.invalid\nm=application 5000 udp MCPTT\nc=IN IP4 233.252.0.5/16")
	e := endpoint(t, d)
	equal(t, addr("[::]:9"), e.Speech.Address)
	equal(t, addr("233.252.0.5:5000"), e.Floor.Address)
	equal(t, "IN IP4 233.252.0.5/255", e.Floor.Media().Connection.String())
}

func TestUnusableStreams(t *testing.T) {
	for input, want := range map[string]string{
		"v=0\no=- 1 1 IN IP4 h\nm=audio 2 RTP/AVP 0":       "no c= line",
		head + "m=audio 2 RTP/AVP 0\nc=IN IP4 example.org": `"example.org" is not an IP address`,
		head + "m=audio 2 RTP/AVP x":                       "no RTP payload type",
		head + "a=key-mgmt:mikey ???":                      "key-mgmt",
		head + "a=key-mgmt:mikey":                          "holds no message",
	} {
		if _, err := parse(t, input).Endpoint(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v, want %q", input, err, want)
		}
	}
	d := parse(t, head+"m=audio 2 RTP/AVP 0")
	for _, line := range []int{0, 1, 2} {
		if _, err := d.Floor(line); !errors.Is(err, sdp.ErrNotAcceptable) {
			t.Errorf("Floor(%d): %v", line, err)
		}
	}
}
