//go:build interop

package wolfssl

import (
	"crypto/rand"
	"slices"
	"testing"

	"github.com/go-mcptt/mcptt/mikey/internal/lazy"
	"github.com/go-mcptt/mcptt/mikey/sakke"
)

const sakkeRounds = 4

// exchange sends ssv from each side to the other.
func (d driver) exchange(kms *sakke.PublicKey, key *sakke.ReceiverKey, id, ssv []byte) {
	d.t.Helper()
	ours := must(kms.Encapsulate(id, ssv))
	opened := d.run("sakke-open", kms.Bytes(), id, key.Bytes(), ours[:sakke.PointSize], ours[sakke.PointSize:])
	same(d.t, "secret opened by wolfSSL", opened[0], ssv)

	theirs := slices.Concat(d.run("sakke-seal", kms.Bytes(), id, ssv)...)
	same(d.t, "data sealed by wolfSSL", theirs, ours)
	same(d.t, "secret opened by us", must(key.Decapsulate(theirs)), ssv)
}

func TestInteropSAKKEWithOurKMS(t *testing.T) {
	d := newDriver(t)
	for range sakkeRounds {
		master, id := must(sakke.GenerateMasterKey(rand.Reader)), random(32)
		kms, key := master.PublicKey(), must(master.Issue(id))
		data := must(kms.Encapsulate(id, random(16)))
		for range 2 { // without the key's table, then with it
			d.exchange(kms, key, id, random(16))
			d.exchange(kms, key, id, random(32))
			for range lazy.FreeUses {
				must(key.Decapsulate(data))
			}
		}
		d.refuses("sakke-open", kms.Bytes(), id, key.Bytes(), data[:sakke.PointSize], random(16))
	}
}

func TestInteropSAKKEWithTheirKMS(t *testing.T) {
	d := newDriver(t)
	for range sakkeRounds {
		id := random(32)
		issued := d.run("sakke-kms", id)
		z, public, rsk := issued[0], issued[1], issued[2]

		master := must(sakke.NewMasterKey(z))
		same(t, "Z", master.PublicKey().Bytes(), public)
		same(t, "RSK", must(master.Issue(id)).Bytes(), rsk)

		kms := must(sakke.NewPublicKey(public))
		d.exchange(kms, must(sakke.NewReceiverKey(kms, id, rsk)), id, random(16))
	}
}

// Implementations tend to disagree where a number has a leading zero octet.
func TestInteropSAKKELeadingZeros(t *testing.T) {
	d, master := newDriver(t), must(sakke.GenerateMasterKey(rand.Reader))
	kms, id := master.PublicKey(), append([]byte{0}, random(31)...)
	key := must(master.Issue(id))
	for _, coordinate := range []int{1, 129} {
		ssv := random(16)
		for must(kms.Encapsulate(id, ssv))[coordinate] != 0 {
			ssv = random(16)
		}
		d.exchange(kms, key, id, ssv)
	}
	// For this pair, under any KMS, g^r has one.
	id, ssv := []byte("zero"), []byte("g^r starts 0 568")
	d.exchange(kms, must(master.Issue(id)), id, ssv)
}
