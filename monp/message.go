package monp

import (
	"errors"
	"fmt"
)

// Port is the UDP port that every message goes to, with a time to live of 255 (TS 24.379 10.2.1.1.1, 11.2.1.1.1).
const Port = 8809

// Causes of a [FieldError], for [errors.Is].
var (
	ErrTruncated   = errors.New("the message is cut off")
	ErrUnknownType = errors.New("not a MONP message")
	ErrInvalid     = errors.New("bad value")
	ErrTooLarge    = errors.New("over a limit")
)

// A FieldError says why a message could not be read or written.
type FieldError struct {
	_      [0]func()
	Field  string
	Offset int // of the field in the message
	Err    error
}

func (e *FieldError) Error() string {
	return fmt.Sprintf("monp: %s at octet %d: %v", e.Field, e.Offset, e.Err)
}

// Unwrap returns the cause.
func (e *FieldError) Unwrap() error { return e.Err }

// A Message is a pointer to one of the messages of this package.
type Message interface {
	Type() MessageType
	// layout goes through the elements after the type, in order, to read them or to write them.
	layout(*codec)
}

// An Element is an optional element that has no field, or the repeat of one that has. An ID from 0x80 up is the whole
// element. Those from 0x78 to 0x7F have a length of two octets, and the rest of one (TS 24.379 I.2.2.7).
type Element struct {
	_     [0]func()
	ID    uint8
	Value []byte
}

// Parse decodes a datagram. A reserved value is an error, since such a message must be discarded (TS 24.379 15.2.1).
func Parse(datagram []byte) (Message, error) {
	c := &codec{data: datagram}
	var t MessageType
	octet(c, "message type", &t)
	if c.err != nil {
		return nil, c.err
	}
	m := newMessage(t)
	if m == nil {
		return nil, &FieldError{Field: "message type", Err: fmt.Errorf("%w: found type %d", ErrUnknownType, t)}
	}
	m.layout(c)
	if c.err != nil {
		return nil, c.err
	}
	return m, nil
}

// Append adds the datagram of a message to b. After an error it gives b back as it was.
func Append(b []byte, m Message) ([]byte, error) {
	if m == nil {
		return b, &FieldError{Field: "message type", Err: fmt.Errorf("%w: there is no message", ErrInvalid)}
	}
	c := &codec{writing: true, data: append(b, byte(m.Type())), start: len(b)}
	m.layout(c)
	if c.err != nil {
		return b, c.err
	}
	return c.data, nil
}

func newMessage(t MessageType) Message {
	switch t {
	case TypeGroupCallProbe:
		return new(GroupCallProbe)
	case TypeGroupCallAnnouncement:
		return new(GroupCallAnnouncement)
	case TypeGroupCallAccept:
		return new(GroupCallAccept)
	case TypeGroupCallEmergencyEnd:
		return new(GroupCallEmergencyEnd)
	case TypeGroupCallImminentPerilEnd:
		return new(GroupCallImminentPerilEnd)
	case TypeGroupCallBroadcast:
		return new(GroupCallBroadcast)
	case TypeGroupCallBroadcastEnd:
		return new(GroupCallBroadcastEnd)
	case TypePrivateCallSetupRequest:
		return new(PrivateCallSetupRequest)
	case TypePrivateCallRinging:
		return new(PrivateCallRinging)
	case TypePrivateCallAccept:
		return new(PrivateCallAccept)
	case TypePrivateCallReject:
		return new(PrivateCallReject)
	case TypePrivateCallRelease:
		return new(PrivateCallRelease)
	case TypePrivateCallReleaseAck:
		return new(PrivateCallReleaseAck)
	case TypePrivateCallAcceptAck:
		return new(PrivateCallAcceptAck)
	case TypePrivateCallEmergencyCancel:
		return new(PrivateCallEmergencyCancel)
	case TypePrivateCallEmergencyCancelAck:
		return new(PrivateCallEmergencyCancelAck)
	case TypeGroupEmergencyAlert:
		return new(GroupEmergencyAlert)
	case TypeGroupEmergencyAlertAck:
		return new(GroupEmergencyAlertAck)
	case TypeGroupEmergencyAlertCancel:
		return new(GroupEmergencyAlertCancel)
	case TypeGroupEmergencyAlertCancelAck:
		return new(GroupEmergencyAlertCancelAck)
	case TypeDataCarrier:
		return new(DataCarrier)
	case TypeVideoCarrier:
		return new(VideoCarrier)
	}
	return nil
}
