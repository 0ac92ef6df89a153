package idms

import (
	"crypto/cipher"
	"crypto/rand"
	"encoding/json"
	"errors"
	"net/http"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/go-mcptt/mcptt/internal/strikes"
)

// The client that a provider knows unless told of others.
const (
	DefaultClientID    = "mcptt"
	DefaultRedirectURI = "http://127.0.0.1/callback"
)

// PasswordACR is the authentication context of TS 33.180 B.4.2.2.
const PasswordACR = "3gpp:acr:password"

const (
	root    = "/idms"
	maxForm = 32 << 10
)

// An Account is someone who may log in.
type Account struct{ MCPTTID, MCDataID, PasswordHash string }

// Config describes a provider. All but Tell is required.
type Config struct {
	BaseURL string
	Signer  *Signer
	Clients map[string][]string // redirect URIs by client ID
	// Account finds an enabled user by login name or MCPTT ID.
	Account                         func(name string) (Account, bool)
	AccessLifetime, RefreshLifetime time.Duration

	Ledger *Ledger
	// Attempted and Refreshed are told of each password and each authentic refresh token, before the answer goes.
	Attempted func(Attempt)
	Refreshed func(Refresh)
	// Tell passes a notice on to the other providers with this Signer, if there are any. It must not wait.
	Tell func(Notice)
}

// An Attempt is the use of a password.
type Attempt struct {
	User   string // empty for a name that is nobody's: it may be a password in the wrong field
	Source netip.Addr
	Status int // 200, 403, or 429 and 503 for one that was not checked
}

// A Refresh is the use of a refresh token.
type Refresh struct {
	User    string
	Login   Login
	Source  netip.Addr
	Outcome Rotation
}

// A Provider is an OpenID Connect provider for the code flow with PKCE.
type Provider struct {
	cfg     Config
	codes   cipher.AEAD
	hashing chan struct{} // a place among those who check a password
	waiting chan struct{} // a place in the queue for that

	mu      sync.Mutex
	spent   map[string]time.Time // codes, by the ID of their login
	swept   time.Time
	strikes strikes.Counter
	decoy   string // a hash to spend time on when the name is unknown
}

// NewProvider returns a provider.
func NewProvider(cfg Config) *Provider {
	p := &Provider{
		cfg: cfg, codes: newCodeKey(cfg), spent: map[string]time.Time{}, decoy: decoyHash,
		hashing: make(chan struct{}, max(1, runtime.GOMAXPROCS(0)/2)), waiting: make(chan struct{}, maxWaitingLogins),
	}
	rand.Read(p.strikes.Salt[:])
	return p
}

// EndpointsAt returns the endpoints of a provider at a base URL.
func EndpointsAt(baseURL string) Endpoints {
	issuer := baseURL + root
	return Endpoints{Issuer: issuer, Authorization: issuer + "/authorize", Token: issuer + "/token", Keys: issuer + "/keys"}
}

// Mount adds the provider's routes.
func (p *Provider) Mount(mux *http.ServeMux) {
	paths := EndpointsAt("")
	for pattern, serve := range map[string]http.HandlerFunc{
		"GET " + root + discoveryPath: p.describe,
		"GET " + paths.Keys:           p.publishKeys,
		"GET " + paths.Authorization:  p.authorize,
		"POST " + paths.Authorization: p.authorize,
		"POST " + root + "/userauth":  p.logIn,
		"POST " + paths.Token:         p.token,
	} {
		mux.Handle(pattern, http.MaxBytesHandler(serve, maxForm))
	}
}

func writeJSON(w http.ResponseWriter, status int, document any) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("Pragma", "no-cache")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(document) // the client has gone
}

func (p *Provider) describe(w http.ResponseWriter, _ *http.Request) {
	writeJSON(w, http.StatusOK, struct {
		Endpoints
		Scopes     []string `json:"scopes_supported"`
		Responses  []string `json:"response_types_supported"`
		Grants     []string `json:"grant_types_supported"`
		Subjects   []string `json:"subject_types_supported"`
		Algorithms []string `json:"id_token_signing_alg_values_supported"`
		ClientAuth []string `json:"token_endpoint_auth_methods_supported"`
		Challenges []string `json:"code_challenge_methods_supported"`
		Contexts   []string `json:"acr_values_supported"`
	}{
		EndpointsAt(p.cfg.BaseURL), Scopes(true), []string{"code"}, []string{"authorization_code", "refresh_token"},
		[]string{"public"}, []string{string(jose.RS256), string(jose.ES256)}, []string{"none"}, []string{"S256"}, []string{PasswordACR},
	})
}

func (p *Provider) publishKeys(w http.ResponseWriter, _ *http.Request) {
	key, err := p.cfg.Signer.idKey()
	if err != nil {
		http.Error(w, "there is no key for ID tokens", http.StatusInternalServerError)
		return
	}
	writeJSON(w, http.StatusOK, jose.JSONWebKeySet{Keys: []jose.JSONWebKey{p.cfg.Signer.public, key.Public()}})
}

type tokenResponse struct {
	Error        string `json:"error,omitempty"`
	AccessToken  string `json:"access_token,omitempty"`
	TokenType    string `json:"token_type,omitempty"`
	ExpiresIn    int64  `json:"expires_in,omitempty"`
	RefreshToken string `json:"refresh_token,omitempty"`
	IDToken      string `json:"id_token,omitempty"`
	Scope        string `json:"scope,omitempty"`
}

func (p *Provider) token(w http.ResponseWriter, r *http.Request) {
	now := time.Now()
	earned, failure := p.earned(now, r)
	var account Account
	if failure == "" {
		account, failure = p.spend(now, r, &earned)
	}
	if failure != "" {
		writeJSON(w, http.StatusBadRequest, tokenResponse{Error: failure})
		return
	}
	res, err := p.issue(now, r, earned, account)
	if err != nil {
		writeJSON(w, http.StatusInternalServerError, tokenResponse{Error: "server_error"})
		return
	}
	writeJSON(w, http.StatusOK, res)
}

// spend checks that the login still stands, and makes a refresh token's claims those of its successor.
func (p *Provider) spend(now time.Time, r *http.Request, earned *Claims) (_ Account, failure string) {
	user, login := earned.Subject, earned.Login(now, r.PostFormValue("refresh_token"))
	account, enabled := p.cfg.Account(user)
	switch {
	case !enabled || account.MCPTTID != user || p.cfg.Signer.Fingerprint(account.PasswordHash) != earned.Password:
		return account, "invalid_grant"
	case !p.cfg.Ledger.Stands(user, login):
		return account, "invalid_grant"
	case earned.Expiry == nil: // a code
		earned.Expiry = jwt.NewNumericDate(now.Add(p.cfg.RefreshLifetime))
		return account, ""
	}
	rotation := p.cfg.Ledger.Rotate(now, user, login, earned.Turn)
	p.cfg.Refreshed(Refresh{User: user, Login: login, Source: sourceOf(r), Outcome: rotation})
	if rotation != Rotated {
		return account, "invalid_grant"
	}
	earned.SetLogin(login)
	earned.Turn++
	return account, ""
}

// issue gives the new refresh token the scope and the expiry of the old one (RFC 6749 6).
func (p *Provider) issue(now time.Time, r *http.Request, earned Claims, account Account) (tokenResponse, error) {
	id := Claims{
		Claims:   jwt.Claims{Issuer: p.cfg.BaseURL + root, Subject: earned.Subject},
		MCPTTID:  account.MCPTTID,
		MCDataID: account.MCDataID,
	}
	access := id
	access.ClientID, access.Scope, access.Session, access.Began = earned.ClientID, earned.Scope, earned.Session, earned.Began
	if asked := strings.Fields(r.PostFormValue("scope")); len(asked) > 0 && earned.Turn > 0 {
		access.Scope = slices.DeleteFunc(slices.Clone(earned.Scope), func(s string) bool { return !slices.Contains(asked, s) })
	}
	id.Audience, id.Nonce, id.AuthTime, id.ACR = jwt.Audience{earned.ClientID}, earned.Nonce, earned.AuthTime, PasswordACR
	earned.Nonce = ""
	res := tokenResponse{TokenType: "Bearer", ExpiresIn: int64(p.cfg.AccessLifetime / time.Second), Scope: access.Scope.String()}
	var errs [3]error
	res.AccessToken, errs[0] = p.cfg.Signer.AccessToken(access, now, p.cfg.AccessLifetime)
	res.IDToken, errs[1] = p.cfg.Signer.idToken(id, now, p.cfg.AccessLifetime)
	res.RefreshToken, errs[2] = sign(p.cfg.Signer.refresh, earned, now, earned.Expiry.Time().Sub(now))
	return res, errors.Join(errs[:]...)
}

// earned returns what a token request is entitled to, or an error code of RFC 6749 5.2.
func (p *Provider) earned(now time.Time, r *http.Request) (c Claims, failure string) {
	clientID := r.PostFormValue("client_id")
	if name, _, found := r.BasicAuth(); found && clientID == "" {
		clientID = name
	}
	switch r.PostFormValue("grant_type") {
	case "authorization_code":
		earned, ok := p.redeem(now, r, clientID)
		if !ok {
			return c, "invalid_grant"
		}
		return earned, ""
	case "refresh_token":
		held, err := p.cfg.Signer.verifyRefresh(now, r.PostFormValue("refresh_token"))
		if err != nil || clientID != "" && clientID != held.ClientID || p.cfg.Clients[held.ClientID] == nil {
			return c, "invalid_grant"
		}
		asked := strings.Fields(r.PostFormValue("scope"))
		if slices.ContainsFunc(asked, func(s string) bool { return !slices.Contains(held.Scope, s) }) {
			return c, "invalid_scope"
		}
		return *held, ""
	case "":
		return c, "invalid_request"
	}
	return c, "unsupported_grant_type"
}
