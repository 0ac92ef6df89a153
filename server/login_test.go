package server_test

import (
	"encoding/json"
	"errors"
	"html"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-jose/go-jose/v4"
	"golang.org/x/crypto/bcrypt"

	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/mikey/kms"
	"github.com/go-mcptt/mcptt/server"
	"github.com/go-mcptt/mcptt/server/store"
)

const (
	portalAlice, portalBob = "sip:alice@mcptt.example", "sip:bob@mcptt.example"
	portalURL              = "https://portal.example"
	portalRedirect         = "http://127.0.0.1:49152/callback"
	// From RFC 7636 appendix B.
	portalVerifier, portalChallenge = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk", "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM"
	portalScope                     = "openid 3gpp:mc:ptt_service 3gpp:mc:ptt_key_management_service"
)

// A portal is the HTTP side of a server, mounted as an embedder would.
type portal struct {
	*testing.T
	*server.Server
	source string
}

func portalAccount(user, name, password string) server.Account {
	hash, _ := bcrypt.GenerateFromPassword([]byte(password), bcrypt.MinCost)
	return server.Account{User: user, Name: name, PasswordHash: string(hash)}
}

func portalConfig() server.Config {
	host := new(memnet.Network).Host("192.0.2.1")
	return server.Config{
		SIPAddress: "192.0.2.1:5060", BaseURL: portalURL, ListenPacket: host.ListenPacket, Listen: host.Listen, Dial: host.Dial,
		Users:    []server.User{{ID: portalAlice}, {ID: portalBob}},
		Identity: server.IdentityConfig{Accounts: []server.Account{portalAccount(portalAlice, "alice", "a"), portalAccount(portalBob, "bob", "b")}},
	}
}

func openPortal(t *testing.T, cfg server.Config) *portal {
	t.Helper()
	s, err := server.Start(t.Context(), cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.Close() })
	return &portal{t, s, "192.0.2.10:1000"}
}

func atPortal(t *testing.T, test func(*portal)) {
	synctest.Test(t, func(t *testing.T) { test(openPortal(t, portalConfig())) })
}

func (p *portal) do(method, target, token string, form url.Values) *httptest.ResponseRecorder {
	req, res := httptest.NewRequest(method, target, strings.NewReader(form.Encode())), httptest.NewRecorder()
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	if req.RemoteAddr = p.source; token != "" {
		req.Header.Set("Authorization", "Bearer "+token)
	}
	p.Handler().ServeHTTP(res, req)
	return res
}

func (p *portal) want(about string, res *httptest.ResponseRecorder, status int) *httptest.ResponseRecorder {
	p.Helper()
	if res.Code != status {
		p.Fatalf("%s: status %d, want %d: %s", about, res.Code, status, res.Body)
	}
	return res
}

// with returns the form with some values replaced, given as names and values in turn.
func with(form url.Values, changes ...string) url.Values {
	form = maps.Clone(form)
	for i := 0; i < len(changes); i += 2 {
		form.Set(changes[i], changes[i+1])
	}
	return form
}

var portalRequest = url.Values{
	"response_type": {"code"}, "client_id": {"mcptt"}, "redirect_uri": {portalRedirect}, "scope": {portalScope},
	"state": {"s 1"}, "code_challenge": {portalChallenge}, "code_challenge_method": {"S256"},
}

func (p *portal) attempt(name, password string, changes ...string) *httptest.ResponseRecorder {
	p.Helper()
	page := p.want("the form", p.do("POST", "/idms/authorize", "", with(portalRequest, changes...)), 200)
	action := regexp.MustCompile(`<form action="([^"]*)"`).FindStringSubmatch(page.Body.String())[1]
	return p.do("POST", html.UnescapeString(action), "", url.Values{"user": {name}, "password": {password}})
}

// code logs in, and returns the request that redeems the code.
func (p *portal) code(name, password string, changes ...string) url.Values {
	p.Helper()
	to, err := url.Parse(p.want("the login", p.attempt(name, password, changes...), 302).Header().Get("Location"))
	if err != nil || !strings.HasPrefix(to.String(), portalRedirect+"?") || to.Query().Get("state") != "s 1" {
		p.Fatalf("redirected to %v: %v", to, err)
	}
	return url.Values{
		"grant_type": {"authorization_code"}, "code": to.Query()["code"], "client_id": {"mcptt"}, "redirect_uri": {portalRedirect}, "code_verifier": {portalVerifier},
	}
}

type portalTokens struct {
	Access  string `json:"access_token"`
	Refresh string `json:"refresh_token"`
	ID      string `json:"id_token"`
}

func (p *portal) tokens(form url.Values) (t portalTokens) {
	p.Helper()
	if err := json.Unmarshal(p.want("tokens", p.do("POST", "/idms/token", "", form), 200).Body.Bytes(), &t); err != nil {
		p.Fatal(err)
	}
	return t
}

func (t portalTokens) renewal() url.Values {
	return url.Values{"grant_type": {"refresh_token"}, "refresh_token": {t.Refresh}}
}

func (p *portal) check(err error) {
	p.Helper()
	if err != nil {
		p.Fatal(err)
	}
}

func TestABadAuthenticationRequestGetsNoForm(t *testing.T) {
	atPortal(t, func(p *portal) {
		for _, tc := range []struct{ name, value, redirectedWith string }{
			{"client_id", "stranger", ""},
			{"redirect_uri", "https://elsewhere.example/callback", ""},
			{"redirect_uri", "http://127.0.0.1:1@elsewhere.example/callback", ""},
			{"redirect_uri", "http://127.0.0.1/other", ""},
			{"state", strings.Repeat("s", 2000), ""},
			{"response_type", "token", "unsupported_response_type"},
			{"scope", "3gpp:mc:ptt_service", "invalid_scope"},
			{"code_challenge", "", "invalid_request"},
			{"code_challenge_method", "plain", "invalid_request"},
		} {
			for _, path := range []string{"/idms/authorize", "/idms/userauth"} {
				res := p.do("POST", path, "", with(portalRequest, tc.name, tc.value, "user", "alice", "password", "a"))
				location := res.Header().Get("Location")
				if tc.redirectedWith == "" && (res.Code != 400 || location != "") || tc.redirectedWith != "" && location != portalRedirect+"?error="+tc.redirectedWith+"&state=s+1" {
					p.Errorf("%s with %s=%.50s: %d to %q", path, tc.name, tc.value, res.Code, location)
				}
			}
		}
	})
}

func TestTheLoginPageEscapesWhatItShows(t *testing.T) {
	atPortal(t, func(p *portal) {
		const markup = `"><script>alert(1)</script>`
		page := p.want("a wrong name", p.attempt(markup, "x", "state", markup, "nonce", markup, "login_hint", markup), 403).Body.String()
		if strings.Contains(page, "<script") || !strings.Contains(page, `value="&#34;&gt;&lt;script&gt;`) {
			p.Error(page)
		}
	})
}

func TestACodeWorksOnceForItsOwnClient(t *testing.T) {
	atPortal(t, func(p *portal) {
		for _, change := range [][]string{{"code_verifier", portalChallenge}, {"client_id", "other"}, {"redirect_uri", "http://127.0.0.1/callback"}} {
			form := p.code("alice", "a")
			p.want(change[0], p.do("POST", "/idms/token", "", with(form, change...)), 400)
			p.want("after a wrong "+change[0], p.do("POST", "/idms/token", "", form), 400)
		}
		form := p.code(portalAlice, "a")
		p.tokens(form)
		p.want("again", p.do("POST", "/idms/token", "", form), 400)
		form = p.code("alice", "a")
		time.Sleep(61 * time.Second)
		p.want("late", p.do("POST", "/idms/token", "", form), 400)
	})
}

func TestGuessingPasswordsIsSlowedDown(t *testing.T) {
	atPortal(t, func(p *portal) {
		for range 5 {
			p.want("a guess", p.attempt("alice", "b"), 403)
		}
		if wait := p.want("the sixth", p.attempt("alice", "a"), 429).Header().Get("Retry-After"); wait != "60" {
			p.Errorf("Retry-After: %s", wait)
		}
		p.want("an unknown name with the password of the last known one", p.attempt("nobody", "a"), 403)
		p.code("bob", "b")
		(&portal{p.T, p.Server, "192.0.2.11:1000"}).code("alice", "a")
		time.Sleep(time.Minute)
		p.code("alice", "a")
	})
}

func TestWhatEndsARefreshToken(t *testing.T) {
	for about, end := range map[string]func(*portal){
		"time":           func(*portal) { time.Sleep(7 * 24 * time.Hour) },
		"a new password": func(p *portal) { p.check(p.SetAccount(portalAccount(portalAlice, "alice", "new"))) },
		"being disabled": func(p *portal) { p.check(p.SetUser(server.User{ID: portalAlice, Disabled: true})) },
		"being removed and made again": func(p *portal) {
			p.check(errors.Join(p.RemoveUser(portalAlice), p.SetUser(server.User{ID: portalAlice})))
		},
	} {
		atPortal(t, func(p *portal) {
			first := p.tokens(p.code("alice", "a"))
			time.Sleep(2 * time.Hour)
			second := p.tokens(first.renewal())
			p.want("the new token", p.do("POST", kms.InitPath, second.Access, nil), 200)
			p.want("a wider scope", p.do("POST", "/idms/token", "", with(second.renewal(), "scope", "3gpp:mc:data_service")), 400)
			end(p)
			p.want(about, p.do("POST", "/idms/token", "", second.renewal()), 400)
		})
	}
}

func TestTheKMSGivesAUserOnlyTheirOwnKeys(t *testing.T) {
	atPortal(t, func(p *portal) {
		alice, narrow := p.tokens(p.code("alice", "a")), p.tokens(p.code("alice", "a", "scope", "openid 3gpp:mc:ptt_service"))
		foreign, err := openPortal(p.T, portalConfig()).IssueToken(portalAlice)
		p.check(err)
		own := kms.KeyProvPathFor(portalAlice, time.Now())
		for _, tc := range []struct {
			about, path, token string
			status             int
		}{
			{"her own", own, alice.Access, 200},
			{"no token", own, "", 403},
			{"a forged token", own, foreign, 401},
			{"a refresh token", own, alice.Refresh, 401},
			{"an ID token", own, alice.ID, 403},
			{"another scope", own, narrow.Access, 403},
			{"another user's", kms.KeyProvPathFor(portalBob, time.Now()), alice.Access, 403},
			{"the server's", kms.KeyProvPathFor(p.PSI(), time.Now()), alice.Access, 403},
			{"next year's", kms.KeyProvPathFor(portalAlice, time.Now().AddDate(1, 0, 0)), alice.Access, 403},
		} {
			res := p.want(tc.about, p.do("POST", tc.path, tc.token, nil), tc.status)
			if strings.Contains(res.Body.String(), "UserDecryptKey") != (tc.status == 200) {
				p.Errorf("%s: %s", tc.about, res.Body)
			}
		}
		bob := p.tokens(p.code("bob", "b"))
		p.check(p.SetUser(server.User{ID: portalBob, Disabled: true}))
		p.want("a disabled user", p.do("POST", kms.KeyProvPath, bob.Access, nil), 403)
		time.Sleep(time.Hour + time.Second)
		p.want("an expired token", p.do("POST", kms.KeyProvPath, alice.Access, nil), 401)
	})
}

type handlerTransport struct{ http.Handler }

func (h handlerTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	recorder := httptest.NewRecorder()
	h.ServeHTTP(recorder, req)
	res := recorder.Result()
	res.Request = req
	return res, nil
}

func TestAKMSAloneTrustsAnOutsideProvider(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		startProvider := func() *portal {
			cfg := portalConfig()
			cfg.Functions = server.FunctionLogin
			return openPortal(t, cfg)
		}
		provider, fetches := startProvider(), 0
		cfg := portalConfig()
		cfg.Functions, cfg.Identity.Issuer = server.FunctionKMS, portalURL+"/idms"
		cfg.Identity.IssuerClient = &http.Client{Transport: handlerTransport{http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			fetches++
			provider.Handler().ServeHTTP(w, r)
		})}}
		p := openPortal(t, cfg)
		old := provider.tokens(provider.code("alice", "a"))
		p.want("the provider's token", p.do("POST", kms.InitPath, old.Access, nil), 200)
		p.want("a KMS at the provider", provider.do("POST", kms.InitPath, old.Access, nil), 404)
		p.want("a login at the KMS", p.do("POST", "/idms/authorize", "", portalRequest), 404)

		provider = startProvider() // with another key
		fresh := provider.tokens(provider.code("alice", "a"))
		p.want("the new key", p.do("POST", kms.InitPath, fresh.Access, nil), 200)
		p.want("the withdrawn key", p.do("POST", kms.InitPath, old.Access, nil), 401)
		if fetches != 3 {
			t.Errorf("%d fetches, want discovery and two of the keys", fetches)
		}

		strict := portalConfig()
		strict.Identity, strict.Identity.Audience = cfg.Identity, "another service"
		p.want("another audience", openPortal(t, strict).do("POST", kms.InitPath, fresh.Access, nil), 401)
	})
}

func TestSecretsOutlastARestart(t *testing.T) {
	path, token, certificate := filepath.Join(t.TempDir(), "mcptt.db"), "", ""
	for range 2 {
		file, err := store.Open(path)
		if err != nil {
			t.Fatal(err)
		}
		cfg := portalConfig()
		cfg.Store = file
		p := openPortal(t, cfg)
		if token == "" {
			token = p.tokens(p.code("alice", "a")).Access
		}
		_, got, _ := strings.Cut(p.want("the token", p.do("POST", kms.InitPath, token, nil), 200).Body.String(), "<KmsCertificate")
		if got == "" || certificate != "" && got != certificate {
			t.Errorf("the certificate was\n%s\nand is\n%s", certificate, got)
		}
		certificate = got
		p.check(errors.Join(p.Close(), file.Close()))
	}
}

type fullDisk map[string][]byte

func (d fullDisk) Load() (map[string][]byte, error) { return d, nil }
func (fullDisk) Save(map[string][]byte) error       { return errors.New("the disk is full") }

func TestABadIdentityConfigurationStartsNothing(t *testing.T) {
	for want, change := range map[string]func(*server.Config){
		"the disk is full":  func(c *server.Config) { c.Store = fullDisk{} },
		"token signing key": func(c *server.Config) { c.Store = fullDisk{"login/signing-key": {1}} },
		"only some": func(c *server.Config) {
			c.Store = fullDisk{"login/signing-key": []byte(portalVerifier[:32]), "kms/sakke-master": {1}}
		},
		"not from HashPassword":   func(c *server.Config) { c.Identity.Accounts[0].PasswordHash = "a" },
		`both log in as "alice"`:  func(c *server.Config) { c.Identity.Accounts[1].Name = "alice" },
		"the user of the account": func(c *server.Config) { c.Users = c.Users[:1] },
		"a DigestHash or a SIM":   func(c *server.Config) { c.Identity.Subscribers = []server.Subscriber{{PublicID: portalBob}} },
		"is not https":            func(c *server.Config) { c.Identity.Issuer = "http://192.0.2.9" },
		"ProtectionRequired needs": func(c *server.Config) {
			c.Functions, c.Identity.Protection = server.FunctionRegistrar, server.ProtectionRequired
		},
	} {
		cfg := portalConfig()
		change(&cfg)
		if _, err := server.Start(t.Context(), cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

// OpenID Connect Discovery 3, and Core 3.1.3.7 step 7. A released radio that was running
// before the server's upgrade takes ES256 alone.
func TestTheIDTokenIsSignedWithRS256ButForTheDefaultClient(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cfg := portalConfig()
		cfg.Identity.Apps = []server.App{{ID: "mcptt", RedirectURIs: []string{portalRedirect}}, {ID: "vendor", RedirectURIs: []string{portalRedirect}}}
		p := openPortal(t, cfg)
		var keys jose.JSONWebKeySet
		p.check(json.Unmarshal(p.do("GET", "/idms/keys", "", nil).Body.Bytes(), &keys))
		for app, algorithm := range map[string]jose.SignatureAlgorithm{"vendor": jose.RS256, "mcptt": jose.ES256} {
			id := p.tokens(with(p.code("alice", "a", "client_id", app), "client_id", app)).ID
			token, err := jose.ParseSignedCompact(id, []jose.SignatureAlgorithm{algorithm})
			p.check(err)
			_, err = token.Verify(keys)
			p.check(err)
			if res := p.do("POST", kms.InitPath, id, nil); res.Code != 401 && res.Code != 403 {
				p.Errorf("as an access token, the ID token of %s gets %d", app, res.Code)
			}
		}
		if doc := p.do("GET", "/idms/.well-known/openid-configuration", "", nil).Body.String(); !strings.Contains(doc, `alg_values_supported":["RS256","ES256"]`) {
			p.Errorf("the discovery document is %s", doc)
		}
	})
}
