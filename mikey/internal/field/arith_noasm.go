//go:build !amd64 || purego

package field

func mulWide(z *wide, x, y *words)                     { mulWideGeneric(z, x, y) }
func reduce(z *words, t *wide, m *modulus)             { reduceGeneric(z, t, m) }
func add(z, x, y *words, m *modulus)                   { addGeneric(z, x, y, m) }
func sub(z, x, y *words, m *modulus)                   { subGeneric(z, x, y, m) }
func subWide(z, x, y *wide, m *modulus)                { subWideGeneric(z, x, y, m) }
func lookup(z *Element, table []Element, index uint64) { lookupGeneric(z, table, index) }

func addElements(z, x, y *words)           { add(z, x, y, &p) }
func subElements(z, x, y *words)           { sub(z, x, y, &p) }
func mulElements(z, x, y *words)           { p.mul(z, x, y) }
func mulPair(y, a, b, z, c, d *words)      { mulPairWords(y, a, b, z, c, d) }
func mulSub(z, a, b, c, d *words)          { mulSubWords(z, a, b, c, d) }
func mulComplex(re, im, a, b, c, d *words) { mulComplexWords(re, im, a, b, c, d) }
