//go:build interop

package wolfssl

import (
	"crypto/rand"
	"testing"

	"github.com/go-mcptt/mcptt/mikey/eccsi"
	"github.com/go-mcptt/mcptt/mikey/internal/lazy"
)

const eccsiRounds = 8

// crossSign has each side verify the other's signature.
func (d driver) crossSign(kms *eccsi.PublicKey, key *eccsi.SigningKey, id, message []byte) {
	d.t.Helper()
	ours := must(key.Sign(rand.Reader, message))
	d.run("eccsi-verify", kms.Bytes(), id, message, ours)
	d.refuses("eccsi-verify", kms.Bytes(), id, append(message, 0), ours)

	theirs := d.run("eccsi-sign", kms.Bytes(), id, key.Bytes(), key.Token(), message)[0]
	if err := kms.Verify(id, message, theirs); err != nil {
		d.t.Errorf("KPAK %x, id %x, message %x, wolfSSL's signature %x: %v", kms.Bytes(), id, message, theirs, err)
	}
}

func TestInteropECCSIWithOurKMS(t *testing.T) {
	d := newDriver(t)
	for round := range eccsiRounds {
		master, id := must(eccsi.GenerateMasterKey(rand.Reader)), random(32)
		key := must(master.Issue(rand.Reader, id))
		for size := range lazy.FreeUses + 2 { // the last two use the KMS key's table
			d.crossSign(master.PublicKey(), key, id, random(size*round*20))
		}
	}
}

func TestInteropECCSIWithTheirKMS(t *testing.T) {
	d := newDriver(t)
	for range eccsiRounds {
		id := random(32)
		issued := d.run("eccsi-kms", id)
		ksak, kpak, ssk, pvt := issued[0], issued[1], issued[2], issued[3]
		same(t, "KPAK", must(eccsi.NewMasterKey(ksak)).PublicKey().Bytes(), kpak)

		kms := must(eccsi.NewPublicKey(kpak))
		d.crossSign(kms, must(eccsi.NewSigningKey(kms, id, ssk, pvt)), id, random(500))
	}
}

// Implementations tend to disagree where a number has a leading zero octet.
func TestInteropECCSILeadingZeros(t *testing.T) {
	d, master := newDriver(t), must(eccsi.GenerateMasterKey(rand.Reader))
	id, message := append([]byte{0}, random(31)...), random(500)
	for name, at := range map[string]int{"r": 0, "s": 32, "PVT x": 65, "PVT y": 97} {
		t.Log("leading zero in", name)
		for {
			key := must(master.Issue(rand.Reader, id))
			if signature := must(key.Sign(rand.Reader, message)); signature[at] == 0 {
				d.run("eccsi-verify", master.PublicKey().Bytes(), id, message, signature)
				d.crossSign(master.PublicKey(), key, id, message)
				break
			}
		}
	}
}
