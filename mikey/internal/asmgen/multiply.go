package main

import (
	avo "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// row adds multiplier * x[0:8] and the word addend to the window, moves the
// lowest word to out and slides the window up. The sum always fits nine words.
// addend and out may be nil. Clearing the flags first frees the processor to
// overlap one row with the next.
func (w *window) row(x operand.Mem, addend, out operand.Op) {
	avo.XORL(spare.As32(), spare.As32())
	if addend != nil {
		avo.ADOXQ(addend, w[0])
	}
	for j := range half - 1 {
		avo.MULXQ(word(x, j), lo, hi)
		avo.ADCXQ(lo, w[j])
		avo.ADOXQ(hi, w[j+1])
	}
	top := w[0]
	if out != nil {
		avo.MOVQ(top, out)
	}
	avo.MULXQ(word(x, half-1), lo, top)
	avo.ADCXQ(lo, w[half-1])
	avo.ADOXQ(spare, top)
	avo.ADCXQ(spare, top)
	copy(w[:], w[1:])
	w[half-1] = top
}

// mulWide multiplies x's halves by y in turn.
func mulWide() {
	avo.TEXT("mulWideADX", avo.NOSPLIT, "func(z *[32]uint64, x, y *[16]uint64)")
	// No register is left for y's address, so y is copied to the frame.
	y := avo.AllocLocal(8 * limbs)
	from := pointer("y", reg.RSI)
	for i := range limbs {
		avo.MOVQ(word(from, i), lo)
		avo.MOVQ(lo, word(y, i))
	}
	z, x := pointer("z", reg.RDI), pointer("x", reg.RSI)
	w := newWindow()
	for _, base := range []int{0, half} {
		for _, r := range w {
			avo.XORQ(r, r)
		}
		for i := range limbs {
			var addend operand.Op
			if base > 0 {
				addend = word(z, base+i)
			}
			avo.MOVQ(word(y, i), multiplier)
			w.row(word(x, base), addend, word(z, base+i))
		}
		w.store(word(z, base+limbs))
	}
	avo.RET()
}

// reduce is Montgomery reduction, eight quotient words at a time. It cancels
// the low half of t, then adds the high half.
func reduce() {
	avo.TEXT("reduceADX", avo.NOSPLIT, "func(z *[16]uint64, t *[32]uint64, m *[17]uint64)")
	quotient, low := avo.AllocLocal(8*half), avo.AllocLocal(8*half)
	t, m := pointer("t", reg.RSI), pointer("m", reg.RDI)
	w := newWindow()
	cancel := func(addend operand.Mem) {
		for i := range half {
			avo.MOVQ(w[0], multiplier)
			avo.IMULQ(word(m, limbs), multiplier)
			avo.MOVQ(multiplier, word(quotient, i))
			w.row(m, nil, nil)
		}
		for i := range half {
			avo.MOVQ(word(quotient, i), multiplier)
			w.row(word(m, half), word(addend, i), word(low, i))
		}
	}
	w.load(t)
	cancel(word(t, half))
	carried := avo.AllocLocal(8 * half)
	w.store(carried)
	w.load(low)
	cancel(carried)

	avo.XORL(spare.As32(), spare.As32())
	for i := range half {
		avo.MOVQ(word(low, i), lo)
		avo.ADCQ(word(t, limbs+i), lo)
		avo.MOVQ(lo, word(low, i))
	}
	for i, r := range w {
		avo.ADCQ(word(t, limbs+half+i), r)
	}
	w.subtractOnce(pointer("z", reg.RSI), low, m)
	avo.RET()
}
