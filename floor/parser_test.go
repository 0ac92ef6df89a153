package floor_test

import (
	"fmt"
	"reflect"
	"testing"
	"time"

	. "github.com/go-mcptt/mcptt/floor"
)

// Nothing of one message may show in the next.
func FuzzParser(f *testing.F) {
	var usual [][]byte
	for _, m := range []Message{
		usualTaken, &Taken{UserID: "sip:bob@example.org"}, &Idle{Sequence: new(uint16(1))}, &UnknownMessage{Name: "MCPC", Subtype: 15},
		&Taken{AckRequired: true, Location: &Location{}, Unknown: []Field{{ID: 99, Value: []byte{1}}}},
	} {
		usual = append(usual, must(m.MarshalBinary()))
	}
	for _, first := range usual {
		for _, second := range usual {
			f.Add(first, second)
		}
	}
	f.Fuzz(func(t *testing.T, first, second []byte) {
		var p Parser
		for _, data := range [][]byte{first, second, first} {
			want, _, wantErr := ParseMessage(data)
			if got, _, err := p.ParseMessage(data); !reflect.DeepEqual(got, want) || fmt.Sprint(err) != fmt.Sprint(wantErr) {
				t.Fatalf("%x reads as %v, %v; want %v, %v", data, got, err, want, wantErr)
			}
		}
	})
}

func TestParserAllocatesNothingInACall(t *testing.T) {
	normal, ssrc := new(IndicatorNormal), new(uint32(7))
	for _, m := range []Message{
		usualTaken,
		&Request{Priority: new(uint8(5)), Indicator: normal},
		&Granted{Duration: new(30 * time.Second), Priority: new(uint8(5)), AudioSSRC: ssrc, Indicator: normal},
		&Deny{Cause: new(DenyCause(1)), Phrase: "another has the floor", Indicator: normal},
		&QueuePositionRequest{},
		&QueuePositionInfo{QueueInfo: &QueueInfo{Position: 1, Priority: 5}, Indicator: normal},
		&Revoke{Cause: new(RevokeNoPermission), Indicator: normal},
		&Release{Indicator: normal},
		&Idle{Sequence: new(uint16(2)), Indicator: normal},
		&Ack{Source: new(SourceParticipant), MessageType: new(TypeGranted)},
	} {
		var p Parser
		var got Message
		wire := encode(t, m)
		if n := testing.AllocsPerRun(10, func() { got, _, _ = p.ParseMessage(wire) }); n != 0 || !reflect.DeepEqual(got, m) {
			t.Errorf("%v: %v allocations for %v", m, n, got)
		}
	}
}
