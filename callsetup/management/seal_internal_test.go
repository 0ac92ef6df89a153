package management

import (
	"crypto/rand"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/kms"
)

// TS 33.180 5.7.1 and E.6.4.
func TestAnOldKeyThatIsSealedLateDoesNotOutrankTheNew(t *testing.T) {
	const signer, member, newStarts = "sip:gms", "sip:a", 1_800_000_000
	issuer := keytest.Must(kms.New(kms.Config{URI: "kms", Secrets: keytest.Must(kms.GenerateSecrets(rand.Reader))}))
	ring := keytest.Must(issuer.Keyring(rand.Reader, time.Unix(newStarts, 0), signer, member))
	newKey := func() *mikey.Key { return new(keytest.Must(mikey.NewKey(rand.Reader, mikey.GMK))) }
	for _, now := range []int64{newStarts - 1, newStarts + 1} {
		w := &Sealing{signer: signer, parcels: []parcel{{to: member, key: newKey()}, {to: member, key: newKey(), activation: newStarts}}}
		if err := w.Run(rand.Reader, time.Unix(now, 0), ring); err != nil {
			t.Fatal(err)
		}
		old := keytest.Must(ring.Open(w.results[0].message, signer))
		starts := old.Key.Parameters.Activation
		if starts.IsZero() {
			starts = old.From.Time
		}
		if starts.Unix() >= newStarts || old.Key.Usable(time.Unix(now-3600, 0)) != nil {
			t.Errorf("sealed at %d, the old key starts at %v", now, starts)
		}
	}
}
