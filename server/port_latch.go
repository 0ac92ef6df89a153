package server

import (
	"net/netip"

	"github.com/go-mcptt/mcptt/callsetup/participating"
)

// connect takes new terms. A path whose signalled address is the same keeps its latch, and so
// does one that SRTCP has latched ahead of the first terms.
func (p *port) connect(terms participating.SetMedia) {
	p.latching.Lock()
	defer p.latching.Unlock()
	old := p.terms.Swap(&terms)
	aim := func(path *path, to netip.AddrPort, changed bool) {
		if changed || old == nil && path.proof.Load() != authentic {
			path.point(to, signalled)
			path.copying.Store(p.sipHost != to.Addr())
		}
	}
	aim(&p.speech, terms.Speech, old != nil && old.Speech != terms.Speech)
	aim(&p.floor, terms.Floor, old != nil && old.Floor != terms.Floor)
}

// admits reports whether an unauthenticated packet is from the client. A path that has
// heard nothing yet latches on the first packet from the client's host, but only where
// there are signs of NAT: the floor path, or else SIP, comes from another address than
// the SDP gives.
func (p *port) admits(path *path, from netip.AddrPort) bool {
	if path.leadsTo(from) {
		path.proof.CompareAndSwap(signalled, heard)
		p.noteLife()
		return true
	}
	p.latching.Lock()
	defer p.latching.Unlock()
	terms := p.terms.Load()
	if terms == nil || path.proof.Load() != signalled {
		return false
	}
	host, translated := p.sipHost, p.sipHost != terms.Speech.Addr()
	if p.floor.proof.Load() != signalled {
		floor := *p.floor.peer.Load()
		host, translated = floor.Addr(), floor != terms.Floor
	}
	if translated && from.Addr() == host {
		path.point(from, heard)
		return true
	}
	return false
}

// latch follows a client whose SRTCP proves where one of its ports is. If floor control has
// moved, speech that has no such proof of its own may move too.
func (p *port) latch(path *path, from netip.AddrPort) {
	if p.noteLife(); path.leadsTo(from) && path.proof.Load() == authentic {
		return
	}
	p.latching.Lock()
	defer p.latching.Unlock()
	if path == &p.floor && path.proof.Load() == authentic {
		p.speech.proof.CompareAndSwap(heard, signalled)
	}
	path.point(from, authentic)
}

// receiveProof takes RTCP at the speech port. Reports are not used, but one under the
// client's CSK shows where it listens.
func (p *port) receiveProof(packet []byte, from netip.AddrPort) {
	const receiverReport = 201
	if packet[1] != receiverReport {
		return
	}
	// It is opened even if it tells nothing new, so that it cannot be replayed from elsewhere.
	if _, proven, _ := p.cipher.open(nil, packet); proven {
		p.latch(&p.speech, from)
	}
}

// clientMoved says that the client has registered from another place. Paths that rest on
// no better proof than its address may then latch once more.
func (p *port) clientMoved(host netip.Addr) {
	p.latching.Lock()
	defer p.latching.Unlock()
	p.sipHost = host
	if p.floor.proof.Load() != authentic {
		p.floor.proof.Store(signalled)
		p.speech.proof.CompareAndSwap(heard, signalled)
	}
}
