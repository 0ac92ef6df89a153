package field

import (
	"math/big"
	"math/rand/v2"
	"testing"
)

type products struct {
	add, sub, mul func(z, x, y *words)
	mulPair       func(y, a, b, z, c, d *words)
	mulSub        func(z, a, b, c, d *words)
	mulComplex    func(re, im, a, b, c, d *words)
}

// "selected" is AVX-512 wherever that runs.
var productImplementations = map[string]products{
	"selected": {addElements, subElements, mulElements, mulPair, mulSub, mulComplex},
	"words": {
		func(z, x, y *words) { add(z, x, y, &p) }, func(z, x, y *words) { sub(z, x, y, &p) },
		p.mul, mulPairWords, mulSubWords, mulComplexWords,
	},
}

// checkProducts compares both implementations with math/big on awkward operands,
// and on operands chosen to give awkward results, whose carries run as far.
func checkProducts(t *testing.T, r *rand.Rand) {
	prime := integer(p.value[:])
	overRadix := new(big.Int).ModInverse(radix, prime)
	product := func(x, y words) *big.Int {
		n := integer(x[:])
		return n.Mul(n, integer(y[:])).Mul(n, overRadix)
	}
	a, b, c, d := below(r, &p), below(r, &p), below(r, &p), below(r, &p)
	if factor := new(big.Int).ModInverse(product(a, words{1}), prime); factor != nil {
		switch goal := integer(b[:]); r.IntN(3) {
		case 0: // a*b - c*d becomes the goal
			goal.Add(goal, product(c, d))
			fallthrough
		case 1: // a*b does
			fill(b[:], goal.Mul(goal, factor).Mod(goal, prime))
		}
	}
	for name, impl := range productImplementations {
		check := func(operation string, got words, want *big.Int) {
			if integer(got[:]).Cmp(want.Mod(want, prime)) != 0 {
				t.Fatalf("%s %s\na=%x\nb=%x\nc=%x\nd=%x\ngot %x\nwant %x", name, operation, a, b, c, d, integer(got[:]), want)
			}
		}
		y, z := a, b // every result aliases an operand
		impl.add(&y, &y, &b)
		check("add", y, new(big.Int).Add(integer(a[:]), integer(b[:])))
		impl.sub(&z, &a, &z)
		check("sub", z, new(big.Int).Sub(integer(a[:]), integer(b[:])))

		y, z = a, d
		impl.mul(&y, &y, &b)
		check("mul", y, product(a, b))
		impl.mulSub(&z, &a, &b, &c, &z)
		check("mulSub", z, new(big.Int).Sub(product(a, b), product(c, d)))

		y, z = c, a
		impl.mulPair(&y, &z, &b, &z, &y, &d)
		check("mulPair, first", y, product(a, b))
		check("mulPair, second", z, product(c, d))

		y, z = a, d
		impl.mulComplex(&y, &z, &y, &c, &b, &z)
		check("mulComplex, re", y, new(big.Int).Sub(product(a, b), product(c, d)))
		check("mulComplex, im", z, new(big.Int).Add(product(a, d), product(c, b)))
	}
}

func TestProducts(t *testing.T) {
	r := rand.New(rand.NewPCG(7, 8))
	for range 400 {
		checkProducts(t, r)
	}
}

func FuzzProducts(f *testing.F) {
	f.Add(uint64(0), uint64(0))
	f.Fuzz(func(t *testing.T, seed1, seed2 uint64) { checkProducts(t, rand.New(rand.NewPCG(seed1, seed2))) })
}

func BenchmarkProducts(b *testing.B) {
	for _, name := range []string{"selected", "words"} {
		impl, x, y := productImplementations[name], p.rSquared, one
		for _, c := range []struct {
			name string
			run  func()
		}{
			{"Add", func() { impl.add(&x, &x, &y) }},
			{"Mul", func() { impl.mul(&x, &x, &x) }},
			{"MulPair", func() { impl.mulPair(&x, &x, &y, &y, &x, &x) }},
			{"MulSub", func() { impl.mulSub(&x, &x, &x, &x, &y) }},
			{"MulComplex", func() { impl.mulComplex(&x, &y, &x, &y, &x, &y) }},
		} {
			b.Run(c.name+"/"+name, func(b *testing.B) {
				for b.Loop() {
					c.run()
				}
			})
		}
	}
}
