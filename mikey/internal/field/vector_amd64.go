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

func mulComplex(re, im, a, b, c, d *words) {
	if useIFMA {
		mulComplexIFMA(re, im, a, b, c, d)
	} else {
		mulComplexWords(re, im, a, b, c, d)
	}
}
