package mbms

import (
	"cmp"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/go-mcptt/mcptt/internal/tlv"
)

// ParseMessages decodes every MCMC, MCSC and MCNC message in a datagram, skipping other RTCP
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

// protocolAt returns the protocol whose name stands there, or nil.
func protocolAt(packet []byte, at int) *protocol {
	switch string(packet[min(at, len(packet)):min(at+4, len(packet))]) {
	case mcmc.name, "MCCP":
		return &mcmc
	case mcsc.name:
		return &mcsc
	case notification.name:
		return &notification
	}
	return nil
}

// parsePacket returns nil for a packet that is not ours.
func parsePacket(packet []byte, offset int) (Message, error) {
	if len(packet) < 8 || packet[1] != tlv.PacketTypeApp {
		return nil, nil
	}
	r := reader{protocol: protocolAt(packet, 8), subtype: packet[0] & 0x1f, offset: offset}
	ssrc, header := binary.BigEndian.Uint32(packet[4:]), tlv.HeaderSize
	if r.protocol == nil && r.subtype == subtypeAnnouncement {
		r.protocol, ssrc, header = protocolAt(packet, 4), 0, 8
	}
	if r.protocol == nil || int(r.subtype) >= len(r.messages) {
		return nil, nil
	}
	r.split(packet, header)
	overrun := r.err
	r.err = nil
	m := r.message(ssrc, header == 8)
	if r.err != nil {
		return nil, cmp.Or(overrun, r.err)
	}
	return m, overrun
}

func (r *reader) message(ssrc uint32, noSSRC bool) Message {
	mbs := r.protocol == &mcsc
	subchannel := func(value []byte) (Subchannel, error) { return parseSubchannel(value, mbs) }
	switch {
	case r.protocol == &notification:
		return r.groupData(ssrc)
	case r.subtype == subtypeMap:
		return &MapGroup{ssrc, r.group(), need(r, fieldTMGI, parseTMGI), need(r, fieldSubchannel, subchannel), r.rest(), mbs}
	case r.subtype == subtypeUnmap:
		m := &UnmapGroup{SSRC: ssrc, Group: r.group(), MBS: mbs}
		if mbs {
			m.TMGI, m.Subchannel = optional(r, fieldTMGI, parseTMGI), optional(r, fieldSubchannel, subchannel)
		}
		m.Unknown = r.rest()
		return m
	case r.subtype == subtypePaging:
		return &ApplicationPaging{ssrc, r.group(), r.rest(), mbs}
	}
	m := &BearerAnnouncement{ssrc, noSSRC, need(r, fieldTMGI, parseTMGI), r.alternatives(), r.flag(fieldMonitoring), r.rest(), mbs}
	if mbs && len(m.Alternatives) > 0 && m.Alternatives[0] == m.TMGI {
		m.Alternatives = append([]TMGI(nil), m.Alternatives[1:]...)
	}
	return m
}

// reader hands out the fields of one message, and keeps the first error.
type reader struct {
	*protocol
	subtype uint8
	offset  int
	found   []readField
	err     error
}

type readField struct {
	Field
	offset int
	taken  bool
}

func (r *reader) fail(id uint8, offset int, err error) {
	if r.err == nil {
		r.err = &FieldError{r.messages[r.subtype], r.fieldName(id), r.offset + offset, err}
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
		r.found, data = append(r.found, readField{Field: Field{id, value}, offset: offset}), rest
	}
}

// find returns the first field with that ID that is not taken, if it fits. fits may be nil.
func (r *reader) find(id uint8, fits func([]byte) bool) *readField {
	i := slices.IndexFunc(r.found, func(f readField) bool { return f.ID == id && !f.taken })
	if i < 0 || fits != nil && !fits(r.found[i].Value) {
		return nil
	}
	return &r.found[i]
}

// take returns the value of an optional field, or nil.
func (r *reader) take(id uint8, fits func([]byte) bool) []byte {
	f := r.find(id, fits)
	if f == nil {
		return nil
	}
	f.taken = true
	return f.Value
}

// need decodes a field without which the message means nothing.
func need[T any](r *reader, id uint8, parse func([]byte) (T, error)) (value T) {
	f := r.find(id, nil)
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

// optional decodes a field that may be missing. A malformed one is left among the unknown.
func optional[T any](r *reader, id uint8, parse func([]byte) (T, error)) (value *T) {
	r.take(id, func(data []byte) bool {
		if v, err := parse(data); err == nil {
			value = &v
		}
		return value != nil
	})
	return value
}

func parseTMGI(value []byte) (t TMGI, err error) {
	err = t.UnmarshalBinary(value)
	return t, err
}

func (r *reader) group() string {
	if old := r.find(fieldMonitoring, nil); old != nil && r.find(fieldGroup, nil) == nil && r.protocol == &mcmc {
		old.ID = fieldGroup
	}
	return need(r, fieldGroup, parseURI)
}

func parseURI(value []byte) (string, error) {
	if len(value) == 0 {
		return "", errMissing()
	}
	return string(value), nil
}

func (r *reader) alternatives() (list []TMGI) {
	for i, f := range r.found {
		if f.ID != fieldTMGI || f.taken {
			continue
		}
		if t, err := parseTMGI(f.Value); err == nil {
			list, r.found[i].taken = append(list, t), true
		}
	}
	return list
}

func (r *reader) flag(id uint8) *bool {
	if value := r.take(id, func(v []byte) bool { return len(v) == 1 && v[0] <= 1 }); value != nil {
		return new(value[0] == 1)
	}
	return nil
}

func (r *reader) rest() (unknown []Field) {
	for _, f := range r.found {
		if !f.taken {
			unknown = append(unknown, Field{f.ID, slices.Clone(f.Value)})
		}
	}
	return unknown
}
