package servermedia

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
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

// What a partner sends ahead of its answer, such as a Floor Granted, it may never send again.
const (
	maxEarlyOfPartner  = 16
	earlyLifeOfPartner = 5 * time.Second
)

// maxWaiting bounds the messages that wait for a Drained. One more ends the wait.
const maxWaiting = 64

func (e *Endpoint) receiveFloor(now time.Time, b *Batch, ev Receive) {
	plain, proven, err := e.open(&e.floor, ev)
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
	if !e.floorRate.AllowN(a.at, 1) && (!stops || !e.member.hasFloor()) { // a talker can always stop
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
	if _, ok := a.message.(*floor.Acknowledgement); ok && e.hop == nil {
		b.emit(Tell{Event: participating.ReceiveControl{Dialog: e.cfg.Dialog, Message: a.message}})
		return
	}
	if e.member != nil && e.member.call.ready() {
		e.member.call.receive(now, b, e.member, a.message)
		return
	}
	if e.hop != nil {
		if len(e.early) == maxEarlyOfPartner {
			e.early = slices.Delete(e.early, 0, 1)
			b.drop(Flood)
		}
		e.early = append(e.early, a)
		return
	}
	switch a.message.(type) {
	case *floor.Request:
		e.early = []arrival{a}
	case *floor.Release:
		e.early = nil
	}
}

// takeEarly hands the call the messages that have waited for it.
func (e *Endpoint) takeEarly(now time.Time, b *Batch) {
	early, life := e.early, earlyLife
	e.early = nil
	if e.hop != nil {
		life = earlyLifeOfPartner
	}
	for _, a := range early {
		if now.Sub(a.at) < life && e.admits(now, b, &e.floor, a.from) {
			e.member.call.receive(now, b, e.member, a.message)
		}
	}
}

// receive takes a member's floor message.
func (c *Call) receive(now time.Time, b *Batch, from *member, m floor.Message) {
	c.sendTrailing(now, b)
	if c.relay {
		c.pass(now, b, from, m)
		return
	}
	if c.leadsUp(from) {
		c.arbitrate(now, b, floor.Receive{Message: m})
		return
	}
	if request, ok := m.(*floor.Request); ok {
		from.vet(request)
	}
	ev := floor.ReceiveFrom{Member: from.id, Message: m}
	if c.multicast == nil || !c.holds(now, b, ev) {
		c.arbitrate(now, b, ev)
	}
}

// vet also drops a second copy of a field, which would take the place of the first at the next server.
func (m *member) vet(r *floor.Request) {
	const functionalAlias, location = 17, 19 // TS 24.380 8.2.3.1
	m.Shown.Vet(r)
	r.Unknown = slices.DeleteFunc(r.Unknown, func(f floor.Field) bool { return f.ID == functionalAlias || f.ID == location })
}

// hasFloor is mayTalk, but at a relay, which lets all speech through, it is what the host has said.
func (m *member) hasFloor() bool { return m.granted || !m.call.relay && m.mayTalk() }

func (m *member) mayTalk() bool {
	if merged := m.call.merged; merged != nil {
		return m == merged.up || merged.permits(m)
	}
	if m.call.arbiter == nil {
		return true
	}
	state := m.call.arbiter.MemberState(m.id)
	return state == floor.MemberPermitted || state == floor.MemberPendingRevoke
}

func (c *Call) arbitrate(now time.Time, b *Batch, ev floor.Event) {
	var outputs []floor.Output
	var err error
	ev = withoutFloorSSRC(ev)
	if c.arbiter != nil {
		outputs, err = c.arbiter.Handle(now, ev)
	} else if c.merged != nil {
		outputs, err = c.merged.machine.Handle(now, ev)
	}
	b.fail(err)
	if _, asked := ev.(floor.ReceiveFrom); asked && c.grantLead > 0 && (c.multicast == nil || !c.multicast.m.inUse.Load()) {
		outputs = c.leadWithGrant(now, outputs)
	}
	c.carryOut(now, b, outputs)
}

// withoutFloorSSRC lets members share one encoded message. sendFloor writes the SSRC that each has asked for.
func withoutFloorSSRC(ev floor.Event) floor.Event {
	switch ev := ev.(type) {
	case floor.Join:
		ev.Member.FloorSSRC = nil
		return ev
	case floor.UpdateMember:
		ev.Member.FloorSSRC = nil
		return ev
	}
	return ev
}

// leadWithGrant finds the plain grant of an idle floor: a burst starts, and the rest is messages. It
// returns the Floor Granted and the start, in that order, and keeps the rest for sendTrailing.
func (c *Call) leadWithGrant(now time.Time, outputs []floor.Output) []floor.Output {
	if len(outputs) < 2 {
		return outputs
	}
	_, starts := outputs[0].(floor.BurstStarted)
	first, _ := outputs[1].(floor.SendTo)
	if _, grants := first.Message.(*floor.Granted); !starts || !grants {
		return outputs
	}
	c.trailing, c.trailingAt = append(c.trailing, outputs[2:]...), now.Add(c.grantLead)
	return []floor.Output{outputs[1], outputs[0]}
}

func (c *Call) sendTrailing(now time.Time, b *Batch) {
	if len(c.trailing) > 0 {
		c.carryOut(now, b, c.trailing)
		clear(c.trailing)
		c.trailing = c.trailing[:0]
	}
}

func (c *Call) carryOut(now time.Time, b *Batch, outputs []floor.Output) {
	var last floor.Message // many members get the same one, which is encoded once
	for _, o := range outputs {
		if up, ok := o.(floor.Send); ok {
			o = floor.SendTo{Member: c.merged.up.id, Message: up.Message}
		}
		send, ok := o.(floor.SendTo)
		if !ok {
			c.floorChanged(b, o)
			continue
		}
		to := c.members[send.Member]
		if deny, ok := send.Message.(*floor.Deny); ok && to != nil && deny.Cause != nil {
			b.emit(FloorDenied{Leg: to.Leg, Cause: *deny.Cause})
		}
		if to == nil {
			continue
		}
		if c.multicast != nil && to.endpoint.hop == nil {
			if taken, held := c.multicast.takesFloor(now, b, to.Client, send); taken || held {
				continue
			}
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
		to.sendFloor(now, b, c.encoded, send.Message.Header().SSRC)
	}
}

// sendFloor writes the SSRC into an encoded message, and sends it. That is the member's mc_floor_ssrc, if it has one.
// Each leg to a partner has one of its own: they share a key, and a large call would outrun a replay window that they shared too.
func (m *member) sendFloor(now time.Time, b *Batch, packet []byte, ssrc uint32) {
	e := m.endpoint
	if e.hop != nil {
		ssrc = e.hop.ssrc
	}
	if wanted := m.Floor.Member.FloorSSRC; wanted != nil && (e.hop == nil || !e.cfg.Keys.reserved(*wanted)) {
		ssrc = *wanted
	}
	binary.BigEndian.PutUint32(packet[4:], ssrc)
	e.sendControl(now, b, &e.floor, packet)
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
