package server

import (
	"errors"
	"net/netip"

	"github.com/go-mcptt/mcptt/internal/ice"
)

// answerCheck answers an ICE connectivity check as a lite agent (RFC 8445 7.3), and
// latches the path on it: on the first, and then on a nomination.
func (p *port) answerCheck(s socket, path *path, packet []byte, from netip.AddrPort) {
	terms := p.terms.Load()
	if terms == nil || terms.ICE == nil {
		p.s.counters.foreign.Add(1)
		return
	}
	check, err := ice.ReadCheck(packet, terms.ICE.Username, terms.ICE.Password)
	if errors.Is(err, ice.ErrStranger) {
		p.s.counters.foreign.Add(1)
	}
	if err != nil {
		return
	}
	if !p.speech.limiter.Allow() {
		p.s.counters.flood.Add(1)
		return
	}
	if path != nil {
		p.latching.Lock()
		if proof := path.proof.Load(); proof == signalled || proof == heard && check.Nominates {
			path.point(from, heard)
		}
		p.latching.Unlock()
	}
	_, _ = s.WriteToUDPAddrPort(check.Answer(from), from) // the check is repeated
}
