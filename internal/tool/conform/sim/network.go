package sim

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"strconv"

	"github.com/go-mcptt/mcptt/internal/mcast"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/internal/tool/capture"
)

// A Host opens the sockets of one machine. All their traffic goes into the run's capture.
type Host interface {
	Addr() netip.Addr
	ListenPacket(ctx context.Context, network, address string) (net.PacketConn, error)
	Listen(ctx context.Context, network, address string) (net.Listener, error)
	Dial(ctx context.Context, network, address string) (net.Conn, error)
	ListenMulticast(ctx context.Context, group netip.AddrPort) (net.PacketConn, error)
}

// Host returns the machine that has an IP address in the simulated network. On real
// sockets every machine is this one, at the tester's address.
func (r *Run) Host(ip string) Host {
	if r.Simulated() {
		return r.Net.Host(ip)
	}
	return &realHost{r.Target.Tester.Address, &r.recorder}
}

// Listen opens a TCP port of a host: the simulated one, or on real sockets the other, where 0 is any.
func (r *Run) Listen(host Host, simulated, onSockets uint16) (net.Listener, netip.AddrPort) {
	if r.Simulated() {
		onSockets = simulated
	}
	l, err := host.Listen(r.ctx, "tcp", netip.AddrPortFrom(host.Addr(), onSockets).String())
	r.Must(err)
	r.Cleanup(func() { l.Close() })
	return l, addrPort(l.Addr())
}

// listenUDP opens a UDP port. If that is 0, it tries free ones until second accepts one.
func (r *Run) listenUDP(host Host, port uint16, second func(netip.AddrPort) (io.Closer, error)) net.PacketConn {
	const attempts = 100
	for attempt := 1; ; attempt++ {
		socket, err := host.ListenPacket(r.ctx, "udp", net.JoinHostPort(host.Addr().String(), strconv.Itoa(int(port))))
		r.Must(err)
		other, err := second(addrPort(socket.LocalAddr()))
		if err == nil {
			r.Cleanup(func() {
				socket.Close()
				other.Close()
			})
			return socket
		}
		socket.Close()
		if port != 0 || attempt == attempts {
			r.Must(err)
		}
	}
}

// listenRTP opens a free even port, and holds the next one, to which the target sends its RTCP reports.
func (r *Run) listenRTP(host Host) net.PacketConn {
	return r.listenUDP(host, 0, func(at netip.AddrPort) (io.Closer, error) {
		if at.Port()%2 != 0 {
			return nil, errors.New("no even UDP port is free")
		}
		return host.ListenPacket(r.ctx, "udp", netip.AddrPortFrom(at.Addr(), at.Port()+1).String())
	})
}

func addrPort(a net.Addr) netip.AddrPort {
	at, _ := netip.ParseAddrPort(a.String()) // those of UDP and TCP always parse
	return netip.AddrPortFrom(at.Addr().Unmap(), at.Port())
}

type realHost struct {
	addr     netip.Addr
	recorder *recorder
}

func (h *realHost) Addr() netip.Addr { return h.addr }

func (h *realHost) ListenPacket(ctx context.Context, network, address string) (net.PacketConn, error) {
	socket, err := new(net.ListenConfig).ListenPacket(ctx, network, address)
	if err != nil {
		return nil, err
	}
	// Multicast leaves by the interface that has the tester's address, and passes no router.
	via, err := mcast.Interface("", h.addr)
	if err == nil {
		err = mcast.Aim(socket, true, via, 1)
	}
	if err != nil {
		socket.Close()
		return nil, err
	}
	return &tappedSocket{socket, addrPort(socket.LocalAddr()), h.recorder}, nil
}

func (h *realHost) ListenMulticast(_ context.Context, group netip.AddrPort) (net.PacketConn, error) {
	via, err := mcast.Interface("", h.addr)
	if err != nil {
		return nil, err
	}
	socket, err := mcast.Listen(via, group)
	if err != nil {
		return nil, err
	}
	return &tappedSocket{socket, group, h.recorder}, nil
}

func (h *realHost) Listen(ctx context.Context, network, address string) (net.Listener, error) {
	l, err := new(net.ListenConfig).Listen(ctx, network, address)
	if err != nil {
		return nil, err
	}
	return &tappedListener{l, h.recorder}, nil
}

func (h *realHost) Dial(ctx context.Context, network, address string) (net.Conn, error) {
	conn, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: h.addr.AsSlice()}}).DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	return &tappedConn{conn, h.recorder}, nil
}

type tappedSocket struct {
	net.PacketConn
	local    netip.AddrPort
	recorder *recorder
}

func (s *tappedSocket) ReadFrom(buffer []byte) (int, net.Addr, error) {
	n, from, err := s.PacketConn.ReadFrom(buffer)
	if err == nil {
		s.recorder.add(capture.Packet{From: addrPort(from), To: s.local, Data: buffer[:n]})
	}
	return n, from, err
}

func (s *tappedSocket) WriteTo(data []byte, to net.Addr) (int, error) {
	s.recorder.add(capture.Packet{From: s.local, To: addrPort(to), Data: data}) // before its answer can come
	return s.PacketConn.WriteTo(data, to)
}

type tappedListener struct {
	net.Listener
	recorder *recorder
}

func (l *tappedListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return &tappedConn{conn, l.recorder}, nil
}

type tappedConn struct {
	net.Conn
	recorder *recorder
}

func (c *tappedConn) Read(buffer []byte) (int, error) {
	n, err := c.Conn.Read(buffer)
	if n > 0 {
		c.recorder.add(capture.Packet{Stream: true, From: addrPort(c.RemoteAddr()), To: addrPort(c.LocalAddr()), Data: buffer[:n]})
	}
	return n, err
}

func (c *tappedConn) Write(data []byte) (int, error) {
	c.recorder.add(capture.Packet{Stream: true, From: addrPort(c.LocalAddr()), To: addrPort(c.RemoteAddr()), Data: data})
	return c.Conn.Write(data)
}

type networkKey struct{}

// NetworkOf returns the simulated network of the run that has launched a program with this context, or nil.
func NetworkOf(ctx context.Context) *memnet.Network {
	network, _ := ctx.Value(networkKey{}).(*memnet.Network)
	return network
}
