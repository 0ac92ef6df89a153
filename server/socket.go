package server

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"time"
)

// A socket is one media port, as a leg uses it.
type socket interface {
	// send returns how many of at most maxBatch packets have left. The others are as good as lost.
	send(to netip.AddrPort, packets ...[]byte) int
	// catchUp returns once what has arrived so far has been handled. Without it a Floor
	// Release, which comes to another socket, could cut off the talker's last words.
	catchUp()
	Close() error
}

// A listener is a socket of the network, which must be read.
type listener interface {
	socket
	// listen starts handing over what arrives, up to maxBatch datagrams at a time, until Close.
	listen(receive func([]datagram)) error
}

// A datagram has arrived. Its data are valid until the function that is given it returns.
type datagram struct {
	from netip.AddrPort
	data []byte
}

// maxDatagram holds 240 ms of protected PCMU, the longest packet that is negotiated.
const maxDatagram = 2047

// maxBatch is how many waiting datagrams are handled at once. None ever waits for another to arrive.
const maxBatch = 8

// maxReadErrors is how many errors in a row mean that a socket is broken. Some systems
// report each ICMP error on the next read.
const maxReadErrors = 100

// A socket counts as read out once it has been silent for twice quietTime, or has given
// maxBacklog packets.
const (
	quietTime  = 200 * time.Microsecond
	maxBacklog = 512
)

// A udpConn is the part of *net.UDPConn that moves packets without allocating.
type udpConn interface {
	ReadFromUDPAddrPort(b []byte) (int, netip.AddrPort, error)
	WriteToUDPAddrPort(b []byte, to netip.AddrPort) (int, error)
	SetReadDeadline(t time.Time) error
	Close() error
}

type packetConn struct{ net.PacketConn }

func (c packetConn) ReadFromUDPAddrPort(b []byte) (n int, from netip.AddrPort, err error) {
	n, addr, err := c.ReadFrom(b)
	if err == nil {
		from, _ = netip.ParseAddrPort(addr.String()) // anything else is a stranger
	}
	return n, from, err
}

func (c packetConn) WriteToUDPAddrPort(b []byte, to netip.AddrPort) (int, error) {
	return c.WriteTo(b, net.UDPAddrFromAddrPort(to))
}

// A portableSocket is a listener on any [net.PacketConn], with a goroutine to read it.
type portableSocket struct {
	udpConn
	spawn    func(func())
	turn     chan struct{} // held by the one who waits for caughtUp
	caughtUp chan struct{} // closed when reading ends

	receive func([]datagram)
	last    [1]datagram
}

func newPortableSocket(conn net.PacketConn, spawn func(func())) *portableSocket {
	udp, ok := conn.(udpConn)
	if !ok {
		udp = packetConn{conn}
	}
	return &portableSocket{udpConn: udp, spawn: spawn, turn: make(chan struct{}, 1), caughtUp: make(chan struct{}, 1)}
}

func (s *portableSocket) send(to netip.AddrPort, packets ...[]byte) (sent int) {
	for _, packet := range packets {
		if _, err := s.WriteToUDPAddrPort(packet, to); err == nil {
			sent++
		}
	}
	return sent
}

func (s *portableSocket) catchUp() {
	s.turn <- struct{}{}
	if s.SetReadDeadline(time.Unix(1, 0)) == nil {
		<-s.caughtUp
	}
	<-s.turn
}

func (s *portableSocket) listen(receive func([]datagram)) error {
	s.receive = receive
	s.spawn(s.run)
	return nil
}

func (s *portableSocket) run() {
	defer close(s.caughtUp)
	buffer := make([]byte, maxDatagram+1)
	for failures := 0; failures < maxReadErrors; {
		switch err := s.read(buffer); {
		case err == nil:
			failures = 0
		case errors.Is(err, net.ErrClosed):
			return
		case errors.Is(err, os.ErrDeadlineExceeded):
			s.readOut(buffer)
		default:
			failures++
		}
	}
}

func (s *portableSocket) read(buffer []byte) error {
	n, from, err := s.ReadFromUDPAddrPort(buffer)
	if err == nil && n <= maxDatagram {
		s.last[0] = datagram{netip.AddrPortFrom(from.Addr().Unmap().WithZone(""), from.Port()), buffer[:n]}
		s.receive(s.last[:])
	}
	return err
}

func (s *portableSocket) readOut(buffer []byte) {
	// One timeout proves little: the deadline may pass before the read is even tried.
	for reads, timeouts := 0, 0; reads < maxBacklog && timeouts < 2; reads++ {
		if s.SetReadDeadline(time.Now().Add(quietTime)) != nil || s.read(buffer) != nil {
			timeouts++
		} else {
			timeouts = 0
		}
	}
	_ = s.SetReadDeadline(time.Time{}) // a closed socket ends the next read
	s.caughtUp <- struct{}{}
}
