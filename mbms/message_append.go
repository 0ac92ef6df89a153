package mbms

import (
	"fmt"
	"slices"

	"github.com/go-mcptt/mcptt/internal/tlv"
)

// writer appends one message, and keeps the first error.
type writer struct {
	b     []byte
	start int
	*protocol
	subtype uint8
	err     error
}

func newWriter(b []byte, p *protocol, subtype uint8, ssrc uint32) *writer {
	return &writer{b: tlv.BeginPacket(b, subtype, ssrc, p.name), start: len(b), protocol: p, subtype: subtype}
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
		w.err = &FieldError{w.messages[w.subtype], w.fieldName(id), offset, err}
	}
}

func (w *writer) uri(id uint8, uri string) *writer {
	var err error
	if uri == "" {
		err = errMissing()
	}
	w.field(id, []byte(uri), err)
	return w
}

func (w *writer) tmgi(t TMGI) {
	value, err := t.MarshalBinary()
	w.field(fieldTMGI, value, err)
}

func (w *writer) flag(id uint8, set *bool) {
	switch {
	case set == nil:
	case *set:
		w.field(id, []byte{1}, nil)
	default:
		w.field(id, []byte{0}, nil)
	}
}

func (w *writer) end(unknown []Field) ([]byte, error) {
	for _, f := range unknown {
		w.field(f.ID, f.Value, nil)
	}
	if w.err != nil {
		return nil, w.err
	}
	if err := tlv.EndPacket(w.b[w.start:]); err != nil {
		return nil, &FieldError{w.messages[w.subtype], "header", 0, err}
	}
	return w.b, nil
}

func errMissing() error { return fmt.Errorf("%w: it is missing", ErrInvalid) }

// AppendBinary appends the encoded message to b.
func (m *MapGroup) AppendBinary(b []byte) ([]byte, error) {
	w := newWriter(b, subchannelControl(m.MBS), subtypeMap, m.SSRC).uri(fieldGroup, m.Group)
	w.tmgi(m.TMGI)
	value, err := m.Subchannel.encode(m.MBS)
	w.field(fieldSubchannel, value, err)
	return w.end(m.Unknown)
}

// AppendBinary appends the encoded message to b.
func (m *UnmapGroup) AppendBinary(b []byte) ([]byte, error) {
	w := newWriter(b, subchannelControl(m.MBS), subtypeUnmap, m.SSRC).uri(fieldGroup, m.Group)
	if m.MBS && m.TMGI != nil {
		w.tmgi(*m.TMGI)
	}
	if m.MBS && m.Subchannel != nil {
		value, err := m.Subchannel.encode(true)
		w.field(fieldSubchannel, value, err)
	}
	return w.end(m.Unknown)
}

// AppendBinary appends the encoded message to b.
func (m *ApplicationPaging) AppendBinary(b []byte) ([]byte, error) {
	return newWriter(b, subchannelControl(m.MBS), subtypePaging, m.SSRC).uri(fieldGroup, m.Group).end(m.Unknown)
}

// AppendBinary appends the encoded message to b.
func (m *BearerAnnouncement) AppendBinary(b []byte) ([]byte, error) {
	w := newWriter(b, subchannelControl(m.MBS), subtypeAnnouncement, m.SSRC)
	if m.NoSSRC {
		w.b = slices.Delete(w.b, w.start+4, w.start+8)
	}
	w.tmgi(m.TMGI)
	if m.MBS && (len(m.Alternatives) == 0 || m.Alternatives[0] == m.TMGI) {
		w.tmgi(m.TMGI) // the session ID is followed by a TMGI (clause 8.6.7)
	}
	for _, t := range m.Alternatives {
		w.tmgi(t)
	}
	w.flag(fieldMonitoring, m.Monitoring)
	return w.end(m.Unknown)
}
