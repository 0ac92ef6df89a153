package p256scalar

import (
	"bytes"
	"crypto/elliptic"
	"math/big"
	"math/rand/v2"
	"testing"
)

func FuzzAgreesWithBig(f *testing.F) {
	q := elliptic.P256().Params().N
	seeds := [][]byte{{}, {1}, q.Bytes(), new(big.Int).Sub(q, big.NewInt(1)).Bytes(), bytes.Repeat([]byte{0xff}, Size), bytes.Repeat([]byte{0xff}, 24)}
	source := rand.NewChaCha8([32]byte{})
	for range 6 {
		random := make([]byte, Size)
		_, _ = source.Read(random)
		seeds = append(seeds, random)
	}
	for _, a := range seeds {
		for _, b := range seeds {
			f.Add(a, b)
		}
	}
	f.Fuzz(func(t *testing.T, a, b []byte) {
		parse := func(b []byte) (*Scalar, *big.Int) {
			n, s := new(big.Int).SetBytes(b[:min(len(b), Size)]), new(Scalar)
			if inRange := s.SetBytes((*[Size]byte)(n.FillBytes(make([]byte, Size)))); inRange != (n.Sign() > 0 && n.Cmp(q) < 0) {
				t.Errorf("SetBytes(%x) reports %v", n, inRange)
			}
			return s, n
		}
		check := func(operation string, got *Scalar, want *big.Int) {
			if want.Mod(want, q); new(big.Int).SetBytes(got.Bytes()).Cmp(want) != 0 || got.IsZero() != (want.Sign() == 0) {
				t.Errorf("%s = %x, want %x", operation, got.Bytes(), want)
			}
		}
		x, bigX := parse(a)
		y, bigY := parse(b)
		check("Add", new(Scalar).Add(x, y), new(big.Int).Add(bigX, bigY))
		check("Mul", new(Scalar).Mul(x, y), new(big.Int).Mul(bigX, bigY))
		check("Invert", new(Scalar).Invert(x), new(big.Int).Exp(bigX, new(big.Int).Sub(q, big.NewInt(2)), q))
	})
}
