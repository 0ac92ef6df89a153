//go:build (!amd64 && !arm64) || purego

package field

func mulWide(z *wide, x, y *words)                     { mulWideGeneric(z, x, y) }
func reduce(z *words, t *wide, m *modulus)             { reduceGeneric(z, t, m) }
func add(z, x, y *words, m *modulus)                   { addGeneric(z, x, y, m) }
func sub(z, x, y *words, m *modulus)                   { subGeneric(z, x, y, m) }
func subWide(z, x, y *wide, m *modulus)                { subWideGeneric(z, x, y, m) }
func lookup(z *Element, table []Element, index uint64) { lookupGeneric(z, table, index) }
