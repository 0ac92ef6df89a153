package main

import (
	"fmt"
	"math/big"

	avo "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

const lanes = 8 // 64-bit lanes in a register

// prime is p of RFC 6509 appendix A. The AVX-512 routines serve no other modulus.
var prime, _ = new(big.Int).SetString(""+
	"997abb1f0a563fda65c61198dad0657a416c0ce19cb48261be9ae358b3e01a2e"+
	"f40aab27e2fc0f1b228730d531a59cb0e791b39ff7c88a19356d27f4a666a6d0"+
	"e26c6487326b4cd4512ac5cd65681ce1b6aff4a831852a82a7cf3c521c3c09aa"+
	"9f94d6af56971f1ffce3e82389857db080c5df10ac7ace87666d807afea85feb", 16)

// vector is a number with one digit in each lane, lowest first.
type vector []reg.Register

// constants is the read-only table that all the routines share.
var constants struct {
	base    operand.Mem
	offsets map[[lanes]uint64]int
}

func startConstants() {
	constants.base = avo.GLOBL("constants", avo.RODATA|avo.NOPTR)
	constants.offsets = map[[lanes]uint64]int{}
}

// constant returns the address of the lanes value(0) to value(7).
func constant(value func(lane int) uint64) operand.Mem {
	var key [lanes]uint64
	for i := range key {
		key[i] = value(i)
	}
	offset, ok := constants.offsets[key]
	if !ok {
		offset = 8 * lanes * len(constants.offsets)
		constants.offsets[key] = offset
		for i, v := range key {
			avo.DATA(offset+8*i, operand.U64(v))
		}
	}
	return constants.base.Offset(offset)
}

func everyLane(v uint64) operand.Mem { return constant(func(int) uint64 { return v }) }

func digit(n *big.Int, bits, i int) uint64 {
	return new(big.Int).Rsh(n, uint(bits*i)).Uint64() & (1<<bits - 1)
}

// digitsOf returns register r's share of n in base 2^bits.
func digitsOf(n *big.Int, bits, r int) operand.Mem {
	return constant(func(lane int) uint64 { return digit(n, bits, r*lanes+lane) })
}

// apply emits an instruction whose result goes to a new register.
func apply(instruction func(...operand.Op), operands ...operand.Op) reg.Register {
	z := avo.ZMM()
	instruction(append(operands, z)...)
	return z
}

func zero() reg.Register {
	z := avo.ZMM()
	avo.VXORPS(z, z, z) // unlike VPXORQ, avo knows that this does not read z
	return z
}

func zeros(registers int) (v vector) {
	for range registers {
		v = append(v, zero())
	}
	return v
}

func compare(predicate operand.U8, x reg.Register, y operand.Op) reg.Register {
	k := avo.K()
	avo.VPCMPUQ(predicate, y, x, k)
	return k
}

// Predicates of VPCMPUQ.
const (
	equal   = operand.U8(0)
	less    = operand.U8(1)
	greater = operand.U8(6)
)

// join gathers one bit from each lane of up to three registers.
func join(registers int, mask func(r int) reg.Register) reg.GPVirtual {
	k, bits := mask(0), avo.GP32()
	avo.KUNPCKBW(k, mask(1), k)
	if registers > 2 {
		avo.KUNPCKWD(k, mask(2), k)
	}
	avo.KMOVD(k, bits)
	return bits
}

// ripple settles the carries of v by one scalar addition: a lane may start a
// carry, or pass on one that reaches it. It adds step to each lane that a carry
// reaches, and returns the carry out of the last.
func ripple(v vector, step uint64, starts, passes func(r int) reg.Register) reg.GPVirtual {
	carries, passing := join(len(v), starts), join(len(v), passes)
	avo.ADDL(carries, carries)
	avo.ADDL(passing, carries)
	avo.XORL(passing, carries)
	for _, r := range v {
		k := avo.K()
		avo.KMOVD(carries, k)
		avo.VPADDQ(everyLane(step), r, k, r)
		avo.SHRL(operand.U8(lanes), carries)
	}
	return carries
}

// An element fills two registers with its sixteen words.
func loadElement(param string) vector {
	from := pointer(param, avo.GP64())
	return vector{apply(avo.VMOVDQU64, from), apply(avo.VMOVDQU64, word(from, lanes))}
}

func loadPrime() vector {
	return vector{apply(avo.VMOVDQU64, digitsOf(prime, 64, 0)), apply(avo.VMOVDQU64, digitsOf(prime, 64, 1))}
}

func (v vector) store(to operand.Mem) {
	for i, r := range v {
		avo.VMOVDQU64(r, word(to, i*lanes))
	}
}

func sum(x, y vector) (z vector, carry reg.GPVirtual) {
	z = vector{apply(avo.VPADDQ, y[0], x[0]), apply(avo.VPADDQ, y[1], x[1])}
	return z, ripple(z, 1,
		func(r int) reg.Register { return compare(less, z[r], x[r]) },
		func(r int) reg.Register { return compare(equal, z[r], everyLane(1<<64-1)) })
}

func difference(x, y vector) (z vector, borrow reg.GPVirtual) {
	z = vector{apply(avo.VPSUBQ, y[0], x[0]), apply(avo.VPSUBQ, y[1], x[1])}
	return z, ripple(z, 1<<64-1,
		func(r int) reg.Register { return compare(less, x[r], y[r]) },
		func(r int) reg.Register { return compare(equal, x[r], y[r]) })
}

// replaceIf sets v to other if mask is all ones, and leaves it if mask is zero.
func (v vector) replaceIf(mask reg.Register, other vector) {
	k := avo.K()
	avo.KMOVD(mask, k)
	for i, r := range v {
		avo.VMOVDQA64(other[i], k, r)
	}
}

// subtractPrime takes p off top*2^1024 + v unless that is below p.
func subtractPrime(v vector, top reg.GPVirtual) vector {
	z, borrow := difference(v, loadPrime())
	avo.SUBL(borrow, top)
	below := avo.GP32()
	avo.MOVL(top, below)
	avo.SARL(operand.U8(31), below)
	avo.SUBL(below, top)
	z.replaceIf(below, v)
	return z
}

func beginVector(name, params string) {
	avo.TEXT(name, 0, fmt.Sprintf("func(%s *[16]uint64)", params))
}

func endVector() {
	avo.VZEROUPPER()
	avo.RET()
}

func addVector() {
	beginVector("addAVX512", "z, x, y")
	subtractPrime(sum(loadElement("x"), loadElement("y"))).store(pointer("z", avo.GP64()))
	endVector()
}

func subVector() {
	beginVector("subAVX512", "z, x, y")
	z, borrow := difference(loadElement("x"), loadElement("y"))
	raised, _ := sum(z, loadPrime())
	avo.NEGL(borrow)
	z.replaceIf(borrow, raised)
	z.store(pointer("z", avo.GP64()))
	endVector()
}
