package field

// Complex is the member Re + i*Im of F_p^2, where i^2 = -1.
type Complex struct{ Re, Im Element }

// Mul sets z = x*y.
func (z *Complex) Mul(x, y *Complex) *Complex {
	mulComplex(&z.Re.w, &z.Im.w, &x.Re.w, &x.Im.w, &y.Re.w, &y.Im.w)
	return z
}

// MulMonic sets z = x*(1 + i*t).
func (z *Complex) MulMonic(x *Complex, t *Element) *Complex {
	var re, im Element
	MulPair(&re, &x.Re, t, &im, &x.Im, t)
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
	MulPair(&z.Im, &twice, &x.Im, &z.Re, &sum, &difference)
	return z
}

// Conjugate sets z = x.Re - i*x.Im.
func (z *Complex) Conjugate(x *Complex) *Complex {
	z.Re = x.Re
	z.Im.Neg(&x.Im)
	return z
}
