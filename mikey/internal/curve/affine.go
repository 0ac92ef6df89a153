// Package curve is the group and the pairing of SAKKE parameter set 1 (RFC 6508
// section 3, RFC 6509 appendix A), in constant time.
//
// The RFC's curve y^2 = x^3 - 3x appears only in encodings. Scaling x and y turns
// it into v^2 = u^3 + u (Affine), where the pairing is cheapest and has the same
// value. That in turn is the Edwards curve x^2 + y^2 = 1 - x^2*y^2 (Point), whose
// addition has no exceptional case to branch on.
package curve

import (
	"errors"
	"fmt"

	"github.com/go-mcptt/mcptt/mikey/internal/field"
)

// EncodedSize is the length of an encoded point.
const EncodedSize = 1 + 2*field.Size

const uncompressed = 0x04

// Affine is a point other than the identity, on v^2 = u^3 + u.
type Affine struct{ u, v field.Element }

// Parse decodes a point (RFC 6508 section 4) and checks that it is on the curve.
func Parse(b []byte) (*Affine, error) {
	if len(b) != EncodedSize {
		return nil, fmt.Errorf("point has %d octets, want %d", len(b), EncodedSize)
	}
	if b[0] != uncompressed {
		return nil, errors.New("point is not in uncompressed form")
	}
	var x, y field.Element
	if !x.SetBytes((*[field.Size]byte)(b[1:])) || !y.SetBytes((*[field.Size]byte)(b[1+field.Size:])) {
		return nil, errors.New("point has a coordinate outside the field")
	}
	a := fromCoordinates(&x, &y)
	var left, right field.Element
	right.Square(&a.u).Mul(&right, &a.u).Add(&right, &a.u)
	if left.Square(&a.v).Equal(&right) == 0 {
		return nil, errors.New("point is not on the curve")
	}
	return a, nil
}

func fromCoordinates(x, y *field.Element) *Affine {
	a := new(Affine)
	a.u.Mul(x, &scales().xInverse)
	a.v.Mul(y, &scales().yInverse)
	return a
}

// AppendBytes appends the encoding that Parse reads.
func (a *Affine) AppendBytes(b []byte) []byte {
	var c field.Element
	b = c.Mul(&a.u, &scales().x).AppendBytes(append(b, uncompressed))
	return c.Mul(&a.v, &scales().y).AppendBytes(b)
}

// HasOrderQ reports whether a is in the subgroup that P generates.
//
// The curve's group is cyclic of order 4q, so that is whether a can be halved
// twice, which two square roots decide. A point is a double when u, and so
// u^2 + 1 = t^2, is a square. The halves' u' satisfy u' + 1/u' = w, where w is the
// square one of 2(u ± t), and u' is a square when w + 2 is. The product w(w + 2)
// has the same quadratic character for either sign.
func (a *Affine) HasOrderQ() bool {
	var one, t, w field.Element
	one.SetOne()
	isDouble := t.Sqrt(w.Square(&a.u).Add(&w, &one))
	w.Add(&a.u, &t)
	w.Mul(&w, t.Add(&w, &one))
	return isDouble&t.Sqrt(&w) == 1
}
