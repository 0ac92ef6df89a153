package clientmedia

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/media"
)

const (
	maxPacketTime = 240 * time.Millisecond // the maxptime of TS 26.179
	sampleTime    = time.Second / media.PCMUClockRate
	// pauseTime is how far a talker may fall behind the clock before that counts as a pause.
	// Less is taken for a busy host, which will catch up.
	pauseTime = 300 * time.Millisecond
	markerBit = 0x80
)

// talk is the user's own speech.
type talk struct {
	packetizer media.Packetizer
	until      time.Time // when what was handed in so far ends; zero between bursts
	inSpurt    bool      // the last frame was speech, and no silence
	afterNoise bool      // the last frame was comfort noise
}

func (t *talk) endBurst() {
	t.packetizer.EndBurst()
	t.until, t.inSpurt, t.afterNoise = time.Time{}, false, false
}

// keepTime notes d of speech, and has the timestamps count a pause that the talker has left
// without a word. Comfort noise is always followed by one, unless the next frames fill it.
func (t *talk) keepTime(now time.Time, d time.Duration, filled bool) {
	behind := now.Sub(t.until)
	if behind > pauseTime || t.afterNoise && !filled && behind >= 2*media.FrameDuration {
		t.endBurst()
		t.until = now
	}
	t.until = t.until.Add(d)
}

// Limits returns what the other end allows the user's speech.
func (m *Machine) Limits() Limits {
	if m.call == nil {
		return limitsOf(&m.media, nil)
	}
	return m.call.limits
}

// limitsOf takes the lowest request. One that a new offer has put outside the set still caps the mode.
func limitsOf(agreed *call.Media, requests []modeRequest) Limits {
	l := Limits{Modes: media.ModeSetOf(agreed.Codec.AMR.ModeSet...)}
	l.Mode = l.Modes.Highest()
	for _, request := range requests {
		l.Mode = min(l.Mode, l.Modes.Nearest(request.mode))
	}
	longest := cmp.Or(agreed.MaxPacketTime, maxPacketTime)
	if agreed.Codec.IsPCMU() {
		l.MaxPacketTime = min(max(longest, 10*time.Millisecond), maxPacketTime)
	} else {
		l.MaxPacketTime = min(max(longest.Truncate(media.FrameDuration), media.FrameDuration), maxPacketTime)
	}
	return l
}

func (m *Machine) updateLimits() {
	c := m.call
	before, after := c.limits, limitsOf(&c.media, c.modeRequests)
	c.limits = after
	if m.Established() && (after.Modes != before.Modes || after.Mode != before.Mode || after.MaxPacketTime != before.MaxPacketTime) {
		m.emit(LimitsChanged{after})
	}
}

func (m *Machine) speak(s Speak) error {
	d, err := m.checkSpeech(s)
	if err != nil {
		return err
	}
	c := m.call
	p := &c.talk.packetizer
	p.PayloadType, p.ClockRate, p.SSRC = c.media.Codec.PayloadType, c.media.Codec.ClockRate, m.speechSSRC()
	seal, err := m.sealer()
	if err != nil {
		return err
	}
	c.talk.keepTime(m.now, d, len(s.Frames) > 0 && s.Frames[0].Type == media.NoData)
	if c.info.Codec == call.AMRWB {
		return m.sendFrames(seal, s.Frames)
	}
	for samples := range slices.Chunk(s.PCMU, int(c.limits.MaxPacketTime/sampleTime)) {
		if err := m.sendPacket(seal, samples, time.Duration(len(samples))*sampleTime, !c.talk.inSpurt); err != nil {
			return err
		}
		c.talk.inSpurt = true
	}
	return nil
}

// checkSpeech returns how long the speech is, if all of it may be sent.
func (m *Machine) checkSpeech(s Speak) (time.Duration, error) {
	if err := m.checkEstablished(); err != nil {
		return 0, err
	}
	c := m.call
	d := time.Duration(len(s.Frames))*media.FrameDuration + time.Duration(len(s.PCMU))*sampleTime
	switch {
	case c.info.Codec == call.AMRWB && len(s.PCMU) > 0, c.info.Codec != call.AMRWB && len(s.Frames) > 0:
		return 0, fmt.Errorf("%w: %v", ErrCodec, c.info.Codec)
	case !c.media.Send, c.info.FloorControl && m.FloorState() != floor.ParticipantHasPermission:
		return 0, ErrNoFloor
	case d == 0 || d > maxPacketTime:
		return 0, fmt.Errorf("%w speech: a packet holds up to %v of speech, not %v", media.ErrMalformed, maxPacketTime, d)
	case len(s.Frames) == 0:
		return d, nil
	}
	for _, f := range s.Frames {
		if !c.limits.Modes.Allows(f.Type) { // RFC 4867 8.2: such a frame must not be sent
			return 0, fmt.Errorf("%w: %v is mode %d, and the mode-set is %v", ErrMode, f.Type, uint8(f.Type), c.limits.Modes)
		}
	}
	_, err := m.payloadOf(s.Frames)
	return d, err
}

func (m *Machine) payloadOf(frames []media.Frame) ([]byte, error) {
	payload, err := (&media.AMRWB{Packing: packingOf(&m.call.media), Frames: frames}).AppendBinary(m.scratch[:0])
	if err == nil {
		m.scratch = payload
	}
	return payload, err
}

func packingOf(agreed *call.Media) media.Packing {
	if agreed.Codec.AMR.OctetAlign {
		return media.OctetAligned
	}
	return media.BandwidthEfficient
}

// speechSSRC prefers the one that the server has assigned with the floor.
func (m *Machine) speechSSRC() uint32 {
	if p := m.call.participant; p != nil {
		if ssrc, assigned := p.AudioSSRC(); assigned {
			return ssrc
		}
	}
	return m.call.media.SSRC
}

// sendFrames sends no NO_DATA frame (RFC 4867 4.3.2), and starts a packet with each
// talkspurt, since only a first frame can set the marker (4.1).
func (m *Machine) sendFrames(seal sealer, frames []media.Frame) error {
	t, most := &m.call.talk, int(m.call.limits.MaxPacketTime/media.FrameDuration)
	startsSpurt := func(f media.Frame) bool { return f.Type <= media.Mode23850 && !t.inSpurt }
	for len(frames) > 0 {
		if frames[0].Type == media.NoData {
			t.packetizer.Skip(media.FrameDuration)
			t.inSpurt, t.afterNoise, frames = false, false, frames[1:]
			continue
		}
		marker, n := startsSpurt(frames[0]), 0
		for _, f := range frames[:min(most, len(frames))] {
			if f.Type == media.NoData || n > 0 && startsSpurt(f) {
				break
			}
			t.afterNoise = f.Type == media.ComfortNoise
			t.inSpurt = f.Type <= media.Mode23850 || f.Type == media.SpeechLost && t.inSpurt
			n++
		}
		payload, err := m.payloadOf(frames[:n])
		if err == nil {
			err = m.sendPacket(seal, payload, time.Duration(n)*media.FrameDuration, marker)
		}
		if err != nil {
			return err
		}
		frames = frames[n:]
	}
	return nil
}

func (m *Machine) sendPacket(seal sealer, payload []byte, d time.Duration, marker bool) error {
	const headerSize = 12
	c := m.call
	p := &c.talk.packetizer
	packet := p.AppendPacket(make([]byte, 0, headerSize+len(payload)), m.now, payload, d)
	if !marker {
		packet[1] &^= markerBit
	} else {
		packet[1] |= markerBit
	}
	header, err := media.ParsePacket(packet)
	if err == nil {
		packet, err = seal.seal(packet, header)
	}
	if err != nil {
		return err
	}
	c.reporter.Sent(m.now, header, p.ClockRate)
	m.send(SpeechPort, c.media.Speech, packet)
	return nil
}
