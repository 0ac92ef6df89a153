package capture

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
)

// A protocol is what a stream was last seen to carry.
type protocol uint8

const (
	unknownStream protocol = iota
	sipStream
	webSocketStream
	hepStream
	httpStream
	tlsStream
)

// framing cuts a stream's octets into messages.
type framing struct {
	protocol protocol
	pending  []byte // octets not yet used
	message  []byte // the frames so far of a WebSocket message
	last     unit   // the latest segment, with the frames of all that are not accounted for
}

// take returns the unit to account with, once.
func (f *framing) take() unit {
	u := f.last
	f.last.Frames = 0
	return u
}

func (r *Reader) scan(s *stream, u unit, data []byte) {
	u.Frames, u.Data = u.Frames+s.last.Frames, nil
	s.last, s.pending = u, append(s.pending, data...)
	dropped := false
	for len(s.pending) > 0 {
		size, known := r.frameMessage(s)
		if !known {
			size, dropped = s.resume(), true
		}
		if size == 0 {
			break
		}
		s.pending = after(s.pending, size)
	}
	switch {
	case len(s.pending)+len(s.message) > 0:
	case dropped:
		r.skipStream(s)
	default:
		r.skip(s.take(), NoPayload, "keep-alive")
	}
	if len(s.pending) == 0 {
		s.pending = nil
	}
}

// frameMessage reads what the pending octets start with, and returns its size, or 0 to wait for more.
func (r *Reader) frameMessage(s *stream) (size int, known bool) {
	data := s.pending
	switch {
	case data[0] == '\r' || data[0] == '\n':
		return len(data) - len(bytes.TrimLeft(data, "\r\n")), true
	case IsSIP(data):
		s.protocol = sipStream
		size, message, err := callsetup.ScanMessages(data, false)
		if err != nil {
			_, rest, _ := bytes.Cut(data, []byte("\n\r\n"))
			r.damaged(s.take(), data[:len(data)-len(rest)], err)
			return len(data) - len(rest), true
		}
		if message != nil {
			r.deliver(s.take(), slices.Clip(message))
		}
		return size, true
	case bytes.HasPrefix(data, hepMagic):
		s.protocol = hepStream
		if len(data) < hepHeader {
			return 0, true
		}
		size = max(hepHeader, int(binary.BigEndian.Uint16(data[4:])))
		if size > len(data) {
			return 0, true
		}
		r.hep(s.take(), data[:size])
		return size, true
	case s.protocol != tlsStream && (s.protocol == webSocketStream || startsWebSocketSIP(data)):
		return r.webSocket(s)
	}
	// Wait for a start line, but let go of other protocols at once.
	return 0, len(data) < maxStartLine && !bytes.ContainsFunc(data, func(r rune) bool { return r < '\r' || r > '~' })
}

func isTLSContent(b byte) bool { return 20 <= b && b <= 23 }

// resume notes what the pending octets seem to be, and returns how many lie before anything readable.
func (f *framing) resume() int {
	data := f.pending
	line, _, _ := bytes.Cut(data[:min(len(data), maxStartLine)], []byte("\r\n"))
	switch {
	case len(data) >= 3 && isTLSContent(data[0]) && data[1] == 3 && data[2] <= 4:
		f.protocol = tlsStream
	case bytes.HasPrefix(line, []byte("HTTP/1.")) || bytes.HasSuffix(line, []byte(" HTTP/1.1")):
		f.protocol = httpStream
		head, _, whole := bytes.Cut(data, []byte("\r\n\r\n"))
		if bytes.Contains(bytes.ToLower(head), []byte("upgrade: websocket")) && whole {
			f.protocol = webSocketStream
			return len(head) + 4
		}
	case f.protocol == unknownStream || f.protocol == sipStream: // the tail of a message whose start was missed
		for rest := data; ; {
			var more bool
			_, rest, more = bytes.Cut(rest, []byte("\n"))
			if !more {
				break
			}
			if len(rest) > 0 && rest[0] >= 'A' && rest[0] <= 'Z' && IsSIP(rest) {
				return len(data) - len(rest)
			}
		}
	}
	return len(data)
}

func (r *Reader) skipStream(s *stream) {
	switch u := s.take(); s.protocol {
	case tlsStream:
		r.skip(u, EncryptedTLS, "")
	case httpStream:
		r.skip(u, OtherTraffic, "HTTP")
	case webSocketStream:
		r.skip(u, OtherTraffic, "WebSocket")
	case sipStream, hepStream:
		r.skip(u, MissingFragments, "TCP")
	case unknownStream:
		r.skip(u, UnknownProtocol, "over TCP")
	}
}

// abandon drops the message in hand, with a report if the stream is SIP.
func (r *Reader) abandon(s *stream, cause error) {
	start := either(s.message, s.pending)
	carriesSIP := s.protocol == sipStream || s.protocol == hepStream || IsSIP(s.message) || startsWebSocketSIP(s.pending)
	s.pending, s.message = nil, nil
	if !carriesSIP {
		r.skipStream(s)
		return
	}
	r.skip(s.take(), MissingFragments, "TCP")
	r.damaged(s.last, start, cause)
}
