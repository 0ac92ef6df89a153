package main

// A window holds eight consecutive words of a running sum, lowest first, and eight of a factor.
type window struct {
	sum, factor []operand
	top, spare  operand
	empty       bool // the sum is zero, whatever its registers hold
}

func newWindow(free *pool) *window {
	return &window{sum: free.take(half), factor: free.take(half), top: free.one(), spare: free.one()}
}

// row adds multiplier times the factor, and the word addend unless that is empty. It slides the window
// up, and returns the register with the word that has left it, which the next row overwrites.
// The sum always fits nine words.
func (w *window) row(multiplier, addend operand) (lowest operand) {
	low := additions()
	for j, x := range w.factor {
		if w.empty {
			emit("MUL", multiplier, x, w.sum[j])
		} else {
			emit("MUL", multiplier, x, w.spare)
			low.step(w.sum[j], w.sum[j], w.spare)
		}
	}
	// A product's high word is below the largest word, so the last one has room for the carry.
	emit("UMULH", multiplier, w.factor[half-1], w.top)
	if !w.empty {
		emit("ADC", zero, w.top, w.top)
	}
	high := additions()
	if addend != "" {
		high.step(w.sum[0], w.sum[0], addend)
	}
	for j, x := range w.factor[:half-1] {
		emit("UMULH", multiplier, x, w.spare)
		high.step(w.sum[j+1], w.sum[j+1], w.spare)
	}
	emit("ADC", zero, w.top, w.top)
	lowest = w.sum[0]
	w.sum, w.top, w.empty = append(w.sum[1:], w.top), lowest, false
	return lowest
}

// mulWide multiplies x's halves by y in turn.
func mulWide() {
	free, argument := text("mulWide", 0, "z", "x", "y")
	z, x, y := argument("z", free.one()), argument("x", free.one()), argument("y", free.one())
	w, multipliers, addends := newWindow(free), free.take(2), free.take(2)
	for _, base := range []int{0, half} {
		x.from(base).load(w.factor)
		w.empty = true
		for i := 0; i < limbs; i += 2 {
			y.from(i).load(multipliers)
			earlier := []operand{"", ""}
			if base > 0 {
				earlier = addends
				z.from(base + i).load(addends)
			}
			for k, multiplier := range multipliers {
				emit("MOVD", w.row(multiplier, earlier[k]), z.at(base+i+k))
			}
		}
		z.from(base + limbs).store(w.sum)
	}
	emit("RET")
}

// reduce is Montgomery reduction, eight quotient words at a time. It cancels
// the low half of t, then adds the high half.
func reduce() {
	free, argument := text("reduce", 3*half, "z", "t", "m")
	quotient, low, carried := frame, frame.from(half), frame.from(2*half)
	t, m, inverse := argument("t", free.one()), argument("m", free.one()), free.one()
	w, multipliers, addends := newWindow(free), free.take(2), free.take(2)
	emit("MOVD", m.at(limbs), inverse)
	cancel := func(addend memory) {
		m.load(w.factor)
		for i := 0; i < half; i += 2 {
			for _, multiplier := range multipliers {
				emit("MUL", inverse, w.sum[0], multiplier)
				w.row(multiplier, "")
			}
			quotient.from(i).store(multipliers)
		}
		m.from(half).load(w.factor)
		for i := 0; i < half; i += 2 {
			quotient.from(i).load(multipliers)
			addend.from(i).load(addends)
			for k, multiplier := range multipliers {
				emit("MOVD", w.row(multiplier, addends[k]), low.at(i+k))
			}
		}
	}
	t.load(w.sum)
	cancel(t.from(half))
	carried.store(w.sum)
	low.load(w.sum)
	cancel(carried)

	low.load(w.factor)
	value := append(w.factor, w.sum...)
	additions().over(value, value, t.from(limbs), addends)
	subtractOnce(argument("z", t.base), value, m, append(addends, w.spare))
	emit("RET")
}
