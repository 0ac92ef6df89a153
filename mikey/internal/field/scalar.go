package field

// Scalar is an integer modulo q. The zero value is 0.
type Scalar struct{ w words }

// SetBytes sets z to the big-endian number b modulo q, and reports whether b
// was below q.
func (z *Scalar) SetBytes(b *[Size]byte) bool { return q.setBytes(&z.w, b) }

// AppendBytes appends z as Size big-endian octets.
func (z *Scalar) AppendBytes(b []byte) []byte { return q.appendBytes(b, &z.w) }

// Add sets z = x + y.
func (z *Scalar) Add(x, y *Scalar) *Scalar { add(&z.w, &x.w, &y.w, &q); return z }

// Mul sets z = x*y.
func (z *Scalar) Mul(x, y *Scalar) *Scalar { q.mul(&z.w, &x.w, &y.w); return z }

// Invert sets z = 1/x, or 0 if x is 0.
func (z *Scalar) Invert(x *Scalar) *Scalar { q.invert(&z.w, &x.w); return z }

// BelowTwo returns 1 if z is 0 or 1.
func (z *Scalar) BelowTwo() uint64 {
	x := q.plain(&z.w)
	return subWords(&x, &x, &words{2}, 0)
}

// Odd returns whichever of z and z + q is odd, least significant word first.
func (z *Scalar) Odd() [limbs]uint64 {
	x := q.plain(&z.w)
	addIf(&x, &q.value, 1^x[0]&1)
	return x
}

// Order returns q, least significant word first.
func Order() [limbs]uint64 { return q.value }
