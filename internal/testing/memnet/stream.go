package memnet

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"syscall"
	"time"
)

type listener struct {
	host    *Host
	at      netip.AddrPort
	backlog *queue[*streamConn]
}

// Listen opens a TCP listener.
func (h *Host) Listen(_ context.Context, _, address string) (net.Listener, error) {
	n := h.network
	n.mu.Lock()
	defer n.mu.Unlock()
	at, err := h.local(address)
	if err != nil {
		return nil, err
	}
	if n.listeners[at] != nil {
		return nil, fmt.Errorf("memnet: listen tcp %s: %w", at, syscall.EADDRINUSE)
	}
	l := &listener{h, at, newQueue[*streamConn]()}
	n.listeners[at] = l
	return l, nil
}

func (l *listener) Accept() (net.Conn, error) {
	c, err := l.backlog.take()
	if err != nil {
		return nil, err
	}
	return c, nil
}

func (l *listener) Close() error {
	n := l.host.network
	n.mu.Lock()
	if at := netip.AddrPortFrom(l.host.addr, l.at.Port()); n.listeners[at] == l {
		delete(n.listeners, at)
	}
	n.mu.Unlock()
	for _, c := range l.backlog.abort(net.ErrClosed) {
		c.Close()
	}
	return nil
}

func (l *listener) Addr() net.Addr { return net.TCPAddrFromAddrPort(l.at) }

// Dial connects by "tcp" or "udp" to an IP address or a host's name.
func (h *Host) Dial(ctx context.Context, network, address string) (net.Conn, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	n := h.network
	n.mu.Lock()
	to, err := h.resolve(address)
	n.mu.Unlock()
	if err != nil {
		return nil, err
	}
	if strings.HasPrefix(network, "udp") {
		c, err := h.ListenPacket(ctx, network, ":0")
		if err != nil {
			return nil, err
		}
		return connectedConn{c, net.UDPAddrFromAddrPort(to)}, nil
	}

	for wait := firstSYN; wait <= lastSYN; wait *= 2 {
		if conn, err := h.connect(to); conn != nil || err != nil {
			return conn, err
		}
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return nil, &net.OpError{Op: "dial", Net: network, Addr: net.TCPAddrFromAddrPort(to), Err: ctx.Err()}
		}
	}
	return nil, &net.OpError{Op: "dial", Net: network, Addr: net.TCPAddrFromAddrPort(to), Err: syscall.ETIMEDOUT}
}

// connect returns nothing at all if the attempt gets no answer.
func (h *Host) connect(to netip.AddrPort) (net.Conn, error) {
	n := h.network
	n.mu.Lock()
	defer n.mu.Unlock()
	if peer := n.hosts[to.Addr()]; h.cut || h.parted[peer] || peer != nil && !peer.exposed() {
		return nil, nil
	}
	from, err := h.local(":0")
	if err != nil {
		return nil, err
	}
	if l := n.listeners[to]; l != nil {
		up, down := newPipe(h, l.host), newPipe(l.host, h)
		if l.backlog.put(&streamConn{network: n, local: to, remote: h.source(from.Port(), to), in: up.arrived, out: down}) {
			return &streamConn{network: n, local: from, remote: to, in: down.arrived, out: up}, nil
		}
	}
	return nil, &net.OpError{Op: "dial", Net: "tcp", Addr: net.TCPAddrFromAddrPort(to), Err: syscall.ECONNREFUSED}
}

// A streamConn never blocks its writer: a peer that stops reading is reset.
type streamConn struct {
	network       *Network
	local, remote netip.AddrPort
	in            *queue[[]byte]
	out           *pipe
	unread        []byte
	closed        atomic.Bool
}

func (c *streamConn) Read(b []byte) (int, error) {
	if len(c.unread) == 0 && len(b) > 0 {
		var err error
		if c.unread, err = c.in.take(); err != nil {
			return 0, err
		}
	}
	n := copy(b, c.unread)
	c.unread = c.unread[n:]
	return n, nil
}

func (c *streamConn) Write(b []byte) (int, error) {
	if c.closed.Load() {
		return 0, net.ErrClosed
	}
	if len(b) == 0 {
		return 0, nil
	}
	p := Packet{Stream: true, From: c.local, To: c.remote, Data: bytes.Clone(b)}
	if !c.network.carries(p) || !c.out.send(p.Data) {
		return 0, syscall.ECONNRESET
	}
	return len(b), nil
}

func (c *streamConn) Close() error {
	if c.closed.Swap(true) {
		return net.ErrClosed
	}
	c.in.abort(net.ErrClosed)
	c.out.send(nil)
	return nil
}

// SetLinger takes any time as zero: what is stalled is discarded, since Close is to follow.
func (c *streamConn) SetLinger(int) error {
	c.network.mu.Lock()
	defer c.network.mu.Unlock()
	if len(c.out.stalled) > 0 || c.out.cut() {
		c.out.reset = true
	}
	return nil
}

func (c *streamConn) LocalAddr() net.Addr              { return net.TCPAddrFromAddrPort(c.local) }
func (c *streamConn) RemoteAddr() net.Addr             { return net.TCPAddrFromAddrPort(c.remote) }
func (c *streamConn) SetDeadline(t time.Time) error    { return c.SetReadDeadline(t) }
func (c *streamConn) SetWriteDeadline(time.Time) error { return nil }

func (c *streamConn) SetReadDeadline(t time.Time) error {
	c.in.setDeadline(t)
	return nil
}
