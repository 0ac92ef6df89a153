package server

import (
	"bytes"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

// A path is one socket and the address at its other end.
type path struct {
	socket
	peer    atomic.Pointer[netip.AddrPort]
	limiter *rate.Limiter
	proof   atomic.Uint32

	// A client behind NAT gets nothing until its first packet has come. Until then the path
	// keeps copies of what it sends, so that the first words of a call are not lost.
	copying atomic.Bool
	mu      sync.Mutex
	copies  []sentPacket
}

type sentPacket struct {
	data []byte
	at   time.Time
}

// A second of speech is worth sending late, and no more.
const (
	maxCopies = 50
	copyLife  = 2 * time.Second
)

// How sure it is that a path's peer is the client.
const (
	signalled uint32 = iota // the SDP says so
	heard                   // packets come from there, or an ICE check did
	authentic               // SRTCP came from there
)

func (p *path) point(to netip.AddrPort, proof uint32) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if proof != signalled && !p.leadsTo(to) {
		for _, c := range p.copies {
			if time.Since(c.at) < copyLife {
				_, _ = p.WriteToUDPAddrPort(c.data, to) // as good as lost
			}
		}
	}
	p.peer.Store(&to)
	p.proof.Store(proof)
	p.copies = nil
	p.copying.Store(false)
}

func (p *path) leadsTo(addr netip.AddrPort) bool {
	peer := p.peer.Load()
	return peer != nil && *peer == addr
}

// send reports whether the packet left. An unspecified address would reach this host.
func (p *path) send(packet []byte) bool {
	if p.copying.Load() {
		p.mu.Lock()
		defer p.mu.Unlock()
		if p.proof.Load() == signalled && len(p.copies) < maxCopies {
			p.copies = append(p.copies, sentPacket{bytes.Clone(packet), time.Now()})
		} else {
			p.copies = nil
			p.copying.Store(false)
		}
	}
	peer := p.peer.Load()
	if peer == nil || !peer.IsValid() || peer.Addr().IsUnspecified() {
		return false
	}
	_, err := p.WriteToUDPAddrPort(packet, *peer)
	return err == nil
}
