package capture

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket/layers"

	"github.com/go-mcptt/mcptt/callsetup"
)

const (
	maxStreams = 1 << 14
	// maxEarly is how many segments wait for a missing one before it counts as lost.
	maxEarly = 64
)

// streams finds the SIP messages in TCP, on any port and from any point in a connection.
type streams struct {
	all recent[[2]netip.AddrPort, stream]
}

// A stream is one direction of a connection.
type stream struct {
	started bool
	next    uint32 // the sequence number after what has been taken
	early   []segment
	sip     bool   // it has carried SIP
	message []byte // the start of one
	last    Packet
}

type segment struct {
	seq uint32
	Packet
}

func (ss *streams) add(p Packet, tcp *layers.TCP) []Packet {
	s := ss.all.get([2]netip.AddrPort{p.From, p.To}, maxStreams)
	var out []Packet
	seq := tcp.Seq
	if tcp.SYN {
		seq++
		out = s.flush()
		*s = stream{}
	}
	if !s.started {
		s.started, s.next = true, seq
	}
	if p.Data = tcp.Payload; len(p.Data) > 0 {
		at, _ := slices.BinarySearchFunc(s.early, seq, func(e segment, seq uint32) int { return int(int32(e.seq - seq)) })
		s.early = slices.Insert(s.early, at, segment{seq, p})
		out = append(out, s.drain(&p, maxEarly)...)
	}
	return out
}

// drain takes the segments that are in order, skipping holes until at most keep
// wait. Messages count as completed by now, or if it is nil by their last segment.
func (s *stream) drain(now *Packet, keep int) []Packet {
	var out []Packet
	for len(s.early) > 0 {
		e := s.early[0]
		s.last = *cmp.Or(now, &e.Packet)
		s.last.Data = nil
		if missing := int32(e.seq - s.next); missing > 0 {
			if len(s.early) <= keep {
				break
			}
			out = append(out, s.abandon(fmt.Errorf("%d octets of the TCP stream were not captured", missing))...)
			s.next = e.seq
		}
		s.early = s.early[1:]
		if seen := int64(s.next - e.seq); seen < int64(len(e.Data)) {
			s.next += uint32(len(e.Data) - int(seen))
			out = append(out, s.scan(e.Data[seen:])...)
		}
	}
	return out
}

func (s *stream) scan(data []byte) []Packet {
	var out []Packet
	s.message = append(s.message, data...)
	for len(s.message) > 0 {
		// Wait for a start line, but let go of other protocols at once.
		text := bytes.TrimLeft(s.message, "\r\n")
		if line, _, whole := bytes.Cut(text[:min(len(text), maxStartLine)], []byte("\n")); !IsSIP(line) {
			if whole || len(line) == maxStartLine || bytes.ContainsFunc(line, func(r rune) bool { return r < '\r' }) {
				text = nil
			}
			s.message = bytes.Clone(text)
			break
		}
		s.sip = true
		advance, message, err := callsetup.ScanMessages(s.message, false)
		if err != nil {
			return append(out, s.abandon(err)...)
		}
		if s.message = s.message[advance:]; message == nil {
			break
		}
		p := s.last
		p.Data = slices.Clip(message)
		out = append(out, p)
	}
	if len(s.message) == 0 {
		s.message = nil
	}
	return out
}

// abandon drops the message in hand, with a report if the stream is SIP.
func (s *stream) abandon(cause error) []Packet {
	p := s.last
	p.Data, p.Err, s.message = s.message, cause, nil
	if !s.sip {
		return nil
	}
	return []Packet{p}
}

func (s *stream) flush() []Packet {
	out := s.drain(nil, 0)
	if IsSIP(s.message) {
		out = append(out, s.abandon(errors.New("the TCP stream ends inside a SIP message"))...)
	}
	return out
}

func (ss *streams) flush() []Packet {
	var out []Packet
	for _, generation := range []map[[2]netip.AddrPort]*stream{ss.all.old, ss.all.young} {
		for _, s := range generation {
			out = append(out, s.flush()...)
		}
	}
	slices.SortStableFunc(out, func(a, b Packet) int { return cmp.Compare(a.Number, b.Number) })
	return out
}

const maxStartLine = 4096

// IsSIP reports whether data starts with a SIP request line or status line.
func IsSIP(data []byte) bool {
	data = bytes.TrimLeft(data, "\r\n")
	line, _, _ := bytes.Cut(data[:min(len(data), maxStartLine)], []byte("\n"))
	if bytes.HasPrefix(line, []byte("SIP/2.0 ")) {
		return true
	}
	return bytes.HasSuffix(bytes.TrimSpace(line), []byte(" SIP/2.0")) && 'A' <= line[0] && line[0] <= 'Z' && len(bytes.Fields(line)) == 3
}
