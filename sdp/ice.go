package sdp

import (
	"net/netip"
	"strings"
)

// ICE holds the session's ICE attributes (RFC 8839). A pre-established session
// uses ICE to find its way through NAT before any call.
type ICE struct {
	Lite     bool
	Username string // ice-ufrag
	Password string // ice-pwd
}

// String leaves the password out.
func (i ICE) String() string {
	if i.Lite {
		return "ICE lite " + i.Username
	}
	return "ICE " + i.Username
}

// Candidate is an a=candidate line with an IP address.
type Candidate struct {
	Foundation string
	Component  uint16 // 1 for RTP, floor control and MSRP; 2 for RTCP
	Transport  string // "UDP", "TCP/MSRP"
	Priority   uint32
	Address    netip.AddrPort
	Type       string   // "host", "srflx", "prflx" or "relay"
	Extensions []string // the words after the type, such as "raddr" and its value
}

// String returns the attribute's value.
func (c Candidate) String() string {
	return strings.Join(append([]string{
		c.Foundation, decimal(c.Component), c.Transport, decimal(c.Priority),
		c.Address.Addr().Unmap().WithZone("").String(), decimal(c.Address.Port()), "typ", c.Type,
	}, c.Extensions...), " ")
}

// hostCandidate has the priority of RFC 8445 clause 5.1.2.1 for a host with one address.
func hostCandidate(transport string, component uint16, addr netip.AddrPort) Candidate {
	return Candidate{
		Foundation: "1", Component: component, Transport: transport,
		Priority: 126<<24 + 65535<<8 + 256 - uint32(component), Address: addr, Type: "host",
	}
}

// readCandidates skips what it cannot use, as RFC 8839 clause 5.1 asks for host names.
func readCandidates(m *Media) []Candidate {
	var candidates []Candidate
	for _, value := range m.Attributes.Values("candidate") {
		f := strings.Fields(value)
		if len(f) < 8 || f[6] != "typ" {
			continue
		}
		component, okComponent := parseUint[uint16](f[1])
		priority, okPriority := parseUint[uint32](f[3])
		host, okHost := parseHost(f[4])
		port, okPort := parseUint[uint16](f[5])
		if !okComponent || !okPriority || !okHost || !okPort {
			continue
		}
		c := Candidate{f[0], component, f[2], priority, netip.AddrPortFrom(host, port), f[7], nil}
		c.Extensions = append(c.Extensions, f[8:]...)
		candidates = append(candidates, c)
	}
	return candidates
}

func addCandidates(m *Media, candidates []Candidate) {
	for _, c := range candidates {
		m.Attributes.add("candidate", c.String())
	}
}

func (i *ICE) addTo(as *Attributes) {
	if i.Lite {
		as.add("ice-lite", "")
	}
	if i.Username != "" {
		as.add("ice-ufrag", i.Username)
	}
	if i.Password != "" {
		as.add("ice-pwd", i.Password)
	}
}

func (d *Description) ice() *ICE {
	var i ICE
	var hasCandidates bool
	for _, as := range d.levels() {
		i.Lite = i.Lite || as.has("ice-lite")
		hasCandidates = hasCandidates || as.has("candidate")
		if i.Username == "" {
			i.Username, _ = as.Get("ice-ufrag")
		}
		if i.Password == "" {
			i.Password, _ = as.Get("ice-pwd")
		}
	}
	if i == (ICE{}) && !hasCandidates {
		return nil
	}
	return &i
}
