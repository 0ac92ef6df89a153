package server

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/kms"
)

// A Partner is another MCPTT system, and the link to its server. docs/partners.md is the guide.
type Partner struct {
	Name    string   // for logs and the operator; empty means the first of Domains
	Domains []string // of its users and groups
	// Addresses are where it, or a SIP proxy before it, takes SIP over TLS. They are tried in turn. Each is a
	// host:port, or a name that has SRV records. None means the first of Domains.
	Addresses []string

	// The public service identities of its participating and controlling functions, for MCPTT and MCData.
	// Empty means those of a server like this one: "sip:mcptt@", "sip:mcptt-controlling@", "sip:mcdata@" and
	// "sip:mcdata-controlling@" before the first of Domains.
	PSI, ControllingPSI, DataPSI, DataControllingPSI string

	// Its certificate, or the proxy's, must be one of Authorities or be issued by one, and must
	// have CertificateName. Empty means the first of Domains.
	Authorities     []*x509.Certificate
	CertificateName string
	// Certificate is what this server shows to it. Nil means that of [Config.TLS].
	Certificate *tls.Certificate
	// Plain has the link go by TCP, with no TLS. The partner is then known only by Addresses, each of which
	// must be an IP address and a port. It is for trials, and for a network that is secured in other ways.
	Plain bool
	// SPK is the signalling protection key that both servers hold, for XML bodies and floor control
	// (TS 33.180 5.5). It needs an ID, a Secret and a Rand. With nil, those go unprotected.
	SPK *mikey.Key

	// Opened is our groups and users that it may reach. It reaches no others.
	Opened []Opening

	KMS     []kms.Certificate // of the KMSs that issue its users' keys
	BaseURL string            // its HTTP side, for the documents and keys of its groups
	// GMS is the public service identity of its group management server, and XCAPRoot the URL of that server's
	// documents. Empty means those of a server like this one: "sip:gms@" before the first of Domains, and below BaseURL.
	GMS, XCAPRoot string

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// An Opening lets a [Partner] reach one of our groups, users or aliases. By itself, one for a user allows only
// the calls and alerts of the partner's groups that the user has affiliated to.
type Opening struct {
	ID           string
	PrivateCall  bool // its users may call this user
	ForcedAnswer bool // and have the client answer, whatever its settings say
	// AliasUsers are those of its users who may activate this functional alias. Any of them may call it.
	AliasUsers []string

	_ [0]func() // not comparable, so that it can gain any kind of field
}

const spkSize = 16 // octets of an SPK, and of its SPK-RAND

func controllingPSI(domain string) string     { return "sip:mcptt-controlling@" + domain }
func dataControllingPSI(domain string) string { return "sip:mcdata-controlling@" + domain }

// controllingPSI is what peers send to for the calls that we host.
func (s *Server) controllingPSI() string     { return controllingPSI(s.cfg.Domain) }
func (s *Server) dataControllingPSI() string { return dataControllingPSI(s.cfg.Domain) }

func (p *Partner) psis() []string {
	return []string{p.PSI, p.ControllingPSI, p.DataPSI, p.DataControllingPSI, p.GMS}
}

// withDefaults returns a checked copy. A node of our own cluster has our identities, and no domain of its own.
func (p Partner) withDefaults(own *Config, node bool) (Partner, error) {
	p.Domains, p.Addresses, p.Opened = slices.Clone(p.Domains), slices.Clone(p.Addresses), slices.Clone(p.Opened)
	for i, d := range p.Domains {
		p.Domains[i] = strings.ToLower(d)
	}
	domain := own.Domain
	switch {
	case node:
		p.PSI, p.DataPSI = cmp.Or(p.PSI, own.PSI), cmp.Or(p.DataPSI, own.DataPSI)
	case len(p.Domains) == 0:
		return p, fmt.Errorf("partner %q has no domain", p.Name)
	default:
		domain = p.Domains[0]
	}
	p.Name, p.CertificateName = cmp.Or(p.Name, domain), cmp.Or(p.CertificateName, domain)
	p.PSI, p.ControllingPSI = cmp.Or(p.PSI, "sip:mcptt@"+domain), cmp.Or(p.ControllingPSI, controllingPSI(domain))
	p.DataPSI, p.DataControllingPSI = cmp.Or(p.DataPSI, "sip:mcdata@"+domain), cmp.Or(p.DataControllingPSI, dataControllingPSI(domain))
	p.BaseURL, p.GMS = strings.TrimRight(p.BaseURL, "/"), cmp.Or(p.GMS, "sip:gms@"+domain)
	if p.XCAPRoot != "" {
		p.XCAPRoot = strings.TrimRight(p.XCAPRoot, "/") + "/"
	} else if p.BaseURL != "" {
		p.XCAPRoot = p.BaseURL + xcapRoot
	}
	if len(p.Addresses) == 0 {
		p.Addresses = []string{domain}
	}
	if err := cmp.Or(p.checkNames(own), p.checkLink(own)); err != nil {
		return p, fmt.Errorf("partner %q: %w", p.Name, err)
	}
	return p, nil
}

func (p *Partner) checkNames(own *Config) error {
	for _, d := range p.Domains {
		if !isHostName(d) {
			return fmt.Errorf("%q is no domain", d)
		} else if strings.EqualFold(d, own.Domain) {
			return fmt.Errorf("the domain %s is this server's own", d)
		}
	}
	for _, psi := range p.psis() {
		if _, host := userAndHost(psi); !strings.HasPrefix(psi, "sip") || host == "" || strings.ContainsAny(psi, " <>\r\n") {
			return fmt.Errorf("the public service identity %q is no SIP URI", psi)
		}
	}
	for _, o := range p.Opened {
		if _, host := userAndHost(o.ID); host == "" || slices.Contains(p.Domains, strings.ToLower(host)) {
			return fmt.Errorf("%q is opened to it, but is no group or user of ours", o.ID)
		}
	}
	return nil
}

func isHostName(name string) bool { return name != "" && !strings.ContainsAny(name, "@:;/ \t\r\n") }

func (p *Partner) checkLink(own *Config) error {
	for _, address := range p.Addresses {
		_, literalErr := netip.ParseAddrPort(address)
		host, port, err := net.SplitHostPort(address)
		if err == nil {
			_, err = netip.ParseAddrPort("0.0.0.0:" + port)
		}
		switch {
		case literalErr == nil:
		case p.Plain:
			return fmt.Errorf("a plain link needs an IP address and a port, not %q", address)
		case !isHostName(address) && (err != nil || !isHostName(host)):
			return fmt.Errorf("the address %q is neither a host:port nor a name", address)
		}
	}
	switch k := p.SPK; {
	case k != nil && (len(k.Secret) != spkSize || len(k.Rand) != spkSize || k.ID.Purpose() != mikey.SPK):
		return errors.New("an SPK needs a secret and a RAND of 16 octets each, and an ID whose first four bits are 3")
	case k == nil && own.Identity.Protection == ProtectionRequired:
		return errors.New("protection is required, and it has no SPK")
	case p.Plain:
	case p.XCAPRoot != "" && !strings.HasPrefix(p.XCAPRoot, "https://"):
		return fmt.Errorf("its documents are at %s, with no TLS, and the link is not set to be plain", p.XCAPRoot)
	case len(p.Authorities) == 0:
		return errors.New("no authority is given for its certificate, and the link is not set to be plain")
	case own.SIP != nil:
		return errors.New("on the application's SIP stack, which shows no certificates, a link can only be plain")
	case own.SIPTLSAddress == "" && own.Cluster == nil:
		return errors.New("this server does not listen for SIP over TLS, and the link is not set to be plain")
	}
	return nil
}
