package mbms

import (
	"cmp"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/go-mcptt/mcptt/internal/tlv"
)

// ParseMessages decodes every MCMC message in a datagram, skipping other RTCP
// packets and unknown subtypes; if there is none, the error is [ErrNotControl].
// It also reads early Release 13's name MCCP and group field 3. With an error
// it returns the messages before the fault, and one that lacks only an optional field
// whose length runs past its packet (TS 24.380 clause 8.1.4). Nothing returned aliases datagram.
func ParseMessages(datagram []byte) ([]Message, error) {
	var messages []Message
	for data := datagram; len(data) > 0; {
		offset := len(datagram) - len(data)
		packet, rest, err := tlv.NextPacket(data)
		if errors.Is(err, tlv.ErrNotRTCP) {
			err = errors.Join(ErrNotControl, err)
		}
		if err != nil {
			return messages, &FieldError{"", "header", offset, err}
		}
		m, err := parsePacket(packet, offset)
		if m != nil {
			messages = append(messages, m)
		}
		if err != nil {
			return messages, err
		}
		data = rest
	}
	if len(messages) == 0 {
		return nil, &FieldError{"", "header", 0, ErrNotControl}
	}
	return messages, nil
}

func hasName(packet []byte, at int) bool {
	return len(packet) >= at+4 && (string(packet[at:at+4]) == "MCMC" || string(packet[at:at+4]) == "MCCP")
}

// parsePacket returns nil for a packet that is not ours.
func parsePacket(packet []byte, offset int) (Message, error) {
	subtype := packet[0] & 0x1f
	if len(packet) < 8 || packet[1] != tlv.PacketTypeApp || subtype > subtypeAnnouncement {
		return nil, nil
	}
	r := reader{subtype: subtype, offset: offset}
	ssrc, header := binary.BigEndian.Uint32(packet[4:]), tlv.HeaderSize
	switch {
	case hasName(packet, 8):
	case subtype == subtypeAnnouncement && hasName(packet, 4):
		ssrc, header = 0, 8
	default:
		return nil, nil
	}
	r.split(packet, header)
	overrun := r.err
	r.err = nil
	var m Message
	switch subtype {
	case subtypeMap:
		m = &MapGroup{ssrc, r.group(), need(&r, fieldTMGI, parseTMGI), need(&r, fieldSubchannel, parseSubchannel), r.rest()}
	case subtypeUnmap:
		m = &UnmapGroup{ssrc, r.group(), r.rest()}
	case subtypePaging:
		m = &ApplicationPaging{ssrc, r.group(), r.rest()}
	default:
		m = &BearerAnnouncement{ssrc, header == 8, need(&r, fieldTMGI, parseTMGI), r.alternatives(), r.monitoring(), r.rest()}
	}
	if r.err != nil {
		return nil, cmp.Or(overrun, r.err)
	}
	return m, overrun
}

// reader hands out the fields of one message, and keeps the first error.
type reader struct {
	subtype uint8
	offset  int
	fields  []readField
	err     error
}

type readField struct {
	Field
	offset int
	taken  bool
}

func (r *reader) fail(id uint8, offset int, err error) {
	if r.err == nil {
		r.err = &FieldError{messageName(r.subtype), fieldName(id), r.offset + offset, err}
	}
}

func (r *reader) split(packet []byte, header int) {
	for data := packet[header:]; len(data) > 0; {
		offset := len(packet) - len(data)
		id, value, rest, err := tlv.NextField(data)
		if err != nil {
			r.fail(id, offset, err)
			return
		}
		r.fields, data = append(r.fields, readField{Field: Field{id, value}, offset: offset}), rest
	}
}

func (r *reader) find(id uint8) *readField {
	if i := slices.IndexFunc(r.fields, func(f readField) bool { return f.ID == id }); i >= 0 {
		return &r.fields[i]
	}
	return nil
}

// need decodes a field without which the message means nothing.
func need[T any](r *reader, id uint8, parse func([]byte) (T, error)) (value T) {
	f := r.find(id)
	if f == nil {
		r.fail(id, 0, errMissing())
		return value
	}
	f.taken = true
	value, err := parse(f.Value)
	if err != nil {
		r.fail(id, f.offset, err)
	}
	return value
}

func parseTMGI(value []byte) (t TMGI, err error) {
	err = t.UnmarshalBinary(value)
	return t, err
}

func (r *reader) group() string {
	if old := r.find(fieldMonitoring); old != nil && r.find(fieldGroup) == nil {
		old.ID = fieldGroup
	}
	return need(r, fieldGroup, func(value []byte) (string, error) {
		if len(value) == 0 {
			return "", errMissing()
		}
		return string(value), nil
	})
}

func (r *reader) alternatives() (list []TMGI) {
	for i, f := range r.fields {
		if f.ID != fieldTMGI || f.taken {
			continue
		}
		if t, err := parseTMGI(f.Value); err == nil {
			list, r.fields[i].taken = append(list, t), true
		}
	}
	return list
}

func (r *reader) monitoring() *bool {
	f := r.find(fieldMonitoring)
	if f == nil || len(f.Value) != 1 || f.Value[0] > 1 {
		return nil
	}
	f.taken = true
	return new(f.Value[0] == 1)
}

func (r *reader) rest() (unknown []Field) {
	for _, f := range r.fields {
		if !f.taken {
			unknown = append(unknown, Field{f.ID, slices.Clone(f.Value)})
		}
	}
	return unknown
}
