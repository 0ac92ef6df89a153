package mcdata

import (
	"fmt"
	"math"
)

// A Data is the DATA PAYLOAD: the content of a short message (TS 24.282 15.1.4).
type Data struct {
	Payloads []Payload
	// Secured are payloads under the end-to-end protection of TS 33.180 8.5, each with
	// its security parameters. They are carried unchanged.
	Secured [][]byte
	Unknown []Element
}

// A Payload is one piece of content, of at most 65,534 octets.
type Payload struct {
	Type    PayloadType
	Content []byte
}

// Text returns the content of a message that is only that text.
func Text(text string) *Data { return &Data{Payloads: []Payload{{PayloadText, []byte(text)}}} }

// Type returns [TypeData].
func (*Data) Type() MessageType { return TypeData }

func (d *Data) read(r *reader) {
	count := int(r.take("number of payloads", 1)[0])
	for e := range r.elements() {
		d.add(r, e)
	}
	d.checkCount(r, count)
}

func (d *Data) add(r *reader, e Element) {
	switch {
	case e.ID == ieSecuredPayload:
		d.Secured = append(d.Secured, e.Value)
	case e.ID != iePayload:
		d.Unknown = append(d.Unknown, e)
	case e.Value == nil:
		r.fail("payload", fmt.Errorf("%w: it has no content type", ErrInvalid))
	default:
		d.Payloads = append(d.Payloads, Payload{PayloadType(e.Value[0]), e.Value[1:]})
	}
}

func (d *Data) checkCount(r *reader, count int) {
	if found := d.count(); found < count {
		r.fail("payload", fmt.Errorf("%w: want %d payloads, found %d", ErrTruncated, count, found))
	} else if found > math.MaxUint8 {
		r.fail("payload", fmt.Errorf("%w: %d payloads, at most %d", ErrTooLarge, found, math.MaxUint8))
	}
}

func (d *Data) count() int { return len(d.Payloads) + len(d.Secured) }

// AppendBinary implements [encoding.BinaryAppender].
func (d *Data) AppendBinary(b []byte) ([]byte, error) {
	w := newWriter(b, byte(TypeData))
	d.writeCount(w)
	d.writePayloads(w)
	return w.finish(d.Unknown)
}

func (d *Data) writeCount(w *writer) {
	if d.count() > math.MaxUint8 {
		w.fail("number of payloads", ErrTooLarge, "%d payloads, at most %d", d.count(), math.MaxUint8)
	}
	w.b = append(w.b, byte(d.count()))
}

func (d *Data) writePayloads(w *writer) {
	for _, secured := range d.Secured {
		w.element(ieSecuredPayload, secured)
	}
	for _, p := range d.Payloads {
		w.element(iePayload, append([]byte{byte(p.Type)}, p.Content...))
	}
}

// MarshalBinary implements [encoding.BinaryMarshaler].
func (d *Data) MarshalBinary() ([]byte, error) { return d.AppendBinary(nil) }
