package modinv

import (
	"encoding/binary"
	"math/big"
	"math/rand/v2"
	"testing"
)

func toWords(n *big.Int, size int) []uint64 {
	b, w := n.FillBytes(make([]byte, 8*size)), make([]uint64, size)
	for i := range w {
		w[i] = binary.BigEndian.Uint64(b[8*(size-1-i):])
	}
	return w
}

func powerOfTwo(n int) *big.Int { return new(big.Int).Lsh(big.NewInt(1), uint(n)) }

func TestInvertAgreesWithBig(t *testing.T) {
	source := rand.NewChaCha8([32]byte{})
	// The largest primes of their sizes leave the digits least room.
	for _, prime := range []struct{ size, below int }{{1, 59}, {4, 189}, {15, 167}, {16, 105}} {
		size := prime.size
		m := new(big.Int).Sub(powerOfTwo(64*size), big.NewInt(int64(prime.below)))
		values := []*big.Int{new(big.Int)}
		for bit := 0; bit < 64*size; bit += 3 {
			random := make([]byte, 8*size)
			_, _ = source.Read(random)
			values = append(values, powerOfTwo(bit), new(big.Int).Sub(m, powerOfTwo(bit)), new(big.Int).SetBytes(random))
		}
		for _, x := range values {
			got, want := toWords(x, size), new(big.Int)
			Invert(got, toWords(m, size))
			want.ModInverse(x, m) // stays 0 for 0
			for i, w := range toWords(want, size) {
				if got[i] != w {
					t.Fatalf("1/%x mod %x = %x, want %x", x, m, got, want)
				}
			}
		}
	}
}
