package sim

import (
	"fmt"
	"slices"
	"strings"
)

const iceUser = "simulator"

// ICELines are the session-level lines of the simulator's ICE (RFC 5245 15.4).
const ICELines = "a=ice-ufrag:" + iceUser + "\r\na=ice-pwd:thesimulatorsownpassword"

// CandidateLine writes the port as a host candidate.
func (p *Port) CandidateLine() string {
	return fmt.Sprintf("a=candidate:1 1 UDP 2130706431 %v %d typ host", p.Addr.Addr(), p.Addr.Port())
}

// Candidate checks that the media description has a host candidate for a component.
// That of the first must be the description's own address.
func (s *Section) Candidate(component int) *Section {
	found := slices.ContainsFunc(s.All("a=candidate:"), func(candidate string) bool {
		f := strings.Fields(candidate)
		return len(f) >= 8 && f[1] == itoa(component) && strings.EqualFold(f[2], "UDP") && f[7] == "host" &&
			(component != 1 || f[4]+":"+f[5] == s.Addr().String())
	})
	s.run.Check(found, "SDP: no candidate for component %d in %q", component, s.Lines)
	return s
}

// CheckConnectivity checks that a STUN Binding request to a media description's candidate is answered (RFC 5245 7).
func (p *Port) CheckConnectivity(to *Section) {
	r := p.run
	users := append(to.All("a=ice-ufrag:"), to.session.All("a=ice-ufrag:")...)
	passwords := append(to.All("a=ice-pwd:"), to.session.All("a=ice-pwd:")...)
	r.Require(len(users) > 0 && len(passwords) > 0, "SDP: no ICE credentials")
	request := bindingRequest(users[0]+":"+iceUser, passwords[0])
	p.Write("STUN", request)

	mapped, err := readBindingSuccess(p.ExpectSTUN(), request, passwords[0])
	r.Require(err == nil, "the STUN response: %v", err)
	Equal(r, "the mapped address", mapped.String(), p.Addr.String())
}
