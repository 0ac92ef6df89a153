package target

import (
	"crypto/x509"
	"os"

	"go.yaml.in/yaml/v3"
)

// A Server is a server under test, and the accounts that the tool's clients use.
type Server struct {
	SIP     string         // host:port
	HTTPS   string         // the URL of its login, key and document servers
	Trust   *x509.CertPool // for that URL; nil for the system's authorities
	Domain  string
	PSI     string
	DataPSI string
	Group   string // of which all the users are members
	Users   []Account
}

// An Account is one user of a server under test.
type Account struct {
	ID, DataID          string // the MCPTT ID and the MCData ID
	PublicID, PrivateID string // in the IMS
	Username, Password  string
	SIM                 SIM
}

func (p parser) server(n *yaml.Node) {
	s := &Server{}
	p.target.Server = s
	p.Fields(n, []field{
		{"sip", p.remote(&s.SIP)},
		{"https", p.URL(&s.HTTPS)},
		{"trust", p.file(func(n *yaml.Node, path string) {
			s.Trust = x509.NewCertPool()
			if pem, err := os.ReadFile(path); err != nil {
				p.Fail(n, "trust: %v", err)
			} else if !s.Trust.AppendCertsFromPEM(pem) {
				p.Fail(n, "trust: %s has no PEM certificate", path)
			}
		})},
		{"domain", p.word(&s.Domain)},
		{"psi", p.uri(&s.PSI)},
		{"mcdata_psi", p.uri(&s.DataPSI)},
		{"group", p.uri(&s.Group)},
		{"users", p.Each(func(n *yaml.Node) {
			var a Account
			p.Fields(n, []field{
				{"id", p.uri(&a.ID)},
				{"mcdata_id", p.uri(&a.DataID)},
				{"public_id", p.uri(&a.PublicID)},
				{"private_id", p.word(&a.PrivateID)},
				{"username", p.Text(&a.Username)},
				{"password", p.password(&a.Password)},
				{"sim", p.sim(&a.SIM)},
			}, "id")
			s.Users = append(s.Users, a)
		})},
	}, "sip")
}
