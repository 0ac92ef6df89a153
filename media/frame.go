package media

import (
	"errors"
	"fmt"
	"time"
)

// FrameDuration is the speech in one AMR-WB frame.
const FrameDuration = 20 * time.Millisecond

// RTP clock rates in hertz.
const (
	AMRWBClockRate = 16000
	PCMUClockRate  = 8000
)

// ErrMalformed is matched by every error about a packet, payload or file that
// does not follow its format.
var ErrMalformed = errors.New("media: malformed")

// A FrameType is an AMR-WB speech mode or one of the other kinds of frame.
type FrameType uint8

// The frame types of 3GPP TS 26.201 table 1a. Modes are named by their bit rate.
const (
	Mode6600 FrameType = iota
	Mode8850
	Mode12650
	Mode14250
	Mode15850
	Mode18250
	Mode19850
	Mode23050
	Mode23850
	ComfortNoise
	SpeechLost FrameType = 14
	NoData     FrameType = 15
)

// bits returns the length of a frame, or false for a reserved type.
func (t FrameType) bits() (int, bool) {
	if t <= ComfortNoise {
		return [...]int{132, 177, 253, 285, 317, 365, 397, 461, 477, 40}[t], true
	}
	return 0, t == SpeechLost || t == NoData
}

// Size returns the length of the Data of a frame of this type.
func (t FrameType) Size() int {
	n, _ := t.bits()
	return (n + 7) / 8
}

func (t FrameType) String() string {
	switch {
	case t <= Mode23850:
		return fmt.Sprintf("%.2f kbit/s", float64(t.bitLen())/20)
	case t == ComfortNoise:
		return "comfort noise"
	case t == SpeechLost:
		return "speech lost"
	case t == NoData:
		return "no data"
	}
	return fmt.Sprintf("FrameType(%d)", uint8(t))
}

func (t FrameType) bitLen() int {
	n, _ := t.bits()
	return n
}

// A Frame is 20 ms of AMR-WB: what an encoder makes, a packet or file carries, and a decoder takes.
type Frame struct {
	Type    FrameType
	Damaged bool   // the quality bit is 0
	Data    []byte // Type.Size() octets, the last one padded with zeros
}

// descriptor returns the five bits FT and Q, which payloads and files share.
func (f Frame) descriptor() byte {
	if f.Damaged {
		return byte(f.Type) << 1
	}
	return byte(f.Type)<<1 | 1
}

func frameOf(descriptor byte) (Frame, bool) {
	f := Frame{Type: FrameType(descriptor >> 1 & 15), Damaged: descriptor&1 == 0}
	_, ok := f.Type.bits()
	return f, ok
}

func checkFrames(frames []Frame) error {
	for i, f := range frames {
		if _, ok := f.Type.bits(); !ok {
			return fmt.Errorf("%w AMR-WB frame %d: type %d is reserved", ErrMalformed, i, uint8(f.Type))
		}
		if len(f.Data) != f.Type.Size() {
			return fmt.Errorf("%w AMR-WB frame %d: %v takes %d octets, not %d", ErrMalformed, i, f.Type, f.Type.Size(), len(f.Data))
		}
	}
	return nil
}
