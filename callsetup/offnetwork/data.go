package offnetwork

import (
	"crypto/sha256"
	"fmt"
	"net/netip"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/shortdata"
	"github.com/go-mcptt/mcptt/internal/events"
	"github.com/go-mcptt/mcptt/internal/recent"
	"github.com/go-mcptt/mcptt/mcdata"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/monp"
)

// The timers and counters of short data (TS 24.282 F.3.1, G.3.1).
const (
	dataPeriod = 40 * time.Millisecond // TFS1 and TFS2
	dataTries  = 5                     // CFS1 and CFS2
	tfs3       = 120 * time.Millisecond
)

// dataState is the radio's short data (TS 24.282 9.3, 12.3).
type dataState struct {
	inbox    *recent.Table[messageKey, *owed]
	sent     *recent.Table[mcdata.ID, string] // the group of each
	notified *recent.Table[shortdata.Notification, struct{}]
	opened   *recent.Table[[sha256.Size]byte, struct{}] // digests of encrypted content
	peerKeys *recent.Table[peerKey, mikey.Key]
	replay   mikey.ReplayGuard
}

func newDataState() dataState {
	return dataState{
		inbox: recent.New[messageKey, *owed](maxRemembered), sent: recent.New[mcdata.ID, string](maxRemembered),
		notified: recent.New[shortdata.Notification, struct{}](maxRemembered),
		opened:   recent.New[[sha256.Size]byte, struct{}](maxRemembered), peerKeys: recent.New[peerKey, mikey.Key](maxPeers),
	}
}

type messageKey struct {
	from string
	id   mcdata.ID
}

// owed is what the sender of a message has yet to be told.
type owed struct {
	to           netip.Addr
	notification mcdata.OffNetworkNotification
	read         bool // is owed
	tfs3         timer
}

func (m *Machine) tellData(o shortdata.Output) { m.emit(DataSignal{Output: o}) }

func (m *Machine) actOnData(ev shortdata.Event) error {
	switch ev := ev.(type) {
	case shortdata.Post:
		return m.post(ev.Message)
	case shortdata.MarkRead:
		o := m.data.inbox.Values[messageKey{ev.From, ev.Message}]
		if o == nil || !o.read {
			return nil
		}
		o.read = false
		if m.timers.Running(&o.tfs3) {
			m.step("24.282 9.3.2.5")
			m.stop(&o.tfs3)
			m.notify(o, mcdata.DeliveredAndRead, "24.282 12.3.4")
		} else {
			m.notify(o, mcdata.Read, "24.282 12.3.3")
		}
		return nil
	}
	return fmt.Errorf("%w: unknown event %s", shortdata.ErrInvalid, events.Describe(ev))
}

func (m *Machine) addressesOfMessage(msg shortdata.Message) ([]netip.Addr, error) {
	g := m.group(msg.Group)
	switch {
	case (msg.To == "") == (msg.Group == "") || len(msg.Payloads) == 0 || msg.Notify > mcdata.NotifyDeliveryAndRead:
		return nil, fmt.Errorf("%w: it needs a payload, and either To or Group", shortdata.ErrInvalid)
	case validID(msg.To):
		return m.addressesFor(msg.To)
	case g == nil:
		return nil, fmt.Errorf("%w: %.100q is no user, nor one of the user's off-network groups", shortdata.ErrInvalid, msg.To+msg.Group)
	case g.NoData:
		return nil, fmt.Errorf("%w: short data to %s", call.ErrBarred, g.ID)
	}
	return []netip.Addr{g.Address}, nil
}

func (m *Machine) post(msg shortdata.Message) error {
	to, err := m.addressesOfMessage(msg)
	if err != nil {
		return err
	}
	msg.From, msg.Time = m.cfg.DataUser, m.now.Truncate(time.Second)
	msg.ID, err = mcdata.NewID(m.cfg.Rand)
	if err == nil && msg.Conversation == (mcdata.ID{}) {
		msg.Conversation, err = mcdata.NewID(m.cfg.Rand)
	}
	if err != nil {
		return err
	}
	wire := &mcdata.OffNetworkMessage{
		Time: msg.Time, Conversation: msg.Conversation, Message: msg.ID, Sender: msg.From, InReplyTo: msg.InReplyTo,
		Application: msg.Application, Disposition: msg.Notify, Group: msg.Group, Recipient: msg.To, Payloads: msg.Payloads,
		ExtendedApplication: msg.ExtendedApplication,
	}
	if err := m.seal(wire); err != nil {
		return err
	}
	data, err := wire.MarshalBinary()
	if err != nil {
		return fmt.Errorf("%w: %w", shortdata.ErrInvalid, err)
	}
	if len(data) >= maxDatagram {
		return fmt.Errorf("%w: %w: %d octets, at most %d", shortdata.ErrInvalid, mcdata.ErrTooLarge, len(data)+1, maxDatagram)
	}
	m.step("24.282 9.3.2.2")
	msg.Encrypted, msg.Direct = wire.Secured != nil, true
	m.data.sent.Put(msg.ID, msg.Group)
	m.tellData(shortdata.Posted{Message: msg})
	m.sendData(data, "24.282 9.3.2.3", to...)
	return nil
}

func (m *Machine) sendData(data []byte, clause string, to ...netip.Addr) {
	m.repeat(new(timer), repetition{dataPeriod, dataTries, clause, func() { m.send(&monp.DataCarrier{Message: data}, to...) }, nil})
}

func (m *Machine) receiveData(d Receive, data []byte) error {
	message, err := mcdata.ParseMessage(data)
	switch r := message.(type) {
	case nil:
		return err
	case *mcdata.OffNetworkMessage:
		return m.receiveMessage(d, r)
	case *mcdata.OffNetworkNotification:
		return m.receiveNotification(r)
	}
	return fmt.Errorf("%w: this form of %v is not read off-network", shortdata.ErrInvalid, message.Type())
}

func (m *Machine) receiveMessage(d Receive, r *mcdata.OffNetworkMessage) error {
	key, g := messageKey{r.Sender, r.Message}, m.group(r.Group)
	forUs := r.Group == "" && r.Recipient == m.cfg.DataUser || g != nil && g.Address == d.To
	if _, seen := m.data.inbox.Values[key]; seen || !forUs || r.Sender == m.cfg.DataUser {
		return nil
	}
	if err := checkIDs(r.Sender); err != nil {
		return err
	}
	if len(r.ExtendedApplication) > maxID { // each notification repeats it
		return fmt.Errorf("%w: an application ID of %d octets, at most %d", mcdata.ErrTooLarge, len(r.ExtendedApplication), maxID)
	}
	if err := m.allow(&m.rates.data, dataPerSecond, "short messages"); err != nil {
		return err
	}
	m.step("24.282 9.3.2.4")
	m.data.inbox.Put(key, nil)
	payloads, err := m.openContent(r)
	if err != nil {
		m.tellData(shortdata.Rejected{From: r.Sender, Group: r.Group, Err: err})
		return nil
	}
	msg := shortdata.Message{
		Group: r.Group, Payloads: payloads, Notify: r.Disposition, Conversation: r.Conversation, InReplyTo: r.InReplyTo,
		Application: r.Application, ExtendedApplication: r.ExtendedApplication, From: r.Sender, ID: r.Message, Time: r.Time,
		Encrypted: r.Secured != nil && r.Payloads == nil, Direct: true,
	}
	if g == nil {
		msg.To = r.Recipient
	}
	m.tellData(shortdata.Received{Message: msg})
	o := &owed{to: m.replyAddress(d), notification: mcdata.OffNetworkNotification{
		Conversation: r.Conversation, Message: r.Message, Sender: m.cfg.DataUser, Application: r.Application,
		ExtendedApplication: r.ExtendedApplication,
	}}
	m.data.inbox.Put(key, o)
	switch r.Disposition {
	case mcdata.NotifyDelivery:
		m.notify(o, mcdata.Delivered, "24.282 12.3.2")
	case mcdata.NotifyRead:
		o.read = true
	case mcdata.NotifyDeliveryAndRead:
		o.read = true
		m.start(&o.tfs3, tfs3, func() {
			m.step("24.282 9.3.2.6")
			m.notify(o, mcdata.Delivered, "24.282 12.3.2")
		})
	}
	return nil
}

func (m *Machine) notify(o *owed, what mcdata.Disposition, clause string) {
	m.step(clause)
	o.notification.Disposition, o.notification.Time = what, m.now
	data, err := o.notification.MarshalBinary()
	if err != nil {
		m.drop(err)
		return
	}
	m.sendData(data, "24.282 12.3.5", o.to)
}

// receiveNotification allows more than other data, since each member of a group may answer one message.
func (m *Machine) receiveNotification(r *mcdata.OffNetworkNotification) error {
	group, ours := m.data.sent.Values[r.Message]
	n := shortdata.Notification{From: r.Sender, Group: group, Message: r.Message, Conversation: r.Conversation, Disposition: r.Disposition}
	if _, seen := m.data.notified.Values[n]; seen || !ours {
		return nil
	}
	if err := checkIDs(r.Sender); err != nil {
		return err
	}
	if err := m.allow(&m.rates.notifications, notificationsPerSecond, "notifications"); err != nil {
		return err
	}
	m.data.notified.Put(n, struct{}{})
	n.Time = r.Time
	m.tellData(shortdata.Notified{Notification: n})
	return nil
}
