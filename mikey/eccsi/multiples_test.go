package eccsi

import (
	"bytes"
	"math/rand/v2"
	"testing"
)

// The judge is nistec's own multiplication. Runs of ones make the signed digits carry.
func TestPublicMultiplications(t *testing.T) {
	base := must(NewPublicKey(rfcKPAK)).point
	table, r := newMultiples(base), rand.New(rand.NewPCG(1, 2))
	for round := range 300 {
		var octets [scalarSize]byte
		for i := range octets[:min(round, scalarSize)] {
			octets[i] = []byte{0, 0xff, 0xff, 0x80, 0x41, byte(r.Uint32())}[r.IntN(6)]
		}
		n := reduce(&octets)
		want := times(n, base).Bytes()
		if !bytes.Equal(table.times(n).Bytes(), want) || !bytes.Equal(timesByNAF(n, base).Bytes(), want) {
			t.Fatalf("[%x]KPAK is wrong", n.Bytes())
		}
	}
}
