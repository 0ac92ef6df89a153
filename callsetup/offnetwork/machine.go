package offnetwork

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/shortdata"
	"github.com/go-mcptt/mcptt/internal/deadlines"
	"github.com/go-mcptt/mcptt/internal/events"
	"github.com/go-mcptt/mcptt/location"
	"github.com/go-mcptt/mcptt/monp"
)

// ErrRejected ends a private call or upgrade that the other radio has refused. The errors of packages call and
// shortdata occur too.
var ErrRejected = errors.New("offnetwork: rejected")

// Config describes a radio. User, Address, Rand and OpenPorts are required. A callback must not call [Machine.Handle].
type Config struct {
	User     string     // the MCPTT ID
	DataUser string     // the MCData ID; the default is User
	Address  netip.Addr // the radio's own on the link
	Rand     io.Reader  // such as crypto/rand.Reader

	// OpenPorts opens three ports at Address for a call. They are the machine's until it says [call.ReleasePorts].
	OpenPorts func() (call.Ports, error)
	// Codecs are in order of preference. The default offers AMR-WB and accepts PCMU too.
	Codecs []call.Codec
	// Keys makes and opens the keys of private calls.
	Keys call.Keys
	// DataKeys is [shortdata.Config.Keys].
	DataKeys func(group string) shortdata.Keys
	// AddressOf returns a user's address, if ProSe discovery or a table knows it. What is for a user with none goes
	// to the address of a group, until that user has answered.
	AddressOf func(user string) netip.Addr
	// Locate returns where the user is, or nil, for an alert or an emergency private call.
	Locate func() *location.Point
}

// A Machine is the off-network signalling of one radio. It is not safe for concurrent use.
type Machine struct {
	cfg      Config
	settings Configure
	random   *rand.Rand
	now      time.Time
	out      []Output
	lastID   call.ID
	timers   deadlines.Queue[*timer]
	trace    func(clause string) // hears of each transition, in tests

	groups   []*group
	selected string
	calls    []*session // those that the user knows of, oldest first
	peers    []*private
	alerts   []*heardAlert
	data     dataState
	rates    rates
}

// NewMachine returns a radio that is in no group until it gets a [Configure].
func NewMachine(cfg Config) (*Machine, error) {
	cfg.DataUser, cfg.Address = cmp.Or(cfg.DataUser, cfg.User), plain(cfg.Address)
	if !validID(cfg.User) || !validID(cfg.DataUser) || !isHost(cfg.Address) || cfg.Rand == nil || cfg.OpenPorts == nil {
		return nil, fmt.Errorf("%w: offnetwork.Config needs a URI in User, a host's Address, Rand and OpenPorts", call.ErrInvalid)
	}
	var seed [32]byte
	if _, err := io.ReadFull(cfg.Rand, seed[:]); err != nil {
		return nil, fmt.Errorf("offnetwork: reading randomness: %w", err)
	}
	return &Machine{cfg: cfg, random: rand.New(rand.NewChaCha8(seed)), lastID: 1 << 63, data: newDataState()}, nil
}

// NewID returns an ID that has not been used, by this machine or by a [call.Machine].
func (m *Machine) NewID() call.ID {
	m.lastID++
	return m.lastID
}

// Handle applies one event and returns what to do, in order. A user's action that is not possible returns an error
// and changes nothing. A bad datagram is no error, but a [Dropped].
func (m *Machine) Handle(now time.Time, ev Event) ([]Output, error) {
	m.now = now
	err := m.handle(ev)
	out := m.out
	m.out = nil
	return out, err
}

// Deadline returns when to hand in a [Tick], if any timer runs.
func (m *Machine) Deadline() (time.Time, bool) { return m.timers.Next() }

func (m *Machine) handle(ev Event) error {
	switch ev := ev.(type) {
	case Configure:
		return m.configure(ev)
	case Receive:
		m.drop(m.receive(ev))
	case Act:
		return m.act(ev.Event)
	case ActOnData:
		return m.actOnData(ev.Event)
	case MediaHeard:
		for _, p := range m.peers {
			if p.session != nil && p.id == ev.Call {
				p.confirmed()
			}
		}
	case AlertCleared:
		if g := m.group(ev.Group); g != nil {
			g.endAlert()
		}
	case Tick:
		for t, due := m.timers.Expired(m.now); due; t, due = m.timers.Expired(m.now) {
			t.expire()
		}
	default:
		return fmt.Errorf("%w: unknown event %s", call.ErrInvalid, events.Describe(ev))
	}
	return nil
}

func (m *Machine) configure(ev Configure) error {
	for i, g := range ev.Groups {
		if !validID(g.ID) || !g.Address.IsMulticast() || slices.ContainsFunc(ev.Groups[:i], func(o Group) bool { return o.ID == g.ID }) {
			return fmt.Errorf("%w: group %.100q needs an ID of its own and a multicast address, not %v", call.ErrInvalid, g.ID, g.Address)
		}
	}
	m.settings = ev
	var groups []*group
	for _, settings := range ev.Groups {
		settings.Address = plain(settings.Address)
		g := m.group(settings.ID)
		if g == nil || g.Address != settings.Address {
			g = newGroup(m)
		}
		g.Group = settings
		groups = append(groups, g)
	}
	for _, g := range m.groups {
		if !slices.Contains(groups, g) {
			g.close()
		}
	}
	m.groups = groups
	for _, s := range m.calls {
		if g := m.group(s.info.Group); g != nil && g.Protected && !s.info.Encrypted {
			s.info.Encrypted = true
			s.changed("")
		}
	}
	return nil
}

func (m *Machine) group(id string) *group {
	return find(m.groups, func(g *group) bool { return g.ID == id })
}

func find[T any](list []*T, match func(*T) bool) *T {
	if i := slices.IndexFunc(list, match); i >= 0 {
		return list[i]
	}
	return nil
}

func remove[T any](list *[]*T, item *T) {
	*list = slices.DeleteFunc(*list, func(other *T) bool { return other == item })
}

// GroupCall returns what names the call that the radio takes part in on a group. Radios that agree on it are in one call.
func (m *Machine) GroupCall(group string) (id uint16, originator string, ok bool) {
	g := m.group(group)
	if g == nil || g.call.state != partOfCall {
		return 0, "", false
	}
	return g.call.stored.CallID, g.call.stored.Originator, true
}

func (m *Machine) emit(o Output)        { m.out = append(m.out, o) }
func (m *Machine) signal(o call.Output) { m.emit(Signal{Output: o}) }

func (m *Machine) complete(result call.ID, err error) {
	if result != 0 {
		m.signal(call.Completed{ID: result, Err: err})
	}
}

// drop reports err, if there is one.
func (m *Machine) drop(err error) {
	if err != nil {
		m.emit(Dropped{Err: err})
	}
}

// step names the clause of the transition that is being made.
func (m *Machine) step(clause string) {
	if m.trace != nil {
		m.trace(clause)
	}
}

func (m *Machine) send(message monp.Message, to ...netip.Addr) {
	data, err := monp.Append(nil, message)
	if err != nil {
		m.drop(err)
		return
	}
	for _, address := range to {
		m.emit(Send{address, data})
	}
}

// A timer is stopped while it is not in the machine's queue.
type timer struct {
	expire func()
	at     time.Time
}

func (m *Machine) start(t *timer, d time.Duration, expire func()) {
	t.expire, t.at = expire, m.now.Add(d)
	m.timers.Set(t, t.at)
}

// limit starts a timer for what is left of a limit that has run since a time on another radio's clock. With no limit it stops it.
func (m *Machine) limit(t *timer, limit time.Duration, since time.Time, expire func()) {
	m.stop(t)
	if limit > 0 {
		m.start(t, max(limit-max(m.now.Sub(since), 0), 0), expire)
	}
}

func (m *Machine) stop(timers ...*timer) {
	for _, t := range timers {
		m.timers.Stop(t)
	}
}

// A repetition is a timer with its counter: something is sent up to limit times.
type repetition struct {
	period time.Duration
	limit  uint8
	clause string // of a retransmission
	send   func()
	giveUp func() // a period after the last one; may be nil
}

func (m *Machine) repeat(t *timer, r repetition) {
	r.send()
	r.limit--
	switch {
	case r.limit > 0:
		m.start(t, r.period, func() {
			m.step(r.clause)
			m.repeat(t, r)
		})
	case r.giveUp != nil:
		m.start(t, r.period, r.giveUp)
	default:
		m.stop(t)
	}
}

// or returns a configured timer, or else its default (TS 24.379 annex B.3).
func or(configured, otherwise time.Duration) time.Duration {
	return cmp.Or(max(configured, 0), otherwise)
}
