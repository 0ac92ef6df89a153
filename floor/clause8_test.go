package floor_test

import (
	"bytes"
	"errors"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	. "github.com/go-mcptt/mcptt/floor"
)

// 45° north, 90° west and 12 m below the ellipsoid, in the coding of TS 23.032.
var belowGround = &Location{Type: LocationCoordinates, Latitude: 45, Longitude: -90, Altitude: -12, HasAltitude: true}

func TestClause8Octets(t *testing.T) {
	track := &TrackInfo{Queueing: true, References: []uint32{7}}
	for _, c := range []struct {
		clause, wire string
		message      Message
	}{
		{"6.2.4.3.5 altitude in Floor Request", "80cc0006 00000001 4d435054 140b02 06400000c00000 07800c 000000",
			&Request{SSRC: 1, Location: belowGround}},
		{"6.2.4.4.2 altitude in Floor Ack", "8acc0006 00000001 4d435054 140b02 06400000c00000 07800c 000000",
			&Ack{SSRC: 1, Location: belowGround}},
		{"6.3.4.4.2 altitude in Floor Taken", "82cc0009 00000001 4d435054 130706400000c00000000000 140b02 06400000c00000 07800c 000000",
			&Taken{SSRC: 1, Location: belowGround}},
		{"8.2.3.25 some not removed", "8ecc0004 00000001 4d435054 15020001 17020004",
			&QueuedRequests{SSRC: 1, Purpose: new(PurposeCancelResult), Result: new(CancelSomeRemain)}},
		{"8.2.3.25 unknown reason", "8ecc0004 00000001 4d435054 15020001 170200ff",
			&QueuedRequests{SSRC: 1, Purpose: new(PurposeCancelResult), Result: new(CancelFailed)}},
		{"8.2.14 Track Info", "8fcc0005 00000001 4d435054 06016100 0b06010000000007",
			&ReleaseMultiTalker{SSRC: 1, UserID: "a", TrackInfo: track}},
		{"8.2.16 User ID and Track Info", "8bcc0006 00000001 4d435054 06016100 0b06010000000007 18028000",
			&MediaFlowControl{SSRC: 1, UserID: "a", TrackInfo: track, Resume: new(true)}},
	} {
		wire := unhex(t, c.wire)
		if got := encode(t, c.message); !bytes.Equal(got, wire) {
			t.Errorf("%s: encoded as %x", c.clause, got)
		}
		if diff := cmp.Diff(c.message, parseOne(t, wire)); diff != "" {
			t.Errorf("%s (-want +got):\n%s", c.clause, diff)
		}
	}
}

func TestClause8OtherForms(t *testing.T) {
	cancel := &QueuedRequests{SSRC: 1, Users: []string{"a", "bc"}, Purpose: new(PurposeCancelRequest)}
	for _, c := range []struct {
		clause, wire string
		message      Message
	}{
		{"6.3.4.4.2 altitude with no Location field", "82cc0006 00000001 4d435054 140b02 06400000c00000 07800c 000000",
			&Taken{SSRC: 1, Location: belowGround}},
		{"8.2.3.24 as clause 8.1.3 has it", "8ecc0005 00000001 4d435054 1606 02 0161 026263 15020000", cancel},
		{"8.2.3.24 as drawn", "8ecc0006 00000001 4d435054 160008 02 000161 00026263 00 15020000", cancel},
		{"8.3.3.2 with no Control Channel", "80cc0003 00000001 4d435043 00010100", &Connect{SSRC: 1, MediaStreams: &MediaStreams{Audio: 1}}},
	} {
		if diff := cmp.Diff(c.message, parseOne(t, unhex(t, c.wire))); diff != "" {
			t.Errorf("%s (-want +got):\n%s", c.clause, diff)
		}
	}
}

// TS 24.380 8.1.4 and 8.3.3.9: a malformed optional field is ignored, and no more.
func TestOverrunCostsOnlyItsField(t *testing.T) {
	got, err := Parse(unhex(t, "81cc0004 00000001 4d435054 0102001e 06ff6162 85cc0002 00000001 4d435054"))
	want := []Message{&Granted{SSRC: 1, Duration: new(30 * time.Second), Unknown: []Field{{ID: 6, Value: []byte{}}}}, &Idle{SSRC: 1}}
	if diff := cmp.Diff(want, got); diff != "" || !errors.Is(err, ErrTruncated) {
		t.Errorf("%v (-want +got):\n%s", err, diff)
	}
}

// TS 24.380 6.3.4.4.13 step 2a: only a request with no list cancels everyone.
func TestUnreadableListCancelsNobody(t *testing.T) {
	for _, list := range []string{"16020509", "16ff0101"} {
		w := newScene(t, ServerConfig{}, false, 0, 0)
		w.nodes[0].member.MayCancelQueue = true
		w.atServer(UpdateMember{w.nodes[0].member})
		w.press(0)
		w.press(1)
		messages, _ := Parse(unhex(t, "8ecc0004 00000001 4d435054 15020000"+list))
		outputs := w.atServer(ReceiveFrom{1, messages[0]})
		if want := "to a: QueuedRequests Purpose=cancel-result Result=unknown-reason UserID=a"; len(outputs) != 1 || brief(outputs[0]) != want {
			t.Errorf("list %s: %v, want %s", list, outputs, want)
		}
	}
}
