package registration

import (
	"crypto/rand"
	"errors"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/kms"
)

// TS 24.379 7.2.5 steps 1a and 1b.
func TestOnlyThePSIMaySignACSKDownload(t *testing.T) {
	const psi, other, user = "sip:psi@example.org", "sip:gms@example.org", "sip:alice@example.org"
	now := time.Unix(1_800_000_000, 0)
	issuer := keytest.Must(kms.New(kms.Config{URI: "kms", Secrets: keytest.Must(kms.GenerateSecrets(rand.Reader))}))
	ring := keytest.Must(issuer.Keyring(rand.Reader, now, user, psi, other))
	for signer, want := range map[string]error{psi: nil, other: mikey.ErrWrongSender} {
		for _, hidden := range []bool{false, true} {
			csk := keytest.Must(mikey.NewKey(rand.Reader, mikey.CSK))
			req := &callsetup.Request{Method: callsetup.MethodMessage}
			req.Body.Add(mikey.ContentType, keytest.Must(ring.Seal(rand.Reader, now, csk, mikey.Envelope{From: signer, To: user, HideIdentities: hidden})))
			if got, err := OpenDownload(now, req, ring, new(mikey.ReplayGuard), psi); !errors.Is(err, want) || (got.ID == csk.ID) != (want == nil) {
				t.Errorf("signed by %s, hidden %t: key %v, %v", signer, hidden, got.ID, err)
			}
		}
	}
}
