package affiliation

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/internal/subject"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/pidf"
)

// A change is an edit on its way to the server: one PUBLISH for each client.
type change struct {
	edit
	ledger   *ledger
	result   ID
	client   string // empty for all of another user's
	takeOver bool
	carried  edit // what was owed
	implicit bool // it exists only to carry that, or to refresh

	clients   []string
	sent      int  // how many of them have it
	cleared   bool // the aliases were deactivated, and those to keep go next
	publishID string
	notices   int               // how many notifications its ledger had when it was last sent
	deadline  time.Time         // for its outcome
	warning   callsetup.Warning // on a 2xx
}

func (c *change) notGranted(what string) error {
	if c.warning.Code != 0 {
		return fmt.Errorf("%w: %s: %w", ErrNotGranted, what, &callsetup.Refusal{Status: 200, Reason: "OK", Warning: c.warning})
	}
	return fmt.Errorf("%w: %s", ErrNotGranted, what)
}

func (m *Machine) affiliate(ev Affiliate) error {
	ch := ev.Change
	t := m.own(Topic{Affiliations, ch.User})
	c := &change{edit: edit{union(ch.Join, nil), union(ch.Leave, nil)}, result: ev.Result, client: ch.Client}
	if err := cmp.Or(c.check(), checkURIs(t.ID, cmp.Or(c.client, m.cfg.ClientID))); err != nil {
		return err
	}
	if ch.Negotiated {
		return m.suggest(ev.Result, t.ID, c.edit)
	}
	if t.ID == m.cfg.User {
		c.client = cmp.Or(c.client, m.cfg.ClientID)
		if c.client == m.cfg.ClientID {
			if err := cmp.Or(m.rules.mayLeave(Affiliations, c.leave), m.mayJoin(c.join)); err != nil {
				return err
			}
		}
		return m.enqueue(m.groups, c)
	}
	if err := m.allow("affiliating other users", func(r config.UserRights) config.Permission { return r.AffiliateOthers }); err != nil {
		return err
	}
	if m.watchOf(t) == nil {
		if err := m.watch(Watch{Topic: t}); err != nil {
			return err
		}
	}
	return m.enqueue(m.ledger(t), c)
}

func (m *Machine) activate(ev Activate) error {
	c := &change{edit: edit{join: union(ev.Aliases, nil)}, result: ev.Result, client: m.cfg.ClientID, takeOver: ev.TakeOver}
	err := c.check()
	if err == nil && ev.TakeOver {
		err = m.allow("taking over an alias", func(r config.UserRights) config.Permission { return r.TakeOverAlias })
	}
	if err != nil {
		return err
	}
	return m.enqueue(m.aliases, c)
}

func (m *Machine) deactivate(ev Deactivate) error {
	c := &change{edit: edit{leave: union(ev.Aliases, nil)}, result: ev.Result, client: m.cfg.ClientID}
	if err := cmp.Or(c.check(), m.rules.mayLeave(Aliases, c.leave)); err != nil {
		return err
	}
	return m.enqueue(m.aliases, c)
}

func (e edit) check() error {
	switch {
	case e.empty():
		return fmt.Errorf("%w: it names no group or alias", ErrInvalid)
	case len(without(e.join, e.leave)) < len(e.join):
		return fmt.Errorf("%w: it both joins and leaves a group", ErrInvalid)
	}
	return checkURIs(slices.Concat(e.join, e.leave)...)
}

func (m *Machine) enqueue(l *ledger, c *change) error {
	if len(l.queue)+len(l.unsettled) >= maxPending {
		return ErrBusy
	}
	c.ledger, l.queue = l, append(l.queue, c)
	if l.own {
		m.watchOwn(l)
	}
	m.pump(l)
	return nil
}

// owe makes a change of this client's that is retried until the server has heard it.
func (m *Machine) owe(l *ledger, e edit) {
	l.owed, l.due = l.owed.then(e), true
	m.watchOwn(l)
	m.pump(l)
}

func (m *Machine) pump(l *ledger) { m.pumpAfter(l, ErrEnded) }

// pumpAfter starts the next change. cause is why there is no subscription, if there is none.
func (m *Machine) pumpAfter(l *ledger, cause error) {
	for !l.sending {
		w := m.watchOf(l.topic)
		// What is owed can wait for a subscription to return; a user cannot.
		if len(l.queue) == 0 && l.due && (w == nil || w.live || w.overdue) {
			l.queue = append(l.queue, &change{ledger: l, client: m.cfg.ClientID, implicit: true})
		}
		if len(l.queue) == 0 {
			if w == nil && !l.own {
				delete(m.ledgers, l.topic)
			}
			return
		}
		if w != nil && w.dialog != 0 && !w.live && !w.silent {
			return // its notification is what the change builds on
		}
		c, live := l.queue[0], w != nil && w.live
		c.clients = []string{c.client}
		if c.client == "" {
			c.clients = l.clients
		}
		switch {
		case c.client != m.cfg.ClientID && !live:
			m.dequeue(c, cause)
		case len(c.clients) == 0:
			m.dequeue(c, fmt.Errorf("%w: %s", ErrNoClient, l.topic.ID))
		default:
			if l.own && c.client == m.cfg.ClientID {
				c.carried, l.owed, l.due = l.owed, edit{}, false
				m.timers.Stop(l)
			}
			m.publish(c)
		}
	}
}

func (m *Machine) dequeue(c *change, err error) {
	c.ledger.queue, c.ledger.sending = c.ledger.queue[1:], false
	m.finish(c.result, err)
}

func (m *Machine) live(l *ledger) bool {
	w := m.watchOf(l.topic)
	return w != nil && w.live
}

// publish sends a change to its next client that needs it, or else is done sending.
func (m *Machine) publish(c *change) {
	l := c.ledger
	for ; c.sent < len(c.clients); c.sent++ {
		client := c.clients[c.sent]
		before := l.accepted(client)
		set := c.apply(c.carried.apply(before))
		loses := len(without(before, set)) > 0
		refresh := c.implicit && c.carried.empty()
		if m.live(l) && !loses && len(set) == len(before) && !refresh {
			continue
		}
		// 9A.2.1.2 has any deactivation expire the publication, and activation follow apart.
		clears := l.topic.Kind == Aliases && loses && len(set) > 0 && !c.cleared
		if clears {
			// The notification that empties the set must not take those to keep with it.
			c.carried, set = c.carried.then(edit{join: without(set, c.join)}), nil
		}
		req, err := m.publication(c, client, set)
		if err != nil {
			m.dequeue(c, err)
			return
		}
		l.sending, c.notices = true, l.notices
		m.send(0, req, func(res *callsetup.Response) {
			m.published(c, set, clears, res)
			m.pump(l)
		})
		return
	}
	m.await(c)
}

// publication is the PUBLISH of 9.2.1.2 and 9A.2.1.2.
func (m *Machine) publication(c *change, client string, set []string) (*callsetup.Request, error) {
	l := c.ledger
	c.publishID = fmt.Sprintf("%016x%016x", m.random.Uint64(), m.random.Uint64())
	doc, tuple := &pidf.Presence{MCData: m.cfg.MCData, Entity: l.topic.ID}, pidf.Tuple{ID: client}
	if l.topic.Kind == Aliases {
		doc.AliasPublishID = c.publishID
		for _, id := range set {
			tuple.Aliases = append(tuple.Aliases, pidf.Alias{ID: id})
		}
		if c.takeOver && len(set) > 0 {
			tuple.TakeOver = new(true)
		}
	} else {
		doc.PublishID = c.publishID
		for _, id := range set {
			tuple.Affiliations = append(tuple.Affiliations, pidf.Affiliation{Group: id})
		}
	}
	doc.Tuples = []pidf.Tuple{tuple}
	req, err := m.request(callsetup.MethodPublish, subject.Info{Target: l.topic.ID}, subject.Document{
		ContentType: pidf.ContentType, Body: doc,
	})
	if err != nil {
		return nil, err
	}
	req.Header.Add("Event", "presence")
	req.Header.Add("Expires", subject.Forever)
	if len(set) == 0 {
		req.Header.Set("Expires", "0")
	}
	if etag := l.etags[client]; etag != "" {
		req.Header.Add("SIP-If-Match", etag)
	}
	return req, nil
}

func (m *Machine) published(c *change, set []string, clears bool, res *callsetup.Response) {
	l, client := c.ledger, c.clients[c.sent]
	conditional := l.etags[client] != ""
	delete(l.etags, client)
	switch {
	case res.Status == 412 && conditional: // RFC 3903 5: start afresh
		m.publish(c)
		return
	case !res.Success() && passing(res) && (c.implicit || !c.carried.empty()):
		l.owed = c.carried.then(l.owed)
		m.retryLater(l, &l.backoff)
		if c.implicit {
			m.dequeue(c, nil)
			return
		}
		fallthrough
	case !res.Success():
		m.dequeue(c, res.Err())
		return
	}
	l.backoff = 0
	if warnings := res.Header.Warnings(); len(warnings) > 0 {
		c.warning = warnings[0]
	}
	if etag := res.Header.Get("SIP-ETag"); len(set) > 0 && checkURIs(etag) == nil {
		l.etags[client] = etag
	}
	seconds, err := strconv.ParseUint(res.Header.Get("Expires"), 10, 32)
	if err == nil && len(set) > 0 && l.own && client == m.cfg.ClientID {
		m.renewIn(l, time.Duration(seconds)*time.Second)
	}
	if clears {
		c.cleared = true
	} else {
		c.sent++
	}
	m.publish(c)
}

// await has a change that the server accepted wait for its notification.
func (m *Machine) await(c *change) {
	l := c.ledger
	l.queue, l.sending = l.queue[1:], false
	whole := c.carried.then(c.edit)
	if !m.live(l) {
		m.finish(c.result, m.assume(c, whole))
		return
	}
	if last := len(l.unsettled) - 1; c.publishID == "" && last >= 0 { // it repeats an earlier change
		c.publishID, c.warning, c.notices = l.unsettled[last].publishID, l.unsettled[last].warning, l.unsettled[last].notices
	}
	// What was carried along has an outcome of its own, which is not the user's.
	parts := []*change{c}
	if rest := (edit{without(whole.join, c.join), without(whole.leave, c.leave)}); !rest.empty() {
		first := &change{
			edit: rest, ledger: l, client: c.client, clients: c.clients, publishID: c.publishID, notices: c.notices, warning: c.warning,
		}
		parts = []*change{first, c}
	}
	for _, part := range parts {
		l.unsettled = append(l.unsettled, part)
		part.deadline = m.now.Add(notifyTimeout)
		m.timers.Set(part, part.deadline)
		if l.own && part.notices == l.notices {
			m.timers.Set(part, m.now.Add(notifyGrace))
		}
	}
	m.settle(l)
}

// assume takes the server's 2xx for the outcome of an edit, since no notification tells it.
func (m *Machine) assume(c *change, e edit) (err error) {
	// The warning does not say which one it is about.
	if c.warning.Code != 0 && len(e.join) > 0 {
		e.join, err = nil, c.notGranted("one or more of them")
	}
	if l := c.ledger; l.own {
		m.record(l, l.holding(c.client, e.apply(l.at(c.client, joining, joined))))
	}
	return err
}

func (m *Machine) conclude(c *change, err error) {
	m.timers.Stop(c)
	c.ledger.unsettled = slices.DeleteFunc(c.ledger.unsettled, func(o *change) bool { return o == c })
	m.finish(c.result, err)
}

// expire gives a server that notifies its full time, and takes a silent one at its word.
func (c *change) expire(m *Machine) {
	switch l := c.ledger; {
	case l.own && c.notices == l.notices:
		for _, earlier := range slices.Clone(l.unsettled[:slices.Index(l.unsettled, c)+1]) { // in their order
			if earlier.notices == l.notices {
				m.conclude(earlier, m.assume(earlier, earlier.edit))
			}
		}
		m.emit(Unconfirmed{Topic: l.topic})
	case m.now.Before(c.deadline):
		m.timers.Set(c, c.deadline)
	default:
		m.conclude(c, ErrTimeout)
	}
}

// expire is the time to try again what is owed.
func (l *ledger) expire(m *Machine) {
	l.due = true
	m.pump(l)
}

// A renewal is the time to publish again what would otherwise expire.
type renewal struct{ ledger *ledger }

func (m *Machine) renewIn(l *ledger, lifetime time.Duration) {
	const never, soonest = 365 * 24 * time.Hour, 10 * time.Second
	if lifetime > never {
		m.timers.Stop(l.renewal)
	} else {
		m.timers.Set(l.renewal, m.now.Add(max(lifetime/2, soonest)))
	}
}

func (r renewal) expire(m *Machine) {
	if len(r.ledger.accepted(m.cfg.ClientID)) > 0 {
		r.ledger.expire(m)
	}
}
