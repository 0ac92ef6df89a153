package client

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/go-mcptt/mcptt/internal/idms"
)

// ErrLoginRefused is the error for a wrong username or password.
var ErrLoginRefused = errors.New("the username or the password was refused")

// tokenMargin is how long before it expires a token is renewed, and the skew allowed to
// the identity server's clock (TS 33.180 B.2.1.2).
const tokenMargin = 30 * time.Second

// A Login is a user's session with the identity server. It is safe for concurrent use.
type Login struct {
	User, DataUser string // the MCPTT ID and the MCData ID, if the ID token has them

	cfg      IdentityConfig
	web      *webRoute
	oauth    oauth2.Config
	verifier *oidc.IDTokenVerifier

	turn    chan struct{} // a lock on what follows that a context can give up on
	subject string
	token   *oauth2.Token
	renewAt time.Time // zero if the token's lifetime is unknown
}

// LogIn authenticates the user by the OpenID Connect code flow with PKCE (TS 24.482
// 6.2.1), at cfg.Identity.Issuer or else the endpoints in cfg.Documents.Initial.
func LogIn(ctx context.Context, cfg Config) (*Login, error) {
	cfg.fillDefaults()
	id, initial := cfg.Identity, cfg.Documents.initial()
	l := &Login{cfg: id, web: newWebRoute(&cfg, "", false), turn: make(chan struct{}, 1), oauth: oauth2.Config{
		ClientID: cmp.Or(id.AppID, initial.OAuthClientID, idms.DefaultClientID), ClientSecret: id.AppSecret,
		RedirectURL: cmp.Or(id.RedirectURI, idms.DefaultRedirectURI), Scopes: id.Scopes,
		Endpoint: oauth2.Endpoint{AuthURL: initial.AuthorizationEndpoint, TokenURL: initial.TokenEndpoint},
	}}
	if l.oauth.Scopes == nil {
		l.oauth.Scopes = idms.Scopes(cfg.dataServer() != "")
	}
	ctx = oidc.ClientContext(ctx, l.web.client())
	check := &oidc.Config{ClientID: l.oauth.ClientID, Now: func() time.Time { return time.Now().Add(-tokenMargin) }}
	// Not those of the discovery document, which a provider may change while the client runs.
	check.SupportedSigningAlgs = []string{
		oidc.RS256, oidc.RS384, oidc.RS512, oidc.PS256, oidc.PS384, oidc.PS512, oidc.ES256, oidc.ES384, oidc.ES512, oidc.EdDSA,
	}
	switch {
	case id.Issuer != "":
		provider, err := oidc.NewProvider(ctx, id.Issuer)
		if err != nil {
			return nil, stepError(StepLogin, id.Issuer, err)
		}
		l.oauth.Endpoint, l.verifier = provider.Endpoint(), provider.Verifier(check)
	case initial.AuthorizationEndpoint == "" || initial.TokenEndpoint == "":
		return nil, stepError(StepLogin, "", errors.New("neither Identity.Issuer nor the initial configuration names an identity server"))
	default:
		// The initial configuration names no issuer and no keys. The ID token comes straight
		// from the token endpoint, whose TLS vouches for it (OpenID Connect Core 3.1.3.7).
		check.SkipIssuerCheck, check.InsecureSkipSignatureCheck = true, true
		l.verifier = oidc.NewVerifier("", nil, check)
	}
	if id.AppSecret == "" {
		l.oauth.Endpoint.AuthStyle = oauth2.AuthStyleInParams
	}
	if err := l.authenticate(ctx); err != nil {
		return nil, err
	}
	return l, nil
}

func (l *Login) authenticate(ctx context.Context) error {
	state, nonce, verifier := rand.Text(), rand.Text(), oauth2.GenerateVerifier()
	code, err := l.authorize(ctx, state, l.oauth.AuthCodeURL(state,
		oidc.Nonce(nonce), oauth2.S256ChallengeOption(verifier), oauth2.SetAuthURLParam("acr_values", idms.PasswordACR)))
	if err != nil {
		return stepError(StepLogin, l.oauth.Endpoint.AuthURL, err)
	}
	token, err := l.oauth.Exchange(ctx, code, oauth2.VerifierOption(verifier))
	if err == nil {
		err = l.readIDToken(ctx, token, nonce)
	}
	if err == nil {
		l.keep(token)
	}
	return l.tokenError(err)
}

// tokenError leaves out the body of a refusal, which may be a whole page.
func (l *Login) tokenError(err error) error {
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		err = &HTTPError{Status: refusal.Response.StatusCode, Text: fmt.Sprintf("%.200s", refusal.ErrorCode)}
	}
	return stepError(StepLogin, l.oauth.Endpoint.TokenURL, err)
}

func (l *Login) authorize(ctx context.Context, state, address string) (code string, err error) {
	at, err := url.Parse(address)
	if err == nil {
		err = l.web.check(at)
	}
	if err != nil {
		return "", err
	}
	browse := l.cfg.Browser
	if browse == nil {
		browse = l.fillInForms
	}
	if address, err = browse(ctx, address); err != nil {
		return "", err
	}
	_, query := cutQuery(address)
	switch {
	case query.Get("state") != state:
		return "", errors.New("the redirect belongs to another login")
	case query.Get("code") == "":
		return "", fmt.Errorf("no code, but the error %.100q %.200q", query.Get("error"), query.Get("error_description"))
	}
	return query.Get("code"), nil
}

func (l *Login) readIDToken(ctx context.Context, token *oauth2.Token, nonce string) error {
	raw, _ := token.Extra("id_token").(string)
	id, err := l.verifier.Verify(ctx, raw)
	if err != nil {
		return fmt.Errorf("the ID token: %w", err)
	}
	var claims serviceIDs
	switch err := id.Claims(&claims); {
	case err != nil:
		return fmt.Errorf("the ID token: %w", err)
	// TS 33.180 lists no nonce, so a server may leave it out. PKCE binds the code.
	case id.Nonce != nonce && (id.Nonce != "" || l.cfg.Issuer != ""):
		return errors.New("the ID token belongs to another login")
	case l.token == nil:
		l.User, l.DataUser, l.subject = claims.User, claims.DataUser, id.Subject
	case id.Subject != l.subject:
		return errors.New("another user has logged in")
	}
	return nil
}

type serviceIDs struct {
	User     string `json:"mcptt_id"`
	DataUser string `json:"mcdata_id"`
}

func (l *Login) keep(token *oauth2.Token) {
	l.token, l.renewAt = token, time.Time{}
	if !token.Expiry.IsZero() {
		l.renewAt = token.Expiry.Add(-min(tokenMargin, time.Until(token.Expiry)/2))
	}
}

// Token returns an access token, and fits [IdentityConfig.Token]. One that is about to
// expire, or is the refused one, is renewed first: by the refresh token or, if that is
// turned down, by logging in again.
func (l *Login) Token(ctx context.Context, refused string) (string, error) {
	select {
	case l.turn <- struct{}{}:
		defer func() { <-l.turn }()
	case <-ctx.Done():
		return "", ctx.Err()
	}
	held := l.token
	if held.AccessToken != refused && (l.renewAt.IsZero() || time.Now().Before(l.renewAt)) {
		return held.AccessToken, nil
	}
	err := l.renew(oidc.ClientContext(ctx, l.web.client()))
	if err != nil && (held.AccessToken == refused || !time.Now().Before(held.Expiry)) {
		return "", err
	}
	return l.token.AccessToken, nil
}

// renewAhead renews the token if that is due, and returns when to call it again, or zero for never.
// After a failure it waits longer and longer: registration asks by itself for a token that it needs.
func (l *Login) renewAhead(ctx context.Context) time.Time {
	_, _ = l.Token(ctx, "") // renewAt tells
	select {
	case l.turn <- struct{}{}:
		defer func() { <-l.turn }()
	case <-ctx.Done():
		return time.Time{}
	}
	if overdue := time.Since(l.renewAt); overdue >= 0 && !l.renewAt.IsZero() {
		return time.Now().Add(max(overdue, 5*time.Second))
	}
	return l.renewAt
}

func (l *Login) renew(ctx context.Context) error {
	if l.token.RefreshToken != "" {
		token, err := l.oauth.TokenSource(ctx, &oauth2.Token{RefreshToken: l.token.RefreshToken}).Token()
		if err == nil {
			l.keep(token)
		}
		if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); !ok || refusal.Response.StatusCode >= http.StatusTooManyRequests {
			return l.tokenError(err)
		}
	}
	return l.authenticate(ctx)
}

// Format prints only the user.
func (l *Login) Format(f fmt.State, _ rune) { _, _ = fmt.Fprintf(f, "login of %s", l.User) }
