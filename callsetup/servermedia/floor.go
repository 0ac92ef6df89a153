package servermedia

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/floor"
)

// An arrival is a floor message that has to wait.
type arrival struct {
	message floor.Message
	from    netip.AddrPort
	at      time.Time
}

// earlyLife is as long as a client waits before it asks again (T101).
const earlyLife = time.Second

// maxWaiting bounds the messages that wait for a Drained. One more ends the wait.
const maxWaiting = 64

func (e *Endpoint) receiveFloor(now time.Time, b *Batch, ev Receive) {
	plain, proven, err := e.cfg.Keys.open(ev.Data)
	if proven {
		e.latch(now, b, &e.floor, ev.From)
	} else if err != nil || e.terms != nil && !e.admits(now, b, &e.floor, ev.From) {
		b.drop(Foreign)
		return
	}
	messages, err := floor.Parse(plain) // those before a fault still count
	if err != nil && !errors.Is(err, floor.ErrNotFloor) {
		b.emit(Dropped{Reason: Foreign, Err: err})
	}
	for _, m := range messages {
		e.receiveMessage(b, arrival{m, ev.From, now})
	}
}

func (e *Endpoint) receiveMessage(b *Batch, a arrival) {
	_, releases := a.message.(*floor.Release)
	stops := releases && len(e.waiting) == 0 && e.member != nil && e.member.mayTalk()
	if !e.floorRate.AllowN(a.at, 1) && !stops { // a talker can always stop
		b.drop(Flood)
		return
	}
	b.emit(FloorReceived{Dialog: e.cfg.Dialog, Message: a.message})
	switch {
	case len(e.waiting) > 0:
		e.waiting = append(e.waiting, a)
		if len(e.waiting) > maxWaiting {
			e.drained(a.at, b)
		}
	case stops && e.cfg.Drain:
		e.waiting = append(e.waiting, a)
		b.emit(Drain{})
	default:
		e.deliver(a.at, b, a)
	}
}

func (e *Endpoint) drained(now time.Time, b *Batch) {
	for _, a := range e.waiting {
		e.deliver(now, b, a)
	}
	e.waiting = nil
}

func (e *Endpoint) deliver(now time.Time, b *Batch, a arrival) {
	if _, ok := a.message.(*floor.Acknowledgement); ok {
		b.emit(Tell{Event: participating.ReceiveControl{Dialog: e.cfg.Dialog, Message: a.message}})
		return
	}
	if e.member != nil {
		e.member.call.receive(now, b, e.member, a.message)
		return
	}
	switch a.message.(type) {
	case *floor.Request:
		e.early = a
	case *floor.Release:
		e.early = arrival{}
	}
}

// takeEarly returns the Floor Request that has waited for the call, or nil.
func (e *Endpoint) takeEarly(now time.Time, b *Batch) floor.Message {
	early := e.early
	e.early = arrival{}
	if early.message == nil || now.Sub(early.at) >= earlyLife || !e.admits(now, b, &e.floor, early.from) {
		return nil
	}
	return early.message
}

// receive takes a member's floor message.
func (c *Call) receive(now time.Time, b *Batch, from *member, m floor.Message) {
	if request, ok := m.(*floor.Request); ok {
		from.Shown.Vet(request)
	}
	ev := floor.ReceiveFrom{Member: from.id, Message: m}
	if c.multicast == nil || !c.holds(now, b, ev) {
		c.arbitrate(now, b, ev)
	}
}

func (m *member) mayTalk() bool {
	if m.call.arbiter == nil {
		return true
	}
	state := m.call.arbiter.MemberState(m.id)
	return state == floor.MemberPermitted || state == floor.MemberPendingRevoke
}

func (c *Call) arbitrate(now time.Time, b *Batch, ev floor.Event) {
	if c.arbiter != nil {
		outputs, err := c.arbiter.Handle(now, ev)
		b.fail(err)
		c.carryOut(now, b, outputs)
	}
}

func (c *Call) carryOut(now time.Time, b *Batch, outputs []floor.Output) {
	var last floor.Message // many members get the same one, which is encoded once
	for _, o := range outputs {
		send, ok := o.(floor.SendTo)
		if !ok {
			c.floorChanged(b, o)
			continue
		}
		to := c.members[send.Member]
		if deny, ok := send.Message.(*floor.Deny); ok && to != nil && deny.Cause != nil {
			b.emit(FloorDenied{Leg: to.Leg, Cause: *deny.Cause})
		}
		if to == nil || c.multicast != nil && c.multicast.takesFloor(now, b, to.Client, send) {
			continue
		}
		if send.Message != last {
			encoded, err := send.Message.AppendBinary(c.encoded[:0])
			if err != nil {
				last = nil
				b.fail(fmt.Errorf("encoding a floor message: %w", err))
				continue
			}
			c.encoded, last = encoded, send.Message
		}
		to.endpoint.sendControl(now, b, &to.endpoint.floor, c.encoded)
	}
}

// floorChanged tells call control of a silent call, and of a member who ignores Floor Revoke.
func (c *Call) floorChanged(b *Batch, o floor.Output) {
	b.emit(FloorChanged{What: o})
	switch o := o.(type) {
	case floor.Misbehaving:
		if m := c.members[o.Member]; m != nil {
			b.emit(Tell{Event: participating.Control{Event: controlling.Misbehaving{Leg: m.Leg}}})
		}
	case floor.Inactive:
		b.emit(Tell{Event: participating.Control{Event: controlling.Inactive{Session: c.session}}})
	}
}
