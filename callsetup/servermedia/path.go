package servermedia

import (
	"bytes"
	"net/netip"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/participating"
)

// A path is one port of an endpoint and the address at its other end.
type path struct {
	dialog    participating.ID
	port      Port
	peer      netip.AddrPort
	proof     proof
	reachable bool

	// A client behind NAT gets nothing until its first packet has come. Until then the path
	// keeps copies of what it sends, so that the first words of a call are not lost.
	copying bool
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

// A proof says how sure it is that a path's peer is the client.
type proof uint8

const (
	signalled proof = iota // the SDP says so
	heard                  // packets come from there, or an ICE check did
	authentic              // SRTCP came from there
)

func (p *path) point(now time.Time, b *Batch, to netip.AddrPort, by proof) {
	if by != signalled && p.peer != to {
		for _, c := range p.copies {
			if now.Sub(c.at) < copyLife {
				b.emit(p.datagram(to, c.data))
			}
		}
	}
	p.peer, p.proof, p.copying, p.copies = to, by, false, nil
	p.reachable = to.IsValid() && !to.Addr().IsUnspecified() // which would reach this host
}

// loosen lets a path that rests on no better proof than an address latch once more.
func (p *path) loosen() {
	if p.proof == heard {
		p.proof = signalled
	}
}

func (p *path) datagram(to netip.AddrPort, data []byte) Send {
	return Send{Dialog: p.dialog, Port: p.port, To: to, Data: data}
}

// takes is shown each packet for the peer, and reports whether it has anywhere to go.
func (p *path) takes(now time.Time, packet []byte) bool {
	if p.copying {
		p.keepCopy(now, packet)
	}
	return p.reachable
}

func (p *path) keepCopy(now time.Time, packet []byte) {
	if p.proof == signalled && len(p.copies) < maxCopies {
		p.copies = append(p.copies, sentPacket{bytes.Clone(packet), now})
	} else {
		p.copying, p.copies = false, nil
	}
}

func (p *path) send(now time.Time, b *Batch, packet []byte) {
	if p.takes(now, packet) {
		b.emit(p.datagram(p.peer, packet))
	}
}
