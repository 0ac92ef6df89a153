package cases

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/target"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/kms"
)

const (
	ssAccessToken = "an-opaque-access-token"
	ssAppID       = "client-a"
	ssKMSPath     = "/keymanagement/identity/v1/"
	ueInitialPath = "/org.3gpp.mcptt.ue-init-config/users/sip:ue-a/ue-a"
)

func (u *ue) initialConfig() string {
	el, protection, login := sim.El, fmt.Sprint(u.Protected), "https://"+u.web.direct.String()
	service := el("IPv6-Required", "false") + el("Server-URI", ssPSI)
	return el(`mcptt-UE-initial-configuration xmlns="urn:3gpp:mcptt:mcpttUEinitConfig:1.0" domain="mcptt.example.org"`, el("on-network",
		el("App-Server-Info",
			el("idms-auth-endpoint", login+"/idms/auth"), el("idms-token-endpoint", login+"/idms/token"),
			el("http-proxy", "https://"+u.web.proxy.String()), el("gms", ssGMSPSI), el("cms", ssCMSPSI), el("kms", "https://"+ssKMSHost),
			el("tls-tunnel-auth-method", el("mutual-authentication", "false")), el("anyExt", el("Idm-Client-Id", ssAppID))),
		el("GMS-URI", ssGMSPSI), el("group-creation-XUI", xcapCreationXUI),
		el("GMS-XCAP-root-URI", ssGMSRoot), el("CMS-XCAP-root-URI", ssCMSRoot),
		el("integrity-protection-enabled", protection), el("confidentiality-protection-enabled", protection),
		el("anyExt", el("MCPTT-Service-Details", service), when(u.shortData, el("MCData-Service-Details", service)))))
}

// logIn is steps 1 to 10 of table 5.3.2.3.1-1.
func (u *ue) logIn() []sim.Exchange {
	var asked url.Values
	exchange := func(method, path string, play func(*ssExchange)) sim.Exchange {
		return u.web.exchange("3-12", 1, method, ssDirect, path, play)
	}
	authenticate := func(x *ssExchange) { asked = u.authenticationRequest(x) }
	byGet, byPost := exchange("GET", "/idms/auth", authenticate), exchange("POST", "/idms/auth", authenticate)
	return []sim.Exchange{
		exchange("GET", ueInitialPath, func(x *ssExchange) {
			x.reply(200, u.initialConfig(), "Content-Type", "application/vnd.3gpp.mcptt-ue-init-config+xml")
		}),
		byGet.Or(byPost),
		exchange("POST", "/idms/userauth", func(x *ssExchange) {
			form := u.form(x, "user", u.Username)
			u.Want(form.Get("password") == u.Password, "the password of the target file", "another")
			x.reply(302, "", "Location", asked.Get("redirect_uri")+"?code=the-code&state="+url.QueryEscape(asked.Get("state")))
		}),
		exchange("POST", "/idms/token", func(x *ssExchange) { u.issueTokens(x, asked) }),
	}
}

func (u *ue) authenticationRequest(x *ssExchange) url.Values {
	defer u.Under("TS 33.180 B.4.2.2")()
	asked := x.URL.Query()
	if x.Method == http.MethodPost {
		asked = u.form(x)
	}
	u.hasValues(asked, "response_type", "code", "client_id", ssAppID, "acr_values", "3gpp:acr:password", "code_challenge_method", "S256")
	u.Want(asked.Get("state") != "" && asked.Get("redirect_uri") != "", "a state and a redirect_uri", asked.Encode())
	for _, scope := range []string{
		"openid", "3gpp:mc:ptt_service", "3gpp:mc:ptt_key_management_service",
		"3gpp:mc:ptt_config_management_service", "3gpp:mc:ptt_group_management_service",
	} {
		u.Want(slices.Contains(strings.Fields(asked.Get("scope")), scope), "the scope "+scope, asked.Get("scope"))
	}
	x.reply(200, `<!DOCTYPE html><html><body><form action="/idms/userauth" method="post">Username: <input type="text" name="user"><br>`+
		`Password: <input type="password" name="password"><button type="submit">Login</button></form></body></html>`, "Content-Type", "text/html")
	return asked
}

var ssLoginKey = sync.OnceValues(func() (*rsa.PrivateKey, error) { return rsa.GenerateKey(rand.Reader, 2048) })

func (u *ue) issueTokens(x *ssExchange, asked url.Values) {
	defer u.Under("TS 33.180 B.4.2.4")()
	verifier := u.form(x, "grant_type", "authorization_code", "code", "the-code", "client_id", ssAppID,
		"redirect_uri", asked.Get("redirect_uri")).Get("code_verifier")
	encode, proof := base64.RawURLEncoding.EncodeToString, sha256.Sum256([]byte(verifier))
	u.Want(len(verifier) >= 43 && encode(proof[:]) == asked.Get("code_challenge"), "a code_verifier that fits the challenge", verifier)
	now := time.Now().Unix()
	claims := fmt.Sprintf(`{"iss":"https://%v","sub":"a","aud":%q,"iat":%d,"exp":%d,"mcptt_id":%q`, u.web.direct, ssAppID, now,
		now+7200, userA) + when(u.shortData, fmt.Sprintf(`,"mcdata_id":%q`, userA))
	if nonce := asked.Get("nonce"); nonce != "" {
		quoted, err := json.Marshal(nonce)
		u.Must(err)
		claims += `,"nonce":` + string(quoted)
	}
	signed := encode([]byte(`{"alg":"RS256"}`)) + "." + encode([]byte(claims+"}"))
	key, err := ssLoginKey()
	u.Must(err)
	sum := sha256.Sum256([]byte(signed))
	signature, err := key.Sign(rand.Reader, sum[:], crypto.SHA256)
	u.Must(err)
	x.reply(200, fmt.Sprintf(`{"access_token":%q,"refresh_token":"r","id_token":"%s.%s","token_type":"Bearer","expires_in":7199}`,
		ssAccessToken, signed, encode(signature)), "Content-Type", "application/json")
}

// form checks that a request holds a form with these values.
func (u *ue) form(x *ssExchange, values ...string) url.Values {
	u.hasType(x, "application/x-www-form-urlencoded")
	form, err := url.ParseQuery(x.body)
	u.Must(err)
	u.hasValues(form, values...)
	return form
}

func (u *ue) hasType(x *ssExchange, mediaType string) {
	have, _, _ := strings.Cut(x.Header.Get("Content-Type"), ";")
	u.Want(strings.EqualFold(strings.TrimSpace(have), mediaType), "Content-Type: "+mediaType, "Content-Type: "+have)
}

func (u *ue) hasValues(got url.Values, want ...string) {
	for pair := range slices.Chunk(want, 2) {
		sim.Equal(u.Run, pair[0], got.Get(pair[0]), pair[1])
	}
}

// kmsRequest matches one for a resource, which may go on to name a user or a time (TS 33.180 D.2).
func kmsRequest(resource string) func(*ssExchange) bool {
	return func(x *ssExchange) bool {
		return x.Method == http.MethodPost && x.host == ssKMSHost && strings.HasPrefix(x.URL.Path+"/", ssKMSPath+resource+"/")
	}
}

// provision is steps 11 and 12, or 13 and 14.
func (u *ue) provision(resource string) sim.Exchange {
	what := u.web.describe("POST", ssKMSHost, ssKMSPath+resource)
	return sim.Exchange{
		Step: "13-16", Purposes: []int{2}, What: func() string { return what },
		Came: func() bool { return sim.Holds(u.Run, kmsRequest(resource)) },
		Play: func() { u.answerAsKMS(sim.Take(u.Run, what, kmsRequest(resource))) },
	}
}

// securesKMS reports whether the run uses the optional extension of TS 33.180 D.2.2.
func (u *ue) securesKMS() bool { return u.Protected && u.Target.Has(target.KMSSecurity) }

func (u *ue) answerAsKMS(x *ssExchange) {
	defer u.Under("TS 33.180 D.2")()
	sim.Equal(u.Run, "Authorization", x.Header.Get("Authorization"), "Bearer "+ssAccessToken)
	query := kms.Query{URL: "https://" + ssKMSHost + x.URL.EscapedPath(), Users: []string{userA}, External: u.PartnerCertificates()}
	var transport *kms.Security
	if u.securesKMS() {
		transport = &kms.Security{
			Transport: mikey.Key{ID: mikey.KeyID(u.TransportKey.ID), Secret: u.TransportKey.Secret},
			Integrity: &mikey.Key{ID: mikey.KeyID(u.IntegrityKey.ID), Secret: u.IntegrityKey.Secret},
		}
		u.Need(x.body != "", "a signed request, as the option kms_security says", "a request without a body")
		u.ParseXML(x.body, "SignedKmsRequest", "urn:3gpp:ns:mcsecKMSInterface:1.0").Is("KmsRequest/UserUri", userA).
			Is("KmsRequest/ClientReqUrl", query.URL)
		_, err := transport.VerifyRequest([]byte(x.body))
		u.Want(err == nil, "a request signed with the integrity key", fmt.Sprint(err))
	}
	res, err := u.KMS().Respond(rand.Reader, time.Now(), query)
	u.Need(err == nil, "a request that the KMS can grant", fmt.Sprint(err))
	body, err := transport.SealResponse(res)
	u.Must(err)
	x.reply(200, string(body), "Content-Type", "application/xml")
}

// serveCertificates has the KMS give out those of other KMSs whenever it is asked. It returns whether it has.
func (u *ue) serveCertificates() (served func() bool) {
	done := false
	u.Meanwhile(func() {
		sim.Serve(u.Run, func(x *ssExchange) bool {
			return (u.partner || !u.Simulated()) && (kmsRequest("certcache")(x) || kmsRequest("cert")(x))
		}, func(x *ssExchange) {
			u.answerAsKMS(x)
			done = true
		})
	})
	return func() bool { return done }
}
