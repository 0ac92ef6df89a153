package floor

import (
	"fmt"

	"github.com/go-mcptt/mcptt/internal/tlv"
)

// writer appends one message to a buffer and keeps the first error.
type writer struct {
	b          []byte
	start      int // of the message in b
	fieldStart int
	field      fieldID
	message    Type
	err        error
}

func newWriter(b []byte, h Header) writer {
	name, subtype := nameMCPT, uint8(h.Type&typeMask)
	if h.Type.isMCPC() {
		name = nameMCPC
	}
	if h.AckRequired {
		subtype |= ackBit
	}
	return writer{b: tlv.BeginPacket(b, subtype, h.SSRC, name), start: len(b), message: h.Type}
}

func (w *writer) begin(id fieldID) {
	w.field, w.fieldStart = id, len(w.b)
	w.b = tlv.BeginField(w.b, uint8(id))
}

func (w *writer) end() {
	var err error
	if w.b, err = tlv.EndField(w.b, w.fieldStart); err != nil {
		w.fail(err)
	}
}

func (w *writer) fail(err error) {
	if w.err == nil {
		w.err = &FieldError{w.message.String(), w.field.String(), w.fieldStart - w.start, err}
	}
}

// count appends a one-octet count or length.
func (w *writer) count(n int) {
	if n > 0xff {
		w.fail(fmt.Errorf("%w: %d, at most 255 fit", ErrTooLong, n))
	}
	w.b = append(w.b, byte(n))
}

// pair appends a field of two octets, which needs no padding.
func (w *writer) pair(id fieldID, first, second uint8) {
	w.b = append(w.b, uint8(id), 2, first, second)
}

func (w *writer) text(id fieldID, s string) {
	if s != "" {
		w.begin(id)
		w.b = append(w.b, s...)
		w.end()
	}
}

func (w *writer) octets(id fieldID, value []byte) {
	w.begin(id)
	w.b = append(w.b, value...)
	w.end()
}

// finish returns the buffer with the message or, on an error, without it.
func (w *writer) finish(unknown []Field) ([]byte, error) {
	for _, f := range unknown {
		w.octets(rawID(w.message, f.ID), f.Value)
	}
	if err := tlv.EndPacket(w.b[w.start:]); err != nil && w.err == nil {
		w.err = &FieldError{w.message.String(), "RTCP length", 2, err}
	}
	if w.err != nil {
		return w.b[:w.start], w.err
	}
	return w.b, nil
}

// AppendBinary appends the encoded message to b.
func (m *UnknownMessage) AppendBinary(b []byte) ([]byte, error) {
	if m.Name != nameMCPT && m.Name != nameMCPC {
		return b, &FieldError{TypeUnknown.String(), "RTCP APP name", 8, ErrNotFloor}
	}
	if m.Subtype > ackBit|typeMask {
		return b, &FieldError{TypeUnknown.String(), "subtype", 0, ErrInvalid}
	}
	w := writer{b: tlv.BeginPacket(b, m.Subtype, m.SSRC, m.Name), start: len(b), message: TypeUnknown}
	w.b = append(w.b, m.Data...)
	w.b = append(w.b, make([]byte, tlv.Pad(len(m.Data))-len(m.Data))...)
	return w.finish(nil)
}

// usualSize holds most messages, so that Marshal allocates once.
const usualSize = 128

func marshal(m Message) ([]byte, error) {
	b, err := m.AppendBinary(make([]byte, 0, usualSize))
	if err != nil {
		return nil, err
	}
	return b, nil
}

func marshalSize(m Message) int {
	b, _ := marshal(m) // a message that cannot be encoded has no size
	return len(b)
}
