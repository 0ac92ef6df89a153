package client

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/kms"
)

// certificateRetry is how long the client waits before it asks again for a certificate that it lacks.
const certificateRetry = time.Minute

// peerKMSState is the certificates of other users' KMSs. They stay out of the keyring, so
// that they vouch for those users' private calls and short data, and nothing else.
type peerKMSState struct {
	domains  []*mikey.Domain
	byDomain map[string]string // the KMS of each domain that a certificate lists
	fetched  string            // what the profile said of KMSs when they were asked for
	fetching chan struct{}     // closed when the fetch under way is over
	alarm    *alarm
}

// peerKMS returns the KMS that the user profile names for a user (TS 24.379 6.2.8.3.9), or else the
// one of the profile's whose certificate lists the user's domain, or nothing for the client's own.
func (c *Client) peerKMS(user string) string {
	if c.docs.Profile == nil || c.keys.ring == nil {
		return ""
	}
	uri := c.docs.Profile.KMSOf(user)
	if domain := domainOf(user); uri == "" && domain != domainOf(c.user) {
		uri = c.keys.peers.byDomain[domain]
	}
	return c.kmsNamed(uri)
}

func domainOf(user string) string {
	_, domain, _ := strings.Cut(user, "@")
	return strings.ToLower(domain)
}

// kmsNamed returns the name of a KMS in the profile, or nothing for the client's own.
func (c *Client) kmsNamed(uri string) string {
	if uri == c.docs.initial().KMS {
		return ""
	}
	// A profile may give the address of the client's own KMS, and not its name.
	u, err := url.Parse(uri)
	if err == nil && slices.ContainsFunc(c.keys.ring.KeySets, func(s *mikey.KeySet) bool { return s.Domain.URI == u.Hostname() }) {
		return u.Hostname()
	}
	return uri
}

// peerRing returns the keyring for private calls.
func (c *Client) peerRing() *mikey.Keyring {
	return &mikey.Keyring{KeySets: c.keys.ring.KeySets, Domains: slices.Concat(c.keys.ring.Domains, c.keys.peers.domains)}
}

// vouches reports whether a KMS is the sender's own (TS 33.180 5.2.7.3).
func (c *Client) vouches(kms, sender string) bool {
	want := c.peerKMS(sender)
	return kms == want || want == "" && trusts(c.keys.ring, kms)
}

func trusts(ring *mikey.Keyring, uri string) bool {
	return slices.ContainsFunc(ring.KeySets, func(s *mikey.KeySet) bool { return s.Domain.URI == uri }) ||
		slices.ContainsFunc(ring.Domains, func(d *mikey.Domain) bool { return d.URI == uri })
}

// peerKMSs returns the KMSs in the profile that the keyring does not have.
// version changes with their entries, which is how a server says that a certificate has.
func (c *Client) peerKMSs() (uris []string, version string) {
	if c.docs.Profile == nil || c.keys.ring == nil {
		return nil, ""
	}
	for _, e := range slices.Concat(c.docs.Profile.PrivateCalls, c.docs.Profile.IncomingPrivateCalls) {
		uri := c.kmsNamed(cmp.Or(e.KMS, c.docs.Profile.KMSOf(e.URI)))
		if uri == "" || trusts(c.keys.ring, uri) {
			continue
		}
		version += e.Index + " " + uri + " "
		if !slices.Contains(uris, uri) {
			uris = append(uris, uri)
		}
	}
	return uris, version
}

// followPeerKMSs fetches missing certificates ahead of any call (TS 24.379 4.7.1).
func (c *Client) followPeerKMSs() {
	s := &c.keys.peers
	uris, version := c.peerKMSs()
	maps.DeleteFunc(s.byDomain, func(_, uri string) bool { return !slices.Contains(uris, uri) })
	if len(uris) == 0 {
		s.domains, s.fetched = nil, ""
	}
	held := &mikey.Keyring{Domains: s.domains}
	if version != s.fetched || slices.ContainsFunc(uris, func(uri string) bool { return !trusts(held, uri) }) {
		c.fetchPeerKMSs()
	}
}

// fetchPeerKMSs replaces the certificates, so that one that is revoked goes.
func (c *Client) fetchPeerKMSs() {
	s, fetcher := &c.keys.peers, c.identity.kms
	uris, version := c.peerKMSs()
	if s.fetching != nil || fetcher == nil || len(uris) == 0 {
		return
	}
	done := make(chan struct{})
	s.fetching = done
	c.spawn(func(ctx context.Context) {
		defer close(done)
		domains, byDomain, err := fetcher.certificates(ctx, uris)
		if err != nil && ctx.Err() == nil {
			c.log.Warn("a peer's KMS certificate is missing", "error", err)
		}
		c.whileOpen(func() {
			s.fetching = nil
			if domains != nil {
				s.domains, s.byDomain = domains, byDomain
			}
			if err == nil {
				s.fetched = version
				c.followPeerKMSs() // the profile may have changed meanwhile
			}
			s.alarm.set(time.Now().Add(certificateRetry), err != nil)
		})
	})
}

// awaitPeerKMSs lets a first call to a partner's user find its certificate. One that is missing does not stop a start.
func (c *Client) awaitPeerKMSs(ctx context.Context) {
	if done := read(c, func() chan struct{} { return c.keys.peers.fetching }); done != nil {
		select {
		case <-done:
		case <-ctx.Done():
		}
	}
}

// certificates asks for the certificate cache, and for each that is not in it (TS 33.180
// 5.2.7.3, D.2.5, D.2.6). With an error it returns what it got, or nil if the KMS gave no answer.
func (k *keyFetcher) certificates(ctx context.Context, uris []string) (domains []*mikey.Domain, byDomain map[string]string, failure error) {
	byDomain = map[string]string{}
	k.mu.Lock()
	defer k.mu.Unlock()
	get := func(path string) error {
		res, err := k.ask(ctx, path, k.name)
		if err != nil {
			return err
		}
		ring, err := kms.NewKeyring(res)
		if err != nil {
			return err
		}
		domains = append(append([]*mikey.Domain{}, domains...), ring.Domains...)
		cache := cmp.Or(res.CertCache, new(kms.CertCache))
		for _, signed := range cache.SignedCertificates {
			cache.Certificates = append(cache.Certificates, signed.Certificate)
		}
		for _, c := range cache.Certificates {
			for _, domain := range c.Domains {
				if !c.Revoked && slices.Contains(uris, c.KMSURI) {
					byDomain[strings.ToLower(domain)] = c.KMSURI
				}
			}
		}
		return nil
	}
	_ = get(kms.CertCachePath) // what it does not bring is asked for by name
	for _, uri := range uris {
		var err error
		if !trusts(&mikey.Keyring{Domains: domains}, uri) {
			err = get(kms.BasePath + "/cert/" + url.PathEscape(uri))
		}
		if err == nil && !trusts(&mikey.Keyring{Domains: domains}, uri) {
			err = mikey.ErrUnknownKMS
		}
		if err != nil {
			failure = fmt.Errorf("%.200q: %w", uri, err)
		}
	}
	return domains, byDomain, failure
}
