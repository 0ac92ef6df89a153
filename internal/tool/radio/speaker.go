package radio

import (
	"context"
	"encoding/binary"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/go-mcptt/mcptt/amrwb"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/media"
)

// A tone is beeps of one pitch, each followed by a pause half as long.
type tone struct {
	hertz  float64
	beeps  int
	length time.Duration
}

var (
	grantTone = tone{hertz: 1200, beeps: 1, length: 120 * time.Millisecond}
	denyTone  = tone{hertz: 400, beeps: 2, length: 160 * time.Millisecond}
)

func (t tone) samples() []int16 {
	const level, ramp = 8192, 80 // a beep that swells and fades for 5 ms does not click
	n := int(t.length * media.AMRWBClockRate / time.Second)
	beep := make([]int16, n+n/2)
	for i := range n {
		beep[i] = int16(level * float64(min(i, n-i, ramp)) / ramp * math.Sin(2*math.Pi*t.hertz*float64(i)/media.AMRWBClockRate))
	}
	return slices.Repeat(beep, t.beeps)
}

// A speaker mixes the tones and the speech of all calls. A nil one does nothing.
type speaker struct {
	warn func(format string, args ...any)

	mu    sync.Mutex
	calls map[int]*heardCall
	tone  []int16 // what is left of it
}

type heardCall struct {
	buffer media.JitterBuffer
	mixer  *media.Mixer
	heard  time.Time
	ended  bool
	failed error // the first failure, which alone is shown
	shown  bool
}

// playOutTime is enough for what a jitter buffer can hold.
const playOutTime = 6 * time.Second

func (s *speaker) locked(f func()) {
	if s != nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		f()
	}
}

func (s *speaker) sound(t tone) { s.locked(func() { s.tone = t.samples() }) }

func (s *speaker) hear(callNumber int, a client.Audio) {
	s.locked(func() {
		c := s.calls[callNumber]
		if c == nil {
			c = &heardCall{mixer: amrwb.NewMixer()}
			s.calls[callNumber] = c
		}
		c.heard = a.Arrived
		c.note(c.buffer.Put(a.Arrival()))
	})
}

func (c *heardCall) note(err error) {
	if c.failed == nil {
		c.failed = err
	}
}

func (s *speaker) endBurst(from stream) {
	s.locked(func() {
		if c := s.calls[from.call]; c != nil {
			c.buffer.EndBurst(from.ssrc)
		}
	})
}

func (s *speaker) endCall(callNumber int) {
	s.locked(func() {
		if c := s.calls[callNumber]; c != nil {
			c.ended = true
		}
	})
}

// next returns the sound of the 20 ms from now.
func (s *speaker) next(now time.Time) []int16 {
	out, failures := make([]int16, media.FrameSamples), map[int]error{}
	s.locked(func() {
		s.tone = s.tone[copy(out, s.tone):]
		for number, c := range s.calls {
			c.note(c.mixer.Mix(out, c.buffer.Next(now)))
			if c.failed != nil && !c.shown {
				failures[number], c.shown = c.failed, true
			}
			if c.ended && now.Sub(c.heard) > playOutTime { // the mixer has freed its idle decoders
				delete(s.calls, number)
			}
		}
	})
	for number, err := range failures {
		s.warn("call %d: speech is NOT heard: %v", number, err)
	}
	return out
}

// feed writes a frame every 20 ms. A device that starts late or runs slow would let sound pile up in
// the pipe for good, so it then skips a turn, and the jitter buffers make the time up.
func (s *speaker) feed(ctx context.Context, to *program) {
	const maxUnread, maxLag = 3 * 2 * media.FrameSamples, 200 * time.Millisecond
	for turn := time.Now(); pause(ctx, time.Until(turn)) == nil; turn = turn.Add(media.FrameDuration) {
		if time.Since(turn) > maxLag {
			turn = time.Now()
		}
		if to.unread() > maxUnread && to.running() {
			continue
		}
		if err := binary.Write(to.pipe, binary.LittleEndian, s.next(turn)); err != nil {
			if err = to.stop(); ctx.Err() == nil {
				s.warn("the SPEAKER has failed: %v", err)
			}
			return
		}
	}
}
