package field

// Element is a member of F_p. The zero value is 0.
type Element struct{ w words }

// SetBytes sets z to the big-endian number b and reports whether it is below p.
func (z *Element) SetBytes(b *[Size]byte) bool { return p.setBytes(&z.w, b) }

// AppendBytes appends z as Size big-endian octets.
func (z *Element) AppendBytes(b []byte) []byte { return p.appendBytes(b, &z.w) }

// SetOne sets z = 1.
func (z *Element) SetOne() *Element { z.w = one; return z }

// Add sets z = x + y.
func (z *Element) Add(x, y *Element) *Element { addElements(&z.w, &x.w, &y.w); return z }

// Sub sets z = x - y.
func (z *Element) Sub(x, y *Element) *Element { subElements(&z.w, &x.w, &y.w); return z }

// Neg sets z = -x.
func (z *Element) Neg(x *Element) *Element { return z.Sub(&Element{}, x) }

// NegIf negates z if cond is 1.
func (z *Element) NegIf(cond uint64) {
	var negated Element
	choose(&z.w, &negated.Neg(z).w, &z.w, cond)
}

// Mul sets z = x*y.
func (z *Element) Mul(x, y *Element) *Element { mulElements(&z.w, &x.w, &y.w); return z }

// MulPair sets y = a*b and z = c*d, which AVX-512 does faster than two Muls.
func MulPair(y, a, b, z, c, d *Element) { mulPair(&y.w, &a.w, &b.w, &z.w, &c.w, &d.w) }

// Square sets z = x*x.
func (z *Element) Square(x *Element) *Element { return z.Mul(x, x) }

// MulSub sets z = a*b - c*d, with one reduction for both products.
func (z *Element) MulSub(a, b, c, d *Element) *Element {
	mulSub(&z.w, &a.w, &b.w, &c.w, &d.w)
	return z
}

// MulSubAll sets z = a[0]*b[0] - a[1]*b[1] - ..., with as few reductions as it can. a has two
// elements or more, and b at least as many.
func (z *Element) MulSubAll(a, b []Element) *Element { mulSubAll(&z.w, a, b); return z }

// Invert sets z = 1/x, or 0 if x is 0.
func (z *Element) Invert(x *Element) *Element { p.invert(&z.w, &x.w); return z }

// Equal returns 1 if z = x.
func (z *Element) Equal(x *Element) uint64 { return equal(&z.w, &x.w) }

// IsZero returns 1 if z = 0.
func (z *Element) IsZero() uint64 { return equal(&z.w, &words{}) }

// Lookup sets z = table[index], reading the whole table.
func (z *Element) Lookup(table []Element, index uint64) { lookup(z, table, index) }

// Sqrt sets z to a square root of x and returns 1, or returns 0 if there is
// none. As p = 3 mod 4, the root is x to the power (p+1)/4, which is q.
func (z *Element) Sqrt(x *Element) uint64 {
	var powers [16]Element
	powers[0].SetOne()
	for i := 1; i < len(powers); i++ {
		powers[i].Mul(&powers[i-1], x)
	}
	z.SetOne()
	for bit := 8*Size - 4; bit >= 0; bit -= 4 {
		z.Square(z).Square(z).Square(z).Square(z)
		z.Mul(z, &powers[q.value[bit/64]>>(bit%64)&15])
	}
	return new(Element).Square(z).Equal(&powers[1])
}

// InvertAll inverts every element at the price of one inversion and three
// multiplications each. If any is 0, all become 0.
func InvertAll(elements []Element) {
	before := make([]Element, len(elements))
	var product Element
	product.SetOne()
	for i := range elements {
		before[i] = product
		product.Mul(&product, &elements[i])
	}
	product.Invert(&product)
	for i := len(elements) - 1; i >= 0; i-- {
		MulPair(&elements[i], &before[i], &product, &product, &product, &elements[i])
	}
}
