package affiliation

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/pidf"
)

// A ledger holds one user's affiliations, or aliases, and our changes to them.
type ledger struct {
	topic Topic
	own   bool

	clients   []string
	entries   []entry // as last notified; with no subscription, as last published
	informed  bool    // by the server, rather than by the profile alone
	publishID string  // the last that a notification named
	notices   int     // counts the notifications
	etags     map[string]string

	queue     []*change // the first may be in flight
	sending   bool
	unsettled []*change // accepted, and not yet seen in a notification
	// owed is what rules and restoring want of this client. The next publication takes
	// it along, and it is tried again until the server has heard it.
	owed    edit
	due     bool // publish soon, if only to refresh
	backoff time.Duration
	renewal renewal
}

// An entry is a group or an alias at one client.
type entry struct {
	client, id string
	stage      stage
}

type stage uint8

const (
	joining stage = iota
	joined
	leaving
	takeOver
)

// An edit adds to a set and takes from it.
type edit struct{ join, leave []string }

func (e edit) empty() bool { return len(e.join)+len(e.leave) == 0 }

func (e edit) apply(set []string) []string { return union(without(set, e.leave), e.join) }

// then returns the edit that has the effect of e followed by next.
func (e edit) then(next edit) edit {
	return edit{next.apply(e.join), union(without(e.leave, next.join), next.leave)}
}

func setOf(items []string) map[string]bool {
	set := make(map[string]bool, len(items))
	for _, item := range items {
		set[item] = true
	}
	return set
}

func without(items, unwanted []string) []string {
	drop := setOf(unwanted)
	return slices.DeleteFunc(slices.Clone(items), func(item string) bool { return drop[item] })
}

// union keeps the order of first appearance.
func union(a, b []string) []string {
	seen := map[string]bool{}
	return slices.DeleteFunc(slices.Concat(a, b), func(item string) bool {
		repeated := seen[item]
		seen[item] = true
		return repeated
	})
}

func (m *Machine) ledger(t Topic) *ledger {
	if m.ledgers[t] == nil {
		l := &ledger{topic: t, own: t.ID == m.cfg.User, etags: map[string]string{}}
		l.renewal.ledger, m.ledgers[t] = l, l
	}
	return m.ledgers[t]
}

// at returns what a client has in those stages.
func (l *ledger) at(client string, stages ...stage) []string {
	var ids []string
	for _, e := range l.entries {
		if e.client == client && slices.Contains(stages, e.stage) {
			ids = append(ids, e.id)
		}
	}
	return ids
}

// accepted returns what a client will have once the server has acted on all that it accepted.
func (l *ledger) accepted(client string) []string {
	set := l.at(client, joining, joined)
	for _, c := range l.unsettled {
		if slices.Contains(c.clients, client) {
			set = c.apply(set)
		}
	}
	return set
}

// wanted returns what this client will have if all goes well.
func (l *ledger) wanted(m *Machine) []string {
	set := l.accepted(m.cfg.ClientID)
	for _, c := range l.queue {
		if c.client == m.cfg.ClientID {
			set = c.apply(c.carried.apply(set))
		}
	}
	return l.owed.apply(set)
}

// remember notes this client's state as owed, before a server that has lost it says so.
func (l *ledger) remember(m *Machine) {
	if !l.informed {
		return
	}
	keep := edit{join: l.accepted(m.cfg.ClientID)}
	if l == m.groups {
		keep.leave = without(m.implicitGroups(), keep.join)
	}
	if l.sending && l.queue[0].client == m.cfg.ClientID {
		keep = keep.then(l.queue[0].carried).then(l.queue[0].edit)
	}
	l.owed = keep.then(l.owed)
	l.due = l.due || !l.owed.empty()
}

// notified is the end of 9.2.1.3 and 9A.2.1.3.
func (m *Machine) notified(l *ledger, doc *pidf.Presence) {
	var clients []string
	var entries []entry
	var expires time.Time
	add := func(e entry, at time.Time) {
		if checkURIs(e.id) != nil {
			return
		}
		entries = append(entries, e)
		if l.own && e.client == m.cfg.ClientID && e.stage == joined && !at.IsZero() && (expires.IsZero() || at.Before(expires)) {
			expires = at
		}
	}
	for _, t := range doc.Tuples {
		// Aliases are the user's, whichever client is named (9A.3.1.2). Some servers name the user instead.
		if l.own && len(doc.Tuples) == 1 && (l == m.aliases || t.ID == m.cfg.User) {
			t.ID = m.cfg.ClientID
		}
		if checkURIs(t.ID) != nil {
			continue
		}
		clients = append(clients, t.ID)
		if l.topic.Kind == Aliases {
			for _, a := range slices.Concat(t.Aliases, t.MemberAliases) {
				add(entry{t.ID, a.ID, stageOf(aliasStatuses(), a.Status)}, a.Expires)
			}
			continue
		}
		for _, a := range t.Affiliations {
			add(entry{t.ID, a.Group, stageOf(affiliationStatuses(), a.Status)}, a.Expires)
		}
	}
	l.notices++
	l.clients, l.publishID = union(clients, nil), cmp.Or(doc.AliasPublishID, doc.PublishID, l.publishID)
	if !expires.IsZero() {
		m.renewIn(l, expires.Sub(m.now))
	}
	m.record(l, entries)
	m.settle(l)
}

// The statuses are in the order of the stages.
func affiliationStatuses() []pidf.AffiliationStatus {
	return []pidf.AffiliationStatus{pidf.Affiliating, pidf.Affiliated, pidf.Deaffiliating}
}

func aliasStatuses() []pidf.AliasStatus {
	return []pidf.AliasStatus{pidf.Activating, pidf.Activated, pidf.Deactivating, pidf.TakeOverPossible}
}

// stageOf takes no status for a granted one, and an unknown one for the opposite.
func stageOf[S ~string](statuses []S, status S) stage {
	if i := slices.Index(statuses, status); i >= 0 {
		return stage(i)
	}
	if status == "" {
		return joined
	}
	return leaving
}

// record replaces the entries, and tells the user.
func (m *Machine) record(l *ledger, entries []entry) {
	l.entries, l.informed, m.rules.stale = entries, true, true
	if l.topic.Kind == Aliases {
		m.emit(AliasesChanged{l.topic.ID, m.Aliases(l.topic.ID)})
	} else {
		m.emit(AffiliationsChanged{l.topic.ID, m.Affiliations(l.topic.ID)})
	}
}

// holding returns the entries with one client's replaced by a granted set.
func (l *ledger) holding(client string, set []string) []entry {
	entries := slices.DeleteFunc(slices.Clone(l.entries), func(e entry) bool { return e.client == client })
	for _, id := range set {
		entries = append(entries, entry{client, id, joined})
	}
	return entries
}

// Affiliations returns what is known of a user's affiliations; "" is our own user.
// Regroups are not among them.
func (m *Machine) Affiliations(user string) []Affiliation {
	var all []Affiliation
	if l := m.ledgers[m.own(Topic{Affiliations, user})]; l != nil {
		for _, e := range l.entries {
			all = append(all, Affiliation{e.id, e.client, affiliationStatuses()[e.stage]})
		}
	}
	return all
}

// Aliases returns what is known of a user's functional aliases; "" is our own user.
func (m *Machine) Aliases(user string) []Alias {
	var all []Alias
	if l := m.ledgers[m.own(Topic{Aliases, user})]; l != nil {
		for _, e := range l.entries {
			all = append(all, Alias{e.id, e.client, aliasStatuses()[e.stage]})
		}
	}
	return all
}

// settle finishes the changes whose outcome the last notification shows.
func (m *Machine) settle(l *ledger) {
	// A notification of one publication is also the word on all before it.
	seen := -1
	for i, c := range l.unsettled {
		if c.publishID != "" && c.publishID == l.publishID {
			seen = i
		}
	}
	for i, c := range slices.Clone(l.unsettled) {
		// Not every server names the publication, so the wanted state counts too, in order.
		if pending, err := l.outcome(c); !pending && (i <= seen || err == nil && l.unsettled[0] == c) {
			m.conclude(c, err)
		}
	}
}

func (l *ledger) outcome(c *change) (pending bool, err error) {
	for _, client := range c.clients {
		stages := map[string]stage{}
		for _, e := range l.entries {
			if e.client == client {
				stages[e.id] = e.stage
			}
		}
		for _, id := range c.join {
			switch s, listed := stages[id]; {
			case listed && s == joining:
				pending = true
			case listed && s == takeOver:
				err = fmt.Errorf("%w: %s", ErrTakeOver, id)
			case !listed || s != joined:
				err = c.notGranted(id)
			}
		}
		for _, id := range c.leave {
			switch s, listed := stages[id]; {
			case listed && s == leaving:
				pending = true
			case listed && s != takeOver:
				err = c.notGranted("leaving " + id)
			}
		}
	}
	return pending, err
}

// unwatched deals with the changes that counted on a subscription.
func (m *Machine) unwatched(l *ledger, cause error, final bool) {
	for _, c := range slices.Clone(l.unsettled) {
		m.conclude(c, cause)
	}
	if final && !l.own {
		l.clients, l.entries = nil, nil
	}
	m.pumpAfter(l, cause)
}
