package eccsi

import "filippo.io/nistec"

// multiples holds [digit * 16^place]base at [place][digit-1], so that a
// multiplication is one addition for each hexadecimal digit.
type multiples [2 * scalarSize][15]point

func newMultiples(base *point) *multiples {
	m := new(multiples)
	unit := nistec.NewP256Point().Set(base)
	for place := range m {
		row := &m[place]
		row[0].Set(unit)
		for i := 1; i < len(row); i++ {
			row[i].Add(&row[i-1], unit)
		}
		unit.Double(&row[7])
	}
	return m
}

// times returns [n]base. It does not take constant time: n must be public.
func (m *multiples) times(n *scalar) *point {
	sum, octets := nistec.NewP256Point(), n.Bytes()
	for place := range m {
		if digit := octets[scalarSize-1-place/2] >> (place % 2 * 4) & 15; digit != 0 {
			sum.Add(sum, &m[place][digit-1])
		}
	}
	return sum
}
