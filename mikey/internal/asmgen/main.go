// Command asmgen writes the amd64 assembly of package field. It is a module of
// its own so that the library does not depend on avo.
//
// There are two sets of routines: MULX and ADX for any modulus, and AVX-512 with
// IFMA for p. Each is straight-line code whose addresses depend on no operand;
// lookup's one loop runs over the whole table.
package main

import (
	avo "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

const (
	limbs = 16 // 64-bit words in an element
	half  = 8  // words that fit in registers at once
)

// Registers are assigned by hand because the multiplication needs all fourteen.
var (
	lo, hi     = reg.RAX, reg.RBX
	spare      = reg.RCX
	multiplier = reg.RDX // the implicit operand of MULX
)

// window holds eight consecutive words of a running sum, lowest first.
type window [half]reg.Register

func newWindow() *window {
	return &window{reg.R8, reg.R9, reg.R10, reg.R11, reg.R12, reg.R13, reg.R14, reg.R15}
}

func word(m operand.Mem, i int) operand.Mem { return m.Offset(8 * i) }

func pointer(param string, r reg.Register) operand.Mem {
	return operand.Mem{Base: avo.Load(avo.Param(param), r)}
}

func (w *window) load(from operand.Mem) {
	for i, r := range w {
		avo.MOVQ(word(from, i), r)
	}
}

func (w *window) store(to operand.Mem) {
	for i, r := range w {
		avo.MOVQ(r, word(to, i))
	}
}

func main() {
	avo.ConstraintExpr("!purego")
	mulWide()
	reduce()
	add()
	subtract("subADX", limbs)
	subtract("subWideADX", 2*limbs)
	lookup()

	startConstants()
	addVector()
	subVector()
	multiplyVector()
	avo.Generate()
}
