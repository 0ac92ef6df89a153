//go:build !amd64 || purego

package field

func addElements(z, x, y *words)           { add(z, x, y, &p) }
func subElements(z, x, y *words)           { sub(z, x, y, &p) }
func mulElements(z, x, y *words)           { p.mul(z, x, y) }
func mulPair(y, a, b, z, c, d *words)      { mulPairWords(y, a, b, z, c, d) }
func mulSub(z, a, b, c, d *words)          { mulSubWords(z, a, b, c, d) }
func mulComplex(re, im, a, b, c, d *words) { mulComplexWords(re, im, a, b, c, d) }
func mulSubAll(z *words, a, b []Element)   { mulSubAllWords(z, a, b) }
