package mirror

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/management"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/deadlines"
	"github.com/go-mcptt/mcptt/internal/events"
	"github.com/go-mcptt/mcptt/mikey"
)

// Bounds of what one partner can cause.
const (
	maxGroups  = 2000
	maxKeys    = 8 // of a group, and as many of its temporary group
	maxFetches = 4 // at once

	retryDelay   = 5 * time.Second
	maxDoublings = 6 // of it, while a group's document or keys keep failing
)

// A Machine follows the partners' groups. It is not safe for concurrent use.
type Machine struct {
	gms      string
	partners map[string]*partner
	dialogs  map[callsetup.ID]*subscription
	timers   deadlines.Queue[timer]
	lastID   callsetup.ID

	now time.Time
	out []Output
}

// A timer is the end of a subscription's wait, or else of a group's.
type timer struct {
	subscription *subscription
	group        *group
}

type partner struct {
	management.Partner
	groups        map[string]*group
	subscriptions map[string]*subscription // by our constituent; "" is the one for all other groups
	fetches       int
	opening       bool
}

type group struct {
	id      string
	partner *partner
	wanted  bool // it is followed even while it does not exist

	tag      string
	document *config.Group
	sealed   []sealedKey
	keys     map[string][]mikey.Key

	stale, unopened, fetching, resting bool
	failures                           int
}

// Config describes a machine.
type Config struct {
	GMS string // our GMS's public service identity
}

// NewMachine returns a machine with no partner.
func NewMachine(cfg Config) (*Machine, error) {
	if cfg.GMS == "" {
		return nil, errors.New("mirror: GMS is required")
	}
	return &Machine{gms: cfg.GMS, partners: map[string]*partner{}, dialogs: map[callsetup.ID]*subscription{}}, nil
}

// Deadline returns when to hand in a tick.
func (m *Machine) Deadline() (time.Time, bool) { return m.timers.Next() }

// Handle takes one event and returns what to do, in order.
func (m *Machine) Handle(now time.Time, ev Event) ([]Output, error) {
	m.now, m.out = now, nil
	switch ev := ev.(type) {
	case SetPartners:
		m.setPartners(ev.Partners)
	case LinkUp:
		if p := m.partners[ev.Partner]; p != nil {
			p.restart()
		}
	case Want:
		m.want(ev)
	case Separated:
		m.separated(ev.Constituent)
	case *Fetch:
		m.fetched(ev)
	case *Open:
		m.opened(ev)
	case sipEvent:
		m.handleSIP(ev.Event)
	default:
		return nil, fmt.Errorf("mirror: unknown event %s", events.Describe(ev))
	}
	for _, name := range slices.Sorted(maps.Keys(m.partners)) {
		m.advance(m.partners[name])
	}
	return m.out, nil
}

func (m *Machine) emit(o Output) { m.out = append(m.out, o) }

func (m *Machine) setPartners(list []management.Partner) {
	before := m.partners
	m.partners = map[string]*partner{}
	for _, given := range list {
		p := before[given.Name]
		if p != nil && slices.Equal(p.Domains, given.Domains) {
			delete(before, given.Name)
		} else {
			p = &partner{groups: map[string]*group{}, subscriptions: map[string]*subscription{}}
			p.subscriptions[""] = &subscription{partner: p}
		}
		if p.GMS != given.GMS || !reflect.DeepEqual(p.KMS, given.KMS) {
			p.restart()
		}
		p.Partner, m.partners[given.Name] = given, p
	}
	for _, name := range slices.Sorted(maps.Keys(before)) {
		p := before[name]
		for _, constituent := range slices.Sorted(maps.Keys(p.subscriptions)) {
			m.unsubscribe(p.subscriptions[constituent])
		}
		clear(p.groups) // so that work under way is ignored
	}
}

// restart ends every wait.
func (p *partner) restart() {
	for _, s := range p.subscriptions {
		s.outdated, s.resting, s.failures = true, false, 0
	}
	for _, g := range p.groups {
		g.resting, g.failures = false, 0
	}
}

func (p *partner) owns(id string) bool {
	_, domain, _ := strings.Cut(id, "@")
	return len(id) <= 255 && slices.ContainsFunc(p.Domains, func(d string) bool { return strings.EqualFold(d, domain) })
}

// follow returns a partner's group, which is added if there is room, or else nil.
func (m *Machine) follow(p *partner, id string) *group {
	switch {
	case p.groups[id] != nil:
	case !p.owns(id):
		m.emit(Failed{p.Name, fmt.Errorf("%.255q is not one of its groups", id)})
	case len(p.groups) >= maxGroups:
		m.emit(Failed{p.Name, fmt.Errorf("%.255q is past the limit of %d groups", id, maxGroups)})
	default:
		p.groups[id], p.subscriptions[""].outdated = &group{id: id, partner: p}, true
	}
	return p.groups[id]
}

func (m *Machine) want(w Want) {
	for _, p := range m.partners {
		if !p.owns(w.Group) {
			continue
		}
		g, s := m.follow(p, w.Group), p.subscriptions[w.Constituent]
		switch {
		case g == nil:
		case w.Constituent == "":
			g.wanted = true
		case s == nil:
			p.subscriptions[w.Constituent] = &subscription{partner: p, constituent: w.Constituent, temporary: g.id, outdated: true}
		case s.temporary != g.id:
			s.temporary, s.outdated, s.resting = g.id, true, false
		}
	}
}

func (m *Machine) separated(constituent string) {
	for _, p := range m.partners {
		if s := p.subscriptions[constituent]; s != nil && constituent != "" {
			m.unsubscribe(s)
			m.recheck(s, nil)
			delete(p.subscriptions, constituent)
		}
	}
}

// advance starts whatever is due. Keys go first, since a running call may be about to use them.
func (m *Machine) advance(p *partner) {
	for _, constituent := range slices.Sorted(maps.Keys(p.subscriptions)) {
		if s := p.subscriptions[constituent]; s.outdated && !s.resting {
			m.subscribe(s)
		}
	}
	var due []string
	for id, g := range p.groups {
		if !g.resting && (g.unopened && !p.opening || g.stale && !g.fetching && p.fetches < maxFetches) {
			due = append(due, id)
		}
	}
	slices.Sort(due)
	for _, id := range due {
		g := p.groups[id]
		if g.unopened && !p.opening {
			g.unopened, p.opening = false, true
			m.emit(&Open{group: g, signer: p.GMS, kms: p.KMS, sealed: g.sealed})
		}
		if g.stale && !g.fetching && p.fetches < maxFetches {
			g.stale, g.fetching = false, true
			p.fetches++
			m.emit(&Fetch{Partner: p.Name, Path: config.GroupPath(id), group: g})
		}
	}
}

func (g *group) followed() bool { return g.partner.groups[g.id] == g }

func (m *Machine) rest(g *group, err error) {
	g.resting = true
	m.timers.Set(timer{group: g}, m.now.Add(retryDelay<<min(g.failures, maxDoublings)))
	g.failures++
	m.emit(Failed{g.partner.Name, err})
}

func (m *Machine) fetched(f *Fetch) {
	g := f.group
	g.fetching = false
	g.partner.fetches--
	switch {
	case !g.followed():
	case f.err != nil:
		g.stale = true
		m.rest(g, f.err)
	case f.document == nil:
		m.gone(g)
	case f.tag == "" || f.tag != g.tag:
		g.tag, g.document, g.failures = f.tag, f.document, 0
		m.report(g)
	}
}

// gone keeps following a group that was asked for, or that a NOTIFY has told of meanwhile.
func (m *Machine) gone(g *group) {
	g.tag, g.document = "", nil
	m.emit(Changed{management.Mirrored{Group: g.id}})
	awaited := g.wanted || g.stale
	for _, s := range g.partner.subscriptions {
		awaited = awaited || s.temporary == g.id
	}
	if !awaited {
		delete(g.partner.groups, g.id)
	}
}

// opened keeps the keys that a group has if none of its new ones opens.
func (m *Machine) opened(o *Open) {
	g := o.group
	g.partner.opening = false
	if !g.followed() {
		return
	}
	if o.keys == nil {
		o.err = errors.New("there was no keyring, or no time, to open its group keys")
	}
	if o.err != nil {
		g.unopened = true
		m.rest(g, o.err)
	}
	if len(o.keys) > 0 || o.err == nil {
		g.keys = o.keys
		m.report(g)
	}
}

func (m *Machine) report(g *group) {
	if g.document != nil {
		m.emit(Changed{management.Mirrored{Group: g.id, Document: g.document, Keys: g.keys}})
	}
}
