package sdp

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"net/netip"
	"slices"
	"strings"
)

// Endpoint is one side's streams in an MCPTT or MCData session. A nil stream is
// absent or refused.
type Endpoint struct {
	// SessionID goes in the o= line. Choose it at random for each session.
	SessionID uint64
	Speech    *Speech
	Floor     *Floor
	MSRP      *MSRP
	// MIKEY is the I_MESSAGE in "a=key-mgmt:mikey" (RFC 4567).
	MIKEY []byte
	// ICE, when set, also gives each stream without candidates those of its
	// own addresses.
	ICE *ICE
}

// Endpoint returns the first speech, floor control and MSRP stream of d that has a port.
func (d *Description) Endpoint() (*Endpoint, error) {
	e := &Endpoint{ICE: d.ice()}
	e.SessionID, _ = parseUint[uint64](d.Origin.SessionID)
	var err error
	for i := range d.Media {
		switch m := &d.Media[i]; {
		case m.Port == 0:
		case e.Speech == nil && m.isSpeech():
			e.Speech, err = d.Speech(i + 1)
		case e.Floor == nil && m.isFloor():
			e.Floor, err = d.Floor(i + 1)
		case e.MSRP == nil && m.isMSRP():
			e.MSRP, err = d.MSRP(i + 1)
		}
		if err != nil {
			return nil, err
		}
	}
	if e.MIKEY, err = d.MIKEY(); err != nil {
		return nil, err
	}
	return e, nil
}

// MIKEY returns the message in the first "a=key-mgmt:mikey" line, at session or
// media level, or nil if there is none.
func (d *Description) MIKEY() ([]byte, error) {
	for _, as := range d.levels() {
		for _, value := range as.Values("key-mgmt") {
			protocol, data := cutField(value)
			if !strings.EqualFold(protocol, "mikey") {
				continue
			}
			message, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(data, "="))
			if err != nil {
				return nil, fmt.Errorf("%w: a=key-mgmt:mikey: %w", ErrMalformed, err)
			}
			if len(message) == 0 {
				return nil, fmt.Errorf("%w: a=key-mgmt:mikey holds no message", ErrMalformed)
			}
			return message, nil
		}
	}
	return nil, nil
}

// MIKEYAttribute returns the "a=key-mgmt:mikey" line that carries message.
func MIKEYAttribute(message []byte) Attribute {
	return Attribute{"key-mgmt", "mikey " + base64.StdEncoding.EncodeToString(message)}
}

// levels returns the session's attributes, then those of each stream that has a port.
func (d *Description) levels() []Attributes {
	levels := []Attributes{d.Attributes}
	for i := range d.Media {
		if d.Media[i].Port != 0 {
			levels = append(levels, d.Media[i].Attributes)
		}
	}
	return levels
}

// stream returns a media section of the wanted kind and its address.
func (d *Description) stream(line int, kind string, is func(*Media) bool) (*Media, netip.AddrPort, error) {
	if line < 1 || line > len(d.Media) {
		return nil, netip.AddrPort{}, fmt.Errorf("%w: no media line %d among %d", ErrNotAcceptable, line, len(d.Media))
	}
	m := &d.Media[line-1]
	if !is(m) {
		return nil, netip.AddrPort{}, fmt.Errorf("%w: media line %d is %.20q over %.20q, not %s",
			ErrNotAcceptable, line, m.Type, m.Protocol, kind)
	}
	c := cmp.Or(m.Connection, d.Connection)
	if c == nil {
		return nil, netip.AddrPort{}, fmt.Errorf("%w: media line %d has no c= line", ErrMalformed, line)
	}
	host, ok := parseHost(c.Address)
	switch {
	case ok:
	case strings.HasSuffix(strings.ToLower(c.Address), ".invalid"):
		// IPv6's way to give no address (RFC 6157 clause 4.1), used in MBMS announcements.
		host = netip.IPv6Unspecified()
	case m.isMSRP():
		// MSRP connects by its path, so a host name here does no harm.
		return m, netip.AddrPortFrom(netip.IPv4Unspecified(), m.Port), nil
	default:
		return nil, netip.AddrPort{}, fmt.Errorf("%w: media line %d: %.60q is not an IP address", ErrNotAcceptable, line, c.Address)
	}
	return m, netip.AddrPortFrom(host, m.Port), nil
}

func parseHost(s string) (netip.Addr, bool) {
	addr, err := netip.ParseAddr(strings.Trim(s, "[]"))
	return addr.Unmap().WithZone(""), err == nil
}

// withCandidates returns e with host candidates filled in if it uses ICE.
func (e Endpoint) withCandidates() Endpoint {
	if e.ICE == nil {
		return e
	}
	e.Speech, e.Floor, e.MSRP = clonePointer(e.Speech), clonePointer(e.Floor), clonePointer(e.MSRP)
	if s := e.Speech; s != nil && len(s.Candidates) == 0 {
		s.Candidates = []Candidate{
			hostCandidate("UDP", 1, s.Address),
			hostCandidate("UDP", 2, cmp.Or(s.RTCP, nextPort(s.Address))),
		}
	}
	if f := e.Floor; f != nil && len(f.Candidates) == 0 {
		f.Candidates = []Candidate{hostCandidate("UDP", 1, f.Address)}
	}
	if s := e.MSRP; s != nil && len(s.Candidates) == 0 {
		s.Candidates = []Candidate{hostCandidate(s.protocol(), 1, s.Address)}
	}
	return e
}

// describe wraps media sections in e's session lines. The first stream's address
// becomes the session's.
func (e Endpoint) describe(media []Media) *Description {
	c := connectionTo(netip.Addr{})
	if i := slices.IndexFunc(media, func(m Media) bool { return m.Connection != nil && !m.Connection.isMulticast() }); i >= 0 {
		c = media[i].Connection
	}
	d := &Description{
		// RFC 3264 clause 5 wants the ID to fit a signed 64-bit integer.
		Origin:     Origin{"-", decimal(e.SessionID &^ (1 << 63)), "1", c.AddressType, c.Address},
		Connection: c,
		Media:      media,
	}
	for i := range media {
		m := &media[i]
		if m.Connection != nil && m.Connection.Address == c.Address {
			m.Connection = nil
		}
		if len(m.Bandwidths) > 0 {
			d.Bandwidths = []Bandwidth{m.Bandwidths[0]}
		}
	}
	if e.ICE != nil {
		e.ICE.addTo(&d.Attributes)
	}
	if len(e.MIKEY) > 0 {
		d.Attributes = append(d.Attributes, MIKEYAttribute(e.MIKEY))
	}
	return d
}

func (c *Connection) isMulticast() bool {
	addr, _ := parseHost(c.Address)
	return addr.IsMulticast()
}
