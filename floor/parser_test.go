package floor_test

import (
	"fmt"
	"reflect"
	"testing"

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
