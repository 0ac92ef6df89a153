package main

import (
	avo "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// lookup reads every element of a table and keeps the one at index.
func lookup() {
	avo.TEXT("lookupAVX2", avo.NOSPLIT, "func(z, table *[16]uint64, size, index uint64)")
	z, table := pointer("z", reg.RDI), pointer("table", reg.RSI)
	left := avo.Load(avo.Param("size"), spare)
	distance, zero, minusOne, mask := avo.YMM(), avo.YMM(), avo.YMM(), avo.YMM()
	avo.VMOVQ(avo.Load(avo.Param("index"), lo), distance.AsX())
	avo.VPBROADCASTQ(distance.AsX(), distance)
	avo.VPXOR(zero, zero, zero)
	avo.VPCMPEQQ(zero, zero, minusOne)
	kept := []reg.VecVirtual{avo.YMM(), avo.YMM(), avo.YMM(), avo.YMM()}
	for _, r := range kept {
		avo.VPXOR(r, r, r)
	}

	avo.Label("next")
	avo.VPCMPEQQ(distance, zero, mask)
	avo.VPADDQ(minusOne, distance, distance)
	for i, r := range kept {
		masked := avo.YMM()
		avo.VPAND(word(table, 4*i), mask, masked)
		avo.VPOR(masked, r, r)
	}
	avo.ADDQ(operand.U32(8*limbs), table.Base)
	avo.DECQ(left)
	avo.JNZ(operand.LabelRef("next"))

	for i, r := range kept {
		avo.VMOVDQU(r, word(z, 4*i))
	}
	avo.VZEROUPPER()
	avo.RET()
}
