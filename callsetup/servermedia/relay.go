package servermedia

import (
	"fmt"
	"time"

	"github.com/go-mcptt/mcptt/floor"
)

// The participating function's part in a call that another server hosts, TS 24.380 6.4.

const relayEnds = 2

// ready reports whether floor messages have anywhere to go.
func (c *Call) ready() bool { return !c.relay || len(c.order) == relayEnds }

// pass sends a floor message on to the other end, under that end's key and SSRC (6.4.2).
func (c *Call) pass(now time.Time, b *Batch, from *member, msg floor.Message) {
	if isSessionControl(msg) {
		b.drop(Foreign)
		return
	}
	if request, ok := msg.(*floor.Request); ok && from.endpoint.hop == nil {
		from.vet(request)
	}
	c.passHeld(now, b)
	c.route(now, b, from, msg)
	if from.endpoint.hop != nil {
		c.order[1-from.index].hearsFromHost(b, msg)
	} else if _, ok := msg.(*floor.Release); ok {
		from.setGranted(b, false)
	}
}

func (c *Call) route(now time.Time, b *Batch, from *member, msg floor.Message) {
	if to := c.order[1-from.index]; c.multicast == nil || !c.takenOffUnicast(now, b, from, to, msg) {
		c.passOn(now, b, to, msg)
	}
}

func (c *Call) passOn(now time.Time, b *Batch, to *member, msg floor.Message) {
	encoded, err := msg.AppendBinary(c.encoded[:0])
	if err != nil {
		b.fail(fmt.Errorf("encoding a floor message: %w", err))
		return
	}
	c.encoded = encoded
	to.sendFloor(now, b, encoded, c.ssrc)
}

// isSessionControl reports an MCPC message, which is between a client and its own server alone (9.3).
func isSessionControl(msg floor.Message) bool {
	switch msg := msg.(type) {
	case *floor.Connect, *floor.Disconnect, *floor.Acknowledgement:
		return true
	case *floor.UnknownMessage:
		return msg.Name == "MCPC"
	}
	return false
}

// hearsFromHost follows the client's talk bursts, for those who watch this server.
func (m *member) hearsFromHost(b *Batch, msg floor.Message) {
	shared := func(bits *floor.Indicator) bool {
		return bits != nil && (bits.Has(floor.IndicatorDualFloor) || bits.Has(floor.IndicatorMultiTalker))
	}
	switch msg := msg.(type) {
	case *floor.Granted:
		if msg.AudioSSRC != nil {
			m.endpoint.cfg.Keys.reserve(*msg.AudioSSRC)
		}
		m.setGranted(b, true)
	case *floor.Idle:
		m.setGranted(b, m.granted && shared(msg.Indicator))
	case *floor.Taken:
		m.setGranted(b, m.granted && shared(msg.Indicator))
	case *floor.Deny:
		if msg.Cause != nil {
			b.emit(FloorDenied{Leg: m.Leg, Cause: *msg.Cause})
		}
	}
}

func (m *member) setGranted(b *Batch, granted bool) {
	switch {
	case granted == m.granted:
	case granted:
		b.emit(FloorChanged{What: floor.BurstStarted{Member: m.id}})
	default:
		b.emit(FloorChanged{What: floor.BurstEnded{Member: m.id}})
	}
	m.granted = granted
}
