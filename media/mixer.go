package media

import (
	"errors"
	"fmt"
)

// FrameSamples is the length of 20 ms of sound at 16 kHz.
const FrameSamples = 320

// A Decoder turns one talker's AMR-WB into sound. Package amrwb has one.
type Decoder interface {
	// Decode appends [FrameSamples] samples to dst, for a frame of any type.
	Decode(dst []int16, f Frame) ([]int16, error)
	Close() error
}

// A Mixer turns the slots of one [JitterBuffer] into sound at 16 kHz, whatever the codec. It keeps
// a decoder for each talker, and conceals lost PCMU itself. It is not safe for concurrent use.
type Mixer struct {
	// NewDecoder is needed for AMR-WB. amrwb.NewMixer sets it.
	NewDecoder func() (Decoder, error)

	voices  map[int]*voice
	scratch []int16
}

// A voice is the state of one stream.
type voice struct {
	idle    int     // turns without a slot
	decoder Decoder // of AMR-WB

	// Of PCMU:
	resampler *Resampler
	last      []int16 // the frame before, at 8 kHz
	ready     []int16
}

// Mix adds the talkers' next 20 ms to out, which has [FrameSamples] samples: silence, or a tone or
// another call to mix with. Call it for every turn, also without slots. A talker who cannot be
// decoded gives an error, and the others are heard all the same.
func (m *Mixer) Mix(out []int16, slots []Slot) (err error) {
	if len(out) != FrameSamples {
		return fmt.Errorf("media: mixing takes %d samples, not %d", FrameSamples, len(out))
	}
	var sum [FrameSamples]int
	for _, slot := range slots {
		samples, failure := m.decode(slot)
		err = errors.Join(err, failure)
		for i := range min(len(samples), FrameSamples) {
			sum[i] += int(samples[i])
		}
	}
	for i := range out {
		out[i] = clip(int(out[i]) + sum[i])
	}
	for stream, v := range m.voices {
		v.idle++
		if v.idle > maxFill {
			err = errors.Join(err, m.forget(stream))
		}
	}
	return err
}

func (m *Mixer) decode(slot Slot) (samples []int16, err error) {
	if m.voices == nil {
		m.voices = map[int]*voice{}
	}
	v := m.voices[slot.Stream]
	if v == nil {
		v = new(voice)
		m.voices[slot.Stream] = v
	}
	v.idle = 0
	if slot.IsPCMU {
		m.scratch = v.decodePCMU(m.scratch[:0], slot)
		return m.scratch, nil
	}
	if v.decoder == nil {
		if m.NewDecoder == nil {
			return nil, errors.New("media: the mixer has no AMR-WB decoder")
		}
		decoder, err := m.NewDecoder()
		if err != nil {
			return nil, err
		}
		v.decoder = decoder
	}
	m.scratch, err = v.decoder.Decode(m.scratch[:0], slot.Frame)
	return m.scratch, err
}

// decodePCMU conceals a loss by the frame before, played backwards so that the two
// join without a click, and fading.
func (v *voice) decodePCMU(dst []int16, slot Slot) []int16 {
	if v.resampler == nil {
		v.resampler, _ = NewResampler(PCMUClockRate, AMRWBClockRate) // the rates are valid
		v.last, v.ready = make([]int16, pcmuFrameSize), make([]int16, 2*v.resampler.reach)
	}
	switch {
	case len(slot.PCMU) == pcmuFrameSize:
		v.last = DecodePCMU(v.last[:0], slot.PCMU)
	case slot.Frame.Type == SpeechLost:
		before := [pcmuFrameSize]int16(v.last)
		for i := range v.last {
			v.last[i] = int16(int(before[pcmuFrameSize-1-i]) * (pcmuFrameSize - i*3/4) / pcmuFrameSize)
		}
	default:
		clear(v.last)
	}
	v.ready = v.resampler.Append(v.ready, v.last)
	dst = append(dst, v.ready[:FrameSamples]...)
	v.ready = append(v.ready[:0], v.ready[FrameSamples:]...)
	return dst
}

func (m *Mixer) forget(stream int) error {
	v := m.voices[stream]
	delete(m.voices, stream)
	if v.decoder == nil {
		return nil
	}
	return v.decoder.Close()
}

// Close frees the decoders.
func (m *Mixer) Close() (err error) {
	for stream := range m.voices {
		err = errors.Join(err, m.forget(stream))
	}
	return err
}
