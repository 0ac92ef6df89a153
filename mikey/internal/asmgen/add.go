package main

import (
	"fmt"

	avo "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// subtractOnce stores in z the value (carry flag, window, low), less m if it is
// at least m. spare must be zero.
func (w *window) subtractOnce(z, low, m operand.Mem) {
	avo.ADCQ(spare, spare)
	value := func(i int) operand.Op {
		if i < half {
			return word(low, i)
		}
		return w[i-half]
	}
	avo.XORL(lo.As32(), lo.As32())
	for i := range limbs {
		avo.MOVQ(value(i), lo)
		avo.SBBQ(word(m, i), lo)
		avo.MOVQ(lo, word(z, i))
	}
	avo.SBBQ(operand.U8(0), spare)
	for i := range limbs {
		avo.MOVQ(word(z, i), lo)
		avo.CMOVQCS(value(i), lo)
		avo.MOVQ(lo, word(z, i))
	}
}

func add() {
	avo.TEXT("addADX", avo.NOSPLIT, "func(z, x, y *[16]uint64, m *[17]uint64)")
	low := avo.AllocLocal(8 * half)
	x, y := pointer("x", reg.RSI), pointer("y", reg.RDI)
	w := newWindow()
	avo.XORL(spare.As32(), spare.As32())
	for i := range half {
		avo.MOVQ(word(x, i), lo)
		avo.ADCQ(word(y, i), lo)
		avo.MOVQ(lo, word(low, i))
	}
	w.load(word(x, half))
	for i, r := range w {
		avo.ADCQ(word(y, half+i), r)
	}
	w.subtractOnce(pointer("z", reg.RSI), low, pointer("m", reg.RDI))
	avo.RET()
}

// subtract takes the difference of two values of size words and, after a
// borrow, adds m to its top sixteen.
func subtract(name string, size int) {
	avo.TEXT(name, avo.NOSPLIT, fmt.Sprintf("func(z, x, y *[%d]uint64, m *[17]uint64)", size))
	z, x, y := pointer("z", spare), pointer("x", reg.RSI), pointer("y", reg.RDI)
	w := newWindow()
	avo.XORL(multiplier.As32(), multiplier.As32())
	for i := range size - half {
		avo.MOVQ(word(x, i), lo)
		avo.SBBQ(word(y, i), lo)
		avo.MOVQ(lo, word(z, i))
	}
	w.load(word(x, size-half))
	for i, r := range w {
		avo.SBBQ(word(y, size-half+i), r)
	}
	// Multiplying by the borrow masks m and, unlike AND, keeps the carry flag.
	// This ADC also leaves that flag clear.
	avo.ADCQ(multiplier, multiplier)
	m, top := pointer("m", reg.RSI), word(z, size-limbs)
	for i := range limbs {
		avo.MULXQ(word(m, i), lo, hi)
		if i < half {
			avo.ADCQ(word(top, i), lo)
		} else {
			avo.ADCQ(w[i-half], lo)
		}
		avo.MOVQ(lo, word(top, i))
	}
	avo.RET()
}
