package management

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/registrar"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/deadlines"
	"github.com/go-mcptt/mcptt/internal/events"
)

// Config describes a function. Directory, Rand, Domain, Root and GMS are required.
type Config struct {
	Directory *directory.Directory // the function adds to it the groups that users make
	Service   directory.Service
	Rand      io.Reader

	Domain      string
	Root        string   // the XCAP root URI
	GMS         string   // the identity that signs group keys
	CreationXUI string   // where groups are created, beside their owner's own tree
	Reserved    []string // URIs that no group may take, such as the servers' own

	// Protect tells clients to protect their signalling and floor control. It also decides whether a
	// group is protected whose document does not name MCPTT and is silent on that.
	Protect bool
	// RequireProtection refuses a SUBSCRIBE that is not encrypted and signed.
	RequireProtection bool
	// Stands, if set, is a look-up that says whether a user's login still counts. Hand in [Revoked] when one ends.
	Stands func(user string, login *registrar.Login) bool

	// NoKeyring says that the GMS has no identity keys, and so cannot send group keys.
	NoKeyring bool
	// RekeyDelay is how long members have to get a new key before talkers use it. The old
	// one is accepted for as long again. Zero means 2 s.
	RekeyDelay time.Duration

	MaxSubscriptions int // zero means 200,000
	MaxDataSize      int // octets of payload in short data, as clients are told; zero means 16,384
	MaxUserGroups    int // that users have made; zero means 10,000

	// Partners are the other systems. The directory must take their users and groups for foreign.
	Partners []Partner

	// Records are what earlier [Save] outputs have stored. Those whose name does not start
	// with "groups/" are ignored.
	Records map[string][]byte
}

const retryDelay = 5 * time.Second

// A Function is the CMS and the GMS. It is not safe for concurrent use.
type Function struct {
	cfg    Config
	dir    *directory.Directory
	now    time.Time
	out    []Output
	lastID ID
	timers deadlines.Queue[timer]
	levels uint8 // of floor priority, in the service configuration

	groups   map[string]*group
	paths    map[config.Path]string // of the groups that users made
	absent   map[string][]string    // by user: the saved groups that wait for them to exist
	regroups map[string]bool        // that users made by SIP, which have a record and nothing else here
	store    storeState
	sealed   sealCache

	subscriptions map[ID]*subscription
	byUser        map[string][]*subscription // oldest first
	byGroup       map[string]map[ID]*subscription
	touched       map[ID]*subscription // may have something to send

	partners  partners
	mirrors   map[string]*mirror
	mirrorsOf map[string]map[string]bool // by user
	combined  map[string]*combined
	forming   map[string]*formation // by temporary group
	asked     map[ID]*formation
}

// A timer is a subscription's retry, a group's change of key, the end of a temporary group's
// formingTime, or with none of them the store's retry.
type timer struct {
	subscription ID
	group        string
	temporary    string
}

// NewFunction returns a function with the saved groups put back in the directory. Hand in
// a [Flush] first: groups have no keys until that is answered.
func NewFunction(cfg Config) (*Function, error) {
	switch {
	case cfg.Directory == nil || cfg.Rand == nil || cfg.Domain == "" || cfg.Root == "" || cfg.GMS == "":
		return nil, errors.New("management: Directory, Rand, Domain, Root and GMS are required")
	case cfg.RekeyDelay < 0 || cfg.MaxSubscriptions < 0 || cfg.MaxUserGroups < 0:
		return nil, errors.New("management: a delay or limit is negative")
	}
	cfg.Service = cfg.Service.WithDefaults()
	cfg.RekeyDelay = cmp.Or(cfg.RekeyDelay, 2*time.Second)
	cfg.MaxSubscriptions, cfg.MaxUserGroups = cmp.Or(cfg.MaxSubscriptions, 200_000), cmp.Or(cfg.MaxUserGroups, 10_000)
	f := &Function{
		cfg: cfg, dir: cfg.Directory, groups: map[string]*group{},
		paths: map[config.Path]string{}, absent: map[string][]string{}, regroups: map[string]bool{},
		subscriptions: map[ID]*subscription{}, byUser: map[string][]*subscription{},
		byGroup: map[string]map[ID]*subscription{}, touched: map[ID]*subscription{},
		mirrors: map[string]*mirror{}, mirrorsOf: map[string]map[string]bool{},
		combined: map[string]*combined{}, forming: map[string]*formation{}, asked: map[ID]*formation{},
	}
	var err error
	f.partners, err = newPartners(cfg.Partners)
	if err != nil {
		return nil, err
	}
	f.levels = cfg.Service.PriorityLevels
	f.store.dirty, f.cfg.Records = map[string]bool{}, nil
	if err := f.restore(cfg.Records); err != nil {
		return nil, fmt.Errorf("management: %w", err)
	}
	for _, g := range f.dir.Groups() {
		f.groupChanged(g.ID)
	}
	return f, nil
}

// NewID returns an ID that was never used.
func (f *Function) NewID() ID {
	f.lastID++
	return f.lastID
}

// Deadline returns when to hand in a [Tick].
func (f *Function) Deadline() (time.Time, bool) { return f.timers.Next() }

// Handle takes one event and returns what to do, in order.
func (f *Function) Handle(now time.Time, ev Event) (out []Output, err error) {
	f.now = now
	switch ev := ev.(type) {
	case Tick:
		f.tick()
	case ReceiveHTTP:
		f.request(ev)
	case ReceiveRequest:
		err = f.subscribe(ev)
	case Checked:
		err = f.checked(ev.Claim)
	case Sealed:
		err = f.keysSealed(ev.Work)
	case ReceiveResponse:
		f.notified(ev)
	case DialogEnded:
		f.forget(f.subscriptions[ev.Dialog])
	case Saved:
		err = f.saved(ev.Err)
	case Shared:
		f.shared(ev.Records)
	case Flush:
		f.store.flushes = append(f.store.flushes, ev.ID)
	case UserChanged:
		f.userChanged(ev.User)
	case Revoked:
		f.revoked(ev.User)
	case GroupChanged:
		f.groupChanged(ev.Group)
	case PartnersChanged:
		err = f.partnersChanged(ev.Partners)
	case Mirrored:
		err = f.mirrored(ev)
	case PartnerAnswered:
		f.partnerAnswered(ev)
	case Shutdown:
		for _, id := range slices.Sorted(maps.Keys(f.subscriptions)) {
			f.terminate(f.subscriptions[id], "probation;retry-after=1")
		}
	default:
		err = fmt.Errorf("management: unknown event %s", events.Describe(ev))
	}
	if err != nil {
		return nil, err
	}
	f.saveNext()
	if len(f.touched) > 0 {
		touched := f.touched
		f.touched = map[ID]*subscription{}
		for _, id := range slices.Sorted(maps.Keys(touched)) {
			f.notify(touched[id])
		}
	}
	out, f.out = f.out, nil
	return out, nil
}

func (f *Function) emit(o Output) { f.out = append(f.out, o) }

func (f *Function) tick() {
	for t, due := f.timers.Expired(f.now); due; t, due = f.timers.Expired(f.now) {
		switch {
		case t.subscription != 0:
			f.release(f.subscriptions[t.subscription])
		case t.group != "":
			f.retireKey(t.group)
		case t.temporary != "":
			if f.mirrors[t.temporary] == nil {
				f.temporaryGone(t.temporary)
			}
		default:
			f.store.resting = false
		}
	}
}

// userOf returns the enabled user who holds a token, or nil.
func (f *Function) userOf(h registrar.Holder) *directory.User {
	if u := cmp.Or(f.dir.User(h.User), f.dir.DataUser(h.DataUser)); u != nil && !u.Disabled {
		return u
	}
	return nil
}

// ForGroups reports whether a path belongs to the GMS, and not to the CMS.
func ForGroups(p config.Path) bool {
	return p.AUID == config.GroupAUID || p.AUID == config.GroupKeysAUID
}
