package floor

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/go-mcptt/mcptt/internal/tlv"
)

// Parse decodes every MCPT and MCPC message in a datagram, skipping other RTCP
// packets; if there is none, the error is [ErrNotFloor]. With an error it also
// returns the messages before the fault. Nothing returned aliases datagram.
//
// A malformed field costs only that field (TS 24.380 8.1.4), which lands in the
// message's Unknown. If its length runs past the packet, it lands there empty and
// there is an error too, but the message and those after it are still returned.
func Parse(datagram []byte) ([]Message, error) {
	var messages []Message
	var overrun error
	for rest := datagram; ; {
		offset := len(datagram) - len(rest)
		packet, next, err := nextPacket(rest, offset)
		if err != nil {
			return messages, cmp.Or(overrun, err)
		}
		if isFloor(packet) {
			m, err := parsePacket(nil, packet, offset)
			messages, overrun = append(messages, m), cmp.Or(overrun, err)
		}
		rest = next
		if len(rest) == 0 {
			break
		}
	}
	if messages == nil {
		return nil, notFloor()
	}
	return messages, overrun
}

// ParseMessage decodes the first message of data as [Parse] does, and returns
// what follows it, which aliases data. Any other RTCP packet gives [ErrNotFloor]
// and what follows that packet.
func ParseMessage(data []byte) (m Message, rest []byte, err error) { return parseFirst(nil, data) }

func parseFirst(p *Parser, data []byte) (m Message, rest []byte, err error) {
	packet, rest, err := nextPacket(data, 0)
	if err != nil {
		return nil, nil, err
	}
	if !isFloor(packet) {
		return nil, rest, notFloor()
	}
	m, err = parsePacket(p, packet, 0)
	return m, rest, err
}

func nextPacket(data []byte, offset int) (packet, rest []byte, err error) {
	packet, rest, err = tlv.NextPacket(data)
	if err == nil {
		return packet, rest, nil
	}
	if errors.Is(err, tlv.ErrNotRTCP) {
		return nil, nil, &FieldError{Field: "RTCP version", Offset: offset, Err: ErrNotFloor}
	}
	if len(data) < 4 {
		return nil, nil, &FieldError{Field: "RTCP header", Offset: offset, Err: err}
	}
	e := &FieldError{Field: "RTCP length", Offset: offset + 2, Err: err}
	if isFloor(data) {
		e.Message = typeOf(data).String()
		// Say which field the cut fell in, if it fell in one.
		var cut *FieldError
		if _, inner := parsePacket(nil, data, offset); errors.As(inner, &cut) {
			e.Err = fmt.Errorf("%w, ending inside %s", err, cut.Field)
		}
	}
	return nil, nil, e
}

func notFloor() error { return &FieldError{Field: "RTCP APP name", Offset: 8, Err: ErrNotFloor} }

func isFloor(packet []byte) bool {
	return len(packet) >= tlv.HeaderSize && packet[1] == tlv.PacketTypeApp &&
		(string(packet[8:12]) == nameMCPT || string(packet[8:12]) == nameMCPC)
}

func typeOf(packet []byte) Type {
	t := Type(packet[0] & typeMask)
	if packet[11] == nameMCPC[3] {
		t |= typeMCPC
	}
	return t
}

// parsePacket takes nil for p too.
func parsePacket(p *Parser, packet []byte, offset int) (Message, error) {
	t := typeOf(packet)
	m, s := p.message(t)
	if m == nil {
		return parseUnknown(packet), nil
	}
	ssrc, ack, unknown := m.common()
	if packet[0]&ackBit != 0 {
		if ack == nil {
			return parseUnknown(packet), nil
		}
		*ack = true
	}
	*ssrc = binary.BigEndian.Uint32(packet[4:])
	for fields := packet[tlv.HeaderSize:]; len(fields) > 0; {
		if rest, ok := parseIrregular(m, fields); ok {
			fields = rest
			continue
		}
		wireID, value, rest, err := tlv.NextField(fields)
		id := identify(t, wireID)
		if err != nil {
			*unknown = append(*unknown, Field{wireID, []byte{}})
			return m, &FieldError{t.String(), id.String(), offset + len(packet) - len(fields), err}
		}
		if !m.parseField(id, value, s) {
			*unknown = append(*unknown, Field{wireID, bytes.Clone(value)})
		}
		fields = rest
	}
	return m, nil
}

// parseIrregular reads what is not one ordinary field, if it starts fields.
func parseIrregular(m Message, fields []byte) (rest []byte, ok bool) {
	switch m := m.(type) {
	case *QueuedRequests:
		return m.parseAsDrawn(fields)
	case *Granted:
		return m.parseQueueEntry(fields)
	}
	return nil, false
}

func parseUnknown(packet []byte) *UnknownMessage {
	data := make([]byte, tlv.Pad(len(packet))-tlv.HeaderSize)
	copy(data, packet[tlv.HeaderSize:])
	return &UnknownMessage{binary.BigEndian.Uint32(packet[4:]), string(packet[8:12]), packet[0] & (ackBit | typeMask), data}
}

// scalars is what a parsed message's usual optional fields point into. It is
// allocated together with the message, so that they cost nothing more.
type scalars struct {
	texts      *recentTexts // nil without a Parser
	location   Location
	duration   time.Duration
	ssrc       uint32
	sequence   uint16
	indicator  Indicator
	denied     DenyCause
	revoked    RevokeCause
	source     Source
	queueInfo  QueueInfo
	about      Type
	priority   uint8
	permission bool
}

func allocate[M any]() (*M, *scalars) {
	both := new(struct {
		message M
		scalars scalars
	})
	return &both.message, &both.scalars
}

// unmarshal replaces *into with the one message in data.
func unmarshal[M any, P interface {
	*M
	Message
}](into P, data []byte) error {
	m, rest, err := ParseMessage(data)
	if err != nil {
		return err
	}
	want := into.Header().Type.String()
	parsed, ok := m.(P)
	if !ok {
		return &FieldError{want, "subtype", 0, fmt.Errorf("%w: found %v", ErrInvalid, m.Header().Type)}
	}
	if len(rest) > 0 {
		return &FieldError{want, "RTCP length", 2, fmt.Errorf("%w: %d octets follow the message", ErrInvalid, len(rest))}
	}
	*into = *parsed
	return nil
}
