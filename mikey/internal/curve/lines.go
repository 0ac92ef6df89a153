package curve

import (
	"sync"

	"github.com/go-mcptt/mcptt/mikey/internal/field"
)

// A stride is up to three steps of Miller's loop whose lines are merged into one function. Verticals,
// which the pairing ignores, divide most of their product's degree away (Costello, Boyd, González Nieto
// and Wong, "Avoiding full extension field arithmetic in pairing computations", 2010).
type stride int8

const (
	strideDouble stride = iota
	strideQuadruple
	strideQuadrupleAdd // or subtract
)

// steps returns how many a stride has, and its function's number of coefficients.
func (s stride) steps() (steps, coefficients int) { return int(s) + 1, [...]int{2, 4, 5}[s] }

// millerStrides cover millerSteps. In a non-adjacent form, two doublings or more come before each addition.
var millerStrides = sync.OnceValue(func() (strides []stride) {
	doublings := 0
	flush := func() {
		for ; doublings >= 2; doublings -= 2 {
			strides = append(strides, strideQuadruple)
		}
		for ; doublings > 0; doublings-- {
			strides = append(strides, strideDouble)
		}
	}
	for _, s := range millerSteps() {
		if s == stepDouble {
			doublings++
			continue
		}
		doublings -= 2
		flush()
		strides = append(strides, strideQuadrupleAdd)
	}
	flush()
	return strides
})

// Lines is the part of a pairing that depends on its first point alone, and is as secret as that point.
//
// At the distorted point (-u, i*v), a stride's function is A(u) + i*v*B(u). B is 1 for a doubling, and
// otherwise u + b. For each stride, Lines holds A's coefficients from the lowest up, and then any b.
type Lines struct{ coefficients []field.Element }

// A chord is a line divided by its scale, and the u of the point from which its step starts.
type chord struct{ slope, offset, from field.Element }

func chords(a *Affine) []chord {
	steps := millerSteps()
	list, inverses := make([]chord, len(steps)), make([]field.Element, len(steps))
	var l line
	w := newWalker(a)
	for i, s := range steps {
		w.take(s, &l)
		list[i], inverses[i] = chord{slope: l.slope, offset: l.offset}, l.scale
	}
	field.InvertAll(inverses)
	at := a.u
	for i, s := range steps {
		c, other := &list[i], &a.u
		field.MulPair(&c.slope, &c.slope, &inverses[i], &c.offset, &c.offset, &inverses[i])
		c.from = at
		if s == stepDouble {
			other = &c.from
		}
		at.Square(&c.slope).Sub(&at, &c.from).Sub(&at, other)
	}
	return list
}

// NewLines precomputes pairings with a, which must have order q.
func NewLines(a *Affine) *Lines {
	size := 0
	for _, s := range millerStrides() {
		_, n := s.steps()
		size += n
	}
	all, list := make([]field.Element, size), chords(a)
	var unscaled [][]field.Element
	var scales []field.Element
	rest := all
	for _, s := range millerStrides() {
		steps, n := s.steps()
		switch s {
		case strideDouble:
			rest[0], rest[1] = list[0].offset, list[0].slope
		case strideQuadruple:
			*(*[4]field.Element)(rest) = quadruple(&list[0], &list[1])
		case strideQuadrupleAdd:
			scale := addTo((*[5]field.Element)(rest), quadruple(&list[0], &list[1]), &list[2])
			unscaled, scales = append(unscaled, rest[:n]), append(scales, scale)
		}
		list, rest = list[steps:], rest[n:]
	}
	field.InvertAll(scales)
	for i, f := range unscaled {
		field.MulPair(&f[0], &f[0], &scales[i], &f[1], &f[1], &scales[i])
		field.MulPair(&f[2], &f[2], &scales[i], &f[3], &f[3], &scales[i])
		f[4].Mul(&f[4], &scales[i])
	}
	return &Lines{all}
}

// divide turns the highest coefficients of a polynomial, lowest first, into those of its quotient
// by the vertical u + t. The division is exact, so the lower ones do not matter.
func divide(top []field.Element, t *field.Element) {
	var product field.Element
	for i := len(top) - 2; i >= 0; i-- {
		top[i].Sub(&top[i], product.Mul(&top[i+1], t))
	}
}

// quadruple returns the function of two doublings: -first^2 * second, over the vertical between them
// squared. It uses that (i*v)^2 = -(u^3 + u).
func quadruple(first, second *chord) (f [4]field.Element) {
	// -first^2 is u^3 - square*u^2 + linear*u + ..., less i*v*(twoSlope*u + 2*offset).
	var twoSlope, square, linear, one, t field.Element
	twoSlope.Add(&first.slope, &first.slope)
	field.MulPair(&square, &first.slope, &first.slope, &linear, &twoSlope, &first.offset)
	linear.Sub(one.SetOne(), &linear)

	f[2].Add(&second.slope, &twoSlope)
	field.MulPair(&f[1], &square, &second.slope, &t, &twoSlope, &second.slope)
	f[1].Sub(&second.offset, &f[1]).Add(&f[1], &first.offset).Add(&f[1], &first.offset)
	f[0].MulSub(&linear, &second.slope, &square, &second.offset).Add(&f[0], &twoSlope)
	divide(f[:3], &second.from)
	divide(f[:3], &second.from)
	f[3].Add(&square, &t).Add(&f[3], &second.from).Add(&f[3], &second.from).Neg(&f[3])
	return f
}

// addTo sets f to g times an addition's line, over the vertical between them. It
// returns the leading coefficient of B, by which f is still to be divided.
func addTo(f *[5]field.Element, g [4]field.Element, c *chord) (scale field.Element) {
	var one, s, t field.Element
	b := &g[3]
	f[3].Neg(one.SetOne())
	field.MulPair(&f[2], &g[2], &c.slope, &f[4], b, &c.slope)
	f[2].Sub(&f[2], b)
	field.MulPair(&s, &g[1], &c.slope, &t, &g[2], &c.offset)
	f[1].Add(&s, &t).Sub(&f[1], &one)
	field.MulPair(&s, &g[0], &c.slope, &t, &g[1], &c.offset)
	f[0].Add(&s, &t).Sub(&f[0], b)
	divide(f[:4], &c.from)
	scale.Add(&g[2], &c.slope)
	f[4].Add(&f[4], &g[1]).Add(&f[4], &c.offset).Sub(&f[4], t.Mul(&scale, &c.from))
	return scale
}

// PairLines is Pair with the first point precomputed.
func (t *Target) PairLines(a *Lines, b *Affine) *Target {
	// Divided by i*v, a function is B - i*A/v. The factors i come to a power of i, which finish removes.
	var powers [4]field.Element // -1/v, u/v, u^2/v, u^3/v: as MulSubAll subtracts, it gives -A/v
	powers[0].Invert(&b.v)
	for i := 1; i < len(powers); i++ {
		powers[i].Mul(&powers[i-1], &b.u)
	}
	powers[0].Neg(&powers[0])
	var f, value field.Complex
	f.Re.SetOne()
	rest := a.coefficients
	for _, s := range millerStrides() {
		_, n := s.steps()
		f.Square(&f)
		if s == strideDouble {
			f.MulMonic(&f, value.Im.MulSubAll(rest[:n], powers[:]))
		} else {
			value.Re.Add(&b.u, &rest[n-1])
			value.Im.MulSubAll(rest[:n-1], powers[:])
			f.Square(&f).Mul(&f, &value)
		}
		rest = rest[n:]
	}
	return t.finish(&f)
}
