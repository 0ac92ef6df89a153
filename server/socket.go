package server

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"time"
)

// A socket is the part of *net.UDPConn that moves packets without allocating.
type socket interface {
	ReadFromUDPAddrPort(b []byte) (int, netip.AddrPort, error)
	WriteToUDPAddrPort(b []byte, to netip.AddrPort) (int, error)
	SetReadDeadline(t time.Time) error
	Close() error
}

func socketOf(conn net.PacketConn) socket {
	if s, ok := conn.(socket); ok {
		return s
	}
	return packetSocket{conn}
}

type packetSocket struct{ net.PacketConn }

func (s packetSocket) ReadFromUDPAddrPort(b []byte) (n int, from netip.AddrPort, err error) {
	n, addr, err := s.ReadFrom(b)
	if err == nil {
		from, _ = netip.ParseAddrPort(addr.String()) // anything else is a stranger
	}
	return n, from, err
}

func (s packetSocket) WriteToUDPAddrPort(b []byte, to netip.AddrPort) (int, error) {
	return s.WriteTo(b, net.UDPAddrFromAddrPort(to))
}

// maxDatagram holds 240 ms of protected PCMU, the longest packet that is negotiated.
const maxDatagram = 2047

// maxReadErrors is how many errors in a row mean that a socket is broken. Some systems
// report each ICMP error on the next read.
const maxReadErrors = 100

// A socket counts as read out once it has been silent for twice quietTime, or has given
// maxBacklog packets.
const (
	quietTime  = 200 * time.Microsecond
	maxBacklog = 512
)

// A reader hands each datagram of one socket to a function.
type reader struct {
	socket   socket
	receive  func(packet []byte, from netip.AddrPort)
	caughtUp chan struct{} // closed when the reader ends
}

func newReader(s socket, receive func([]byte, netip.AddrPort)) *reader {
	return &reader{socket: s, receive: receive, caughtUp: make(chan struct{}, 1)}
}

// catchUp returns once what has arrived so far has been handled. Without it a Floor
// Release, which comes to another socket, could cut off the talker's last words.
// Only one goroutine may call it.
func (r *reader) catchUp() {
	if r.socket.SetReadDeadline(time.Unix(1, 0)) == nil {
		<-r.caughtUp
	}
}

func (r *reader) run() {
	defer close(r.caughtUp)
	buffer := make([]byte, maxDatagram+1)
	for failures := 0; failures < maxReadErrors; {
		switch err := r.read(buffer); {
		case err == nil:
			failures = 0
		case errors.Is(err, net.ErrClosed):
			return
		case errors.Is(err, os.ErrDeadlineExceeded):
			r.readOut(buffer)
		default:
			failures++
		}
	}
}

func (r *reader) read(buffer []byte) error {
	n, from, err := r.socket.ReadFromUDPAddrPort(buffer)
	if err == nil && n <= maxDatagram {
		r.receive(buffer[:n], netip.AddrPortFrom(from.Addr().Unmap().WithZone(""), from.Port()))
	}
	return err
}

func (r *reader) readOut(buffer []byte) {
	// One timeout proves little: the deadline may pass before the read is even tried.
	for reads, timeouts := 0, 0; reads < maxBacklog && timeouts < 2; reads++ {
		if r.socket.SetReadDeadline(time.Now().Add(quietTime)) != nil || r.read(buffer) != nil {
			timeouts++
		} else {
			timeouts = 0
		}
	}
	_ = r.socket.SetReadDeadline(time.Time{}) // a closed socket ends the next read
	r.caughtUp <- struct{}{}
}
