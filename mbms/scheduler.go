package mbms

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/internal/events"
)

const defaultT15 = 30 * time.Second

// SchedulerConfig says when a [Scheduler] moves a call to a bearer and back. The zero value is ready to use.
type SchedulerConfig struct {
	SSRC uint32 // of MCMC messages; choose it at random
	// MinListeners is how many of a call's members must listen to a bearer for the
	// call to move there. The default is 2.
	MinListeners int
	// Keys says that multicast floor control is protected, so that a member stays
	// on unicast until it has accepted its call's MuSiK.
	Keys bool
	// SpeechFirst lays announcements out as the conformance cases print them: AMR-WB alone,
	// floor control, then the general purpose subchannel. GPMS is still 2, which is then
	// right only for a client that counts just the lines of type application.
	SpeechFirst bool

	T15 time.Duration // silence that ends a conversation; 30 s
	T16 time.Duration // between Map Group To Bearer messages; 500 ms
	T17 time.Duration // between Unmap Group To Bearer messages; 200 ms
	C17 int           // how often that is repeated; 3

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// Scheduler is the participating function's side of MBMS (TS 24.379 clause 14.2,
// TS 24.380 clause 10.2). A call is on one bearer at a time, the one that most of
// its members listen to; the others stay on unicast. Nothing waits for
// multicast: a member moves only once it has said that it listens.
type Scheduler struct {
	config  SchedulerConfig
	bearers []*bearer
	clients map[Client]struct{}
	calls   map[string]*call // by session identity
	out     []Output         // of the event in hand
}

type call struct {
	group, session string
	floorSSRC      uint32
	members        map[Client]*member
	choice         *bool // the operator's
	conversation   *conversation
}

type member struct{ listening, keyAsked, keyed, multicast bool }

// NewScheduler returns a scheduler with no bearer.
func NewScheduler(cfg SchedulerConfig) (*Scheduler, error) {
	if min(cfg.T15, cfg.T16, cfg.T17) < 0 || min(cfg.MinListeners, cfg.C17) < 0 {
		return nil, fmt.Errorf("mbms: %w: a timer or count is negative", ErrInvalid)
	}
	cfg.MinListeners, cfg.C17 = cmp.Or(cfg.MinListeners, 2), cmp.Or(cfg.C17, 3)
	cfg.T15, cfg.T16, cfg.T17 = cmp.Or(cfg.T15, defaultT15), cmp.Or(cfg.T16, 500*time.Millisecond), cmp.Or(cfg.T17, 200*time.Millisecond)
	return &Scheduler{config: cfg, clients: map[Client]struct{}{}, calls: map[string]*call{}}, nil
}

// Handle takes one event and returns what to do. What concerns a call that is
// not known is discarded, but for [SetMulticast].
func (s *Scheduler) Handle(now time.Time, ev Event) ([]Output, error) {
	var err error
	switch ev := ev.(type) {
	case ForwardMedia:
		if v := s.active(ev.Session); v != nil {
			v.usedAt = now
		}
	case ForwardFloor:
		s.forwardFloor(now, ev)
	case FloorRequested:
		s.floorRequested(now, ev.Session)
	case SetMulticast:
		err = s.setMulticast(now, ev)
	case AddBearer:
		err = s.addBearer(ev.Bearer)
	case RemoveBearer:
		err = s.removeBearer(now, ev.TMGI)
	case AddClient:
		s.addClient(ev.Client)
	case RemoveClient:
		s.removeClient(ev.Client)
	case AddMember:
		err = s.addMember(ev)
	case RemoveMember:
		s.removeMember(now, ev)
	case ReceiveStatus:
		err = s.receiveStatus(now, ev)
	case KeyAccepted:
		s.update(s.calls[ev.Session], ev.To, func(m *member) { m.keyed = m.keyed || m.keyAsked })
	case NotifyGroup:
		err = s.notifyGroup(now, ev)
	case Tick:
		s.repeatNotices(now)
		for _, v := range s.conversations() {
			s.tick(now, v)
		}
	default:
		err = fmt.Errorf("%w: %s", ErrEvent, events.Describe(ev))
	}
	out := s.out
	s.out = nil
	return out, err
}

// Deadline returns when to hand in a [Tick], if anything is on a bearer.
func (s *Scheduler) Deadline() (first time.Time, running bool) {
	consider := func(due time.Time) {
		if !running || due.Before(first) {
			first, running = due, true
		}
	}
	for _, v := range s.conversations() {
		consider(s.due(v))
	}
	for _, b := range s.bearers {
		for _, n := range b.notices {
			consider(n.repeatAt)
		}
	}
	return first, running
}

// State returns the state of a call's subchannel.
func (s *Scheduler) State(session string) State {
	switch c := s.calls[session]; {
	case c == nil || c.conversation == nil:
		return StartStop
	case c.conversation.unmaps > 0:
		return Unmapping
	}
	return Active
}

// Listeners returns the members that get a call by multicast, in order.
func (s *Scheduler) Listeners(session string) (clients []Client) {
	if c := s.calls[session]; c != nil {
		clients = slices.DeleteFunc(sorted(c.members), func(client Client) bool { return !c.members[client].multicast })
	}
	return clients
}

func sorted[V any](set map[Client]V) (clients []Client) {
	for c := range set {
		clients = append(clients, c)
	}
	slices.SortFunc(clients, func(a, b Client) int { return cmp.Or(cmp.Compare(a.User, b.User), cmp.Compare(a.ID, b.ID)) })
	return clients
}

func (s *Scheduler) addMember(ev AddMember) error {
	if ev.Group == "" || len(ev.Group) > 255 || ev.Session == "" {
		return fmt.Errorf("mbms: %w: a call needs a session identity, and a group ID of 1 to 255 octets", ErrInvalid)
	}
	c := s.calls[ev.Session]
	if c == nil {
		c = &call{group: ev.Group, session: ev.Session, floorSSRC: ev.FloorSSRC, members: map[Client]*member{}}
		s.calls[ev.Session] = c
	}
	if c.members[ev.Client] == nil {
		c.members[ev.Client] = new(member)
	}
	return nil
}

func (s *Scheduler) removeMember(now time.Time, ev RemoveMember) {
	c := s.calls[ev.Session]
	if c == nil {
		return
	}
	s.update(c, ev.Client, stopListening)
	delete(c.members, ev.Client)
	if len(c.members) == 0 {
		if c.conversation != nil {
			s.release(now, c.conversation)
		}
		delete(s.calls, ev.Session)
	}
}

func stopListening(m *member) { m.listening = false }

// update changes what is known of a member, if it is one, and moves it accordingly.
func (s *Scheduler) update(c *call, client Client, change func(*member)) {
	if c == nil || c.members[client] == nil {
		return
	}
	m := c.members[client]
	change(m)
	if s.config.Keys && m.listening && !m.keyAsked {
		m.keyAsked = true
		s.out = append(s.out, SendKey{c.group, c.session, client, c.conversation.bearer.isMBS()})
	}
	if multicast := m.listening && (m.keyed || !s.config.Keys); multicast != m.multicast {
		m.multicast = multicast
		s.out = append(s.out, SetDelivery{c.session, client, multicast})
	}
	// A key that was refused or lost is sent again when the member next listens.
	m.keyAsked = m.keyAsked && (m.listening || m.keyed)
}
