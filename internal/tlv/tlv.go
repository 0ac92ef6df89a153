// Package tlv frames the media plane control messages of TS 24.380 clause 8.1:
// an RTCP APP packet whose data is a run of padded ID, length, value fields.
package tlv

import (
	"encoding/binary"
	"errors"
	"fmt"
)

const (
	// HeaderSize is the size of an RTCP APP header, name included.
	HeaderSize = 12
	// PacketTypeApp is the RTCP packet type of every message.
	PacketTypeApp = 204

	firstLongID   = 192 // from here on, a field's length takes two octets
	maxPacketSize = 4 << 16
)

var (
	// ErrTruncated reports a length that runs past the data.
	ErrTruncated = errors.New("truncated")
	// ErrTooLong reports a value that its length octets cannot describe.
	ErrTooLong = errors.New("too long")
	// ErrNotRTCP reports data whose version bits are not 2.
	ErrNotRTCP = errors.New("not RTCP version 2")
)

// Pad rounds n up to a multiple of four.
func Pad(n int) int { return (n + 3) &^ 3 }

// NextPacket splits the first RTCP packet of any type off a datagram. The
// packet comes without its RTCP padding. Both results alias data.
func NextPacket(data []byte) (packet, rest []byte, err error) {
	if len(data) < 4 {
		return nil, nil, truncated(4, len(data))
	}
	if data[0]>>6 != 2 {
		return nil, nil, ErrNotRTCP
	}
	size := 4 * (int(binary.BigEndian.Uint16(data[2:])) + 1)
	if size > len(data) {
		return nil, nil, truncated(size, len(data))
	}
	end := size
	if data[0]&0x20 != 0 {
		padding := int(data[size-1])
		if padding > size-4 {
			return nil, nil, fmt.Errorf("padding: %w", truncated(padding, size-4))
		}
		end -= padding
	}
	return data[:end:end], data[size:], nil
}

// NextField splits the first field off fields, which must not be empty. The
// value aliases fields, and its capacity reaches to the end of its padding.
// The ID is valid even with an error.
func NextField(fields []byte) (id uint8, value, rest []byte, err error) {
	id = fields[0]
	start := valueOffset(id)
	if len(fields) < start {
		return id, nil, nil, truncated(start, len(fields))
	}
	length := int(fields[1])
	if id >= firstLongID {
		length = length<<8 | int(fields[2])
	}
	end := start + length
	if end > len(fields) {
		return id, nil, nil, truncated(length, len(fields)-start)
	}
	next := min(Pad(end), len(fields))
	return id, fields[start:end:next], fields[next:], nil
}

func valueOffset(id uint8) int {
	if id >= firstLongID {
		return 3
	}
	return 2
}

func truncated(need, have int) error {
	return fmt.Errorf("%w: needs %d octets, %d left", ErrTruncated, need, have)
}

// BeginPacket appends an APP header. Append the fields, then call [EndPacket].
func BeginPacket(b []byte, subtype uint8, ssrc uint32, name string) []byte {
	b = append(b, 0x80|subtype&0x1f, PacketTypeApp, 0, 0)
	b = binary.BigEndian.AppendUint32(b, ssrc)
	return append(b, name...)
}

// EndPacket fills in the length of a packet begun with [BeginPacket].
func EndPacket(packet []byte) error {
	if len(packet) > maxPacketSize {
		return fmt.Errorf("%w: %d octets, at most %d fit", ErrTooLong, len(packet), maxPacketSize)
	}
	binary.BigEndian.PutUint16(packet[2:], uint16(len(packet)/4-1))
	return nil
}

// BeginField appends an ID and room for its length. Append the value, then
// call [EndField] with the length that b had before this call.
func BeginField(b []byte, id uint8) []byte {
	if id >= firstLongID {
		return append(b, id, 0, 0)
	}
	return append(b, id, 0)
}

// EndField fills in the length of the field at b[start:] and pads it.
func EndField(b []byte, start int) ([]byte, error) {
	field := b[start:]
	offset := valueOffset(field[0])
	length := len(field) - offset
	if limit := 1<<(8*(offset-1)) - 1; length > limit {
		return b, fmt.Errorf("%w: %d octets, at most %d fit", ErrTooLong, length, limit)
	}
	field[1] = byte(length >> 8)
	field[offset-1] = byte(length)
	var zeros [3]byte
	return append(b, zeros[:Pad(len(field))-len(field)]...), nil
}

// AppendField appends a whole field.
func AppendField[V string | []byte](b []byte, id uint8, value V) ([]byte, error) {
	return EndField(append(BeginField(b, id), value...), len(b))
}
