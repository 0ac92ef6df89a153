package idms

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"errors"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/go-mcptt/mcptt/internal/testing/keytest"
)

const outsideIssuer = "https://id.example.org"

// An outsider is a provider with one key at a time, which takes a moment to answer.
type outsider struct {
	mu      sync.Mutex
	key     jose.JSONWebKey
	down    bool
	fetches int
}

func (o *outsider) RoundTrip(r *http.Request) (*http.Response, error) {
	time.Sleep(50 * time.Millisecond)
	o.mu.Lock()
	defer o.mu.Unlock()
	w := httptest.NewRecorder()
	switch {
	case o.down:
		return nil, errors.New("down")
	case r.URL.Path == discoveryPath:
		writeJSON(w, http.StatusOK, Endpoints{Issuer: outsideIssuer, Keys: outsideIssuer + "/keys"})
	default:
		o.fetches++
		writeJSON(w, http.StatusOK, jose.JSONWebKeySet{Keys: []jose.JSONWebKey{o.key.Public()}})
	}
	res := w.Result()
	res.Request = r
	return res, nil
}

func (o *outsider) set(change func()) {
	o.mu.Lock()
	defer o.mu.Unlock()
	change()
}

func newToken(keyID string) (jose.JSONWebKey, string) {
	key := jose.JSONWebKey{Key: keytest.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), KeyID: keyID}
	signer := keytest.Must(jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: key}, nil))
	return key, keytest.Must(sign(signer, Claims{Claims: jwt.Claims{Issuer: outsideIssuer}}, time.Now(), 24*time.Hour))
}

// rotate returns a token under a new key.
func (o *outsider) rotate(keyID string) string {
	key, token := newToken(keyID)
	o.set(func() { o.key = key })
	return token
}

func withOutsider(t *testing.T, keyID string, test func(t *testing.T, o *outsider, token string, check func(token string) error)) {
	synctest.Test(t, func(t *testing.T) {
		o := new(outsider)
		token := o.rotate(keyID)
		r := keytest.Must(Discover(t.Context(), &http.Client{Transport: o}, outsideIssuer, ""))
		defer r.Close()
		test(t, o, token, func(token string) error {
			_, err := r.Verify(time.Now(), token)
			if errors.Is(err, ErrTryLater) {
				r.Wait(t.Context())
				_, err = r.Verify(time.Now(), token)
			}
			return err
		})
	})
}

// OpenID Connect Core 10.1 needs no key ID where there is one key.
func TestARotationIsFollowedAtOnce(t *testing.T) {
	for _, ids := range [][2]string{{"1", "2"}, {"1", "1"}, {"", ""}} {
		withOutsider(t, ids[0], func(t *testing.T, o *outsider, old string, check func(string) error) {
			if err := check(o.rotate(ids[1])); err != nil {
				t.Errorf("from key %q to %q: %v", ids[0], ids[1], err)
			}
			if err := check(old); !errors.Is(err, ErrInvalid) {
				t.Errorf("the withdrawn key %q: %v", ids[0], err)
			}
		})
	}
}

func TestForgedTokensCauseOneFetchAMinute(t *testing.T) {
	withOutsider(t, "1", func(t *testing.T, o *outsider, _ string, check func(string) error) {
		_, forged := newToken("1")
		for range 100 {
			if err := check(forged); !errors.Is(err, ErrInvalid) {
				t.Fatal(err)
			}
			time.Sleep(time.Second)
		}
		if o.set(func() {}); o.fetches != 3 {
			t.Errorf("%d fetches, want the first and two more", o.fetches)
		}
	})
}

func TestAnIdleServerDropsAWithdrawnKey(t *testing.T) {
	withOutsider(t, "1", func(t *testing.T, o *outsider, old string, check func(string) error) {
		o.rotate("2")
		o.set(func() { o.down = true })
		time.Sleep(90 * time.Minute)
		if err := check(old); err != nil {
			t.Errorf("while the provider is down: %v", err)
		}
		o.set(func() { o.down = false })
		time.Sleep(61 * time.Second)
		if err := check(old); !errors.Is(err, ErrInvalid) {
			t.Errorf("once it is back: %v", err)
		}
	})
}
