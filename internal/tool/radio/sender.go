package radio

import (
	"errors"

	"github.com/go-mcptt/mcptt/amrwb"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/media"
)

func rateOf(codec call.Codec) int {
	if codec == call.PCMU {
		return media.PCMUClockRate
	}
	return media.AMRWBClockRate
}

// A speechCall is what talking needs of a [client.Call].
type speechCall interface {
	Info() call.Info
	Limits() client.Limits
	SendAMRWB(frames ...media.Frame) error
	SendPCMU(samples []byte) error
}

// A sender encodes one talk burst for a call, a frame to a packet, which suits any maxptime.
type sender struct {
	call      speechCall
	encoder   *amrwb.Encoder // nil for PCMU
	resampler *media.Resampler
	frameSize int
	pending   []int16 // at the codec's rate
}

// newSender takes sound at that rate.
func newSender(k speechCall, rate int) (*sender, error) {
	codec := k.Info().Codec
	resampler, err := media.NewResampler(rate, rateOf(codec))
	if err != nil {
		return nil, err
	}
	s := &sender{call: k, resampler: resampler, frameSize: rateOf(codec) / framesPerSecond}
	if codec == call.AMRWB {
		if s.encoder, err = amrwb.NewEncoder(); err != nil {
			return nil, err
		}
		s.encoder.DTX = true
	}
	return s, nil
}

func (s *sender) add(samples []int16) { s.pending = s.resampler.Append(s.pending, samples) }

func (s *sender) hasFrame() bool { return len(s.pending) >= s.frameSize }

// sendLive sends as much as the samples complete.
func (s *sender) sendLive(samples []int16) (err error) {
	for s.add(samples); s.hasFrame() && err == nil; {
		err = s.sendFrame()
	}
	return err
}

// sendFrame takes a frame that is not whole for the last, and fills it with silence.
func (s *sender) sendFrame() error {
	if !s.hasFrame() {
		s.pending = s.resampler.Flush(s.pending)
	}
	samples := make([]int16, s.frameSize)
	s.pending = s.pending[copy(samples, s.pending):]
	if s.encoder == nil {
		return s.call.SendPCMU(media.EncodePCMU(nil, samples))
	}
	frame, err := s.encoder.Encode(samples, s.call.Limits().Mode)
	if err != nil {
		return err
	}
	return sendAMRWB(s.call, frame)
}

// sendAMRWB leaves a gap for a frame whose mode a new offer has ruled out since it was chosen.
func sendAMRWB(k speechCall, frame media.Frame) error {
	err := k.SendAMRWB(frame)
	if errors.Is(err, client.ErrMode) {
		return k.SendAMRWB(media.Frame{Type: media.NoData})
	}
	return err
}

func (s *sender) close() {
	if s != nil && s.encoder != nil {
		_ = s.encoder.Close() // it cannot fail
	}
}
