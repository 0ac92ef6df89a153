package sim

import (
	"crypto/rand"
	"slices"
	"sync"
	"time"

	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/kms"
)

// KMSURI names the key management server of every run.
const KMSURI = "kms.example.org"

// Every run starts at the same simulated time, so they can share issued keys.
var (
	sharedKMS = sync.OnceValues(func() (*kms.KMS, error) {
		secrets, err := kms.GenerateSecrets(rand.Reader)
		if err != nil {
			return nil, err
		}
		return kms.New(kms.Config{URI: KMSURI, Secrets: secrets})
	})
	issuedMu sync.Mutex
	issued   = map[string]*mikey.KeySet{}
)

// KMS returns the issuer of the run's identity keys.
func (r *Run) KMS() *kms.KMS {
	r.T.Helper()
	issuer, err := sharedKMS()
	r.Must(err)
	return issuer
}

// Keyring returns the keys of users or servers. They are written beside the run's capture.
func (r *Run) Keyring(uris ...string) *mikey.Keyring {
	r.T.Helper()
	issuer, ring := r.KMS(), &mikey.Keyring{}
	issuedMu.Lock()
	defer issuedMu.Unlock()
	for _, uri := range uris {
		if issued[uri] == nil {
			keys, err := issuer.Issue(rand.Reader, uri, issuer.Domain().Period(time.Now()))
			r.Must(err)
			issued[uri] = keys
		}
		if ring.KeySets = append(ring.KeySets, issued[uri]); !slices.Contains(r.users, uri) {
			r.users = append(r.users, uri)
		}
	}
	return ring
}

// NewKey makes a random key.
func (r *Run) NewKey(purpose mikey.Purpose) mikey.Key {
	r.T.Helper()
	key, err := mikey.NewKey(rand.Reader, purpose)
	r.Must(err)
	return key
}

// Seal returns the I_MESSAGE that carries a key from one identity to another.
func (r *Run) Seal(key mikey.Key, from, to string) []byte {
	r.T.Helper()
	r.Keyring(to)
	message, err := r.Keyring(from).Seal(rand.Reader, time.Now(), key, mikey.Envelope{To: to})
	r.Must(err)
	return message
}

// Open checks that an I_MESSAGE, binary or base64, carries a key of that purpose
// from one identity to another.
func (r *Run) Open(message string, purpose mikey.Purpose, from, to string) mikey.Key {
	r.T.Helper()
	data, err := mikey.Unwrap([]byte(message))
	r.Must(err)
	opened, err := r.Keyring(to).Open(data, from)
	r.Require(err == nil, "I_MESSAGE from %s to %s: %v", from, to, err)
	Equal(r, "the key's purpose", opened.Key.ID.Purpose(), purpose)
	return opened.Key
}

// NewXMLKey returns the XML protection of a user under a CSK or SPK.
func NewXMLKey(key mikey.Key, user string) *XMLKey { return &XMLKey{uint32(key.ID), key.Secret, user} }
