package sim

import (
	"cmp"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// SDP writes a session description for the peer's address. The lines follow t=;
// empty ones are left out.
func (p *Peer) SDP(lines ...string) Part {
	p.run.serial++
	ip := p.Addr.Addr().String()
	head := []string{"v=0", "o=- " + itoa(p.SDPSession) + " " + itoa(p.run.serial) + " IN IP4 " + ip, "s= ", "c=IN IP4 " + ip, "b=AS:38",
		"t=0 0"}
	lines = slices.DeleteFunc(append(head, lines...), func(line string) bool { return line == "" })
	return Part{Type: SDPType, Data: strings.Join(lines, "\r\n") + "\r\n"}
}

// Profile returns the transport protocol of the run's speech.
func (r *Run) Profile() string {
	if r.Protected {
		return "RTP/SAVP"
	}
	return "RTP/AVP"
}

func (p *Port) connectionLine() string { return "c=IN IP4 " + p.Addr.Addr().String() }

// SpeechLines writes the media description of AMR-WB speech at the port.
func (p *Port) SpeechLines(payloadType string) string {
	return strings.Join([]string{
		"m=audio " + itoa(p.Addr.Port()) + " " + p.run.Profile() + " " +
			payloadType, "i=speech", p.connectionLine(), "b=AS:38", "b=RS:0", "b=RR:2000",
		"a=rtpmap:" + payloadType + " AMR-WB/16000/1", "a=fmtp:" + payloadType + " mode-change-capability=2;max-red=0",
		"a=ptime:20", "a=maxptime:240",
	}, "\r\n")
}

// ControlLines writes the media description of floor control at the port.
func (p *Port) ControlLines(parameters ...string) string {
	lines := "m=application " + itoa(p.Addr.Port()) + " udp MCPTT\r\n" + p.connectionLine()
	if len(parameters) > 0 {
		lines += "\r\na=fmtp:MCPTT " + strings.Join(parameters, ";")
	}
	return lines
}

// A Section is the session level or one media description of a received SDP.
type Section struct {
	Lines []string
	Media []*Section // of the session level

	run     *Run
	session *Section
}

// SDP checks that the message has a session description with the lines that RFC 4566 demands.
func (m *Message) SDP() *Section {
	text, ended := strings.CutSuffix(m.Part(SDPType).Data, "\r\n")
	m.run.Check(ended && strings.HasPrefix(text, "v=0\r\no="), "%v: SDP is malformed: %q", m, text)
	session := &Section{run: m.run}
	section := session
	for line := range strings.SplitSeq(text, "\r\n") {
		if strings.HasPrefix(line, "m=") {
			section = &Section{run: m.run, session: session}
			session.Media = append(session.Media, section)
		}
		section.Lines = append(section.Lines, line)
	}
	session.Get("s=")
	return session.Has("t=0 0")
}

// Follows checks that a description goes on from the sender's last, which may be nil:
// with the same origin, and a higher version if anything has changed (RFC 3264 8).
func (s *Section) Follows(last *Section) *Section {
	if last == nil {
		return s
	}
	before, now := strings.Fields(last.Get("o=")), strings.Fields(s.Get("o="))
	s.run.Require(len(before) == 6 && len(now) == 6, "SDP: malformed origin %q", now)
	newer := cmp.Or(cmp.Compare(len(now[2]), len(before[2])), cmp.Compare(now[2], before[2])) > 0
	same := slices.Equal(s.Lines, last.Lines) && slices.EqualFunc(s.Media, last.Media, func(a, b *Section) bool {
		return slices.Equal(a.Lines, b.Lines)
	})
	s.run.Check(now[1] == before[1] && (newer || same), "SDP: origin %q after %q", now, before)
	return s
}

func (s *Section) String() string { return strings.Join(s.Lines, " | ") }

// All returns the rest of each line that starts with prefix. It is no check.
func (s *Section) All(prefix string) (values []string) {
	for _, line := range s.Lines {
		if value, ok := strings.CutPrefix(line, prefix); ok {
			values = append(values, value)
		}
	}
	return values
}

// Get checks that just one line starts with prefix, and returns its rest.
func (s *Section) Get(prefix string) string {
	values := s.All(prefix)
	s.run.Need(len(values) == 1, "SDP with one "+prefix, s.String())
	return values[0]
}

// Has checks whole lines.
func (s *Section) Has(lines ...string) *Section {
	for _, line := range lines {
		s.run.Want(slices.Contains(s.Lines, line), "SDP with "+line, s.String())
	}
	return s
}

// Lacks checks that no line starts with prefix.
func (s *Section) Lacks(prefix string) *Section {
	s.run.Want(s.All(prefix) == nil, "SDP without "+prefix, s.String())
	return s
}

// Find returns the first media description of a kind, such as "audio", or nil. It is no check.
func (s *Section) Find(kind string) *Section {
	for _, media := range s.Media {
		if media.All("m="+kind+" ") != nil {
			return media
		}
	}
	return nil
}

// Speech checks that there is AMR-WB speech under the run's profile, and returns
// its description and payload type.
func (s *Section) Speech() (speech *Section, payloadType string) {
	speech = s.Find("audio")
	s.run.Need(speech != nil, "SDP with audio", s.String())
	fields := strings.Fields(speech.Get("m="))
	s.run.Need(len(fields) > 3 && fields[2] == s.run.Profile(), "SDP with "+s.run.Profile(), speech.String())
	for _, format := range fields[3:] {
		if codec := strings.Join(speech.All("a=rtpmap:"+format+" "), ""); strings.EqualFold(strings.TrimSuffix(codec, "/1"), "AMR-WB/16000") {
			for _, section := range []*Section{s, speech} {
				bandwidth, _ := strconv.Atoi(section.Get("b=AS:"))
				s.run.Want(bandwidth >= 38, "SDP with a b=AS of at least 38, for AMR-WB", section.String())
			}
			// The values of table A.3.1.4-8 of the server cases, and of TS 26.114 6.2.2.
			parameters := ";" + speech.Get("a=fmtp:"+format+" ")
			s.run.Want(matches(parameters, ";mode-change-capability=2;max-red=0"), "AMR-WB with mode-change-capability=2 and max-red=0",
				parameters[1:])
			return speech.Has("i=speech", "b=RS:0", "b=RR:2000", "a=ptime:20", "a=maxptime:240"), format
		}
	}
	s.run.Need(false, "SDP with AMR-WB", speech.String())
	return nil, ""
}

// Control checks that there is a media description for floor control.
func (s *Section) Control() *Section {
	control := s.Find("application")
	s.run.Need(control != nil && strings.HasSuffix(control.Get("m="), " udp MCPTT"), "SDP with floor control", "none")
	return control
}

// Parameter returns a floor control parameter of the media description. It is no check.
func (s *Section) Parameter(name string) (value string, ok bool) {
	return Param(";"+strings.Join(s.All("a=fmtp:MCPTT "), ";"), name)
}

// Offers checks whether a floor control parameter is there.
func (s *Section) Offers(name string, want bool) *Section {
	_, have := s.Parameter(name)
	s.run.Want(have == want, map[bool]string{true: "SDP with ", false: "SDP without "}[want]+name, s.String())
	return s
}

// Addr checks that the media description has an address and a port.
func (s *Section) Addr() netip.AddrPort {
	connections := append(s.All("c=IN IP4 "), s.session.All("c=IN IP4 ")...)
	fields := strings.Fields(s.Get("m="))
	s.run.Require(len(connections) > 0 && len(fields) > 1, "SDP: no address for %q", s.Lines)
	addr, err := netip.ParseAddrPort(connections[0] + ":" + fields[1])
	s.run.Require(err == nil && addr.Port() != 0, "SDP: no address for %q: %v", s.Lines, err)
	return addr
}
