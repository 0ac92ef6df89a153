package shortdata

import (
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/mcdata"
)

const (
	defaultTDP1 = time.Minute

	// A message is stored for storeTime times TDP1. By default that is as long as a client
	// takes the I_MESSAGE in it for fresh.
	storeTime = 5
	maxStored = 4096

	maxDeliveries = 100_000 // that wait for a response
)

// A stored message can be delivered again (TS 24.282 12.2.2.1 step 5).
type stored struct {
	*tracked
	contents contents
	until    time.Time
}

// A redeliveryKey names one instance of TDP1.
type redeliveryKey struct {
	message   *tracked
	recipient string // the MCPTT ID
}

// A delivery is a message on its way to the clients of one user.
type delivery struct {
	redeliveryKey
	unrefused int  // clients that have taken it, or may yet
	busy      bool // a client has refused it only for now
}

func (f *Function) store(m *tracked, c *contents) {
	f.stored.Put(m.key(), &stored{m, *c, f.now.Add(storeTime * f.cfg.TDP1)})
}

// deliver sends a message to clients. Their responses matter if the sender waits for a
// notification of delivery, or if they are a peer's, whose link may fail for a while.
func (f *Function) deliver(m *tracked, c contents, clients []directory.Client) {
	deliveries := map[string]*delivery{}
	for _, to := range f.onePerServer(clients) {
		c, remote := c, f.routes.Serving(to) != nil
		c.info.RequestURI = f.user(to.User).DataID
		if remote && m.host == "" {
			c.info.AssociatedGroupID = f.constituentOf(m.group, to.User)
		}
		if remote && to.User == m.from.User { // so that the peer leaves the sending client out
			c.info.ClientID = m.from.ID
		}
		var id ID
		if asksDelivery(m.asked) || remote {
			if deliveries[to.User] == nil {
				deliveries[to.User] = &delivery{redeliveryKey: redeliveryKey{m, to.User}}
			}
			deliveries[to.User].unrefused++
			f.lastID++
			id = f.lastID
			f.deliveries.Put(id, deliveries[to.User])
		}
		f.send(id, to, &c)
	}
}

// answered acts once every client of a recipient has refused a message.
func (f *Function) answered(id ID, res *callsetup.Response) {
	d := f.deliveries.Values[id]
	if d == nil {
		return
	}
	f.deliveries.Values[id] = nil
	for q := f.deliveries; len(q.Order) > 0 && q.Values[q.Order[0]] == nil; {
		q.DropOldest()
	}
	if res.Success() {
		return
	}
	d.busy = d.busy || slices.Contains([]int{408, 480, 486, 500, 503, 504}, res.Status)
	switch d.unrefused--; {
	case d.unrefused > 0:
	case d.busy:
		f.undelivered(d.redeliveryKey)
	default:
		f.giveUp(d.redeliveryKey)
	}
}

// undelivered starts TDP1, if the message will still be stored when that expires.
func (f *Function) undelivered(key redeliveryKey) {
	s := f.stored.Values[key.message.key()]
	switch {
	case f.tdp1.Running(key):
	case s != nil && f.now.Add(f.cfg.TDP1).Before(s.until):
		f.tdp1.Set(key, f.now.Add(f.cfg.TDP1))
	default:
		f.giveUp(key)
	}
}

// redeliver follows the expiry of TDP1 (TS 24.282 F.2.1). The recipient may have lost the
// right to the message meanwhile.
func (f *Function) redeliver(key redeliveryKey) {
	m, s := key.message, f.stored.Values[key.message.key()]
	u := f.user(key.recipient)
	if s == nil || s.tracked != m || u == nil || u.Disabled || !f.isFor(m, u.ID) {
		f.giveUp(key)
		return
	}
	clients := f.clientsOf(u.ID)
	if m.host != "" {
		clients = slices.DeleteFunc(clients, func(c directory.Client) bool {
			return m.group != "" && f.partnerOf(c.User) == nil && !f.hears(c, m.group, s.contents.info.AssociatedGroupID)
		})
	} else if m.group != "" {
		clients = slices.DeleteFunc(f.affiliates(f.cfg.Directory.Group(m.group)), func(c directory.Client) bool { return c.User != u.ID })
	}
	clients = slices.DeleteFunc(clients, func(c directory.Client) bool { return m.group != "" && isSender(c, m.from) })
	if len(clients) == 0 {
		f.undelivered(key)
		return
	}
	f.deliver(m, s.contents, clients)
}

// giveUp tells a sender who waits for a notification that none will come. The text has no
// such step, and would lose the message in silence.
func (f *Function) giveUp(key redeliveryKey) {
	if u := f.user(key.recipient); u != nil {
		f.notifyUndelivered(key.message, u.DataID)
	}
}

// notifyUndelivered takes the MCData ID of a recipient, or a constituent group.
func (f *Function) notifyUndelivered(m *tracked, to string) {
	if m.asked != mcdata.NotifyNever {
		f.notify(m, to, &mcdata.Notification{Disposition: mcdata.Undelivered, Time: f.now, Conversation: m.conversation, Message: m.id})
	}
}

// oldestStored returns the message that is the next to be dropped, or nil.
func (f *Function) oldestStored() *stored {
	if len(f.stored.Order) == 0 {
		return nil
	}
	return f.stored.Values[f.stored.Order[0]]
}
