package serverconfig

import (
	"cmp"
	"crypto/tls"
	"net/netip"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/go-mcptt/mcptt/internal/tool/yamlfile"
	"github.com/go-mcptt/mcptt/server"
)

// allUsers stands for each user of the file.
const allUsers = "*"

// isForeign reports an ID in the domain of a partner that has been read.
func (p *parser) isForeign(id string) bool {
	_, domain, _ := strings.Cut(id, "@")
	return p.lines[name{"domain", strings.ToLower(domain)}] != 0
}

// parsed reads a file, and hands it to parse.
func (p *parser) parsed(parse func([]byte) error) reader {
	var data []byte
	return p.Checked(p.pem(&data), func(n *yaml.Node) {
		if err := parse(data); err != nil {
			p.Fail(n, "%s: %s: %v", p.Key, n.Value, err)
		}
	})
}

func (p *parser) partner(n *yaml.Node) {
	var partner server.Partner
	var card Card
	var certificate, key []byte
	var groups []string
	var aliases []server.Opening
	psi := func(to *string) reader {
		return yamlfile.Scalar(p.Parser, to, "a URI such as sip:mcptt@example.org", yamlfile.Matching(yamlfile.SIPURI))
	}
	// The card comes first, since the other keys replace what it says.
	ok := p.Fields(n, []field{
		{"card", p.parsed(func(data []byte) (err error) { card, err = readCard(data, &partner); return err })},
		{"domain", yamlfile.List(p.Parser, &partner.Domains, p.partnerDomain)},
		{"name", p.Text(&partner.Name)},
		{"addresses", func(n *yaml.Node) {
			partner.Addresses, card.Plain = nil, false
			yamlfile.List(p.Parser, &partner.Addresses, p.partnerAddress)(n)
		}},
		{"plain", p.Flag(&partner.Plain)},
		{"ca", p.parsed(func(data []byte) (err error) { partner.Authorities, err = parseAuthorities(data); return err })},
		{"certificate_name", p.Text(&partner.CertificateName)},
		{"certificate", p.pem(&certificate)},
		{"key", p.pem(&key)},
		{"spk_file", p.parsed(func(data []byte) (err error) { partner.SPK, err = ParseSPK(data); return err })},
		{"kms", p.parsed(func(data []byte) (err error) { partner.KMS, err = parseKMSCertificates(data); return err })},
		{"url", p.URL(&partner.BaseURL)},
		{"xcap_root", p.URL(&partner.XCAPRoot)},
		{"gms", psi(&partner.GMS)},
		{"psi", psi(&partner.PSI)},
		{"controlling_psi", psi(&partner.ControllingPSI)},
		{"mcdata_psi", psi(&partner.DataPSI)},
		{"mcdata_controlling_psi", psi(&partner.DataControllingPSI)},
		{"groups", yamlfile.List(p.Parser, &groups, p.ours(p.id))},
		{"aliases", yamlfile.List(p.Parser, &aliases, p.openedAlias)},
		{"users", yamlfile.List(p.Parser, &partner.Opened, p.openedUser)},
	}, "domain")
	if !ok || len(partner.Domains) == 0 {
		if ok {
			p.Fail(n, "partners: domain is empty")
		}
		return
	}
	for _, id := range groups {
		partner.Opened = append(partner.Opened, server.Opening{ID: id})
	}
	partner.Opened = append(partner.Opened, aliases...)
	if certificate != nil || key != nil {
		pair, err := tls.X509KeyPair(certificate, key)
		if err != nil {
			p.Fail(n, "partners: certificate and key: %v", err)
		}
		partner.Certificate = &pair
	}
	p.first(n, "partner name", cmp.Or(partner.Name, partner.Domains[0]))
	p.checkLink(n, &partner, card)
	cfg := &p.file.Server
	i := len(cfg.Partners)
	cfg.Partners = append(cfg.Partners, partner)
	p.pending = append(p.pending, func() {
		cfg.Partners[i].Opened = withAllUsers(partner.Opened, cfg.Users)
		if partner.SPK == nil && cfg.Identity.Protection == server.ProtectionRequired {
			p.Fail(n, "partners: protection is required, so each partner needs an spk_file")
		}
	})
}

func (p *parser) checkLink(n *yaml.Node, partner *server.Partner, card Card) {
	hasName := func(address string) bool {
		_, err := netip.ParseAddrPort(address)
		return err != nil
	}
	switch {
	case card.Domain != "" && !strings.EqualFold(card.Domain, partner.Domains[0]):
		p.Fail(n, "partners: the card is that of %s, and not of %s", card.Domain, partner.Domains[0])
	case partner.Plain && (len(partner.Addresses) == 0 || slices.ContainsFunc(partner.Addresses, hasName)):
		p.Fail(n, "partners: a plain link needs addresses, each an IP address and a port")
	case partner.Plain && card.Domain != "" && !card.Plain && slices.Equal(partner.Addresses, card.Addresses):
		p.Fail(n, "partners: the card's addresses are for TLS, so a plain link needs others")
	case partner.Plain:
	case card.Plain:
		p.Fail(n, "partners: the card's server has no sip_tls; ask for a card from one that has, or set plain")
	case len(partner.Authorities) == 0:
		p.Fail(n, "partners: give a card, or the ca of the partner's certificate")
	case p.file.Server.SIPTLSAddress == "":
		p.Fail(n, "partners: a link needs listen: sip_tls")
	}
}

// withAllUsers spells out allUsers. An entry for one user outranks it.
func withAllUsers(opened []server.Opening, users []server.User) []server.Opening {
	i := slices.IndexFunc(opened, func(o server.Opening) bool { return o.ID == allUsers })
	if i < 0 {
		return opened
	}
	var all []server.Opening
	for _, u := range users {
		all = append(all, server.Opening{ID: u.ID, PrivateCall: opened[i].PrivateCall, ForcedAnswer: opened[i].ForcedAnswer})
	}
	return append(all, slices.DeleteFunc(opened, func(o server.Opening) bool { return o.ID == allUsers })...)
}

func (p *parser) partnerDomain(to *string) reader {
	read := yamlfile.Scalar(p.Parser, to, "a domain such as example.org", yamlfile.Matching(yamlfile.HostName))
	return p.Checked(read, func(n *yaml.Node) {
		if strings.EqualFold(*to, p.file.Server.Domain) {
			p.Fail(n, "domain: %s is this server's own", *to)
		} else {
			p.first(n, "domain", strings.ToLower(*to))
		}
	})
}

func (p *parser) partnerAddress(to *string) reader {
	return yamlfile.Scalar(p.Parser, to, "a host and a port, or a name with SRV records", func(s string) (string, bool) {
		return s, yamlfile.IsAddress(s) && !strings.HasPrefix(s, ":") || yamlfile.HostName.MatchString(s)
	})
}

// ours refuses an ID of a partner's.
func (p *parser) ours(read func(*string) reader) func(*string) reader {
	return func(to *string) reader {
		return p.Checked(read(to), func(n *yaml.Node) {
			if p.isForeign(*to) {
				p.Fail(n, "%s: %s is a partner's, and not ours", p.Key, *to)
			}
		})
	}
}

func (p *parser) openedUser(o *server.Opening) reader {
	user := func(n *yaml.Node) {
		if n.Value == allUsers {
			o.ID = allUsers
		} else {
			p.ours(p.known(kindUser))(&o.ID)(n)
		}
	}
	return func(n *yaml.Node) {
		if n.Kind != yaml.MappingNode {
			user(n)
			return
		}
		p.Fields(n, []field{{"user", user}, {"private_calls", p.Flag(&o.PrivateCall)}, {"forced_answer", p.Flag(&o.ForcedAnswer)}}, "user")
	}
}

// openedAlias reads an alias that a partner may call, and those of its users who may activate it.
func (p *parser) openedAlias(o *server.Opening) reader {
	return func(n *yaml.Node) {
		if alias := p.ours(p.id)(&o.ID); n.Kind != yaml.MappingNode {
			alias(n)
		} else {
			p.Fields(n, []field{{"alias", alias}, {"users", yamlfile.List(p.Parser, &o.AliasUsers, p.partnersID)}}, "alias")
		}
	}
}

// partnersID reads the ID of a partner's group or user.
func (p *parser) partnersID(to *string) reader {
	return p.Checked(p.id(to), func(n *yaml.Node) {
		if !p.alone && !p.isForeign(*to) {
			p.Fail(n, "%s: %s is in no partner's domain", p.Key, *to)
		}
	})
}
