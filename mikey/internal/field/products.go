package field

// These build the products modulo p from word arithmetic, where AVX-512 does not
// run. Reducing costs as much as multiplying, so sums are reduced once.

func mulPairWords(y, a, b, z, c, d *words) {
	var ab, cd wide
	mulWide(&ab, a, b)
	mulWide(&cd, c, d)
	reduce(y, &ab, &p)
	reduce(z, &cd, &p)
}

func mulSubWords(z, a, b, c, d *words) {
	var ab, cd wide
	mulWide(&ab, a, b)
	mulWide(&cd, c, d)
	subWide(&ab, &ab, &cd, &p)
	reduce(z, &ab, &p)
}

func mulSubAllWords(z *words, a, b []Element) {
	var sum, product wide
	mulWide(&sum, &a[0].w, &b[0].w)
	for i := 1; i < len(a); i++ {
		mulWide(&product, &a[i].w, &b[i].w)
		subWide(&sum, &sum, &product, &p)
	}
	reduce(z, &sum, &p)
}

// mulComplexWords sets re + i*im = (a + i*b)(c + i*d) with three products.
func mulComplexWords(re, im, a, b, c, d *words) {
	var left, right words
	var reals, imaginaries, cross wide
	add(&left, a, b, &p)
	add(&right, c, d, &p)
	mulWide(&cross, &left, &right)
	mulWide(&reals, a, c)
	mulWide(&imaginaries, b, d)
	subWide(&cross, &cross, &reals, &p)
	subWide(&cross, &cross, &imaginaries, &p)
	subWide(&reals, &reals, &imaginaries, &p)
	reduce(re, &reals, &p)
	reduce(im, &cross, &p)
}
