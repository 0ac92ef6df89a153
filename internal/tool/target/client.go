package target

import (
	"bytes"

	"go.yaml.in/yaml/v3"

	"github.com/go-mcptt/mcptt/internal/tool/yamlfile"
)

// A Client is a client under test: what its device and its user hold. The tool's servers
// give it all the rest.
type Client struct {
	SIP                 string // host:port; only needed if it does not register
	PublicID, PrivateID string // in the IMS
	ClientID            string
	ClientIDFixed       bool // the file names it; otherwise the client may have made its own
	Username, Password  string
	Authentication      Authentication
	SIM                 SIM
	// The keys that protect its requests to the KMS (TS 33.180 5.3.3).
	TransportKey, IntegrityKey Key
}

// An Authentication is how a client proves its SIP identity.
type Authentication string

// The ways of authentication.
const (
	AKA          Authentication = "aka"    // with its SIM (RFC 3310)
	Digest       Authentication = "digest" // with its password (RFC 3261 22.4)
	Unchallenged Authentication = "none"
)

// A Key is a secret of 256 bits with its ID.
type Key struct {
	ID     uint32
	Secret []byte
}

func defaultClient() *Client {
	return &Client{
		PublicID: "sip:public-a@ims.example.org", PrivateID: "001010123456789@ims.example.org",
		ClientID: "urn:uuid:0a0a0a0a-1111-4222-8333-444444444444", Username: "user-a", Password: "p&ss word",
		Authentication: AKA,
		SIM:            SIM{K: [16]byte{0x46, 0x5b, 0x5c, 0xe8}, OP: [16]byte{0xcd, 0xc2, 0x02, 0xd5}},
		TransportKey:   Key{1, bytes.Repeat([]byte{1}, 32)}, IntegrityKey: Key{2, bytes.Repeat([]byte{2}, 32)},
	}
}

func (p parser) client(n *yaml.Node) {
	c := defaultClient()
	p.target.Client = c
	ways := map[string]Authentication{"aka": AKA, "digest": Digest, "none": Unchallenged}
	p.Fields(n, []field{
		{"sip", p.remote(&c.SIP)},
		{"public_id", p.uri(&c.PublicID)},
		{"private_id", p.word(&c.PrivateID)},
		{"client_id", p.Checked(p.word(&c.ClientID), func(*yaml.Node) { c.ClientIDFixed = true })},
		{"username", p.Text(&c.Username)},
		{"password", p.password(&c.Password)},
		{"authentication", yamlfile.Choice(p.Parser, &c.Authentication, ways)},
		{"sim", p.sim(&c.SIM)},
		{"transport_key", p.key(&c.TransportKey)},
		{"integrity_key", p.key(&c.IntegrityKey)},
	})
	if c.SIP == "" && !p.target.Has(Login) {
		p.Fail(n, `client: the key "sip" is missing, and a client without login does not register`)
	}
}

func (p parser) key(to *Key) yamlfile.Reader {
	return func(n *yaml.Node) {
		p.Fields(n, []field{{"id", yamlfile.Number(p.Parser, &to.ID, 0, 1<<32-1)}, {"secret", p.octets(&to.Secret, 32)}}, "id", "secret")
	}
}
