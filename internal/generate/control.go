package generate

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/floor"
)

// SSRC is in the header of generated control messages. A live sender puts its own in its place.
const SSRC = 0x5eed5eed

const (
	controlHeader = 12  // octets before the fields of an RTCP APP packet (TS 24.380 8.1.2)
	firstLongID   = 192 // from here on, a field's length has two octets (8.1.3)
	maxFieldText  = 255
)

// identity is mostly the one given, and otherwise another that fits a field.
func (s Scene) identity(d *Dice, usual string) string {
	id := pick(d, usual, usual, s.Peer, "sip:nobody@fuzz.invalid", "sip:"+strings.Repeat("n", 230)+"@fuzz.invalid")
	return id[:min(len(id), maxFieldText-1)]
}

// floorMessage is one that the scene's sender may send or, now and then, one of the other side's.
func floorMessage(d *Dice, s Scene) floor.Message {
	ack, user := d.roll(4) == 3, pick(d, "", "", s.identity(d, s.User))
	indicator := maybe(d, floor.IndicatorNormal, floor.IndicatorNormal|floor.IndicatorQueueing, floor.IndicatorEmergency,
		floor.IndicatorImminentPeril, floor.IndicatorBroadcast, floor.IndicatorDualFloor, floor.IndicatorMultiTalker)
	priority, sequence := maybe[uint8](d, 1, 0, 3, 255), new(pick[uint16](d, 1, 2, 0, 32768, 65535))
	audio := new(pick[uint32](d, 0x0a0d1000, 0, 0xffffffff))
	if s.ToClient == (d.roll(8) == 7) {
		request := &floor.Request{SSRC: SSRC, Priority: priority, UserID: user, Indicator: indicator,
			FunctionalAlias: pick(d, "", "", "sip:alias@fuzz.invalid")}
		release := &floor.Release{SSRC: SSRC, AckRequired: ack, UserID: user, Indicator: indicator}
		return pick[floor.Message](d, request, release, request, release, request,
			&floor.QueuePositionRequest{SSRC: SSRC, UserID: user},
			&floor.Ack{SSRC: SSRC, Source: new(floor.SourceParticipant),
				MessageType: new(pick(d, floor.TypeGranted, floor.TypeIdle, floor.TypeTaken))},
			&floor.MediaFlowControl{SSRC: SSRC, AckRequired: ack, Resume: new(pick(d, true, false))},
			&floor.QueuedRequests{SSRC: SSRC, AckRequired: ack, Purpose: new(floor.QueuePurpose(d.roll(3))),
				Users: pick(d, nil, []string{s.identity(d, s.Peer)})},
		)
	}
	return pick[floor.Message](d,
		&floor.Idle{SSRC: SSRC, AckRequired: ack, Sequence: sequence, Indicator: indicator},
		&floor.Taken{
			SSRC: SSRC, AckRequired: ack, GrantedParty: s.identity(d, s.Peer), MayRequest: maybe(d, true, false),
			Sequence: sequence, AudioSSRC: audio, Indicator: indicator,
		},
		&floor.Granted{
			SSRC: SSRC, AckRequired: ack, Duration: new(pick[time.Duration](d, 30, 0, 1, 65535) * time.Second),
			Priority: priority, AudioSSRC: audio, Indicator: indicator,
		},
		&floor.Deny{SSRC: SSRC, AckRequired: ack, Cause: new(floor.DenyCause(pick(d, 1, 2, 5, 7, 255))), Phrase: pick(d, "", "no"),
			Indicator: indicator},
		&floor.Revoke{SSRC: SSRC, Cause: new(floor.RevokeCause(pick(d, 4, 1, 2, 3, 255))), Indicator: indicator},
		&floor.QueuePositionInfo{SSRC: SSRC, AckRequired: ack, QueueInfo: &floor.QueueInfo{Position: pick[uint8](d, 1, 0, 254, 255)},
			Indicator: indicator},
		&floor.ReleaseMultiTalker{SSRC: SSRC, UserID: s.identity(d, s.Peer), AudioSSRC: audio, Sequence: sequence, Indicator: indicator},
	)
}

// sessionMessage is one of pre-established session call control (TS 24.380 8.3).
func sessionMessage(d *Dice, s Scene) floor.Message {
	if s.ToClient == (d.roll(4) == 3) {
		return &floor.Acknowledgement{SSRC: SSRC, Reason: new(floor.ReasonCode(pick(d, 0, 1, 2, 3, 4)))}
	}
	session := &floor.SessionIdentity{Type: floor.SessionType(pick(d, 3, 1, 4, 0)),
		URI: pick(d, "sip:call-1@fuzz.invalid", "sip:call-2@fuzz.invalid")}
	connect := &floor.Connect{
		SSRC: SSRC, AckRequired: pick(d, true, false), Session: session, Group: pick(d, s.identity(d, s.Group), ""),
		InvitingUser: s.identity(d, s.Peer),
		MediaStreams: maybe(d, floor.MediaStreams{Audio: 1, Control: 2}, floor.MediaStreams{Audio: 1},
			floor.MediaStreams{Audio: 255, Control: 255}),
	}
	if d.roll(4) == 3 {
		connect.PCKMessage = must(draft(s, false).MarshalBinary())
	}
	return pick[floor.Message](d, connect, connect, &floor.Disconnect{SSRC: SSRC, AckRequired: connect.AckRequired, Session: session})
}

func flawControl(d *Dice, valid floor.Message) Message {
	m := Message{Name: valid.Header().Type.String(), Valid: true, Control: must(valid.MarshalBinary())}
	if d.roll(8) == 7 {
		damage := pick(d, Tampered, Unprotected, Repeated)
		if _, asks := valid.(*floor.Request); asks && d.roll(2) == 0 {
			damage = Replayed
		}
		m.damage(damage)
	} else {
		m.Control = m.spoil(d, m.Control, controlFlaws)
	}
	return m
}

var controlFlaws = append([]flaw{
	{"unknown-field", true, func(d *Dice, b []byte) ([]byte, string) { // to be ignored (8.1.4)
		id := byte(pick(d, 150, 100, 191, 200, 255))
		return withFields(b, append(fieldsOf(b), field(id, make([]byte, pick(d, 2, 0, 1, 255))))), fmt.Sprint(id)
	}},
	changeField("missing-field", func(*Dice, []byte) []byte { return nil }),
	changeField("repeated-field", func(d *Dice, f []byte) []byte { return slices.Repeat(f, pick(d, 2, 3, 40)) }),
	changeField("field-length", func(d *Dice, f []byte) []byte {
		f[1] = pick(d, 255, 0, f[1]+1, f[1]-1, f[1]+4)
		return f
	}),
	changeField("field-value", func(d *Dice, f []byte) []byte {
		return field(f[0], slices.Repeat([]byte{pick[byte](d, 0xff, 0, '%')}, pick(d, int(f[1]), 0, 1, 255)))
	}),
	{"foreign-field", false, func(d *Dice, b []byte) ([]byte, string) { // a known ID, perhaps a list whose count is wrong
		id, value := byte(d.roll(26)), slices.Repeat([]byte{pick[byte](d, 1, 0, 0xff)}, pick(d, 2, 0, 1, 6, 14, 255))
		return withFields(b, append(fieldsOf(b), field(id, value))), fmt.Sprint(id)
	}},
	{"packet-length", false, func(d *Dice, b []byte) ([]byte, string) {
		binary.BigEndian.PutUint16(b[2:], uint16(pick(d, len(b)/4, len(b)/4-2, 0, 0xffff)))
		return b, ""
	}},
	{"subtype", false, func(d *Dice, b []byte) ([]byte, string) {
		b[0] = b[0]&0xe0 | byte(d.roll(32))
		return b, fmt.Sprint(b[0] & 0x1f)
	}},
	{"padding", false, func(d *Dice, b []byte) ([]byte, string) {
		b[0] |= 0x20
		return withFields(b, append(fieldsOf(b), []byte{0, 0, 0, pick[byte](d, 0, 3, 255)})), ""
	}},
	{"other-ssrc", false, func(d *Dice, b []byte) ([]byte, string) {
		binary.BigEndian.PutUint32(b[4:], pick[uint32](d, 0, 1, 0xffffffff))
		return b, ""
	}},
	{"several-in-a-packet", true, func(d *Dice, b []byte) ([]byte, string) { return slices.Repeat(b, pick(d, 2, 3)), "" }},
}, binaryFlaws...)

// changeField puts something else in the place of one field.
func changeField(name string, change func(d *Dice, field []byte) []byte) flaw {
	return flaw{name, false, func(d *Dice, b []byte) ([]byte, string) {
		fields := fieldsOf(b)
		if len(fields) == 0 {
			return b, ""
		}
		i := d.roll(len(fields))
		id := fields[i][0]
		fields[i] = change(d, fields[i])
		return withFields(b, fields), fmt.Sprint(id)
	}}
}

// fieldsOf cuts a valid message into its fields, each with its padding.
func fieldsOf(message []byte) (fields [][]byte) {
	for rest := message[controlHeader:]; len(rest) > 0; {
		size := 2 + int(rest[1])
		if rest[0] >= firstLongID {
			size = 3 + int(binary.BigEndian.Uint16(rest[1:]))
		}
		size = (size + 3) &^ 3
		fields, rest = append(fields, rest[:size:size]), rest[size:]
	}
	return fields
}

func field(id byte, value []byte) []byte {
	f := []byte{id, byte(len(value))}
	if id >= firstLongID {
		f = binary.BigEndian.AppendUint16([]byte{id}, uint16(len(value)))
	}
	f = append(f, value...)
	return append(f, make([]byte, -len(f)&3)...)
}

func withFields(message []byte, fields [][]byte) []byte {
	b := slices.Concat(message[:controlHeader], slices.Concat(fields...))
	binary.BigEndian.PutUint16(b[2:], uint16(len(b)/4-1))
	return b
}
