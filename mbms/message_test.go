package mbms_test

import (
	"encoding/hex"
	"errors"
	"net/netip"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"pgregory.net/rapid"

	"github.com/go-mcptt/mcptt/mbms"
)

var addresses = cmpopts.EquateComparable(netip.Addr{}, netip.AddrPort{})

func octets(t testing.TB, text string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func wantMessages(t *testing.T, data []byte, want ...mbms.Message) {
	t.Helper()
	got, err := mbms.ParseMessages(data)
	if diff := cmp.Diff(want, got, addresses); err != nil || diff != "" {
		t.Errorf("ParseMessages: %v (-want +got):\n%s", err, diff)
	}
}

const groupField = "0205 7369703a61 00" // sip:a

var wireForms = []struct {
	hex, text string
	message   mbms.Message
}{
	{
		"80cc000a 01020304 4d434d43" + groupField + "0106 0f0f0f 32f451 000e 1300 00001388 00001389 ef010203",
		`Map Group To Bearer: group "sip:a", TMGI 0F0F0F in 234-15, speech 239.1.2.3:5001 (line 1), floor 239.1.2.3:5000 (line 3)`,
		&mbms.MapGroup{SSRC: 0x01020304, Group: "sip:a", TMGI: mbms.TMGI{Service: 0x0f0f0f, MCC: "234", MNC: "15"}, Subchannel: mbms.Subchannel{
			AudioLine: 1, FloorLine: 3, Address: netip.MustParseAddr("239.1.2.3"), FloorPort: 5000, MediaPort: 5001,
		}},
	},
	{
		"80cc000c 00000001 4d434d43" + groupField + "0103 000007 000000 0016 2010 0000ffff ff3e0000 00000000 00000000 00000009",
		`Map Group To Bearer: group "sip:a", TMGI 000007, speech and floor [ff3e::9]:65535 (line 2)`,
		&mbms.MapGroup{SSRC: 1, Group: "sip:a", TMGI: mbms.TMGI{Service: 7}, Subchannel: mbms.Subchannel{
			AudioLine: 2, Address: netip.MustParseAddr("ff3e::9"), MediaPort: 65535,
		}},
	},
	{
		"81cc0006 00000001 4d434d43" + groupField + "6302 abcd c80001 ee",
		`Unmap Group To Bearer: group "sip:a", unknown 99:abcd, unknown 200:ee`,
		&mbms.UnmapGroup{SSRC: 1, Group: "sip:a", Unknown: []mbms.Field{{ID: 99, Value: []byte{0xab, 0xcd}}, {ID: 200, Value: []byte{0xee}}}},
	},
	{"82cc0004 00000001 4d434d43" + groupField, `Application Paging: group "sip:a"`, &mbms.ApplicationPaging{SSRC: 1, Group: "sip:a"}},
	{
		"83cc0007 00000001 4d434d43 0106 000002 130062 0103 000003 000000 0301 00 00",
		"Bearer Announcement: TMGI 000002 in 310-260, or 000003, monitoring false",
		&mbms.BearerAnnouncement{SSRC: 1, TMGI: mbms.TMGI{Service: 2, MCC: "310", MNC: "260"}, Alternatives: []mbms.TMGI{{Service: 3}}, Monitoring: new(false)},
	},
	{"83cc0003 4d434d43 0103 000004 000000", "Bearer Announcement: TMGI 000004", &mbms.BearerAnnouncement{NoSSRC: true, TMGI: mbms.TMGI{Service: 4}}},
	{ // TS 24.380 8.6.3.3: the floor control SSRC stands between the two ports
		"80cc000b 01020304 4d435343" + groupField + "0106 0f0f0f 32f451 0012 1300 00001388 0000002a 00001389 ef010203",
		`Map Group To Session Stream: group "sip:a", MBS Session ID 0F0F0F in 234-15, speech 239.1.2.3:5001 (line 1), floor 239.1.2.3:5000 (line 3)`,
		&mbms.MapGroup{MBS: true, SSRC: 0x01020304, Group: "sip:a", TMGI: mbms.TMGI{Service: 0x0f0f0f, MCC: "234", MNC: "15"}, Subchannel: mbms.Subchannel{
			AudioLine: 1, FloorLine: 3, Address: netip.MustParseAddr("239.1.2.3"), FloorPort: 5000, MediaPort: 5001, FloorSSRC: 42,
		}},
	},
	{"81cc0004 00000001 4d435343" + groupField, `Unmap Group From Session Stream: group "sip:a"`, &mbms.UnmapGroup{MBS: true, SSRC: 1, Group: "sip:a"}},
	{ // 8.6.5
		"81cc000b 00000001 4d435343" + groupField + "0106 0f0f0f 32f451 0012 1300 00001388 0000002a 00001389 ef010203",
		`Unmap Group From Session Stream: group "sip:a"`,
		&mbms.UnmapGroup{MBS: true, SSRC: 1, Group: "sip:a", TMGI: &mbms.TMGI{Service: 0x0f0f0f, MCC: "234", MNC: "15"},
			Subchannel: &mbms.Subchannel{
				AudioLine: 1, FloorLine: 3, Address: netip.MustParseAddr("239.1.2.3"), FloorPort: 5000, MediaPort: 5001, FloorSSRC: 42,
			}},
	},
	{"82cc0004 00000001 4d435343" + groupField, `MBS Application Paging: group "sip:a"`, &mbms.ApplicationPaging{MBS: true, SSRC: 1, Group: "sip:a"}},
	{ // 8.6.7: no SSRC, and a TMGI after the session ID
		"83cc0006 4d435343 0106 0f0f0f 32f451 0106 0f0f0f 32f451 0301 0100", "Session Announcement: MBS Session ID 0F0F0F in 234-15, monitoring true",
		&mbms.BearerAnnouncement{MBS: true, NoSSRC: true, TMGI: mbms.TMGI{Service: 0x0f0f0f, MCC: "234", MNC: "15"}, Monitoring: new(true)},
	},
	{ // 8.5.4
		"80cc000c 00000001 4d434e43 0002 0001 0105 7369703a75 00 0305 7369703a61 00 0201 0100 0305 7369703a62 00 0405 7369703a72 00",
		`Group Dynamic Data Notify: group "sip:a", in-peril, call ongoing true, changed by "sip:u", broadcast alias "sip:b", regroup alias "sip:r"`,
		&mbms.GroupData{
			SSRC: 1, Group: "sip:a", Status: new(mbms.GroupInPeril), ChangedBy: "sip:u", CallOngoing: new(true), BroadcastAlias: "sip:b", RegroupAlias: "sip:r",
		},
	},
}

func TestWireForms(t *testing.T) {
	for _, form := range wireForms {
		wire := octets(t, form.hex)
		wantMessages(t, wire, form.message)
		if got, err := form.message.AppendBinary([]byte("x")); err != nil || string(got) != "x"+string(wire) {
			t.Errorf("%v: encoded as %x, %v; want 78%x", form.message, got, err, wire)
		}
		if got := form.message.String(); got != form.text {
			t.Errorf("String = %s, want %s", got, form.text)
		}
	}
}

func TestMessageQuirks(t *testing.T) {
	unmap := &mbms.UnmapGroup{SSRC: 1, Group: "sip:a"}
	for name, c := range map[string]struct {
		hex  string
		want []mbms.Message
	}{
		"MCCP and field 3":     {"81cc0004 00000001 4d434350 0305 7369703a61 00", []mbms.Message{unmap}},
		"after other RTCP":     {"80c90001 00000009 81cc0004 00000001 4d434d43" + groupField, []mbms.Message{unmap}},
		"after a floor packet": {"85cc0002 00000001 4d435054 81cc0004 00000001 4d434d43" + groupField, []mbms.Message{unmap}},
		"after a new subtype":  {"89cc0002 00000001 4d434d43 81cc0004 00000001 4d434d43" + groupField, []mbms.Message{unmap}},
		"two in a datagram":    {strings.Repeat("81cc0004 00000001 4d434d43"+groupField, 2), []mbms.Message{unmap, unmap}},
		"a user within the Status field": { // as table 8.5.3.2-1 draws it
			"80cc0007 00000001 4d434e43 0007 0000 7369703a75 000000 0305 7369703a61 00",
			[]mbms.Message{&mbms.GroupData{SSRC: 1, Group: "sip:a", Status: new(mbms.GroupEmergency), ChangedBy: "sip:u"}},
		},
		"field 0 after padding": {
			"80cc000a 01020304 4d434d43" + groupField + "000e 1300 00001388 00001389 ef010203 0106 0f0f0f 32f451",
			[]mbms.Message{wireForms[0].message},
		},
		"bad optional field": {"83cc0005 00000001 4d434d43 0103 000004 000000 0301 07 00", []mbms.Message{
			&mbms.BearerAnnouncement{SSRC: 1, TMGI: mbms.TMGI{Service: 4}, Unknown: []mbms.Field{{ID: 3, Value: []byte{7}}}},
		}},
	} {
		t.Run(name, func(t *testing.T) { wantMessages(t, octets(t, c.hex), c.want...) })
	}
}

func TestBadMessages(t *testing.T) {
	const mapStart = "00000001 4d434d43" + groupField + "0103 000007 000000"
	for _, c := range []struct {
		hex, text string
		cause     error
	}{
		{"", "header at octet 0", mbms.ErrNotControl},
		{"494e5649 5445", "header at octet 0", mbms.ErrNotControl},
		{"85cc0002 00000001 4d435054", "not an MCMC", mbms.ErrNotControl},
		{"81cc0009 00000001 4d434d43", "needs 40 octets", mbms.ErrTruncated},
		{"81cc0003 00000001 4d434d43 0209 7369", "MCPTT Group ID at octet 12", mbms.ErrTruncated},
		{"81cc0002 00000001 4d434d43", "Unmap Group To Bearer: MCPTT Group ID", mbms.ErrInvalid},
		{"83cc0003 00000001 4d434d43 0102 0001", "TMGI of 2 octets", mbms.ErrInvalid},
		{"80cc0006" + mapStart, "MBMS Subchannel at octet 0: invalid value: it is missing", mbms.ErrInvalid},
		{"80cc0009" + mapStart + "000a 1200 00001388 ef010203", "MBMS Subchannel at octet 28: invalid value: 10 octets, want 14", mbms.ErrInvalid},
		{"80cc0009" + mapStart + "000a 1020 00001388 ef010203", "IP version", mbms.ErrInvalid},
		{"80cc0009" + mapStart + "000a 1000 00010000 ef010203", "port 65536", mbms.ErrInvalid},
	} {
		_, err := mbms.ParseMessages(octets(t, c.hex))
		if _, located := errors.AsType[*mbms.FieldError](err); !located || !errors.Is(err, c.cause) || !strings.Contains(err.Error(), c.text) {
			t.Errorf("%s: %v, want %v with %q", c.hex, err, c.cause, c.text)
		}
	}
	address := netip.MustParseAddr("239.0.0.1")
	for _, c := range []struct {
		message mbms.Message
		text    string
	}{
		{&mbms.UnmapGroup{}, "missing"},
		{&mbms.ApplicationPaging{Group: strings.Repeat("g", 256)}, "too long"},
		{&mbms.MapGroup{Group: "g"}, "no address"},
		{&mbms.MapGroup{Group: "g", Subchannel: mbms.Subchannel{AudioLine: 16, Address: address}}, "at most 15"},
		{&mbms.MapGroup{Group: "g", Subchannel: mbms.Subchannel{FloorPort: 1, Address: address}}, "no floor line"},
		{&mbms.BearerAnnouncement{TMGI: mbms.TMGI{Service: 1 << 24}}, "24 bits"},
		{&mbms.BearerAnnouncement{TMGI: mbms.TMGI{MCC: "23", MNC: "15"}}, "three digits"},
		{&mbms.BearerAnnouncement{TMGI: mbms.TMGI{MCC: "234", MNC: "x5"}}, "three digits"},
	} {
		if _, err := c.message.MarshalBinary(); err == nil || !strings.Contains(err.Error(), c.text) {
			t.Errorf("%v: %v, want an error with %q", c.message, err, c.text)
		}
	}
}

// TS 24.380 8.1.4: a malformed optional field is ignored, and no more.
func TestOverrunCostsOnlyItsField(t *testing.T) {
	got, err := mbms.ParseMessages(octets(t, "81cc0004 00000001 4d434d43 02026162 09ff0000"))
	if !errors.Is(err, mbms.ErrTruncated) || len(got) != 1 || got[0].String() != `Unmap Group To Bearer: group "ab"` {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestTMGIReadsAsItPrints(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := tmgis.Draw(t, "TMGI")
		if got, err := mbms.ParseTMGI(want.String()); err != nil || got != want {
			t.Fatalf("ParseTMGI(%q) = %v, %v", want, got, err)
		}
	})
	for _, text := range []string{"000001 in ", "000001 in 234", "000001 in 23-15", "00000132F451 in 234-15", "1 in 234-15"} {
		if _, err := mbms.ParseTMGI(text); !errors.Is(err, mbms.ErrInvalid) {
			t.Errorf("ParseTMGI(%q): %v", text, err)
		}
	}
}

func TestTMGI(t *testing.T) {
	got, err := mbms.ParseTMGI("0f0f0f00F110")
	if want := (mbms.TMGI{Service: 0x0f0f0f, MCC: "001", MNC: "01"}); err != nil || got != want {
		t.Errorf("ParseTMGI = %v, %v; want %v", got, err, want)
	}
	if !got.Matches(mbms.TMGI{Service: 0x0f0f0f}) || got.Matches(mbms.TMGI{Service: 1}) || got.Matches(mbms.TMGI{Service: 0x0f0f0f, MCC: "001", MNC: "001"}) {
		t.Error("Matches must overlook a missing network, and nothing else")
	}
	for _, text := range []string{"", "0f0f0", "0f0f0f00", "zzzzzz"} {
		if _, err := mbms.ParseTMGI(text); !errors.Is(err, mbms.ErrInvalid) {
			t.Errorf("ParseTMGI(%q): %v", text, err)
		}
	}
}

var tmgis = rapid.Custom(func(t *rapid.T) mbms.TMGI {
	tmgi := mbms.TMGI{Service: rapid.Uint32Max(1<<24-1).Draw(t, "service")}
	if rapid.Bool().Draw(t, "network") {
		tmgi.MCC, tmgi.MNC = rapid.StringMatching(`[0-9]{3}`).Draw(t, "mcc"), rapid.StringMatching(`[0-9]{2,3}`).Draw(t, "mnc")
	}
	return tmgi
})

func TestMapRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		size := rapid.SampledFrom([]int{4, 16}).Draw(t, "size")
		address, _ := netip.AddrFromSlice(rapid.SliceOfN(rapid.Byte(), size, size).Draw(t, "address"))
		m := &mbms.MapGroup{
			SSRC: rapid.Uint32().Draw(t, "ssrc"), Group: rapid.StringN(1, -1, 255).Draw(t, "group"), TMGI: tmgis.Draw(t, "tmgi"),
			Subchannel: mbms.Subchannel{
				AudioLine: rapid.Uint8Max(15).Draw(t, "audio"), FloorLine: rapid.Uint8Max(15).Draw(t, "floor"),
				Address: address, MediaPort: rapid.Uint16().Draw(t, "port"),
			},
			Unknown: []mbms.Field{{ID: rapid.Byte().Draw(t, "id"), Value: rapid.SliceOfN(rapid.Byte(), 1, 9).Draw(t, "value")}},
		}
		if m.Subchannel.FloorLine != 0 {
			m.Subchannel.FloorPort = rapid.Uint16().Draw(t, "floor port")
		}
		wire, err := m.MarshalBinary()
		got, _ := mbms.ParseMessages(wire)
		clear(wire)
		if diff := cmp.Diff([]mbms.Message{m}, got, addresses); err != nil || diff != "" {
			t.Fatal(err, diff)
		}
	})
}

func FuzzParseMessages(f *testing.F) {
	for _, form := range wireForms {
		f.Add(octets(f, form.hex))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		messages, _ := mbms.ParseMessages(data)
		for _, m := range messages {
			wire, err := m.MarshalBinary()
			if err != nil {
				t.Fatalf("%v: %v", m, err)
			}
			wantMessages(t, wire, m)
		}
	})
}
