package sdp

import (
	"cmp"
	"net/netip"
	"strings"
)

// Floor is an m=application section for floor control (TS 24.380 clause 12).
type Floor struct {
	// Line is the section's number among all m= lines, from 1. It is set on
	// reading and ignored on writing.
	Line    int
	Address netip.AddrPort // where floor and call control messages are received
	FloorParams
	Candidates []Candidate
}

// FloorParams are the parameters of "a=fmtp:MCPTT" (TS 24.380 clauses 12.1.2 and 14).
//
// Handed to [Endpoint.Answer] they are the most that the answerer allows. A
// client sets Queueing if it supports it, and so echoes the offered priority. A
// controlling function also sets Priority to the user's limit, ImplicitRequest
// if it takes such a request, and Granted if the offerer gets the floor at once.
type FloorParams struct {
	Queueing bool   // mc_queueing
	Priority *uint8 // mc_priority: the highest priority that a Floor Request may have
	// Granted is mc_granted. In an offer it says that the answer may grant the
	// floor; in an answer, that it does.
	Granted bool
	// ImplicitRequest is mc_implicit_request. In an offer it asks for the floor;
	// in an answer it accepts the request without yet granting it.
	ImplicitRequest bool
	// SSRC is mc_ssrc, the SSRC of the offerer's speech. An answerer sets it only
	// to overrule the offerer's proposal, or if there was none.
	SSRC *uint32
	// NoFloorControl is mc_no_floor_ctrl: the line serves a pre-established
	// session's call control only.
	NoFloorControl bool
	// FloorSSRC is mc_floor_ssrc, the SSRC that the peer must put in the header
	// of messages to the side that wrote it.
	FloorSSRC *uint32
	// Unknown holds the parameters that were not understood, as they came.
	Unknown []string
}

// String returns the parameters as the attribute lists them.
func (p FloorParams) String() string {
	var l paramList
	l.addIf(p.Queueing, "mc_queueing")
	addUint(&l, "mc_priority", p.Priority)
	l.addIf(p.Granted, "mc_granted")
	l.addIf(p.ImplicitRequest, "mc_implicit_request")
	addUint(&l, "mc_ssrc", p.SSRC)
	l.addIf(p.NoFloorControl, "mc_no_floor_ctrl")
	addUint(&l, "mc_floor_ssrc", p.FloorSSRC)
	return strings.Join(append(l, p.Unknown...), ";")
}

// String keeps the embedded parameters' method from hiding the address.
func (f Floor) String() string {
	return strings.TrimSpace(f.Address.String() + " " + f.FloorParams.String())
}

func (p *FloorParams) set(param string) bool {
	name, value := cutParam(param)
	var flag *bool
	switch name {
	case "mc_priority":
		return setUint(&p.Priority, value)
	case "mc_ssrc":
		return setUint(&p.SSRC, value)
	case "mc_floor_ssrc":
		return setUint(&p.FloorSSRC, value)
	case "mc_queueing":
		flag = &p.Queueing
	case "mc_granted":
		flag = &p.Granted
	case "mc_implicit_request":
		flag = &p.ImplicitRequest
	case "mc_no_floor_ctrl":
		flag = &p.NoFloorControl
	}
	// The flags have no value; "mc_granted=0" must not grant the floor.
	if flag == nil || value != "" && value != "1" {
		return false
	}
	*flag = true
	return true
}

func isFloorFormat(format string) bool {
	return strings.EqualFold(format, "MCPTT") || strings.EqualFold(format, "PTT")
}

func (m *Media) isFloor() bool {
	return strings.EqualFold(m.Type, "application") && strings.EqualFold(m.Protocol, "udp") &&
		len(m.Formats) > 0 && isFloorFormat(m.Formats[0])
}

func readFloorParams(m *Media) FloorParams {
	var p FloorParams
	for _, value := range m.Attributes.Values("fmtp") {
		format, params := cutField(value)
		if !isFloorFormat(format) {
			continue
		}
		// One stack repeats the format's name.
		if again, rest := cutField(params); isFloorFormat(again) {
			params = rest
		}
		for param := range strings.FieldsFuncSeq(params, func(r rune) bool { return r == ';' || r == ':' }) {
			param = strings.TrimSpace(param)
			if param != "" && !p.set(param) {
				p.Unknown = append(p.Unknown, param)
			}
		}
	}
	return p
}

// Floor reads the floor control section with that number among all m= lines, from 1.
func (d *Description) Floor(line int) (*Floor, error) {
	m, addr, err := d.stream(line, "floor control", (*Media).isFloor)
	if err != nil {
		return nil, err
	}
	return &Floor{Line: line, Address: addr, FloorParams: readFloorParams(m), Candidates: readCandidates(m)}, nil
}

// Media returns the section that describes f, with a c= line of its own. A
// priority of 0 is left out: it is the default, and the parameter starts at 1.
func (f *Floor) Media() Media {
	m := Media{
		Type: "application", Port: f.Address.Port(), Protocol: "udp", Formats: []string{"MCPTT"},
		Connection: connectionTo(f.Address.Addr()),
	}
	p := f.FloorParams
	if p.NoFloorControl {
		p = FloorParams{NoFloorControl: true, FloorSSRC: p.FloorSSRC, Unknown: p.Unknown}
	}
	if p.Priority != nil && *p.Priority == 0 {
		p.Priority = nil
	}
	if params := p.String(); params != "" {
		m.Attributes.add("fmtp", "MCPTT "+params)
	}
	addCandidates(&m, f.Candidates)
	return m
}

// Answer returns the parameters that answer offered when p is the most that the
// answerer allows (TS 24.380 clause 14.3). It holds nothing that was not offered,
// but for the SSRC that goes with an accepted implicit request.
func (p FloorParams) Answer(offered FloorParams) FloorParams {
	var a FloorParams
	if offered.FloorSSRC != nil {
		a.FloorSSRC = clonePointer(p.FloorSSRC)
	}
	if offered.NoFloorControl {
		a.NoFloorControl = true
		return a
	}
	a.Queueing = p.Queueing && offered.Queueing
	if offered.Priority != nil {
		a.Priority = new(min(*offered.Priority, *cmp.Or(p.Priority, offered.Priority)))
	}
	if offered.ImplicitRequest && (p.ImplicitRequest || p.Granted) {
		a.ImplicitRequest = true
		a.Granted = p.Granted && offered.Granted
		a.SSRC = clonePointer(cmp.Or(p.SSRC, offered.SSRC))
	}
	return a
}

// agreed returns what the offerer takes from the answer p: it discards what it
// did not offer (TS 24.380 clause 14.4), and a missing priority is the default.
func (p FloorParams) agreed(offered FloorParams) FloorParams {
	a := p.Answer(offered)
	if p.Priority == nil {
		a.Priority = nil
	}
	return a
}
