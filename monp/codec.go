package monp

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"time"
)

// The identifiers of optional elements, which the tables of TS 24.379 15.1 give in hexadecimal (I.2.2.9).
const (
	ieUserLocation  = 0x78
	ieConfirmMode   = 0x80
	ieProbeResponse = 0x81
)

// maxElements bounds the optional elements of a message. None has more than two today.
const maxElements = 64

// A codec reads elements from data, or appends them to it, so that a message states its layout once for both.
// It keeps its first error, and does nothing from then on.
type codec struct {
	writing bool
	data    []byte
	start   int // of the message in data, when writing
	at      int // of the next element, when reading
	err     error
}

func (c *codec) offset() int {
	if c.writing {
		return len(c.data) - c.start
	}
	return c.at
}

func (c *codec) fail(field string, offset int, cause error, format string, args ...any) {
	if c.err == nil {
		c.err = &FieldError{Field: field, Offset: offset, Err: fmt.Errorf("%w: %s", cause, fmt.Sprintf(format, args...))}
	}
}

// take returns the next n octets, which alias the input, or nil after an error.
func (c *codec) take(field string, n int) []byte {
	if left := len(c.data) - c.at; left < n {
		c.fail(field, c.at, ErrTruncated, "want %d octets, found %d", n, left)
	}
	if c.err != nil {
		return nil
	}
	c.at += n
	return c.data[c.at-n : c.at]
}

// number writes v in that many octets, or reads as many. It returns the value either way.
func (c *codec) number(field string, size int, v int64) int64 {
	if c.writing {
		for shift := 8 * (size - 1); shift >= 0; shift -= 8 {
			c.data = append(c.data, byte(v>>shift))
		}
		return v
	}
	v = 0
	for _, b := range c.take(field, size) {
		v = v<<8 | int64(b)
	}
	return v
}

// set stores what was read. Writing leaves the message alone, so that several goroutines may write the same one.
func set[T any](c *codec, field *T, value T) {
	if !c.writing {
		*field = value
	}
}

func octet[T ~uint8](c *codec, field string, v *T) { set(c, v, T(c.number(field, 1, int64(*v)))) }

func enum[T ~uint8](c *codec, field string, v *T, first, last T) {
	offset := c.offset()
	octet(c, field, v)
	if *v < first || *v > last {
		c.fail(field, offset, ErrInvalid, "%d is reserved", uint8(*v))
	}
}

func (c *codec) uint16(field string, v *uint16) { set(c, v, uint16(c.number(field, 2, int64(*v)))) }

func (c *codec) milliseconds(field string, d *time.Duration) {
	if *d < 0 || d.Milliseconds() > math.MaxUint16 {
		c.fail(field, c.offset(), ErrInvalid, "%v does not fit two octets of milliseconds", *d)
	}
	set(c, d, time.Duration(c.number(field, 2, d.Milliseconds()))*time.Millisecond)
}

// time is five octets of seconds since 1970. Zero stands for the zero time.
func (c *codec) time(field string, t *time.Time) {
	var seconds int64
	if !t.IsZero() {
		seconds = t.Unix()
	}
	if seconds < 0 || seconds >= 1<<40 {
		c.fail(field, c.offset(), ErrInvalid, "%v does not fit five octets of seconds since 1970", *t)
	}
	seconds = c.number(field, 5, seconds)
	if seconds != 0 {
		set(c, t, time.Unix(seconds, 0).UTC())
	}
}

// sized is a value after a length of that many octets.
func sized[V string | []byte](c *codec, field string, size int, v V) V {
	if limit := 1<<(8*size) - 1; len(v) > limit {
		c.fail(field, c.offset(), ErrTooLarge, "%d octets, at most %d", len(v), limit)
	}
	length := int(c.number(field, size, int64(len(v))))
	if c.writing {
		c.data = append(c.data, v...)
		return v
	}
	return V(c.take(field, length))
}

// text is a mandatory element of format LV-E. The tables give each a length of at least 3, so an empty one is an error.
func (c *codec) text(field string, s *string) {
	offset := c.offset()
	set(c, s, sized(c, field, 2, *s))
	if *s == "" {
		c.fail(field, offset, ErrInvalid, "it is empty")
	}
}

func (c *codec) parties(caller, callee *string) {
	c.text("user ID of the caller", caller)
	c.text("user ID of the callee", callee)
}

// rest is all that is left of the datagram: at least two octets.
func (c *codec) rest(field string, v *[]byte) {
	if !c.writing {
		*v = bytes.Clone(c.take(field, max(2, len(c.data)-c.at)))
		return
	}
	if len(*v) < 2 {
		c.fail(field, c.offset(), ErrInvalid, "want at least 2 octets, found %d", len(*v))
	}
	c.data = append(c.data, *v...)
}

// An option is an optional element that has a field: for its presence alone, or for its value.
type option struct {
	id      uint8
	present *bool
	value   *[]byte
}

func (o option) filled() bool {
	return o.present != nil && *o.present || o.value != nil && len(*o.value) > 0
}

// optional is the non-imperative part, which ends a message (TS 24.379 I.2.2.7). It is read in any order.
func (c *codec) optional(unknown *[]Element, options ...option) {
	if c.writing {
		c.writeOptional(*unknown, options)
		return
	}
	for count := 1; c.err == nil && c.at < len(c.data); count++ {
		e := c.element(count, Element{})
		i := slices.IndexFunc(options, func(o option) bool { return o.id == e.ID && !o.filled() })
		switch {
		case i >= 0 && options[i].present != nil:
			*options[i].present = true
		case i >= 0 && e.Value != nil:
			*options[i].value = e.Value
		default:
			*unknown = append(*unknown, e)
		}
	}
}

func (c *codec) writeOptional(unknown []Element, options []option) {
	count := 0
	for _, o := range options {
		if !o.filled() {
			continue
		}
		e := Element{ID: o.id}
		if o.value != nil {
			e.Value = *o.value
		}
		count++
		c.element(count, e)
	}
	for i, e := range unknown {
		c.element(count+1+i, e)
	}
}

// element writes e or reads one, as that one in the count of a message's optional elements.
func (c *codec) element(count int, e Element) Element {
	offset := c.offset()
	octet(c, "element", &e.ID)
	if count > maxElements {
		c.fail("element", offset, ErrTooLarge, "more than %d optional elements", maxElements)
	}
	if e.ID >= 0x80 {
		if len(e.Value) > 0 {
			c.fail("element", offset, ErrInvalid, "0x%02x is one octet in all, and can have no value", e.ID)
		}
		return e
	}
	size := 1
	if e.ID >= 0x78 {
		size = 2
	}
	if value := sized(c, fmt.Sprintf("element 0x%02x", e.ID), size, e.Value); len(value) > 0 {
		e.Value = bytes.Clone(value)
	}
	return e
}
