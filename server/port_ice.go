package server

import (
	"net/netip"
	"strings"

	"github.com/pion/stun/v3"
)

// answerCheck answers an ICE connectivity check as a lite agent (RFC 8445 7.3), and
// latches the path on it: on the first, and then on a nomination.
func (p *port) answerCheck(s socket, path *path, packet []byte, from netip.AddrPort) {
	terms, check := p.terms.Load(), &stun.Message{Raw: packet}
	if check.Decode() != nil || check.Type != stun.BindingRequest {
		return
	}
	var username stun.Username
	if terms == nil || terms.ICE == nil || username.GetFrom(check) != nil || !strings.HasPrefix(username.String(), terms.ICE.Username+":") ||
		stun.NewShortTermIntegrity(terms.ICE.Password).Check(check) != nil {
		p.s.counters.foreign.Add(1)
		return
	}
	if !p.speech.limiter.Allow() {
		p.s.counters.flood.Add(1)
		return
	}
	if path != nil {
		p.latching.Lock()
		if proof := path.proof.Load(); proof == signalled || proof == heard && check.Contains(stun.AttrUseCandidate) {
			path.point(from, heard)
		}
		p.latching.Unlock()
	}
	answer, err := stun.Build(stun.NewTransactionIDSetter(check.TransactionID), stun.BindingSuccess,
		&stun.XORMappedAddress{IP: from.Addr().AsSlice(), Port: int(from.Port())}, stun.NewShortTermIntegrity(terms.ICE.Password), stun.Fingerprint)
	if err == nil {
		_, _ = s.WriteToUDPAddrPort(answer.Raw, from) // the check is repeated
	}
}
