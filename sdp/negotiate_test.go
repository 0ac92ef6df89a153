package sdp_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/sdp"
)

const (
	amr       = "m=audio 4000 RTP/AVP 99\na=rtpmap:99 AMR-WB/16000\n"
	floorLine = "m=application 4002 udp MCPTT\na=fmtp:MCPTT "
)

func answerer(params sdp.FloorParams, codecs ...sdp.Codec) sdp.Endpoint {
	return sdp.Endpoint{
		SessionID: 2,
		Speech:    &sdp.Speech{Address: addr("192.0.2.2:5000"), Codecs: codecs},
		Floor:     &sdp.Floor{Address: addr("192.0.2.2:5002"), FloorParams: params},
	}
}

func answer(t *testing.T, e sdp.Endpoint, offerText string) *sdp.Description {
	t.Helper()
	offer := parse(t, offerText)
	d, err := e.Answer(offer)
	if err != nil {
		t.Fatal(err)
	}
	if err := sdp.CheckAnswer(offer, d); err != nil {
		t.Error(err)
	}
	return d
}

func TestPreEstablishedOffer(t *testing.T) {
	equal(t, `v=0
o=- 9223372036854775807 1 IN IP6 2001:db8::1
s=-
c=IN IP6 2001:db8::1
b=AS:49
t=0 0
a=ice-ufrag:user
a=ice-pwd:password
a=key-mgmt:mikey AQI=
m=audio 4000 RTP/SAVP 99
i=speech
b=AS:49
b=RS:0
b=RR:2000
a=rtpmap:99 AMR-WB/16000/1
a=fmtp:99 mode-change-capability=2;max-red=0
a=ptime:20
a=maxptime:240
a=rtcp:4007
a=candidate:1 1 UDP 2130706431 2001:db8::1 4000 typ host
a=candidate:1 2 UDP 2130706430 2001:db8::1 4007 typ host
m=application 4002 udp MCPTT
a=fmtp:MCPTT mc_no_floor_ctrl
a=candidate:1 1 UDP 2130706431 2001:db8::1 4002 typ host
`, text(t, sdp.Endpoint{
		SessionID: 1<<64 - 1,
		Speech:    &sdp.Speech{Address: addr("[2001:db8::1]:4000"), RTCP: addr("[2001:db8::1]:4007"), Secure: true},
		Floor:     &sdp.Floor{Address: addr("[2001:db8::1]:4002"), FloorParams: sdp.FloorParams{NoFloorControl: true, Queueing: true}},
		MIKEY:     []byte{1, 2},
		ICE:       &sdp.ICE{Username: "user", Password: "password"},
	}.Offer()))
}

func TestFloorAnswer(t *testing.T) {
	client := sdp.FloorParams{Queueing: true}
	accepting := sdp.FloorParams{Queueing: true, Priority: new(uint8(5)), ImplicitRequest: true}
	granting := sdp.FloorParams{Granted: true, SSRC: new(uint32(8)), FloorSSRC: new(uint32(9))}
	for _, tc := range []struct {
		name    string
		local   sdp.FloorParams
		offered string
		want    string
	}{
		{"client echoes", client, "mc_queueing;mc_priority=200", "mc_queueing;mc_priority=200"},
		{"client takes no request", client, "mc_granted;mc_implicit_request;x", ""},
		{"no queueing here", sdp.FloorParams{}, "mc_queueing", ""},
		{"nothing that was not offered", accepting, "x", ""},
		{"priority is capped", accepting, "mc_priority=6", "mc_priority=5"},
		{"priority is not raised", accepting, "mc_priority=4", "mc_priority=4"},
		{"receive only", sdp.FloorParams{Priority: new(uint8(0))}, "mc_priority=4", ""},
		{"accepted, proposal kept", accepting, "mc_granted;mc_implicit_request;mc_ssrc=7", "mc_implicit_request;mc_ssrc=7"},
		{"granted, proposal overruled", granting, "mc_granted;mc_implicit_request;mc_ssrc=7", "mc_granted;mc_implicit_request;mc_ssrc=8"},
		{"offerer cannot take a grant", granting, "mc_implicit_request", "mc_implicit_request;mc_ssrc=8"},
		{"mc_granted is no request", granting, "mc_granted;mc_ssrc=7", ""},
		{"own floor SSRC", granting, "mc_floor_ssrc=1", "mc_floor_ssrc=9"},
		{"no floor control", accepting, "mc_no_floor_ctrl;mc_queueing", "mc_no_floor_ctrl"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			got, _ := answer(t, answerer(tc.local), head+amr+floorLine+tc.offered).Media[1].Attributes.Get("fmtp")
			equal(t, tc.want, strings.TrimPrefix(got, "MCPTT "))
		})
	}
}

func TestCodecAnswer(t *testing.T) {
	limited, paced := sdp.AMRWB(96), sdp.AMRWB(96)
	limited.AMR.ModeSet = []uint8{0, 1, 2}
	paced.AMR.ModeChangePeriod = 2
	const defaults = "mode-change-capability=2;max-red=0"
	for _, tc := range []struct {
		name, offered string
		local         []sdp.Codec
		want          string // the format and its fmtp; empty for a refusal
	}{
		{"offer's number", amr, []sdp.Codec{sdp.AMRWB(96)}, "99|99 " + defaults},
		{"octet-align stays, unknown goes", amr + "a=fmtp:99 octet-align=1;x=1", nil, "99|99 octet-align=1;" + defaults},
		{"other payload format", amr + "a=fmtp:99 octet-align=1", []sdp.Codec{sdp.AMRWB(99)}, ""},
		{"CRC", amr + "a=fmtp:99 octet-align=1;crc=1", nil, ""},
		{"stereo", "m=audio 2 RTP/AVP 99\na=rtpmap:99 AMR-WB/16000/2", nil, ""},
		{"mode-set echoed", amr + "a=fmtp:99 mode-set=2,1", []sdp.Codec{limited}, "99|99 mode-set=2,1;" + defaults},
		{"mode-set chosen", amr, []sdp.Codec{limited}, "99|99 mode-set=0,1,2;" + defaults},
		{"mode-set too wide", amr + "a=fmtp:99 mode-set=2,8", []sdp.Codec{limited}, ""},
		{"period unsupported", amr, []sdp.Codec{paced}, ""},
		{"offer's order", "m=audio 2 RTP/AVP 8 0 99\na=rtpmap:99 AMR-WB/16000", nil, "0|"},
		{"dynamic number with no rtpmap", "m=audio 2 RTP/AVP 96", nil, ""},
		{"no speech", floorLine + "x", nil, ""},
	} {
		t.Run(tc.name, func(t *testing.T) {
			e := answerer(sdp.FloorParams{}, tc.local...)
			if tc.want == "" {
				if _, err := e.Answer(parse(t, head+tc.offered)); !errors.Is(err, sdp.ErrNotAcceptable) {
					t.Errorf("got %v, want ErrNotAcceptable", err)
				}
				return
			}
			m := answer(t, e, head+tc.offered).Media[0]
			params, _ := m.Attributes.Get("fmtp")
			equal(t, tc.want, strings.Join(m.Formats, " ")+"|"+params)
		})
	}
}

func TestDirectionIsMirrored(t *testing.T) {
	for offered, want := range map[string]sdp.Direction{
		"sendrecv": sdp.SendReceive, "sendonly": sdp.ReceiveOnly, "recvonly": sdp.SendOnly, "inactive": sdp.Inactive,
	} {
		equal(t, want, endpoint(t, answer(t, answerer(sdp.FloorParams{}), head+amr+"a="+offered)).Speech.Direction)
	}
}

func mediaLines(t *testing.T, d *sdp.Description) (lines []string) {
	for line := range strings.Lines(text(t, d)) {
		if strings.HasPrefix(line, "m=") {
			lines = append(lines, strings.TrimSpace(line[2:]))
		}
	}
	return lines
}

func TestAnswerKeepsEveryLineInPlace(t *testing.T) {
	e := answerer(sdp.FloorParams{})
	e.ICE = &sdp.ICE{Lite: true}
	d := answer(t, e, head+"m=video 9 RTP/AVP 31\nm=application 7 UDP MCPTT\nm=audio 2 RTP/SAVP 0\n"+amr)
	equal(t, []string{"video 0 RTP/AVP 31", "application 5002 UDP MCPTT", "audio 5000 RTP/SAVP 0", "audio 0 RTP/AVP 99"}, mediaLines(t, d))
	if endpoint(t, d).ICE != nil {
		t.Error("ICE was answered but not offered")
	}
}

func TestMSRPAnswer(t *testing.T) {
	e := sdp.Endpoint{
		MSRP: &sdp.MSRP{Address: addr("192.0.2.2:2855"), Path: []string{"msrp://192.0.2.2:2855/b;tcp"}},
		ICE:  &sdp.ICE{Lite: true},
	}
	const offer = head + "m=message 9 TCP/MSRP *\na=candidate:1 1 TCP/MSRP 1 192.0.2.1 9 typ host\n"
	_, got, _ := strings.Cut(text(t, answer(t, e, offer+"a=setup:actpass")), "t=0 0\n")
	equal(t, `a=ice-lite
m=message 2855 TCP/MSRP *
a=sendrecv
a=path:msrp://192.0.2.2:2855/b;tcp
a=accept-types:application/vnd.3gpp.mcdata-signalling application/vnd.3gpp.mcdata-payload
a=setup:passive
a=candidate:1 1 TCP/MSRP 2130706431 192.0.2.2 2855 typ host
`, got)
	equal(t, sdp.SetupActive, endpoint(t, answer(t, e, offer+"a=setup:passive")).MSRP.Setup)
}

func TestReoffer(t *testing.T) {
	e := answerer(sdp.FloorParams{})
	first := answer(t, e, head+"m=application 7 udp MCPTT\nm=video 9 RTP/AVP 31\n"+amr)
	same := e.Reoffer(first)
	equal(t, text(t, first), text(t, same))

	floor := e.Floor
	e.Floor, e.SessionID = nil, 77
	second := e.Reoffer(same)
	equal(t, []string{"application 0 udp MCPTT", "video 0 RTP/AVP 31", "audio 5000 RTP/AVP 99"}, mediaLines(t, second))
	e.Floor, e.MSRP = floor, &sdp.MSRP{Address: addr("192.0.2.2:2855")}
	third := e.Reoffer(second)
	equal(t, []string{"application 5002 udp MCPTT", "video 0 RTP/AVP 31", "audio 5000 RTP/AVP 99", "message 2855 TCP/MSRP *"}, mediaLines(t, third))
	equal(t, sdp.Origin{Username: "-", SessionID: "2", Version: "3", AddressType: "IP4", Address: "192.0.2.2"}, third.Origin)
}

func TestAgree(t *testing.T) {
	offer := parse(t, head+amr+floorLine+"mc_priority=3;mc_implicit_request")
	a, err := sdp.Agree(offer, parse(t, head+"m=audio 6 RTP/AVP 0 104\na=rtpmap:104 AMR-WB/16000\n"+
		floorLine+"mc_queueing;mc_priority=9;mc_granted;mc_implicit_request;mc_ssrc=5"))
	if err != nil {
		t.Fatal(err)
	}
	equal(t, &sdp.FloorParams{Priority: new(uint8(3)), ImplicitRequest: true, SSRC: new(uint32(5))}, a.Floor)
	equal(t, [2]uint8{104, 99}, [2]uint8{a.Codec.PayloadType, a.OffererPayloadType})

	// One stack leaves the floor line out, and another the rtpmap.
	a, err = sdp.Agree(offer, parse(t, head+"m=audio 6 RTP/AVP 99"))
	if err != nil || a.Floor != nil || a.Offerer.Floor != nil || !a.Codec.IsAMRWB() {
		t.Errorf("short answer: %+v, %v", a, err)
	}
	a, err = sdp.Agree(offer, parse(t, head+amr+floorLine+"x"))
	if err != nil {
		t.Fatal(err)
	}
	equal(t, &sdp.FloorParams{}, a.Floor)

	for _, tc := range []struct {
		offer, answer string
		want          error
	}{
		{amr, "m=audio 0 RTP/AVP 99", sdp.ErrNotAcceptable},
		{amr, "m=audio 6 RTP/AVP 0", sdp.ErrNotAcceptable},
		{"m=audio 6 RTP/SAVP 0", "m=audio 6 RTP/AVP 0", sdp.ErrBadAnswer},
		{"m=message 6 TCP/TLS/MSRP *", "m=message 6 TCP/MSRP *", sdp.ErrBadAnswer},
	} {
		if _, err := sdp.Agree(parse(t, head+tc.offer), parse(t, head+tc.answer)); !errors.Is(err, tc.want) {
			t.Errorf("%q answering %q: %v, want %v", tc.answer, tc.offer, err, tc.want)
		}
	}
}

func TestCheckAnswer(t *testing.T) {
	for _, tc := range []struct{ offer, answer, want string }{
		{amr + floorLine + "x", amr, "it has 1 media lines, the offer 2"},
		{amr, floorLine + "x", `"application" answers "audio"`},
		{"m=audio 0 RTP/AVP 99", amr, "offered with port 0"},
		{"m=audio 2 RTP/SAVP 0", "m=audio 2 RTP/AVP 0", `protocol "RTP/AVP" answers "RTP/SAVP"`},
		{amr + "a=sendonly", amr, "sendrecv answers sendonly"},
		{amr, "m=audio 2 RTP/AVP 0", "none of its codecs was offered"},
		{amr, amr + "a=fmtp:99 octet-align=1", "payload type 99 changes its codec or payload format"},
		{amr + "a=fmtp:99 mode-set=1,2", amr + "a=fmtp:99 mode-set=1", "mode-set [1] answers [1 2]"},
		{amr, amr + "a=rtcp-mux", "rtcp-mux was not offered"},
		{amr + floorLine + "x", amr + floorLine + "mc_queueing", "media line 2: mc_queueing was not offered"},
		{floorLine + "mc_priority=3", floorLine + "mc_priority=4", "mc_priority=4 is above the offered 3"},
		{floorLine + "mc_granted", floorLine + "mc_granted", "floor that was not requested"},
	} {
		err := sdp.CheckAnswer(parse(t, head+tc.offer), parse(t, head+tc.answer))
		if !errors.Is(err, sdp.ErrBadAnswer) || !strings.Contains(err.Error(), tc.want) {
			t.Errorf("%q answering %q: %v, want %q", tc.answer, tc.offer, err, tc.want)
		}
	}
}
