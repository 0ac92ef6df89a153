package cases

import (
	"crypto/md5"
	"encoding/base64"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/target"
	"github.com/go-mcptt/mcptt/mikey"
)

// login registers the client, has it authorised for MCPTT and publishes its settings.
func (u *scriptedUE) login() {
	u.register(u.site.PSI, sim.Info(sim.Text("mcptt-access-token", u.token()), sim.Text("mcptt-client-id", u.clientID)))
	u.publishSettings()
}

// publishSettings is steps 30 and 31 of table 5.1.3.2-1.
func (u *scriptedUE) publishSettings() {
	r := u.iut
	settings := sim.XML(sim.SettingsType, "",
		sim.El("entity"+sim.Attr("id", u.clientID), sim.El("am-settings", sim.El("answer-mode", "automatic"))))
	ok := u.request("PUBLISH", "Event: poc-settings", "Expires: "+dataForever).
		Send(sim.Info(sim.URI("mcptt-request-uri", u.user), sim.Text("mcptt-client-id", u.clientID)), settings).Expect(200)
	dataGranted(r.Run, ok.Has("SIP-ETag", r.Exactly("Expires: "+dataForever, "Expires")), dataForever)
}

// token logs the user in, unless the target file has a token, and fetches the keys that the run needs.
func (u *scriptedUE) token() string {
	s := u.iut
	withKeys := s.needsKeys() && u.site.HTTPS != ""
	if u.account.Token != "" && !withKeys {
		return u.account.Token
	}
	web := u.browsing(mcpttService)
	web.readInitialConfig()
	web.accessToken = u.account.Token
	if web.accessToken == "" {
		web.authenticate(noStep)
	}
	if withKeys {
		web.provision(noStep)
	}
	return web.accessToken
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

// register is a registration that carries the info bodies given and a CSK for psi. It returns the 200.
func (u *scriptedUE) register(psi string, infos ...sim.Part) *sim.Message {
	parts := u.withCSK(psi, infos...)
	return u.challenged(nil, parts...).answer(parts...)
}

// A scriptedRegistration has had the response to its first REGISTER.
type scriptedRegistration struct {
	*scriptedUE
	dialog    *sim.Dialog
	home      string
	expires   string
	headers   []string
	challenge *sim.Message // a 200 if the server does not challenge a subscriber without a SIM
}

func (u *scriptedUE) hasSIM() bool { return u.account.SIM != target.SIM{} }

func (g *scriptedRegistration) send(credentials string, parts []sim.Part) *sim.Message {
	g.dialog.Target, g.dialog.RemoteTag = g.home, ""
	authorization := fmt.Sprintf(`Authorization: Digest username=%q, realm=%q, uri=%q, %s`,
		g.account.PrivateID, g.site.Domain, g.home, credentials)
	headers := append([]string{g.contact(), "Expires: " + g.expires, "Supported: path", authorization}, g.headers...)
	return g.dialog.Request("REGISTER", headers...).Send(parts...)
}

const noCredentials = `nonce="", response=""`

// challenged sends the first REGISTER, with more headers, and checks the 401.
func (u *scriptedUE) challenged(headers []string, parts ...sim.Part) *scriptedRegistration {
	r := u.iut
	g := &scriptedRegistration{scriptedUE: u, dialog: u.Dialog(u.publicID, u.publicID),
		home: "sip:" + u.site.Domain, expires: "600000", headers: headers}
	sent := g.send(noCredentials, parts)
	if !u.hasSIM() {
		r.Unobserved("IMS AKA, since the user has no SIM")
		g.challenge = sent.ExpectEither(200, 401)
		return g
	}
	g.challenge = sent.Expect(401)
	challenge := g.challenge.Header("WWW-Authenticate")
	if r.Simulated() {
		for _, want := range []string{"Digest ", `realm="` + u.site.Domain + `"`, "algorithm=AKAv1-MD5", `qop="auth"`} {
			r.Want(strings.Contains(challenge, want), "a challenge with "+want, challenge)
		}
	}
	scheme, _, _ := strings.Cut(challenge, " ")
	r.Want(strings.EqualFold(scheme, "Digest") && g.parameter("realm") == u.site.Domain &&
		strings.EqualFold(g.parameter("algorithm"), "AKAv1-MD5"),
		"a Digest challenge by AKAv1-MD5 in the realm "+u.site.Domain, challenge)
	return g
}

// parameter returns one of the challenge's, without quotes (RFC 3261 25.1).
func (g *scriptedRegistration) parameter(name string) string {
	found := regexp.MustCompile(`(?i)[\s,]` + name + `\s*=\s*(?:"([^"]*)"|([^\s,]*))`).
		FindStringSubmatch(g.challenge.Header("WWW-Authenticate"))
	if found == nil {
		return ""
	}
	return found[1] + found[2]
}

// respond sends the second REGISTER, if the first was challenged, and returns the 200.
func (g *scriptedRegistration) respond(parts []sim.Part) *sim.Message {
	if g.challenge.Status == 200 {
		return g.challenge
	}
	nonce, password, algorithm := g.parameter("nonce"), g.account.Password, "MD5"
	if g.hasSIM() {
		octets, err := base64.StdEncoding.DecodeString(nonce)
		res, genuine := sim.SIM(g.account.SIM).Answer(octets)
		g.iut.Need(err == nil && genuine, "a nonce that holds a RAND and its AUTN", nonce)
		password, algorithm = string(res), "AKAv1-MD5"
	}
	secret, request := loginHash(g.account.PrivateID, g.site.Domain, password), loginHash("REGISTER", g.home)
	credentials := fmt.Sprintf(`nonce=%q, response=%q, algorithm=%s`, nonce, loginHash(secret, nonce, request), algorithm)
	if g.parameter("qop") != "" {
		response := loginHash(secret, nonce, "00000001", "0a4f113b", "auth", request)
		credentials = fmt.Sprintf(`nonce=%q, response=%q, algorithm=%s, qop=auth, nc=00000001, cnonce="0a4f113b"`, nonce, response, algorithm)
	}
	if opaque := g.parameter("opaque"); opaque != "" {
		credentials += fmt.Sprintf(", opaque=%q", opaque)
	}
	return g.send(credentials, parts).Expect(200)
}

// answer completes the registration, and returns the 200.
func (g *scriptedRegistration) answer(parts ...sim.Part) *sim.Message {
	r := g.iut
	ok := g.respond(parts)
	r.Postamble(g.end)
	return ok.Has("P-Associated-URI: <"+g.publicID+">", "Contact: <"+g.address()+">"+r.Exactly(";expires=3600", ""))
}

// end deregisters, so that a server that stays on meets the next run as it met this one.
func (g *scriptedRegistration) end() {
	r := g.iut
	serve := func() {
		for _, method := range []string{"NOTIFY", "BYE", "MESSAGE", "CANCEL"} {
			g.Serve(method, func(*sim.Message) bool { return true }, func(m *sim.Message) { m.Reply(200).SendRaw() })
		}
	}
	r.Meanwhile(serve)
	secured := g.headers != nil
	g.expires = "0"
	if secured {
		g.headers = slices.Clone(ipsecOffer)
	}
	g.challenge = g.send(noCredentials, nil).ExpectEither(200, 401)
	if secured && g.challenge.Status == 401 {
		g.agree()
	}
	g.respond(nil)
	r.Rest()
	serve()
}

// loginHash is H of RFC 2617, over its parts joined by colons.
func loginHash(parts ...string) string {
	return fmt.Sprintf("%x", md5.Sum([]byte(strings.Join(parts, ":"))))
}
