package target

import (
	"cmp"
	"crypto/x509"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/go-mcptt/mcptt/internal/textio"
	"github.com/go-mcptt/mcptt/internal/tool/yamlfile"
)

// The options that only a server has.
var (
	MCData            = option("mcdata", true, "a server has the MCData short data service")
	SecurityAgreement = option("security_agreement", false, "a server agrees on IPsec, and still takes SIP without it")
)

// A Server is a server under test, and the accounts that the tool's clients use.
// What the file leaves out is empty: see [Server.WithDefaults].
type Server struct {
	SIP       string // host:port; empty if the program says where
	Transport Transport
	HTTPS     string         // the URL of its initial configuration, or the base of that
	Trust     *x509.CertPool // for that URL; nil for the system's authorities
	Domain    string
	PSI       string
	DataPSI   string
	KMSURI    string // empty accepts the name that its KMS gives itself
	// The tool's clients as an OAuth application.
	App, RedirectURI string
	Group            string // of which all the users are members
	Users            []Account
	// Partner is a second server, which has the group and the users that are in its domain. No target file has one.
	Partner *Server
}

// Serving returns the server at which a user logs in.
func (s *Server) Serving(user string) *Server {
	if s.Partner != nil && strings.HasSuffix(user, "@"+s.Partner.Domain) {
		return s.Partner
	}
	return s
}

// A Transport is what the tool's clients send SIP requests by.
type Transport string

// The transports.
const (
	BySize Transport = "" // RFC 3261 18.1.1
	UDP    Transport = "udp"
	TCP    Transport = "tcp"
)

// An Account is one user of a server under test.
type Account struct {
	ID, DataID          string // the MCPTT ID and the MCData ID
	PublicID, PrivateID string // in the IMS
	Username, Password  string
	SIM                 SIM    // zero for a subscriber without AKA
	Token               string // an access token, in place of a login
}

// ServerUsers is how many users the cases need.
const ServerUsers = 3

// WithDefaults returns a copy in which all that the cases need has a value.
func (s *Server) WithDefaults() *Server {
	full := *s
	full.Users = slices.Clone(s.Users)
	if len(s.Users) > 0 {
		_, domain, _ := strings.Cut(s.Users[0].ID, "@")
		full.Domain = cmp.Or(s.Domain, domain)
	}
	full.Domain = cmp.Or(full.Domain, "example.org")
	at := "@" + full.Domain
	full.PSI, full.DataPSI, full.Group = cmp.Or(s.PSI, "sip:mcptt"+at), cmp.Or(s.DataPSI, "sip:mcdata"+at), cmp.Or(s.Group, "sip:group-a"+at)
	full.App, full.RedirectURI = cmp.Or(s.App, "mcptt"), cmp.Or(s.RedirectURI, "http://127.0.0.1/callback")
	for letter := 'a'; len(full.Users) < ServerUsers; letter++ {
		id := fmt.Sprintf("sip:user-%c%s", letter, at)
		if !slices.ContainsFunc(full.Users, func(a Account) bool { return a.ID == id }) {
			full.Users = append(full.Users, Account{ID: id, Password: "password of the MC user", SIM: defaultClient().SIM})
		}
	}
	for i := range full.Users {
		a := &full.Users[i]
		a.DataID, a.PublicID = cmp.Or(a.DataID, strings.Replace(a.ID, "@", "-data@", 1)), cmp.Or(a.PublicID, a.ID)
		a.PrivateID, a.Username = cmp.Or(a.PrivateID, strings.TrimPrefix(a.PublicID, "sip:")), cmp.Or(a.Username, a.ID)
	}
	if s.Partner != nil {
		full.Partner = s.Partner.WithDefaults()
		full.Partner.Group = full.Group
	}
	return &full
}

var (
	bearerToken = regexp.MustCompile(`^[\w.~+/-]+=*$`) // RFC 6750 2.1
	redirectURI = regexp.MustCompile(`^[a-zA-Z][\w+.-]*:[^\s?#]+$`)
)

func (p parser) server(n *yaml.Node) {
	s := &Server{}
	p.target.Server = s
	ok := p.Fields(n, []field{
		{"sip", p.remote(&s.SIP)},
		{"transport", yamlfile.Choice(p.Parser, &s.Transport, map[string]Transport{"by_size": BySize, "udp": UDP, "tcp": TCP})},
		{"https", p.URL(&s.HTTPS)},
		{"trust", p.file(func(n *yaml.Node, path string) { s.Trust = p.authorities(n, path) })},
		{"domain", p.word(&s.Domain)},
		{"psi", p.uri(&s.PSI)},
		{"mcdata_psi", p.uri(&s.DataPSI)},
		{"kms_uri", p.word(&s.KMSURI)},
		{"app", p.word(&s.App)},
		{"redirect_uri", yamlfile.Scalar(p.Parser, &s.RedirectURI, "a URI such as http://127.0.0.1/callback", yamlfile.Matching(redirectURI))},
		{"group", p.uri(&s.Group)},
		{"users", p.Each(func(n *yaml.Node) { p.account(n, s) })},
	})
	if ok && s.SIP == "" && len(p.target.User.Program) == 0 {
		p.Fail(n, `server: the key "sip" is missing, and there is no program to say where it listens`)
	}
}

func (p parser) authorities(n *yaml.Node, path string) *x509.CertPool {
	pool := x509.NewCertPool()
	pem, err := yamlfile.ReadFile(path)
	if err == nil {
		pem, _, err = textio.Decode(pem)
	}
	if err != nil {
		p.Fail(n, "trust: %v", err)
	} else if !pool.AppendCertsFromPEM(pem) {
		p.Fail(n, "trust: %s has no PEM certificate", path)
	}
	return pool
}

func (p parser) account(n *yaml.Node, s *Server) {
	var a Account
	ok := p.Fields(n, []field{
		{"id", p.uri(&a.ID)},
		{"mcdata_id", p.uri(&a.DataID)},
		{"public_id", p.uri(&a.PublicID)},
		{"private_id", p.word(&a.PrivateID)},
		{"username", p.Text(&a.Username)},
		{"password", p.password(&a.Password)},
		{"sim", p.sim(&a.SIM)},
		{"token", yamlfile.Secret(p.Parser, &a.Token, "an access token", yamlfile.Matching(bearerToken))},
	}, "id")
	switch {
	case !ok:
	case a.Password == "" && a.Token == "":
		p.Fail(n, `users: give %s a "password" or a "token"`, a.ID)
	case slices.ContainsFunc(s.Users, func(other Account) bool { return other.ID == a.ID }):
		p.Fail(n, "users: %s is there twice", a.ID)
	}
	s.Users = append(s.Users, a)
}
