package mcdata

import (
	"encoding/binary"
	"fmt"
	"math"
	"time"
)

// securityParametersSize is a protected payload from its date to its key ID (TS 33.180 table 8.5.4.1-1).
const securityParametersSize = 31

// An OffNetworkMessage is a whole short message between radios with no network (TS 24.282 15.1.7).
type OffNetworkMessage struct {
	Time         time.Time // when it was sent, to the second
	Conversation ID
	Message      ID
	Sender       string // the MCData ID

	InReplyTo           *ID
	Application         *uint8
	Disposition         DispositionRequest
	SecurityParameters  []byte // 31 octets, if the payloads are encrypted
	Group, Recipient    string // one of them says whom it is for
	Payloads            []Payload
	Secured             [][]byte // as in a [Data]: the element that TS 24.282 9.3.2.2 asks for, though its table has none
	ExtendedApplication []byte
	Location            []byte
	Unknown             []Element
}

// Type returns [TypeOffNetworkMessage].
func (*OffNetworkMessage) Type() MessageType { return TypeOffNetworkMessage }

func (m *OffNetworkMessage) read(r *reader) {
	m.Time = r.time()
	count := int(r.take("number of payloads", 1)[0])
	m.Conversation, m.Message, m.Sender = r.id("conversation ID"), r.id("message ID"), r.sender()
	var data Data
	for e := range r.elements() {
		switch {
		case e.fillsHandling(&m.InReplyTo, &m.Application, &m.Disposition), e.fills(ieSecurityParameters, &m.SecurityParameters),
			e.fillsText(ieGroup, &m.Group), e.fillsText(ieRecipient, &m.Recipient),
			e.fills(ieExtendedApplication, &m.ExtendedApplication), e.fills(ieLocation, &m.Location):
		default:
			data.add(r, e)
		}
	}
	data.checkCount(r, count)
	m.Payloads, m.Secured, m.Unknown = data.Payloads, data.Secured, data.Unknown
}

// AppendBinary implements [encoding.BinaryAppender].
func (m *OffNetworkMessage) AppendBinary(b []byte) ([]byte, error) {
	data := Data{Payloads: m.Payloads, Secured: m.Secured}
	w := newWriter(b, byte(TypeOffNetworkMessage))
	w.time(m.Time)
	data.writeCount(w)
	w.b = append(append(w.b, m.Conversation[:]...), m.Message[:]...)
	w.sender(m.Sender)
	w.handling(m.InReplyTo, m.Application, m.Disposition)
	w.optional(ieSecurityParameters, m.SecurityParameters)
	w.optional(ieGroup, []byte(m.Group))
	w.optional(ieRecipient, []byte(m.Recipient))
	data.writePayloads(w)
	w.optional(ieExtendedApplication, m.ExtendedApplication)
	w.optional(ieLocation, m.Location)
	return w.finish(m.Unknown)
}

// MarshalBinary implements [encoding.BinaryMarshaler].
func (m *OffNetworkMessage) MarshalBinary() ([]byte, error) { return m.AppendBinary(nil) }

// An OffNetworkNotification says what became of an [OffNetworkMessage] (TS 24.282 15.1.8). Its Sender is mandatory.
type OffNetworkNotification Notification

// Type returns [TypeOffNetworkNotification].
func (*OffNetworkNotification) Type() MessageType { return TypeOffNetworkNotification }

func (n *OffNetworkNotification) read(r *reader) {
	n.Disposition = Disposition(r.take("disposition", 1)[0])
	n.Time, n.Conversation, n.Message = r.heading()
	n.Sender = r.sender()
	(*Notification)(n).readOptional(r)
}

// AppendBinary implements [encoding.BinaryAppender].
func (n *OffNetworkNotification) AppendBinary(b []byte) ([]byte, error) {
	w := newWriter(b, byte(TypeOffNetworkNotification), byte(n.Disposition))
	w.heading(n.Time, n.Conversation, n.Message)
	w.sender(n.Sender)
	w.handling(nil, n.Application, NotifyNever)
	w.optional(ieExtendedApplication, n.ExtendedApplication)
	return w.finish(n.Unknown)
}

// MarshalBinary implements [encoding.BinaryMarshaler].
func (n *OffNetworkNotification) MarshalBinary() ([]byte, error) { return n.AppendBinary(nil) }

// sender reads the mandatory user ID, which has a length and no identifier.
func (r *reader) sender() string {
	length := binary.BigEndian.Uint16(r.take("sender", 2))
	if length == 0 {
		r.fail("sender", fmt.Errorf("%w: it is empty", ErrInvalid))
	}
	return string(r.take("sender", int(length)))
}

func (w *writer) sender(id string) {
	if id == "" {
		w.fail("sender", ErrInvalid, "it is empty")
	} else if len(id) > math.MaxUint16 {
		w.fail("sender", ErrTooLarge, "%d octets, at most %d", len(id), math.MaxUint16)
	}
	w.b = append(binary.BigEndian.AppendUint16(w.b, uint16(len(id))), id...)
}
