package sdp

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Speech is an m=audio section: where a party receives speech, and in which codecs.
type Speech struct {
	// Line is the section's number among all m= lines, from 1, as MCPC and MCMC
	// messages count. It is set on reading and ignored on writing.
	Line    int
	Address netip.AddrPort // where RTP is received
	// RTCP is where RTCP is received. Left zero, it is the port after Address.
	RTCP    netip.AddrPort
	RTCPMux bool // RTCP may share the RTP port (RFC 5761)
	Secure  bool // RTP/SAVP instead of RTP/AVP
	// Codecs are in order of preference. Left empty, an offer has AMR-WB under
	// payload type 99, and an answer takes AMR-WB in either format, or PCMU.
	Codecs []Codec
	// KeepPayloadTypes has an answer give the codec its number in Codecs, and not the offer's.
	// The offerer then sends under that number (RFC 3264 clause 6.1). It is never read from SDP.
	KeepPayloadTypes bool
	Direction        Direction
	PacketTime       time.Duration // 20 ms is written for zero
	MaxPacketTime    time.Duration // 240 ms is written for zero
	SSRC             *uint32       // the first a=ssrc line (RFC 5576)
	Candidates       []Candidate
}

// Direction says which way media flows, seen from the side that wrote it.
type Direction uint8

// The directions of RFC 3264. Ambient listening uses the one-way ones.
const (
	SendReceive Direction = iota
	SendOnly
	ReceiveOnly
	Inactive = SendOnly | ReceiveOnly
)

// String returns the attribute's name.
func (d Direction) String() string {
	if d > Inactive {
		return "Direction(" + strconv.Itoa(int(d)) + ")"
	}
	return [...]string{"sendrecv", "sendonly", "recvonly", "inactive"}[d]
}

// Sends reports whether the side that wrote d sends media.
func (d Direction) Sends() bool { return d&ReceiveOnly == 0 }

// Receives reports whether the side that wrote d receives media.
func (d Direction) Receives() bool { return d&SendOnly == 0 }

// answer returns the most that d allows in reply to offered (RFC 3264 clause 6.1).
func (d Direction) answer(offered Direction) Direction {
	if !offered.Receives() {
		d |= ReceiveOnly
	}
	if !offered.Sends() {
		d |= SendOnly
	}
	return d
}

func (d *Description) direction(m *Media) Direction {
	for _, as := range []Attributes{m.Attributes, d.Attributes} {
		for dir := SendReceive; dir <= Inactive; dir++ {
			if as.has(dir.String()) {
				return dir
			}
		}
	}
	return SendReceive
}

func (m *Media) isSpeech() bool {
	return strings.EqualFold(m.Type, "audio") &&
		slices.Contains([]string{"RTP/AVP", "RTP/SAVP", "RTP/AVPF", "RTP/SAVPF"}, strings.ToUpper(m.Protocol))
}

// Speech reads the m=audio section with that number among all m= lines, from 1.
func (d *Description) Speech(line int) (*Speech, error) {
	m, addr, err := d.stream(line, "speech", (*Media).isSpeech)
	if err != nil {
		return nil, err
	}
	s := &Speech{
		Line:          line,
		Address:       addr,
		RTCP:          nextPort(addr),
		RTCPMux:       m.Attributes.has("rtcp-mux"),
		Secure:        strings.Contains(strings.ToUpper(m.Protocol), "SAVP"),
		Codecs:        readCodecs(m),
		Direction:     d.direction(m),
		PacketTime:    readMilliseconds(m.Attributes, "ptime"),
		MaxPacketTime: readMilliseconds(m.Attributes, "maxptime"),
		Candidates:    readCandidates(m),
	}
	if len(s.Codecs) == 0 {
		return nil, fmt.Errorf("%w: media line %d has no RTP payload type", ErrMalformed, line)
	}
	if value, ok := m.Attributes.Get("rtcp"); ok {
		s.RTCP = cmp.Or(readRTCP(value, addr.Addr()), s.RTCP)
	}
	if value, ok := m.Attributes.Get("ssrc"); ok {
		id, _ := cutField(value)
		setUint(&s.SSRC, id)
	}
	return s, nil
}

func nextPort(addr netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(addr.Addr(), addr.Port()+1)
}

// readRTCP reads "port" or "port IN IP4 address" (RFC 3605).
func readRTCP(value string, host netip.Addr) netip.AddrPort {
	first, rest := cutField(value)
	port, ok := parseUint[uint16](first)
	if f := strings.Fields(rest); ok && len(f) == 3 {
		address, _, _ := strings.Cut(f[2], "/")
		host, ok = parseHost(address)
	}
	if !ok {
		return netip.AddrPort{}
	}
	return netip.AddrPortFrom(host, port)
}

func readMilliseconds(as Attributes, name string) time.Duration {
	value, _ := as.Get(name)
	d, err := time.ParseDuration(value + "ms")
	if err != nil || d < 0 {
		return 0
	}
	return d
}

func milliseconds(d time.Duration) string {
	return strconv.FormatFloat(float64(d)/float64(time.Millisecond), 'f', -1, 64)
}

// Media returns the section that describes s, with a c= line of its own.
func (s *Speech) Media() Media {
	m := Media{
		Type: "audio", Port: s.Address.Port(), Protocol: "RTP/AVP",
		Info: "speech", Connection: connectionTo(s.Address.Addr()),
	}
	if s.Secure {
		m.Protocol = "RTP/SAVP"
	}
	codecs := s.Codecs
	if len(codecs) == 0 {
		codecs = []Codec{AMRWB(99)}
	}
	for _, c := range codecs {
		c.addTo(&m)
	}
	m.Bandwidths = speechBandwidths(codecs, m.Connection.AddressType == "IP6")
	m.Attributes.add("ptime", milliseconds(cmp.Or(s.PacketTime, 20*time.Millisecond)))
	m.Attributes.add("maxptime", milliseconds(cmp.Or(s.MaxPacketTime, 240*time.Millisecond)))
	if s.RTCP.IsValid() && s.RTCP != nextPort(s.Address) {
		value := decimal(s.RTCP.Port())
		if s.RTCP.Addr() != s.Address.Addr() {
			value += " " + connectionTo(s.RTCP.Addr()).String()
		}
		m.Attributes.add("rtcp", value)
	}
	if s.RTCPMux {
		m.Attributes.add("rtcp-mux", "")
	}
	if s.Direction != SendReceive {
		m.Attributes.add(s.Direction.String(), "")
	}
	if s.SSRC != nil {
		m.Attributes.add("ssrc", decimal(*s.SSRC)+" cname:"+m.Connection.Address)
	}
	addCandidates(&m, s.Candidates)
	return m
}

// speechBandwidths returns what a policy function needs to size the bearer: the
// top rate of the widest codec plus the headers of 50 packets a second
// (TS 26.114 annex K), and the RTCP shares of TS 36.579-1.
func speechBandwidths(codecs []Codec, ipv6 bool) []Bandwidth {
	kbits := uint64(41)
	if slices.ContainsFunc(codecs, func(c Codec) bool { return !c.isAMR() }) {
		kbits = 80
	}
	if ipv6 {
		kbits += 8
	}
	return []Bandwidth{{"AS", kbits}, {"RS", 0}, {"RR", 2000}}
}

// answer takes the first offered codec that s supports. One codec is all that a
// server which forwards without transcoding can use.
func (s Speech) answer(offered *Speech) (*Speech, error) {
	supported := s.Codecs
	if len(supported) == 0 {
		aligned := AMRWB(0)
		aligned.AMR.OctetAlign = true
		supported = []Codec{AMRWB(0), aligned, PCMU()}
	}
	s.Secure = offered.Secure
	s.Direction = s.Direction.answer(offered.Direction)
	s.RTCPMux = s.RTCPMux && offered.RTCPMux
	for _, theirs := range offered.Codecs {
		for _, ours := range supported {
			if c, ok := ours.answer(theirs); ok {
				if s.KeepPayloadTypes && len(s.Codecs) > 0 {
					c.PayloadType = ours.PayloadType
				}
				s.Codecs = []Codec{c}
				return &s, nil
			}
		}
	}
	return nil, fmt.Errorf("%w: no common codec and payload format: offered %v, supported %v", ErrNotAcceptable, offered.Codecs, supported)
}
