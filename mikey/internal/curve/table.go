package curve

import (
	"sync"

	"github.com/go-mcptt/mcptt/mikey/internal/field"
)

// Table holds the multiples of one point that Sum needs.
type Table struct{ x, y column }

// NewTable builds the table of base, which must have order q.
func NewTable(base *Affine) *Table {
	points := combTable(*new(Point).SetAffine(base), (*Point).Add, (*Point).double, (*Point).negate)
	t := new(Table)
	inverses := t.y[:]
	for i := range points {
		inverses[i] = points[i].z
	}
	field.InvertAll(inverses)
	for i := range points {
		field.MulPair(&t.x[i], &points[i].yx.Im, &inverses[i], &t.y[i], &points[i].yx.Re, &inverses[i])
	}
	return t
}

// Generator returns the table of P, building it on first use.
func Generator() *Table { return generatorTable() }

var generatorTable = sync.OnceValue(func() *Table { return NewTable(generator()) })

func generator() *Affine {
	x, y := constant(generatorX), constant(generatorY)
	return fromCoordinates(&x, &y)
}

// Multiple stands for Scalar times the point that Base was built from.
type Multiple struct {
	Scalar *field.Scalar
	Base   *Table
}

// Sum sets p to the sum of the multiples, which share their doublings.
func (p *Point) Sum(multiples ...Multiple) *Point {
	recoded := make([]signedDigits, 0, 2)
	for _, m := range multiples {
		recoded = append(recoded, recode(m.Scalar))
	}
	p.setIdentity()
	var yx field.Complex
	for round := spacing - 1; round >= 0; round-- {
		p.double(p)
		for i, m := range multiples {
			for comb := range combs {
				index, negated := recoded[i].entry(comb, round)
				m.Base.x.lookup(&yx.Im, comb, index)
				m.Base.y.lookup(&yx.Re, comb, index)
				yx.Im.NegIf(negated)
				p.addNormalized(&yx)
			}
		}
	}
	return p
}
