package curve

import (
	"slices"
	"sync"

	"github.com/go-mcptt/mcptt/mikey/internal/field"
)

// step is one move of Miller's loop.
type step int8

const (
	stepDouble step = iota
	stepAdd
	stepSubtract
)

// millerSteps lead from a point to its multiple q - 1 (RFC 6508 section 3.2),
// along the non-adjacent form of that public number.
var millerSteps = sync.OnceValue(func() []step {
	n := field.Order()
	n[0]--
	bit := func(i int) uint64 { return n[i/64] >> (i % 64) & 1 }
	var steps []step
	var carry uint64
	for i := range 64*len(n) - 1 {
		switch sum := bit(i) + carry; {
		case sum != 1:
			carry = sum / 2
		case bit(i+1) == 1:
			steps, carry = append(steps, stepSubtract), 1
		default:
			steps, carry = append(steps, stepAdd), 0
		}
		steps = append(steps, stepDouble)
	}
	slices.Reverse(steps)
	return steps[slices.Index(steps, stepAdd)+1:] // the leading digit is the start
})

// line has the value slope*u + offset + i*scale*v at the distorted point (-u, i*v).
type line struct{ slope, offset, scale field.Element }

// walker follows millerSteps. It stands at (x/z, y/z^2), the coordinates of
// Costello, Lange and Naehrig (2010). From a start of order q it never meets the
// identity, nor adds a point to itself or its negative.
type walker struct {
	start   *Affine
	x, y, z field.Element
}

func newWalker(start *Affine) *walker {
	w := &walker{start: start, x: start.u, y: start.v}
	w.z.SetOne()
	return w
}

// take makes a step and sets l to its tangent or chord.
func (w *walker) take(s step, l *line) {
	switch s {
	case stepDouble:
		w.double(l)
	case stepAdd:
		w.add(&w.start.u, &w.start.v, l)
	case stepSubtract:
		w.add(&w.start.u, new(field.Element).Neg(&w.start.v), l)
	}
}

func (w *walker) double(l *line) {
	var xx, zz, sum, difference, twoY, both field.Element
	field.MulPair(&xx, &w.x, &w.x, &zz, &w.z, &w.z)
	sum.Add(&xx, &zz)
	difference.Sub(&xx, &zz)
	twoY.Add(&w.y, &w.y)

	l.slope.Add(&sum, &xx).Add(&l.slope, &xx)
	field.MulPair(&l.slope, &l.slope, &w.z, &l.offset, &w.x, &difference)
	field.MulPair(&l.scale, &twoY, &w.z, &w.x, &difference, &difference)

	field.MulPair(&w.y, &sum, &sum, &both, &difference, &twoY)
	w.y.Add(&w.y, &w.y).Sub(&w.y, &w.x)
	field.MulPair(&w.y, &w.y, &both, &w.z, &twoY, &twoY)
}

func (w *walker) add(u, v *field.Element, l *line) {
	rise, run := &l.slope, &l.scale
	var uz, zz, gap, a field.Element
	field.MulPair(&uz, u, &w.z, &zz, &w.z, &w.z)
	gap.Sub(&w.x, &uz)
	field.MulPair(run, &gap, &w.z, rise, &zz, v)
	rise.Sub(&w.y, rise)
	l.offset.MulSub(rise, u, run, v)

	field.MulPair(&a, a.Add(&w.x, &uz), &gap, &w.z, run, run)
	w.x.MulSub(rise, rise, &a, run)
	field.MulPair(&uz, u, &w.z, &zz, &w.z, &w.z)
	a.Sub(&uz, &w.x).Mul(&a, run)
	w.y.MulSub(rise, &a, v, &zz)
}
