package sipua

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
)

const (
	// stallTimeout is how long a peer may take over one message, either way.
	stallTimeout = 15 * time.Second
	// idleTimeout closes a silent connection. It outlasts the keep-alive interval
	// that RFC 5626 4.4.1 gives battery-powered devices.
	idleTimeout       = 15 * time.Minute
	keepAliveInterval = 95 * time.Second
	flushTimeout      = 250 * time.Millisecond
)

var (
	errStreamEnded = errors.New("connection closed")
	errBacklog     = errors.New("the peer has stopped reading")
	errTooMany     = errors.New("too many connections")
	ping           = []byte("\r\n\r\n")
)

type dialKey struct {
	transport Transport
	address   string
}

// A stream is one TCP or TLS connection, with a goroutine each way.
type stream struct {
	number    uint64
	transport Transport
	conn      net.Conn
	remote    netip.AddrPort
	out       fifo[[]byte]
	backlog   atomic.Int64
	trusted   atomic.Bool // a known sender has used it
	budget    *budget
	abandon   atomic.Pointer[time.Timer]
	reads     atomic.Uint64
	// successor takes the responses that are still owed on an abandoned stream (RFC 3261 18.2.2).
	successor atomic.Pointer[stream]

	// These belong to the loop.
	key       dialKey
	waiting   []func(link, error) // while dialling
	timeout   time.Duration       // of each attempt to dial
	attempts  int                 // under way
	dialledAt time.Time           // the latest
	watch     watch
	clients   map[*clientTx]struct{}
	keepAlive *timer
	relayed   bool // a proxy has sent requests on it, so it may serve many peers
	ended     bool
}

func (s *stream) send(data []byte) error {
	if next := s.successor.Load(); next != nil {
		return next.send(data)
	}
	var err error
	switch {
	case !s.queue(len(data)):
		s.out.close()
		err = errBacklog
	case !s.out.put(data):
		err = errStreamEnded
	default:
		return nil
	}
	s.queue(-len(data))
	return err
}

// finish closes the connection once what is queued has left, or soon anyway.
func (s *stream) finish() {
	s.abandon.Store(time.AfterFunc(flushTimeout, func() { s.conn.Close() }))
	s.out.close()
}

func (ua *UA) dial(key dialKey, timeout time.Duration, done func(link, error)) {
	if s := ua.dialled[key]; s != nil {
		if s.conn != nil {
			done(link{stream: s}, nil)
		} else {
			s.waiting = append(s.waiting, done)
		}
		return
	}
	s := &stream{transport: key.transport, key: key, timeout: timeout, waiting: []func(link, error){done}}
	ua.dialled[key] = s
	ua.attempt(s)
}

// attempt dials, perhaps beside earlier attempts. The first to connect wins.
func (ua *UA) attempt(s *stream) {
	began := time.Now()
	s.attempts, s.dialledAt = s.attempts+1, began
	ua.workers.Go(func() {
		conn, err := ua.open(s.key, s.timeout)
		took := time.Since(began)
		if !ua.post(func() { ua.opened(s, conn, took, err) }) && err == nil {
			conn.Close()
		}
	})
}

func (ua *UA) open(key dialKey, timeout time.Duration) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ua.ctx, timeout)
	defer cancel()
	conn, err := ua.dialPeer(ctx, "tcp", key.address)
	if err != nil || key.transport != TLS {
		return conn, err
	}
	config := ua.cfg.TLS.Clone()
	if config == nil {
		config = &tls.Config{}
	}
	if config.ServerName == "" {
		config.ServerName, _, _ = net.SplitHostPort(key.address) // it has just been dialled
	}
	secure := tls.Client(conn, config)
	if err := secure.HandshakeContext(ctx); err != nil {
		conn.Close()
		return nil, err
	}
	return secure, nil
}

func (ua *UA) opened(s *stream, conn net.Conn, took time.Duration, err error) {
	s.attempts--
	switch settled := s.waiting == nil; {
	case settled && err == nil:
		reset(conn)
		return
	case settled, err != nil && s.attempts > 0:
		return
	case err == nil:
		err = ua.start(s, conn)
	}
	if err != nil {
		delete(ua.dialled, s.key)
	} else {
		s.watch.roundTrip = took
		if old := ua.abandoned[s.key]; old != nil {
			old.successor.Store(s)
			delete(ua.abandoned, s.key)
		}
		if ua.isProxy(s) {
			ua.keepOpen(s)
		}
	}
	waiting := s.waiting
	s.waiting = nil
	for _, done := range waiting {
		done(link{stream: s}, err)
	}
}

func (ua *UA) isProxy(s *stream) bool {
	return ua.proxy.Transport != UDP && s.key == dialKey{ua.proxy.Transport, ua.proxy.Addr}
}

func (ua *UA) keepOpen(s *stream) {
	s.keepAlive = ua.after(keepAliveInterval, func() {
		if s.send(ping) == nil {
			ua.keepOpen(s)
		}
	})
}

func (ua *UA) adopt(conn net.Conn, transport Transport) {
	s := &stream{transport: transport}
	if err := ua.start(s, conn); err != nil {
		ua.overloaded()
		if ua.mayLog("", addrPort(conn.RemoteAddr()).Addr()) {
			ua.cfg.Logger.Warn("SIP connection refused", "error", err)
		}
		return
	}
	ua.receiveStranger(s)
}

func (ua *UA) start(s *stream, conn net.Conn) error {
	if len(ua.streams) >= maxStreams {
		conn.Close()
		return errTooMany
	}
	s.conn, s.remote, s.clients = conn, addrPort(conn.RemoteAddr()), map[*clientTx]struct{}{}
	ua.connections++
	s.number, s.budget = ua.connections, &ua.buffered
	s.out.init()
	ua.streams[s] = struct{}{}
	ua.workers.Go(s.writeAll)
	ua.workers.Go(func() {
		if err := ua.readStream(s); err != nil && !errors.Is(err, net.ErrClosed) {
			ua.cfg.Logger.Debug("SIP connection failed", "peer", s.remote, "error", err)
		}
		ua.post(func() { ua.streamEnded(s) })
	})
	return nil
}

func (s *stream) writeAll() {
	defer func() {
		s.conn.Close()
		if t := s.abandon.Load(); t != nil {
			t.Stop()
		}
	}()
	var err error
	for batch := s.out.takeAll(); len(batch) > 0; batch = s.out.takeAll() {
		for _, data := range batch {
			if err == nil {
				_ = s.conn.SetWriteDeadline(time.Now().Add(stallTimeout)) // fails only once closed
				_, err = s.conn.Write(data)
			}
			if s.queue(-len(data)); err != nil {
				s.out.close()
			}
		}
	}
}

func (ua *UA) readStream(s *stream) error {
	scanner := bufio.NewScanner(s.conn)
	scanner.Buffer(nil, maxStreamMessage)
	midMessage, largest := false, int64(0) // the scanner's buffer never shrinks
	defer func() { s.budget.resize(largest, 0) }()
	scanner.Split(func(data []byte, atEOF bool) (int, []byte, error) {
		if len(data) > 0 {
			s.reads.Add(1)
		}
		before := largest
		if largest = max(largest, int64(len(data))); !s.budget.resize(before, largest) {
			return 0, nil, errBudget
		}
		if bytes.HasPrefix(data, ping) && s.key.address == "" {
			_ = s.send(ping[:2]) // RFC 5626 4.4.1; a failure shows at the next read
		}
		advance, message, err := callsetup.ScanMessages(data, atEOF)
		// More of the same message must not move its deadline.
		if partial := message == nil && advance < len(data); err == nil && (!partial || !midMessage) {
			wait := idleTimeout
			if midMessage = partial; partial {
				wait = stallTimeout
			}
			_ = s.conn.SetReadDeadline(time.Now().Add(wait)) // fails only once closed
		}
		return advance, message, err
	})
	if err := s.conn.SetReadDeadline(time.Now().Add(transactionTimeout)); err != nil {
		return err
	}
	for scanner.Scan() && ua.receive(scanner.Bytes(), link{stream: s}) {
		ua.holdBack(s)
	}
	return scanner.Err()
}

func (ua *UA) forget(s *stream) {
	s.ended = true
	s.watch.timer.stop()
	s.keepAlive.stop()
	s.finish()
	delete(ua.streams, s)
	ua.admission.lobby.Leave(s)
	if ua.dialled[s.key] == s {
		delete(ua.dialled, s.key)
	}
}

func (ua *UA) streamEnded(s *stream) {
	if s.ended { // it was abandoned
		return
	}
	ua.forget(s)
	for tx := range s.clients {
		tx.streamEnded()
	}
	switch {
	case ua.cfg.OnDisconnect == nil:
	case ua.isProxy(s):
		ua.cfg.OnDisconnect(Flow{})
	default:
		ua.cfg.OnDisconnect(Flow{Transport: s.transport, Addr: s.remote.String(), Source: s.remote, stream: s})
	}
}
