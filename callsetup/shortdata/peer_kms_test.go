package shortdata

import (
	"crypto/rand"
	"testing"

	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/mcdata"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/kms"
)

// TS 33.180 5.2.7.3.
func TestAMessageIsSealedForThePeersKMSWhichAloneVouchesForThem(t *testing.T) {
	newKMS := func(uri string) *kms.KMS {
		return keytest.Must(kms.New(kms.Config{URI: uri, Secrets: keytest.Must(kms.GenerateSecrets(rand.Reader))}))
	}
	north, south := newKMS("north"), newKMS("south")
	keys := func(user string, home *kms.KMS, peerKMS string) Keys {
		return Keys{
			Ring:    keytest.Must(home.Keyring(rand.Reader, start, user)),
			PeerKMS: func(string) string { return peerKMS }, PeerDomains: []*mikey.Domain{north.Domain(), south.Domain()},
		}
	}
	for _, c := range []struct {
		home     *kms.KMS // the sender's
		expected string   // by the recipient
		want     string
	}{
		{north, "north", "200; Gate 4 from sip:a, encrypted true"},
		{north, "", "606/136; Rejected"},
		{south, "north", "606/136; Rejected"},
	} {
		r := newRig(t)
		r.keys["a"], r.keys["b"] = keys("sip:a", c.home, "south"), keys("sip:b", south, c.expected)
		_, req := r.relayed("a", text("b", mcdata.NotifyNever))
		r.expect(r.tell("b", req), c.want)
	}
}
