package curve

import "github.com/go-mcptt/mcptt/mikey/internal/field"

// Point is (x/z, y/z) on the Edwards curve, with t = x*y/z: the extended
// coordinates of Hisil, Wong, Carter and Dawson (2008). It keeps y + i*x as one
// complex number, because the numerators of a sum are the product of two such.
type Point struct {
	yx   field.Complex
	z, t field.Element
}

func (p *Point) setIdentity() *Point {
	*p = Point{}
	p.yx.Re.SetOne()
	p.z.SetOne()
	return p
}

// SetAffine sets p = a by the map x = c*u/v, y = (u + 1)/(u - 1), with c^2 = -2.
// The point of order 2 has no image; it gives a p that Equal matches to nothing.
func (p *Point) SetAffine(a *Affine) *Point {
	var one, above, below, cu field.Element
	above.Add(&a.u, one.SetOne())
	below.Sub(&a.u, &one)
	cu.Mul(&a.u, &scales().edwards)
	p.yx.Im.Mul(&cu, &below)
	p.yx.Re.Mul(&a.v, &above)
	p.z.Mul(&a.v, &below)
	p.t.Mul(&cu, &above)
	return p
}

// Affine converts p, a member of the subgroup. It reports false for the identity.
func (p *Point) Affine() (*Affine, bool) {
	x, y := &p.yx.Im, &p.yx.Re
	var uOverX, above field.Element
	uOverX.Sub(y, &p.z).Mul(&uOverX, x).Invert(&uOverX).Mul(&uOverX, above.Add(y, &p.z))
	a := new(Affine)
	a.u.Mul(&uOverX, x)
	a.v.Mul(&uOverX, &p.z).Mul(&a.v, &scales().edwards)
	return a, x.IsZero() == 0
}

// Equal reports whether p and o are the same point.
func (p *Point) Equal(o *Point) bool {
	var dx, dy field.Element
	dx.MulSub(&p.yx.Im, &o.z, &o.yx.Im, &p.z)
	dy.MulSub(&p.yx.Re, &o.z, &o.yx.Re, &p.z)
	return dx.IsZero()&dy.IsZero()&^p.z.IsZero()&^o.z.IsZero() == 1
}

// Add sets p = a + b.
func (p *Point) Add(a, b *Point) *Point {
	var numerators field.Complex
	var zz, tt, underX, underY field.Element
	field.MulPair(&zz, &a.z, &b.z, &tt, &a.t, &b.t)
	return p.setFractions(numerators.Mul(&a.yx, &b.yx), underX.Sub(&zz, &tt), underY.Add(&zz, &tt))
}

// addNormalized adds the point with coordinates yx and z = 1.
func (p *Point) addNormalized(yx *field.Complex) {
	var numerators field.Complex
	var tt, underX, underY field.Element
	tt.Mul(&yx.Re, &yx.Im).Mul(&tt, &p.t)
	p.setFractions(numerators.Mul(&p.yx, yx), underX.Sub(&p.z, &tt), underY.Add(&p.z, &tt))
}

func (p *Point) double(a *Point) *Point {
	var numerators field.Complex
	var underX, underY field.Element
	numerators.Square(&a.yx)
	underX.Add(&a.yx.Re, &a.yx.Im)
	field.MulPair(&underX, &underX, &underX, &underY, &a.z, &a.z)
	underX.Sub(&underX, &numerators.Im) // x^2 + y^2
	underY.Add(&underY, &underY).Sub(&underY, &underX)
	return p.setFractions(&numerators, &underX, &underY)
}

func (p *Point) negate(a *Point) *Point {
	p.yx.Conjugate(&a.yx)
	p.z = a.z
	p.t.Neg(&a.t)
	return p
}

// setFractions sets p = (numerators.Im/underX, numerators.Re/underY).
func (p *Point) setFractions(numerators *field.Complex, underX, underY *field.Element) *Point {
	field.MulPair(&p.yx.Im, &numerators.Im, underY, &p.yx.Re, &numerators.Re, underX)
	field.MulPair(&p.z, underX, underY, &p.t, &numerators.Re, &numerators.Im)
	return p
}
