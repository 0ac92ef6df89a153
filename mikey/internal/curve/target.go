package curve

import (
	"sync"

	"github.com/go-mcptt/mcptt/mikey/internal/field"
)

// Target is a value of the pairing: a member of PF_p, that is of F_p^2 up to a
// factor in F_p (RFC 6508 section 2.1). There the conjugate is the inverse.
type Target struct{ value field.Complex }

// AppendBytes appends the representative Im/Re (RFC 6508 section 4).
func (t *Target) AppendBytes(b []byte) []byte {
	var e field.Element
	return e.Invert(&t.value.Re).Mul(&e, &t.value.Im).AppendBytes(b)
}

// IsG reports whether t is g = <P,P>.
func (t *Target) IsG() bool {
	g := constant(pairedGenerator)
	return g.Mul(&g, &t.value.Re).Equal(&t.value.Im)&^t.value.Re.IsZero() == 1
}

// SetPowerOfG sets t = g^k, building g's table on first use.
func (t *Target) SetPowerOfG(k *field.Scalar) *Target {
	table, recoded := powersOfG(), recode(k)
	t.value = field.Complex{}
	t.value.Re.SetOne()
	var entry field.Element
	for round := spacing - 1; round >= 0; round-- {
		t.value.Square(&t.value)
		for comb := range combs {
			index, negated := recoded.entry(comb, round)
			table.lookup(&entry, comb, index)
			entry.NegIf(negated)
			t.value.MulMonic(&t.value, &entry)
		}
	}
	return t
}

var powersOfG = sync.OnceValue(newPowersOfG)

// newPowersOfG builds g's comb table, as representatives.
func newPowersOfG() *column {
	g := field.Complex{Im: constant(pairedGenerator)}
	g.Re.SetOne()
	powers := combTable(g, (*field.Complex).Mul, (*field.Complex).Square, (*field.Complex).Conjugate)
	table := new(column)
	for i := range powers {
		table[i] = powers[i].Re
	}
	field.InvertAll(table[:])
	for i := range powers {
		table[i].Mul(&table[i], &powers[i].Im)
	}
	return table
}
