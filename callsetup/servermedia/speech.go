package servermedia

import (
	"time"

	"github.com/go-mcptt/mcptt/floor"
)

const (
	rtpHeaderSize = 12
	rtpVersion    = 2 << 6
	rtpMarker     = 0x80
)

func (e *Endpoint) receiveSpeech(now time.Time, b *Batch, ev Receive) {
	switch {
	case !e.admits(now, b, &e.speech, ev.From):
		b.drop(Foreign)
	case len(ev.Data) <= rtpHeaderSize || ev.Data[0]&0xc0 != rtpVersion: // a keep-alive (RFC 6263)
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
	c.sendTrailing(now, b)
	e := from.endpoint
	sent := e.formatSent(packet[1] &^ rtpMarker)
	t := talk{packet: packet, header: header(packet), secure: e.terms != nil && e.terms.Secure, layout: sent.layout, forms: c.forms}
	if !t.secure && t.layout != opaque && !c.relay { // the host weighs the mode requests
		t.request, t.requestAt = requestIn(packet)
	}
	if t.requestAt > 0 {
		from.noteRequest(&t, sent.modes)
	}
	if !from.mayTalk() && t.onlyRequests() {
		from.reporter.Received(now, t.header, c.clockRate) // or its number would count as lost
		return
	}
	if c.arbiter != nil {
		// Called directly, so that the event stays on the stack.
		outputs, _ := c.arbiter.Handle(now, floor.ReceiveMediaFrom{Member: from.id})
		c.carryOut(now, b, outputs)
	} else if c.merged != nil {
		c.carryOut(now, b, c.merged.noteSpeech(now, from, t.header.SSRC))
	}
	if !from.mayTalk() {
		b.drop(NoFloor)
		return
	}
	b.Talked = true
	from.noteReceived(now, t.header)
	if t.requestAt > 0 && !c.leadsUp(from) {
		from.tellTalker(now, b, &t)
	}
	switch {
	case c.arbiter != nil:
		c.listeners = c.arbiter.AppendListeners(c.listeners[:0], from.id)
	case c.merged != nil:
		c.listeners = c.merged.appendListeners(c.listeners[:0], from, t.header.SSRC)
	default:
		for _, m := range c.order {
			if m != from && c.relay && c.multicast != nil {
				c.relaySpeech(now, b, m, &t)
			} else if m != from {
				m.sendSpeech(now, b, &t)
			}
		}
		return
	}
	for _, id := range c.listeners {
		switch m := c.members[id]; {
		case m == nil:
		case m.byMulticast != nil && m.byMulticast.Load():
			m.told = noRequest
		default:
			m.sendSpeech(now, b, &t)
		}
	}
	if c.multicast != nil && c.multicast.mapped.Load() && (c.merged == nil || c.leadsUp(from)) {
		request := t.request
		if t.requestAt > 0 && c.requested {
			request = noRequest // as it must be in multicast (RFC 4867 4.3.1)
		}
		c.multicast.forward(now, b, t.as(b, c.bearerFormat, request))
	}
}

func (m *member) sendSpeech(now time.Time, b *Batch, t *talk) {
	e := m.endpoint
	if e.terms == nil || !e.terms.Direction.Receives() {
		return
	}
	packet := t.packet
	if !e.terms.Secure {
		packet = t.as(b, e.format, m.requestFor(t))
	}
	if packet == nil || !e.speech.takes(now, packet) {
		return
	}
	b.Speech = append(b.Speech, Send{Dialog: e.cfg.Dialog, Port: SpeechPort, To: e.speech.peer, Data: packet})
	t.header.Payload = packet[rtpHeaderSize:]
	m.noteSent(now, &t.header)
}
