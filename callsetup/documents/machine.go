package documents

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/deadlines"
	"github.com/go-mcptt/mcptt/internal/events"
)

// Config describes a machine. User, Initial and Rand are required.
type Config struct {
	User       string // the MCPTT ID
	InstanceID string // of the device, which names its UE configuration (TS 24.484 8.2.1A)
	Contact    string // the URI at which the client takes SIP
	// Initial says where the servers are. One without an XCAP root is not used.
	Initial *config.InitialConfig
	// ProfileIndex selects the user profile. Nil means the initial configuration's, or 0.
	ProfileIndex *uint8
	// GroupKeySigner is who must have signed group keys. Empty means the GMS's URI.
	GroupKeySigner string
	// Recheck is how often each subscription is refreshed, since a server silently ends one
	// whose NOTIFY gets lost (RFC 5875 4.7). Zero means 15 minutes, and a negative one never.
	Recheck time.Duration
	// HideIdentities keeps the user's and the server's ID out of the message that carries the CSK.
	HideIdentities bool
	Rand           io.Reader // spreads out the retries of many clients

	_ [0]func()
}

const (
	// maxGroups bounds what a profile can make a client follow.
	maxGroups = 2000
	// keyPatience is how long the start waits for the keys of protected groups.
	keyPatience = 10 * time.Second
	maxBackoff  = time.Minute
	// missPause keeps forged speech from causing a flood of SUBSCRIBEs.
	missPause = 10 * time.Second
)

// A Machine keeps a user's documents and group keys up to date. It is not safe for concurrent use.
type Machine struct {
	cfg    Config
	now    time.Time
	out    []Output
	lastID callsetup.ID
	timers deadlines.Queue[timer]

	running, starting bool
	patient           bool // keys that have not come still hold up the start
	start             Start
	cms, gms          subscription

	documents map[name]*document
	queue     []*document // wait to be fetched
	fetching  int
	listed    []string          // the groups of the user profile
	groups    map[string]*group // that are followed
	opening   *Open
}

// A timer is a subscription's, a document's retry, or with neither the patience for keys.
type timer struct {
	subscription *subscription
	document     *document
}

// NewMachine returns a machine that has not started.
func NewMachine(cfg Config) (*Machine, error) {
	if cfg.User == "" || cfg.Initial == nil || cfg.Rand == nil {
		return nil, errors.New("documents: User, Initial and Rand are required")
	}
	cfg.Recheck = cmp.Or(cfg.Recheck, 15*time.Minute)
	i := cfg.Initial
	m := &Machine{cfg: cfg, documents: map[name]*document{}, groups: map[string]*group{}}
	m.cms.root, m.cms.server = i.CMSRoot, proxyOf(i.CMS, i.CMSRoot)
	m.gms.root, m.gms.server = i.GMSRoot, proxyOf(i.GMSURI, i.GMS, i.GMSRoot)
	m.cfg.GroupKeySigner = cmp.Or(cfg.GroupKeySigner, i.GMSURI, m.gms.server)
	index := *cmp.Or(cfg.ProfileIndex, &cmp.Or(i.DefaultProfile, new(config.DefaultProfile)).Index)
	if m.cms.root != "" {
		m.cms.paths = []config.Path{
			config.UEConfigPath(cfg.User, cfg.InstanceID), config.UserProfilePath(cfg.User, index), config.ServiceConfigPath(),
		}
	}
	return m, nil
}

// proxyOf returns the SIP URI of a subscription proxy, which some deployments give as a host or URL.
func proxyOf(names ...string) string {
	if i := slices.IndexFunc(names, func(s string) bool { return strings.HasPrefix(s, "sip:") || strings.HasPrefix(s, "sips:") }); i >= 0 {
		return names[i]
	}
	host := cmp.Or(names...)
	if u, err := url.Parse(host); err == nil && u.Host != "" {
		host = u.Host
	}
	return "sip:" + host
}

// Deadline returns when to hand in a [Tick].
func (m *Machine) Deadline() (time.Time, bool) { return m.timers.Next() }

// Handle takes one event and returns what to do, in order.
func (m *Machine) Handle(now time.Time, ev Event) (out []Output, err error) {
	m.now = now
	switch ev := ev.(type) {
	case Start:
		m.begin(ev)
	case Stop:
		m.stop(false)
	case Tick:
		m.tick()
	case Refresh:
		for _, s := range m.subscriptions() {
			s.outdated = s.outdated || s.id != 0
		}
	case ReceiveSIP:
		err = m.receive(ev.Event)
	case Prepared:
		err = m.prepared(ev)
	case Fetched:
		err = m.fetched(ev)
	case Opened:
		err = m.opened(ev.Open)
	case KeyMissed:
		if s := &m.gms; s.id != 0 && s.informed && !s.asking && now.Sub(s.asked) >= missPause {
			s.outdated = true
		}
	case KeysRenewed:
		m.retryKeys()
	default:
		err = fmt.Errorf("documents: unknown event %s", events.Describe(ev))
	}
	if err != nil {
		return nil, err
	}
	m.advance()
	out, m.out = m.out, nil
	return out, nil
}

func (m *Machine) emit(o Output) { m.out = append(m.out, o) }

func (m *Machine) begin(ev Start) {
	m.stop(true)
	m.start = Start{Groups: slices.Clone(ev.Groups), Keys: ev.Keys}
	m.running, m.starting, m.patient = true, true, true
	for _, key := range slices.SortedFunc(maps.Keys(m.documents), compareNames) {
		m.documents[key].failures = 0
		m.want(m.documents[key])
	}
	m.follow()
}

func (m *Machine) stop(lost bool) {
	m.running, m.starting, m.timers = false, false, deadlines.Queue[timer]{}
	for _, s := range m.subscriptions() {
		m.unsubscribe(s, lost)
		s.failures = 0
	}
}

func (m *Machine) tick() {
	for t, due := m.timers.Expired(m.now); due; t, due = m.timers.Expired(m.now) {
		switch s := t.subscription; {
		case s != nil && s.resting:
			s.resting = false
		case s != nil && s.informed:
			s.outdated = true
		case s != nil:
			m.lose(s, errors.New("no NOTIFY came"))
		case t.document != nil:
			m.want(t.document)
		default:
			m.patient = false
		}
	}
}

// follow makes the groups those of the profile and of Start.
func (m *Machine) follow() {
	if m.gms.root == "" {
		return
	}
	var paths []config.Path
	wanted := map[string]bool{}
	for _, id := range slices.Concat(m.start.Groups, m.listed) {
		if id == "" || wanted[id] {
			continue
		} else if len(wanted) == maxGroups {
			m.emit(Failed{Server: m.gms.server, Group: id, Err: fmt.Errorf("only the first %d groups are followed", maxGroups)})
			break
		}
		wanted[id], m.groups[id] = true, cmp.Or(m.groups[id], &group{id: id})
		paths = append(paths, config.GroupPath(id))
		if m.start.Keys {
			paths = append(paths, config.GroupKeysPath(id))
		}
	}
	for _, id := range slices.Sorted(maps.Keys(m.groups)) {
		if !wanted[id] {
			m.remove(m.groups[id])
			delete(m.groups, id)
		}
	}
	if !slices.Equal(paths, m.gms.paths) {
		m.gms.paths, m.gms.outdated = paths, true
	}
}

// advance starts whatever can start, and finds out whether the machine is ready.
func (m *Machine) advance() {
	if !m.running {
		return
	}
	m.subscribe(&m.cms)
	// The first profile says which groups to ask for.
	if m.gms.id != 0 || m.documents[name{kind: config.UserProfileAUID}].inForce() || m.settled(&m.cms) {
		m.subscribe(&m.gms)
	}
	m.fetchNext()
	m.openNext()
	if !m.starting || !m.settled(&m.cms) || !m.settled(&m.gms) || m.opening != nil {
		return
	}
	if waiting := m.keyless(); len(waiting) > 0 && m.patient {
		if !m.timers.Running(timer{}) {
			m.timers.Set(timer{}, m.now.Add(keyPatience))
		}
		return
	} else if len(waiting) > 0 {
		m.emit(Failed{Server: m.gms.server, Group: waiting[0], Err: errors.New("the group is protected, and no key has come")})
	}
	m.starting = false
	m.timers.Stop(timer{})
	m.emit(Ready{})
}

// settled reports that a server has said what it has, and that each fetch was tried.
func (m *Machine) settled(s *subscription) bool {
	if len(s.paths) > 0 && (!s.informed || s.outdated) {
		return false
	}
	for _, d := range m.documents {
		if d.busy && m.serverOf(d) == s {
			return false
		}
	}
	return true
}

// fail reports a failure. One that is not only a group's ends the start.
func (m *Machine) fail(server, group string, err error) {
	fatal := m.starting && group == ""
	m.starting = m.starting && !fatal
	m.emit(Failed{Server: server, Group: group, Err: err, Fatal: fatal})
}

// backoff returns when to try again: after 1 s, doubling to a minute, less up to a half.
func (m *Machine) backoff(failures *int) time.Time {
	var random [1]byte
	_, _ = io.ReadFull(m.cfg.Rand, random[:]) // without it, clients only retry in step
	wait := min(time.Second<<min(*failures, 6), maxBackoff)
	*failures++
	return m.now.Add(wait - wait*time.Duration(random[0])/512)
}
