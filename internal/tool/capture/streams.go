package capture

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/gopacket/gopacket/layers"
)

const (
	maxStreams = 1 << 14
	// maxEarly is how many segments wait for a missing one before it counts as lost.
	maxEarly = 64
	// maxHeadless is how many wait for the start of their message when a capture begins in mid-connection.
	maxHeadless = 16
)

// A stream is one direction of a TCP connection.
type stream struct {
	started bool
	next    uint32 // the sequence number after what has been taken
	taken   int64  // how far back from next the stream is accounted for
	early   []segment
	framing
}

type segment struct {
	seq uint32
	unit
}

func (r *Reader) stream(u unit) *stream {
	return r.streams.get(flow{u.From, u.To}, maxStreams, r.flushStream)
}

// tcp puts segments in order, on any port and from any point in a connection.
func (r *Reader) tcp(u unit, data []byte) {
	var h layers.TCP
	if !r.decode(u, "TCP", &h, data) {
		return
	}
	u.setPorts(uint16(h.SrcPort), uint16(h.DstPort))
	if u.lost { // its stream has moved on, and reports the hole if it is SIP's
		r.skip(u, MissingFragments, "")
		u.Frames = 0
		if IsSIP(h.Payload) {
			r.damaged(u, h.Payload, errMissingFragments)
		}
		return
	}
	u.Stream, u.Data = true, h.Payload
	s, seq := r.stream(u), h.Seq
	if h.SYN {
		seq++
		r.flushStream(s)
		*s = stream{started: true, next: seq, taken: math.MaxInt32}
	}
	if len(u.Data) == 0 {
		r.skip(u, NoPayload, "TCP")
	}
	if len(u.Data) > 0 {
		at, _ := slices.BinarySearchFunc(s.early, seq, func(e segment, seq uint32) int { return int(int32(e.seq - seq)) })
		s.early = slices.Insert(s.early, at, segment{seq, u})
		if s.started || len(s.early) > maxHeadless || !isHeadless(u.Data) {
			r.drain(s, &u, maxEarly)
		}
	}
	// Once the peer has acknowledged a hole, no repeat will fill it.
	if back := r.streams.young[flow{u.To, u.From}]; h.ACK && back != nil && len(back.early) > 0 && int32(h.Ack-back.early[0].seq) > 0 {
		r.drain(back, nil, len(back.early)-1)
	}
}

// isHeadless reports text with no start line: the segment before it may yet come.
func isHeadless(data []byte) bool {
	return !bytes.ContainsFunc(data, func(r rune) bool { return r < '\t' }) &&
		!bytes.Contains(data, []byte("SIP/2.0 ")) && !bytes.Contains(data, []byte(" SIP/2.0\r\n")) && !bytes.Contains(data, []byte("HTTP/1."))
}

// drain takes the segments that are in order, skipping holes until at most keep
// wait. Messages count as completed by now, or if it is nil by their last segment.
func (r *Reader) drain(s *stream, now *unit, keep int) {
	for len(s.early) > 0 {
		e := s.early[0]
		if !s.started {
			s.started, s.next = true, e.seq
		}
		if now != nil {
			e.Number, e.Time = now.Number, now.Time
		}
		if missing := int32(e.seq - s.next); missing > 0 {
			if len(s.early) <= keep {
				return
			}
			s.last.Number, s.last.Time = e.Number, e.Time
			r.abandon(s, fmt.Errorf("%d octets of the TCP stream were not captured", missing))
			s.next, s.taken = e.seq, s.taken+int64(missing)
		}
		s.early[0], s.early = segment{}, s.early[1:]
		switch seen := int64(s.next - e.seq); {
		case seen < int64(len(e.Data)):
			fresh := e.Data[seen:]
			s.next, s.taken = s.next+uint32(len(fresh)), s.taken+int64(len(fresh))
			r.scan(s, e.unit, fresh)
		case seen > s.taken: // overtaken by the first segment that was captured
			var late stream
			r.scan(&late, e.unit, e.Data)
			r.flushStream(&late)
		default:
			r.skip(e.unit, Repeated, "TCP")
		}
	}
}

func (r *Reader) flushStream(s *stream) {
	r.drain(s, nil, 0)
	if len(s.pending)+len(s.message) > 0 {
		r.abandon(s, errors.New("the TCP stream ends inside a SIP message"))
	}
}
