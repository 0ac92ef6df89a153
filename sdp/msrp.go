package sdp

import (
	"net/netip"
	"slices"
	"strings"
)

// MSRP is the m=message section of an MCData session (RFC 4975 clause 8).
type MSRP struct {
	// Line is the section's number among all m= lines, from 1. It is set on
	// reading and ignored on writing.
	Line    int
	Address netip.AddrPort
	Secure  bool     // TCP/TLS/MSRP instead of TCP/MSRP
	Path    []string // MSRP URIs, the writer's own last
	// AcceptTypes are MIME types. Left empty, MCData's signalling and payload
	// types are written.
	AcceptTypes []string
	Setup       Setup
	Direction   Direction
	Candidates  []Candidate
}

// Setup says which side opens the connection (RFC 4145, RFC 6135). It is empty
// when the attribute is absent, and the offerer then opens it.
type Setup string

// The values of a=setup.
const (
	SetupActive  Setup = "active"
	SetupPassive Setup = "passive"
	SetupActPass Setup = "actpass"
)

func (s Setup) String() string { return string(s) }

func (m *Media) isMSRP() bool {
	return strings.EqualFold(m.Type, "message") && strings.HasSuffix(strings.ToUpper(m.Protocol), "/MSRP")
}

// MSRP reads the m=message section with that number among all m= lines, from 1.
func (d *Description) MSRP(line int) (*MSRP, error) {
	m, addr, err := d.stream(line, "MSRP", (*Media).isMSRP)
	if err != nil {
		return nil, err
	}
	path, _ := m.Attributes.Get("path")
	types, _ := m.Attributes.Get("accept-types")
	setup, ok := m.Attributes.Get("setup")
	if !ok {
		setup, _ = d.Attributes.Get("setup")
	}
	return &MSRP{
		Line:        line,
		Address:     addr,
		Secure:      strings.Contains(strings.ToUpper(m.Protocol), "TLS"),
		Path:        slices.Collect(strings.FieldsSeq(path)),
		AcceptTypes: slices.Collect(strings.FieldsSeq(types)),
		Setup:       Setup(strings.ToLower(setup)),
		Direction:   d.direction(m),
		Candidates:  readCandidates(m),
	}, nil
}

func (s *MSRP) protocol() string {
	if s.Secure {
		return "TCP/TLS/MSRP"
	}
	return "TCP/MSRP"
}

// Media returns the section that describes s, with a c= line of its own.
func (s *MSRP) Media() Media {
	m := Media{
		Type: "message", Port: s.Address.Port(), Protocol: s.protocol(), Formats: []string{"*"},
		Connection: connectionTo(s.Address.Addr()),
	}
	m.Attributes.add(s.Direction.String(), "")
	if len(s.Path) > 0 {
		m.Attributes.add("path", strings.Join(s.Path, " "))
	}
	types := "application/vnd.3gpp.mcdata-signalling application/vnd.3gpp.mcdata-payload"
	if len(s.AcceptTypes) > 0 {
		types = strings.Join(s.AcceptTypes, " ")
	}
	m.Attributes.add("accept-types", types)
	if s.Setup != "" {
		m.Attributes.add("setup", string(s.Setup))
	}
	addCandidates(&m, s.Candidates)
	return m
}

func (s MSRP) answer(offered *MSRP) *MSRP {
	s.Secure = offered.Secure
	s.Direction = s.Direction.answer(offered.Direction)
	if offered.Setup == SetupPassive || offered.Setup == SetupActPass && s.Setup == SetupActive {
		s.Setup = SetupActive
	} else {
		s.Setup = SetupPassive
	}
	return &s
}
