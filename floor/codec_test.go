package floor_test

import (
	"bytes"
	"errors"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/pion/rtcp"

	. "github.com/go-mcptt/mcptt/floor"
)

func parseOne(t testing.TB, wire []byte) Message {
	t.Helper()
	messages, err := Parse(wire)
	if err != nil || len(messages) != 1 {
		t.Fatalf("Parse(%x) = %v, %v", wire, messages, err)
	}
	return messages[0]
}

func encode(t testing.TB, m Message) []byte {
	t.Helper()
	wire, err := m.MarshalBinary()
	if err != nil {
		t.Fatalf("%v: %v", m, err)
	}
	return wire
}

func TestVectors(t *testing.T) {
	for _, v := range vectors {
		t.Run(v.name, func(t *testing.T) {
			wire := unhex(t, v.wire)
			if got, err := v.message.AppendBinary([]byte{7}); err != nil || !bytes.Equal(got[1:], wire) {
				t.Errorf("encoded %x, %v\nwant  07%x", got, err, wire)
			}
			if got, err := rtcp.Marshal([]rtcp.Packet{v.message}); err != nil || !bytes.Equal(got, wire) || v.message.MarshalSize() != len(wire) {
				t.Errorf("as an rtcp.Packet: %x, %v, size %d", got, err, v.message.MarshalSize())
			}
			into := reflect.New(reflect.TypeOf(v.message).Elem()).Interface().(Message)
			if err := into.Unmarshal(wire); err != nil || !cmp.Equal(into, v.message) || into.DestinationSSRC()[0] != into.Header().SSRC {
				t.Errorf("Unmarshal = %v, %v", into, err)
			}
			parsed := parseOne(t, wire)
			clear(wire) // nothing parsed may alias it
			if diff := cmp.Diff(v.message, parsed); diff != "" {
				t.Error(diff)
			}
		})
	}
}

func TestReadsGenerously(t *testing.T) {
	for _, c := range []struct {
		name, wire string
		want       Message
	}{
		{"old IDs of a grant", "81cc0009 00000001 4d435054 66020500 6702001e 69020109 6d026162 6e020002 70026364 74028000",
			&Granted{SSRC: 1, Priority: new(uint8(5)), Duration: new(30 * time.Second), QueueInfo: &QueueInfo{1, 9}, UserID: "ab",
				QueueSize: new(uint16(2)), QueuedUserID: "cd", Indicator: normal}},
		{"old IDs of a taken, and the unused 107", "82cc0007 00000001 4d435054 6a026162 6b020000 6c020001 6f020003 72020100",
			&Taken{SSRC: 1, GrantedParty: "ab", MayRequest: new(true), Sequence: new(uint16(3)), TrackInfo: &TrackInfo{Queueing: true}, Unknown: []Field{{107, []byte{0, 0}}}}},
		{"a queue in the order of 7.2.3.5.7, with no size and no SSRC of the grantee",
			"81cc0007 00000001 4d435054 06026162 09026364 0e06000000030000 03020109",
			&Granted{SSRC: 1, UserID: "ab", QueuedUserID: "cd", QueueInfo: &QueueInfo{1, 9},
				Queue: []QueueEntry{{SSRC: 3, UserID: "cd", Info: QueueInfo{1, 9}}}}},
		{"old ID of a cause", "86cc0003 00000001 4d435054 68020002", &Revoke{SSRC: 1, Cause: new(RevokeBurstTooLong)}},
		{"old IDs of an ack, with the acknowledgement bit left in", "8acc0004 00000001 4d435054 71020001 73021100",
			&Ack{SSRC: 1, Source: new(SourceParticipating), MessageType: new(TypeGranted)}},
		{"field 0 after padding, spare bits set", "80cc0005 00000001 4d435054 0603616263000000 000207ff", &Request{SSRC: 1, UserID: "abc", Priority: new(uint8(7))}},
		{"track info whose length omits the inner padding", "88cc0007 00000001 4d435054 0b0f010566697265310000000000000700000008", &QueuePositionRequest{SSRC: 1, TrackInfo: track}},
		{"two spare octets before the SSRCs", "82cc0005 00000001 4d435054 100701000000000009000000", &Taken{SSRC: 1, Talkers: &TalkerLists{SSRCs: []uint32{9}}}},
		{"two-octet lengths of queued users", "8ecc0004 00000001 4d435054 1605010002616200", &QueuedRequests{SSRC: 1, Users: []string{"ab"}}},
		{"RTCP padding", "a5cc0004 00000001 4d435054 08020001 00000004", &Idle{SSRC: 1, Sequence: new(uint16(1))}},
		{"after a receiver report", "80c90001 00000001 85cc0002 00000001 4d435054", &Idle{SSRC: 1}},
		{"malformed, repeated and foreign fields", "82cc0008 00000001 4d435054 08010100 0d028000 0d024000 0102001e 0f020105 13010900",
			&Taken{SSRC: 1, Indicator: normal, Unknown: []Field{{8, []byte{1}}, {13, []byte{0x40, 0}}, {1, []byte{0, 30}}, {15, []byte{1, 5}}, {19, []byte{9}}}}},
	} {
		if diff := cmp.Diff(c.want, parseOne(t, unhex(t, c.wire))); diff != "" {
			t.Errorf("%s: %s", c.name, diff)
		}
	}
}

func TestSeveralMessagesInADatagram(t *testing.T) {
	var datagram []byte
	var want []Message
	for _, v := range vectors {
		datagram, want = append(datagram, unhex(t, v.wire)...), append(want, v.message)
	}
	if got, err := Parse(datagram); err != nil || !cmp.Equal(want, got) {
		t.Errorf("%v: %s", err, cmp.Diff(want, got))
	}
	if got, err := Parse(datagram[:len(datagram)-1]); !errors.Is(err, ErrTruncated) || !cmp.Equal(want[:len(want)-1], got) {
		t.Errorf("with the last one cut: %d messages, %v", len(got), err)
	}
	if err := new(Request).Unmarshal(datagram); !errors.Is(err, ErrInvalid) {
		t.Errorf("Unmarshal of several messages: %v", err)
	}
	if err := new(Idle).Unmarshal(unhex(t, vectors[0].wire)); !errors.Is(err, ErrInvalid) {
		t.Errorf("Unmarshal of another type: %v", err)
	}
}

func TestErrorsNameTheField(t *testing.T) {
	for _, c := range []struct {
		wire, want string
		cause      error
	}{
		{"", "floor: RTCP header at offset 0: truncated: needs 4 octets, 0 left", ErrTruncated},
		{"00010000 2112a442", "floor: RTCP version at offset 0: not an MCPT or MCPC message", ErrNotFloor},
		{"80cc0002 00000001 4d434d43", "floor: RTCP APP name at offset 8: not an MCPT or MCPC message", ErrNotFloor},
		{"85cc0003 00000001 4d435054", "floor: Floor Idle: RTCP length at offset 2: truncated: needs 16 octets, 12 left", ErrTruncated},
		{"82cc0005 00000001 4d435054 04077369",
			"floor: Floor Taken: RTCP length at offset 2: truncated: needs 24 octets, 16 left, ending inside Granted Party's Identity field", ErrTruncated},
		{"80cc0004 00000001 4d435054 00020500 06ff6162", "floor: Floor Request: User ID field at offset 16: truncated: needs 255 octets, 2 left", ErrTruncated},
		{"85cc0002 00000001 4d435054 90cc0003 00000001 4d435043 c0010000",
			"floor: Connect: PCK I_MESSAGE field at offset 24: truncated: needs 256 octets, 1 left", ErrTruncated},
		{"85cc0003 00000001 4d435054 1e030000", "floor: Floor Idle: field 30 at offset 12: truncated: needs 3 octets, 2 left", ErrTruncated},
	} {
		if _, err := Parse(unhex(t, c.wire)); !errors.Is(err, c.cause) || err.Error() != c.want {
			t.Errorf("Parse(%s):\n got %v\nwant %s", c.wire, err, c.want)
		}
	}
}

func TestEveryCutAndEveryLyingLength(t *testing.T) {
	for _, v := range vectors {
		wire := unhex(t, v.wire)
		var e *FieldError
		for size := range wire {
			if _, err := Parse(wire[:size]); !errors.Is(err, ErrTruncated) || !errors.As(err, &e) || e.Field == "" {
				t.Errorf("%s cut to %d octets: %v", v.name, size, err)
			}
		}
		if v.message.Header().Type == TypeUnknown {
			continue
		}
		offset := 12
		for _, field := range strings.Fields(v.wire)[3:] {
			lying := bytes.Clone(wire)
			lying[offset+1] = 0xff
			_, err := Parse(lying)
			if !errors.Is(err, ErrTruncated) || !errors.As(err, &e) || e.Offset != offset || e.Message != v.message.Header().Type.String() ||
				!strings.HasSuffix(e.Field, " field") && v.name != "unknown fields" {
				t.Errorf("%s with a lying length at %d: %v", v.name, offset, err)
			}
			offset += len(field) / 2
		}
	}
}

func TestRefusesWhatCannotBeEncoded(t *testing.T) {
	long := strings.Repeat("x", 256)
	for _, c := range []struct {
		message Message
		field   string
		cause   error
	}{
		{&Request{UserID: long}, "User ID field", ErrTooLong},
		{&Request{TrackInfo: &TrackInfo{References: make([]uint32, 64)}}, "Track Info field", ErrTooLong},
		{&Request{Location: &Location{Type: LocationCoordinates, Latitude: math.NaN()}}, "Location field", ErrInvalid},
		{&Request{Location: &Location{Type: LocationECGI, Area: 1 << 28}}, "Location field", ErrInvalid},
		{&Request{Location: &Location{Type: 8}}, "Location field", ErrInvalid},
		{&Granted{Duration: new(-time.Second)}, "Duration field", ErrInvalid},
		{&Granted{Duration: new(65536 * time.Second)}, "Duration field", ErrInvalid},
		{&Deny{Phrase: "no cause"}, "Reject Cause field", ErrInvalid},
		{&Taken{Talkers: &TalkerLists{Users: []string{long[:200], long[:200]}}}, "List of Granted Users field", ErrTooLong},
		{&Taken{Talkers: &TalkerLists{SSRCs: make([]uint32, 64)}}, "List of SSRCs field", ErrTooLong},
		{&Connect{PCKMessage: make([]byte, 65536)}, "PCK I_MESSAGE field", ErrTooLong},
		{&UnknownMessage{Name: "MCMC"}, "RTCP APP name", ErrNotFloor},
		{&UnknownMessage{Name: "MCPT", Subtype: 32}, "subtype", ErrInvalid},
		{&UnknownMessage{Name: "MCPT", Data: make([]byte, 1<<18)}, "RTCP length", ErrTooLong},
	} {
		var e *FieldError
		if b, err := c.message.AppendBinary([]byte{7}); !errors.Is(err, c.cause) || !errors.As(err, &e) || e.Field != c.field || len(b) != 1 {
			t.Errorf("want %v in %s and the buffer as it was; got %v and %d octets", c.cause, c.field, err, len(b))
		}
	}
}

func TestPLMN(t *testing.T) {
	for text, want := range map[string]PLMN{"234-15": plmn, "310-410": {0x13, 0x00, 0x14}} {
		if got, err := ParsePLMN(text[:3], text[4:]); err != nil || got != want || got.String() != text {
			t.Errorf("%s: %x (%v), %v", text, got[:], got, err)
		}
	}
	for _, bad := range [][2]string{{"23", "15"}, {"234", "1"}, {"234", "1234"}, {"23a", "15"}, {"234", "1/"}} {
		if _, err := ParsePLMN(bad[0], bad[1]); !errors.Is(err, ErrInvalid) {
			t.Errorf("%q: %v", bad, err)
		}
	}
}

func TestStringEscapesText(t *testing.T) {
	m := &Deny{SSRC: 1, Cause: new(DenyCause(99)), Phrase: "\x1b[2J", Indicator: new(IndicatorEmergency | 1)}
	if want := `Floor Deny {SSRC: 0x1, Cause: unknown (99), Phrase: "\x1b[2J", Indicator: emergency+0x0001}`; m.String() != want {
		t.Errorf("got %s\nwant %s", m, want)
	}
}

// onlyRead reports a List of Queued Users that fits only the two-octet length, which is not written;
// and a grant with scattered parts of queue entries, which are written side by side and may then make one.
func onlyRead(m Message) bool {
	if g, ok := m.(*Granted); ok {
		return slices.ContainsFunc(g.Unknown, func(f Field) bool { return f.ID == 14 || f.ID == 9 || f.ID == 3 || f.ID > 100 })
	}
	queued, ok := m.(*QueuedRequests)
	return ok && 1+len(queued.Users)+len(strings.Join(queued.Users, "")) > 255
}

func FuzzParse(f *testing.F) {
	for _, v := range vectors {
		f.Add(unhex(f, v.wire))
	}
	f.Add(unhex(f, "a8cc0005 00000001 4d435054 0b070101 61000000 00000003")) // RTCP padding inside a Track Info
	f.Fuzz(func(t *testing.T, datagram []byte) {
		messages, err := Parse(datagram)
		var e *FieldError
		if err != nil && !errors.As(err, &e) {
			t.Fatalf("%v is no FieldError", err)
		}
		for _, m := range slices.DeleteFunc(messages, onlyRead) {
			if again := parseOne(t, encode(t, m)); !reflect.DeepEqual(m, again) || m.String() != again.String() {
				t.Fatalf("%v\ncomes back as\n%v", m, again)
			}
		}
	})
}

// FuzzFields wraps its input in a valid header, so that it all reaches the field parsers.
func FuzzFields(f *testing.F) {
	for _, v := range vectors {
		wire := unhex(f, v.wire)
		f.Add(wire[0], wire[11] == 'C', wire[12:])
	}
	f.Fuzz(func(t *testing.T, subtype uint8, mcpc bool, fields []byte) {
		raw := &UnknownMessage{Name: "MCPT", Subtype: subtype & 0x1f, Data: fields[:min(len(fields), 1<<16)]}
		if mcpc {
			raw.Name = "MCPC"
		}
		if m, _, err := ParseMessage(encode(t, raw)); err == nil && !onlyRead(m) {
			if again := parseOne(t, encode(t, m)); !reflect.DeepEqual(m, again) {
				t.Fatalf("%v\ncomes back as\n%v", m, again)
			}
		}
	})
}
