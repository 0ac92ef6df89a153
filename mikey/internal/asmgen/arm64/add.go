package main

import "fmt"

// subtractOnce stores in z the number (carry flag, value), less m if it is at least m. It needs three spare registers.
func subtractOnce(z memory, value []operand, m memory, spare []operand) {
	borrow := spare[2]
	emit("ADC", zero, zero, borrow)
	less := subtractions()
	less.over(value, value, m, spare)
	emit("SBC", zero, borrow, borrow)
	addMasked(z, value, m, spare)
}

// addMasked stores in z the sum of value and, if the last of three spare registers is all ones, m.
func addMasked(z memory, value []operand, m memory, spare []operand) {
	sum := additions()
	for i := 0; i < limbs; i += 2 {
		m.from(i).load(spare[:2])
		for k, word := range spare[:2] {
			emit("AND", spare[2], word, word)
			sum.step(value[i+k], value[i+k], word)
		}
	}
	z.store(value)
}

func add() {
	free, argument := text("add", 0, "z", "x", "y", "m")
	value, spare := free.take(limbs), free.take(3)
	argument("x", free.one()).load(value)
	additions().over(value, value, argument("y", free.one()), spare)
	subtractOnce(argument("z", free.one()), value, argument("m", free.one()), spare)
	emit("RET")
}

// subtract takes the difference of two values of size words and, after a
// borrow, adds m to its top sixteen.
func subtract(name string, size int) {
	free, argument := text(name, 0, "z", "x", "y", "m")
	z, x, y, m := argument("z", free.one()), argument("x", free.one()), argument("y", free.one()), argument("m", free.one())
	value, spare, difference := free.take(limbs), free.take(3), subtractions()
	for base := 0; base < size; base += limbs {
		x.from(base).load(value)
		difference.over(value, value, y.from(base), spare)
		if base+limbs < size {
			z.from(base).store(value)
		}
	}
	emit("SBC", zero, zero, spare[2])
	addMasked(z.from(size-limbs), value, m, spare)
	emit("RET")
}

// lookup reads every element of a table and keeps the one at index.
func lookup() {
	const vectors = limbs / 2
	vector := func(i int) operand { return fmt.Sprintf("V%d.B16", i) }
	four := func(i int) operand {
		return fmt.Sprintf("[%s, %s, %s, %s]", vector(i), vector(i+1), vector(i+2), vector(i+3))
	}
	free, argument := text("lookupNEON", 0, "z", "table", "size", "index")
	z, table := argument("z", free.one()).base, argument("table", free.one()).base
	left, distance, match := argument("size", free.one()).base, argument("index", free.one()).base, free.one()
	mask := vector(2 * vectors)
	for i := range vectors {
		emit("VEOR", vector(i), vector(i), vector(i))
	}
	out.WriteString("\nnext:\n")
	emit("SUBS", "$1", distance, distance)
	emit("SBC", zero, zero, match) // all ones as the distance passes zero
	emit("VDUP", match, fmt.Sprintf("V%d.D2", 2*vectors))
	emit("VLD1.P", "64("+table+")", four(vectors))
	emit("VLD1.P", "64("+table+")", four(vectors+4))
	for i := range vectors {
		emit("VBIT", mask, vector(vectors+i), vector(i))
	}
	emit("SUB", "$1", left, left)
	emit("CBNZ", left, "next")
	emit("VST1.P", four(0), "64("+z+")")
	emit("VST1", four(4), "("+z+")")
	emit("RET")
}
