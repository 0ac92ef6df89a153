package curve

import "github.com/go-mcptt/mcptt/mikey/internal/field"

// Pair sets t = <a,b> (RFC 6508 section 3.2), which equals <b,a>. a must have
// order q. If b has not, t is of no use but computing it is harmless.
func (t *Target) Pair(a, b *Affine) *Target {
	var f, value field.Complex
	f.Re.SetOne()
	var l line
	w := newWalker(a)
	for _, s := range millerSteps() {
		if s == stepDouble {
			f.Square(&f)
		}
		w.take(s, &l)
		field.MulPair(&value.Re, &l.slope, &b.u, &value.Im, &l.scale, &b.v)
		value.Re.Add(&value.Re, &l.offset)
		f.Mul(&f, &value)
	}
	return t.finish(&f)
}

// finish raises f to the cofactor (p + 1)/q = 4.
func (t *Target) finish(f *field.Complex) *Target {
	t.value.Square(f).Square(&t.value)
	return t
}
