package curve

import (
	"math/bits"

	"github.com/go-mcptt/mcptt/mikey/internal/field"
)

// Multiples of a fixed base come from signed combs (Hamburg, "Fast and compact
// elliptic-curve cryptography", 2012, section 3.3). The scalar is written with
// digits +1 and -1 only. Digit number (comb*teeth + tooth)*spacing + round is
// read in that round, together with the other teeth of its comb, as one table
// entry. That makes combs*spacing additions and spacing - 1 doublings.
const (
	combs   = 7
	teeth   = 7
	spacing = 21
	digits  = combs * teeth * spacing

	// Only entries whose last tooth is +1 are stored; the rest are their negatives.
	combEntries  = 1 << (teeth - 1)
	tableEntries = combs * combEntries
)

// signedDigits has a set bit for each digit +1 and a clear one for each -1.
type signedDigits [digits/64 + 1]uint64

// recode uses that an odd k equals 2d - (2^digits - 1) for d = k>>1 + 2^(digits-1).
func recode(k *field.Scalar) (d signedDigits) {
	odd := k.Odd()
	copy(d[:], odd[:])
	for i := range odd {
		d[i] = d[i]>>1 | d[i+1]<<63
	}
	d[(digits-1)/64] |= 1 << ((digits - 1) % 64)
	return d
}

// entry returns which of a comb's entries a round takes, and whether negated.
func (d *signedDigits) entry(comb, round int) (index, negated uint64) {
	for tooth := range teeth {
		at := (comb*teeth+tooth)*spacing + round
		index |= d[at/64] >> (at % 64) & 1 << tooth
	}
	negated = 1 ^ index>>(teeth-1)
	return (index ^ -negated) & (combEntries - 1), negated
}

// column is one coordinate of every table entry.
type column [tableEntries]field.Element

func (c *column) lookup(z *field.Element, comb int, index uint64) {
	z.Lookup(c[comb*combEntries:][:combEntries], index)
}

// combTable computes the table entries for base in any group.
func combTable[T any](base T, add func(z, x, y *T) *T, double, negate func(z, x *T) *T) []T {
	table := make([]T, tableEntries)
	var flips [teeth]T // what turning a tooth from -1 to +1 adds
	var negated T
	for comb := range combs {
		entries := table[comb*combEntries:][:combEntries]
		for tooth := range teeth {
			switch tooth {
			case 0:
				negate(&entries[0], &base)
			case teeth - 1:
				add(&entries[0], &entries[0], &base)
			default:
				add(&entries[0], &entries[0], negate(&negated, &base))
			}
			flips[tooth] = *double(&base, &base)
			for range spacing - 1 {
				double(&base, &base)
			}
		}
		for i := uint(1); i < combEntries; i++ {
			add(&entries[i], &entries[i&(i-1)], &flips[bits.TrailingZeros(i)])
		}
	}
	return table
}
