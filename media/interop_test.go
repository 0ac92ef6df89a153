//go:build interop

package media_test

import (
	"bytes"
	"crypto/rand"
	"testing"

	peer "github.com/pion/srtp/v3"

	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/media"
)

// Version 3 of pion/srtp handles MKIs and RFC 4771 itself, where we add both around version 2.
func TestPionV3BothWays(t *testing.T) {
	for _, k := range []media.MasterKey{privateKey, groupKey} {
		keytest.Must(rand.Read(k.Key[:]))
		keytest.Must(rand.Read(k.Salt[:]))
		newPeer := func() *peer.Context {
			options := []peer.ContextOption{peer.MasterKeyIndicator(k.MKI)}
			if k.CarryROC {
				options = append(options, peer.RolloverCounterCarryingTransform(peer.RCCMode3, 1))
			}
			return keytest.Must(peer.CreateContext(k.Key[:], k.Salt[:], peer.ProtectionProfileAeadAes128Gcm, options...))
		}
		ourSender, ourReceiver, theirSender, theirReceiver := sender(k), receiver(k), newPeer(), newPeer()
		for i := range 40 { // six rollovers
			sequence := uint16(i * 10007)
			if k.CarryROC {
				ourReceiver, theirReceiver = receiver(k), newPeer() // each joins late
			}
			plain := speech(ssrc, sequence)
			if got, err := theirReceiver.DecryptRTP(nil, say(ourSender, sequence), nil); !bytes.Equal(got, plain) {
				t.Fatalf("%v: they read our packet %d as %x, %v", k, i, got, err)
			}
			hear(t, ourReceiver, keytest.Must(theirSender.EncryptRTP(nil, plain, nil)), nil)
			if got, err := theirReceiver.DecryptRTCP(nil, keytest.Must(ourSender.ProtectRTCP(nil, floorRequest)), nil); !bytes.Equal(got, floorRequest) {
				t.Fatalf("%v: they read our SRTCP as %x, %v", k, got, err)
			}
			if got, err := ourReceiver.UnprotectRTCP(nil, keytest.Must(theirSender.EncryptRTCP(nil, floorRequest, nil))); !bytes.Equal(got, floorRequest) {
				t.Fatalf("%v: we read their SRTCP as %x, %v", k, got, err)
			}
		}
	}
}
