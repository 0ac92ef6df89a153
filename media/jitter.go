package media

import (
	"bytes"
	"fmt"
	"slices"
	"time"
)

const (
	maxTalkers       = 16
	maxWaitingFrames = maxFrames // for each talker
	// A talker is forgotten after this long without a packet.
	talkerTimeout = 2 * time.Second
	pcmuFrameSize = PCMUClockRate * int(FrameDuration/time.Millisecond) / 1000
)

// An Arrival is the speech of one RTP packet, and when it came.
type Arrival struct {
	_ [0]func()

	At        time.Time
	SSRC      uint32
	Sequence  uint16
	Timestamp uint32
	Marker    bool
	Frames    []Frame // AMR-WB, or else
	PCMU      []byte  // µ-law, of any length
}

// A Slot is what one talker is to be heard saying in the next 20 ms.
type Slot struct {
	_ [0]func()

	SSRC uint32
	// Stream tells talkers apart better than the SSRC: each stream needs a decoder of its own.
	Stream int
	// Frame has the type [SpeechLost] where speech is missing and must be concealed, and [NoData]
	// in a pause. A PCMU stream uses those two as well.
	Frame Frame
	// PCMU is the 160 octets of a PCMU stream's speech, and empty where Frame says why there is none.
	PCMU   []byte
	IsPCMU bool
}

// JitterStats counts a [JitterBuffer]'s frames of 20 ms.
type JitterStats struct {
	_ [0]func()

	Arrived int           // without duplicates
	Late    int           // arrived after a later frame had been played, and thrown away
	Dropped int           // thrown away to catch up, or for lack of room
	Lost    int           // missing at their turn, the late ones included
	Delay   time.Duration // for which it now means to hold the fastest packets
}

// A JitterBuffer turns packets as the network delivers them into an even flow of frames for
// each talker. Put packets in as they arrive, and call Next every 20 ms.
//
// It holds speech back by as much as the last 200 packets' delays have varied, from 20 to 400 ms.
// It would rather be late than lose a word: it waits for the start of a burst, plays a late frame
// unless it has played a later one, and makes the time up in the pauses. It keeps 5 s for each of
// 16 talkers. The zero value is ready. It is not safe for concurrent use.
type JitterBuffer struct {
	streams []*jitterStream // oldest first
	count   int             // of streams so far
	stats   JitterStats
}

// Put takes a packet, and keeps none of its memory. A packet that is malformed or
// from a talker too many is refused with an error.
func (b *JitterBuffer) Put(a Arrival) error {
	frames := len(a.Frames) + (len(a.PCMU)+pcmuFrameSize-1)/pcmuFrameSize
	if frames == 0 || frames > maxFrames || len(a.Frames) > 0 && len(a.PCMU) > 0 {
		return fmt.Errorf("%w speech: want 1 to %d frames in one codec, not %d of AMR-WB and %d octets of PCMU",
			ErrMalformed, maxFrames, len(a.Frames), len(a.PCMU))
	}
	if err := checkFrames(a.Frames); err != nil {
		return err
	}
	s := b.current(a.SSRC)
	if s != nil && !s.continuedBy(a) {
		s.ended, s.replaced, s = true, true, nil
	}
	if s == nil {
		s = b.open(a)
		if s == nil {
			b.stats.Arrived += frames
			b.stats.Dropped += frames
			return fmt.Errorf("media: the jitter buffer holds speech of %d talkers already", maxTalkers)
		}
	}
	position := s.note(a)
	b.stats.Delay = s.delay
	if s.pcmu {
		s.putPCMU(a, position, &b.stats)
		return nil
	}
	for i, f := range a.Frames {
		if w, fresh := s.place(s.frameAt(position)+int64(i), a, &b.stats); fresh {
			w.frame, w.marker = Frame{f.Type, f.Damaged, bytes.Clone(f.Data)}, a.Marker && i == 0
		}
	}
	return nil
}

func (b *JitterBuffer) current(ssrc uint32) *jitterStream {
	for _, s := range b.streams {
		if s.ssrc == ssrc && !s.replaced {
			return s
		}
	}
	return nil
}

// open returns nil if every place is taken by a talker with speech to play.
func (b *JitterBuffer) open(a Arrival) *jitterStream {
	if len(b.streams) == maxTalkers {
		idle := slices.IndexFunc(b.streams, func(s *jitterStream) bool { return len(s.waiting) == 0 })
		if idle < 0 {
			return nil
		}
		b.streams = slices.Delete(b.streams, idle, idle+1)
	}
	b.count++
	s := newJitterStream(b.count, a, b.stats.Delay)
	b.streams = append(b.streams, s)
	return s
}

// EndBurst says that a talker has finished, so that what follows the last frame is not taken for
// loss. Speech that is held or still on its way is played all the same.
func (b *JitterBuffer) EndBurst(ssrc uint32) {
	if s := b.current(ssrc); s != nil {
		s.ended = true
	}
}

// Next returns a slot for each talker who is to be heard in the 20 ms from now. A [Mixer] turns
// them into sound.
func (b *JitterBuffer) Next(now time.Time) (slots []Slot) {
	b.streams = slices.DeleteFunc(b.streams, func(s *jitterStream) bool {
		return len(s.waiting) == 0 && now.Sub(s.heard) > talkerTimeout
	})
	for _, s := range b.streams {
		if slot, ok := s.next(now, &b.stats); ok {
			slot.SSRC, slot.Stream, slot.IsPCMU = s.ssrc, s.id, s.pcmu
			slots = append(slots, slot)
		}
	}
	return slots
}

// Stats returns the counts so far.
func (b *JitterBuffer) Stats() JitterStats { return b.stats }
