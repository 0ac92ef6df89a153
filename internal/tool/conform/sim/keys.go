package sim

import (
	"crypto/rand"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/kms"
)

// KMSURI names the key management server of every run, and PartnerKMSURI that of users abroad.
const (
	KMSURI        = "kms.example.org"
	PartnerKMSURI = "kms.partner.example"
)

// A keyIssuer is shared by all runs, since keys take long to make.
type keyIssuer struct {
	kms func() (*kms.KMS, error)

	mu     sync.Mutex
	issued map[string]*mikey.KeySet // by key period and URI
}

var homeIssuer, partnerIssuer = newIssuer(KMSURI), newIssuer(PartnerKMSURI)

func newIssuer(uri string) *keyIssuer {
	return &keyIssuer{issued: map[string]*mikey.KeySet{}, kms: sync.OnceValues(func() (*kms.KMS, error) {
		secrets, err := kms.GenerateSecrets(rand.Reader)
		if err != nil {
			return nil, err
		}
		return kms.New(kms.Config{URI: uri, Secrets: secrets})
	})}
}

func (i *keyIssuer) server(r *Run) *kms.KMS {
	server, err := i.kms()
	r.Must(err)
	return server
}

func (i *keyIssuer) keys(r *Run, uri string) *mikey.KeySet {
	i.mu.Lock()
	defer i.mu.Unlock()
	server := i.server(r)
	period := server.Domain().Period(time.Now())
	name := fmt.Sprint(period, " ", uri)
	if i.issued[name] == nil {
		keys, err := server.Issue(rand.Reader, uri, period)
		r.Must(err)
		i.issued[name] = keys
	}
	return i.issued[name]
}

// KMS returns the issuer of the run's identity keys.
func (r *Run) KMS() *kms.KMS { return homeIssuer.server(r) }

// Abroad has one user's keys come from the partner's KMS. Every keyring from then on trusts both.
func (r *Run) Abroad(user string) { r.abroad = user }

// PartnerCertificates has that of the partner's KMS, if a user is abroad.
func (r *Run) PartnerCertificates() []kms.Certificate {
	if r.abroad == "" {
		return nil
	}
	return []kms.Certificate{partnerIssuer.server(r).Certificate()}
}

func (r *Run) issuerOf(uri string) *keyIssuer {
	if uri == r.abroad {
		return partnerIssuer
	}
	return homeIssuer
}

// adoptedKeys are those that a KMS under test has given to the scripted clients.
type adoptedKeys struct {
	certificate kms.Certificate
	sets        []*mikey.KeySet
	domains     []*mikey.Domain // of those sets; partners have one each
}

// Adopt has the run use keys from a KMS under test, and issue none of its own.
func (r *Run) Adopt(certificate kms.Certificate, ring *mikey.Keyring) {
	if r.adopted == nil {
		r.adopted = &adoptedKeys{certificate: certificate}
	}
	for _, set := range ring.KeySets {
		r.adopted.sets = append(r.adopted.sets, set)
		if !slices.ContainsFunc(r.adopted.domains, func(d *mikey.Domain) bool { return d.URI == set.Domain.URI }) {
			r.adopted.domains = append(r.adopted.domains, set.Domain)
		}
		if !slices.Contains(r.users, set.URI) {
			r.users = append(r.users, set.URI)
		}
	}
}

// Keyring returns the keys of users or servers. They are written beside the run's capture.
func (r *Run) Keyring(uris ...string) *mikey.Keyring {
	ring := &mikey.Keyring{}
	if r.adopted != nil {
		ring.KeySets = slices.DeleteFunc(slices.Clone(r.adopted.sets), func(set *mikey.KeySet) bool { return !slices.Contains(uris, set.URI) })
		ring.Domains = r.adopted.domains
		return ring
	}
	if r.abroad != "" {
		ring.Domains = []*mikey.Domain{r.KMS().Domain(), partnerIssuer.server(r).Domain()}
	}
	for _, uri := range uris {
		ring.KeySets = append(ring.KeySets, r.issuerOf(uri).keys(r, uri))
		if !slices.Contains(r.users, uri) {
			r.users = append(r.users, uri)
		}
	}
	return ring
}

// NewKey makes a random key.
func (r *Run) NewKey(purpose mikey.Purpose) mikey.Key {
	key, err := mikey.NewKey(rand.Reader, purpose)
	r.Must(err)
	return key
}

// Seal returns the I_MESSAGE that carries a key from one identity to another.
func (r *Run) Seal(key mikey.Key, from, to string) []byte {
	// Without the recipient's keys, only a copy for the sender (TS 33.180 E.5) lets the capture be read.
	envelope := mikey.Envelope{To: to, ToSelf: len(r.Keyring(to).KeySets) == 0}
	if r.adopted == nil {
		envelope.ToKMS = r.issuerOf(to).server(r).Domain().URI
	} else if !envelope.ToSelf {
		envelope.ToKMS = r.Keyring(to).KeySets[0].Domain.URI
	}
	message, err := r.Keyring(from).Seal(rand.Reader, time.Now(), key, envelope)
	r.Must(err)
	return message
}

// Open checks that an I_MESSAGE, binary or base64, carries a key of that purpose
// from one identity to another.
func (r *Run) Open(message string, purpose mikey.Purpose, from, to string) mikey.Key {
	data, err := mikey.Unwrap([]byte(message))
	r.Must(err)
	opened, err := r.Keyring(to).Open(data, from)
	r.Require(err == nil, "I_MESSAGE from %s to %s: %v", from, to, err)
	Equal(r, "the key's purpose", opened.Key.ID.Purpose(), purpose)
	return opened.Key
}

// NewXMLKey returns the XML protection of a user under a CSK or SPK.
func NewXMLKey(key mikey.Key, user string) *XMLKey { return &XMLKey{uint32(key.ID), key.Secret, user} }
