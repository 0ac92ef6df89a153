package serverconfig

import (
	"crypto/tls"
	"crypto/x509"
	"net/http"
	"net/url"
	"path/filepath"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/go-mcptt/mcptt/callsetup/aka"
	"github.com/go-mcptt/mcptt/internal/idms"
	"github.com/go-mcptt/mcptt/internal/textio"
	"github.com/go-mcptt/mcptt/internal/tool/yamlfile"
	"github.com/go-mcptt/mcptt/server"
)

// ReadPEM reads a file of certificates or keys, however an editor saved it.
func ReadPEM(path string) ([]byte, error) {
	data, err := yamlfile.ReadFile(path)
	if err == nil {
		data, _, err = textio.Decode(data)
	}
	return data, err
}

// pem reads the file that a value names, from the folder of the configuration.
func (p *parser) pem(to *[]byte) reader {
	var path string
	named := yamlfile.Scalar(p.Parser, &path, "the name of a file", func(s string) (string, bool) { return s, s != "" })
	return p.Checked(named, func(n *yaml.Node) {
		if !filepath.IsAbs(path) {
			path = filepath.Join(filepath.Dir(p.Path), path)
		}
		var err error
		if *to, err = ReadPEM(path); err != nil {
			p.Fail(n, "%s: %v", p.Key, err)
		}
	})
}

func (p *parser) tls(n *yaml.Node) {
	var certificate, key []byte
	ok := p.Fields(n, []field{{"certificate", p.pem(&certificate)}, {"key", p.pem(&key)}, {"plain_http", p.Flag(&p.file.PlainHTTP)}})
	switch cfg := &p.file.Server; {
	case !ok:
	case p.file.PlainHTTP && (certificate != nil || key != nil || cfg.SIPTLSAddress != ""):
		p.Fail(n, "tls: plain_http goes with no certificate, key or sip_tls")
	case (certificate == nil) != (key == nil):
		p.Fail(n, "tls: give both certificate and key, or neither")
	case certificate != nil:
		pair, err := tls.X509KeyPair(certificate, key)
		if err != nil {
			p.Fail(n, "%v", err)
		}
		cfg.TLS = &tls.Config{Certificates: []tls.Certificate{pair}}
	}
}

var md5Hash = regexp.MustCompile(`^[0-9A-Fa-f]{32}$`)

func (p *parser) sip() reader {
	cfg := &p.file.Server
	id := &cfg.Identity
	return p.Section([]field{
		{"subscribers", yamlfile.List(p.Parser, &id.Subscribers, p.subscriber)},
		{"subscribers_only", p.Flag(&id.SubscribersOnly)},
		{"peers", yamlfile.List(p.Parser, &id.Peers, p.network)},
		{"proxy", yamlfile.Scalar(p.Parser, &id.SIPProxy, "a URI such as sip:proxy.example.org:5060;transport=tcp;lr",
			yamlfile.Matching(proxyURI))},
		{"max_registrations", p.Count(&id.MaxRegistrations)},
		{"max_clients_per_user", p.Count(&id.MaxClientsPerUser)},
		{"max_udp_request", yamlfile.Number(p.Parser, &cfg.MaxUDPRequest, 500, 65000)},
	})
}

func (p *parser) subscriber(s *server.Subscriber) reader {
	return func(n *yaml.Node) {
		ok := p.Fields(n, []field{
			{"id", p.Checked(p.id(&s.PublicID), func(n *yaml.Node) { p.first(n, "subscriber", s.PublicID) })},
			{"private_id", p.Text(&s.PrivateID)},
			{"digest_hash", yamlfile.Secret(p.Parser, &s.DigestHash, `32 hexadecimal digits, as "mcptt password --digest" prints`,
				yamlfile.Matching(md5Hash))},
			{"sim", func(n *yaml.Node) { s.SIM = p.sim(n) }},
			{"user", p.known(kindUser)(&s.User)},
		}, "id")
		if ok && (s.SIM == nil) == (s.DigestHash == "") {
			p.Fail(n, "subscribers: give either digest_hash or sim")
		}
	}
}

func (p *parser) sim(n *yaml.Node) *aka.Keys {
	var keys aka.Keys
	var op [16]byte
	operatorKeys := 0
	ok := p.Fields(n, []field{
		{"k", p.Key128(&keys.K)},
		{"op", p.Checked(p.Key128(&op), func(*yaml.Node) { keys = aka.NewKeys(keys.K, op); operatorKeys++ })},
		{"opc", p.Checked(p.Key128(&keys.OPc), func(*yaml.Node) { operatorKeys++ })},
	}, "k")
	if ok && operatorKeys != 1 {
		p.Fail(n, "sim: give either op or opc")
	}
	return &keys
}

func (p *parser) login(n *yaml.Node) {
	id := &p.file.Server.Identity
	var roots []byte
	ok := p.Fields(n, []field{
		{"issuer", p.Checked(p.URL(&id.Issuer), func(n *yaml.Node) {
			if u, err := url.Parse(id.Issuer); err == nil && !idms.Private(u) {
				p.Wrong(n, "an https URL")
			}
		})},
		{"issuer_ca", p.Checked(p.pem(&roots), func(n *yaml.Node) {
			pool := x509.NewCertPool()
			if !pool.AppendCertsFromPEM(roots) {
				p.Fail(n, "issuer_ca: the file holds no PEM certificate")
			}
			p.file.IssuerCA = roots
			id.IssuerClient = &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: pool}}}
		})},
		{"audience", p.Text(&id.Audience)},
		{"apps", yamlfile.List(p.Parser, &id.Apps, p.app)},
		{"token_lifetime", p.Seconds(&id.TokenLifetime)},
		{"refresh_lifetime", p.Seconds(&id.RefreshLifetime)},
		{"token_overrun", p.Seconds(&id.TokenOverrun)},
	})
	if ok && id.Issuer == "" && (roots != nil || id.Audience != "") {
		p.Fail(n, "login: issuer_ca and audience need an issuer")
	}
}

func (p *parser) app(a *server.App) reader {
	redirect := func(to *string) reader {
		return yamlfile.Scalar(p.Parser, to, "a URI such as http://127.0.0.1/callback", func(s string) (string, bool) {
			u, err := url.Parse(s)
			return s, err == nil && u.IsAbs() && !strings.ContainsAny(s, "# ")
		})
	}
	return func(n *yaml.Node) {
		p.Fields(n, []field{
			{"id", p.Checked(p.Text(&a.ID), func(n *yaml.Node) { p.first(n, "app", a.ID) })},
			{"redirect_uris", yamlfile.List(p.Parser, &a.RedirectURIs, redirect)},
		}, "id", "redirect_uris")
	}
}
