package eccsi

import "filippo.io/nistec"

// Nothing here takes constant time: the scalars must be public, as those of a signature are.

const (
	digitBits = 7
	places    = 8*scalarSize/digitBits + 1
	maxDigit  = 1 << (digitBits - 1)
)

// multiples holds [digit * 128^place]base at [place][digit-1], so that a multiplication is
// one addition for each digit from -63 to 64.
type multiples [places][maxDigit]point

func newMultiples(base *point) *multiples {
	m := new(multiples)
	unit := nistec.NewP256Point().Set(base)
	for place := range m {
		row := &m[place]
		row[0].Set(unit)
		for i := 1; i < len(row); i++ {
			row[i].Add(&row[i-1], unit)
		}
		unit.Double(&row[maxDigit-1])
	}
	return m
}

// bitsAt returns count bits of a big-endian number, from the given one up.
func bitsAt(octets []byte, first, count int) (value int) {
	for bit := min(first+count, 8*len(octets)) - 1; bit >= first; bit-- {
		value = value<<1 | int(octets[len(octets)-1-bit/8]>>(bit%8)&1)
	}
	return value
}

// times returns [n]base.
func (m *multiples) times(n *scalar) *point {
	sum, octets, carry := nistec.NewP256Point(), n.Bytes(), 0
	var negated point
	for place := range m {
		digit := bitsAt(octets, place*digitBits, digitBits) + carry
		carry = 0
		if digit > maxDigit {
			digit, carry = digit-2*maxDigit, 1
		}
		if digit > 0 {
			sum.Add(sum, &m[place][digit-1])
		} else if digit < 0 {
			sum.Add(sum, negated.Negate(&m[place][-digit-1]))
		}
	}
	return sum
}

func timesPublic(n *scalar, base *point) *point {
	if assembly {
		return times(n, base)
	}
	return timesByNAF(n, base)
}

// timesByNAF returns [n]base by n's non-adjacent form of width 5.
func timesByNAF(n *scalar, base *point) *point {
	const width = 5
	var odd [1 << (width - 2)]point // [1]base, [3]base, ...
	var other point
	odd[0].Set(base)
	other.Double(base)
	for i := 1; i < len(odd); i++ {
		odd[i].Add(&odd[i-1], &other)
	}
	var digits [8*scalarSize + 1]int8
	octets, carry := n.Bytes(), 0
	for bit := 0; bit < len(digits); {
		digit := bitsAt(octets, bit, width) + carry
		if digit%2 == 0 {
			bit++
			continue
		}
		carry = digit >> (width - 1)
		digits[bit] = int8(digit - carry<<width)
		bit += width
	}
	sum := nistec.NewP256Point()
	for bit := len(digits) - 1; bit >= 0; bit-- {
		sum.Double(sum)
		if digit := digits[bit]; digit > 0 {
			sum.Add(sum, &odd[digit/2])
		} else if digit < 0 {
			sum.Add(sum, other.Negate(&odd[-digit/2]))
		}
	}
	return sum
}
