package media

// A bitWriter appends fields that do not end on octet boundaries.
type bitWriter struct {
	out  []byte
	free int // unused low bits of the last octet
}

// write appends the low n bits of v; n is at most 8.
func (w *bitWriter) write(v byte, n int) {
	v &= 0xff >> (8 - n)
	if n > w.free {
		n -= w.free
		if w.free > 0 {
			w.out[len(w.out)-1] |= v >> n
		}
		w.out, w.free = append(w.out, 0), 8
	}
	w.free -= n
	w.out[len(w.out)-1] |= v << w.free
}

// writeBits appends the first n bits of data.
func (w *bitWriter) writeBits(data []byte, n int) {
	for _, b := range data {
		take := min(n, 8)
		w.write(b>>(8-take), take)
		n -= take
	}
}

func (w *bitWriter) align() { w.free = 0 }

// A bitReader is the inverse of a bitWriter. Callers check left before they read.
type bitReader struct {
	in  []byte
	pos int
}

func (r *bitReader) left() int { return 8*len(r.in) - r.pos }

func (r *bitReader) read(n int) byte {
	i := r.pos / 8
	window := uint16(r.in[i]) << 8
	if i+1 < len(r.in) {
		window |= uint16(r.in[i+1])
	}
	window <<= r.pos % 8
	r.pos += n
	return byte(window >> (16 - n))
}

func (r *bitReader) readBits(n int) []byte {
	if n == 0 {
		return nil
	}
	data := make([]byte, (n+7)/8)
	for i := range data {
		take := min(n-8*i, 8)
		data[i] = r.read(take) << (8 - take)
	}
	return data
}

func (r *bitReader) align() { r.pos = (r.pos + 7) &^ 7 }
