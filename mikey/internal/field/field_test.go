package field

import (
	"math/big"
	"math/rand/v2"
	"testing"
)

var radix = new(big.Int).Lsh(big.NewInt(1), 8*Size)

func integer(w []uint64) *big.Int {
	n := new(big.Int)
	for i := range w {
		n.Lsh(n, 64).Or(n, new(big.Int).SetUint64(w[len(w)-1-i]))
	}
	return n
}

func fill(w []uint64, n *big.Int) {
	for i := range w {
		w[i] = new(big.Int).And(new(big.Int).Rsh(n, uint(64*i)), new(big.Int).SetUint64(1<<64-1)).Uint64()
	}
}

// awkward returns words that are often all zeros or all ones, so that carries
// run far, as they almost never do in uniform numbers.
func awkward(r *rand.Rand) (w words) {
	for i := 0; i < limbs; {
		v := []uint64{0, 1, 1 << 63, 1<<64 - 1, 1<<64 - 1, r.Uint64(), r.Uint64()}[r.IntN(7)]
		for run := 1 + r.IntN(2)*r.IntN(limbs); run > 0 && i < limbs; run, i = run-1, i+1 {
			w[i] = v
		}
	}
	return w
}

// below returns an awkward number under m, or m less one such.
func below(r *rand.Rand, m *modulus) words {
	w, limit := awkward(r), integer(m.value[:])
	w[limbs-1] %= m.value[limbs-1]
	n := integer(w[:])
	switch r.IntN(8) {
	case 0:
		n.SetInt64(r.Int64N(3))
	case 1:
		n.Sub(limit, big.NewInt(1+r.Int64N(3)))
	case 2, 3:
		n.Neg(n).Mod(n, limit)
	}
	fill(w[:], n)
	return w
}

func TestConstants(t *testing.T) {
	for _, m := range []*modulus{&p, &q} {
		n := integer(m.value[:])
		if !n.ProbablyPrime(0) || m.value[0]*m.negInverse != 1<<64-1 ||
			integer(m.rSquared[:]).Cmp(new(big.Int).Exp(radix, big.NewInt(2), n)) != 0 {
			t.Errorf("constants of %x are wrong", n)
		}
	}
	fourQ := new(big.Int).Lsh(integer(q.value[:]), 2)
	if integer(p.value[:]).Cmp(fourQ.Sub(fourQ, big.NewInt(1))) != 0 {
		t.Error("p is not 4q - 1")
	}
	if integer(one[:]).Cmp(new(big.Int).Mod(radix, integer(p.value[:]))) != 0 {
		t.Error("one is not R mod p")
	}
}

type primitives struct {
	mulWide  func(z *wide, x, y *words)
	reduce   func(z *words, t *wide, m *modulus)
	add, sub func(z, x, y *words, m *modulus)
	subWide  func(z, x, y *wide, m *modulus)
	lookup   func(z *Element, table []Element, index uint64)
}

// "selected" is the assembly wherever that runs.
var implementations = map[string]primitives{
	"selected": {mulWide, reduce, add, sub, subWide, lookup},
	"portable": {mulWideGeneric, reduceGeneric, addGeneric, subGeneric, subWideGeneric, lookupGeneric},
}

// checkPrimitives compares both implementations with math/big. a and b are any
// words; x and y are below m.
func checkPrimitives(t *testing.T, m *modulus, a, b, x, y words) {
	n := integer(m.value[:])
	s, u := wide(append(a[:], x[:]...)), wide(append(b[:], y[:]...))
	for name, impl := range implementations {
		check := func(operation string, got []uint64, want, mod *big.Int) {
			if integer(got).Cmp(want.Mod(want, mod)) != 0 {
				t.Fatalf("%s %s mod %x\na=%x\nb=%x\nx=%x\ny=%x\ngot %x\nwant %x", name, operation, n, a, b, x, y, integer(got), want)
			}
		}
		long := s
		impl.mulWide(&long, &a, &b)
		check("mulWide", long[:], new(big.Int).Mul(integer(a[:]), integer(b[:])), new(big.Int).Mul(radix, radix))

		var z words
		impl.reduce(&z, &s, m)
		check("reduce", z[:], new(big.Int).Mul(integer(s[:]), new(big.Int).ModInverse(radix, n)), n)

		long = u // from here on the result aliases an operand
		impl.subWide(&long, &s, &long, m)
		check("subWide", long[:], new(big.Int).Sub(integer(s[:]), integer(u[:])), new(big.Int).Mul(n, radix))
		z = x
		impl.add(&z, &z, &y, m)
		check("add", z[:], new(big.Int).Add(integer(x[:]), integer(y[:])), n)
		z = y
		impl.sub(&z, &x, &z, m)
		check("sub", z[:], new(big.Int).Sub(integer(x[:]), integer(y[:])), n)
	}
}

func TestPrimitives(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for range 250 {
		for _, m := range []*modulus{&p, &q} {
			checkPrimitives(t, m, awkward(r), awkward(r), below(r, m), below(r, m))
		}
	}
}

func FuzzPrimitives(f *testing.F) {
	f.Add(uint64(0), uint64(0))
	f.Fuzz(func(t *testing.T, seed1, seed2 uint64) {
		r := rand.New(rand.NewPCG(seed1, seed2))
		for _, m := range []*modulus{&p, &q} {
			checkPrimitives(t, m, awkward(r), awkward(r), below(r, m), below(r, m))
		}
	})
}

func TestLookup(t *testing.T) {
	r, table := rand.New(rand.NewPCG(3, 4)), make([]Element, 64)
	for i := range table {
		table[i].w = awkward(r)
	}
	for name, impl := range implementations {
		var got Element
		for i := range table {
			if impl.lookup(&got, table, uint64(i)); got != table[i] {
				t.Errorf("%s: wrong element %d", name, i)
			}
		}
	}
}

func (z *Element) integer() *big.Int { return new(big.Int).SetBytes(z.AppendBytes(nil)) }

func TestElementAndComplex(t *testing.T) {
	r, prime := rand.New(rand.NewPCG(5, 6)), integer(p.value[:])
	check := func(operation string, got *Element, want *big.Int) {
		t.Helper()
		if want.Mod(want, prime); got.integer().Cmp(want) != 0 {
			t.Fatalf("%s = %x, want %x", operation, got.integer(), want)
		}
	}
	mul := func(x, y *Element) *big.Int { return new(big.Int).Mul(x.integer(), y.integer()) }
	for range 100 {
		x := Complex{Element{below(r, &p)}, Element{below(r, &p)}}
		y := Complex{Element{below(r, &p)}, Element{below(r, &p)}}
		monic := Complex{Element{one}, y.Im}
		for name, c := range map[string]struct{ got, factor *Complex }{
			"Mul":      {new(Complex).Mul(&x, &y), &y},
			"Square":   {new(Complex).Square(&x), &x},
			"MulMonic": {new(Complex).MulMonic(&x, &y.Im), &monic},
		} {
			check(name+".Re", &c.got.Re, new(big.Int).Sub(mul(&x.Re, &c.factor.Re), mul(&x.Im, &c.factor.Im)))
			check(name+".Im", &c.got.Im, new(big.Int).Add(mul(&x.Re, &c.factor.Im), mul(&x.Im, &c.factor.Re)))
		}

		var z Element
		check("MulSub", z.MulSub(&x.Re, &x.Im, &y.Re, &y.Im), new(big.Int).Sub(mul(&x.Re, &x.Im), mul(&y.Re, &y.Im)))
		left, right, want := []Element{x.Re, x.Im, y.Re, y.Im}, []Element{y.Im, x.Re, x.Im, y.Im}, mul(&x.Re, &y.Im)
		for n := 2; n <= len(left); n++ {
			check("MulSubAll", z.MulSubAll(left[:n], right), want.Sub(want, mul(&left[n-1], &right[n-1])))
		}
		inverse := new(big.Int)
		inverse.ModInverse(x.Re.integer(), prime) // stays 0 for 0
		check("Invert", z.Invert(&x.Re), inverse)
		if isSquare := z.Sqrt(&x.Re) == 1; isSquare != (big.Jacobi(x.Re.integer(), prime) >= 0) {
			t.Fatalf("Sqrt(%x) reports %v", x.Re.integer(), isSquare)
		}
	}
}

func TestSetBytesRange(t *testing.T) {
	for _, m := range []*modulus{&p, &q} {
		n := integer(m.value[:])
		for _, v := range []*big.Int{new(big.Int), new(big.Int).Sub(n, big.NewInt(1)), n, new(big.Int).Sub(radix, big.NewInt(1))} {
			var z words
			inRange := m.setBytes(&z, (*[Size]byte)(v.FillBytes(make([]byte, Size))))
			got := new(big.Int).SetBytes(m.appendBytes(nil, &z))
			if inRange != (v.Cmp(n) < 0) || got.Cmp(new(big.Int).Mod(v, n)) != 0 {
				t.Errorf("setBytes(%x) = %x, %v", v, got, inRange)
			}
		}
	}
}

func BenchmarkInvert(b *testing.B) {
	x := Element{p.rSquared}
	for b.Loop() {
		x.Invert(&x)
	}
}
