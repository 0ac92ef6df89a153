package radio

import (
	"errors"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/media"
)

const (
	burstGap     = 500 * time.Millisecond // of silence, after which a burst holds up no other
	maxPause     = time.Minute            // that is kept within a burst
	maxClockLead = time.Second            // of a packet's timestamp over its arrival
	maxLost      = 50                     // packets in a row, within a burst
	maxReordered = 8                      // packets that wait for a missing one
	maxWaiting   = 15000                  // packets of bursts that wait for their turn: 5 minutes
)

// A tape lays talk bursts end to end, so that those that overlap can both be understood.
// Within a burst it keeps the time: pauses and losses are filled.
type tape struct {
	file    speechFile
	err     error    // the first, after which nothing is written
	bursts  []*burst // the first is being written, and the rest wait
	waiting int
}

type stream struct {
	call int
	ssrc uint32
}

type burst struct {
	stream
	newest   client.Audio
	written  *client.Audio  // the last one
	packets  []client.Audio // in order
	finished bool
}

func after(a, b uint16) int { return int(int16(a - b)) }

// latest returns a stream's last burst, or nil.
func (t *tape) latest(from stream) *burst {
	for _, b := range slices.Backward(t.bursts) {
		if b.stream == from {
			return b
		}
	}
	return nil
}

func (b *burst) continuedBy(a client.Audio) bool {
	step := after(a.Sequence, b.newest.Sequence)
	startsAnother := b.finished && a.Marker && step > 0
	return step >= -maxLost && step <= maxLost && !startsAnother && codecOf(a) == codecOf(b.newest)
}

func (t *tape) add(from stream, a client.Audio) {
	for _, other := range t.bursts {
		other.finished = other.finished || other.stream != from && a.Arrived.Sub(other.newest.Arrived) > burstGap
	}
	b := t.latest(from)
	if b == nil || !b.continuedBy(a) {
		if b != nil {
			b.finished = true
		}
		b = &burst{stream: from, newest: a}
		t.bursts = append(t.bursts, b)
	}
	i, double := slices.BinarySearchFunc(b.packets, a, func(p, a client.Audio) int { return after(p.Sequence, a.Sequence) })
	if double || b.written != nil && after(a.Sequence, b.written.Sequence) <= 0 { // its place is filled
		return
	}
	if i == len(b.packets) {
		b.newest = a
	}
	b.packets = slices.Insert(b.packets, i, a)
	t.waiting++
	t.flush(t.waiting > maxWaiting)
}

// end notes that the burst with that last packet is over.
func (t *tape) end(from stream, last uint16) {
	if b := t.latest(from); b != nil && after(b.newest.Sequence, last) <= 0 {
		b.finished = true
		t.flush(false)
	}
}

// flush keeps the last burst even when it is finished, for packets that its end has overtaken.
func (t *tape) flush(all bool) {
	for len(t.bursts) > 0 {
		b := t.bursts[0]
		for len(b.packets) > 0 && (all || b.finished || b.inTurn() || len(b.packets) > maxReordered) {
			a := b.packets[0]
			if t.err == nil {
				t.err = t.write(b.written, a)
			}
			b.written, b.packets = &a, b.packets[1:]
			t.waiting--
		}
		if len(t.bursts) == 1 || !b.finished && !all {
			return
		}
		t.bursts = t.bursts[1:]
	}
}

func (b *burst) inTurn() bool {
	if b.written == nil {
		return b.packets[0].Marker
	}
	return b.packets[0].Sequence == b.written.Sequence+1
}

func (t *tape) write(before *client.Audio, a client.Audio) (err error) {
	if before == nil {
		err = t.file.begin(codecOf(a))
	} else {
		err = t.file.write(between(*before, a))
	}
	if err != nil {
		return err
	}
	return t.file.write(a)
}

// between returns what fills the time between two packets. A timestamp that has run
// far ahead of the clock has jumped, and tells of no pause.
func between(before, a client.Audio) client.Audio {
	ticks := int(int32(a.Timestamp-before.Timestamp)) - len(before.PCMU) - len(before.Frames)*media.FrameSamples
	gap := time.Duration(ticks) * time.Second / time.Duration(rateOf(codecOf(a)))
	if gap <= 0 || gap > min(maxPause, a.Arrived.Sub(before.Arrived)+maxClockLead) {
		return client.Audio{}
	}
	if a.Frames == nil {
		const muLawZero = 0xff
		return client.Audio{PCMU: slices.Repeat([]byte{muLawZero}, ticks)}
	}
	filler := media.Frame{Type: media.NoData}
	if a.Sequence != before.Sequence+1 && before.Frames[len(before.Frames)-1].Type <= media.Mode23850 {
		filler.Type = media.SpeechLost
	}
	return client.Audio{Frames: slices.Repeat([]media.Frame{filler}, ticks/media.FrameSamples)}
}

func (t *tape) close() error {
	if t == nil {
		return nil
	}
	t.flush(true)
	return errors.Join(t.err, t.file.Close())
}
