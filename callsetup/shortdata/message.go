package shortdata

import (
	"encoding"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/dppk"
	"github.com/go-mcptt/mcptt/mcdata"
	"github.com/go-mcptt/mcptt/mikey"
)

// A Message is one short data message. To send one, set Payloads and either To or Group.
type Message struct {
	To       string // the recipient's MCData ID, if it is for one user
	Group    string
	Payloads []mcdata.Payload
	Notify   mcdata.DispositionRequest

	Conversation mcdata.ID // zero starts a new one
	InReplyTo    *mcdata.ID
	Application  *uint8 // the application that it is for, if not the user
	// ExtendedApplication names such an application by text or URI (TS 24.282 15.2.24). A
	// message with either ID is not to be shown.
	ExtendedApplication []byte
	// Direct says that it travels off-network, from radio to radio. Package client sends it so.
	Direct bool

	// The rest is filled in by sending.
	From string // the sender's MCData ID
	ID   mcdata.ID
	Time time.Time // by the sender's clock
	// Encrypted says that the content travels encrypted from end to end. If it is false
	// the server can read it, and so can the network unless SIP runs over TLS.
	Encrypted bool
}

// Text returns the text and hyperlink payloads as UTF-8, a line each. It is as the
// sender wrote it: escape it for wherever it is shown.
func (m Message) Text() string {
	var lines []string
	for _, p := range m.Payloads {
		if p.Type == mcdata.PayloadText || p.Type == mcdata.PayloadHyperlinks {
			lines = append(lines, strings.ToValidUTF8(string(p.Content), "\ufffd"))
		}
	}
	return strings.Join(lines, "\n")
}

// A Notification says what became of a message at one recipient.
type Notification struct {
	From         string // that recipient's MCData ID
	Group        string
	Message      mcdata.ID
	Conversation mcdata.ID
	Disposition  mcdata.Disposition
	Time         time.Time
}

// maxBundle is the most notifications in one request.
const maxBundle = 256

var errBodyMissing = errors.New("a body is missing")

// Serves reports whether a request is a short data message or a notification.
func Serves(req *callsetup.Request) bool {
	return req.Method == callsetup.MethodMessage && slices.ContainsFunc(req.Body, func(p callsetup.Part) bool {
		if p.Is(mcdata.InfoContentType) {
			info, _ := mcdata.ParseInfo(p.Data) // a bad one says nothing
			return info != nil && (info.RequestType == mcdata.RequestOneToOne || info.RequestType == mcdata.RequestGroup)
		}
		return p.Is(mcdata.SignallingContentType) || p.Is(mcdata.PayloadContentType)
	})
}

// contents are the bodies of a request: a message, or else notifications.
type contents struct {
	info          mcdata.Info
	recipients    []string
	signalling    *mcdata.Signalling
	payload       mcdata.Message // a *mcdata.Data or a *mcdata.Protected
	key           []byte         // an I_MESSAGE
	notifications []*mcdata.Notification
}

func readContents(body callsetup.Body) (*contents, error) {
	c := new(contents)
	for _, part := range body {
		if err := c.add(part); err != nil {
			return nil, err
		}
	}
	switch {
	case len(c.notifications) == 0 && (c.signalling == nil || c.payload == nil):
		return nil, errBodyMissing
	case len(c.notifications) > 0 && c.signalling != nil:
		return nil, errors.New("a message and a notification in one request")
	}
	return c, nil
}

func (c *contents) add(part callsetup.Part) error {
	switch {
	case part.Is(mcdata.InfoContentType):
		info, err := mcdata.ParseInfo(part.Data)
		if err != nil {
			return err
		}
		c.info = *info
	case part.Is(callsetup.ResourceListsContentType):
		lists, err := callsetup.ParseResourceLists(part.Data)
		if err != nil {
			return err
		}
		c.recipients = append(c.recipients, lists.URIs()...)
	case part.Is(mikey.ContentType):
		c.key = part.Data
	case part.Is(mcdata.SignallingContentType), part.Is(mcdata.PayloadContentType):
		return c.addBinary(part)
	}
	return nil
}

func (c *contents) addBinary(part callsetup.Part) error {
	message, err := mcdata.ParseMessage(part.Data)
	if err != nil {
		return err
	}
	signalling, isSignalling := message.(*mcdata.Signalling)
	notification, isNotification := message.(*mcdata.Notification)
	switch {
	case message.Type() == mcdata.TypeData && c.payload == nil:
		c.payload = message
	case isSignalling && c.signalling == nil:
		c.signalling = signalling
	case isNotification && len(c.notifications) < maxBundle:
		c.notifications = append(c.notifications, notification)
	default:
		return errors.New("an unexpected " + message.Type().String())
	}
	return nil
}

// encrypted reports whether none of the content is in the clear.
func (c *contents) encrypted() bool {
	if data, ok := c.payload.(*mcdata.Data); ok {
		return len(data.Payloads) == 0 && len(data.Secured) > 0
	}
	protected, ok := c.payload.(*mcdata.Protected)
	return ok && protected.Encrypted
}

// payloadSize counts the payloads' data without their framing (TS 24.282 9.2.2.3.1 note 3).
// Content that is encrypted whole is counted as if it were one payload.
func (c *contents) payloadSize() (size int) {
	plainSize := func(secured []byte, framing int) int {
		if p, err := dppk.Parse(secured); err == nil {
			return max(len(p.Ciphertext)-dppk.TagSize-framing, 0)
		}
		return len(secured)
	}
	data, ok := c.payload.(*mcdata.Data)
	if !ok {
		whole, _ := c.payload.MarshalBinary() // what was decoded encodes
		return plainSize(whole, dataHeader+payloadHeader)
	}
	for _, p := range data.Payloads {
		size += len(p.Content)
	}
	for _, secured := range data.Secured {
		size += plainSize(secured, payloadHeader)
	}
	return size
}

// request returns the MESSAGE. serviceHeader is P-Preferred-Service or P-Asserted-Service.
func (c *contents) request(serviceHeader string) (*callsetup.Request, error) {
	req := &callsetup.Request{Method: callsetup.MethodMessage, Header: callsetup.ServiceShortData.AcceptContact()}
	req.Header.Add(serviceHeader, callsetup.ServiceShortData.String())
	var errs []error
	add := func(contentType string, m encoding.BinaryMarshaler) {
		data, err := m.MarshalBinary()
		req.Body.Add(contentType, data)
		errs = append(errs, err)
	}
	if c.info != (mcdata.Info{}) {
		data, err := c.info.Marshal()
		req.Body.Add(mcdata.InfoContentType, data)
		errs = append(errs, err)
	}
	if len(c.recipients) > 0 {
		part, err := callsetup.RecipientList(c.recipients...)
		req.Body, errs = append(req.Body, part), append(errs, err)
	}
	if c.key != nil {
		req.Body.Add(mikey.ContentType, c.key)
	}
	if c.signalling != nil {
		add(mcdata.SignallingContentType, c.signalling)
		add(mcdata.PayloadContentType, c.payload)
	}
	for _, n := range c.notifications {
		add(mcdata.SignallingContentType, n)
	}
	return req, errors.Join(errs...)
}

func asksDelivery(r mcdata.DispositionRequest) bool {
	return r == mcdata.NotifyDelivery || r == mcdata.NotifyDeliveryAndRead
}

func asksRead(r mcdata.DispositionRequest) bool {
	return r == mcdata.NotifyRead || r == mcdata.NotifyDeliveryAndRead
}

func isKnown(d mcdata.Disposition) bool {
	return d >= mcdata.Undelivered && d <= mcdata.DispositionPrevented
}

// checkValues refuses the reserved values, for which a message is discarded (TS 24.282 15.2.1).
func (m Message) checkValues() error {
	if m.Notify > mcdata.NotifyDeliveryAndRead {
		return fmt.Errorf("%w: %v is reserved", ErrInvalid, m.Notify)
	}
	for _, p := range m.Payloads {
		if p.Type < mcdata.PayloadText || p.Type > mcdata.PayloadCodedText {
			return fmt.Errorf("%w: %v is reserved", ErrInvalid, p.Type)
		}
	}
	return nil
}

func response(status int, warning callsetup.WarningCode, host string) *callsetup.Response {
	res := &callsetup.Response{Status: status}
	if warning != 0 {
		res.Header.Add("Warning", callsetup.Warning{Code: warning, Host: host}.String())
	}
	return res
}

// refusalOf answers a request that readContents could not read.
func refusalOf(err error, host string) *callsetup.Response {
	if errors.Is(err, errBodyMissing) {
		return response(403, callsetup.WarningBodyMissing, host)
	}
	return response(400, 0, host)
}
