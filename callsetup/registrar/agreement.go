package registrar

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
)

// IPsec is what a host offers to subscribers with a SIM (TS 33.203 7.2). The registrar agrees
// on it in SIP, and the host sets the associations up: see [SetAssociations].
type IPsec struct {
	// ClientPort and ServerPort are the host's protected ports. It must carry what passes them
	// from and to its SIP port.
	ClientPort, ServerPort uint16
	// Algorithms are in order of preference. None means hmac-sha-1-96 with aes-cbc, and with null.
	Algorithms []Algorithms

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// Algorithms are the alg and ealg of an association, as TS 33.203 annex H spells them.
type Algorithms struct {
	Integrity, Encryption string

	_ [0]func()
}

// A ProtectedEnd is one side of the associations: its ports, and the SPI of what it receives at each.
type ProtectedEnd struct {
	ClientPort, ServerPort uint16
	ClientSPI, ServerSPI   uint32

	_ [0]func()
}

// SetAssociations asks for two pairs of IPsec associations with a device. It comes before
// the 401 with a Lifetime of zero: the set is then temporary, and replaces the identity's
// last temporary one. It comes again with each 200 that establishes or prolongs the set.
type SetAssociations struct {
	PublicID   string
	Address    netip.Addr // the device's
	Device     ProtectedEnd
	Host       ProtectedEnd
	Algorithms Algorithms
	CK, IK     []byte
	Lifetime   time.Duration
}

func (SetAssociations) output() {}

// Format leaves the keys out.
func (s SetAssociations) Format(f fmt.State, _ rune) {
	_, _ = io.WriteString(f, "associations of "+s.PublicID+" at "+s.Address.String())
}

// associationMargin is how long associations outlast their registration (TS 24.229 5.2.2.2).
const associationMargin = 30 * time.Second

func (c *IPsec) complete() (*IPsec, error) {
	if c == nil {
		return nil, nil
	}
	own := *c
	own.Algorithms = slices.Clone(c.Algorithms)
	if len(own.Algorithms) == 0 {
		own.Algorithms = []Algorithms{{Integrity: "hmac-sha-1-96", Encryption: "aes-cbc"}, {Integrity: "hmac-sha-1-96", Encryption: "null"}}
	}
	isName := func(s string) bool { return s != "" && strings.Trim(s, "abcdefghijklmnopqrstuvwxyz0123456789-") == "" }
	bad := slices.ContainsFunc(own.Algorithms, func(a Algorithms) bool { return !isName(a.Integrity) || !isName(a.Encryption) })
	if bad || len(own.Algorithms) > 8 || own.ClientPort == 0 || own.ServerPort == 0 {
		return nil, errors.New("registrar: IPsec needs both ports, and at most 8 algorithms with names such as aes-cbc")
	}
	return &own, nil
}

// An agreement is the choice of a security mechanism for one REGISTER (RFC 3329 2.3.1). It costs
// no memory: the nonce's MAC covers the client's list, and the SPIs follow from the nonce.
type agreement struct {
	offer  string // the Security-Client header
	ipsec  *IPsec // nil unless it is open to the subscriber
	tls    bool   // is open to the subscriber
	chosen *SetAssociations
}

// agree returns nil if the request goes on without an agreement, or else the response that refuses it.
func (r *Function) agree(s *subscriber, h callsetup.Header, from Origin) (*agreement, *callsetup.Response) {
	offers := slices.DeleteFunc(h.Values("Security-Client"), isForMedia)
	a := &agreement{offer: strings.Join(offers, ","), tls: s != nil && r.cfg.TLS}
	if s != nil && s.SIM != nil {
		a.ipsec = r.cfg.IPsec
	}
	a.chosen = a.ipsec.choose(offers)
	if a.chosen != nil {
		a.chosen.PublicID, a.chosen.Address = s.PublicID, from.IP
		return a, nil
	}
	switch {
	case a.tls && slices.ContainsFunc(offers, func(o string) bool { return mechanismName(o) == "tls" }):
		return a, nil
	case !h.Contains("Require", "sec-agree") && !h.Contains("Proxy-Require", "sec-agree"):
		return nil, nil
	case a.ipsec == nil && !a.tls:
		res := r.failure(420, 0, "sec-agree is required, but neither IPsec nor TLS is on offer to this client")
		res.Header.Add("Unsupported", "sec-agree")
		return nil, res
	}
	return nil, r.disagree(a, make([]byte, nonceTail), "Security-Client has no mechanism that is in Security-Server")
}

func mechanismName(mechanism string) string {
	name, _ := callsetup.SplitParams(mechanism)
	return strings.ToLower(name)
}

func isForMedia(mechanism string) bool {
	_, params := callsetup.SplitParams(mechanism)
	_, found := params.Lookup("mediasec") // it marks a mechanism for media, not for SIP (TS 24.229 7.2A.7)
	return found
}

// choose returns the first of the host's algorithms that the device offers, or nil.
func (c *IPsec) choose(offers []string) *SetAssociations {
	if c == nil {
		return nil
	}
	for _, a := range c.Algorithms {
		for _, offer := range offers {
			_, p := callsetup.SplitParams(strings.ToLower(offer))
			is := func(name, want, absent string) bool {
				return p.Get(name) == want || p.Get(name) == "" && want == absent
			}
			fits := mechanismName(offer) == "ipsec-3gpp" && is("alg", a.Integrity, "") && is("ealg", a.Encryption, "null") &&
				is("prot", "esp", "esp") && is("mod", "trans", "trans")
			number := func(name string, bits int) uint64 {
				n, err := strconv.ParseUint(p.Get(name), 10, bits)
				fits = fits && err == nil && n > 0
				return n
			}
			device := ProtectedEnd{
				ClientPort: uint16(number("port-c", 16)), ServerPort: uint16(number("port-s", 16)),
				ClientSPI: uint32(number("spi-c", 32)), ServerSPI: uint32(number("spi-s", 32)),
			}
			if fits {
				return &SetAssociations{Device: device, Algorithms: a}
			}
		}
	}
	return nil
}

// host returns our end for a challenge. Its SPIs are an even and an odd one, above the reserved 1 to 255.
func (c *IPsec) host(nonce []byte) ProtectedEnd {
	spi := binary.BigEndian.Uint32(nonce[len(nonce)-4:])&^1 | 1<<8
	return ProtectedEnd{ClientPort: c.ClientPort, ServerPort: c.ServerPort, ClientSPI: spi, ServerSPI: spi + 1}
}

// mechanisms returns the Security-Server list, which does not depend on the client's.
func (a *agreement) mechanisms(nonce []byte) (list []string) {
	if a.ipsec != nil {
		h := a.ipsec.host(nonce)
		for i, alg := range a.ipsec.Algorithms {
			list = append(list, fmt.Sprintf("ipsec-3gpp;q=0.%d;prot=esp;mod=trans;spi-c=%d;spi-s=%d;port-c=%d;port-s=%d;alg=%s;ealg=%s",
				9-i, h.ClientSPI, h.ServerSPI, h.ClientPort, h.ServerPort, alg.Integrity, alg.Encryption))
		}
	}
	if a.tls {
		list = append(list, "tls;q=0.1")
	}
	return list
}

func (a *agreement) announce(res *callsetup.Response, nonce []byte) *callsetup.Response {
	res.Header.Add("Security-Server", strings.Join(a.mechanisms(nonce), ", "))
	return res
}

func (r *Function) disagree(a *agreement, nonce []byte, cause string) *callsetup.Response {
	res := r.failure(494, 0, cause)
	res.Reason = "Security Agreement Required"
	return a.announce(res, nonce)
}

// verified reports whether the client has seen our list as we sent it, which shows that nobody
// has struck the stronger mechanisms from it, and uses TLS if it chose that.
func (a *agreement) verified(h callsetup.Header, from Origin, nonce []byte) bool {
	seen := slices.DeleteFunc(h.Values("Security-Verify"), isForMedia)
	return (a.chosen != nil || from.TLS) && slices.EqualFunc(seen, a.mechanisms(nonce), func(x, y string) bool {
		words := func(mechanism string) []string {
			return slices.Sorted(strings.SplitSeq(strings.ToLower(strings.Join(strings.Fields(mechanism), "")), ";"))
		}
		return slices.Equal(words(x), words(y))
	})
}

// associations returns the chosen ones with a challenge's SPIs and keys, or nil.
func (a *agreement) associations(s *subscriber, nonce []byte) *SetAssociations {
	if a == nil || a.chosen == nil {
		return nil
	}
	_, answer := s.SIM.Challenge([16]byte(nonce), 0, 0)
	set := *a.chosen
	set.Host, set.CK, set.IK = a.ipsec.host(nonce), answer.CK, answer.IK
	return &set
}
