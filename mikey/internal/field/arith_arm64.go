//go:build !purego

package field

// Every arm64 processor has what these use.

//go:noescape
func mulWide(z *wide, x, y *words)

//go:noescape
func reduce(z *words, t *wide, m *modulus)

//go:noescape
func add(z, x, y *words, m *modulus)

//go:noescape
func sub(z, x, y *words, m *modulus)

//go:noescape
func subWide(z, x, y *wide, m *modulus)

//go:noescape
func lookupNEON(z, table *Element, size, index uint64)

func lookup(z *Element, table []Element, index uint64) {
	lookupNEON(z, &table[0], uint64(len(table)), index)
}
