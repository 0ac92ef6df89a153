package sdp

import (
	"errors"
	"net/netip"
	"strconv"
	"strings"
)

// ContentType is the MIME type of a session description.
const ContentType = "application/sdp"

// Errors to match with [errors.Is].
var (
	// ErrMalformed marks input that is no session description, and values that
	// cannot be written as one.
	ErrMalformed = errors.New("sdp: malformed description")
	// ErrTooLarge marks input past the limits in the package comment.
	ErrTooLarge = errors.New("sdp: description too large")
	// ErrNotAcceptable marks an offer or answer that leaves no stream to use.
	// SIP reports it with 488 (Not Acceptable Here).
	ErrNotAcceptable = errors.New("sdp: not acceptable")
	// ErrBadAnswer marks an answer that breaks the rules its offer set.
	ErrBadAnswer = errors.New("sdp: answer breaks its offer")
)

// Description is a session description of any kind.
type Description struct {
	Origin     Origin
	Name       string // s=; "-" is written for an empty one
	Info       string // i=
	Connection *Connection
	Bandwidths []Bandwidth
	Attributes Attributes
	// Other holds the lines with no field of their own. The timing "t=0 0" is
	// implied unless a t= line is here.
	Other []Line
	Media []Media
}

// Media is one media section: an m= line and the lines under it.
type Media struct {
	Type       string // "audio", "application", "message"
	Port       uint16 // 0 marks a refused or removed stream
	PortCount  uint16 // 0 when the line gives none
	Protocol   string // "RTP/SAVP", "udp", "TCP/MSRP"
	Formats    []string
	Info       string // i=
	Connection *Connection
	Bandwidths []Bandwidth
	Attributes Attributes
	Other      []Line
}

// Origin is the o= line, which identifies a session description and its version.
type Origin struct {
	Username    string
	SessionID   string // decimal, of any length
	Version     string // decimal, of any length
	AddressType string // "IP4" or "IP6"
	Address     string
}

// Connection is a c= line of network type IN: the address at which media are received.
type Connection struct {
	AddressType string // "IP4" or "IP6"
	Address     string // an IP address or a host name
	TTL         *uint8 // of an IPv4 multicast address
	Count       uint16 // of consecutive multicast addresses; 0 when the line gives none
}

// Bandwidth is a b= line: the bit rate proposed for a session or a stream.
type Bandwidth struct {
	Type  string // "AS" counts kbit/s; "RS" and "RR" count bit/s
	Value uint64
}

// Line is a line as it stands in the text.
type Line struct {
	Type  LineType
	Value string
}

// LineType is the letter before the equals sign.
type LineType byte

func (t LineType) String() string { return string(rune(t)) }

// Attribute is an a= line. A flag such as "sendonly" has no value.
type Attribute struct {
	Name  string
	Value string
}

// Attributes is a list of a= lines in their order.
type Attributes []Attribute

// Get returns the value of the first attribute with that name, in any case.
func (as Attributes) Get(name string) (value string, ok bool) {
	for _, a := range as {
		if strings.EqualFold(a.Name, name) {
			return a.Value, true
		}
	}
	return "", false
}

// Values returns the values of all attributes with that name, in any case.
func (as Attributes) Values(name string) []string {
	var values []string
	for _, a := range as {
		if strings.EqualFold(a.Name, name) {
			values = append(values, a.Value)
		}
	}
	return values
}

func (as Attributes) has(name string) bool {
	_, ok := as.Get(name)
	return ok
}

func (as *Attributes) add(name, value string) { *as = append(*as, Attribute{name, value}) }

func (c *Connection) String() string {
	s := "IN " + c.AddressType + " " + c.Address
	if c.TTL != nil {
		s += "/" + strconv.Itoa(int(*c.TTL))
	}
	if c.Count != 0 {
		s += "/" + strconv.Itoa(int(c.Count))
	}
	return s
}

// multicastTTL is written for IPv4 multicast addresses, which must have one
// (RFC 8866 clause 5.7). It does not limit the scope.
const multicastTTL = 255

func connectionTo(addr netip.Addr) *Connection {
	addr = addr.Unmap().WithZone("")
	switch {
	case !addr.IsValid():
		return &Connection{AddressType: "IP4", Address: "0.0.0.0"}
	case addr.Is6():
		return &Connection{AddressType: "IP6", Address: addr.String()}
	case addr.IsMulticast():
		return &Connection{AddressType: "IP4", Address: addr.String(), TTL: new(uint8(multicastTTL))}
	}
	return &Connection{AddressType: "IP4", Address: addr.String()}
}

// cutField splits off the first word of s.
func cutField(s string) (field, rest string) {
	s = strings.TrimSpace(s)
	i := strings.IndexAny(s, " \t")
	if i < 0 {
		return s, ""
	}
	return s[:i], strings.TrimSpace(s[i:])
}

func parseUint[T uint8 | uint16 | uint32 | uint64](s string) (T, bool) {
	n, err := strconv.ParseUint(s, 10, 64)
	if err != nil || uint64(T(n)) != n {
		return 0, false
	}
	return T(n), true
}

func decimal[T uint8 | uint16 | uint32 | uint64](n T) string {
	return strconv.FormatUint(uint64(n), 10)
}

func clonePointer[T any](p *T) *T {
	if p == nil {
		return nil
	}
	return new(*p)
}
