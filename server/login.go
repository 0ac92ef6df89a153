package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"

	"golang.org/x/crypto/bcrypt"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/registrar"
	"github.com/go-mcptt/mcptt/internal/idms"
)

type loginState struct {
	// These do not change once the server runs, and need no lock.
	signer    *idms.Signer
	remote    *idms.Remote // nil without an outside provider
	endpoints idms.Endpoints

	accounts map[string]*Account // by MCPTT ID and by name
}

var errScope = errors.New("the access token lacks the scope")

func (s *Server) startLogin(ctx context.Context) error {
	cfg, l := &s.cfg.Identity, &s.identity.login
	cfg.TokenLifetime, cfg.RefreshLifetime = cmp.Or(cfg.TokenLifetime, time.Hour), cmp.Or(cfg.RefreshLifetime, 7*24*time.Hour)
	if min(cfg.TokenLifetime, cfg.RefreshLifetime) < time.Second {
		return errors.New("a token lifetime is under a second")
	}
	if cfg.TokenOverrun < 0 {
		return errors.New("TokenOverrun is negative")
	}
	if len(cfg.Apps) == 0 {
		cfg.Apps = []App{{idms.DefaultClientID, []string{idms.DefaultRedirectURI}}}
	}
	if err := errors.Join(s.startAccounts(), s.openLedger()); err != nil {
		return err
	}
	key, err := s.secrets(ctx, func() ([][]byte, error) {
		key, err := idms.GenerateKey()
		return [][]byte{key}, err
	}, recordTokenKey)
	if err != nil {
		return err
	}
	if l.signer, err = idms.NewSigner(key[0]); err != nil {
		return err
	}
	if base, err := url.Parse(s.BaseURL()); err == nil && base.Host != "" && !idms.Private(base) {
		s.log.Warn("passwords and keys are served without TLS", "url", s.BaseURL())
	}
	switch {
	case cfg.Issuer != "":
		client := cmp.Or(cfg.IssuerClient, &http.Client{Transport: &http.Transport{DialContext: s.cfg.Dial}})
		if l.remote, err = idms.Discover(ctx, client, cfg.Issuer, cfg.Audience); err != nil {
			return err
		}
		l.endpoints = l.remote.Endpoints
		s.on.stopped.add(func(*Server) { l.remote.Close() })
	case s.cfg.runs(FunctionLogin):
		apps := map[string][]string{}
		for _, app := range cfg.Apps {
			apps[app.ID] = slices.Clone(app.RedirectURIs)
		}
		l.endpoints = idms.EndpointsAt(s.BaseURL())
		return s.startProvider(ctx, idms.Config{
			BaseURL: s.BaseURL(), Signer: l.signer, Clients: apps, Account: s.findAccount,
			AccessLifetime: cfg.TokenLifetime, RefreshLifetime: cfg.RefreshLifetime,
			Ledger: s.revocations.ledger, Attempted: s.loginAttempted, Refreshed: s.loginRefreshed,
		})
	}
	return nil
}

func (s *Server) startProvider(ctx context.Context, cfg idms.Config) error {
	if s.node == nil {
		idms.NewProvider(cfg).Mount(s.mux)
		return nil
	}
	key, err := s.secrets(ctx, func() ([][]byte, error) {
		key, err := idms.IDTokenKey()
		return [][]byte{key}, err
	}, recordIDTokenKey)
	if err != nil {
		return err
	}
	cfg.Tell = s.node.tellLogin
	s.node.provider = idms.NewProvider(cfg)
	s.node.provider.Mount(s.mux)
	return cfg.Signer.SetIDTokenKey(key[0])
}

func (s *Server) startAccounts() error {
	l := &s.identity.login
	s.on.userChanged.add(func(user string) {
		if s.dir.User(user) == nil {
			l.forget(user)
		}
	})
	return l.setAccounts(s.dir, s.cfg.Identity.Accounts)
}

func (l *loginState) setAccounts(dir *directory.Directory, all []Account) error {
	l.accounts = map[string]*Account{}
	for _, a := range all {
		if l.accounts[a.User] != nil {
			return fmt.Errorf("%s has two accounts", a.User)
		}
		if err := l.setAccount(dir, a); err != nil {
			return err
		}
	}
	return nil
}

// SetAccount adds a user's account or replaces it. Another PasswordHash ends the user's logins, with
// their registrations and calls, and rekeys the user's groups. The account goes when its user is removed.
func (s *Server) SetAccount(a Account) error {
	return s.changeDirectory(func() error {
		err := s.identity.login.setAccount(s.dir, a)
		if err == nil {
			s.followPassword(a.User)
		}
		return err
	})
}

func (l *loginState) setAccount(dir *directory.Directory, a Account) error {
	a.Name = cmp.Or(a.Name, a.User)
	if dir.User(a.User) == nil {
		return fmt.Errorf("%w: the user of the account %q", ErrNotFound, a.User)
	}
	if _, err := bcrypt.Cost([]byte(a.PasswordHash)); err != nil && a.PasswordHash != "" {
		return fmt.Errorf("the PasswordHash of %s is not from HashPassword", a.User)
	}
	for _, name := range []string{a.Name, a.User} {
		if other := l.accounts[name]; other != nil && other.User != a.User {
			return fmt.Errorf("%s and %s both log in as %q", other.User, a.User, name)
		}
	}
	l.forget(a.User)
	l.accounts[a.User], l.accounts[a.Name] = &a, &a
	return nil
}

func (l *loginState) byUser() map[string]*Account {
	accounts := maps.Clone(l.accounts)
	maps.DeleteFunc(accounts, func(name string, a *Account) bool { return name != a.User })
	return accounts
}

func (l *loginState) forget(user string) {
	if a := l.accounts[user]; a != nil && a.User == user {
		delete(l.accounts, a.User)
		delete(l.accounts, a.Name)
	}
}

// findAccount takes the lock.
func (s *Server) findAccount(name string) (found idms.Account, ok bool) {
	s.do(func() {
		if a := s.identity.login.accounts[name]; a != nil && a.PasswordHash != "" {
			if u := s.dir.User(a.User); u != nil && !u.Disabled {
				found, ok = idms.Account{MCPTTID: u.ID, MCDataID: u.DataID, PasswordHash: a.PasswordHash}, true
			}
		}
	})
	return found, ok
}

// loginAttempted leaves out attempts that were turned away unchecked, which anyone can make without end.
func (s *Server) loginAttempted(a idms.Attempt) {
	switch {
	case a.Status == http.StatusOK:
		s.log.Info("login", "user", a.User, "source", a.Source)
		s.Publish(Event{Kind: EventLogin, User: a.User, Source: a.Source})
	case a.Status != http.StatusForbidden:
		s.counters.rateLimited.Add(1)
	case a.User == "":
		s.loginFailed("", a.Source, "the name is unknown, or its user is disabled")
	default:
		s.loginFailed(a.User, a.Source, "the password is wrong")
	}
}

func (s *Server) loginFailed(user string, source netip.Addr, cause string) {
	s.log.Info("login failed", "user", user, "source", source, "cause", cause)
	s.Publish(Event{Kind: EventLoginFailed, User: user, Source: source, Cause: cause})
}

// loginRefreshed takes the lock. It waits for no disk: at worst a crash lets a spent token be used once more.
func (s *Server) loginRefreshed(r idms.Refresh) {
	s.saveLedgerSoon()
	switch r.Outcome {
	case idms.Reused:
		s.loginFailed(r.User, r.Source, "a refresh token was used twice")
	case idms.Rotated:
		login := s.loginUntil(r.Login, time.Now().Add(s.cfg.Identity.TokenLifetime))
		s.whileOpen(func() { s.identity.driver.Tell(registrar.LoginRenewed{User: r.User, Login: *login}) })
	case idms.Refused:
	}
}

func (s *Server) loginUntil(l idms.Login, tokenExpires time.Time) *registrar.Login {
	return &registrar.Login{ID: l.ID, Began: l.Began, Expires: tokenExpires.Add(s.cfg.Identity.TokenOverrun)}
}

// IssueToken returns an access token with every scope, for a program that has made sure
// of the user in its own way. It lasts [IdentityConfig.TokenLifetime], and so does
// the service of a client that is given no other.
func (s *Server) IssueToken(user string) (string, error) {
	var u *User
	s.do(func() { u = s.dir.User(user) })
	if u == nil || u.Disabled {
		return "", fmt.Errorf("%w: enabled user %s", ErrNotFound, user)
	}
	claims := idms.Claims{MCPTTID: u.ID, MCDataID: u.DataID, ClientID: s.cfg.Identity.Apps[0].ID, Scope: idms.Scopes(true)}
	claims.Issuer, claims.Subject = idms.EndpointsAt(s.BaseURL()).Issuer, u.ID
	claims.SetLogin(s.revocations.ledger.NewLogin(time.Now()))
	return s.identity.login.signer.AccessToken(claims, time.Now(), s.cfg.Identity.TokenLifetime)
}

// checkToken returns the IDs for which an access token allows that use: at least one. It
// needs no lock and never waits, but takes a tenth of a millisecond or more. Whether its
// login still stands is for the caller to ask, under the lock.
func (s *Server) checkToken(token string, use idms.Use) (h registrar.Holder, err error) {
	l := &s.identity.login
	claims, err := l.signer.Verify(time.Now(), token)
	if err != nil && l.remote != nil {
		claims, err = l.remote.Verify(time.Now(), token)
	}
	if err != nil {
		return h, err
	}
	h.User, h.DataUser = claims.IDs(use)
	if h == (registrar.Holder{}) {
		return h, errScope
	}
	h.Login = s.loginUntil(claims.Login(time.Now(), token), claims.Expiry.Time())
	return h, nil
}

func (s *Server) holderOf(token string, service callsetup.Service) (registrar.Holder, error) {
	h, err := s.checkToken(token, idms.Service)
	switch data := service == callsetup.ServiceMCData; {
	case errors.Is(err, idms.ErrTryLater):
		return h, registrar.ErrTryLater
	case err == nil && (data && h.DataUser == "" || !data && h.User == ""):
		return h, errScope
	}
	return h, err
}

// userOf returns the enabled user that holds a token, or nil. An ID of the holder that is
// not that user's is cleared.
func (s *Server) userOf(h *registrar.Holder) *User {
	u := cmp.Or(s.dir.User(h.User), s.dir.DataUser(h.DataUser))
	if u == nil || u.Disabled {
		return nil
	}
	if h.User != u.ID {
		h.User = ""
	}
	if h.DataUser != u.DataID {
		h.DataUser = ""
	}
	return u
}

// bearer returns the user who sent an HTTP request, and the IDs for which the token allows
// that use. If the user is nil it has answered (TS 24.482 A.2.3, RFC 6750 3). It takes the lock.
func (s *Server) bearer(w http.ResponseWriter, r *http.Request, use idms.Use) (u *User, h registrar.Holder) {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		http.Error(w, "the request has no access token", http.StatusForbidden)
		return nil, h
	}
	h, err := s.checkToken(strings.TrimSpace(token), use)
	if errors.Is(err, idms.ErrTryLater) { // few HTTP clients try again, and here there is time to wait
		s.identity.login.remote.Wait(r.Context())
		h, err = s.checkToken(strings.TrimSpace(token), use)
	}
	switch {
	case errors.Is(err, idms.ErrTryLater):
		w.Header().Set("Retry-After", "1")
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
	case errors.Is(err, errScope):
		w.Header().Set("WWW-Authenticate", `Bearer error="insufficient_scope"`)
		http.Error(w, err.Error(), http.StatusForbidden)
	case err != nil:
		w.Header().Set("WWW-Authenticate", `Bearer error="invalid_token"`)
		http.Error(w, idms.ErrInvalid.Error(), http.StatusUnauthorized)
	default:
		s.do(func() { u = s.userOf(&h) })
		switch {
		case u == nil:
			http.Error(w, "the user is unknown or disabled", http.StatusForbidden)
		case !s.loginStands(u.ID, h.Login):
			w.Header().Set("WWW-Authenticate", `Bearer error="invalid_token"`)
			http.Error(w, errLoginEnded.Error(), http.StatusUnauthorized)
			return nil, h
		default:
			s.trustHTTP(r)
		}
	}
	return u, h
}
