package servermedia

import (
	"encoding/binary"
	"time"

	"github.com/go-mcptt/mcptt/media"
)

// A client keeps only the last codec mode request that it has received (RFC 4867 4.3.1), so in
// a group one talker's would undo another's. In the clear the server therefore gives each member
// the lowest request of the others. In SRTP it can neither read nor write one.

const (
	noRequest = media.NoData
	// requestCopies guards a request against loss where no stream of speech repeats it.
	requestCopies = 3
)

// modeRequests counts a call's members by the mode that they ask for.
type modeRequests [media.Mode23850 + 1]int

func (r *modeRequests) add(mode media.FrameType, n int) {
	if mode != noRequest {
		r[mode] += n
	}
}

// requests is a member's part in them.
type requests struct {
	asks, told media.FrameType
	copiesDue  int
	sequence   uint16 // of the packets that only carry a request
}

// requestIn returns the CMR field, which both packings begin with.
func requestIn(packet []byte) (request media.FrameType, at int) {
	const sourceCount, extension = 0x0f, 0x10 // RFC 3550 5.1
	at = rtpHeaderSize + 4*int(packet[0]&sourceCount)
	if packet[0]&extension != 0 && at+4 <= len(packet) {
		at += 4 + 4*int(binary.BigEndian.Uint16(packet[at+2:]))
	}
	if at >= len(packet) {
		return noRequest, 0
	}
	return media.FrameType(packet[at] >> 4), at
}

// noteRequest ignores a reserved value and a mode outside the mode-set (RFC 4867 4.3.1).
func (m *member) noteRequest(t *talk, modes media.ModeSet) {
	valid := t.request == noRequest || t.request <= media.Mode23850 && modes.Allows(t.request)
	if t.request == m.asks || !valid {
		return
	}
	if _, err := t.parse(); err == nil {
		m.ask(t.request)
	}
}

func (m *member) ask(mode media.FrameType) {
	c := m.call
	c.requests.add(m.asks, -1)
	c.requests.add(mode, 1)
	m.asks, c.requested = mode, c.requests != modeRequests{}
}

// wanted returns the lowest request of the others, as a mode that the member may send.
func (m *member) wanted() media.FrameType {
	if !m.call.requested {
		return noRequest
	}
	others := m.call.requests
	others.add(m.asks, -1)
	for mode, n := range others {
		if n > 0 {
			return m.endpoint.formatSent(m.endpoint.format.payloadType).modes.Nearest(media.FrameType(mode))
		}
	}
	return noRequest
}

// requestFor returns the CMR field of a packet that is forwarded to the member.
func (m *member) requestFor(t *talk) media.FrameType {
	m.told = m.wanted()
	if t.requestAt == 0 || !m.call.requested {
		return t.request
	}
	return m.told
}

// tellTalker sends a request that no speech has brought to the talker, in a packet without speech.
func (m *member) tellTalker(now time.Time, b *Batch, t *talk) {
	if wanted := m.wanted(); wanted != m.told {
		m.told, m.copiesDue = wanted, requestCopies
	}
	e := m.endpoint
	if m.copiesDue == 0 || !e.terms.Direction.Receives() {
		return
	}
	m.copiesDue--
	m.sequence++
	payload := media.AMRWB{Packing: e.format.layout.packing(), Frames: []media.Frame{{Type: media.NoData}}}
	if m.told != noRequest {
		payload.ModeRequest = new(m.told)
	}
	grown := binary.BigEndian.AppendUint16(append(b.buffer, rtpVersion, e.format.payloadType), m.sequence)
	grown = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(grown, t.header.Timestamp), m.call.ssrc)
	grown, _ = payload.AppendBinary(grown) // it is well formed
	if packet := b.keep(grown); e.speech.takes(now, packet) {
		b.Speech = append(b.Speech, Send{Dialog: e.cfg.Dialog, Port: SpeechPort, To: e.speech.peer, Data: packet})
	}
}

// onlyRequests reports whether the packet has no speech, as when a listener asks for a mode.
func (t *talk) onlyRequests() bool {
	if t.requestAt == 0 {
		return false
	}
	payload, err := t.parse()
	return err == nil && len(payload.Frames) == 1 && payload.Frames[0].Type == media.NoData
}
