package mcdata

import "time"

// A Signalling is the SDS SIGNALLING PAYLOAD: all of a short message but its content
// (TS 24.282 15.1.2).
type Signalling struct {
	Time         time.Time // when it was sent, to the second
	Conversation ID
	Message      ID

	InReplyTo           *ID
	Application         *uint8 // the application that the message is for, if not the user
	Disposition         DispositionRequest
	ExtendedApplication []byte // a content type octet, then a name or URI
	Location            []byte // the sender's, as TS 29.199-9 codes it
	Sender              string // the MCData ID
	Metadata            []byte // for the application
	Unknown             []Element
}

// Type returns [TypeSignalling].
func (*Signalling) Type() MessageType { return TypeSignalling }

func (s *Signalling) read(r *reader) {
	s.Time, s.Conversation, s.Message = r.heading()
	for e := range r.elements() {
		switch {
		case e.fillsHandling(&s.InReplyTo, &s.Application, &s.Disposition):
		case e.fills(ieExtendedApplication, &s.ExtendedApplication), e.fills(ieLocation, &s.Location),
			e.fills(ieMetadata, &s.Metadata), e.fillsText(ieSender, &s.Sender):
		default:
			s.Unknown = append(s.Unknown, e)
		}
	}
}

// fillsHandling stores the first of each element that says how a message is to be handled.
func (e Element) fillsHandling(inReplyTo **ID, application **uint8, disposition *DispositionRequest) bool {
	switch {
	case e.ID&0xf0 == ieDispositionRequest && e.ID != ieDispositionRequest && *disposition == NotifyNever:
		*disposition = DispositionRequest(e.ID & 0x0f)
	case e.ID == ieInReplyTo && *inReplyTo == nil:
		*inReplyTo = new(ID(e.Value))
	case e.ID == ieApplication && *application == nil:
		*application = &e.Value[0]
	default:
		return false
	}
	return true
}

func (w *writer) handling(inReplyTo *ID, application *uint8, disposition DispositionRequest) {
	if inReplyTo != nil {
		w.element(ieInReplyTo, inReplyTo[:])
	}
	if application != nil {
		w.element(ieApplication, []byte{*application})
	}
	if disposition > 0x0f {
		w.fail("disposition request", ErrInvalid, "%d does not fit half an octet", disposition)
	} else if disposition != NotifyNever {
		w.element(ieDispositionRequest|uint8(disposition), nil)
	}
}

// fills stores the first element of that ID that has a value.
func (e Element) fills(id uint8, field *[]byte) bool {
	fits := e.ID == id && *field == nil && e.Value != nil
	if fits {
		*field = e.Value
	}
	return fits
}

func (e Element) fillsText(id uint8, field *string) bool {
	fits := e.ID == id && *field == "" && e.Value != nil
	if fits {
		*field = string(e.Value)
	}
	return fits
}

// AppendBinary implements [encoding.BinaryAppender].
func (s *Signalling) AppendBinary(b []byte) ([]byte, error) {
	w := newWriter(b, byte(TypeSignalling))
	w.heading(s.Time, s.Conversation, s.Message)
	w.handling(s.InReplyTo, s.Application, s.Disposition)
	w.optional(ieExtendedApplication, s.ExtendedApplication)
	w.optional(ieLocation, s.Location)
	w.optional(ieSender, []byte(s.Sender))
	w.optional(ieMetadata, s.Metadata)
	return w.finish(s.Unknown)
}

// MarshalBinary implements [encoding.BinaryMarshaler].
func (s *Signalling) MarshalBinary() ([]byte, error) { return s.AppendBinary(nil) }

// A Notification is the SDS NOTIFICATION: what became of a message (TS 24.282 15.1.5).
type Notification struct {
	Disposition  Disposition
	Time         time.Time // of the notification, to the second
	Conversation ID        // these two are the message's
	Message      ID

	Application         *uint8
	ExtendedApplication []byte
	Sender              string // who notifies
	Unknown             []Element
}

// Type returns [TypeNotification].
func (*Notification) Type() MessageType { return TypeNotification }

func (n *Notification) read(r *reader) {
	n.Disposition = Disposition(r.take("disposition", 1)[0])
	n.Time, n.Conversation, n.Message = r.heading()
	n.readOptional(r)
}

func (n *Notification) readOptional(r *reader) {
	for e := range r.elements() {
		switch {
		case e.ID == ieApplication && n.Application == nil:
			n.Application = &e.Value[0]
		case e.fills(ieExtendedApplication, &n.ExtendedApplication), e.fillsText(ieSender, &n.Sender):
		default:
			n.Unknown = append(n.Unknown, e)
		}
	}
}

// AppendBinary implements [encoding.BinaryAppender].
func (n *Notification) AppendBinary(b []byte) ([]byte, error) {
	w := newWriter(b, byte(TypeNotification), byte(n.Disposition))
	w.heading(n.Time, n.Conversation, n.Message)
	if n.Application != nil {
		w.element(ieApplication, []byte{*n.Application})
	}
	w.optional(ieExtendedApplication, n.ExtendedApplication)
	w.optional(ieSender, []byte(n.Sender))
	return w.finish(n.Unknown)
}

// MarshalBinary implements [encoding.BinaryMarshaler].
func (n *Notification) MarshalBinary() ([]byte, error) { return n.AppendBinary(nil) }
