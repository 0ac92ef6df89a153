// Package modinv inverts modulo an odd prime in constant time, by the division
// steps of Bernstein and Yang, "Fast constant-time gcd computation and modular
// inversion" (2019).
package modinv

// Numbers are signed, in base 2^30: every digit but the last is in [0, 2^30).
// A digit times a matrix entry then fits an int64 three times over.
const (
	digitBits = 30
	digitMask = 1<<digitBits - 1
	maxDigits = 1024/digitBits + 1
)

// Invert sets x = 1/x mod m, or leaves 0 as it is. x is below m; both have the
// same length, of at most 16 words, least significant first. The running time
// depends on that length alone.
func Invert(x, m []uint64) {
	size := 64 * len(m)
	n := size/digitBits + 1
	var store [5][maxDigits]int32
	modulus, f, g, d, e := store[0][:n], store[1][:n], store[2][:n], store[3][:n], store[4][:n]
	split(modulus, m)
	copy(f, modulus)
	split(g, x)
	e[0] = 1

	// Each Newton step doubles the correct low bits, from 3.
	inverse := uint32(m[0])
	for range 4 {
		inverse *= 2 - uint32(m[0])*inverse
	}

	// Throughout, f = d*x and g = e*x modulo m. By the paper's theorem 11.2,
	// this many steps end with g = 0 and f = ±1.
	delta := int32(1)
	for steps := (49*size + 57) / 17; steps > 0; steps -= digitBits {
		var t matrix
		delta, t = divisionSteps(delta, f[0], g[0])
		t.apply(f, g)
		t.applyModulo(d, e, modulus, inverse)
	}

	addIfNegative(d, modulus)
	negateIf(d, f[n-1]>>31)
	addIfNegative(d, modulus)
	join(x, d)
}

// matrix maps (f, g) to (u*f + v*g, q*f + r*g) / 2^30. The magnitudes in each
// row add up to at most 2^30.
type matrix struct{ u, v, q, r int64 }

// divisionSteps takes 30 steps, which the lowest digits of f and g decide.
func divisionSteps(delta, f, g int32) (int32, matrix) {
	var u, v, q, r int32 = 1, 0, 0, 1
	for range digitBits {
		odd := -(g & 1)
		swap := odd & (-delta >> 31)
		// An odd g gains f, or loses it when swapping; f + (g - f) is the old g.
		g += (f ^ swap - swap) & odd
		q += (u ^ swap - swap) & odd
		r += (v ^ swap - swap) & odd
		f += g & swap
		u += q & swap
		v += r & swap
		delta = delta ^ swap - swap + 1
		g >>= 1
		u <<= 1
		v <<= 1
	}
	return delta, matrix{int64(u), int64(v), int64(q), int64(r)}
}

// apply transforms f and g, for which the division is exact.
func (t matrix) apply(f, g []int32) {
	g = g[:len(f)]
	sumF := (t.u*int64(f[0]) + t.v*int64(g[0])) >> digitBits
	sumG := (t.q*int64(f[0]) + t.r*int64(g[0])) >> digitBits
	for i := 1; i < len(f); i++ {
		sumF += t.u*int64(f[i]) + t.v*int64(g[i])
		sumG += t.q*int64(f[i]) + t.r*int64(g[i])
		f[i-1], g[i-1] = int32(sumF&digitMask), int32(sumG&digitMask)
		sumF >>= digitBits
		sumG >>= digitBits
	}
	f[len(f)-1], g[len(f)-1] = int32(sumF), int32(sumG)
}

// applyModulo transforms d and e modulo m, keeping both in (-2m, m). It counts
// m once more into a negative operand, then takes off the multiple of m that
// makes the division exact.
func (t matrix) applyModulo(d, e, m []int32, inverse uint32) {
	e, m = e[:len(d)], m[:len(d)]
	last := len(d) - 1
	negativeD, negativeE := int64(d[last]>>31), int64(e[last]>>31)
	timesD := t.u&negativeD + t.v&negativeE
	timesE := t.q&negativeD + t.r&negativeE
	sumD := t.u*int64(d[0]) + t.v*int64(e[0])
	sumE := t.q*int64(d[0]) + t.r*int64(e[0])
	timesD -= int64((inverse*uint32(sumD) + uint32(timesD)) & digitMask)
	timesE -= int64((inverse*uint32(sumE) + uint32(timesE)) & digitMask)
	sumD = (sumD + timesD*int64(m[0])) >> digitBits
	sumE = (sumE + timesE*int64(m[0])) >> digitBits
	for i := 1; i < len(d); i++ {
		sumD += t.u*int64(d[i]) + t.v*int64(e[i]) + timesD*int64(m[i])
		sumE += t.q*int64(d[i]) + t.r*int64(e[i]) + timesE*int64(m[i])
		d[i-1], e[i-1] = int32(sumD&digitMask), int32(sumE&digitMask)
		sumD >>= digitBits
		sumE >>= digitBits
	}
	d[last], e[last] = int32(sumD), int32(sumE)
}

func addIfNegative(x, m []int32) {
	negative := x[len(x)-1] >> 31
	for i := range x {
		x[i] += m[i] & negative
	}
	carry(x)
}

// negateIf negates x if mask is all ones.
func negateIf(x []int32, mask int32) {
	for i := range x {
		x[i] = x[i] ^ mask - mask
	}
	carry(x)
}

func carry(x []int32) {
	for i := range len(x) - 1 {
		x[i+1] += x[i] >> digitBits
		x[i] &= digitMask
	}
}

func split(digits []int32, words []uint64) {
	for i := range digits {
		at, shift := i*digitBits/64, i*digitBits%64
		var v uint64
		if at < len(words) {
			v = words[at] >> shift
		}
		if at+1 < len(words) {
			v |= words[at+1] << (64 - shift)
		}
		digits[i] = int32(v & digitMask)
	}
}

func join(words []uint64, digits []int32) {
	clear(words)
	for i, digit := range digits {
		at, shift := i*digitBits/64, i*digitBits%64
		if at < len(words) {
			words[at] |= uint64(digit) << shift
		}
		if at+1 < len(words) {
			words[at+1] |= uint64(digit) >> (64 - shift)
		}
	}
}
