package sipgobridge

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"runtime"
	"sync"
	"time"
	"weak"

	"github.com/emiago/sipgo/sip"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/sipua/header"
	"github.com/go-mcptt/mcptt/internal/sipua/transaction"
	"github.com/go-mcptt/mcptt/sipstack"
)

const (
	// maxUDPRequest is the size above which a request tries TCP (RFC 3261 18.1.1), less room for its Via.
	maxUDPRequest = 1300 - 100
	dialTimeout   = 10 * time.Second
	// upgradeTimeout is short because UDP is still there to fall back on.
	upgradeTimeout = time.Second
	noTCPLifetime  = 5 * time.Minute
	// serveTimeout is how long the application's goroutine may take to reach ServeUDP.
	serveTimeout = time.Second
)

// A link is one of sipgo's connections or its UDP socket, and the peer on it.
type link struct {
	transport sipstack.Transport
	remote    netip.AddrPort
	stream    *sip.TCPConnection
	packets   *sip.UDPConnection
}

// write goes round sipgo's refusal of a datagram above sip.UDPMTUSize, which only the whole process could lift.
func (k link) write(data []byte) (err error) {
	if k.stream != nil {
		_, err = k.stream.Write(data)
	} else {
		_, err = k.packets.WriteTo(data, net.UDPAddrFromAddrPort(k.remote))
	}
	return err
}

func (k link) local() netip.AddrPort {
	if k.stream != nil {
		return transaction.AddrPort(k.stream.LocalAddr())
	}
	return transaction.AddrPort(k.packets.LocalAddr())
}

// wrapped returns the connection under sipgo's, or nil if that has not gone through the bridge.
func (k link) wrapped() *stream {
	if k.stream == nil {
		return nil
	}
	s, _ := k.stream.Conn.(*stream)
	return s
}

// ended is closed when the connection has ended. It is nil if nothing would tell.
func (k link) ended() <-chan struct{} {
	if s := k.wrapped(); s != nil {
		return s.ended
	}
	return nil
}

func (l *loan) withVia(req *callsetup.Request, k link, branch string) *callsetup.Request {
	return header.WithVia(req, k.transport.String(), l.user.SentBy(k.transport).String(), branch)
}

// pooled returns sipgo's connection with an address, or nil.
func (b *Bridge) pooled(t sipstack.Transport, addr string) sip.Connection {
	conn := b.layer.Transport().Pool(t.String()).Get(addr)
	if conn != nil {
		conn.Ref(-1) // its reader keeps it open
	}
	return conn
}

func (b *Bridge) streamTo(t sipstack.Transport, addr string) (k link, open bool) {
	conn, open := b.pooled(t, addr).(*sip.TCPConnection)
	if !open {
		return link{}, false
	}
	k = link{transport: t, remote: transaction.AddrPort(conn.RemoteAddr()), stream: conn}
	select {
	case <-k.ended():
		return link{}, false
	default:
		return k, true
	}
}

// connect finds the link for a request of that size, or with size 0 for any other message.
func (l *loan) connect(to sipstack.Peer, size int) (link, error) {
	if to.Transport != sipstack.UDP {
		k, open := l.streamTo(to.Transport, to.Source.String())
		if open && l.numbers.of(k.stream) == to.Connection {
			return k, nil
		}
		return l.dial(dialKey{to.Transport, to.Addr}, dialTimeout)
	}
	k, err := l.datagramsTo(to.Addr)
	if err != nil || size <= maxUDPRequest || to.BehindNAT {
		return k, err
	}
	upgraded, ok := l.upgrade(k.remote.String())
	if ok {
		return upgraded, nil
	}
	return k, nil
}

// upgrade moves a large request to TCP, unless the peer has lately let a dial go unanswered.
func (l *loan) upgrade(addr string) (k link, ok bool) {
	l.mu.Lock()
	skip := time.Now().Before(l.noTCP[addr])
	l.mu.Unlock()
	if skip {
		return link{}, false
	}
	k, err := l.dial(dialKey{sipstack.TCP, addr}, upgradeTimeout)
	if errors.Is(err, context.DeadlineExceeded) {
		l.mu.Lock()
		defer l.mu.Unlock()
		maps.DeleteFunc(l.noTCP, func(_ string, until time.Time) bool { return time.Now().After(until) })
		l.noTCP[addr] = time.Now().Add(noTCPLifetime)
	}
	return k, err == nil
}

// socket returns the application's UDP socket, or nil while that is not served.
func (b *Bridge) socket() *sip.UDPConnection {
	conn := b.pooled(sipstack.UDP, b.cfg.Addr.String())
	if conn == nil && b.cfg.Addr.Addr().IsUnspecified() { // Go opens either wildcard as a socket for both
		conn = b.pooled(sipstack.UDP, netip.AddrPortFrom(netip.IPv6Unspecified(), b.cfg.Addr.Port()).String())
	}
	socket, _ := conn.(*sip.UDPConnection)
	return socket
}

// datagramsTo sends from the socket that the application listens on, where sipgo would open another.
func (l *loan) datagramsTo(addr string) (link, error) {
	remote, err := l.resolve(addr)
	if err != nil {
		return link{}, err
	}
	for began := time.Now(); time.Since(began) < serveTimeout; time.Sleep(time.Millisecond) {
		if socket := l.socket(); socket != nil {
			return link{remote: remote, packets: socket}, nil
		}
	}
	return link{}, fmt.Errorf("the UserAgent serves no UDP socket at %s", l.cfg.Addr)
}

func (l *loan) resolve(addr string) (netip.AddrPort, error) {
	if remote, err := netip.ParseAddrPort(addr); err == nil {
		return remote, nil
	}
	ctx, cancel := context.WithTimeout(l.ctx, dialTimeout)
	defer cancel()
	network := "udp"
	if l.user.SentBy(sipstack.UDP).Addr().Is4() {
		network = "udp4"
	}
	conn, err := l.cfg.Dial(ctx, network, addr) // sends nothing
	if err != nil {
		return netip.AddrPort{}, err
	}
	defer conn.Close()
	return transaction.AddrPort(conn.RemoteAddr()), nil
}

type dialKey struct {
	transport sipstack.Transport
	addr      string
}

// dial opens a connection unless sipgo has one. sipgo's own dialling could not be given a [stream].
func (l *loan) dial(key dialKey, timeout time.Duration) (link, error) {
	l.mu.Lock()
	remote, known := l.dialled[key]
	l.mu.Unlock()
	if !known {
		remote = key.addr
	}
	if k, open := l.streamTo(key.transport, remote); open {
		return k, nil
	}
	ctx, cancel := context.WithTimeout(l.ctx, timeout)
	defer cancel()
	conn, err := l.cfg.Dial(ctx, "tcp", key.addr)
	if err == nil && key.transport == sipstack.TLS {
		conn, err = transaction.Secure(ctx, conn, l.cfg.TLS, key.addr)
	}
	if err != nil {
		return link{}, err
	}
	return l.adopt(conn, key)
}

// adopt has sipgo read a connection that the bridge has dialled.
func (l *loan) adopt(conn net.Conn, key dialKey) (link, error) {
	remote := conn.RemoteAddr().String()
	l.mu.Lock()
	l.dialled[key] = remote
	l.mu.Unlock()
	s := newStream(conn, func() {
		l.mu.Lock()
		delete(l.dialled, key)
		l.mu.Unlock()
		if l.ctx.Err() == nil {
			l.user.Disconnected(sipstack.Peer{Transport: key.transport, Addr: key.addr, Source: transaction.AddrPort(conn.RemoteAddr())})
		}
	})
	serve := l.layer.Transport().ServeTCP
	if key.transport == sipstack.TLS {
		serve = l.layer.Transport().ServeTLS
	}
	_ = serve(&handOver{conn: s, addr: net.TCPAddrFromAddrPort(l.user.SentBy(key.transport))}) // ends at the second Accept
	k, open := l.streamTo(key.transport, remote)
	if !open {
		return link{}, errEnded
	}
	return k, nil
}

var errEnded = errors.New("connection closed")

// send writes a message outside any of sipgo's transactions. If that fails, the peer asks again.
func (l *loan) send(to sipstack.Peer, build func(link) callsetup.Message) {
	l.logUnsent(l.outbox.add(to.Addr, func() {
		var data []byte
		k, err := l.connect(to, 0)
		if err == nil {
			data, err = build(k).MarshalBinary()
		}
		if err == nil {
			err = k.write(data)
		}
		l.logUnsent(err)
	}))
}

// A numbering tells connections apart, which sipgo knows only by an address that a later one may have too.
type numbering struct {
	mu      sync.Mutex
	last    uint64
	numbers map[weak.Pointer[sip.TCPConnection]]uint64
}

func (n *numbering) of(conn *sip.TCPConnection) uint64 {
	n.mu.Lock()
	defer n.mu.Unlock()
	key := weak.Make(conn)
	if n.numbers[key] == 0 {
		if n.numbers == nil {
			n.numbers = map[weak.Pointer[sip.TCPConnection]]uint64{}
		}
		n.last++
		n.numbers[key] = n.last
		runtime.AddCleanup(conn, n.forget, key)
	}
	return n.numbers[key]
}

func (n *numbering) forget(key weak.Pointer[sip.TCPConnection]) {
	n.mu.Lock()
	defer n.mu.Unlock()
	delete(n.numbers, key)
}
