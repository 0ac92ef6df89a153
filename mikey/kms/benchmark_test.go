package kms_test

import (
	"crypto/rand"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/kms"
)

// BenchmarkLogin adds one step at a time to what a new user's keys cost, at the
// KMS and then at a client that has seen nothing of that KMS before.
func BenchmarkLogin(b *testing.B) {
	const user, server = "sip:user@example.org", "sip:server@example.org"
	at := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	service := keytest.Must(kms.New(kms.Config{URI: "kms.example.org", Secrets: keytest.Must(kms.GenerateSecrets(rand.Reader))}))
	issue := func() *kms.Response {
		keys := keytest.Must(service.Issue(rand.Reader, user, service.Domain().Period(at)))
		return &kms.Response{
			Init:    &kms.Init{Certificate: service.Certificate()},
			KeyProv: &kms.KeyProv{KeySets: []kms.KeySet{kms.NewKeySet(keys)}},
		}
	}
	seal := func(ring *mikey.Keyring, to string) []byte {
		return keytest.Must(ring.Seal(rand.Reader, at, keytest.Must(mikey.NewKey(rand.Reader, mikey.CSK)), mikey.Envelope{To: to}))
	}
	message := seal(keytest.Must(service.Keyring(rand.Reader, at, server)), user)

	var response *kms.Response
	var ring *mikey.Keyring
	steps := []struct {
		name string
		run  func()
	}{
		{"Issue", func() { response = issue() }},
		{"ThenValidate", func() { ring = keytest.Must(kms.NewKeyring(response)) }},
		{"ThenFirstSeal", func() { seal(ring, server) }},
		{"ThenFirstOpen", func() { keytest.Must(ring.Open(message, server)) }},
	}
	for last := range steps {
		b.Run(steps[last].name, func(b *testing.B) {
			for b.Loop() {
				for _, step := range steps[:last+1] {
					step.run()
				}
			}
		})
	}
}
