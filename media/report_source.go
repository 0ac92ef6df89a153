package media

import (
	"time"

	"github.com/pion/rtcp"
)

// A sequence number further ahead or behind than these is no loss and no late packet
// (RFC 3550 A.1).
const (
	maxDropout  = 3000
	maxMisorder = 100
)

// A source is what has been received under one SSRC.
type source struct {
	ssrc, clockRate    uint32
	highest            uint32 // the sequence number, with its wraps
	expected, received int64
	afterJump          *uint16 // the number that would confirm a jump

	timestamp uint32 // of the last packet
	arrived   time.Time
	jitter    time.Duration

	fresh                          bool // there is something to report
	expectedBefore, receivedBefore int64
	lastReport                     uint32 // the short time of its last sender report
	lastReportAt                   time.Time
}

func (s *source) lost() int64 { return s.expected - s.received }

func (s *source) receive(now time.Time, p Packet, clockRate uint32) {
	restarts := s.received == 0 || s.afterJump != nil && *s.afterJump == p.Sequence
	switch ahead := int16(p.Sequence - uint16(s.highest)); {
	case restarts:
		s.highest, s.afterJump = uint32(p.Sequence), nil
		s.expected++
	case ahead >= maxDropout || ahead <= -maxMisorder:
		s.afterJump = new(p.Sequence + 1)
		return
	case ahead > 0:
		s.highest += uint32(ahead)
		s.expected += int64(ahead)
	}
	// Not every sender's timestamps count the pause before a burst, so that step is left out.
	if !restarts && !p.Marker {
		change := now.Sub(s.arrived) - duration(int64(int32(p.Timestamp-s.timestamp)), clockRate)
		s.jitter += (change.Abs() - s.jitter) / 16 // a running mean, with the gain of RFC 3550 6.4.1
	}
	s.received++
	s.ssrc, s.clockRate, s.timestamp, s.arrived, s.fresh = p.SSRC, clockRate, p.Timestamp, now, true
}

// report returns the source's block, and starts the next interval (RFC 3550 A.3).
func (s *source) report(now time.Time) rtcp.ReceptionReport {
	const maxLost = 1<<23 - 1
	block := rtcp.ReceptionReport{
		SSRC: s.ssrc, TotalLost: uint32(min(max(s.lost(), 0), maxLost)),
		LastSequenceNumber: s.highest, Jitter: ticks(s.jitter, s.clockRate),
	}
	expected, received := s.expected-s.expectedBefore, s.received-s.receivedBefore
	if expected > received {
		block.FractionLost = uint8(min((expected-received)<<8/expected, 255))
	}
	if !s.lastReportAt.IsZero() {
		block.LastSenderReport, block.Delay = s.lastReport, ticks(now.Sub(s.lastReportAt), shortTimeRate)
	}
	s.expectedBefore, s.receivedBefore, s.fresh = s.expected, s.received, false
	return block
}
