package conformance

import (
	"crypto/md5"
	"encoding/base64"
	"fmt"
	"regexp"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup/aka"
	"github.com/go-mcptt/mcptt/conformance/internal/sim"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/server"
)

// loginSIM is in every client, scripted or under test.
var loginSIM = sim.SIM{K: [16]byte{0x46, 0x5b, 0x5c, 0xe8}, OP: [16]byte{0xcd, 0xc2, 0x02, 0xd5}}

func (s *iut) configureIdentity(cfg *server.Config) {
	cfg.Identity.KMS, cfg.Identity.Protection = s.KMS(), server.ProtectionOff
	if s.Protected {
		cfg.Identity.Protection = server.ProtectionRequired
	}
	for _, u := range []*scriptedUE{s.ue1, s.ue2, s.ue3} {
		cfg.Identity.Subscribers = append(cfg.Identity.Subscribers, server.Subscriber{PublicID: u.publicID, SIM: new(aka.NewKeys(loginSIM.K, loginSIM.OP))})
	}
}

// login registers the client and has it authorised for MCPTT.
func (u *scriptedUE) login() {
	u.iut.T.Helper()
	u.register(iutPSI, sim.Info(sim.Text("mcptt-access-token", u.token()), sim.Text("mcptt-client-id", u.clientID)))
}

func (u *scriptedUE) token() string {
	u.iut.T.Helper()
	token, err := u.iut.server.IssueToken(u.user)
	u.iut.Must(err)
	return token
}

// register is a registration with AKAv1-MD5 that carries the info bodies given and, in a
// protected run, uploads a CSK to psi. It returns the 200.
func (u *scriptedUE) register(psi string, infos ...sim.Part) *sim.Message {
	r := u.iut
	r.T.Helper()
	if r.Protected {
		u.csk = r.NewKey(mikey.CSK)
		u.XMLKey = sim.NewXMLKey(u.csk, u.user)
		infos = append(infos, sim.Part{Type: sim.MIKEYType, Data: base64.StdEncoding.EncodeToString(r.Seal(u.csk, u.user, psi))})
	}
	const home = "sip:" + iutDomain
	d, privateID := u.Dialog(u.publicID, u.publicID), strings.TrimPrefix(u.publicID, "sip:")
	send := func(credentials string) *sim.Message {
		d.Target, d.RemoteTag = home, ""
		authorization := fmt.Sprintf(`Authorization: Digest username=%q, realm=%q, uri=%q, %s`, privateID, iutDomain, home, credentials)
		return d.Request("REGISTER", u.contact(), "Expires: 600000", "Supported: path", authorization).Send(infos...)
	}

	challenge := send(`nonce="", response=""`).Expect(401).Header("WWW-Authenticate")
	for _, want := range []string{"Digest ", `realm="` + iutDomain + `"`, "algorithm=AKAv1-MD5", `qop="auth"`} {
		r.Check(strings.Contains(challenge, want), "the challenge %s lacks %s", challenge, want)
	}
	nonce := strings.Trim(strings.TrimPrefix(regexp.MustCompile(`nonce="[^"]*"`).FindString(challenge), "nonce="), `"`)
	octets, err := base64.StdEncoding.DecodeString(nonce)
	res, genuine := loginSIM.Answer(octets)
	r.Require(err == nil && genuine, "the nonce %q does not hold a RAND and its AUTN", nonce)

	response := loginHash(loginHash(privateID, iutDomain, string(res)), nonce, "00000001", "0a4f113b", "auth", loginHash("REGISTER", home))
	ok := send(fmt.Sprintf(`nonce=%q, response=%q, algorithm=AKAv1-MD5, qop=auth, nc=00000001, cnonce="0a4f113b"`, nonce, response)).Expect(200)
	return ok.Has("P-Associated-URI: <"+u.publicID+">", "Contact: <"+sim.Address(strings.TrimPrefix(u.contact(), "Contact: "))+">;expires")
}

// loginHash is H of RFC 2617, over its parts joined by colons.
func loginHash(parts ...string) string {
	return fmt.Sprintf("%x", md5.Sum([]byte(strings.Join(parts, ":"))))
}
