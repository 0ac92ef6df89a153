package mbms

import (
	"fmt"
	"slices"

	"github.com/go-mcptt/mcptt/internal/tlv"
)

// writer appends one message, and keeps the first error.
type writer struct {
	b       []byte
	start   int
	subtype uint8
	err     error
}

func newWriter(b []byte, subtype uint8, ssrc uint32) *writer {
	return &writer{b: tlv.BeginPacket(b, subtype, ssrc, "MCMC"), start: len(b), subtype: subtype}
}

func (w *writer) field(id uint8, value []byte, err error) {
	if w.err != nil {
		return
	}
	offset := len(w.b) - w.start
	if err == nil {
		w.b, err = tlv.AppendField(w.b, id, value)
	}
	if err != nil {
		w.err = &FieldError{messageName(w.subtype), fieldName(id), offset, err}
	}
}

func (w *writer) group(uri string) *writer {
	var err error
	if uri == "" {
		err = errMissing()
	}
	w.field(fieldGroup, []byte(uri), err)
	return w
}

func (w *writer) tmgi(t TMGI) {
	value, err := t.MarshalBinary()
	w.field(fieldTMGI, value, err)
}

func (w *writer) end(unknown []Field) ([]byte, error) {
	for _, f := range unknown {
		w.field(f.ID, f.Value, nil)
	}
	if w.err != nil {
		return nil, w.err
	}
	if err := tlv.EndPacket(w.b[w.start:]); err != nil {
		return nil, &FieldError{messageName(w.subtype), "header", 0, err}
	}
	return w.b, nil
}

func errMissing() error { return fmt.Errorf("%w: it is missing", ErrInvalid) }

// AppendBinary appends the encoded message to b.
func (m *MapGroup) AppendBinary(b []byte) ([]byte, error) {
	w := newWriter(b, subtypeMap, m.SSRC).group(m.Group)
	w.tmgi(m.TMGI)
	value, err := m.Subchannel.encode()
	w.field(fieldSubchannel, value, err)
	return w.end(m.Unknown)
}

// AppendBinary appends the encoded message to b.
func (m *UnmapGroup) AppendBinary(b []byte) ([]byte, error) {
	return newWriter(b, subtypeUnmap, m.SSRC).group(m.Group).end(m.Unknown)
}

// AppendBinary appends the encoded message to b.
func (m *ApplicationPaging) AppendBinary(b []byte) ([]byte, error) {
	return newWriter(b, subtypePaging, m.SSRC).group(m.Group).end(m.Unknown)
}

// AppendBinary appends the encoded message to b.
func (m *BearerAnnouncement) AppendBinary(b []byte) ([]byte, error) {
	w := newWriter(b, subtypeAnnouncement, m.SSRC)
	if m.NoSSRC {
		w.b = slices.Delete(w.b, w.start+4, w.start+8)
	}
	w.tmgi(m.TMGI)
	for _, t := range m.Alternatives {
		w.tmgi(t)
	}
	if m.Monitoring != nil {
		state := []byte{0}
		if *m.Monitoring {
			state[0] = 1
		}
		w.field(fieldMonitoring, state, nil)
	}
	return w.end(m.Unknown)
}
