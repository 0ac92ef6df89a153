package servermedia

import (
	"fmt"

	"github.com/go-mcptt/mcptt/internal/signalling/multicast"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/sdp"
)

// A layout is how an RTP payload is laid out, as far as the server can change that.
type layout uint8

const (
	opaque layout = iota // passed on as it is
	bandwidthEfficient
	octetAligned
)

func layoutOf(c sdp.Codec) layout {
	switch _, repackable := c.OtherPacking(); {
	case !repackable:
		return opaque
	case c.AMR.OctetAlign:
		return octetAligned
	}
	return bandwidthEfficient
}

func (l layout) packing() media.Packing {
	if l == octetAligned {
		return media.OctetAligned
	}
	return media.BandwidthEfficient
}

// A format is the form in which a listener is to get speech in the clear.
type format struct {
	payloadType uint8
	layout      layout
	modes       media.ModeSet
}

func formatOf(c sdp.Codec) format {
	return format{payloadType: c.PayloadType, layout: layoutOf(c), modes: media.ModeSetOf(c.AMR.ModeSet...)}
}

// bearerFormat returns the format that a bearer's announcement gives for a call's codec.
func bearerFormat(codec sdp.Codec) format {
	if codec.IsAMRWB() {
		return formatOf(sdp.AMRWB(multicast.AMRWBPayloadType))
	}
	return formatOf(sdp.PCMU())
}

// fitsBearer reports whether the member can have the call's speech as a bearer carries it.
func (m *member) fitsBearer() bool {
	c, e := m.call, m.endpoint
	if e.terms == nil || e.terms.Formats == nil {
		return true
	}
	if e.terms.Secure && c.format.payloadType != c.bearerFormat.payloadType {
		return false
	}
	return e.format.layout == c.bearerFormat.layout && e.format.modes == media.AllModes
}

// A talk is one RTP packet on its way to the listeners. Each form of it is made once.
type talk struct {
	packet []byte
	header media.Packet
	secure bool
	layout layout
	forms  []form

	request   media.FrameType // the CMR field
	requestAt int             // its octet; 0 if it cannot be read
}

type form struct {
	format
	request media.FrameType
	packet  []byte // nil if nothing is left of it
}

// formatSent returns the format of what the client sends under a payload type.
func (e *Endpoint) formatSent(payloadType uint8) format {
	for _, f := range e.sends {
		if f.payloadType == payloadType {
			return f
		}
	}
	f := e.format
	if len(e.sends) > 0 {
		f.modes = e.sends[0].modes
	}
	return f
}

// SpeechFormat returns how to read a packet for which [Batch.Talked] was set: its packing
// if it is AMR-WB, and whether it is SRTP.
func (e *Endpoint) SpeechFormat(packet []byte) (packing media.Packing, secure bool) {
	l := e.format.layout
	if len(packet) > 1 {
		l = e.formatSent(packet[1] &^ rtpMarker).layout
	}
	return l.packing(), e.terms != nil && e.terms.Secure
}

// as returns the packet in a listener's format and with that mode request, or nil. SRTP
// authenticates header and payload, which therefore stay as they are.
func (t *talk) as(b *Batch, f format, request media.FrameType) []byte {
	repack := t.layout != opaque && f.layout != opaque && (f.layout != t.layout || f.modes != media.AllModes)
	if t.secure || !repack && t.packet[1]&^rtpMarker == f.payloadType && request == t.request {
		return t.packet
	}
	for _, made := range t.forms {
		if made.format == f && made.request == request {
			return made.packet
		}
	}
	var packet []byte
	requestAt := t.requestAt
	if repack {
		packet, requestAt = t.repack(b, f), rtpHeaderSize
	} else {
		packet = b.keep(append(b.buffer, t.packet...))
	}
	if packet != nil {
		packet[1] = packet[1]&rtpMarker | f.payloadType
		if t.requestAt > 0 {
			packet[requestAt] = byte(request)<<4 | packet[requestAt]&0x0f
		}
	}
	if len(t.forms) < maxForms {
		t.forms = append(t.forms, form{f, request, packet})
	}
	return packet
}

// maxForms bounds the search for a form that has been made.
const maxForms = 16

func (t *talk) parse() (*media.AMRWB, error) {
	parsed, err := media.ParsePacket(t.packet)
	if err != nil {
		return nil, err
	}
	return media.ParseAMRWB(parsed.Payload, t.layout.packing())
}

// repack changes the packing (RFC 4867 4.3, 4.4), and leaves out the frames in modes that the
// listener does not allow (8.2).
func (t *talk) repack(b *Batch, f format) []byte {
	payload, err := t.parse()
	if err != nil {
		b.emit(Dropped{Reason: Unplayable, Err: err})
		return nil
	}
	var left, withheld bool
	for i, frame := range payload.Frames {
		if f.modes.Allows(frame.Type) {
			left = left || frame.Type != media.NoData
		} else {
			payload.Frames[i], withheld = media.Frame{Type: media.NoData}, true
		}
	}
	if withheld {
		b.emit(Dropped{Reason: Unplayable, Err: fmt.Errorf("speech is in a mode outside the listener's mode-set %v", f.modes)})
	}
	if withheld && !left {
		return nil
	}
	payload.Packing = f.layout.packing()
	// The header goes without padding, extension and contributing sources.
	grown, _ := payload.AppendBinary(append(append(b.buffer, rtpVersion), t.packet[1:rtpHeaderSize]...)) // it has been parsed
	return b.keep(grown)
}
