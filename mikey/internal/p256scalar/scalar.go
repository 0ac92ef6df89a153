// Package p256scalar is constant-time arithmetic modulo q, the order of NIST P-256.
package p256scalar

import (
	"encoding/binary"
	"math/bits"

	"github.com/go-mcptt/mcptt/mikey/internal/modinv"
)

// Size is the length in octets of an encoded Scalar.
const Size = 32

// Scalar is an integer below q, least significant word first. The zero value is
// 0. A result may alias any operand.
type Scalar struct{ w [4]uint64 }

var (
	order = [4]uint64{0xf3b9cac2fc632551, 0xbce6faada7179e84, 0xffffffffffffffff, 0xffffffff00000000}
	// rSquared is 2^512 mod q.
	rSquared = Scalar{[4]uint64{0x83244c95be79eea2, 0x4699799c49bd6fa6, 0x2845b2392b6bec59, 0x66e12d94f3d95620}}
)

// negInverse is -1/q mod 2^64.
const negInverse = 0xccd1c8aaee00bc4f

// SetBytes sets z to the big-endian number b modulo q, and reports whether b
// was in the range 1 to q-1.
func (z *Scalar) SetBytes(b *[Size]byte) bool {
	for i := range z.w {
		z.w[i] = binary.BigEndian.Uint64(b[Size-8*(i+1):])
	}
	below := z.subtractOnce(0)
	return below&z.nonZero() == 1
}

// Bytes returns z as Size big-endian octets.
func (z *Scalar) Bytes() []byte {
	b := make([]byte, Size)
	for i, w := range z.w {
		binary.BigEndian.PutUint64(b[Size-8*(i+1):], w)
	}
	return b
}

// IsZero reports whether z = 0.
func (z *Scalar) IsZero() bool { return z.nonZero() == 0 }

func (z *Scalar) nonZero() uint64 {
	all := z.w[0] | z.w[1] | z.w[2] | z.w[3]
	return (all | -all) >> 63
}

// Add sets z = x + y.
func (z *Scalar) Add(x, y *Scalar) *Scalar {
	var carry uint64
	for i := range z.w {
		z.w[i], carry = bits.Add64(x.w[i], y.w[i], carry)
	}
	z.subtractOnce(carry)
	return z
}

// Mul sets z = x*y.
func (z *Scalar) Mul(x, y *Scalar) *Scalar { return z.montgomery(x, y).montgomery(z, &rSquared) }

// Invert sets z = 1/x, or 0 if x is 0.
func (z *Scalar) Invert(x *Scalar) *Scalar {
	*z = *x
	modinv.Invert(z.w[:], order[:])
	return z
}

// montgomery sets z = x*y / 2^256.
func (z *Scalar) montgomery(x, y *Scalar) *Scalar {
	var t [8]uint64
	for i, w := range y.w {
		t[4+i] = mulAdd(t[i:], &x.w, w)
	}
	var carry uint64
	for i := range 4 {
		top := mulAdd(t[i:], &order, t[i]*negInverse)
		t[4+i], carry = bits.Add64(t[4+i], top, carry)
	}
	copy(z.w[:], t[4:])
	z.subtractOnce(carry)
	return z
}

// mulAdd adds x*y to z[:4] and returns the word carried out.
func mulAdd(z []uint64, x *[4]uint64, y uint64) (carry uint64) {
	for i, w := range x {
		hi, lo := bits.Mul64(w, y)
		lo, first := bits.Add64(lo, carry, 0)
		lo, second := bits.Add64(lo, z[i], 0)
		z[i], carry = lo, hi+first+second
	}
	return carry
}

// subtractOnce reduces carry*2^256 + z, which is below 2q, and returns 1 if it
// was below q already.
func (z *Scalar) subtractOnce(carry uint64) (below uint64) {
	var less [4]uint64
	for i := range less {
		less[i], below = bits.Sub64(z.w[i], order[i], below)
	}
	below &^= carry
	for i := range less {
		z.w[i] = less[i] ^ (z.w[i]^less[i])&-below
	}
	return below
}
