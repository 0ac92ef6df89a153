package affiliation

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/internal/subject"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/deadlines"
	"github.com/go-mcptt/mcptt/internal/events"
)

// Errors for errors.Is.
var (
	ErrInvalid    = errors.New("affiliation: invalid request")
	ErrBarred     = emergency.ErrBarred // by the user profile
	ErrLocked     = errors.New("affiliation: a rule of the user profile holds it")
	ErrOutside    = errors.New("affiliation: the client is outside the group's area")
	ErrBusy       = errors.New("affiliation: too many requests or subscriptions")
	ErrNotGranted = errors.New("affiliation: not granted")
	ErrTakeOver   = errors.New("affiliation: another user holds the alias, and it can be taken over")
	ErrNoClient   = errors.New("affiliation: the user has no client")
	ErrTimeout    = errors.New("affiliation: no notification came")
	ErrEnded      = errors.New("affiliation: the subscription has ended")
)

const (
	maxWatches = 1024
	maxPending = 256 // requests in flight, and changes waiting for one user
	// notifyTimeout is twice timer F, as long as a server lets a change stay pending.
	notifyTimeout = 64 * time.Second
	// notifyGrace is how long a change waits for any NOTIFY after a 2xx: time for it to be
	// sent four times over UDP. Some servers never send one.
	notifyGrace = 5 * time.Second
	firstRetry  = time.Second
	lastRetry   = time.Minute
)

// Config says who the machine is.
type Config struct {
	User     string // the MCPTT ID, or the MCData ID
	ClientID string
	Server   string // the public service identity of the participating function
	MCData   bool
	// ManualWatch keeps the machine from subscribing to the user's own affiliations
	// and aliases by itself. With no subscription it takes a 200 for success, and
	// its next change undoes any that others made.
	ManualWatch bool
	Rand        io.Reader // read once, for publication IDs and the spread of retries

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// A Machine is the presence state of one client. It is not safe for concurrent use.
type Machine struct {
	cfg    Config
	random *rand.Rand
	now    time.Time
	out    []Output
	lastID ID
	timers deadlines.Queue[timer]

	requests map[ID]func(*callsetup.Response)
	watches  []*watch
	ledgers  map[Topic]*ledger
	groups   *ledger // the user's own
	aliases  *ledger
	regroups []Regroup

	bindings      map[string]string // the alias of each group
	rebindBackoff time.Duration

	profile *config.UserProfile
	rules   rules
	fences  []fence
}

// A timer is something that has a deadline.
type timer interface{ expire(*Machine) }

// NewMachine returns a machine with no affiliations.
func NewMachine(cfg Config) (*Machine, error) {
	if err := checkURIs(cfg.User, cfg.ClientID, cfg.Server); err != nil {
		return nil, fmt.Errorf("the user, the client ID and the server: %w", err)
	}
	if cfg.Rand == nil {
		return nil, fmt.Errorf("%w: Config.Rand is nil", ErrInvalid)
	}
	var seed [32]byte
	if _, err := io.ReadFull(cfg.Rand, seed[:]); err != nil {
		return nil, fmt.Errorf("affiliation: reading Config.Rand: %w", err)
	}
	m := &Machine{
		cfg: cfg, random: rand.New(rand.NewChaCha8(seed)),
		requests: map[ID]func(*callsetup.Response){}, ledgers: map[Topic]*ledger{}, bindings: map[string]string{},
	}
	m.groups, m.aliases = m.ledger(Topic{Affiliations, cfg.User}), m.ledger(Topic{Aliases, cfg.User})
	return m, nil
}

// NewID returns an unused ID, for an action's Result.
func (m *Machine) NewID() ID {
	m.lastID++
	return m.lastID
}

// Deadline returns when the machine next needs a [Tick].
func (m *Machine) Deadline() (time.Time, bool) { return m.timers.Next() }

// Handle takes one event and returns what to do. With an error nothing has changed,
// and no [Completed] follows.
func (m *Machine) Handle(now time.Time, ev Event) ([]Output, error) {
	m.now, m.out = now, nil
	if err := m.dispatch(ev); err != nil {
		return nil, err
	}
	for t, due := m.timers.Expired(now); due; t, due = m.timers.Expired(now) {
		t.expire(m)
	}
	m.applyRules()
	return m.out, nil
}

func (m *Machine) dispatch(ev Event) error {
	switch ev := ev.(type) {
	case Affiliate:
		return m.affiliate(ev)
	case Activate:
		return m.activate(ev)
	case Deactivate:
		return m.deactivate(ev)
	case BindAlias:
		return m.bindAlias(ev)
	case Watch:
		return m.watch(ev)
	case Unwatch:
		m.unwatch(ev)
	case CreateRegroup:
		return m.createRegroup(ev)
	case RemoveRegroup:
		return m.removeRegroup(ev)
	case Configure:
		m.configure(ev.Profile)
	case ConfigureGroups:
		m.configureGroups(ev.Groups)
	case Move:
		m.rules.place, m.rules.stale = &ev, true
	case Authorized:
		m.authorized()
	case ReceiveRequest:
		if ev.Request == nil {
			return fmt.Errorf("%w: no request", ErrInvalid)
		}
		m.receiveMessage(ev.Request)
	case ReceiveNotify:
		if ev.Request == nil {
			return fmt.Errorf("%w: no request", ErrInvalid)
		}
		m.receiveNotify(ev)
	case ReceiveResponse:
		if ev.Response == nil {
			return fmt.Errorf("%w: no response", ErrInvalid)
		}
		if then := m.requests[ev.ID]; then != nil && ev.Response.Final() {
			delete(m.requests, ev.ID)
			then(ev.Response)
		}
	case DialogEnded:
		if w := m.watchIn(ev.Dialog); w != nil {
			m.lose(w, ErrEnded, false)
		}
	case ReceiveGroupState:
		m.receiveGroupState(ev.State)
	case GroupGone:
		m.forgetRegroup(ev.Group)
	case Tick:
	default:
		return fmt.Errorf("%w: event %s", ErrInvalid, events.Describe(ev))
	}
	return nil
}

// authorized assumes that the server may have lost everything.
func (m *Machine) authorized() {
	m.groups.remember(m)
	m.aliases.remember(m)
	for _, w := range slices.Clone(m.watches) {
		w.backoff = 0
		if w.dialog == 0 || w.live {
			m.subscribe(w)
		}
	}
	m.watchOwn(m.groups)
	for _, l := range []*ledger{m.groups, m.aliases} {
		l.backoff = 0
		m.pump(l)
	}
	m.rebind()
}

func (m *Machine) emit(o Output) { m.out = append(m.out, o) }

func (m *Machine) respond(status int) { m.emit(SendResponse{&callsetup.Response{Status: status}}) }

func (m *Machine) finish(result ID, err error) {
	if result != 0 {
		m.emit(Completed{result, err})
	} else if err != nil {
		m.emit(Failed{err})
	}
}

// request builds a request to the participating function.
func (m *Machine) request(method callsetup.Method, info subject.Info, more ...subject.Document) (*callsetup.Request, error) {
	info.MCData = m.cfg.MCData
	body, err := subject.Encode(append([]subject.Document{info.Document()}, more...)...)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	header := callsetup.Header{{Name: "P-Preferred-Service", Value: subject.Service(m.cfg.MCData).String()}}
	return &callsetup.Request{Method: method, URI: m.cfg.Server, Header: header, Body: body}, nil
}

func (m *Machine) send(dialog ID, req *callsetup.Request, then func(*callsetup.Response)) {
	id := m.NewID()
	m.requests[id] = then
	m.emit(SendRequest{id, dialog, req})
}

// allow checks a right, if there is a profile.
func (m *Machine) allow(what string, right func(config.UserRights) config.Permission) error {
	if m.profile != nil && right(m.profile.Rights()) != config.Allowed {
		return fmt.Errorf("%w: %s", ErrBarred, what)
	}
	return nil
}

// retryLater doubles a wait, and spreads it so that clients do not return together.
func (m *Machine) retryLater(t timer, backoff *time.Duration) {
	*backoff = min(max(2**backoff, firstRetry), lastRetry)
	m.timers.Set(t, m.now.Add(*backoff+time.Duration(m.random.Int64N(int64(*backoff/2)))))
}

// passing reports whether a refusal may end by itself: the server is away, or has
// forgotten the client and its key.
func passing(res *callsetup.Response) bool {
	return res.Status/100 == 5 && res.Status != 501 || slices.Contains([]int{401, 407, 408, 412, 480, 481, 491}, res.Status) ||
		slices.ContainsFunc(res.Header.Warnings(), func(w callsetup.Warning) bool {
			return slices.Contains([]callsetup.WarningCode{
				callsetup.WarningServiceAuthorization, callsetup.WarningIntegrity,
				callsetup.WarningDecryption, callsetup.WarningUnknownUser,
			}, w.Code)
		})
}

// checkURIs refuses what could not be written, or would not read back the same.
func checkURIs(uris ...string) error {
	for _, uri := range uris {
		if uri == "" || !utf8.ValidString(uri) || strings.ContainsFunc(uri, func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) }) {
			return fmt.Errorf("%w: %.80q is not a URI", ErrInvalid, uri)
		}
	}
	return nil
}

// own fills in the user's own ID.
func (m *Machine) own(t Topic) Topic {
	if t.Kind != GroupData {
		t.ID = cmp.Or(t.ID, m.cfg.User)
	}
	return t
}
