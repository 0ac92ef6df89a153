package demo

import (
	"context"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/capture"
)

// A tap opens the system's sockets and records what passes through them.
type tap struct {
	w *capture.Writer
	// senders holds each socket that has written. What one server sends another is not recorded again as it is read.
	senders sync.Map
}

type socket struct {
	stream bool
	at     netip.AddrPort
}

func (t *tap) sent(stream bool, from, to net.Addr, data []byte) {
	t.senders.Store(socket{stream, addrPort(from)}, true)
	t.record(stream, from, to, data)
}

func (t *tap) received(stream bool, from, to net.Addr, data []byte) {
	if _, recorded := t.senders.Load(socket{stream, addrPort(from)}); !recorded {
		t.record(stream, from, to, data)
	}
}

func (t *tap) record(stream bool, from, to net.Addr, data []byte) {
	if len(data) > 0 {
		t.w.Write(capture.Packet{Time: time.Now(), Stream: stream, From: addrPort(from), To: addrPort(to), Data: data})
	}
}

func addrPort(a net.Addr) netip.AddrPort {
	parsed, _ := netip.ParseAddrPort(a.String()) // UDP and TCP addresses always parse
	return parsed
}

func (t *tap) listenPacket(ctx context.Context, network, address string) (net.PacketConn, error) {
	conn, err := new(net.ListenConfig).ListenPacket(ctx, network, address)
	if err != nil {
		return nil, err
	}
	return tappedPackets{conn, t}, nil
}

func (t *tap) listen(ctx context.Context, network, address string) (net.Listener, error) {
	l, err := new(net.ListenConfig).Listen(ctx, network, address)
	if err != nil {
		return nil, err
	}
	return tappedListener{l, t}, nil
}

func (t *tap) dial(ctx context.Context, network, address string) (net.Conn, error) {
	return t.stream(new(net.Dialer).DialContext(ctx, network, address))
}

func (t *tap) stream(conn net.Conn, err error) (net.Conn, error) {
	if err != nil {
		return nil, err
	}
	return tappedStream{conn, t}, nil
}

type tappedPackets struct {
	net.PacketConn
	*tap
}

func (c tappedPackets) ReadFrom(b []byte) (int, net.Addr, error) {
	n, from, err := c.PacketConn.ReadFrom(b)
	if err == nil {
		c.received(false, from, c.LocalAddr(), b[:n])
	}
	return n, from, err
}

// WriteTo records first, so that an answer never precedes its cause.
func (c tappedPackets) WriteTo(b []byte, to net.Addr) (int, error) {
	c.sent(false, c.LocalAddr(), to, b)
	return c.PacketConn.WriteTo(b, to)
}

type tappedListener struct {
	net.Listener
	*tap
}

func (l tappedListener) Accept() (net.Conn, error) { return l.stream(l.Listener.Accept()) }

type tappedStream struct {
	net.Conn
	*tap
}

func (c tappedStream) Read(b []byte) (int, error) {
	n, err := c.Conn.Read(b)
	c.received(true, c.RemoteAddr(), c.LocalAddr(), b[:n])
	return n, err
}

func (c tappedStream) Write(b []byte) (int, error) {
	c.sent(true, c.LocalAddr(), c.RemoteAddr(), b)
	return c.Conn.Write(b)
}
