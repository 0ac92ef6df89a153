package servermedia

import (
	"time"

	"github.com/go-mcptt/mcptt/floor"
)

const (
	rtpHeaderSize = 12
	rtpMarker     = 0x80
)

func (e *Endpoint) receiveSpeech(now time.Time, b *Batch, ev Receive) {
	switch {
	case !e.admits(now, b, &e.speech, ev.From):
		b.drop(Foreign)
	case len(ev.Data) <= rtpHeaderSize || ev.Data[0]>>6 != 2: // a keep-alive (RFC 6263)
	case !e.packetRate.AllowN(now, 1):
		b.drop(Flood)
	case e.member == nil:
		b.drop(NoFloor)
	default:
		e.member.call.forward(now, b, e.member, ev.Data)
	}
}

// forward sends a member's RTP packet to those who hear it.
func (c *Call) forward(now time.Time, b *Batch, from *member, packet []byte) {
	if c.arbiter != nil {
		// Called directly, so that the event stays on the stack.
		outputs, _ := c.arbiter.Handle(now, floor.ReceiveMediaFrom{Member: from.id})
		c.carryOut(now, b, outputs)
	}
	if !from.mayTalk() {
		b.drop(NoFloor)
		return
	}
	b.Talked = true
	if c.arbiter == nil {
		for _, m := range c.order {
			if m != from {
				m.endpoint.sendSpeech(now, b, packet)
			}
		}
		return
	}
	c.listeners = c.arbiter.AppendListeners(c.listeners[:0], from.id)
	for _, id := range c.listeners {
		if m := c.members[id]; m != nil && (m.byMulticast == nil || !m.byMulticast.Load()) {
			m.endpoint.sendSpeech(now, b, packet)
		}
	}
	if c.multicast != nil {
		c.multicast.forward(now, b, packet)
	}
}

// sendSpeech gives a packet in the clear the payload type that the client expects.
// SRTP authenticates its header, which therefore stays as it is.
func (e *Endpoint) sendSpeech(now time.Time, b *Batch, packet []byte) {
	if e.terms == nil || !e.terms.Direction.Receives() {
		return
	}
	if second := packet[1]&rtpMarker | e.terms.PayloadType; !e.terms.Secure && second != packet[1] {
		packet = b.keep(append(b.buffer, packet...))
		packet[1] = second
	}
	if send, ok := e.speech.send(now, packet); ok {
		b.Speech = append(b.Speech, send)
	}
}
