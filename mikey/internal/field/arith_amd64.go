//go:build !purego

package field

import "golang.org/x/sys/cpu"

var useADX = cpu.X86.HasADX && cpu.X86.HasBMI2 && cpu.X86.HasAVX2

//go:noescape
func mulWideADX(z *wide, x, y *words)

//go:noescape
func reduceADX(z *words, t *wide, m *modulus)

//go:noescape
func addADX(z, x, y *words, m *modulus)

//go:noescape
func subADX(z, x, y *words, m *modulus)

//go:noescape
func subWideADX(z, x, y *wide, m *modulus)

//go:noescape
func lookupAVX2(z, table *Element, size, index uint64)

func mulWide(z *wide, x, y *words) {
	if useADX {
		mulWideADX(z, x, y)
	} else {
		mulWideGeneric(z, x, y)
	}
}

func reduce(z *words, t *wide, m *modulus) {
	if useADX {
		reduceADX(z, t, m)
	} else {
		reduceGeneric(z, t, m)
	}
}

func add(z, x, y *words, m *modulus) {
	if useADX {
		addADX(z, x, y, m)
	} else {
		addGeneric(z, x, y, m)
	}
}

func sub(z, x, y *words, m *modulus) {
	if useADX {
		subADX(z, x, y, m)
	} else {
		subGeneric(z, x, y, m)
	}
}

func subWide(z, x, y *wide, m *modulus) {
	if useADX {
		subWideADX(z, x, y, m)
	} else {
		subWideGeneric(z, x, y, m)
	}
}

func lookup(z *Element, table []Element, index uint64) {
	if useADX {
		lookupAVX2(z, &table[0], uint64(len(table)), index)
	} else {
		lookupGeneric(z, table, index)
	}
}
