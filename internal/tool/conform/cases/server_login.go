package cases

import (
	"crypto/md5"
	"encoding/base64"
	"fmt"
	"regexp"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup/aka"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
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

// login registers the client, has it authorised for MCPTT and publishes its settings.
func (u *scriptedUE) login() {
	u.register(iutPSI, sim.Info(sim.Text("mcptt-access-token", u.token()), sim.Text("mcptt-client-id", u.clientID)))
	u.publishSettings()
}

// publishSettings is steps 30 and 31 of table 5.1.3.2-1.
func (u *scriptedUE) publishSettings() {
	settings := sim.XML(sim.SettingsType, "", sim.El("entity"+sim.Attr("id", u.clientID), sim.El("am-settings", sim.El("answer-mode", "automatic"))))
	u.request("PUBLISH", "Event: poc-settings", "Expires: "+dataForever).
		Send(sim.Info(sim.URI("mcptt-request-uri", u.user), sim.Text("mcptt-client-id", u.clientID)), settings).Expect(200).Has("SIP-ETag", "Expires: "+dataForever)
}

func (u *scriptedUE) token() string {
	token, err := u.iut.server.IssueToken(u.user)
	u.iut.Must(err)
	return token
}

// withCSK adds, in a protected run, the upload of a new CSK to psi.
func (u *scriptedUE) withCSK(psi string, infos ...sim.Part) []sim.Part {
	r := u.iut
	if !r.Protected {
		return infos
	}
	u.csk = r.NewKey(mikey.CSK)
	u.XMLKey = sim.NewXMLKey(u.csk, u.user)
	return append(infos, sim.Part{Type: sim.MIKEYType, Data: base64.StdEncoding.EncodeToString(r.Seal(u.csk, u.user, psi))})
}

// register is a registration with AKAv1-MD5 that carries the info bodies given and a CSK for psi. It returns the 200.
func (u *scriptedUE) register(psi string, infos ...sim.Part) *sim.Message {
	parts := u.withCSK(psi, infos...)
	return u.challenged(psi, nil, parts...).answer(parts...)
}

// A scriptedRegistration has been challenged.
type scriptedRegistration struct {
	*scriptedUE
	dialog    *sim.Dialog
	home      string
	headers   []string
	challenge *sim.Message
}

func (u *scriptedUE) privateID() string { return strings.TrimPrefix(u.publicID, "sip:") }

func (g *scriptedRegistration) send(credentials string, parts []sim.Part) *sim.Message {
	g.dialog.Target, g.dialog.RemoteTag = g.home, ""
	authorization := fmt.Sprintf(`Authorization: Digest username=%q, realm=%q, uri=%q, %s`, g.privateID(), iutDomain, g.home, credentials)
	headers := append([]string{g.contact(), "Expires: 600000", "Supported: path", authorization}, g.headers...)
	return g.dialog.Request("REGISTER", headers...).Send(parts...)
}

// challenged sends the first REGISTER, with more headers, and checks the 401.
func (u *scriptedUE) challenged(home string, headers []string, parts ...sim.Part) *scriptedRegistration {
	g := &scriptedRegistration{scriptedUE: u, dialog: u.Dialog(u.publicID, u.publicID), home: home, headers: headers}
	g.challenge = g.send(`nonce="", response=""`, parts).Expect(401)
	challenge := g.challenge.Header("WWW-Authenticate")
	for _, want := range []string{"Digest ", `realm="` + iutDomain + `"`, "algorithm=AKAv1-MD5", `qop="auth"`} {
		u.iut.Check(strings.Contains(challenge, want), "the challenge %s lacks %s", challenge, want)
	}
	return g
}

// answer sends the second REGISTER, and returns the 200.
func (g *scriptedRegistration) answer(parts ...sim.Part) *sim.Message {
	u, r := g.scriptedUE, g.iut
	nonce := regexp.MustCompile(`nonce="[^"]*"`).FindString(g.challenge.Header("WWW-Authenticate"))
	nonce = strings.Trim(strings.TrimPrefix(nonce, "nonce="), `"`)
	octets, err := base64.StdEncoding.DecodeString(nonce)
	res, genuine := loginSIM.Answer(octets)
	r.Require(err == nil && genuine, "the nonce %q does not hold a RAND and its AUTN", nonce)

	response := loginHash(loginHash(u.privateID(), iutDomain, string(res)), nonce, "00000001", "0a4f113b", "auth", loginHash("REGISTER", g.home))
	ok := g.send(fmt.Sprintf(`nonce=%q, response=%q, algorithm=AKAv1-MD5, qop=auth, nc=00000001, cnonce="0a4f113b"`, nonce, response), parts).Expect(200)
	return ok.Has("P-Associated-URI: <"+u.publicID+">", "Contact: <"+u.address()+">;expires=3600")
}

// loginHash is H of RFC 2617, over its parts joined by colons.
func loginHash(parts ...string) string {
	return fmt.Sprintf("%x", md5.Sum([]byte(strings.Join(parts, ":"))))
}
