package cases

import (
	"bytes"
	"context"
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/aka"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/kms"
)

const (
	ssAccessToken = "an-opaque-access-token"
	ssCMSPSI      = "sip:cms@mcptt.example.org"
	ssGMSPSI      = "sip:gms@mcptt.example.org"
	ssCMSRoot     = "https://" + ssCMSHost + "/xcap-root/"
	ssGMSRoot     = "https://" + ssGMSHost + "/xcap-root/"
	uePrivateID   = "001010123456789@ims.example.org"
	ueInitialPath = "/org.3gpp.mcptt.ue-init-config/users/sip:ue-a/ue-a"
)

func init() {
	clientSuite.add("5.6", 3, "CSK download", func(r *sim.Run) {
		// The clear run has no CSK to begin with, and then uses the new one for floor control only.
		u := newUE(r, func(cfg *client.Config) {
			cfg.Keys.Ring = r.Keyring(userA)
			cfg.Documents.Initial = &config.InitialConfig{Integrity: new(r.Protected), Confidentiality: new(r.Protected)}
		})
		keyPart := func(key mikey.Key, from string) sim.Part {
			return sim.Part{Type: sim.MIKEYType, Data: base64.StdEncoding.EncodeToString(r.Seal(key, from, userA))}
		}
		u.csk = r.NewKey(mikey.CSK)
		download := keyPart(u.csk, ssPSI)
		u.step("1", 1).sendMessage(download)
		for _, refused := range []sim.Part{keyPart(r.NewKey(mikey.CSK), userB), download} { // a stranger's, and a replay
			d := u.ss.Dialog(ssPSI, uePublicID)
			d.Target = "sip:" + u.ss.Remote
			warning := d.Request("MESSAGE", sim.AssertedService).Send(refused).Expect(488).Header("Warning")
			u.Check(strings.Contains(warning, `"136 `), "Warning: %s", warning)
		}
		if u.useCSK(u.csk); !r.Protected {
			u.ss.XMLKey = nil
		}
		u.step("3-4", 1).originate(call.Options{Group: groupA, Talk: true}, grantInAnswer)
		u.step("5", 2).established().toldGranted()
		u.step("6-7", 2).releaseIdle()
		u.step("8-9", 3).hangUp()
	})
}

// A ueStartUp is a client that is being switched on. Its ue has no client until it is ready.
type ueStartUp struct {
	*ue
	web        *ssWeb
	connecting *sim.Action[*client.Client]
	transport  *kms.Security
}

// startUpUE is steps 1 to 17 of case 5.1: all but the documents, which the initial
// configuration names only if asked to.
func startUpUE(r *sim.Run, byPublish, withDocuments bool) *ueStartUp {
	s := &ueStartUp{ue: &ue{Run: r, ss: r.Peer("SS", ssIP), payloadType: "99", queues: true}, web: newSSWeb(r)}
	s.speech, s.floor = s.ss.Port(49152), s.ss.Port(49154)
	if r.Protected {
		s.transport = &kms.Security{
			Transport: mikey.Key{ID: 1, Secret: bytes.Repeat([]byte{1}, 32)}, Integrity: &mikey.Key{ID: 2, Secret: bytes.Repeat([]byte{2}, 32)},
		}
	}
	host := r.Net.Host(ueIP)
	r.Step("1")
	cfg := client.Config{
		PublicID: uePublicID, ClientID: ueClientID, Proxy: "sip:" + s.ss.Addr.String(), SIPAddress: ueIP + ":5060", TLS: s.web.trust,
		ListenPacket: host.ListenPacket, Listen: host.Listen, Dial: host.Dial, Presence: client.PresenceConfig{ManualWatch: true},
		Identity: client.IdentityConfig{
			InitialConfigURL: "https://" + ssBootHost + ueInitialPath, Username: "user-a", Password: "p&ss word",
			KMSSecurity: s.transport, AuthorizeByPublish: byPublish,
			SIP: client.SIPCredentials{PrivateID: uePrivateID, SIM: &aka.SoftSIM{Keys: aka.NewKeys(loginSIM.K, loginSIM.OP)}},
		},
	}
	noteSettings(r, cfg)
	s.connecting = sim.Start(r, func(ctx context.Context) (*client.Client, error) { return client.Connect(ctx, cfg) })
	r.Step("3-12", 1)
	s.web.expect("GET", ssBootHost, ueInitialPath).reply(200, ssInitialConfig(r, withDocuments), "Content-Type", "application/vnd.3gpp.mcptt-ue-init-config+xml")
	s.authenticate()
	r.Step("13-16", 2)
	s.provision("init")
	s.provision("keyprov")
	r.Step("17", 3)
	s.register(!byPublish)
	if withDocuments { // the whole case
		r.Step("17", 3, 6)
	}
	s.publish(byPublish)
	return s
}

// ready checks that the user's one call returns.
func (s *ueStartUp) ready() {
	s.client = s.connecting.OK()
	s.Cleanup(func() { s.client.Close() })
	sim.Equal(s.Run, "the user", s.client.User(), userA)
	sim.Equal(s.Run, "the state", s.client.Status().State, client.Ready)
}

func ssInitialConfig(r *sim.Run, withDocuments bool) string {
	el, protection := sim.El, fmt.Sprint(r.Protected)
	documents := ""
	if withDocuments {
		documents = el("GMS-URI", ssGMSPSI) + el("group-creation-XUI", "sip:groups@mcptt.example.org") +
			el("GMS-XCAP-root-URI", ssGMSRoot) + el("CMS-XCAP-root-URI", ssCMSRoot)
	}
	return el(`mcptt-UE-initial-configuration xmlns="urn:3gpp:mcptt:mcpttUEinitConfig:1.0" domain="mcptt.example.org"`, el("on-network",
		el("App-Server-Info",
			el("idms-auth-endpoint", "https://"+ssLoginHost+"/idms/auth"), el("idms-token-endpoint", "https://"+ssLoginHost+"/idms/token"),
			el("http-proxy", "https://"+ssProxyHost), el("gms", ssGMSPSI), el("cms", ssCMSPSI), el("kms", "https://"+ssKMSHost),
			el("tls-tunnel-auth-method", el("mutual-authentication", "false")), el("anyExt", el("Idm-Client-Id", "client-a"))),
		documents, el("integrity-protection-enabled", protection), el("confidentiality-protection-enabled", protection),
		el("anyExt", el("MCPTT-Service-Details", el("IPv6-Required", "false"), el("Server-URI", ssPSI)))))
}

var ssLoginKey = sync.OnceValues(func() (*rsa.PrivateKey, error) { return rsa.GenerateKey(rand.Reader, 1024) })

// authenticate is steps 3 to 10 of table 5.3.2.3.1-1.
func (s *ueStartUp) authenticate() {
	request := s.web.expect("GET", ssLoginHost, "/idms/auth")
	asked := request.URL.Query()
	s.hasValues(asked, "response_type", "code", "client_id", "client-a", "acr_values", "3gpp:acr:password", "code_challenge_method", "S256")
	s.Check(asked.Get("state") != "" && asked.Get("redirect_uri") != "", "no state or no redirect_uri in %v", asked)
	for _, scope := range []string{"openid", "3gpp:mc:ptt_service", "3gpp:mc:ptt_key_management_service", "3gpp:mc:ptt_config_management_service", "3gpp:mc:ptt_group_management_service"} {
		s.Check(slices.Contains(strings.Fields(asked.Get("scope")), scope), "no scope %s", scope)
	}
	request.reply(200, `<!DOCTYPE html><html><body><form action="/idms/userauth" method="post">Username: <input type="text" name="user"><br>`+
		`Password: <input type="password" name="password"><button type="submit">Login</button></form></body></html>`, "Content-Type", "text/html")

	login, _ := s.expectForm("/idms/userauth", "user", "user-a", "password", "p&ss word")
	login.reply(302, "", "Location", asked.Get("redirect_uri")+"?code=the-code&state="+url.QueryEscape(asked.Get("state")))

	exchange, form := s.expectForm("/idms/token",
		"grant_type", "authorization_code", "code", "the-code", "client_id", "client-a", "redirect_uri", asked.Get("redirect_uri"))
	encode, proof := base64.RawURLEncoding.EncodeToString, sha256.Sum256([]byte(form.Get("code_verifier")))
	s.Check(len(form.Get("code_verifier")) >= 43 && encode(proof[:]) == asked.Get("code_challenge"), "the code_verifier does not fit the challenge")
	signed := encode([]byte(`{"alg":"RS256"}`)) + "." + encode(fmt.Appendf(nil,
		`{"iss":"https://%s","sub":"a","aud":"client-a","iat":%d,"exp":%d,"mcptt_id":%q}`, ssLoginHost, time.Now().Unix(), time.Now().Unix()+7200, userA))
	key, err := ssLoginKey()
	s.Must(err)
	sum := sha256.Sum256([]byte(signed))
	signature, err := key.Sign(rand.Reader, sum[:], crypto.SHA256)
	s.Must(err)
	exchange.reply(200, fmt.Sprintf(`{"access_token":%q,"refresh_token":"r","id_token":"%s.%s","token_type":"Bearer","expires_in":7199}`,
		ssAccessToken, signed, encode(signature)), "Content-Type", "application/json")
}

func (s *ueStartUp) expectForm(path string, values ...string) (*ssExchange, url.Values) {
	x := s.web.expect("POST", ssLoginHost, path)
	sim.Equal(s.Run, "Content-Type", x.Header.Get("Content-Type"), "application/x-www-form-urlencoded")
	form, err := url.ParseQuery(x.body)
	s.Must(err)
	s.hasValues(form, values...)
	return x, form
}

func (s *ueStartUp) hasValues(got url.Values, want ...string) {
	for pair := range slices.Chunk(want, 2) {
		sim.Equal(s.Run, pair[0], got.Get(pair[0]), pair[1])
	}
}

// provision is steps 11 and 12, or 13 and 14.
func (s *ueStartUp) provision(resource string) {
	path := "/keymanagement/identity/v1/" + resource
	x := s.web.expect("POST", ssKMSHost, path)
	if s.Protected {
		s.ParseXML(x.body, "SignedKmsRequest", "urn:3gpp:ns:mcsecKMSInterface:1.0").
			Is("KmsRequest/UserUri", userA).Is("KmsRequest/ClientReqUrl", "https://"+ssKMSHost+path)
		_, err := s.transport.VerifyRequest([]byte(x.body))
		s.Check(err == nil, "the request's signature: %v", err)
	}
	res, err := s.KMS().Respond(rand.Reader, time.Now(), kms.Query{URL: "https://" + ssKMSHost + path, Users: []string{userA}})
	s.Must(err)
	body, err := s.transport.SealResponse(res)
	s.Must(err)
	x.reply(200, string(body), "Content-Type", "application/xml")
}

// expectAuthorising takes the CSK of a request that authorises, and checks its token.
func (s *ueStartUp) expectAuthorising(method string, authorises bool) *sim.Message {
	m := s.ss.ExpectWhere(method, func(*sim.Message) bool { return true })
	_, uploads := m.Find(sim.MIKEYType)
	if s.Check(uploads == (authorises && s.Protected), "%v: a CSK upload is %v", m, uploads); uploads {
		s.csk = s.Open(m.Part(sim.MIKEYType).Data, mikey.CSK, userA, ssPSI)
		s.useCSK(s.csk)
	}
	if m.Unprotect(s.ss.XMLKey); authorises {
		m.Info().Is("mcptt-access-token/mcpttString", ssAccessToken).Is("mcptt-client-id/mcpttString", ueClientID)
	}
	return m.Has("From: <" + uePublicID + ">")
}

// register is table 5.3.2.4.1-1, without IPsec.
func (s *ueStartUp) register(authorises bool) {
	const home, realm = "sip:ims.example.org", "ims.example.org"
	expect := func() (m *sim.Message, credentials map[string]string) {
		m = s.expectAuthorising("REGISTER", authorises).To(home).Has("To: <"+uePublicID+">", "Contact: "+sim.Tags, "Expires: 600000", "Supported: path")
		credentials = map[string]string{}
		for item := range strings.SplitSeq(strings.TrimPrefix(m.Header("Authorization"), "Digest "), ",") {
			name, value, _ := strings.Cut(strings.TrimSpace(item), "=")
			credentials[name] = strings.Trim(value, `"`)
		}
		sim.Equal(s.Run, "the credentials", credentials["username"]+" "+credentials["realm"]+" "+credentials["uri"], uePrivateID+" "+realm+" "+home)
		return m, credentials
	}
	first, _ := expect()
	challenge, res := loginSIM.Challenge([16]byte{0x23, 0x55}, [6]byte{5: 32}, [2]byte{})
	nonce := base64.StdEncoding.EncodeToString(challenge)
	first.Reply(401, fmt.Sprintf(`WWW-Authenticate: Digest realm=%q, nonce=%q, algorithm=AKAv1-MD5, qop="auth", opaque="o"`, realm, nonce)).Send()

	second, got := expect()
	want := loginHash(loginHash(uePrivateID, realm, string(res)), nonce, got["nc"], got["cnonce"], "auth", loginHash("REGISTER", home))
	sim.Equal(s.Run, "the answer", got["response"]+" "+got["algorithm"]+" "+got["opaque"], want+" AKAv1-MD5 o")
	sim.Equal(s.Run, "Call-ID", second.Header("Call-ID"), first.Header("Call-ID"))
	second.Reply(200, "Contact: <"+sim.Address(second.Header("Contact"))+">;expires=600000", "P-Associated-URI: <"+uePublicID+">").Send()
}

// publish is table 5.3.2.5.1-1.
func (s *ueStartUp) publish(authorises bool) {
	m := s.expectAuthorising("PUBLISH", authorises).To(ssPSI).Has(sim.PreferredService, "Event: poc-settings", "Expires: 4294967295")
	if !authorises {
		m.Info().URI("mcptt-request-uri", userA).Is("mcptt-client-id/mcpttString", ueClientID).Lacks("mcptt-access-token")
	}
	m.XML(sim.SettingsType).Is("entity/@id", ueClientID).Is("entity/am-settings/answer-mode", "automatic")
	m.Reply(200, "SIP-ETag: settings-1", "Expires: 4294967295").Send()
}
