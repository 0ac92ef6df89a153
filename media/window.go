package media

// windowSize is the least that RFC 3711 3.3.2 allows: 1.28 s of speech.
const windowSize = 64

// A window knows which of a stream's latest packet indexes were used.
type window struct {
	highest uint64
	used    uint64 // bit n stands for index highest-n
}

// estimate returns the index nearest to the highest that ends in sequence
// (RFC 3711 3.3.1).
func (w *window) estimate(sequence uint16) uint64 {
	index := int64(w.highest) + int64(int16(sequence-uint16(w.highest)))
	if index < 0 {
		return uint64(sequence)
	}
	return uint64(index)
}

func (w *window) fresh(index uint64) bool {
	if index > w.highest {
		return true
	}
	age := w.highest - index
	return age < windowSize && w.used>>age&1 == 0
}

func (w *window) accept(index uint64) {
	if index > w.highest {
		w.used <<= index - w.highest
		w.highest = index
	}
	w.used |= 1 << (w.highest - index)
}
