package shortdata

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/deadlines"
	"github.com/go-mcptt/mcptt/internal/events"
	"github.com/go-mcptt/mcptt/internal/recent"
	"github.com/go-mcptt/mcptt/mcdata"
	"github.com/go-mcptt/mcptt/mikey"
)

// Errors for errors.Is.
var (
	ErrInvalid = errors.New("shortdata: invalid message")
	ErrNoKey   = errors.New("shortdata: no key")
	ErrClear   = errors.New("shortdata: content in the clear where it must be encrypted")
)

const (
	defaultTDU1 = 120 * time.Millisecond

	maxRemembered = 4096 // of messages, of notifications, and of encrypted payloads
	maxPeerKeys   = 256
	maxURI        = 1024
)

// Config describes a client. User, ClientID, Server and Rand are required.
type Config struct {
	User     string // the MCData ID
	ClientID string
	Server   string // the public service identity of the participating MCData function

	// Keys returns the keys for a group, or for one-to-one messages if group is empty.
	// Without it all content is in the clear.
	Keys func(group string) Keys
	// Constituent returns the user's group that a temporary group or regroup takes in, and
	// nothing for any other group. It may be nil.
	Constituent func(group string) string
	// TDU1 is how long a delivery notification waits for the message to be read, when the
	// sender asked for both. The default is 120 ms.
	TDU1 time.Duration

	Rand io.Reader
}

// A Machine sends and receives one client's short data.
type Machine struct {
	cfg      Config
	inbox    *recent.Table[messageKey, *owed]
	heard    *recent.Table[Notification, struct{}]
	peerKeys *recent.Table[peerKey, *mikey.Key]
	opened   *recent.Table[[sha256.Size]byte, struct{}] // digests of encrypted content
	replay   mikey.ReplayGuard
	tdu1     deadlines.Queue[messageKey]

	now time.Time
	out []Output
}

type messageKey struct {
	from string
	id   mcdata.ID
}

// owed is the notifications that the sender of a message still waits for.
type owed struct {
	delivery, read      bool
	group               string
	conversation        mcdata.ID
	application         *uint8
	extendedApplication []byte
}

// NewMachine returns a machine that has sent and received nothing.
func NewMachine(cfg Config) (*Machine, error) {
	if cfg.User == "" || cfg.ClientID == "" || cfg.Server == "" || cfg.Rand == nil || cfg.TDU1 < 0 {
		return nil, errors.New("shortdata: User, ClientID, Server and Rand are required, and TDU1 cannot be negative")
	}
	if cfg.Keys == nil {
		cfg.Keys = func(string) Keys { return Keys{} }
	}
	cfg.TDU1 = cmp.Or(cfg.TDU1, defaultTDU1)
	return &Machine{
		cfg: cfg, inbox: recent.New[messageKey, *owed](maxRemembered), heard: recent.New[Notification, struct{}](maxRemembered),
		peerKeys: recent.New[peerKey, *mikey.Key](maxPeerKeys), opened: recent.New[[sha256.Size]byte, struct{}](maxRemembered),
	}, nil
}

// Deadline returns when the machine next needs a [Tick].
func (m *Machine) Deadline() (time.Time, bool) { return m.tdu1.Next() }

// Handle takes one event and returns what to do, in order. With an error nothing has changed.
func (m *Machine) Handle(now time.Time, ev Event) ([]Output, error) {
	m.now, m.out = now, nil
	switch ev := ev.(type) {
	case Post:
		if err := m.post(ev.Message); err != nil {
			return nil, err
		}
	case MarkRead:
		m.notify(messageKey{ev.From, ev.Message}, true)
	case ReceiveRequest:
		if ev.Request == nil {
			return nil, errors.New("shortdata: no request")
		}
		m.receive(ev.Request)
	case Tick:
		for key, due := m.tdu1.Expired(now); due; key, due = m.tdu1.Expired(now) {
			m.notify(key, false)
		}
	default:
		return nil, fmt.Errorf("shortdata: a client takes no %s", events.Describe(ev))
	}
	return m.out, nil
}

func (m *Machine) emit(o Output) { m.out = append(m.out, o) }

func (m *Machine) respond(status int, warning callsetup.WarningCode) {
	m.emit(SendResponse{Response: response(status, warning, "")})
}

func (m *Machine) send(c *contents) error {
	req, err := c.request("P-Preferred-Service")
	if err != nil {
		return fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	req.URI = m.cfg.Server
	m.emit(SendRequest{Request: req})
	return nil
}

// post sends a message to a user or a group (9.2.2.2.1).
func (m *Machine) post(msg Message) (err error) {
	switch {
	case (msg.To == "") == (msg.Group == ""):
		return fmt.Errorf("%w: it needs either a recipient or a group", ErrInvalid)
	case len(msg.Payloads) == 0:
		return fmt.Errorf("%w: it has no content", ErrInvalid)
	}
	if err := msg.checkValues(); err != nil {
		return err
	}
	msg.From, msg.Time = m.cfg.User, m.now.UTC().Truncate(time.Second)
	msg.ID, err = mcdata.NewID(m.cfg.Rand)
	if err == nil && msg.Conversation == (mcdata.ID{}) {
		msg.Conversation, err = mcdata.NewID(m.cfg.Rand)
	}
	if err != nil {
		return err
	}
	c := &contents{
		info: mcdata.Info{RequestType: mcdata.RequestGroup, RequestURI: msg.Group, ClientID: m.cfg.ClientID},
		signalling: &mcdata.Signalling{
			Time: msg.Time, Conversation: msg.Conversation, Message: msg.ID,
			InReplyTo: msg.InReplyTo, Application: msg.Application, ExtendedApplication: msg.ExtendedApplication, Disposition: msg.Notify,
		},
	}
	if msg.To != "" {
		c.info, c.recipients = mcdata.Info{RequestType: mcdata.RequestOneToOne}, []string{msg.To}
	} else if m.cfg.Constituent != nil {
		c.info.AssociatedGroupID = m.cfg.Constituent(msg.Group)
	}
	if err := m.seal(c, msg); err != nil {
		return err
	}
	msg.Encrypted = c.encrypted()
	m.emit(Posted{msg})
	return m.send(c)
}

func (m *Machine) receive(req *callsetup.Request) {
	c, err := readContents(req.Body)
	switch {
	case err != nil:
		m.emit(SendResponse{Response: refusalOf(err, "")})
	case c.info.CallingUserID == "":
		m.respond(403, callsetup.WarningBodyMissing)
	case len(c.info.CallingUserID) > maxURI || len(c.info.CallingGroupID) > maxURI ||
		c.signalling != nil && len(c.signalling.ExtendedApplication) > maxURI:
		m.respond(400, 0)
	case c.signalling != nil:
		m.receiveMessage(c)
	default:
		m.receiveNotifications(c)
	}
}

// receiveMessage takes a message for the user (9.2.2.2.2).
func (m *Machine) receiveMessage(c *contents) {
	s := c.signalling
	msg := Message{
		From: c.info.CallingUserID, Group: c.info.CallingGroupID, Notify: s.Disposition, Conversation: s.Conversation,
		InReplyTo: s.InReplyTo, Application: s.Application, ExtendedApplication: s.ExtendedApplication,
		ID: s.Message, Time: s.Time, Encrypted: c.encrypted(),
	}
	if msg.Group == "" {
		msg.To = m.cfg.User
	}
	key := messageKey{msg.From, msg.ID}
	if m.inbox.Values[key] != nil { // delivered again
		m.respond(200, 0)
		return
	}
	status, warning := 606, callsetup.WarningKeyAuthentication
	err := m.takeKey(c)
	if err == nil {
		status, warning = 488, 0
		msg.Payloads, err = m.open(c)
	}
	err = cmp.Or(err, msg.checkValues())
	if err != nil {
		m.respond(status, warning)
		m.emit(Rejected{From: msg.From, Group: msg.Group, Err: err})
		return
	}
	m.respond(200, 0)
	m.emit(Received{msg})
	o := &owed{delivery: asksDelivery(s.Disposition), read: asksRead(s.Disposition), group: msg.Group, conversation: s.Conversation}
	o.extendedApplication = slices.Clone(s.ExtendedApplication)
	if s.Application != nil {
		o.application = new(*s.Application)
	}
	if len(m.inbox.Order) == maxRemembered {
		m.notify(m.inbox.Order[0], false)
	}
	m.inbox.Put(key, o)
	if o.delivery && o.read {
		m.tdu1.Set(key, m.now.Add(m.cfg.TDU1))
	} else {
		m.notify(key, false)
	}
}

// notify is 12.2.1.1. It sends what is owed and true, once.
func (m *Machine) notify(key messageKey, read bool) {
	m.tdu1.Stop(key)
	o := m.inbox.Values[key]
	if o == nil {
		return
	}
	n := &mcdata.Notification{
		Time: m.now, Conversation: o.conversation, Message: key.id, Application: o.application, ExtendedApplication: o.extendedApplication,
	}
	switch read = read && o.read; {
	case read && o.delivery:
		n.Disposition = mcdata.DeliveredAndRead
	case read:
		n.Disposition = mcdata.Read
	case o.delivery:
		n.Disposition = mcdata.Delivered
	default:
		return
	}
	o.delivery, o.read = false, o.read && !read
	// What was decoded encodes.
	_ = m.send(&contents{
		info: mcdata.Info{CallingGroupID: o.group}, recipients: []string{key.from}, notifications: []*mcdata.Notification{n},
	})
}

// receiveNotifications is 12.2.1.2. A recipient with two clients is reported once.
func (m *Machine) receiveNotifications(c *contents) {
	m.respond(200, 0)
	for _, n := range c.notifications {
		notification := Notification{
			From: cmp.Or(n.Sender, c.info.CallingUserID), Group: c.info.CallingGroupID,
			Message: n.Message, Conversation: n.Conversation, Disposition: n.Disposition,
		}
		if isKnown(n.Disposition) && len(notification.From) <= maxURI && m.heard.Put(notification, struct{}{}) {
			notification.Time = n.Time
			m.emit(Notified{notification})
		}
	}
}
