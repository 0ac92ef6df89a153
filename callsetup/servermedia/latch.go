package servermedia

import (
	"errors"
	"net/netip"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/internal/ice"
)

// connect takes new terms. A path whose signalled address is the same keeps its latch, and so
// does one that SRTCP has latched ahead of the first terms.
func (e *Endpoint) connect(now time.Time, b *Batch, terms participating.SetMedia) {
	old := e.terms
	e.terms = &terms
	e.format, e.sends = format{}, nil
	if f := terms.Formats; f != nil {
		e.format = formatOf(f.Receives)
		for _, c := range f.Sends {
			e.sends = append(e.sends, formatOf(c))
		}
	}
	e.format.payloadType = terms.PayloadType &^ rtpMarker
	aim := func(p *path, to netip.AddrPort, changed bool) {
		if changed || old == nil && p.proof != authentic {
			p.point(now, b, to, signalled)
			p.copying = p != &e.rtcp && e.cfg.Host != to.Addr() && (e.hop == nil || e.cfg.Host.IsValid())
		}
	}
	aim(&e.speech, terms.Speech, old != nil && old.Speech != terms.Speech)
	aim(&e.rtcp, terms.RTCP, old != nil && old.RTCP != terms.RTCP)
	aim(&e.floor, terms.Floor, old != nil && old.Floor != terms.Floor)
}

// admits reports whether an unauthenticated packet is from the client. A path that has
// heard nothing yet latches on the first packet from the client's host, but only where
// there are signs of NAT: the floor path, or else SIP, comes from another address than
// the SDP gives.
func (e *Endpoint) admits(now time.Time, b *Batch, p *path, from netip.AddrPort) bool {
	if e.terms == nil && p.proof != authentic {
		return false
	}
	if p.peer == from {
		p.proof, e.heard = max(p.proof, heard), now
		return true
	}
	if p.proof != signalled || !e.translated() || from.Addr() != e.host() {
		return false
	}
	p.point(now, b, from, heard)
	return true
}

func (e *Endpoint) host() netip.Addr {
	if e.floor.proof != signalled {
		return e.floor.peer.Addr()
	}
	return e.cfg.Host
}

// translated reports signs of NAT. It needs terms.
func (e *Endpoint) translated() bool {
	if e.floor.proof != signalled {
		return e.floor.peer != e.terms.Floor
	}
	return e.cfg.Host != e.terms.Speech.Addr()
}

// latch follows a client whose SRTCP proves where one of its ports is. If floor control has
// moved, speech that has no such proof of its own may move too.
func (e *Endpoint) latch(now time.Time, b *Batch, p *path, from netip.AddrPort) {
	if e.hop != nil && e.terms == nil {
		return
	}
	e.heard = now
	if p == &e.floor && p.proof == authentic && p.peer != from {
		e.speech.loosen()
		e.rtcp.loosen()
	}
	p.point(now, b, from, authentic)
}

// moved follows a client that has registered from another place.
func (e *Endpoint) moved(host netip.Addr) {
	e.cfg.Host = host
	if e.floor.proof != authentic {
		e.floor.loosen()
		e.rtcp.loosen()
		e.speech.loosen()
	}
}

// answerCheck answers an ICE connectivity check as a lite agent (RFC 8445 7.3), and
// latches the path on it: on the first, and then on a nomination.
func (e *Endpoint) answerCheck(now time.Time, b *Batch, p *path, ev Receive) {
	if e.terms == nil || e.terms.ICE == nil {
		b.drop(Foreign)
		return
	}
	check, err := ice.ReadCheck(ev.Data, e.terms.ICE.Username, e.terms.ICE.Password)
	switch {
	case errors.Is(err, ice.ErrStranger):
		b.drop(Foreign)
	case err != nil: // other STUN keeps a NAT open, and wants no answer
	case !e.packetRate.AllowN(now, 1):
		b.drop(Flood)
	default:
		if p.proof == signalled || p.proof == heard && check.Nominates {
			p.point(now, b, ev.From, heard)
		}
		b.emit(p.datagram(ev.From, check.Answer(ev.From)))
	}
}
