package servermedia

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"io"
	"slices"
	"sync/atomic"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/media"
)

// CallConfig sets up a [Call].
type CallConfig struct {
	_ [0]func()

	Start       controlling.StartMedia
	Rand        io.Reader // for the server's SSRC
	RequestAcks bool      // as in [floor.ServerConfig]
	Bearers     *Bearers  // nil keeps the call on unicast
	// GrantLead is how long the others' Floor Taken may wait behind the Floor Granted that answers a request, so that
	// sealing and sending them does not delay it. Speech or any other event ends the wait. Zero sends all at once.
	GrantLead time.Duration
}

// A Call is the media plane of one call: it runs the floor control server, and forwards the
// speech of those who may talk. Datagrams reach it through its members' endpoints. With
// [controlling.StartMedia.Relay] it only passes them between a client and the call's host.
type Call struct {
	session     string
	arbiter     *floor.Server      // nil without floor control, and while merged
	floorConfig floor.ServerConfig // of the arbiter, for after a split
	merged      *constituent       // nil unless the call is part of a temporary group's
	rand        io.Reader
	multicast   *subchannel // nil on unicast only
	members     map[floor.MemberID]*member
	order       []*member // the same, in an order that does not change from run to run
	relay       bool
	held        []heldMessage // at a relay
	stopped     bool

	grantLead  time.Duration
	trailing   []floor.Output // the messages that wait behind a Floor Granted
	trailingAt time.Time      // when they are due

	ssrc, clockRate      uint32
	format, bearerFormat format
	nextReport           time.Time // zero if none is due
	requests             modeRequests
	requested            bool // there is one

	// Scratch.
	listeners []floor.MemberID
	encoded   []byte
	forms     []form // always empty, with room for maxForms
}

// A member is a leg's place in a call.
type member struct {
	controlling.Member
	reports
	requests
	call     *Call
	id       floor.MemberID
	index    int // in call.order
	endpoint *Endpoint
	granted  bool // at a relay: the host has given it the floor
	// byMulticast is set while the client hears the call on a bearer, and nil if it never will.
	byMulticast *atomic.Bool
}

// NewCall returns a call with no members.
func NewCall(cfg CallConfig) (*Call, error) {
	if cfg.Rand == nil {
		return nil, fmt.Errorf("%w: a call needs Rand", ErrInvalid)
	}
	ssrc, err := randomSSRC(cfg.Rand)
	if err != nil {
		return nil, err
	}
	call := cfg.Start.Call
	c := &Call{session: call.Session, members: map[floor.MemberID]*member{}, ssrc: ssrc, rand: cfg.Rand, forms: make([]form, 0, maxForms)}
	c.grantLead = cfg.GrantLead
	codec := cfg.Start.Codec
	c.clockRate, c.format, c.bearerFormat = cmp.Or(codec.ClockRate, media.AMRWBClockRate), formatOf(codec), bearerFormat(codec)
	if cfg.Start.Relay {
		c.relay = true
		if cfg.Bearers != nil && call.Kind.IsGroup() && call.Kind != controlling.AdHoc { // whose group has no multicast key
			c.multicast = cfg.Bearers.share(call, ssrc)
			c.ssrc = c.multicast.ssrc
		}
		return c, nil
	}
	if cfg.Start.Floor != nil {
		arbiter := *cfg.Start.Floor
		arbiter.SSRC, arbiter.RequestAcks = ssrc, cfg.RequestAcks
		if c.arbiter, err = floor.NewServer(arbiter); err != nil {
			return nil, err
		}
		c.floorConfig = arbiter
	}
	if cfg.Bearers != nil && call.Kind.IsGroup() && call.Kind != controlling.AdHoc { // whose group has no multicast key
		c.multicast = cfg.Bearers.open(call, ssrc, false)
	}
	return c, nil
}

func randomSSRC(rand io.Reader) (uint32, error) {
	var random [4]byte
	if _, err := io.ReadFull(rand, random[:]); err != nil {
		return 0, fmt.Errorf("servermedia: choosing an SSRC: %w", err)
	}
	return binary.BigEndian.Uint32(random[:]), nil
}

// Talkers returns the legs that have the floor, as [controlling.Config] asks for them.
func (c *Call) Talkers() (legs []controlling.ID) {
	if c.arbiter != nil {
		for _, talker := range c.arbiter.Talkers() {
			legs = append(legs, controlling.ID(talker.Member))
		}
	}
	for _, m := range c.order {
		if m.granted || c.merged != nil && c.merged.permits(m) {
			legs = append(legs, m.Leg)
		}
	}
	return legs
}

// Deadline returns when to hand in a [Tick], if any timer runs.
func (c *Call) Deadline() (first time.Time, running bool) {
	if c.arbiter != nil {
		first, running = c.arbiter.Deadline()
	} else if c.merged != nil {
		first, running = c.merged.machine.Deadline()
	}
	consider := func(at time.Time) {
		if !running || at.Before(first) {
			first, running = at, true
		}
	}
	if len(c.trailing) > 0 {
		consider(c.trailingAt)
	}
	if !c.nextReport.IsZero() {
		consider(c.nextReport)
	}
	if c.multicast != nil {
		if at := c.multicast.waitEnds.Load(); at != nil {
			consider(*at)
		}
	}
	return first, running
}

// Handle takes a [Control] or a [Tick], and returns what to do.
func (c *Call) Handle(now time.Time, ev Event) ([]Output, error) {
	var b Batch
	var err error
	switch ev := ev.(type) {
	case Control:
		c.sendTrailing(now, &b)
		err = c.control(now, &b, ev)
	case Tick:
		c.sendTrailing(now, &b)
		if c.multicast != nil {
			c.endWaitIfDue(now, &b)
			c.passHeld(now, &b)
		}
		c.arbitrate(now, &b, floor.Tick{})
		c.sendReports(now, &b)
	default:
		err = errEvent("a Call", ev)
	}
	return b.Outputs, err
}

func (c *Call) control(now time.Time, b *Batch, ev Control) error {
	switch o := ev.Output.(type) {
	case controlling.Attach:
		return c.attach(now, b, o.Members, ev.Endpoints)
	case controlling.Show:
		if m := c.members[floor.MemberID(o.Leg)]; m != nil {
			m.Shown = o.Shown
		}
	case controlling.Detach:
		if m := c.members[floor.MemberID(o.Leg)]; m != nil {
			c.remove(now, b, m)
			if c.leadsUp(m) {
				c.split(now, b)
			} else {
				c.arbitrate(now, b, floor.Leave{Member: m.id})
			}
		}
	case controlling.Prioritize:
		for _, ev := range o.Events {
			c.prioritize(now, b, ev)
		}
	case controlling.StopMedia:
		c.stop(now, b)
	}
	return nil
}

func (c *Call) prioritize(now time.Time, b *Batch, ev floor.Event) {
	switch ev := ev.(type) {
	case floor.UpdateMember:
		if m := c.members[ev.Member.ID]; m != nil {
			m.Floor.Member = ev.Member
			if c.leadsUp(m) {
				return
			}
		}
	case floor.SetCallType:
		c.floorConfig.CallType = ev.CallType
	case floor.MergeConfirmed:
		if c.merged == nil { // it has crossed the split
			return
		}
	}
	c.arbitrate(now, b, ev)
}

func (c *Call) attach(now time.Time, b *Batch, members []controlling.Member, endpoints map[controlling.ID]*Endpoint) error {
	taken := func(m controlling.Member) bool {
		e := endpoints[m.Leg]
		return c.members[floor.MemberID(m.Leg)] != nil || e != nil && e.member != nil
	}
	if c.stopped || slices.ContainsFunc(members, taken) {
		return fmt.Errorf("%w: the call has stopped, or a leg or its endpoint is attached already", ErrInvalid)
	}
	if c.relay && len(c.order)+len(members) > relayEnds {
		return fmt.Errorf("%w: a relay has two ends", ErrInvalid)
	}
	first := len(c.order)
	if c.relay { // whose first end has had to wait for the second
		first = 0
	}
	for _, joiner := range members {
		e := endpoints[joiner.Leg]
		if e == nil || taken(joiner) { // the second, if it is listed twice
			continue
		}
		m := &member{Member: joiner, call: c, id: floor.MemberID(joiner.Leg), index: len(c.order), endpoint: e}
		m.asks, m.told = noRequest, noRequest
		c.members[m.id], c.order, e.member = m, append(c.order, m), m
		if ssrc := m.Floor.Member.AudioSSRC; ssrc != nil {
			e.cfg.Keys.reserve(*ssrc)
		}
		if c.multicast != nil && e.hop == nil && m.fitsBearer() {
			m.byMulticast = c.multicast.join(now, b, m.Client)
		}
		if e.hop != nil {
			m.keepAlive = now.Add(keepAliveInterval)
			c.expect(m)
		}
		if joiner.Controlling {
			c.merge(now, b, m)
		} else {
			c.arbitrate(now, b, joiner.Floor)
		}
	}
	if c.ready() {
		for _, m := range c.order[first:] {
			m.endpoint.takeEarly(now, b)
		}
	}
	return nil
}

func (c *Call) remove(now time.Time, b *Batch, m *member) {
	last := len(c.order) - 1
	c.order[m.index], c.order[last].index = c.order[last], m.index
	c.order[last], c.order = nil, c.order[:last]
	delete(c.members, m.id)
	m.endpoint.member = nil
	m.ask(noRequest)
	m.measure(b, false)
	if m.byMulticast != nil {
		c.multicast.leave(now, b, m.Client)
	}
}

func (c *Call) stop(now time.Time, b *Batch) {
	for len(c.order) > 0 {
		c.remove(now, b, c.order[0])
	}
	if c.multicast != nil {
		c.multicast.close()
	}
	c.arbiter, c.merged, c.multicast, c.nextReport, c.stopped = nil, nil, nil, time.Time{}, true
}
