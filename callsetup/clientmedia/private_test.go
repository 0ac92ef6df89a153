package clientmedia_test

import (
	"crypto/rand"
	"errors"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/clientmedia"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/kms"
)

const peer = "bob"

// privateCaller returns a player with its PrivateKeys, and the keyring of its peer.
func privateCaller(t *testing.T) (*player, clientmedia.PrivateKeys, *mikey.Keyring) {
	issuer := keytest.Must(kms.New(kms.Config{URI: "kms.example.org", Secrets: keytest.Must(kms.GenerateSecrets(rand.Reader))}))
	ring := keytest.Must(issuer.Keyring(rand.Reader, epoch, user))
	private := clientmedia.PrivateKeys{
		User: user, Keys: new(clientmedia.Keys), Rand: rand.Reader, Ring: func() *mikey.Keyring { return ring }, Replays: new(mikey.ReplayGuard),
	}
	return newPlayer(t, clientmedia.Config{Keys: private.Keys}), private, keytest.Must(issuer.Keyring(rand.Reader, epoch, peer))
}

func TestASealedKeyReachesItsCallAndNoOther(t *testing.T) {
	p, private, peers := privateCaller(t)
	message := keytest.Must(private.Seal(epoch, p.id+1, peer))
	keytest.Must(private.Seal(epoch, p.id+2, peer))
	key := keytest.Must(peers.Accept(epoch, message, mikey.Expected{Purpose: mikey.PCK, From: []string{user}, AnyAge: true})).Key
	p.do("call private nofloor protected; speak 2")
	keytest.Must(peerWith(t, key.SRTP(mikey.CSInitiator)).UnprotectRTP(nil, p.sent()))
}

func TestAnOpenedKeyReachesARunningCallOnce(t *testing.T) {
	p, private, peers := privateCaller(t)
	p.do("call private nofloor protected")
	seal := func(key mikey.Key) []byte {
		return keytest.Must(peers.Seal(rand.Reader, epoch, key, mikey.Envelope{From: peer, To: user}))
	}
	key := newKey(mikey.PCK)
	message := seal(key)
	if _, err := private.Open(epoch, p.id, message, []string{"carol"}); err == nil {
		t.Error("took a key from somebody who is not the peer")
	}
	if signer, err := private.Open(epoch, p.id, message, nil); signer != peer {
		t.Fatalf("signed by %q: %v", signer, err)
	}
	for name, refused := range map[string][]byte{"a replay": message, "a CSK": seal(newKey(mikey.CSK))} {
		if _, err := private.Open(epoch, p.id, refused, nil); err == nil {
			t.Error("took", name)
		}
	}
	p.do("speak 2")
	keytest.Must(peerWith(t, key.SRTP(mikey.CSResponder)).UnprotectRTP(nil, p.sent()))
}

func TestPrivateKeysNameWhatTheyLack(t *testing.T) {
	if _, err := (clientmedia.PrivateKeys{}).Seal(epoch, 1, peer); !errors.Is(err, call.ErrInvalid) {
		t.Errorf("got %v", err)
	}
}
