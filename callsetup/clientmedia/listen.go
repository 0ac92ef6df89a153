package clientmedia

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/media"
)

// receiveSpeech takes an RTP or SRTP packet, however it came.
func (m *Machine) receiveSpeech(data []byte) {
	c := m.call
	if c == nil || c.start == nil || !c.media.Receive {
		return
	}
	packet, err := m.readPacket(data)
	if err != nil {
		m.drop(SpeechPort, err)
		return
	}
	if len(packet.Payload) == 0 && m.isDirect() { // it confirms a grant
		if m.playsDirect(packet.SSRC, data) {
			c.reporter.Received(m.now, packet, c.media.Codec.ClockRate)
		}
		return
	}
	audio := Audio{Arrived: m.now, SSRC: packet.SSRC, Sequence: packet.Sequence, Timestamp: packet.Timestamp, Marker: packet.Marker}
	if c.info.Codec == call.PCMU {
		audio.PCMU = bytes.Clone(packet.Payload)
	} else {
		speech, err := media.ParseAMRWB(packet.Payload, packingOf(&c.media))
		if err != nil {
			m.drop(SpeechPort, err)
			return
		}
		audio.Frames = speech.Frames
	}
	if m.mayComeTwice() && c.duplicates.Media(m.now, audio.SSRC, audio.Sequence) {
		return
	}
	if !m.playsDirect(audio.SSRC, data) {
		return
	}
	if c.info.Codec == call.AMRWB {
		m.takeModeRequest(audio.SSRC, media.FrameType(packet.Payload[0]>>4)) // both packings begin with it
		if m.onlyRequests(audio) {
			return
		}
	}
	c.reporter.Received(m.now, packet, c.media.Codec.ClockRate)
	m.hear(audio)
}

func (m *Machine) readPacket(data []byte) (media.Packet, error) {
	plain, err := m.openSpeech(data)
	if err != nil {
		return media.Packet{}, err
	}
	packet, err := media.ParsePacket(plain)
	if err != nil {
		return packet, err
	}
	// A protected or multicast packet cannot be renumbered on its way, so any dynamic type is AMR-WB.
	const firstDynamicType = 96
	switch c, t := m.call, packet.PayloadType; {
	case t == c.media.ReceivePayloadType:
	case c.info.Codec == call.PCMU || t < firstDynamicType:
		return packet, fmt.Errorf("%w: payload type %d", ErrCodec, t)
	case !c.tolerated && !m.mayComeTwice(): // by unicast it must be the offer's number (RFC 3264 5.1)
		c.tolerated = true
		m.emit(Tolerated{Fault: "speech comes under a payload type that was not agreed: it is read as AMR-WB"})
	}
	return packet, nil
}

// A modeRequest is the mode that one source of speech wants to hear.
type modeRequest struct {
	ssrc uint32
	mode media.FrameType
}

// takeModeRequest keeps a request until a packet brings another or none. A reserved value or
// a mode outside the set changes nothing (RFC 4867 4.3.1). The server cannot merge the requests
// of a protected group call, so there each talker's is kept.
func (m *Machine) takeModeRequest(ssrc uint32, mode media.FrameType) {
	c := m.call
	if !c.info.Encrypted || !c.info.Kind.IsGroup() {
		ssrc = 0
	}
	request, none := modeRequest{ssrc, mode}, mode == media.NoData
	if none && len(c.modeRequests) == 0 || !none && (mode > media.Mode23850 || !c.limits.Modes.Allows(mode)) {
		return
	}
	c.modeRequests = slices.DeleteFunc(c.modeRequests, func(r modeRequest) bool { return r.ssrc == ssrc })
	if len(c.modeRequests) == maxBursts {
		c.modeRequests = slices.Delete(c.modeRequests, 0, 1)
	}
	if !none {
		c.modeRequests = append(c.modeRequests, request)
	}
	m.updateLimits()
}

// onlyRequests reports a packet that has no speech, from a source that is not talking.
func (m *Machine) onlyRequests(a Audio) bool {
	return !slices.ContainsFunc(a.Frames, func(f media.Frame) bool { return f.Type != media.NoData }) &&
		m.call.bursts.find(func(b *burst) bool { return b.ssrc != nil && *b.ssrc == a.SSRC }) == nil
}
