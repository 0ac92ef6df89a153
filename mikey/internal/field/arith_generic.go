package field

import "math/bits"

// mulAdd8 adds x*y + carry to z and returns the word carried out. Taking the
// products first lets the compiler keep each run of additions in the carry flag.
func mulAdd8(z, x *[8]uint64, y, carry uint64) uint64 {
	h0, l0 := bits.Mul64(x[0], y)
	h1, l1 := bits.Mul64(x[1], y)
	h2, l2 := bits.Mul64(x[2], y)
	h3, l3 := bits.Mul64(x[3], y)
	l0, c := bits.Add64(l0, carry, 0)
	l1, c = bits.Add64(l1, h0, c)
	l2, c = bits.Add64(l2, h1, c)
	l3, c = bits.Add64(l3, h2, c)
	h3, _ = bits.Add64(h3, 0, c)
	z[0], c = bits.Add64(z[0], l0, 0)
	z[1], c = bits.Add64(z[1], l1, c)
	z[2], c = bits.Add64(z[2], l2, c)
	z[3], c = bits.Add64(z[3], l3, c)
	carry, _ = bits.Add64(h3, 0, c)

	h0, l0 = bits.Mul64(x[4], y)
	h1, l1 = bits.Mul64(x[5], y)
	h2, l2 = bits.Mul64(x[6], y)
	h3, l3 = bits.Mul64(x[7], y)
	l0, c = bits.Add64(l0, carry, 0)
	l1, c = bits.Add64(l1, h0, c)
	l2, c = bits.Add64(l2, h1, c)
	l3, c = bits.Add64(l3, h2, c)
	h3, _ = bits.Add64(h3, 0, c)
	z[4], c = bits.Add64(z[4], l0, 0)
	z[5], c = bits.Add64(z[5], l1, c)
	z[6], c = bits.Add64(z[6], l2, c)
	z[7], c = bits.Add64(z[7], l3, c)
	carry, _ = bits.Add64(h3, 0, c)
	return carry
}

// mulAdd adds x*y to z and returns the word carried out.
func mulAdd(z, x *words, y uint64) uint64 {
	carry := mulAdd8((*[8]uint64)(z[:8]), (*[8]uint64)(x[:8]), y, 0)
	return mulAdd8((*[8]uint64)(z[8:]), (*[8]uint64)(x[8:]), y, carry)
}

// mulWideGeneric sets z = x*y.
func mulWideGeneric(z *wide, x, y *words) {
	clear(z[:limbs])
	for i, v := range y {
		z[limbs+i] = mulAdd((*words)(z[i:]), x, v)
	}
}

// reduceGeneric sets z = t/R mod m, for t below m*R.
func reduceGeneric(z *words, t *wide, m *modulus) {
	sum := *t
	var carry uint64
	for i := range limbs {
		top := mulAdd((*words)(sum[i:]), &m.value, sum[i]*m.negInverse)
		sum[limbs+i], carry = bits.Add64(sum[limbs+i], top, carry)
	}
	subtractOnce(z, (*words)(sum[limbs:]), carry, m)
}

// subtractOnce sets z to carry*R + x, less m if it is at least m.
func subtractOnce(z, x *words, carry uint64, m *modulus) {
	var less words
	borrow := subWords(&less, x, &m.value, 0)
	choose(z, x, &less, borrow&^carry)
}

func addGeneric(z, x, y *words, m *modulus) {
	subtractOnce(z, z, addWords(z, x, y), m)
}

func subGeneric(z, x, y *words, m *modulus) {
	addIf(z, &m.value, subWords(z, x, y, 0))
}

// subWideGeneric sets z = x - y mod m*R.
func subWideGeneric(z, x, y *wide, m *modulus) {
	high := (*words)(z[limbs:])
	borrow := subWords((*words)(z[:]), (*words)(x[:]), (*words)(y[:]), 0)
	addIf(high, &m.value, subWords(high, (*words)(x[limbs:]), (*words)(y[limbs:]), borrow))
}

func lookupGeneric(z *Element, table []Element, index uint64) {
	var kept words
	for i := range table {
		mask, entry := -isZero(uint64(i)^index), &table[i].w
		for j := 0; j < limbs; j += 4 {
			kept[j] |= entry[j] & mask
			kept[j+1] |= entry[j+1] & mask
			kept[j+2] |= entry[j+2] & mask
			kept[j+3] |= entry[j+3] & mask
		}
	}
	z.w = kept
}
