package transaction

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
	"github.com/go-mcptt/mcptt/internal/sipua/loop"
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
	trunk     *Trunk // nil but for a trunk's connection
}

// A stream is one TCP or TLS connection, with a goroutine each way.
type stream struct {
	number    uint64
	transport Transport
	conn      net.Conn
	remote    netip.AddrPort
	out       loop.Queue[[]byte]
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
	keepAlive *loop.Timer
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
		s.out.Close()
		err = errBacklog
	case !s.out.Put(data):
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
	s.out.Close()
}

func (nw *Network) dial(key dialKey, timeout time.Duration, done func(link, error)) {
	if s := nw.dialled[key]; s != nil {
		if s.conn != nil {
			done(link{stream: s}, nil)
		} else {
			s.waiting = append(s.waiting, done)
		}
		return
	}
	s := &stream{transport: key.transport, key: key, timeout: timeout, waiting: []func(link, error){done}}
	nw.dialled[key] = s
	nw.attempt(s)
}

// attempt dials, perhaps beside earlier attempts. The first to connect wins.
func (nw *Network) attempt(s *stream) {
	began := time.Now()
	s.attempts, s.dialledAt = s.attempts+1, began
	nw.loop.Go(func() {
		conn, err := nw.open(s.key, s.timeout)
		took := time.Since(began)
		running := nw.loop.Post(func() { nw.opened(s, conn, took, err) })
		if !running && err == nil {
			conn.Close()
		}
	})
}

func (nw *Network) open(key dialKey, timeout time.Duration) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(nw.loop.Context(), timeout)
	defer cancel()
	if key.trunk != nil {
		return nw.openTrunk(ctx, key.trunk)
	}
	conn, err := nw.dialPeer(ctx, "tcp", key.address)
	if err != nil || key.transport != TLS {
		return conn, err
	}
	return Secure(ctx, conn, nw.cfg.TLS, nw.standingFor(key.address))
}

// Secure starts TLS on a connection that was dialled to address, and closes it if that fails. config may be nil.
func Secure(ctx context.Context, conn net.Conn, config *tls.Config, address string) (net.Conn, error) {
	config = config.Clone()
	if config == nil {
		config = &tls.Config{}
	}
	if config.ServerName == "" {
		config.ServerName, _, _ = net.SplitHostPort(address) // it has just been dialled
	}
	secure := tls.Client(conn, config)
	if err := secure.HandshakeContext(ctx); err != nil {
		conn.Close()
		return nil, err
	}
	return secure, nil
}

func (nw *Network) opened(s *stream, conn net.Conn, took time.Duration, err error) {
	s.attempts--
	switch settled := s.waiting == nil; {
	case settled && err == nil:
		Reset(conn)
		return
	case settled, err != nil && s.attempts > 0:
		return
	case err == nil:
		err = nw.start(s, conn)
	}
	if err != nil {
		delete(nw.dialled, s.key)
	} else {
		s.watch.roundTrip = took
		if old := nw.abandoned[s.key]; old != nil {
			old.successor.Store(s)
			delete(nw.abandoned, s.key)
		}
		if nw.isProxy(s) {
			nw.keepOpen(s)
		}
	}
	s.settle(err)
}

// settle tells those who wait for the connection how dialling has ended.
func (s *stream) settle(err error) {
	waiting := s.waiting
	s.waiting = nil
	for _, done := range waiting {
		done(link{stream: s}, err)
	}
}

func (nw *Network) isProxy(s *stream) bool {
	return nw.proxy.Transport != UDP && s.key == dialKey{transport: nw.proxy.Transport, address: nw.proxy.Addr}
}

func (nw *Network) keepOpen(s *stream) {
	s.keepAlive = nw.loop.After(keepAliveInterval, func() {
		err := s.send(ping)
		if err == nil {
			nw.keepOpen(s)
		}
	})
}

func (nw *Network) adopt(conn net.Conn, transport Transport) {
	s := &stream{transport: transport}
	if err := nw.start(s, conn); err != nil {
		nw.cfg.OnOverload()
		if nw.cfg.MayLog(AddrPort(conn.RemoteAddr()).Addr()) {
			nw.cfg.Logger.Warn("SIP connection refused", "error", err)
		}
		return
	}
	nw.receiveStranger(s)
}

func (nw *Network) start(s *stream, conn net.Conn) error {
	if len(nw.streams) >= maxStreams {
		conn.Close()
		return errTooMany
	}
	s.conn, s.remote, s.clients = conn, AddrPort(conn.RemoteAddr()), map[*clientTx]struct{}{}
	nw.connections++
	s.number, s.budget = nw.connections, &nw.buffered
	s.out.Init()
	nw.streams[s] = struct{}{}
	nw.loop.Go(s.writeAll)
	nw.loop.Go(func() {
		err := nw.readStream(s)
		if err != nil && !errors.Is(err, net.ErrClosed) {
			nw.cfg.Logger.Debug("SIP connection failed", "peer", s.remote, "error", err)
		}
		nw.loop.Post(func() { nw.streamEnded(s) })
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
	for batch := s.out.TakeAll(); len(batch) > 0; batch = s.out.TakeAll() {
		for _, data := range batch {
			if err == nil {
				_ = s.conn.SetWriteDeadline(time.Now().Add(stallTimeout)) // fails only once closed
				_, err = s.conn.Write(data)
			}
			s.queue(-len(data))
			if err != nil {
				s.out.Close()
			}
		}
	}
}

func (nw *Network) readStream(s *stream) error {
	scanner := bufio.NewScanner(s.conn)
	scanner.Buffer(nil, maxStreamMessage)
	midMessage, largest := false, int64(0) // the scanner's buffer never shrinks
	defer func() { s.budget.resize(largest, 0) }()
	scanner.Split(func(data []byte, atEOF bool) (int, []byte, error) {
		if len(data) > 0 {
			s.reads.Add(1)
		}
		before := largest
		largest = max(largest, int64(len(data)))
		fits := s.budget.resize(before, largest)
		if !fits {
			return 0, nil, errBudget
		}
		if bytes.HasPrefix(data, ping) && s.key.address == "" {
			_ = s.send(ping[:2]) // a ping gets a pong (RFC 5626 4.4.1); a failure shows at the next read
		}
		advance, message, err := callsetup.ScanMessages(data, atEOF)
		// More of the same message must not move its deadline.
		if partial := message == nil && advance < len(data); err == nil && (!partial || !midMessage) {
			wait := idleTimeout
			midMessage = partial
			if partial {
				wait = stallTimeout
			}
			_ = s.conn.SetReadDeadline(time.Now().Add(wait)) // fails only once closed
		}
		return advance, message, err
	})
	if err := s.conn.SetReadDeadline(time.Now().Add(loop.Timeout)); err != nil {
		return err
	}
	for scanner.Scan() && nw.receive(scanner.Bytes(), link{stream: s}) {
		nw.holdBack(s)
	}
	return scanner.Err()
}

// Disconnect closes the connection that a flow came by, once what is queued on it has left.
func (nw *Network) Disconnect(f Flow) {
	nw.loop.Post(func() {
		if f.stream != nil {
			nw.streamEnded(f.stream)
		}
	})
}

func (nw *Network) forget(s *stream) {
	s.ended = true
	s.watch.timer.Stop()
	s.keepAlive.Stop()
	s.finish()
	delete(nw.streams, s)
	nw.lobby.Leave(s)
	if nw.dialled[s.key] == s {
		delete(nw.dialled, s.key)
	}
}

func (nw *Network) streamEnded(s *stream) {
	if s.ended { // it was abandoned
		return
	}
	nw.forget(s)
	for tx := range s.clients {
		tx.streamEnded()
	}
	switch {
	case nw.cfg.OnDisconnect == nil:
	case nw.isProxy(s):
		nw.cfg.OnDisconnect(Flow{})
	default:
		nw.cfg.OnDisconnect(Flow{Transport: s.transport, Addr: s.remote.String(), Source: s.remote, Connection: s.number, stream: s})
	}
}
