package memnet_test

import (
	"context"
	"errors"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/internal/testing/memnet"
)

// A pair is a radio with a connection and a UDP socket to a server.
type pair struct {
	*testing.T
	radio     *memnet.Host
	near, far net.Conn
	udp       net.Conn
	server    net.PacketConn
}

func (p *pair) must(err error) {
	p.Helper()
	if err != nil {
		p.Fatal(err)
	}
}

func behindNAT(t *testing.T, test func(*pair)) {
	synctest.Test(t, func(t *testing.T) {
		n := new(memnet.Network)
		p, server := &pair{T: t, radio: n.Host("10.0.0.2")}, n.Host("192.0.2.1")
		p.radio.NAT("198.51.100.1")
		l, err := server.Listen(t.Context(), "tcp", ":5060")
		p.must(err)
		p.server, err = server.ListenPacket(t.Context(), "udp", ":5060")
		p.must(err)
		p.near, err = p.radio.Dial(t.Context(), "tcp", "192.0.2.1:5060")
		p.must(err)
		p.udp, err = p.radio.Dial(t.Context(), "udp", "192.0.2.1:5060")
		p.must(err)
		p.far, err = l.Accept()
		p.must(err)
		test(p)
	})
}

func (p *pair) arrives(at net.Conn, within time.Duration) bool {
	p.must(at.SetReadDeadline(time.Now().Add(within)))
	_, err := at.Read(make([]byte, 8))
	return err == nil
}

// source sends a datagram, and returns where the server sees it come from.
func (p *pair) source() net.Addr {
	_, err := p.udp.Write([]byte("x"))
	p.must(errors.Join(err, p.server.SetReadDeadline(time.Now().Add(time.Second))))
	_, from, _ := p.server.ReadFrom(make([]byte, 8))
	return from
}

func (p *pair) reaches(to net.Addr) bool {
	_, err := p.server.WriteTo([]byte("x"), to)
	p.must(err)
	return p.arrives(p.udp, time.Second)
}

func TestACutStallsConnectionsUntilTheirNextRetransmission(t *testing.T) {
	behindNAT(t, func(p *pair) {
		p.radio.Cut()
		_, err := p.near.Write([]byte("x"))
		p.must(err)
		ctx, cancel := context.WithTimeout(p.Context(), 64*time.Second)
		defer cancel()
		if _, err := p.radio.Dial(ctx, "tcp", "192.0.2.1:5060"); !errors.Is(err, context.DeadlineExceeded) || p.source() != nil {
			p.Fatalf("something got out; dialling gave %v", err)
		}
		p.radio.Restore()
		if p.source() == nil || p.arrives(p.far, 30*time.Second) || !p.arrives(p.far, 10*time.Second) {
			p.Error("want datagrams at once, and the stream 102 s after its write")
		}
	})
}

func TestOldMappingsAndConnectionsDieInSilence(t *testing.T) {
	for _, change := range []func(*memnet.Host){(*memnet.Host).Rebind, func(h *memnet.Host) { h.Move("10.0.0.3") }} {
		behindNAT(t, func(p *pair) {
			old := p.source()
			if !p.reaches(old) || p.reaches(p.udp.LocalAddr()) {
				p.Fatal("want the mapping, and only that, to lead in")
			}
			change(p.radio)
			_, err := p.near.Write([]byte("x"))
			p.must(err)
			if p.arrives(p.far, time.Hour) || !p.reaches(p.source()) || p.reaches(old) {
				p.Error("want the new mapping, and only that, to lead in")
			}
		})
	}
}
