package memnet

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"syscall"
	"time"
)

const maxDatagram = 65507

type packetConn struct {
	host   *Host
	at     netip.AddrPort // a multicast address for a group member
	inbox  *queue[Packet]
	closed atomic.Bool
}

// ListenPacket opens a UDP socket.
func (h *Host) ListenPacket(_ context.Context, _, address string) (net.PacketConn, error) {
	n := h.network
	n.mu.Lock()
	defer n.mu.Unlock()
	at, err := h.local(address)
	if err != nil {
		return nil, err
	}
	if n.sockets[at] != nil {
		return nil, fmt.Errorf("memnet: listen udp %s: %w", at, syscall.EADDRINUSE)
	}
	c := &packetConn{host: h, at: at, inbox: newQueue[Packet]()}
	n.sockets[at] = c
	return c, nil
}

// ListenMulticast opens a socket that receives what any host sends to group.
func (h *Host) ListenMulticast(_ context.Context, group netip.AddrPort) (net.PacketConn, error) {
	if !group.Addr().IsMulticast() {
		return nil, fmt.Errorf("memnet: %s is no multicast address", group)
	}
	n := h.network
	n.mu.Lock()
	defer n.mu.Unlock()
	c := &packetConn{host: h, at: group, inbox: newQueue[Packet]()}
	n.groups[group] = append(n.groups[group], c)
	return c, nil
}

func (c *packetConn) ReadFromUDPAddrPort(b []byte) (int, netip.AddrPort, error) {
	p, err := c.inbox.take()
	return copy(b, p.Data), p.From, err
}

func (c *packetConn) ReadFrom(b []byte) (int, net.Addr, error) {
	n, from, err := c.ReadFromUDPAddrPort(b)
	if err != nil {
		return 0, nil, err
	}
	return n, net.UDPAddrFromAddrPort(from), nil
}

func (c *packetConn) WriteToUDPAddrPort(b []byte, to netip.AddrPort) (int, error) {
	if c.closed.Load() {
		return 0, net.ErrClosed
	}
	if len(b) > maxDatagram {
		return 0, syscall.EMSGSIZE
	}
	to = netip.AddrPortFrom(to.Addr().Unmap(), to.Port())
	n := c.host.network
	n.mu.Lock()
	p, cut := Packet{From: c.host.source(c.at.Port(), to), To: to, Data: bytes.Clone(b)}, c.host.cut
	n.mu.Unlock()
	if !n.carries(p) || cut {
		return len(b), nil
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if receiver := n.socketFor(p); receiver != nil {
		receiver.inbox.put(p)
	}
	for _, member := range n.groups[to] {
		if !member.host.cut {
			member.inbox.put(p)
		}
	}
	return len(b), nil
}

func (c *packetConn) WriteTo(b []byte, to net.Addr) (int, error) {
	udp, ok := to.(*net.UDPAddr)
	if !ok || udp == nil {
		return 0, fmt.Errorf("memnet: %v is no UDP address", to)
	}
	return c.WriteToUDPAddrPort(b, udp.AddrPort())
}

func (c *packetConn) Close() error {
	if c.closed.Swap(true) {
		return net.ErrClosed
	}
	n := c.host.network
	n.mu.Lock()
	defer n.mu.Unlock()
	if c.at.Addr().IsMulticast() {
		n.groups[c.at] = slices.DeleteFunc(n.groups[c.at], func(member *packetConn) bool { return member == c })
	} else {
		delete(n.sockets, netip.AddrPortFrom(c.host.addr, c.at.Port()))
	}
	c.inbox.abort(net.ErrClosed)
	return nil
}

func (c *packetConn) LocalAddr() net.Addr              { return net.UDPAddrFromAddrPort(c.at) }
func (c *packetConn) SetDeadline(t time.Time) error    { return c.SetReadDeadline(t) }
func (c *packetConn) SetWriteDeadline(time.Time) error { return nil }

func (c *packetConn) SetReadDeadline(t time.Time) error {
	c.inbox.setDeadline(t)
	return nil
}

// connectedConn is a UDP socket with a fixed peer, as Dial returns.
type connectedConn struct {
	net.PacketConn
	peer *net.UDPAddr
}

func (c connectedConn) Read(b []byte) (int, error) {
	n, _, err := c.ReadFrom(b)
	return n, err
}

func (c connectedConn) Write(b []byte) (int, error) { return c.WriteTo(b, c.peer) }
func (c connectedConn) RemoteAddr() net.Addr        { return c.peer }
