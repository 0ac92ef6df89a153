package mikey

import (
	"bytes"
	"encoding/binary"
	"fmt"
)

// A reader takes fields off a message. After the first failure it yields zeros.
type reader struct {
	data   []byte
	offset int
	err    error
}

func (r *reader) left() int { return len(r.data) - r.offset }

func (r *reader) fail(field string, offset int, format string, args ...any) {
	if r.err == nil {
		r.err = &FieldError{Field: field, Offset: offset, Reason: fmt.Sprintf(format, args...)}
	}
}

// bytes returns a copy of the next n octets.
func (r *reader) bytes(field string, n int) []byte {
	if n > r.left() {
		r.fail(field, r.offset, "needs %d octets, and %d are left", n, r.left())
	}
	if r.err != nil || n == 0 {
		return nil
	}
	r.offset += n
	return bytes.Clone(r.data[r.offset-n : r.offset])
}

func (r *reader) uint(field string, size int) (v uint64) {
	for _, b := range r.bytes(field, size) {
		v = v<<8 | uint64(b)
	}
	return v
}

func (r *reader) octet(field string) uint8 { return uint8(r.uint(field, 1)) }

// counted returns the octets after a length of lengthSize octets.
func (r *reader) counted(field string, lengthSize int) []byte {
	return r.bytes(field, int(r.uint(field+" length", lengthSize)))
}

// A writer is the inverse of a reader.
type writer struct {
	out []byte
	err error
}

func (w *writer) octets(b ...byte) { w.out = append(w.out, b...) }

func (w *writer) uint(field string, size int, v uint64) {
	w.limit(field, v, 1<<(8*size)-1)
	var b [8]byte
	binary.BigEndian.PutUint64(b[:], v)
	w.octets(b[8-size:]...)
}

func (w *writer) limit(field string, v, limit uint64) {
	if v > limit && w.err == nil {
		w.err = fmt.Errorf("%w: %s is %d, and at most %d fits", ErrMalformed, field, v, limit)
	}
}

func (w *writer) counted(field string, lengthSize int, data []byte) {
	w.uint(field+" length", lengthSize, uint64(len(data)))
	w.octets(data...)
}
