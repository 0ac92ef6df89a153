package curve

import (
	"math/big"
	"slices"

	"github.com/go-mcptt/mcptt/mikey/internal/field"
)

// This file is RFC 6508 as written, in affine coordinates on y^2 = x^3 - 3x with
// math/big: slow, and sharing no formula with the code it checks.

var (
	bigP = func() *big.Int {
		var minusOne field.Element
		p := new(big.Int).SetBytes(minusOne.SetOne().Neg(&minusOne).AppendBytes(nil))
		return p.Add(p, big.NewInt(1))
	}()
	bigQ           = new(big.Int).Rsh(new(big.Int).Add(bigP, big.NewInt(1)), 2)
	modelGenerator = &modelPoint{fromHex(generatorX), fromHex(generatorY)}
)

func fromHex(s string) *big.Int {
	n, _ := new(big.Int).SetString(s, 16)
	return n
}

func reduced(n *big.Int) *big.Int  { return n.Mod(n, bigP) }
func plus(a, b *big.Int) *big.Int  { return reduced(new(big.Int).Add(a, b)) }
func minus(a, b *big.Int) *big.Int { return reduced(new(big.Int).Sub(a, b)) }
func times(a, b *big.Int) *big.Int { return reduced(new(big.Int).Mul(a, b)) }
func over(a, b *big.Int) *big.Int  { return times(a, new(big.Int).ModInverse(b, bigP)) }
func octets(n *big.Int) []byte     { return n.FillBytes(make([]byte, field.Size)) }

// modelPoint is nil for the identity.
type modelPoint struct{ x, y *big.Int }

// liftX returns a point with that x, or nil if there is none.
func liftX(x *big.Int) *modelPoint {
	y := new(big.Int).ModSqrt(times(x, minus(times(x, x), big.NewInt(3))), bigP)
	if y == nil {
		return nil
	}
	return &modelPoint{x, y}
}

func (a *modelPoint) bytes() []byte { return slices.Concat([]byte{4}, octets(a.x), octets(a.y)) }

func (a *modelPoint) gradient(b *modelPoint) *big.Int {
	if a.x.Cmp(b.x) == 0 {
		return over(times(big.NewInt(3), minus(times(a.x, a.x), big.NewInt(1))), plus(a.y, a.y))
	}
	return over(minus(a.y, b.y), minus(a.x, b.x))
}

func (a *modelPoint) add(b *modelPoint) *modelPoint {
	switch {
	case a == nil:
		return b
	case b == nil:
		return a
	case a.x.Cmp(b.x) == 0 && plus(a.y, b.y).Sign() == 0:
		return nil
	}
	l := a.gradient(b)
	x := minus(times(l, l), plus(a.x, b.x))
	return &modelPoint{x, minus(times(l, minus(a.x, x)), a.y)}
}

func (a *modelPoint) multiple(k *big.Int) (sum *modelPoint) {
	for i := k.BitLen() - 1; i >= 0; i-- {
		if sum = sum.add(sum); k.Bit(i) == 1 {
			sum = sum.add(a)
		}
	}
	return sum
}

// modelProduct multiplies representatives of PF_p (section 2.1).
func modelProduct(a, b *big.Int) *big.Int {
	return over(plus(a, b), minus(big.NewInt(1), times(a, b)))
}

func modelPowerOfG(k *big.Int) *big.Int {
	power := new(big.Int)
	for i := k.BitLen() - 1; i >= 0; i-- {
		if power = modelProduct(power, power); k.Bit(i) == 1 {
			power = modelProduct(power, fromHex(pairedGenerator))
		}
	}
	return power
}

// modelPairing follows section 3.2.
func modelPairing(r, q *modelPoint) *big.Int {
	v, c := new(big.Int), r
	accumulate := func(other *modelPoint) {
		v = modelProduct(v, over(q.y, minus(times(c.gradient(other), plus(q.x, c.x)), c.y)))
		c = c.add(other)
	}
	n := new(big.Int).Sub(bigQ, big.NewInt(1))
	for i := n.BitLen() - 2; i >= 0; i-- {
		v = modelProduct(v, v)
		if accumulate(c); n.Bit(i) == 1 {
			accumulate(r)
		}
	}
	v = modelProduct(v, v)
	return modelProduct(v, v)
}
