// Package serverconfig reads the configuration file of "mcptt serve", which
// docs/server.md describes.
package serverconfig

import (
	"cmp"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/go-mcptt/mcptt/internal/tool/audit"
	"github.com/go-mcptt/mcptt/internal/tool/yamlfile"
	"github.com/go-mcptt/mcptt/server"
)

// The defaults of the listen section.
const (
	DefaultSIP  = "127.0.0.1:5060"
	DefaultHTTP = "127.0.0.1:8443"
)

const (
	version = 1
	maxSize = yamlfile.MaxSize
)

// A File is what a configuration file says.
type File struct {
	// Server has TLS only if the file names a certificate, and no store or logger.
	Server server.Config
	// Metrics is an address for health and metrics alone, or empty.
	Metrics string
	// PlainHTTP says that a proxy in front ends TLS.
	PlainHTTP bool
	// Audit bounds the audit log and the recordings.
	Audit audit.Limits
	// Admin is an address for the admin routes by HTTPS, or empty. They take the AdminTokens.
	Admin       string
	AdminTokens []string
	// IssuerCA is the PEM that Server.Identity.IssuerClient trusts.
	IssuerCA []byte
	// Text is the file as UTF-8.
	Text string

	settings map[string]string // by key, those that need a restart
}

// Load reads a file, and those that it names.
func Load(path string) (*File, error) {
	data, err := yamlfile.ReadFile(path)
	if err != nil {
		return nil, err
	}
	return Parse(path, data)
}

// Parse is [Load] for a file that has been read. Its error joins a [*yamlfile.Mistake] for each one found.
func Parse(path string, data []byte) (*File, error) {
	p := newParser(path)
	p.Parse(data, version, func(text []byte, root *yaml.Node) {
		p.root(root)
		p.dir, p.lines, p.references = nil, nil, nil // which makes room for the copy
		p.file.Text = string(text)
		if len(p.Mistakes) == 0 {
			p.noteSettings(root)
		}
	})
	if err := p.Err(); err != nil {
		return nil, err
	}
	return new(p.file), nil // a copy, which does not keep the parser's directory alive
}

func (p *parser) root(n *yaml.Node) {
	cfg := &p.file.Server
	cfg.Domain, cfg.SIPAddress, cfg.HTTPAddress = "mcptt.example", DefaultSIP, DefaultHTTP
	p.Fields(n, []field{
		{"version", yamlfile.Number(p.Parser, new(int), 1, version)},
		{"domain", yamlfile.Scalar(p.Parser, &cfg.Domain, "a domain such as example.org", yamlfile.Matching(yamlfile.HostName))},
		{"listen", p.Section([]field{
			{"sip", p.Address(&cfg.SIPAddress)},
			{"sip_tls", p.Address(&cfg.SIPTLSAddress)},
			{"http", p.Address(&cfg.HTTPAddress)},
			{"metrics", p.Address(&p.file.Metrics)},
		})},
		{"public_address", yamlfile.Scalar(p.Parser, &cfg.PublicAddress, "the IP address of one host", func(s string) (netip.Addr, bool) {
			ip, err := netip.ParseAddr(s)
			return ip.Unmap(), err == nil && !ip.IsUnspecified() && !ip.IsMulticast() && ip.Zone() == ""
		})},
		{"public_url", p.URL(&cfg.BaseURL)},
		{"tls", p.tls},
		{"admin", p.admin},
		{"service", p.service()},
		{"partners", p.Each(p.partner)},
		{"users", p.users},
		{"groups", p.Each(p.group)},
		{"sip", p.sip()},
		{"login", p.login},
		{"keys", p.Section([]field{
			{"protection", yamlfile.Choice(p.Parser, &cfg.Identity.Protection, map[string]server.Protection{
				"offered": server.ProtectionOffered, "required": server.ProtectionRequired, "off": server.ProtectionOff,
			})},
			{"period", p.Seconds(&cfg.Identity.KeyPeriod)},
			{"rekey_delay", p.Duration(&cfg.Documents.RekeyDelay)},
		})},
		{"media", p.media()},
		{"rates", p.Section([]field{
			{"source", p.Count(&cfg.Rates.Source)},
			{"http", p.Count(&cfg.Rates.HTTP)},
			{"peer", p.Count(&cfg.Rates.Peer)},
			{"client", p.Count(&cfg.Rates.Client)},
			{"priority", p.Count(&cfg.Rates.Priority)},
		})},
		{"audit", p.audit()},
		{"location", p.location},
		{"mbms", p.mbms()},
	}, "version")
	p.checkReferences()
	for _, check := range p.pending {
		check()
	}
}

// ownID reports whether the server itself goes by an ID, and so holds its keys.
func (p *parser) ownID(id string) bool {
	cfg := &p.file.Server
	at := "@" + cfg.Domain
	switch id {
	case cmp.Or(cfg.PSI, "sip:mcptt"+at), cmp.Or(cfg.DataPSI, "sip:mcdata"+at), "sip:gms" + at, "sip:cms" + at, "sip:groups" + at:
		return true
	}
	return false
}

var resourcePriority = regexp.MustCompile(`^mcptt[pq]\.(\d|1[0-5])$`) // RFC 8101

func (p *parser) service() reader {
	cfg := &p.file.Server
	s := &cfg.Service
	priority := func(to *string) reader {
		return yamlfile.Scalar(p.Parser, to, "a Resource-Priority value such as mcpttp.4", yamlfile.Matching(resourcePriority))
	}
	psi := func(to *string) reader {
		var id string
		return p.Checked(p.id(&id), func(n *yaml.Node) {
			if standard := "sip:" + strings.TrimSuffix(p.Key, "_psi") + "@" + cfg.Domain; id != standard && p.ownID(id) {
				p.Fail(n, "%s: another part of the server goes by %s", p.Key, id)
			}
			*to = id
		})
	}
	return p.Section([]field{
		{"mcptt_psi", psi(&cfg.PSI)},
		{"mcdata_psi", psi(&cfg.DataPSI)},
		{"affiliate_all", p.Flag(&cfg.Presence.AffiliateAll)},
		{"normal_priority", priority(&s.NormalPriority)},
		{"imminent_peril_priority", priority(&s.ImminentPerilPriority)},
		{"emergency_priority", priority(&s.EmergencyPriority)},
		{"priority_levels", yamlfile.Number(p.Parser, &s.PriorityLevels, 1, 255)},
		{"talk_limit", p.DurationIn(&s.TalkLimit, time.Second, 0xffff*time.Second)}, // as a Floor Granted holds it
		{"revoke_grace", p.Duration(&s.RevokeGrace)},
		{"timers", p.timers(&s.Timers)},
		{"ad_hoc", p.adHoc(&s.AdHoc)},
		{"private_hang_time", p.Duration(&s.PrivateHangTime)},
		{"private_max_duration", p.Duration(&s.PrivateMaxDuration)},
		{"emergency_limit", p.Duration(&s.EmergencyLimit)},
		{"ring_time", p.Duration(&s.RingTime)},
		{"max_forwardings", yamlfile.Number(p.Parser, &s.MaxForwardings, 1, 15)},
		{"required_member_wait", p.Duration(&s.RequiredMemberWait)},
		{"max_user_groups", p.Count(&cfg.Documents.MaxUserGroups)},
		{"max_text_size", p.Count(&cfg.Data.MaxSize)},
		{"text_rate", p.Count(&cfg.Data.Rate)},
		{"alias_limits", p.aliasLimits},
	})
}

func (p *parser) aliasLimits(n *yaml.Node) {
	limits := map[string]int{}
	for _, e := range p.Entries(n, 0) {
		var alias string
		var limit int
		p.Visit(e.Value, p.Count(&limit))
		p.Checked(p.id(&alias), func(n *yaml.Node) { p.first(n, "alias", alias) })(e.Key)
		limits[alias] = limit
	}
	p.file.Server.Presence.AliasLimits = limits
}

func (p *parser) media() reader {
	m := &p.file.Server.Media
	const sharedPortsWanted = "a range of 8 to 1,024 ports, such as 9000-9063"
	var ports, shared [2]uint16
	return p.Section([]field{
		{"ports", p.Checked(yamlfile.Scalar(p.Parser, &ports, "a range of at least 8 ports, such as 10000-19999", parsePorts), func(*yaml.Node) {
			m.MinPort, m.MaxPort = ports[0], ports[1]
		})},
		{"shared_ports", p.Checked(yamlfile.Scalar(p.Parser, &shared, sharedPortsWanted, parseSharedPorts), func(n *yaml.Node) {
			m.MinSharedPort, m.MaxSharedPort = shared[0], shared[1]
			if below, above := int(shared[0])-int(ports[0]), int(ports[1])-int(shared[1]); m.MinPort != 0 && max(below, above) < 8 {
				p.Fail(n, "shared_ports: leave at least 8 of ports outside them, for older radios and calls without floor control")
			}
		})},
		{"max_legs", p.Count(&m.MaxLegs)},
		{"floor_rate", p.Count(&m.FloorRate)},
		{"packet_rate", p.Count(&m.PacketRate)},
		{"floor_acks", p.Flag(&m.RequestAcks)},
	})
}

func parseSharedPorts(s string) ([2]uint16, bool) {
	ports, ok := parsePorts(s)
	return ports, ok && ports[1]-ports[0] < 1024
}

func parsePorts(s string) ([2]uint16, bool) {
	first, last, _ := strings.Cut(s, "-")
	low, lowErr := strconv.ParseUint(strings.TrimSpace(first), 10, 16)
	high, highErr := strconv.ParseUint(strings.TrimSpace(last), 10, 16)
	return [2]uint16{uint16(low), uint16(high)}, lowErr == nil && highErr == nil && low > 0 && high >= low+7
}
