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

// Lines is the part of a pairing that depends on its first point alone: the
// line of each step, divided by its scale. It is as secret as that point.
type Lines struct{ slopes, offsets []field.Element }

// NewLines precomputes pairings with a, which must have order q.
func NewLines(a *Affine) *Lines {
	steps := millerSteps()
	lines := &Lines{make([]field.Element, len(steps)), make([]field.Element, len(steps))}
	inverses := make([]field.Element, len(steps))
	var l line
	w := newWalker(a)
	for i, s := range steps {
		w.take(s, &l)
		lines.slopes[i], lines.offsets[i], inverses[i] = l.slope, l.offset, l.scale
	}
	field.InvertAll(inverses)
	for i := range steps {
		slope, offset := &lines.slopes[i], &lines.offsets[i]
		field.MulPair(slope, slope, &inverses[i], offset, offset, &inverses[i])
	}
	return lines
}

// PairLines is Pair with the first point precomputed.
func (t *Target) PairLines(a *Lines, b *Affine) *Target {
	// Divided by i*v, a line is 1 + i*(slope*(-u/v) - offset*(1/v)), which is
	// cheap to multiply by. The factors i come to a power of i, which finish removes.
	var overV, minusUOverV, im field.Element
	overV.Invert(&b.v)
	minusUOverV.Mul(&b.u, &overV).Neg(&minusUOverV)
	var f field.Complex
	f.Re.SetOne()
	for i, s := range millerSteps() {
		if s == stepDouble {
			f.Square(&f)
		}
		f.MulMonic(&f, im.MulSub(&a.slopes[i], &minusUOverV, &a.offsets[i], &overV))
	}
	return t.finish(&f)
}
