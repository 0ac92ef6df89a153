// Package field is constant-time arithmetic on the 1024-bit numbers of SAKKE
// parameter set 1 (RFC 6509 appendix A): F_p, F_p^2 and the integers modulo q.
//
// Values are held in Montgomery form with R = 2^1024, always fully reduced.
// A result may alias any operand. Conditions are the uint64 values 0 and 1.
package field

import (
	"encoding/binary"
	"math/bits"

	"github.com/go-mcptt/mcptt/mikey/internal/modinv"
)

//go:generate go run -C ../asmgen . -out ../field/arith_amd64.s -pkg field
//go:generate go run -C ../asmgen ./arm64 ../field/arith_arm64.s

// Size is the length in octets of an encoded Element or Scalar.
const Size = 128

const limbs = Size / 8

// Numbers are stored least significant word first.
type (
	words = [limbs]uint64
	wide  = [2 * limbs]uint64
)

// modulus is an odd prime. The assembly relies on the first two fields' order.
type modulus struct {
	value      words
	negInverse uint64 // -1/value mod 2^64
	rSquared   words  // R^2 mod value
}

func (m *modulus) mul(z, x, y *words) {
	var t wide
	mulWide(&t, x, y)
	reduce(z, &t, m)
}

// setBytes sets z to the big-endian number b modulo m, and reports whether b
// was below m.
func (m *modulus) setBytes(z *words, b *[Size]byte) bool {
	var x, difference words
	for i := range x {
		x[i] = binary.BigEndian.Uint64(b[Size-8*(i+1):])
	}
	m.mul(z, &x, &m.rSquared)
	return subWords(&difference, &x, &m.value, 0) == 1
}

// plain takes x out of Montgomery form.
func (m *modulus) plain(x *words) (z words) {
	var t wide
	copy(t[:], x[:])
	reduce(&z, &t, m)
	return z
}

func (m *modulus) appendBytes(b []byte, x *words) []byte {
	z := m.plain(x)
	for i := range z {
		b = binary.BigEndian.AppendUint64(b, z[limbs-1-i])
	}
	return b
}

// invert sets z = 1/x, or 0 if x is 0.
func (m *modulus) invert(z, x *words) {
	*z = m.plain(x)
	modinv.Invert(z[:], m.value[:])
	m.mul(z, z, &m.rSquared)
}

func addWords(z, x, y *words) (carry uint64) {
	for i := 0; i < limbs; i += 4 {
		z[i], carry = bits.Add64(x[i], y[i], carry)
		z[i+1], carry = bits.Add64(x[i+1], y[i+1], carry)
		z[i+2], carry = bits.Add64(x[i+2], y[i+2], carry)
		z[i+3], carry = bits.Add64(x[i+3], y[i+3], carry)
	}
	return carry
}

func subWords(z, x, y *words, borrow uint64) uint64 {
	for i := 0; i < limbs; i += 4 {
		z[i], borrow = bits.Sub64(x[i], y[i], borrow)
		z[i+1], borrow = bits.Sub64(x[i+1], y[i+1], borrow)
		z[i+2], borrow = bits.Sub64(x[i+2], y[i+2], borrow)
		z[i+3], borrow = bits.Sub64(x[i+3], y[i+3], borrow)
	}
	return borrow
}

// addIf adds x to z, modulo R, if cond is 1.
func addIf(z, x *words, cond uint64) {
	var masked words
	for i := range masked {
		masked[i] = x[i] & -cond
	}
	addWords(z, z, &masked)
}

// choose sets z to x if cond is 1 and to y if it is 0.
func choose(z, x, y *words, cond uint64) {
	for i := range z {
		z[i] = y[i] ^ (x[i]^y[i])&-cond
	}
}

func equal(x, y *words) uint64 {
	var difference uint64
	for i := range x {
		difference |= x[i] ^ y[i]
	}
	return isZero(difference)
}

func isZero(x uint64) uint64 { return 1 ^ (x|-x)>>63 }
