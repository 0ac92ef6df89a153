package field

// Complex is the member Re + i*Im of F_p^2, where i^2 = -1.
type Complex struct{ Re, Im Element }

// Mul sets z = x*y, with three products and two reductions.
func (z *Complex) Mul(x, y *Complex) *Complex {
	var xSum, ySum Element
	var reals, imaginaries, cross wide
	mulWide(&cross, &xSum.Add(&x.Re, &x.Im).w, &ySum.Add(&y.Re, &y.Im).w)
	mulWide(&reals, &x.Re.w, &y.Re.w)
	mulWide(&imaginaries, &x.Im.w, &y.Im.w)
	subWide(&cross, &cross, &reals, &p)
	subWide(&cross, &cross, &imaginaries, &p)
	subWide(&reals, &reals, &imaginaries, &p)
	reduce(&z.Re.w, &reals, &p)
	reduce(&z.Im.w, &cross, &p)
	return z
}

// MulMonic sets z = x*(1 + i*t).
func (z *Complex) MulMonic(x *Complex, t *Element) *Complex {
	var re, im Element
	re.Mul(&x.Re, t)
	im.Mul(&x.Im, t)
	z.Re.Sub(&x.Re, &im)
	z.Im.Add(&x.Im, &re)
	return z
}

// Square sets z = x*x.
func (z *Complex) Square(x *Complex) *Complex {
	var sum, difference, twice Element
	sum.Add(&x.Re, &x.Im)
	difference.Sub(&x.Re, &x.Im)
	twice.Add(&x.Re, &x.Re)
	z.Im.Mul(&twice, &x.Im)
	z.Re.Mul(&sum, &difference)
	return z
}

// Conjugate sets z = x.Re - i*x.Im.
func (z *Complex) Conjugate(x *Complex) *Complex {
	z.Re = x.Re
	z.Im.Neg(&x.Im)
	return z
}
