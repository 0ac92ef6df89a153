package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/kms"
)

// A keyFetcher is a key management client (TS 33.180 5.3.3).
type keyFetcher struct {
	web     *webRoute
	tokens  tokenSource
	address string // without kms.BasePath
	user    string

	mu       sync.Mutex // one fetch at a time, since each may bring a new transport key
	security *kms.Security
	name     string // the KMS URI, once its certificate has come
}

// FetchKeys gets the KMS's certificate and the keys of cfg.User, with cfg.Identity.Token.
// The KMS is cfg.Identity.KMS, or else the one in cfg.Documents.Initial.
func FetchKeys(ctx context.Context, cfg Config) (*mikey.Keyring, error) {
	cfg.fillDefaults()
	if cfg.Identity.Token == nil || cfg.User == "" {
		return nil, stepError(StepKeys, "", errors.New("User and Identity.Token are required"))
	}
	return newKeyFetcher(&cfg, newWebRoute(&cfg, cfg.Documents.initial().HTTPProxy, false), cfg.Identity.Token).fetch(ctx, nil)
}

func newKeyFetcher(cfg *Config, web *webRoute, tokens tokenSource) *keyFetcher {
	address := strings.TrimRight(cmp.Or(cfg.Identity.KMS, cfg.Documents.initial().KMS), "/")
	if address != "" && !strings.Contains(address, "://") && !strings.HasPrefix(address, "sip:") {
		address = "https://" + address
	}
	return &keyFetcher{
		web: web, tokens: tokens, address: strings.TrimSuffix(address, kms.BasePath), user: cfg.User, security: cfg.Identity.KMSSecurity,
	}
}

func (k *keyFetcher) configured() bool { return strings.HasPrefix(k.address, "http") }

// fetch returns new keys, with those of held for the period before: keys sealed then may still arrive.
func (k *keyFetcher) fetch(ctx context.Context, held *mikey.Keyring) (*mikey.Keyring, error) {
	if !k.configured() {
		return nil, stepError(StepKeys, k.address, errors.New("neither Identity.KMS nor the initial configuration gives the URL of a KMS"))
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	var ring *mikey.Keyring
	var keys *kms.Response
	certificate, err := k.ask(ctx, kms.InitPath, k.address)
	if err == nil {
		k.name = certificate.KMSURI
		keys, err = k.ask(ctx, kms.KeyProvPath, k.name)
	}
	if err == nil {
		ring, err = kms.NewKeyring(certificate, keys)
	}
	if err == nil && keysAt(ring, k.user, time.Now()) == nil {
		err = fmt.Errorf("%w: none for %s at %s by this device's clock", mikey.ErrKeyPeriod, k.user, time.Now().UTC().Format(time.RFC3339))
	}
	if err != nil {
		return nil, stepError(StepKeys, k.address, err)
	}
	home := keysAt(ring, k.user, time.Now())
	for _, old := range cmp.Or(held, &mikey.Keyring{}).KeySets {
		again := slices.ContainsFunc(ring.KeySets, func(s *mikey.KeySet) bool { return s.UID() == old.UID() })
		if !again && old.Period+1 == home.Period && old.Domain.Signing.Equal(home.Domain.Signing) {
			ring.KeySets = append(ring.KeySets, old)
		}
	}
	return ring, nil
}

func (k *keyFetcher) ask(ctx context.Context, path, kmsURI string) (_ *kms.Response, err error) {
	// An empty Idempotency-Key is not sent, and lets net/http retry on a connection that has just closed.
	header, body := http.Header{"Idempotency-Key": nil}, []byte(nil)
	if k.security != nil {
		header.Set("Content-Type", "application/xml")
		body, err = k.security.SignRequest(&kms.Request{
			UserURI: k.user, KMSURI: kmsURI, Time: time.Now().UTC().Truncate(time.Second), RequestURL: k.address + path,
		})
		if err != nil {
			return nil, err
		}
	}
	res, err := k.web.authorised(ctx, k.tokens, http.MethodPost, k.address+path, header, body)
	if err == nil {
		err = res.err()
	}
	if err != nil {
		return nil, err
	}
	opened, err := k.security.OpenResponse(res.body)
	if err != nil {
		return nil, err
	} else if opened.Error != nil {
		return nil, opened.Error
	}
	if k.security != nil {
		k.security = k.security.After(opened)
	}
	return opened, nil
}

// keysAt returns a user's key set for a time, or nil. ring may be nil.
func keysAt(ring *mikey.Keyring, user string, t time.Time) *mikey.KeySet {
	for _, s := range cmp.Or(ring, &mikey.Keyring{}).KeySets {
		if s.URI == user && s.Period == s.Domain.Period(t) {
			return s
		}
	}
	return nil
}

// renewalTime returns when to ask for keys again: at random within the last twentieth of
// the time that they cover, and from then on at half of what is left. So a KMS that gives
// out the next period's keys only once it has begun is asked at that moment.
func renewalTime(ring *mikey.Keyring, user string, now time.Time) time.Time {
	last := keysAt(ring, user, now)
	if last == nil {
		return now.Add(5*time.Second + rand.N(10*time.Second))
	}
	d := last.Domain
	for _, s := range ring.KeySets {
		if s.URI == user && s.Period == d.Period(now)+1 {
			last = s
		}
	}
	end := d.PeriodStart(last.Period + 1)
	early := end.Sub(d.PeriodStart(last.Period)) / 40
	if at := end.Add(-early - rand.N(early+1)); at.After(now) {
		return at
	}
	if left := end.Sub(now); left > 2*time.Second {
		return now.Add(left / 2)
	}
	return end
}

// refreshKeys fetches keys and puts them in force. It takes the lock.
func (c *Client) refreshKeys(ctx context.Context, fetcher *keyFetcher) error {
	ring, err := fetcher.fetch(ctx, read(c, func() *mikey.Keyring { return c.keys.ring }))
	c.whileOpen(func() {
		if err == nil {
			err = c.setKeys(Keys{Ring: ring})
			c.fetchPeerKMSs()
		}
		if c.keys.ring != nil {
			c.identity.keyAlarm.set(renewalTime(c.keys.ring, c.user, time.Now()), true)
		}
	})
	return err
}

func (c *Client) renewKeys() {
	fetcher := c.identity.kms
	c.spawn(func(ctx context.Context) {
		if err := c.refreshKeys(ctx, fetcher); err != nil && ctx.Err() == nil {
			c.log.Warn("keys not renewed", "error", err)
		}
	})
}
