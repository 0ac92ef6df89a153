package mcdata

import (
	"bytes"
	"encoding"
	"errors"
	"fmt"
)

// The media types of the binary messages.
const (
	SignallingContentType = "application/vnd.3gpp.mcdata-signalling" // a [Signalling] or a [Notification]
	PayloadContentType    = "application/vnd.3gpp.mcdata-payload"    // a [Data]
)

// Causes of an [FieldError], for [errors.Is].
var (
	ErrTruncated   = errors.New("the message is cut off")
	ErrUnknownType = errors.New("not a short data message")
	ErrInvalid     = errors.New("bad value")
	ErrTooLarge    = errors.New("over a limit")
)

// A FieldError says why a binary message could not be read or written.
type FieldError struct {
	Field  string
	Offset int // of the field in the message
	Err    error
}

func (e *FieldError) Error() string {
	return fmt.Sprintf("mcdata: %s at octet %d: %v", e.Field, e.Offset, e.Err)
}

// Unwrap returns the cause.
func (e *FieldError) Unwrap() error { return e.Err }

// A Message is one binary MCData message, as a SIP body carries it: a *[Signalling], *[Data], *[Notification] or
// *[Protected]. With no network, MONP carries an *[OffNetworkMessage] or *[OffNetworkNotification].
type Message interface {
	encoding.BinaryAppender
	encoding.BinaryMarshaler
	Type() MessageType
	read(*reader)
}

const (
	encryptedBit     = 0x40
	authenticatedBit = 0x80
)

// ParseMessage decodes the content of a signalling or payload part.
func ParseMessage(data []byte) (Message, error) {
	r := &reader{data: data}
	first := r.take("message type", 1)[0]
	var m Message
	switch {
	case r.err != nil:
		return nil, r.err
	case first&(encryptedBit|authenticatedBit) != 0:
		m = &Protected{Inner: MessageType(first & 0x3f), Encrypted: first&encryptedBit != 0, Authenticated: first&authenticatedBit != 0}
	case MessageType(first) == TypeSignalling:
		m = new(Signalling)
	case MessageType(first) == TypeData:
		m = new(Data)
	case MessageType(first) == TypeNotification:
		m = new(Notification)
	case MessageType(first) == TypeOffNetworkMessage:
		m = new(OffNetworkMessage)
	case MessageType(first) == TypeOffNetworkNotification:
		m = new(OffNetworkNotification)
	default:
		return nil, &FieldError{Field: "message type", Err: fmt.Errorf("%w: found type %d", ErrUnknownType, first)}
	}
	m.read(r)
	if r.err != nil {
		return nil, r.err
	}
	return m, nil
}

// A Protected is a message under the end-to-end protection of TS 33.180 8.5. It is
// carried unchanged.
type Protected struct {
	Inner                    MessageType
	Encrypted, Authenticated bool   // at least one is set
	Content                  []byte // all after the first octet
}

// Type returns the type of the message inside.
func (p *Protected) Type() MessageType { return p.Inner }

func (p *Protected) read(r *reader) { p.Content = bytes.Clone(r.data[r.at:]) }

// AppendBinary implements [encoding.BinaryAppender].
func (p *Protected) AppendBinary(b []byte) ([]byte, error) {
	first := byte(p.Inner)
	if first > 0x3f || !p.Encrypted && !p.Authenticated {
		return b, &FieldError{Field: "message type", Err: fmt.Errorf("%w: want a type below 64 that is encrypted or authenticated", ErrInvalid)}
	}
	if p.Encrypted {
		first |= encryptedBit
	}
	if p.Authenticated {
		first |= authenticatedBit
	}
	return append(append(b, first), p.Content...), nil
}

// MarshalBinary implements [encoding.BinaryMarshaler].
func (p *Protected) MarshalBinary() ([]byte, error) { return p.AppendBinary(nil) }
