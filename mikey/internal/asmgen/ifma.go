package main

import (
	"math/big"

	avo "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// IFMA multiplies the low 52 bits of two lanes and adds either half of the
// product to a third, so numbers are regrouped into twenty 52-bit digits on the
// way in and back on the way out. Reduction then divides by 2^1040; shifting one
// factor up by 16 bits makes that the R = 2^1024 of the other implementations.
const (
	digitBits = 52
	digits    = 20
	excess    = digits*digitBits - 64*limbs

	registers = 3 // that hold twenty digits
	cancelled = 2 // digits that Montgomery's method removes
	folded    = digits - cancelled
)

func powerOfTwo(n int) *big.Int { return new(big.Int).Lsh(big.NewInt(1), uint(n)) }

// regroup returns v, in base 2^from, as size registers in base 2^to, starting at
// bit start. A lane's bits above its digit hold rubbish.
func regroup(v vector, from, to, start, size int) (out vector) {
	for r := range size {
		position := func(lane int) int { return start + (r*lanes+lane)*to }
		first := min(max(position(0), 0)/from/lanes, len(v)-2)
		var parts vector
		for part := range (to+from-2)/from + 1 {
			source := func(lane int) int { return (position(lane)+from)/from - 1 + part }
			picked := apply(avo.VMOVDQU64, constant(func(lane int) uint64 { return uint64(source(lane)-first*lanes) % (2 * lanes) }))
			avo.VPERMI2Q(v[first+1], v[first], picked)
			shift, sign := avo.VPSLLVQ, 1
			if part == 0 {
				shift, sign = avo.VPSRLVQ, -1
			}
			parts = append(parts, apply(shift, constant(func(lane int) uint64 {
				if s := source(lane); s >= 0 && s < len(v)*lanes {
					return uint64(sign * (s*from - position(lane)))
				}
				return 64 // which leaves nothing
			}), picked))
		}
		for _, part := range parts[1:] {
			avo.VPORQ(part, parts[0], parts[0])
		}
		out = append(out, parts[0])
	}
	return out
}

// raised returns register r of v moved up by some lanes, from 1 to 7.
func (v vector) raised(by, r int) reg.Register {
	at := func(i int) reg.Register {
		if i < 0 || i >= len(v) {
			return zero()
		}
		return v[i]
	}
	return apply(avo.VALIGNQ, operand.U8(lanes-by), at(r-1), at(r))
}

func (v vector) add(other vector) {
	for i, r := range v {
		avo.VPADDQ(other[i], r, r)
	}
}

// halves accumulates products. The high halves belong one lane further up.
type halves struct{ low, high vector }

func newHalves(size int) halves { return halves{zeros(size), zeros(size)} }

func (h halves) accumulate(r int, x, y reg.Register) {
	avo.VPMADD52LUQ(x, y, h.low[r])
	avo.VPMADD52HUQ(x, y, h.high[r])
}

func (h halves) total() vector {
	for i, r := range h.low {
		avo.VPADDQ(h.high.raised(1, i), r, r)
	}
	return h.low
}

// normalize carries until the lowest count lanes are digits. The next lane takes
// what they shed.
func (v vector) normalize(count int) {
	perLane := func(r int, inside, outside uint64) operand.Mem {
		return constant(func(lane int) uint64 {
			if r*lanes+lane < count {
				return inside
			}
			return outside
		})
	}
	largest := func(r int) operand.Mem { return perLane(r, 1<<digitBits-1, 1<<64-1) }
	trim := func() {
		for i, r := range v {
			avo.VPANDQ(largest(i), r, r)
		}
	}
	var shed vector
	for i, r := range v {
		shed = append(shed, apply(avo.VPSRLVQ, perLane(i, digitBits, 64), r))
	}
	trim()
	halves{v, shed}.total()
	ripple(v, 1,
		func(r int) reg.Register { return compare(greater, v[r], largest(r)) },
		func(r int) reg.Register { return compare(equal, v[r], largest(r)) })
	trim()
}

// term is the product of two parameters.
type term struct {
	x, y     string
	negative bool
}

// result is a sum of terms on its way to a parameter. Its methods are the stages.
type result struct {
	param string
	terms []term

	value vector
	spilt operand.Mem // the digits to fold, where they can be broadcast from
}

func spill(v vector) operand.Mem {
	local := avo.AllocLocal(8 * lanes * len(v))
	v.store(local)
	return local
}

// multiply sets value to the forty digits of the sum, not yet carried.
func (z *result) multiply() {
	product := newHalves(2 * digits / lanes)
	for _, t := range z.terms {
		y := spill(regroup(loadElement(t.y), 64, digitBits, -excess, registers))
		x := loadElement(t.x)
		if t.negative {
			x, _ = difference(loadPrime(), x)
		}
		x = regroup(x, 64, digitBits, 0, registers)
		for shift := range lanes {
			shifted := x
			if shift > 0 {
				shifted = nil
				for r := 0; r*lanes < digits+shift; r++ {
					shifted = append(shifted, x.raised(shift, r))
				}
			}
			for i := shift; i < digits; i += lanes {
				factor := apply(avo.VPBROADCASTQ, word(y, i))
				for r := range shifted {
					product.accumulate(i/lanes+r, factor, shifted[r])
				}
			}
		}
	}
	z.value = product.total()
}

// split sets the digits to fold aside and moves the others down.
func (z *result) split() {
	z.value[:registers].normalize(folded)
	z.spilt = spill(z.value[:registers])
	upper := z.value[folded/lanes:]
	z.value = nil
	for r := range registers {
		z.value = append(z.value, upper.raised(lanes-folded%lanes, r+1))
	}
}

// fold adds each digit set aside times its weight, a negative power of two,
// modulo p. Unlike Montgomery's steps, these do not wait for each other.
func (z *result) fold() {
	// Two sets of accumulators hide the multiplier's latency.
	sums := [2]halves{newHalves(registers), newHalves(registers)}
	for i := range folded {
		weight := new(big.Int).ModInverse(powerOfTwo(digitBits*(folded-i)), prime)
		factor := apply(avo.VPBROADCASTQ, word(z.spilt, i))
		for r := range registers {
			sums[i%2].accumulate(r, factor, apply(avo.VMOVDQU64, digitsOf(weight, digitBits, r)))
		}
	}
	sums[0].low.add(sums[1].low)
	sums[0].high.add(sums[1].high)
	z.value.add(sums[0].total())
}

// cancel adds the multiple of p that clears the two lowest digits.
func (z *result) cancel() {
	negInverse := new(big.Int).ModInverse(new(big.Int).Neg(prime), powerOfTwo(cancelled*digitBits))
	k0, k1 := everyLane(digit(negInverse, digitBits, 0)), everyLane(digit(negInverse, digitBits, 1))
	lane := func(i uint64) reg.Register {
		return apply(avo.VPERMQ, z.value[0], apply(avo.VMOVDQU64, everyLane(i)))
	}
	s0, s1 := lane(0), lane(1)
	avo.VPADDQ(apply(avo.VPSRLQ, operand.U8(digitBits), s0), s1, s1)
	quotient := zeros(cancelled)
	avo.VPMADD52LUQ(k0, s0, quotient[0])
	avo.VPMADD52HUQ(k0, s0, quotient[1])
	avo.VPMADD52LUQ(k1, s0, quotient[1])
	avo.VPMADD52LUQ(k0, s1, quotient[1])

	high := zeros(registers)
	for i, factor := range quotient {
		for r := range registers {
			avo.VPMADD52LUQ(digitsOf(new(big.Int).Lsh(prime, uint(digitBits*i)), digitBits, r), factor, z.value[r])
			avo.VPMADD52HUQ(digitsOf(new(big.Int).Lsh(prime, uint(digitBits*(i+1))), digitBits, r), factor, high[r])
		}
	}
	z.value.add(high)
}

const topDigit = cancelled + digits - 1

func (z *result) carry() { z.value.normalize(topDigit) }

// finish stores the value, fully reduced. As p is below 0.6*R, it starts below
// 1.01*p plus 0.6*p for each term.
func (z *result) finish() {
	last := z.value[topDigit/lanes]
	moved, top := avo.ZMM(), avo.GP64()
	avo.VALIGNQ(operand.U8(topDigit%lanes), last, last, moved)
	avo.VMOVQ(moved.AsX(), top)
	avo.SHRQ(operand.U8(digitBits-excess), top)
	overflow := avo.GP32()
	avo.MOVL(top.As32(), overflow)

	v := regroup(z.value, digitBits, 64, cancelled*digitBits, limbs/lanes)
	for range z.terms {
		v = subtractPrime(v, overflow)
	}
	v.store(pointer(z.param, avo.GP64()))
}

// montgomery emits a routine that reads all its operands before it stores any
// result. Results take each stage in turn, so that one's waits overlap the other's work.
func montgomery(name, params string, results ...*result) {
	beginVector(name, params)
	for _, stage := range []func(*result){
		(*result).multiply, (*result).split, (*result).fold, (*result).cancel, (*result).carry, (*result).finish,
	} {
		for _, z := range results {
			stage(z)
		}
	}
	endVector()
}

func multiplyVector() {
	set := func(param string, terms ...term) *result { return &result{param: param, terms: terms} }
	plus := func(x, y string) term { return term{x, y, false} }
	minus := func(x, y string) term { return term{x, y, true} }
	montgomery("mulIFMA", "z, x, y", set("z", plus("x", "y")))
	montgomery("mulPairIFMA", "y, a, b, z, c, d", set("y", plus("a", "b")), set("z", plus("c", "d")))
	montgomery("mulSubIFMA", "z, a, b, c, d", set("z", plus("a", "b"), minus("c", "d")))
	montgomery("mulComplexIFMA", "re, im, a, b, c, d",
		set("re", plus("a", "c"), minus("b", "d")), set("im", plus("a", "d"), plus("b", "c")))
}
