//go:build unix

package faults

import (
	"context"
	"math/rand/v2"
	"net"
	"sync"

	"github.com/go-mcptt/mcptt/media"
)

// A link is one client's real sockets, with a hand on what passes.
type link struct {
	mu         sync.Mutex
	dice       *rand.Rand
	floorLoss  float64
	lost, seen int // floor datagrams, while there is loss
	gone       bool
	streams    []net.Conn
	// sendFloor sends from the socket that last sent floor control, to the same place.
	sendFloor func([]byte) error
}

func newLink(seed uint64) *link { return &link{dice: rand.New(rand.NewPCG(seed, 0))} }

func (l *link) with(f func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	f()
}

// vanish is a flat battery, but for the reset that spares the server its idle timeout.
func (l *link) vanish() {
	l.with(func() {
		l.gone = true
		for _, conn := range l.streams {
			conn.Close()
		}
	})
}

func (l *link) loses(packet []byte) (lost bool) {
	l.with(func() {
		if lost = l.gone; l.floorLoss > 0 && media.IsRTCP(packet) {
			if l.seen++; l.dice.Float64() < l.floorLoss {
				l.lost, lost = l.lost+1, true
			}
		}
	})
	return lost
}

func (l *link) dial(ctx context.Context, network, address string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, network, address)
	if err == nil {
		l.with(func() {
			if l.streams = append(l.streams, conn); l.gone {
				conn.Close()
			}
		})
	}
	return conn, err
}

func (l *link) listenPacket(ctx context.Context, network, address string) (net.PacketConn, error) {
	conn, err := new(net.ListenConfig).ListenPacket(ctx, network, address)
	return linkSocket{conn, l}, err
}

type linkSocket struct {
	net.PacketConn
	link *link
}

func (s linkSocket) ReadFrom(b []byte) (int, net.Addr, error) {
	for {
		if n, from, err := s.PacketConn.ReadFrom(b); err != nil || !s.link.loses(b[:n]) {
			return n, from, err
		}
	}
}

func (s linkSocket) WriteTo(b []byte, to net.Addr) (int, error) {
	if media.IsRTCP(b) {
		s.link.with(func() {
			s.link.sendFloor = func(b []byte) error {
				_, err := s.PacketConn.WriteTo(b, to)
				return err
			}
		})
	}
	if s.link.loses(b) {
		return len(b), nil
	}
	return s.PacketConn.WriteTo(b, to)
}
