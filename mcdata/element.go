package mcdata

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"iter"
	"time"
)

// The identifiers of optional elements (TS 24.282 15.1).
const (
	ieInReplyTo           = 0x21
	ieApplication         = 0x22
	ieSecurityParameters  = 0x23
	ieSender              = 0x51
	ieMetadata            = 0x53
	iePayload             = 0x78
	ieSecuredPayload      = 0x7a
	ieGroup               = 0x7b
	ieRecipient           = 0x7c
	ieExtendedApplication = 0x7d
	ieLocation            = 0x7e
	ieDispositionRequest  = 0x80 // in the high half of its octet
)

// maxElements is twice the 255 payloads that a message can count.
const maxElements = 512

// An Element is an optional element that has no field, or the repeat of one that
// has. An ID from 0x80 up is the whole element (TS 24.379 I.2.2.7). Unknown ones from
// 0x78 to 0x7F have a length of two octets, and the rest of one.
type Element struct {
	ID    uint8
	Value []byte
}

// fixedLength returns the length of a value that has none before it.
func fixedLength(in MessageType, id uint8) (length int, fixed bool) {
	switch {
	case id == ieInReplyTo:
		return len(ID{}), true
	case id == ieApplication:
		return 1, true
	case id == ieSecurityParameters && in == TypeOffNetworkMessage:
		return securityParametersSize, true
	}
	return 0, id >= 0x80
}

// lengthSize returns the octets in the length of an element that has one. Two of the known
// elements break the rule for unknown ones.
func lengthSize(id uint8) int {
	if id >= iePayload || id == ieSender || id == ieMetadata {
		return 2
	}
	return 1
}

func elementName(id uint8) string { return fmt.Sprintf("element 0x%02x", id) }

// A reader keeps its first error, and gives zeros from then on.
type reader struct {
	data []byte
	at   int
	err  error
}

func (r *reader) fail(field string, err error) {
	if r.err == nil {
		r.err = &FieldError{Field: field, Offset: r.at, Err: err}
	}
}

func (r *reader) take(field string, n int) []byte {
	if left := len(r.data) - r.at; left < n {
		r.fail(field, fmt.Errorf("%w: want %d octets, found %d", ErrTruncated, n, left))
	}
	if r.err != nil {
		return make([]byte, n)
	}
	r.at += n
	return bytes.Clone(r.data[r.at-n : r.at])
}

// heading reads the time and the two IDs that messages and notifications share.
func (r *reader) heading() (t time.Time, conversation, message ID) {
	return r.time(), r.id("conversation ID"), r.id("message ID")
}

func (r *reader) time() time.Time {
	seconds := binary.BigEndian.Uint64(append(make([]byte, 3), r.take("date and time", 5)...))
	if seconds == 0 {
		return time.Time{}
	}
	return time.Unix(int64(seconds), 0).UTC()
}

func (r *reader) id(field string) ID { return ID(r.take(field, len(ID{}))) }

// elements yields the optional elements.
func (r *reader) elements() iter.Seq[Element] {
	return func(yield func(Element) bool) {
		for count := 1; r.err == nil && r.at < len(r.data); count++ {
			e := Element{ID: r.take("element", 1)[0]}
			field := elementName(e.ID)
			if count > maxElements {
				r.fail(field, fmt.Errorf("%w: more than %d elements", ErrTooLarge, maxElements))
			}
			length, fixed := fixedLength(MessageType(r.data[0]), e.ID)
			if !fixed {
				for _, octet := range r.take(field, lengthSize(e.ID)) {
					length = length<<8 | int(octet)
				}
			}
			if length > 0 {
				e.Value = r.take(field, length)
			}
			if r.err != nil || !yield(e) {
				return
			}
		}
	}
}

// A writer keeps its first error.
type writer struct {
	b        []byte
	start    int
	elements int
	err      error
}

func newWriter(b []byte, fixed ...byte) *writer {
	return &writer{b: append(b, fixed...), start: len(b)}
}

func (w *writer) fail(field string, cause error, format string, args ...any) {
	if w.err == nil {
		w.err = &FieldError{Field: field, Offset: len(w.b) - w.start, Err: fmt.Errorf("%w: %s", cause, fmt.Sprintf(format, args...))}
	}
}

func (w *writer) heading(t time.Time, conversation, message ID) {
	w.time(t)
	w.b = append(append(w.b, conversation[:]...), message[:]...)
}

func (w *writer) time(t time.Time) {
	var seconds int64
	if !t.IsZero() {
		seconds = t.Unix()
	}
	if seconds < 0 || seconds >= 1<<40 {
		w.fail("date and time", ErrInvalid, "%v does not fit five octets of seconds since 1970", t)
	}
	w.b = append(w.b, binary.BigEndian.AppendUint64(nil, uint64(seconds))[3:]...)
}

func (w *writer) element(id uint8, value []byte) {
	length, fixed := fixedLength(MessageType(w.b[w.start]), id)
	size := lengthSize(id)
	limit := 1<<(8*size) - 1
	switch w.elements++; {
	case w.elements > maxElements:
		w.fail(elementName(id), ErrTooLarge, "more than %d elements", maxElements)
	case fixed && len(value) != length:
		w.fail(elementName(id), ErrInvalid, "want %d octets, found %d", length, len(value))
	case len(value) > limit:
		w.fail(elementName(id), ErrTooLarge, "%d octets, at most %d", len(value), limit)
	}
	w.b = append(w.b, id)
	if !fixed {
		w.b = append(w.b, []byte{byte(len(value) >> 8), byte(len(value))}[2-size:]...)
	}
	w.b = append(w.b, value...)
}

func (w *writer) optional(id uint8, value []byte) {
	if len(value) > 0 {
		w.element(id, value)
	}
}

// finish adds the unknown elements. After an error it gives the buffer back as it was.
func (w *writer) finish(unknown []Element) ([]byte, error) {
	for _, e := range unknown {
		w.element(e.ID, e.Value)
	}
	if w.err != nil {
		return w.b[:w.start], w.err
	}
	return w.b, nil
}
