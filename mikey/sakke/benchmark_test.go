package sakke

import (
	"bytes"
	"crypto/rand"
	"testing"

	"github.com/go-mcptt/mcptt/mikey/internal/lazy"
)

func random(octets int) []byte {
	b := make([]byte, octets)
	rand.Read(b)
	return b
}

func BenchmarkEncapsulateNewIdentity(b *testing.B) {
	kms := must(GenerateMasterKey(rand.Reader)).PublicKey()
	must(kms.Encapsulate(random(32), random(16))) // builds the KMS's tables
	for b.Loop() {
		must(kms.Encapsulate(random(32), random(16)))
	}
}

func BenchmarkDecapsulate(b *testing.B) {
	master, id, ssv := must(GenerateMasterKey(rand.Reader)), random(32), random(16)
	key, data := must(master.Issue(id)), must(master.PublicKey().Encapsulate(id, ssv))
	for range lazy.FreeUses + 1 {
		must(key.Decapsulate(data))
	}
	for b.Loop() {
		if !bytes.Equal(must(key.Decapsulate(data)), ssv) {
			b.Fatal("wrong secret")
		}
	}
}

// BenchmarkFirstDecapsulate uses a receiver key that has no table yet.
func BenchmarkFirstDecapsulate(b *testing.B) {
	key, data := rfcReceiver(), rfcData()
	must(key.Decapsulate(data))
	for b.Loop() {
		must(newReceiverKey(key.kms, key.id, key.b, key.secret().point).Decapsulate(data))
	}
}

func BenchmarkIssue(b *testing.B) {
	master := must(GenerateMasterKey(rand.Reader))
	for b.Loop() {
		must(master.Issue(random(32)))
	}
}

func BenchmarkNewPublicKey(b *testing.B) {
	for b.Loop() {
		must(NewPublicKey(rfcPublic))
	}
}

func BenchmarkNewReceiverKey(b *testing.B) {
	kms := rfcReceiver().kms
	for b.Loop() {
		must(NewReceiverKey(kms, rfcID, rfcRSK))
	}
}
