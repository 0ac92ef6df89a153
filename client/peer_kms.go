package client

import (
	"context"
	"fmt"
	"net/url"
	"slices"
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
	fetching bool
	alarm    *alarm
}

// peerKMS returns the KMS that the user profile names for a user, or nothing for the
// client's own (TS 24.379 6.2.8.3.9).
func (c *Client) peerKMS(user string) string {
	if c.docs.Profile == nil || c.keys.ring == nil {
		return ""
	}
	uri := c.docs.Profile.KMSOf(user)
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
func (c *Client) peerKMSs() (uris []string) {
	if c.docs.Profile == nil {
		return nil
	}
	for _, e := range slices.Concat(c.docs.Profile.PrivateCalls, c.docs.Profile.IncomingPrivateCalls) {
		if uri := c.peerKMS(e.URI); uri != "" && !trusts(c.keys.ring, uri) && !slices.Contains(uris, uri) {
			uris = append(uris, uri)
		}
	}
	return uris
}

// followPeerKMSs fetches missing certificates ahead of any call (TS 24.379 4.7.1).
func (c *Client) followPeerKMSs() {
	held := &mikey.Keyring{Domains: c.keys.peers.domains}
	if slices.ContainsFunc(c.peerKMSs(), func(uri string) bool { return !trusts(held, uri) }) {
		c.fetchPeerKMSs()
	}
}

// fetchPeerKMSs replaces the certificates, so that one that is revoked goes.
func (c *Client) fetchPeerKMSs() {
	s, fetcher, uris := &c.keys.peers, c.identity.kms, c.peerKMSs()
	if s.fetching || fetcher == nil || len(uris) == 0 {
		return
	}
	s.fetching = true
	c.spawn(func(ctx context.Context) {
		domains, err := fetcher.certificates(ctx, uris)
		if err != nil && ctx.Err() == nil {
			c.log.Warn("a peer's KMS certificate is missing", "error", err)
		}
		c.whileOpen(func() {
			s.fetching = false
			if domains != nil {
				s.domains = domains
			}
			if err == nil {
				c.followPeerKMSs() // the profile may have changed meanwhile
			}
			s.alarm.set(time.Now().Add(certificateRetry), err != nil)
		})
	})
}

// certificates asks for the certificate cache, and for each that is not in it (TS 33.180
// 5.2.7.3, D.2.5, D.2.6). With an error it returns what it got, or nil if the KMS gave no answer.
func (k *keyFetcher) certificates(ctx context.Context, uris []string) (domains []*mikey.Domain, failure error) {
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
	return domains, failure
}
