package capture

import (
	"bytes"
	"errors"

	"github.com/gobwas/ws"
)

// maxWebSocketMessage is that of a SIP message.
const maxWebSocketMessage = 32 << 20

// webSocketFrame returns a frame's header and as much of its payload as data has, up to limit.
// size is that of the whole frame, or 0 if the header is not whole yet.
func webSocketFrame(data []byte, limit int) (h ws.Header, payload []byte, size int, ok bool) {
	reader := bytes.NewReader(data)
	h, err := ws.ReadHeader(reader)
	if err != nil {
		return h, nil, 0, len(data) < ws.MaxHeaderSize
	}
	if h.OpCode.IsReserved() || h.Rsv2() || h.Rsv3() || h.Length > maxWebSocketMessage {
		return h, nil, 0, false
	}
	start := len(data) - reader.Len()
	payload = bytes.Clone(data[start:min(len(data), start+min(limit, int(h.Length)))])
	if h.Masked {
		ws.Cipher(payload, h.Mask, 0)
	}
	return h, payload, start + int(h.Length), true
}

// startsWebSocketSIP finds SIP over WebSocket (RFC 7118) where the handshake was not captured.
func startsWebSocketSIP(data []byte) bool {
	if len(data) == 0 || ws.OpCode(data[0]&0x7f) != ws.OpText && ws.OpCode(data[0]&0x7f) != ws.OpBinary {
		return false
	}
	_, payload, _, _ := webSocketFrame(data, maxStartLine)
	return IsSIP(payload)
}

func (r *Reader) webSocket(s *stream) (size int, known bool) {
	s.protocol = webSocketStream
	_, _, size, known = webSocketFrame(s.pending, 0)
	if size == 0 || size > len(s.pending) {
		return 0, known
	}
	h, payload, _, _ := webSocketFrame(s.pending, size)
	if h.OpCode.IsControl() {
		return size, true
	}
	if h.OpCode != ws.OpContinuation {
		s.message = nil
	}
	s.message = append(s.message, payload...)
	switch {
	case h.Rsv1():
		r.skip(s.take(), UnknownProtocol, "compressed WebSocket")
	case len(s.message) > maxWebSocketMessage:
		r.damaged(s.take(), nil, errors.New("the WebSocket message is over 32 MB"))
	case !h.Fin && len(s.message) > 0:
		return size, true
	case IsSIP(s.message):
		r.deliver(s.take(), s.message)
	default:
		r.skipStream(s)
	}
	s.message = nil
	return size, true
}
