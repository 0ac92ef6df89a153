// Package registration is the client's side of getting in and staying in: SIP
// registration with digest or AKA, service authorisation and settings for MCPTT and
// MCData (TS 24.379 7.2), the client-server key, and starting again after a failure.
package registration

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/events"
	"github.com/go-mcptt/mcptt/internal/signalling/authinfo"
)

// ErrState is the error for an event that the state forbids.
var ErrState = errors.New("registration: not in this state")

const (
	defaultLifetime  = 600000 * time.Second // what a UE must ask for (TS 24.229 5.1.1.2.1)
	defaultKeepAlive = 30 * time.Second

	// recovery is how long before the end of a keep-alive period the refresh is sent: time to
	// find the connection dead and to register again.
	recovery = 6 * time.Second

	// With the wait for a handshake, maxBackoff brings a client back within 30 s of its network.
	minBackoff, maxBackoff = time.Second, 24 * time.Second
	pressedBackoff         = 4 * time.Second
	// For hurryTime after a [Hurry], attempts begin as little as hurriedGap apart.
	hurryTime, hurriedGap = 3 * time.Second, 500 * time.Millisecond
	maxRetryAfter         = 10 * time.Minute
	// steady is how long a client must have been ready for its failures to be forgotten.
	steady = time.Minute
	// doubtInterval keeps a run of failed requests from becoming a run of probes.
	doubtInterval = 2 * time.Second
)

// Config describes a client. User, ClientID, Server, Contact and Rand are required.
type Config struct {
	User       string // the MCPTT ID
	ClientID   string
	InstanceID string // of the device; empty means ClientID
	Server     string // the public service identity of the participating function
	// With DataUser and DataServer the client is authorised for MCData too, if the
	// server agrees.
	DataUser, DataServer string

	PublicID  string // the SIP identity; the default is User
	PrivateID string // if set, REGISTER names it from the start, as IMS demands
	Contact   string // the URI at which the client is reached
	// Registered says that another SIP stack holds the registration. It implies ByPublish.
	Registered bool
	// ByPublish puts the token in the PUBLISH of the settings. Otherwise it goes in the
	// REGISTER, and in the PUBLISH only if the server turns out not to have got it.
	ByPublish bool
	// HideIdentities keeps the user's and the server's ID out of the message that carries the CSK.
	HideIdentities bool
	Settings       callsetup.ClientSettings
	// ProfileIndex is the user profile to publish as selected, unless Settings names one.
	ProfileIndex uint8

	Lifetime time.Duration // to ask for the registration; the default is 600,000 s
	// KeepAlive is the longest that a lost client stays lost. The settings are refreshed a
	// little more often: that shows whether the server still knows the client, and holds a NAT
	// open. The default is 30 s. If it is negative they are refreshed only when they would expire.
	KeepAlive time.Duration
	// Pressed, if set, reports whether back-offs must be short just now.
	Pressed func() bool

	Rand io.Reader // spreads the retries of many clients
}

// A Machine keeps one client registered and authorised. It has one request under way at a time.
type Machine struct {
	cfg       Config
	state     State
	token     string
	protected bool // a request with the token uploads the CSK

	registered bool
	refreshAt  time.Time
	services   []service
	version    int // of the settings

	lastID  callsetup.ID
	pending *exchange

	readyAt   time.Time // zero until the first time
	doubtAt   time.Time // when a doubt may next cause a probe
	retryAt   time.Time
	triedAt   time.Time // when the latest attempt began
	hurryEnds time.Time
	failures  int
	refused   bool

	now time.Time
	out []Output
}

type service struct {
	icsi         callsetup.Service
	user, server string
	publication
}

// A publication is a service's state in one attempt.
type publication struct {
	authorised bool // as far as the client knows
	published  bool
	givenUp    bool
	tag        string
	version    int
	refreshAt  time.Time
}

// An exchange is the request under way: a PUBLISH for a service, or else a REGISTER.
type exchange struct {
	service    *service
	authorizes bool
	version    int
	upload     *Upload // while the request waits for it
}

// NewMachine returns a machine that is [Offline].
func NewMachine(cfg Config) (*Machine, error) {
	cfg.PublicID = cmp.Or(cfg.PublicID, cfg.User)
	cfg.Lifetime, cfg.KeepAlive = cmp.Or(cfg.Lifetime, defaultLifetime), cmp.Or(cfg.KeepAlive, defaultKeepAlive)
	cfg.ByPublish = cfg.ByPublish || cfg.Registered
	switch {
	case slices.Contains([]string{cfg.User, cfg.ClientID, cfg.Server, cfg.Contact}, "") || cfg.Rand == nil:
		return nil, errors.New("registration: User, ClientID, Server, Contact and Rand are required")
	case !cfg.Registered && !strings.Contains(cfg.PublicID, "@"):
		return nil, fmt.Errorf("registration: the SIP identity %q has no domain to register in", cfg.PublicID)
	case cfg.Lifetime < time.Second:
		return nil, errors.New("registration: Lifetime is under a second")
	}
	m := &Machine{cfg: cfg, services: []service{{icsi: callsetup.ServiceMCPTT, user: cfg.User, server: cfg.Server}}}
	if cfg.DataUser != "" && cfg.DataServer != "" {
		m.services = append(m.services, service{icsi: callsetup.ServiceMCData, user: cfg.DataUser, server: cfg.DataServer})
	}
	return m, nil
}

// State returns the state. Refreshing does not leave [Ready].
func (m *Machine) State() State { return m.state }

// Deadline returns when to hand in a [Tick].
func (m *Machine) Deadline() (at time.Time, running bool) {
	if m.state == BackingOff {
		return m.retryAt, true
	}
	if m.state != Ready || m.pending != nil {
		return at, false
	}
	at = m.refreshAt
	for _, s := range m.services {
		if s.published && (at.IsZero() || s.refreshAt.Before(at)) {
			at = s.refreshAt
		}
	}
	return at, true
}

// Handle takes one event and returns what to do, in order.
func (m *Machine) Handle(now time.Time, ev Event) (out []Output, err error) {
	m.now = now
	switch ev := ev.(type) {
	case Start:
		if m.state != Offline {
			return nil, fmt.Errorf("%w: already %v", ErrState, m.state)
		}
		m.readyAt, m.failures = time.Time{}, 0
		m.prepare()
	case Token:
		m.gotToken(ev)
	case ReceiveSIP:
		got, _ := ev.Event.(callsetup.ReceiveResponse)
		if x := m.pending; x != nil && got.ID == m.lastID && got.Response != nil && got.Response.Final() {
			m.pending = nil
			m.answered(x, got.Response)
		}
	case Prepared:
		err = m.prepared(ev)
		if err != nil {
			return nil, err
		}
	case Observed:
		if m.state == Ready && suspicious(ev.Response) {
			voice := &m.services[0]
			voice.refreshAt = slices.MinFunc([]time.Time{voice.refreshAt, m.doubtAt}, time.Time.Compare)
		}
	case Lost:
		m.lost(ev)
	case Hurry:
		m.hurry()
	case SetSettings:
		m.cfg.Settings = ev.Settings
		m.version++
	case Stop:
		m.state, m.pending = Leaving, nil
	case Tick:
		if m.state == BackingOff && !now.Before(m.retryAt) {
			m.prepare()
		}
	default:
		return nil, fmt.Errorf("registration: unknown event %s", events.Describe(ev))
	}
	m.advance()
	out, m.out = m.out, nil
	return out, nil
}

// suspicious reports whether a response suggests that the server has forgotten the client or its key.
func suspicious(res *callsetup.Response) bool {
	forgotten := func(w callsetup.Warning) bool {
		return w.Code == callsetup.WarningUnknownUser || w.Code == callsetup.WarningIntegrity || w.Code == callsetup.WarningDecryption
	}
	statuses := []int{408, 412, 481, 500, 503} // a proxy makes a 500 of a 503 (RFC 3261 16.7)
	return res != nil && (slices.Contains(statuses, res.Status) || slices.ContainsFunc(res.Header.Warnings(), forgotten))
}

func (m *Machine) emit(o Output) { m.out = append(m.out, o) }

func (m *Machine) lost(ev Lost) {
	if ev.Now {
		m.hurry()
	}
	// Unless the network has changed, the request under way fails by itself.
	if m.state == Ready || ev.Now && m.pending != nil && m.state != Leaving && !m.readyAt.IsZero() {
		m.fail(cmp.Or(ev.Cause, errors.New("registration: lost")), 0)
	}
}

func (m *Machine) hurry() {
	m.hurryEnds = m.now.Add(hurryTime)
	m.shortenBackoff()
}

func (m *Machine) shortenBackoff() {
	soonest := slices.MaxFunc([]time.Time{m.now, m.triedAt.Add(hurriedGap)}, time.Time.Compare)
	if m.now.Before(m.hurryEnds) && soonest.Before(m.retryAt) {
		m.retryAt = soonest
	}
}

func (m *Machine) prepare() {
	m.state, m.triedAt = Preparing, m.now
	m.emit(NeedToken{Refused: m.refused})
}

func (m *Machine) gotToken(ev Token) {
	switch {
	case m.state != Preparing:
	case ev.Err != nil || ev.AccessToken == "":
		m.fail(cmp.Or(ev.Err, errors.New("registration: the access token is empty")), 0)
	default:
		m.token, m.protected, m.refused, m.state = ev.AccessToken, ev.Protected, false, Registering
	}
}

// advance sends the request that is due, if none is under way.
func (m *Machine) advance() {
	switch {
	case m.pending != nil:
	case m.state == Leaving:
		m.leave()
	case m.state == Registering && !m.registered && !m.cfg.Registered:
		m.sendRegister(m.cfg.Lifetime, !m.cfg.ByPublish)
	case m.state == Registering || m.state == Authorizing:
		m.authorize()
	case m.state == Ready:
		m.refresh()
	}
}

func (m *Machine) authorize() {
	for i := range m.services {
		if s := &m.services[i]; !s.published && !s.givenUp {
			m.state = Authorizing
			m.sendPublish(s, authinfo.Forever, true)
			return
		}
	}
	m.state, m.readyAt, m.doubtAt, m.token = Ready, m.now, m.now, ""
	for _, s := range m.services {
		if s.published {
			m.emit(Authorized{Service: s.icsi})
		}
	}
	m.refresh()
}

func (m *Machine) refresh() {
	if m.registered && !m.now.Before(m.refreshAt) {
		m.sendRegister(m.cfg.Lifetime, false)
		return
	}
	for i := range m.services {
		if s := &m.services[i]; s.published && (s.version != m.version || !m.now.Before(s.refreshAt)) {
			m.doubtAt = m.now.Add(doubtInterval)
			m.sendPublish(s, authinfo.Forever, s.version != m.version || s.tag == "")
			return
		}
	}
}

// leave removes the settings, which logs off (TS 24.379 7.2.1A), and then the registration.
func (m *Machine) leave() {
	for i := range slices.Backward(m.services) {
		if s := &m.services[i]; s.published {
			s.published = false
			m.sendPublish(s, 0, s.tag == "")
			return
		}
	}
	if m.registered {
		m.registered = false
		m.sendRegister(0, false)
		return
	}
	m.reset(Offline)
	m.emit(Stopped{})
}

// A first attempt is repeated only for a server that is about to be ready, such as one
// that is fetching the identity provider's new key (RFC 3261 21.5.4).
const (
	maxFirstWait    = 2 * time.Second
	maxFirstRetries = 3
)

func asksForToken(res *callsetup.Response) bool {
	unauthorised := func(w callsetup.Warning) bool { return w.Code == callsetup.WarningServiceAuthorization }
	return res.Status == 403 && slices.ContainsFunc(res.Header.Warnings(), unauthorised)
}

func (m *Machine) answered(x *exchange, res *callsetup.Response) {
	s := x.service
	least, _ := authinfo.ParseSeconds(res.Header.Get("Min-Expires"))
	switch {
	case m.state == Leaving:
	case s == nil && res.Status == 423 && least > m.cfg.Lifetime && least <= defaultLifetime: // ask for longer (RFC 3261 10.2.8)
		m.cfg.Lifetime = least
	case s == nil && res.Success():
		m.registered, m.refreshAt = true, m.renewal(m.granted(res.Header))
		for i := range m.services {
			m.services[i].authorised = m.services[i].authorised || x.authorizes
		}
	case s != nil && res.Success():
		m.published(s, x, res.Header)
	case s != nil && m.state == Authorizing && !x.authorizes && (res.Status == 403 || res.Status == 404):
		s.authorised = false // an IMS core may have kept the REGISTER's body to itself
	case s != nil && s.icsi != callsetup.ServiceMCPTT && m.state == Authorizing:
		s.givenUp = true // speech matters more
	case m.state == Ready && asksForToken(res) && m.now.Sub(m.readyAt) >= steady:
		// The old token has run out. That is no failure of the network, so there is no backing off.
		m.hurry()
		m.fail(res.Err(), 0)
		m.failures = 0
	default:
		m.refused = x.authorizes && (res.Status == 401 || res.Status == 403 || res.Status == 488)
		value, _, _ := strings.Cut(strings.ReplaceAll(res.Header.Get("Retry-After"), ";", " "), " ")
		wait, _ := authinfo.ParseSeconds(value)
		if res.Status == 503 && wait > 0 && wait <= maxFirstWait && m.readyAt.IsZero() && m.failures < maxFirstRetries {
			m.failures++
			m.reset(BackingOff)
			m.retryAt = m.now.Add(wait)
			return
		}
		m.fail(res.Err(), min(wait, maxRetryAfter))
	}
}

func (m *Machine) published(s *service, x *exchange, h callsetup.Header) {
	lifetime, given := authinfo.ParseSeconds(h.Get("Expires"))
	if !given {
		lifetime = authinfo.Forever
	}
	changed := !s.published || s.version != x.version
	s.publication = publication{
		authorised: true, published: true, tag: h.Get("SIP-ETag"), version: x.version, refreshAt: m.renewal(lifetime),
	}
	if s.icsi != callsetup.ServiceMCPTT {
		return
	}
	if probe := m.now.Add(max(m.cfg.KeepAlive-recovery, m.cfg.KeepAlive/2)); m.cfg.KeepAlive > 0 && probe.Before(s.refreshAt) {
		s.refreshAt = probe
	}
	if changed && s.version == m.version {
		m.emit(Published{})
	}
}

// renewal returns when to refresh: 600 s before the end, or half way if that is later (TS 24.229 5.1.1.4.1).
func (m *Machine) renewal(lifetime time.Duration) time.Time {
	return m.now.Add(max(lifetime/2, lifetime-600*time.Second, time.Second))
}

func (m *Machine) reset(to State) {
	m.state, m.pending, m.token, m.registered, m.refreshAt = to, nil, "", false, time.Time{}
	for i := range m.services {
		m.services[i].publication = publication{}
	}
}

// fail waits from half to all of a time that doubles with each failure (RFC 5626 4.5).
func (m *Machine) fail(err error, atLeast time.Duration) {
	failure := Failed{During: m.state, Err: err}
	if m.readyAt.IsZero() {
		m.reset(Offline)
		m.emit(failure)
		return
	}
	if m.state == Ready && m.now.Sub(m.readyAt) >= steady {
		m.failures = 0
	}
	var random [1]byte
	_, _ = m.cfg.Rand.Read(random[:]) // without it the wait is merely not spread
	wait := min(minBackoff<<min(m.failures, 8), maxBackoff)
	if m.cfg.Pressed != nil && m.cfg.Pressed() {
		wait = min(wait, pressedBackoff)
	}
	m.failures++
	m.reset(BackingOff)
	m.retryAt = m.now.Add(atLeast + wait/2 + wait/2*time.Duration(random[0])/255)
	m.shortenBackoff()
	failure.RetryAt = m.retryAt
	m.emit(failure)
}
