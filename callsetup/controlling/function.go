package controlling

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/criteria"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/internal/visitor"
	"github.com/go-mcptt/mcptt/callsetup/routing"
	"github.com/go-mcptt/mcptt/internal/deadlines"
	"github.com/go-mcptt/mcptt/internal/events"
)

// Errors of [Function.Handle], which then changes nothing.
var (
	ErrLegInUse = errors.New("controlling: the leg's ID is in use")
	ErrNoCall   = errors.New("controlling: no such call")
)

// Config sets up a [Function]. All but Service, AliasHolders, BoundAlias, Talkers, Routes and what follows that
// is required. The functions are look-ups: they must not change the slices they have returned, nor call Handle.
type Config struct {
	// Host is the host part of session identities, such as "192.0.2.1:5060".
	Host      string
	Directory *directory.Directory
	Service   directory.Service
	// Clients returns the clients on which a user can be reached.
	Clients func(user string) []directory.Client
	// Affiliates returns the clients affiliated to a group.
	Affiliates func(group string) []directory.Client
	// IsAffiliated reports whether Affiliates would list the client.
	IsAffiliated func(c directory.Client, group string) bool
	// AliasHolders returns the clients on which a functional alias is active. Hand in
	// [UserChanged] when a user gains or loses one.
	AliasHolders func(alias string) []directory.Client
	// BoundAlias, if set, returns the active alias that a user has bound to a group (TS 24.379 9A.4), or "". The user
	// appears under it in the group's calls, unless they name another. Hand in [UserChanged] when it changes.
	BoundAlias func(user, group string) string
	// Talkers returns the legs that have the floor in a call.
	Talkers func(session string) []ID
	// Rand makes session identities unguessable.
	Rand io.Reader
	// Audit turns the [Declared] output on.
	Audit bool
	// Recall is how long an ordinary group call waits for the members that it has lost, as one in an emergency does for
	// minutes. It is for servers between which clients and groups move. With zero a call that falls below two is over.
	Recall time.Duration
	// Routes make the users of partner systems known, who need no entry in the directory. Nil means that there is no other server.
	Routes routing.Routes
	// Criteria are the program's own for ad hoc calls, by name.
	Criteria map[string]criteria.Rule
	// Describe completes what criteria are told of a client, above all with its position. Without it nobody is in any area.
	Describe func(criteria.Candidate) criteria.Candidate
}

// A Function is a controlling function. It is not safe for concurrent use.
type Function struct {
	openedAliases map[string]openedAliases // by partner

	cfg           Config
	lastID        ID
	calls         map[string]*call // by session identity
	legs          map[ID]*leg
	userLegs      map[string][]*leg
	groups        map[string]*group // those with a call, an emergency, an alert or a backlog
	adHocCalls    []*call           // oldest first
	subscriptions map[ID]*subscription
	timers        deadlines.Queue[timer]
	saves         bool

	// For the length of one Handle.
	touched []*group // if it saves
	now     time.Time
	out     []Output
}

// A timer belongs to exactly one of its pointers.
type timer struct {
	ringing   *leg
	waiting   *call  // TNG1
	duration  *call  // TNG3, or the private call timer
	emergency *group // TNG2
	sweep     *group
	roster    *call
	floor     *call // that waits for constituents
	merge     *call // of a constituent

	survey         *call // by criteria
	adHocEmergency *call // TNG2
}

// NewFunction returns a function with no calls.
func NewFunction(cfg Config) (*Function, error) {
	if cfg.Host == "" || cfg.Directory == nil || cfg.Clients == nil || cfg.Affiliates == nil || cfg.IsAffiliated == nil || cfg.Rand == nil {
		return nil, errors.New("controlling: Config needs Host, Directory, Clients, Affiliates, IsAffiliated and Rand")
	}
	cfg.Service, cfg.Clients = cfg.Service.WithDefaults(), visitor.Clients(cfg.Clients, cfg.Routes)
	return &Function{
		cfg: cfg, calls: map[string]*call{}, legs: map[ID]*leg{}, userLegs: map[string][]*leg{},
		groups: map[string]*group{}, subscriptions: map[ID]*subscription{},
	}, nil
}

// NewID returns an ID that has not been used.
func (f *Function) NewID() ID {
	f.lastID++
	return f.lastID
}

// Deadline returns when to hand in a [Tick].
func (f *Function) Deadline() (time.Time, bool) { return f.timers.Next() }

// Handle takes one event and returns everything that follows from it.
func (f *Function) Handle(now time.Time, ev Event) ([]Output, error) {
	f.now, f.out = now, nil
	err := f.handle(ev)
	f.save()
	out := f.out
	f.out = nil
	return out, err
}

func (f *Function) handle(ev Event) error {
	switch ev := ev.(type) {
	case Join:
		if f.legs[ev.Leg] != nil {
			return ErrLegInUse
		}
		f.join(ev)
	case Ringing:
		f.ringing(ev)
	case Answered:
		f.answered(ev)
	case Declined:
		f.declined(ev)
	case Modify:
		f.modify(ev)
	case Leave:
		if l := f.legs[ev.Leg]; l != nil {
			f.leave(l)
			f.review(l.call, l, ev.Reason)
		}
	case Misbehaving:
		f.misbehaving(f.legs[ev.Leg])
	case Lost:
		f.lost(ev)
	case Missed:
		f.missed(ev)
	case Heard:
		f.heard(ev.Client)
		f.reconsider(ev.Client)
	case Restore:
		return f.restore(ev.Records)
	case TakeOver:
		f.takeOver(ev)
	case FarRoster:
		f.farRoster(ev)
	case GiveUp:
		return f.giveUp(ev)
	case Adopt:
		return f.adopt(ev)
	case Alert:
		f.alert(ev)
	case Subscribe:
		f.subscribe(ev)
	case Unsubscribe:
		f.unsubscribe(ev.Subscription)
	case Affiliated:
		f.affiliated(ev)
		f.greet(ev.Group)
	case Deaffiliated:
		f.deaffiliated(ev)
		f.endIfTooFew(ev.Group)
	case UserChanged:
		f.recheckUser(ev.User)
		f.reconsiderUser(ev.User)
	case GroupChanged:
		f.regroupChanged(ev.Group)
		f.recheckGroup(ev.Group)
	case Inactive:
		f.inactive(ev.Session)
	case End:
		c := f.calls[ev.Session]
		if c == nil {
			return ErrNoCall
		}
		f.end(c, Administrator, failure(480, "the operator has ended the call"))
	case Clear:
		return f.clear(ev.Group)
	case Tick:
		f.tick()
	default:
		return fmt.Errorf("controlling: unknown event %s", events.Describe(ev))
	}
	return nil
}

func (f *Function) emit(o Output) {
	if n, ok := o.(Notify); ok && f.cfg.Routes != nil && !n.Receipt && !visitor.IsGroup(n.Client) {
		n.Regroup = f.shownAs(n.Group)
		o = n
	}
	f.out = append(f.out, o)
}

func (f *Function) user(id string) *directory.User {
	return visitor.User(f.cfg.Directory, f.cfg.Routes, id)
}

func (f *Function) tick() {
	for t, ok := f.timers.Expired(f.now); ok; t, ok = f.timers.Expired(f.now) {
		switch {
		case t.ringing != nil:
			f.emit(Release{Leg: t.ringing.id})
			f.declined(Declined{Leg: t.ringing.id, Refusal: *failure(480, "the called user did not answer in time")})
		case t.waiting != nil:
			t.waiting.tng1Expired = true
			f.review(t.waiting, nil, "")
		case t.duration != nil && t.duration.Kind.IsGroup():
			f.end(t.duration, "", failure(480, tooLong))
		case t.duration != nil:
			f.end(t.duration, TimerExpired, failure(480, tooLong))
		case t.emergency != nil:
			f.emergencyExpired(t.emergency)
		case t.sweep != nil:
			f.sweep(t.sweep)
		case t.floor != nil:
			f.openFloor(t.floor)
		case t.merge != nil:
			f.reviewMerge(t.merge)
		case t.survey != nil:
			f.survey(t.survey)
		case t.adHocEmergency != nil:
			f.lowerAdHoc(t.adHocEmergency)
		case t.roster != nil:
			f.sendRoster(t.roster)
		}
	}
}

// A CallState is a call and who is in it.
type CallState struct {
	Call
	Participants []Participant
}

// State returns the calls in progress, in the order of their session identities.
func (f *Function) State() []CallState {
	states := make([]CallState, 0, len(f.calls))
	for c := range maps.Values(f.calls) {
		states = append(states, CallState{c.describe(), c.participants()})
	}
	slices.SortFunc(states, func(a, b CallState) int { return cmp.Compare(a.Session, b.Session) })
	return states
}

// IsSession reports whether a URI has the form of this function's session identities.
func (f *Function) IsSession(uri string) bool {
	return strings.HasPrefix(uri, sessionPrefix) && strings.HasSuffix(uri, "@"+f.cfg.Host)
}

// Prospect returns the call that a leg has asked to join, and the media that it can
// expect. That answers a REFER, which cannot wait for the [Accept].
func (f *Function) Prospect(id ID) (Call, Media, bool) {
	l := f.legs[id]
	if l == nil {
		return Call{}, Media{}, false
	}
	return l.describe(), f.answer(l, false), true
}

// Status returns whether a group has a call and an emergency.
func (f *Function) Status(groupID string) GroupStatus {
	if g := f.groups[groupID]; g != nil {
		return g.status()
	}
	return GroupStatus{Group: groupID, Level: emergency.Normal}
}
