package clientmedia

import (
	"bytes"
	"fmt"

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
	audio := Audio{Arrived: m.now, SSRC: packet.SSRC, Sequence: packet.Sequence, Timestamp: packet.Timestamp, Marker: packet.Marker}
	var request *media.FrameType
	if c.info.Codec == call.PCMU {
		audio.PCMU = bytes.Clone(packet.Payload)
	} else {
		speech, err := media.ParseAMRWB(packet.Payload, packingOf(&c.media))
		if err != nil {
			m.drop(SpeechPort, err)
			return
		}
		audio.Frames, request = speech.Frames, speech.ModeRequest
	}
	if m.mayComeTwice() && c.duplicates.Media(m.now, audio.SSRC, audio.Sequence) {
		return
	}
	c.reporter.Received(m.now, packet, c.media.Codec.ClockRate)
	m.takeModeRequest(request)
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

// takeModeRequest keeps a request until the next packet brings another or none. One for a
// mode outside the set changes nothing (RFC 4867 4.3.1).
func (m *Machine) takeModeRequest(request *media.FrameType) {
	c := m.call
	if request == nil && c.modeRequest == nil || request != nil && !c.limits.Modes.Allows(*request) {
		return
	}
	c.modeRequest = request
	m.updateLimits()
}
