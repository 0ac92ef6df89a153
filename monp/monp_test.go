package monp_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/monp"
)

// octets reads hexadecimal, and text that is between quotes.
func octets(text string) []byte {
	var b []byte
	for i, part := range strings.Split(text, "'") {
		if i%2 == 1 {
			b = append(b, part...)
			continue
		}
		raw, err := hex.DecodeString(strings.ReplaceAll(part, " ", ""))
		if err != nil {
			panic(err)
		}
		b = append(b, raw...)
	}
	return b
}

const (
	group, ann, bo = "sip:fire@x", "sip:ann@x", "sip:bo@x"
	g, a, b, sdp   = " 000a'sip:fire@x' ", " 0009'sip:ann@x' ", " 0008'sip:bo@x' ", " 0003'v=0' "
)

var started, changed = time.Unix(0x01_0203_0405, 0).UTC(), time.Unix(0x6b36_ec80, 0).UTC()

// vectors are written from the tables of TS 24.379 15.1.
var vectors = []struct {
	name, wire string
	message    monp.Message
}{
	{"GROUP CALL PROBE", "01" + g, &monp.GroupCallProbe{Group: group}},
	{"GROUP CALL ANNOUNCEMENT", "02 1234 03 2710 0102030405 006b36ec80" + g + sdp + a + b + "80 81", &monp.GroupCallAnnouncement{
		CallID: 0x1234, CallType: monp.EmergencyGroupCall, Refresh: 10 * time.Second, Started: started, Changed: changed,
		Group: group, SDP: "v=0", Originator: ann, ChangedBy: bo, Confirm: true, ProbeResponse: true}},
	{"GROUP CALL ANNOUNCEMENT", "02 0000 01 ffff 0000000000 0000000000" + g + sdp + a + a + "81", &monp.GroupCallAnnouncement{
		CallType: monp.BasicGroupCall, Refresh: 65535 * time.Millisecond, Group: group, SDP: "v=0", Originator: ann, ChangedBy: ann,
		ProbeResponse: true}},
	{"GROUP CALL ACCEPT", "03 1234 04" + g + b,
		&monp.GroupCallAccept{CallID: 0x1234, CallType: monp.ImminentPerilGroupCall, Group: group, Sender: bo}},
	{"GROUP CALL EMERGENCY END", "04 1234 006b36ec80" + b + g + a,
		&monp.GroupCallEmergencyEnd{CallID: 0x1234, Changed: changed, ChangedBy: bo, Group: group, Originator: ann}},
	{"GROUP CALL IMMINENT PERIL END", "05 1234 006b36ec80" + b + g + a,
		&monp.GroupCallImminentPerilEnd{CallID: 0x1234, Changed: changed, ChangedBy: bo, Group: group, Originator: ann}},
	{"GROUP CALL BROADCAST", "06 1234 02" + a + g + sdp,
		&monp.GroupCallBroadcast{CallID: 0x1234, CallType: monp.BroadcastGroupCall, Originator: ann, Group: group, SDP: "v=0"}},
	{"GROUP CALL BROADCAST END", "07 1234" + g + a, &monp.GroupCallBroadcastEnd{CallID: 0x1234, Group: group, Originator: ann}},
	{"PRIVATE CALL SETUP REQUEST", "08 1234 01 06" + a + b + sdp + "78 0002 beef", &monp.PrivateCallSetupRequest{CallID: 0x1234,
		Mode: monp.Manual, CallType: monp.EmergencyPrivateCall, Caller: ann, Callee: bo, SDP: "v=0", Location: []byte{0xbe, 0xef}}},
	{"PRIVATE CALL SETUP REQUEST", "08 1234 00 05" + a + b + sdp, &monp.PrivateCallSetupRequest{CallID: 0x1234,
		Mode: monp.Automatic, CallType: monp.PrivateCall, Caller: ann, Callee: bo, SDP: "v=0"}},
	{"PRIVATE CALL RINGING", "09 1234" + a + b, &monp.PrivateCallRinging{CallID: 0x1234, Caller: ann, Callee: bo}},
	{"PRIVATE CALL ACCEPT", "0a 1234" + a + b + sdp, &monp.PrivateCallAccept{CallID: 0x1234, Caller: ann, Callee: bo, SDP: "v=0"}},
	{"PRIVATE CALL REJECT", "0b 1234 03" + a + b,
		&monp.PrivateCallReject{CallID: 0x1234, Reason: monp.ReasonSecurityFailure, Caller: ann, Callee: bo}},
	{"PRIVATE CALL RELEASE", "0c 1234" + a + b, &monp.PrivateCallRelease{CallID: 0x1234, Caller: ann, Callee: bo}},
	{"PRIVATE CALL RELEASE ACK", "0d 1234" + a + b, &monp.PrivateCallReleaseAck{CallID: 0x1234, Caller: ann, Callee: bo}},
	{"PRIVATE CALL ACCEPT ACK", "0e 1234" + a + b, &monp.PrivateCallAcceptAck{CallID: 0x1234, Caller: ann, Callee: bo}},
	{"PRIVATE CALL EMERGENCY CANCEL", "0f 1234" + a + b, &monp.PrivateCallEmergencyCancel{CallID: 0x1234, Caller: ann, Callee: bo}},
	{"PRIVATE CALL EMERGENCY CANCEL ACK", "10 1234" + a + b, &monp.PrivateCallEmergencyCancelAck{CallID: 0x1234, Caller: ann, Callee: bo}},
	{"GROUP EMERGENCY ALERT", "11" + g + a + "0004'Fire' 78 0001 07",
		&monp.GroupEmergencyAlert{Group: group, Originator: ann, Organization: "Fire", Location: []byte{7}}},
	{"GROUP EMERGENCY ALERT ACK", "12" + g + a + b, &monp.GroupEmergencyAlertAck{Group: group, Originator: ann, Sender: bo}},
	{"GROUP EMERGENCY ALERT CANCEL", "13" + g + a + b, &monp.GroupEmergencyAlertCancel{Group: group, Originator: ann, Sender: bo}},
	{"GROUP EMERGENCY ALERT CANCEL ACK", "14" + g + a + b, &monp.GroupEmergencyAlertCancelAck{Group: group, Originator: ann, Sender: bo}},
	{"MCDATA MESSAGE CARRIER", "15 0802", &monp.DataCarrier{Message: []byte{8, 2}}},
	{"MCVIDEO MESSAGE CARRIER", "16 010203", &monp.VideoCarrier{Message: []byte{1, 2, 3}}},
	// Annex I.2.2.7 gives the length of each kind of unknown element.
	{"GROUP CALL PROBE", "01" + g + "80 93 77 01 aa 78 0002 bbcc 7f 0000", &monp.GroupCallProbe{Group: group, Unknown: []monp.Element{
		{ID: 0x80}, {ID: 0x93}, {ID: 0x77, Value: []byte{0xaa}}, {ID: 0x78, Value: []byte{0xbb, 0xcc}}, {ID: 0x7f}}}},
}

func TestMessagesOnTheWire(t *testing.T) {
	seen := map[monp.MessageType]bool{}
	for _, v := range vectors {
		wire := octets(v.wire)
		if got, err := monp.Append([]byte{0xee}, v.message); err != nil || !bytes.Equal(got, append([]byte{0xee}, wire...)) {
			t.Errorf("%s: wrote %x, %v; want ee%x", v.name, got, err, wire)
		}
		got, err := monp.Parse(wire)
		clear(wire)
		if err != nil || !reflect.DeepEqual(got, v.message) || got.Type().String() != v.name {
			t.Errorf("%s: read %+v, %v", v.name, got, err)
		}
		seen[v.message.Type()] = true
	}
	if len(seen) != 22 {
		t.Errorf("%d of the 22 messages have a vector", len(seen))
	}
}

func TestOptionalElementsComeInAnyOrder(t *testing.T) {
	m, err := monp.Parse(octets("02 0000 01 2710 0000000000 0000000000" + g + sdp + a + a + "81 05 01 aa 80 81"))
	got, _ := m.(*monp.GroupCallAnnouncement)
	if err != nil || !got.Confirm || !got.ProbeResponse || len(got.Unknown) != 2 {
		t.Errorf("read %+v, %v", m, err)
	}
}

func TestBadMessagesAreNamed(t *testing.T) {
	for _, c := range []struct {
		wire  string
		cause error
		want  string
	}{
		{"", monp.ErrTruncated, "message type at octet 0"},
		{"00", monp.ErrUnknownType, "type 0"},
		{"17", monp.ErrUnknownType, "type 23"},
		{"01 0000", monp.ErrInvalid, "group ID at octet 1"},
		{"01 0005'sip'", monp.ErrTruncated, "want 5 octets, found 3"},
		{"03 1234 00" + g + b, monp.ErrInvalid, "call type at octet 3: bad value: 0 is reserved"},
		{"03 1234 07" + g + b, monp.ErrInvalid, "7 is reserved"},
		{"08 1234 02 05" + a + b + sdp, monp.ErrInvalid, "commencement mode"},
		{"0b 1234 05" + a + b, monp.ErrInvalid, "reason"},
		{"15 07", monp.ErrTruncated, "carried message"},
		{"01" + g + "78 00", monp.ErrTruncated, "element 0x78"},
		{"01" + g + strings.Repeat("90", 65), monp.ErrTooLarge, "more than 64"},
	} {
		if m, err := monp.Parse(octets(c.wire)); m != nil || !errors.Is(err, c.cause) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: read %v, %v; want %s", c.wire, m, err, c.want)
		}
	}
}

func TestBadValuesAreNotWritten(t *testing.T) {
	for want, m := range map[string]monp.Message{
		"no message":       nil,
		"it is empty":      &monp.GroupCallProbe{},
		"at most 65535":    &monp.GroupCallProbe{Group: strings.Repeat("x", 1<<16)},
		"at most 255":      &monp.GroupCallProbe{Group: group, Unknown: []monp.Element{{ID: 1, Value: make([]byte, 256)}}},
		"can have no":      &monp.GroupCallProbe{Group: group, Unknown: []monp.Element{{ID: 0x90, Value: []byte{1}}}},
		"0 is reserved":    &monp.GroupCallAccept{},
		"refresh interval": &monp.GroupCallAnnouncement{CallType: monp.BasicGroupCall, Refresh: 66 * time.Second},
		"since 1970":       &monp.GroupCallEmergencyEnd{Changed: time.Unix(-1, 0)},
		"at least 2":       &monp.DataCarrier{},
	} {
		if got, err := monp.Append([]byte{1}, m); len(got) != 1 || err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("wrote %x, %v; want %s", got, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, v := range vectors {
		f.Add(octets(v.wire))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := monp.Parse(data)
		if err != nil {
			return
		}
		wire, err := monp.Append(nil, m)
		if err != nil || len(wire) != len(data) {
			t.Fatalf("%+v: wrote %x, %v", m, wire, err)
		}
		if again, err := monp.Parse(wire); err != nil || !reflect.DeepEqual(again, m) {
			t.Fatalf("%+v came back as %+v, %v", m, again, err)
		}
	})
}

func Example() {
	datagram, _ := monp.Append(nil, &monp.GroupCallProbe{Group: "sip:fire@example.org"})
	m, err := monp.Parse(datagram)
	if probe, ok := m.(*monp.GroupCallProbe); ok {
		fmt.Println(probe.Type(), probe.Group, err)
	}
	// Output: GROUP CALL PROBE sip:fire@example.org <nil>
}
