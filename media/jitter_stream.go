package media

import (
	"bytes"
	"cmp"
	"slices"
	"time"
)

// How long speech is held.
const (
	minDelay    = 20 * time.Millisecond
	firstDelay  = 40 * time.Millisecond // while nothing is known of the network
	maxDelay    = 400 * time.Millisecond
	delayMargin = 10 * time.Millisecond
	delayWindow = 200 // packets

	// A talker's first packets say little about the jitter, so a missing one is waited for longer.
	learningPackets = 50
	learningDelay   = 140 * time.Millisecond

	// A packet that is this much earlier or later than the one before has a new clock.
	maxTransitStep = 3 * time.Second
)

// How gaps are filled and time is made up, in frames.
const (
	maxFill      = 25  // after which a silent talker gets no slots; comfort noise comes every 8
	minConcealed = 5   // of a run of lost frames, even when behind
	dropEvery    = 200 // when behind in speech that has no pause
	hurryEvery   = 10  // the same, when more than hurryBehind
	hurryBehind  = 200 * time.Millisecond
)

// A jitterStream is one talker's speech under one RTP clock. Frames are numbered from its first
// packet's. A packet's transit is its arrival less its place in the speech, from an arbitrary zero.
type jitterStream struct {
	id       int
	ssrc     uint32
	pcmu     bool
	ended    bool // the talker has finished
	replaced bool // by another stream with the same SSRC

	origin, heard time.Time // the first and the last arrival
	newest        struct {
		sequence  uint16
		timestamp uint32
		position  int64 // the timestamp, from the first packet's and without wrapping
	}
	transits       []time.Duration
	fastest, delay time.Duration
	inherited      time.Duration // the delay that suited the speech before

	waiting   []waitingFrame // in order
	started   bool
	played    waitingFrame // the last one
	history   uint64       // bit n: the frame n before the one played last has arrived
	filled    int          // turns since then
	sinceDrop int
}

type waitingFrame struct {
	number                      int64
	firstSequence, lastSequence uint16 // PCMU's frames may come in pieces
	marker                      bool
	frame                       Frame
	pcmu                        []byte
}

func newJitterStream(id int, a Arrival, delay time.Duration) *jitterStream {
	s := &jitterStream{id: id, ssrc: a.SSRC, pcmu: len(a.PCMU) > 0, origin: a.At, inherited: cmp.Or(delay, firstDelay)}
	s.newest.sequence, s.newest.timestamp = a.Sequence, a.Timestamp
	return s
}

func (s *jitterStream) position(a Arrival) int64 {
	return s.newest.position + int64(int32(a.Timestamp-s.newest.timestamp))
}

func (s *jitterStream) frameAt(position int64) int64 {
	ticks := int64(FrameSamples)
	if s.pcmu {
		ticks = int64(pcmuFrameSize)
	}
	if position < 0 {
		position -= ticks - 1
	}
	return position / ticks
}

func (s *jitterStream) transit(at time.Time, frame int64) time.Duration {
	return at.Sub(s.origin) - time.Duration(frame)*FrameDuration
}

// continuedBy is false when the codec has changed or the timestamps have jumped, as they
// do when a server gives one SSRC to talker after talker.
func (s *jitterStream) continuedBy(a Arrival) bool {
	position := s.position(a)
	step := s.transit(a.At, s.frameAt(position)) - s.transits[len(s.transits)-1]
	wentBack := int16(a.Sequence-s.newest.sequence) > 0 && position+int64(len(a.Frames)*FrameSamples+len(a.PCMU)) <= s.newest.position
	return s.pcmu == (len(a.PCMU) > 0) && step.Abs() <= maxTransitStep && !wentBack
}

// note learns from a packet's timing, and returns its position.
func (s *jitterStream) note(a Arrival) int64 {
	position := s.position(a)
	transit := s.transit(a.At, s.frameAt(position))
	if position > s.newest.position {
		s.newest.sequence, s.newest.timestamp, s.newest.position = a.Sequence, a.Timestamp, position
		s.ended = s.ended && !a.Marker
		// Some senders stop their clock between bursts, which is no jitter.
		if a.Marker && transit > s.fastest+s.delay+2*FrameDuration {
			s.transits, s.inherited = s.transits[:0], s.delay
		}
	}
	if len(s.transits) == delayWindow {
		s.transits = slices.Delete(s.transits, 0, 1)
	}
	s.heard, s.transits = a.At, append(s.transits, transit)

	var room [delayWindow]time.Duration
	sorted := append(room[:0], s.transits...)
	slices.Sort(sorted)
	slowest := sorted[len(sorted)-1-len(sorted)/100] // the 99th percentile
	s.fastest, s.delay = sorted[0], max(minDelay, min(slowest-sorted[0]+delayMargin, maxDelay))
	if len(sorted) < learningPackets {
		// The old delay fades, or one bad moment would outlast any number of short bursts.
		s.delay = max(s.delay, s.inherited-s.inherited*time.Duration(len(sorted)-1)/(4*learningPackets))
	}
	return position
}

// place returns the frame with that number, and whether it is new. It is nil if its turn has passed.
func (s *jitterStream) place(number int64, a Arrival, stats *JitterStats) (w *waitingFrame, fresh bool) {
	if age := s.played.number - number; s.started && age >= 0 {
		if bit := uint64(1) << age; s.history&bit == 0 {
			s.history |= bit
			stats.Arrived++
			stats.Late++
		}
		return nil, false
	}
	i, found := slices.BinarySearchFunc(s.waiting, number, func(w waitingFrame, n int64) int { return cmp.Compare(w.number, n) })
	if found {
		return &s.waiting[i], false
	}
	stats.Arrived++
	if len(s.waiting) == maxWaitingFrames {
		stats.Dropped++
		return nil, false
	}
	s.waiting = slices.Insert(s.waiting, i, waitingFrame{number: number, firstSequence: a.Sequence, lastSequence: a.Sequence})
	return &s.waiting[i], true
}

// putPCMU cuts a packet of any length into frames.
func (s *jitterStream) putPCMU(a Arrival, position int64, stats *JitterStats) {
	const silence = 0xff
	for rest := a.PCMU; len(rest) > 0; {
		number := s.frameAt(position)
		offset := int(position - number*int64(pcmuFrameSize))
		size := min(len(rest), pcmuFrameSize-offset)
		w, fresh := s.place(number, a, stats)
		if fresh {
			w.pcmu = bytes.Repeat([]byte{silence}, pcmuFrameSize)
		}
		if w != nil {
			copy(w.pcmu[offset:], rest[:size])
			w.marker = w.marker || a.Marker && len(rest) == len(a.PCMU)
			if int16(a.Sequence-w.firstSequence) < 0 {
				w.firstSequence = a.Sequence
			} else if int16(a.Sequence-w.lastSequence) > 0 {
				w.lastSequence = a.Sequence
			}
		}
		rest, position = rest[size:], position+int64(size)
	}
}

// behind returns how long ago a frame was due. It is negative for one whose time has not come.
func (s *jitterStream) behind(now time.Time, frame int64) time.Duration {
	return s.transit(now, frame) - s.fastest - s.delay
}

// givenUp reports whether a missing frame has been waited for long enough.
func (s *jitterStream) givenUp(now time.Time, frame int64) bool {
	if len(s.transits) < learningPackets && s.delay < learningDelay {
		return s.behind(now, frame) >= learningDelay-s.delay
	}
	return s.behind(now, frame) >= 0
}

func (s *jitterStream) pausing() bool {
	return s.played.frame.Type == ComfortNoise || s.played.frame.Type == NoData
}

// gap returns how many frames lack before the first that waits, and whether packets do too.
// If none does, the talker has paused.
func (s *jitterStream) gap() (frames int64, lost bool) {
	head := &s.waiting[0]
	frames = head.number - s.played.number - 1
	return frames, frames > 0 && int16(head.firstSequence-s.played.lastSequence) > 1
}

// ready reports whether it is the turn of the first frame that waits.
func (s *jitterStream) ready(now time.Time) bool {
	head := &s.waiting[0]
	due := s.behind(now, head.number) >= 0
	switch frames, lost := s.gap(); {
	case !s.started, lost && s.pausing():
		return due && (head.marker || s.givenUp(now, head.number-1))
	case lost:
		return s.givenUp(now, head.number-1) && int64(s.filled) >= min(frames, minConcealed)
	case frames > 0, s.pausing():
		return due
	}
	return true
}

// catchUp shortens the delay by frames that hold nothing, and seldom by one that holds speech.
func (s *jitterStream) catchUp(now time.Time, stats *JitterStats) {
	for s.started && len(s.waiting) > 1 && s.waiting[0].number == s.played.number+1 {
		behind := s.behind(now, s.waiting[0].number)
		switch {
		case s.waiting[0].frame.Type == NoData && behind >= FrameDuration:
		case s.sinceDrop >= dropEvery && behind >= 2*FrameDuration, s.sinceDrop >= hurryEvery && behind > hurryBehind:
			s.sinceDrop = 0
			stats.Dropped++
		default:
			return
		}
		s.take()
	}
}

func (s *jitterStream) take() {
	if s.started {
		s.history <<= s.waiting[0].number - s.played.number
	}
	s.history |= 1
	s.played, s.started, s.filled = s.waiting[0], true, 0
	s.waiting = slices.Delete(s.waiting, 0, 1)
}

// next returns false when there is nothing to hear. Filling a turn gives no frame up:
// one that comes before a later one is played has only made the delay longer.
func (s *jitterStream) next(now time.Time, stats *JitterStats) (Slot, bool) {
	s.catchUp(now, stats)
	pause, over := s.pausing(), s.ended
	if len(s.waiting) > 0 {
		frames, lost := s.gap()
		if s.ready(now) {
			if s.started && lost && !pause && !s.waiting[0].marker {
				stats.Lost += int(frames)
			}
			// A word's start is never dropped.
			s.sinceDrop++
			if s.waiting[0].marker {
				s.sinceDrop = 0
			}
			s.take()
			return Slot{Frame: s.played.frame, PCMU: s.played.pcmu}, true
		}
		pause, over = pause || !lost, false
	}
	s.filled = min(s.filled+1, maxFill+1)
	if pause {
		return Slot{Frame: Frame{Type: NoData}}, s.started && !over && s.filled <= maxFill
	}
	return Slot{Frame: Frame{Type: SpeechLost}}, s.started && !over && s.filled <= maxFill
}
