package idms

import (
	"cmp"
	"html/template"
	"maps"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"
	"golang.org/x/crypto/bcrypt"
)

const (
	maxWaitingLogins = 1024
	maxParameter     = 1024
	// decoyHash has the default cost, and is the hash of no known password.
	decoyHash = "$2a$10$000000000000000000000u000000000000000000000000000000u"
)

// A request is an authentication request (OpenID Connect Core 3.1.2.1).
type request struct {
	clientID, redirectURI, state, nonce, challenge string
	scopes                                         []string
}

func (q request) query() string {
	return url.Values{
		"response_type": {"code"}, "client_id": {q.clientID}, "redirect_uri": {q.redirectURI}, "scope": {strings.Join(q.scopes, " ")},
		"state": {q.state}, "nonce": {q.nonce}, "code_challenge": {q.challenge}, "code_challenge_method": {"S256"},
	}.Encode()
}

// registered lets a loopback address have any port (RFC 8252 7.3).
func (p *Provider) registered(clientID, redirectURI string) bool {
	u, err := url.Parse(redirectURI)
	if err != nil {
		return false
	}
	if isLoopback(u) {
		u.Host = strings.TrimSuffix(u.Host, ":"+u.Port())
	}
	return slices.Contains(p.cfg.Clients[clientID], redirectURI) || slices.Contains(p.cfg.Clients[clientID], u.String())
}

// read answers a request that is not valid. Only a registered address is redirected to.
func (p *Provider) read(w http.ResponseWriter, r *http.Request) (q request, ok bool) {
	tooLong := false
	value := func(name string) string {
		tooLong = tooLong || len(r.FormValue(name)) > maxParameter
		return strings.Clone(r.FormValue(name))
	}
	q = request{
		clientID: value(
			"client_id",
		),
		redirectURI: value("redirect_uri"),
		state:       value("state"),
		nonce:       value("nonce"),
		challenge:   value("code_challenge"),
	}
	q.scopes = slices.DeleteFunc(strings.Fields(value("scope")), func(s string) bool { return !knownScope(s) })
	switch {
	case tooLong || !p.registered(q.clientID, q.redirectURI):
		http.Error(w, "unknown client_id or redirect_uri, or a parameter is too long", http.StatusBadRequest)
	case r.FormValue("response_type") != "code":
		q.redirect(w, "error", "unsupported_response_type")
	case !slices.Contains(q.scopes, "openid"):
		q.redirect(w, "error", "invalid_scope")
	case len(q.challenge) != 43 || r.FormValue("code_challenge_method") != "S256":
		q.redirect(w, "error", "invalid_request")
	case r.FormValue("prompt") == "none":
		q.redirect(w, "error", "login_required")
	default:
		return q, true
	}
	return q, false
}

func (q request) redirect(w http.ResponseWriter, name, value string) {
	u, _ := url.Parse(q.redirectURI) // it is registered
	query := u.Query()
	maps.Copy(query, url.Values{name: {value}})
	if q.state != "" {
		query.Set("state", q.state)
	}
	u.RawQuery = query.Encode()
	w.Header().Set("Location", u.String())
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(http.StatusFound)
}

// The form carries the request in its action, so that showing it costs no memory.
var loginPage = template.Must(template.New("").Parse(`<!DOCTYPE html>
<html lang="en">
<head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1"><title>Log in</title></head>
<body>
<h1>Log in to {{.Client}}</h1>
{{with .Problem}}<p role="alert">{{.}}</p>
{{end}}<form action="{{.Action}}" method="post">
<p><label>Username: <input type="text" name="user" value="{{.Name}}" autocomplete="username" autocapitalize="none" required></label></p>
<p><label>Password: <input type="password" name="password" autocomplete="current-password" required></label></p>
<button type="submit">Login</button>
</form>
</body>
</html>
`))

func (p *Provider) showForm(w http.ResponseWriter, status int, q request, name, problem string) {
	h := w.Header()
	h.Set("Content-Type", "text/html; charset=utf-8")
	h.Set("Cache-Control", "no-store")
	h.Set("Content-Security-Policy", "default-src 'none'; frame-ancestors 'none'")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Referrer-Policy", "no-referrer")
	w.WriteHeader(status)
	prefix := ""
	if base, err := url.Parse(p.cfg.BaseURL); err == nil {
		prefix = base.EscapedPath()
	}
	page := struct{ Client, Action, Name, Problem string }{q.clientID, prefix + root + "/userauth?" + q.query(), name, problem}
	_ = loginPage.Execute(w, page) // the client has gone
}

func (p *Provider) authorize(w http.ResponseWriter, r *http.Request) {
	if q, ok := p.read(w, r); ok {
		p.showForm(w, http.StatusOK, q, r.FormValue("login_hint"), "")
	}
}

func (p *Provider) logIn(w http.ResponseWriter, r *http.Request) {
	q, ok := p.read(w, r)
	if !ok {
		return
	}
	name := strings.TrimSpace(r.PostFormValue("user"))
	account, status, wait := p.checkPassword(r, name)
	p.cfg.Attempted(Attempt{User: account.MCPTTID, Source: sourceOf(r), Status: status})
	if status == http.StatusOK {
		earned := Claims{ClientID: q.clientID, Scope: q.scopes, Nonce: q.nonce, AuthTime: jwt.NewNumericDate(time.Now())}
		earned.Subject, earned.Password = account.MCPTTID, p.cfg.Signer.Fingerprint(account.PasswordHash)
		earned.SetLogin(p.cfg.Ledger.NewLogin(time.Now()))
		q.redirect(w, "code", p.newCode(grant{earned, q.redirectURI, q.challenge}))
		return
	}
	problem := "The username or the password is wrong."
	if wait > 0 {
		seconds := strconv.Itoa(int((wait + time.Second - 1) / time.Second))
		w.Header().Set("Retry-After", seconds)
		problem = "There have been too many attempts. Try again in " + seconds + " s."
	}
	p.showForm(w, status, q, name, problem)
}

// checkPassword takes the same steps for a name that is unknown, so as not to give away
// which names exist. Few run at once, which leaves processors for calls and keeps a burst
// of guesses from all passing the limit before the first has failed.
func (p *Provider) checkPassword(r *http.Request, name string) (_ Account, status int, wait time.Duration) {
	source, digest := sourceOf(r), p.cfg.Signer.Fingerprint("name "+name)
	limited := func() bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		wait = p.strikes.Wait(time.Now(), digest, source)
		return wait > 0
	}
	if limited() {
		return Account{}, http.StatusTooManyRequests, wait
	}
	select {
	case p.waiting <- struct{}{}:
		defer func() { <-p.waiting }()
	default:
		return Account{}, http.StatusServiceUnavailable, 5 * time.Second
	}
	select {
	case p.hashing <- struct{}{}:
		defer func() { <-p.hashing }()
	case <-r.Context().Done():
		return Account{}, http.StatusServiceUnavailable, time.Second
	}
	if limited() {
		return Account{}, http.StatusTooManyRequests, wait
	}
	account, known := p.cfg.Account(name)
	p.mu.Lock()
	p.decoy = cmp.Or(account.PasswordHash, p.decoy) // so that it has the cost in use
	hash := p.decoy
	p.mu.Unlock()
	if bcrypt.CompareHashAndPassword([]byte(hash), []byte(r.PostFormValue("password"))) == nil && known {
		return account, http.StatusOK, 0
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.tell(time.Now(), Notice{Name: digest, Source: source})
	return Account{MCPTTID: account.MCPTTID}, http.StatusForbidden, 0
}

// sourceOf is zero for a request with no address, so that all such callers count as one.
func sourceOf(r *http.Request) netip.Addr {
	source, _ := netip.ParseAddrPort(r.RemoteAddr)
	return source.Addr().Unmap()
}
