package idms

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
)

const (
	discoveryPath = "/.well-known/openid-configuration"
	fetchTimeout  = 10 * time.Second
	maxDocument   = 1 << 20
	// Keys are fetched again for a token that none of them has signed, at most so often,
	// and when they are old.
	minKeyAge, maxKeyAge = time.Minute, time.Hour
)

var asymmetric = []jose.SignatureAlgorithm{
	jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512, jose.ES256, jose.ES384, jose.ES512, jose.EdDSA,
}

// Endpoints are the part of a discovery document that says where things are.
type Endpoints struct {
	Issuer        string `json:"issuer"`
	Authorization string `json:"authorization_endpoint"`
	Token         string `json:"token_endpoint"`
	Keys          string `json:"jwks_uri"`
}

// Private reports whether what is sent to a URL stays private: by TLS, or on this host.
func Private(u *url.URL) bool {
	return u.Scheme == "https" || u.Scheme == "http" && isLoopback(u)
}

func isLoopback(u *url.URL) bool {
	addr, _ := netip.ParseAddr(u.Hostname())
	return addr.IsLoopback() || u.Hostname() == "localhost"
}

// A Remote checks the access tokens of an outside provider. Unlike go-oidc's key set,
// it never makes a check wait for the network, and forged tokens cannot make it fetch
// without end. It is safe for concurrent use.
type Remote struct {
	Endpoints
	audience jwt.Audience
	client   *http.Client
	life     context.Context
	end      context.CancelFunc
	running  sync.WaitGroup
	wake     chan struct{} // asks for a fetch

	mu       sync.Mutex
	keys     []jose.JSONWebKey
	doubted  time.Time     // when a token last caused a fetch
	fetching chan struct{} // closed when that fetch ends; nil if there is none
}

// Discover fetches a provider's endpoints and keys. audience may be empty.
func Discover(ctx context.Context, client *http.Client, issuer, audience string) (*Remote, error) {
	r := &Remote{client: client, wake: make(chan struct{}, 1)}
	err := r.get(ctx, strings.TrimSuffix(issuer, "/")+discoveryPath, &r.Endpoints)
	if err == nil && r.Issuer != issuer {
		err = fmt.Errorf("it calls itself %.200q", r.Issuer)
	}
	if err == nil {
		r.keys, err = r.fetchKeys(ctx)
	}
	if err != nil {
		return nil, fmt.Errorf("issuer %s: %w", issuer, err)
	}
	if audience != "" {
		r.audience = jwt.Audience{audience}
	}
	r.life, r.end = context.WithCancel(context.WithoutCancel(ctx))
	r.running.Go(r.refresh)
	return r, nil
}

// refresh fetches the keys whenever they are old or in doubt.
func (r *Remote) refresh() {
	old := time.NewTimer(maxKeyAge)
	defer old.Stop()
	for {
		select {
		case <-r.life.Done():
			return
		case <-old.C:
		case <-r.wake:
		}
		keys, err := r.fetchKeys(r.life)
		r.mu.Lock()
		if err == nil {
			r.keys = keys
			old.Reset(maxKeyAge)
		} else { // the old keys serve while the provider is down
			old.Reset(minKeyAge)
		}
		if r.fetching != nil && len(r.wake) == 0 {
			close(r.fetching)
			r.fetching = nil
		}
		r.mu.Unlock()
	}
}

// Wait returns when the fetch that caused [ErrTryLater] has ended, or ctx has.
func (r *Remote) Wait(ctx context.Context) {
	r.mu.Lock()
	fetching := r.fetching
	r.mu.Unlock()
	if fetching != nil {
		select {
		case <-fetching:
		case <-ctx.Done():
		case <-r.life.Done():
		}
	}
}

// Close stops the fetching.
func (r *Remote) Close() {
	r.end()
	r.running.Wait()
}

func (r *Remote) get(ctx context.Context, address string, document any) error {
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return err
	}
	if !Private(req.URL) {
		return fmt.Errorf("%.200q is not https", address)
	}
	req.Close = true
	res, err := r.client.Do(req)
	if err != nil {
		return err
	}
	defer res.Body.Close()
	if res.StatusCode != http.StatusOK || !Private(res.Request.URL) {
		return fmt.Errorf("%.200q answers %d", res.Request.URL, res.StatusCode)
	}
	return json.NewDecoder(io.LimitReader(res.Body, maxDocument)).Decode(document)
}

func (r *Remote) fetchKeys(ctx context.Context) (keys []jose.JSONWebKey, err error) {
	var set struct{ Keys []json.RawMessage }
	if err := r.get(ctx, r.Keys, &set); err != nil {
		return nil, err
	}
	for _, raw := range set.Keys {
		var key jose.JSONWebKey
		if key.UnmarshalJSON(raw) == nil && key.IsPublic() && key.Use != "enc" { // unknown kinds are skipped (RFC 7517 5)
			keys = append(keys, key)
		}
	}
	if len(keys) == 0 {
		return nil, errors.New("it publishes no signing key")
	}
	return keys, nil
}

// Verify checks an access token. The error matches [ErrInvalid] or [ErrTryLater].
func (r *Remote) Verify(now time.Time, raw string) (*Claims, error) {
	token, err := parse(raw, asymmetric...)
	if err != nil {
		return nil, err
	}
	r.mu.Lock()
	keys := r.keys
	r.mu.Unlock()
	for _, key := range keys {
		if id := token.Headers[0].KeyID; id != "" && id != key.KeyID {
			continue
		}
		c, err := claims(token, key, jwt.Expected{Issuer: r.Issuer, AnyAudience: r.audience, Time: now}, maxSkew)
		if !errors.Is(err, jose.ErrCryptoFailure) {
			return c, err
		}
	}
	// A provider may change its key and keep the key ID, or have none (OpenID Connect Core 10.1).
	if r.doubt(now, keys) {
		return nil, ErrTryLater
	}
	return nil, fmt.Errorf("%w: no key of the issuer has signed it", ErrInvalid)
}

// doubt asks for a fetch if it may, and reports whether other keys than those tried are to be had.
func (r *Remote) doubt(now time.Time, tried []jose.JSONWebKey) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.fetching == nil && now.Sub(r.doubted).Abs() >= minKeyAge {
		r.doubted, r.fetching = now, make(chan struct{})
		r.wake <- struct{}{} // it is empty while fetching is nil
	}
	return r.fetching != nil || &r.keys[0] != &tried[0]
}
