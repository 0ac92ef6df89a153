package servermedia

import (
	"encoding/binary"
	"fmt"
	"io"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/floor"
)

// A constituent is the floor control of a call that is part of a temporary group's (TS 24.380 6.5).
type constituent struct {
	machine *floor.NonControlling
	up      *member // the controlling function, which is no member of the machine
}

func (c *Call) leadsUp(m *member) bool { return c.merged != nil && c.merged.up == m }

// merge hands the floor to a controlling function, and has call control tell it who is talking (6.5.2.3).
func (c *Call) merge(now time.Time, b *Batch, up *member) {
	if c.arbiter == nil {
		b.fail(fmt.Errorf("%w: the call has no floor control, or has merged already", ErrInvalid))
		return
	}
	var seed [8]byte
	_, err := io.ReadFull(c.rand, seed[:])
	b.fail(err) // references that can be guessed are better than no call
	machine, outputs, err := c.arbiter.Merge(now, floor.NonControllingConfig{
		SSRC: c.ssrc, CallType: c.floorConfig.CallType, Seed: binary.BigEndian.Uint64(seed[:]), T8: c.floorConfig.T8, C8: c.floorConfig.C8,
	})
	if err != nil {
		b.fail(err)
		return
	}
	c.arbiter, c.merged = nil, &constituent{machine, up}
	c.carryOut(now, b, outputs)
	handOver := participating.HandOver{Leg: up.Leg}
	for _, o := range outputs {
		if speaker, ok := o.(floor.SpeakerHandedOver); ok {
			handOver.Speakers = append(handOver.Speakers, speaker)
		}
	}
	if handOver.Speakers == nil {
		c.arbitrate(now, b, floor.MergeConfirmed{})
	} else {
		b.emit(Tell{Event: handOver})
	}
}

// split takes the floor back, with its talker and its queue (6.5.4.16).
func (c *Call) split(now time.Time, b *Batch) {
	arbiter, outputs, err := c.merged.machine.Split(now, c.floorConfig)
	b.fail(err)
	c.arbiter, c.merged = arbiter, nil
	c.carryOut(now, b, outputs)
}

func (n *constituent) permits(m *member) bool {
	return n.machine.MemberState(m.id) == floor.NonControllingHasPermission
}

// noteSpeech calls the machine directly, so that the events stay on the stack.
func (n *constituent) noteSpeech(now time.Time, from *member, ssrc uint32) (outputs []floor.Output) {
	if from == n.up {
		outputs, _ = n.machine.Handle(now, floor.ReceiveMedia{SSRC: ssrc})
	} else {
		outputs, _ = n.machine.Handle(now, floor.ReceiveMemberMedia{Member: from.id, SSRC: ssrc})
	}
	return outputs
}

// appendListeners sends a member's speech up, and what comes back to the others (6.5.4.12, 6.5.4.13).
func (n *constituent) appendListeners(dst []floor.MemberID, from *member, ssrc uint32) []floor.MemberID {
	if from == n.up {
		return n.machine.AppendRelayListeners(dst, ssrc)
	}
	if n.machine.Relays(from.id) {
		dst = append(dst, n.up.id)
	}
	return n.machine.AppendListeners(dst, from.id)
}
