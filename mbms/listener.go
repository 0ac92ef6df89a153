package mbms

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/internal/events"
)

// ListenerConfig says when a [Listener] falls back to unicast, and which bearers it takes. The zero value is
// ready to use.
type ListenerConfig struct {
	// Silence is how long a call's subchannel and its repeated Map Group To Bearer
	// may both be missing before the client asks for unicast. The default is 3 s.
	// A server that has sent only one Map gets 30 s more, its timer T15.
	Silence time.Duration
	// MaxBearers bounds the bearers announced at one time. The default is 64.
	MaxBearers int
	// ROHC says that something below the sockets undoes header compression.
	// Otherwise a bearer that uses it is not listened to.
	ROHC bool

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// Listener decides what a client receives by multicast, and what it tells the
// server of that (TS 24.379 clause 14.3, TS 24.380 clause 10.3).
//
// It takes [ReceiveAnnouncement], [ReceiveControl] and [ReceiveTraffic] from the
// network; [CallJoined] and [CallLeft] from call control; [SetServiceAreas],
// [SetReception] and [SetSuspension] from the modem; and [Tick]. A Map for a
// group with no call is ignored: servers repeat it.
type Listener struct {
	config  ListenerConfig
	bearers []*heardBearer
	calls   []*heardCall
	areas   []ServiceArea // nil until known
	joined  []Join
	out     []Output // of the event in hand
}

type heardBearer struct {
	ReceiveAnnouncement
	bad, suspended bool
	warned         bool // the server has been told of its suspension
	reported       bool // as listening to its general purpose subchannel
}

type heardCall struct {
	CallJoined
	bearer     *heardBearer // nil on unicast
	control    netip.AddrPort
	subchannel Subchannel
	heardAt    time.Time
	repeated   bool
}

// NewListener returns a listener that knows no bearer.
func NewListener(cfg ListenerConfig) (*Listener, error) {
	if cfg.Silence < 0 || cfg.MaxBearers < 0 {
		return nil, fmt.Errorf("mbms: %w: Silence or MaxBearers is negative", ErrInvalid)
	}
	cfg.Silence, cfg.MaxBearers = cmp.Or(cfg.Silence, 3*time.Second), cmp.Or(cfg.MaxBearers, 64)
	return &Listener{config: cfg}, nil
}

// Handle takes one event and returns what to do.
func (l *Listener) Handle(now time.Time, ev Event) ([]Output, error) {
	var err error
	switch ev := ev.(type) {
	case ReceiveTraffic:
		if c := l.call(ev.Group); c != nil {
			c.heardAt = now
		}
		return nil, nil
	case ReceiveAnnouncement:
		err = l.receiveAnnouncement(ev)
	case ReceiveControl:
		l.receiveControl(now, ev)
	case CallJoined:
		err = l.joinCall(ev)
	case CallLeft:
		l.leaveCall(ev.Group)
	case SetServiceAreas:
		if l.areas != nil || len(ev.Areas) > 0 {
			l.areas = append([]ServiceArea{}, ev.Areas...)
		}
	case SetReception:
		err = l.change(ev.TMGI, func(b *heardBearer) { b.bad = !ev.Good })
	case SetSuspension:
		err = l.change(ev.TMGI, func(b *heardBearer) { l.suspend(b, ev) })
	case Tick:
	default:
		err = fmt.Errorf("%w: %s", ErrEvent, events.Describe(ev))
	}
	if err != nil {
		return nil, err
	}
	l.review(now)
	out := append(l.rejoin(), l.out...)
	l.out = nil
	return out, nil
}

// Deadline returns when a call's subchannel will have been silent for too long.
func (l *Listener) Deadline() (first time.Time, running bool) {
	for _, c := range l.calls {
		if c.bearer != nil && (!running || l.lostAt(c).Before(first)) {
			first, running = l.lostAt(c), true
		}
	}
	return first, running
}

// State returns whether a group's call is received by multicast.
func (l *Listener) State(group string) State {
	if c := l.call(group); c != nil && c.bearer != nil {
		return Active
	}
	return StartStop
}

// CallAt returns the call whose speech or floor control is sent to an address.
// What arrives anywhere else is to be ignored (TS 24.380 clause 10.3.3).
func (l *Listener) CallAt(address netip.AddrPort) (Mapped, bool) {
	for _, c := range l.calls {
		if c.uses(address) {
			return c.mapped(), true
		}
	}
	return Mapped{}, false
}

func (c *heardCall) uses(address netip.AddrPort) bool {
	return c.bearer != nil && (c.subchannel.Media() == address || c.subchannel.Floor() == address)
}

func (c *heardCall) mapped() Mapped {
	return Mapped{c.Group, c.Session, c.bearer.Announcement.TMGI, c.subchannel}
}

func (l *Listener) lostAt(c *heardCall) time.Time {
	if c.repeated {
		return c.heardAt.Add(l.config.Silence)
	}
	return c.heardAt.Add(l.config.Silence + defaultT15)
}

func find[T any](list []*T, match func(*T) bool) *T {
	if i := slices.IndexFunc(list, match); i >= 0 {
		return list[i]
	}
	return nil
}

func (l *Listener) call(group string) *heardCall {
	return find(l.calls, func(c *heardCall) bool { return c.Group == group })
}

func (l *Listener) bearer(t TMGI) *heardBearer {
	return find(l.bearers, func(b *heardBearer) bool { return b.Announcement.TMGI.Matches(t) })
}

func (l *Listener) change(t TMGI, apply func(*heardBearer)) error {
	b := l.bearer(t)
	if b == nil {
		return fmt.Errorf("%w bearer %v", ErrUnknown, t)
	}
	apply(b)
	return nil
}

func (l *Listener) joinCall(ev CallJoined) error {
	if ev.Group == "" || ev.Session == "" {
		return fmt.Errorf("mbms: %w: a call needs its group and session identity", ErrInvalid)
	}
	if c := l.call(ev.Group); c == nil || c.CallJoined != ev {
		l.leaveCall(ev.Group)
		l.calls = append(l.calls, &heardCall{CallJoined: ev})
	}
	return nil
}

// leaveCall reports nothing: the session that a status would name is over.
func (l *Listener) leaveCall(group string) {
	if c := l.call(group); c != nil && c.bearer != nil {
		l.out = append(l.out, Unmapped(c.CallJoined))
	}
	l.calls = slices.DeleteFunc(l.calls, func(c *heardCall) bool { return c.Group == group })
}

// rejoin returns what makes the joined addresses those that are needed.
func (l *Listener) rejoin() (out []Output) {
	var wanted []Join
	has := func(list []Join, address netip.AddrPort) bool {
		return slices.ContainsFunc(list, func(j Join) bool { return j.Address == address })
	}
	want := func(address netip.AddrPort, b *heardBearer) {
		if !has(wanted, address) {
			wanted = append(wanted, Join{address, b.Announcement.TMGI})
		}
	}
	for _, b := range l.bearers {
		if b.reported {
			want(b.Control, b)
		}
	}
	for _, c := range l.calls {
		if c.bearer != nil {
			want(c.subchannel.Media(), c.bearer)
			want(c.subchannel.Floor(), c.bearer)
		}
	}
	for _, j := range l.joined {
		if !has(wanted, j.Address) {
			out = append(out, Leave{j.Address})
		}
	}
	for _, j := range wanted {
		if !has(l.joined, j.Address) {
			out = append(out, j)
		}
	}
	l.joined = wanted
	return out
}
