package sipgobridge

import (
	"bytes"
	"errors"
	"net"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// Listener wraps a listener for sipgo.Server's ServeTCP or ServeTLS. Without it sipgo loses each read that holds
// only NUL bytes, which can be part of a binary body, and the library does not learn that a connection has ended.
func Listener(l net.Listener) net.Listener { return listener{l} }

type listener struct{ net.Listener }

func (l listener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return newStream(conn, nil), nil
}

// A handOver is a listener that yields one connection: sipgo has no other way to be given one.
type handOver struct {
	conn net.Conn
	addr net.Addr
}

func (h *handOver) Accept() (conn net.Conn, err error) {
	conn, h.conn = h.conn, nil
	if conn == nil {
		return nil, net.ErrClosed
	}
	return conn, nil
}

func (*handOver) Close() error     { return nil }
func (h *handOver) Addr() net.Addr { return h.addr }

// stallTimeout is how long a peer may take to read one message.
const stallTimeout = 15 * time.Second

const lineEnd = "\r\n"

var errNULs = errors.New("sipgobridge: a run of NUL bytes is longer than sipgo's read buffer")

// A stream is a TCP or TLS connection as sipgo reads it.
type stream struct {
	net.Conn
	framing framing
	reads   atomic.Uint64
	ended   chan struct{}
	end     func()
}

func newStream(conn net.Conn, onEnd func()) *stream {
	s := &stream{Conn: conn, ended: make(chan struct{})}
	s.end = sync.OnceFunc(func() {
		close(s.ended)
		if onEnd != nil {
			onEnd()
		}
	})
	return s
}

// Read never gives sipgo a part of a body that is all NUL bytes. It reads on until something else comes or, where the
// message ends, adds a line end, which counts for nothing between messages (RFC 3261 7.5).
func (s *stream) Read(p []byte) (n int, err error) {
	room, inBody := max(len(p)-len(lineEnd), 0), s.framing.body > 0
	for {
		more, err := s.Conn.Read(p[n:room])
		read := p[n : n+more]
		n += more
		s.reads.Add(1)
		onlyNULs := len(bytes.Trim(read, "\x00")) == 0
		if inBody || !onlyNULs {
			s.framing.follow(read)
		}
		switch {
		case err != nil:
			s.end()
			return n, err
		case !inBody || !onlyNULs:
			return n, nil
		case s.framing.body == 0:
			return n + copy(p[n:], lineEnd), nil
		case n == room:
			s.end()
			return 0, errNULs
		}
	}
}

// Write closes the connection if it fails, because a part of a message may have left.
func (s *stream) Write(p []byte) (int, error) {
	_ = s.SetWriteDeadline(time.Now().Add(stallTimeout)) // fails only once closed
	n, err := s.Conn.Write(p)
	if err != nil {
		s.Close()
	}
	return n, err
}

// Close is how sipgo ends a connection that it cannot parse.
func (s *stream) Close() error {
	defer s.end()
	return s.Conn.Close()
}

// framing follows where in a stream the bodies are.
type framing struct {
	body   int    // bytes still to come
	length int    // of the body that this header announces
	line   []byte // the start of the line so far
}

// maxLengthLine is enough of a line to read a Content-Length.
const maxLengthLine = 80

func (f *framing) follow(data []byte) {
	for len(data) > 0 {
		if f.body > 0 {
			n := min(f.body, len(data))
			f.body, data = f.body-n, data[n:]
			continue
		}
		line, rest, whole := bytes.Cut(data, []byte("\n"))
		f.line, data = append(f.line, line[:min(len(line), maxLengthLine-len(f.line))]...), rest
		if whole {
			f.endLine()
		}
	}
}

func (f *framing) endLine() {
	name, value, _ := strings.Cut(strings.ToLower(string(f.line)), ":")
	switch strings.TrimRight(name, " \t\r") {
	case "":
		f.body, f.length = f.length, 0
	case "content-length", "l":
		f.length, _ = strconv.Atoi(strings.TrimSpace(value)) // sipgo closes the connection on a bad one
	}
	f.line = f.line[:0]
}
