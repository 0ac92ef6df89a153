//go:build !purego

package field

import "golang.org/x/sys/cpu"

var useIFMA = cpu.X86.HasAVX512IFMA && cpu.X86.HasAVX512F && cpu.X86.HasAVX512BW &&
	cpu.X86.HasAVX512DQ && cpu.X86.HasAVX512VL

//go:noescape
func addAVX512(z, x, y *words)

//go:noescape
func subAVX512(z, x, y *words)

//go:noescape
func mulIFMA(z, x, y *words)

//go:noescape
func mulPairIFMA(y, a, b, z, c, d *words)

//go:noescape
func mulSubIFMA(z, a, b, c, d *words)

//go:noescape
func mulComplexIFMA(re, im, a, b, c, d *words)

func addElements(z, x, y *words) {
	if useIFMA {
		addAVX512(z, x, y)
	} else {
		add(z, x, y, &p)
	}
}

func subElements(z, x, y *words) {
	if useIFMA {
		subAVX512(z, x, y)
	} else {
		sub(z, x, y, &p)
	}
}

func mulElements(z, x, y *words) {
	if useIFMA {
		mulIFMA(z, x, y)
	} else {
		p.mul(z, x, y)
	}
}

func mulPair(y, a, b, z, c, d *words) {
	if useIFMA {
		mulPairIFMA(y, a, b, z, c, d)
	} else {
		mulPairWords(y, a, b, z, c, d)
	}
}

func mulSub(z, a, b, c, d *words) {
	if useIFMA {
		mulSubIFMA(z, a, b, c, d)
	} else {
		mulSubWords(z, a, b, c, d)
	}
}

func mulSubAll(z *words, a, b []Element) {
	if !useIFMA {
		mulSubAllWords(z, a, b)
		return
	}
	var sum, first, second words
	mulSubIFMA(&sum, &a[0].w, &b[0].w, &a[1].w, &b[1].w)
	for i := 2; i < len(a); i += 2 {
		if i+1 < len(a) {
			mulPairIFMA(&first, &a[i].w, &b[i].w, &second, &a[i+1].w, &b[i+1].w)
			subAVX512(&sum, &sum, &second)
		} else {
			mulIFMA(&first, &a[i].w, &b[i].w)
		}
		subAVX512(&sum, &sum, &first)
	}
	*z = sum
}

func mulComplex(re, im, a, b, c, d *words) {
	if useIFMA {
		mulComplexIFMA(re, im, a, b, c, d)
	} else {
		mulComplexWords(re, im, a, b, c, d)
	}
}
