package curve

import (
	"bytes"
	"cmp"
	"math/big"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/mikey/internal/field"
)

func scalar(k *big.Int) *field.Scalar {
	s := new(field.Scalar)
	s.SetBytes((*[field.Size]byte)(octets(k)))
	return s
}

func randomScalar(seed byte) *big.Int {
	b := make([]byte, field.Size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(b)
	return new(big.Int).Mod(new(big.Int).SetBytes(b), bigQ)
}

func parse(t testing.TB, m *modelPoint) *Affine {
	t.Helper()
	a, err := Parse(m.bytes())
	if err != nil {
		t.Fatal(err)
	}
	return a
}

func samePoint(t *testing.T, what string, got *Point, want *modelPoint) {
	t.Helper()
	a, ok := got.Affine()
	if ok != (want != nil) || ok && !bytes.Equal(a.AppendBytes(nil), want.bytes()) {
		t.Errorf("%s = %x (%v), want %v", what, a.AppendBytes(nil), ok, want)
	}
}

func sameTarget(t *testing.T, what string, got *Target, want *big.Int) {
	t.Helper()
	if !bytes.Equal(got.AppendBytes(nil), octets(want)) {
		t.Errorf("%s = %x, want %x", what, got.AppendBytes(nil), want)
	}
}

func TestFixedBasesAgreeWithModel(t *testing.T) {
	for _, k := range []*big.Int{
		big.NewInt(0), big.NewInt(1), big.NewInt(2), big.NewInt(3), new(big.Int).Lsh(big.NewInt(1), 1021),
		new(big.Int).Sub(bigQ, big.NewInt(1)), new(big.Int).Sub(bigQ, big.NewInt(2)), randomScalar(1), randomScalar(2),
	} {
		samePoint(t, "[k]P for k = "+k.Text(16), new(Point).Sum(Multiple{scalar(k), Generator()}), modelGenerator.multiple(k))
		sameTarget(t, "g^k for k = "+k.Text(16), new(Target).SetPowerOfG(scalar(k)), modelPowerOfG(k))
	}
}

func TestSumOfTwoBases(t *testing.T) {
	z, a, b := randomScalar(3), randomScalar(4), randomScalar(5)
	base := modelGenerator.multiple(z)
	table := NewTable(parse(t, base))
	sum := func(a, b *big.Int) *Point {
		return new(Point).Sum(Multiple{scalar(a), Generator()}, Multiple{scalar(b), table})
	}
	samePoint(t, "[a]P + [b]Z", sum(a, b), modelGenerator.multiple(a).add(base.multiple(b)))
	samePoint(t, "[z]P + Z", sum(z, big.NewInt(1)), base.add(base))
	samePoint(t, "[-z]P + Z", sum(new(big.Int).Sub(bigQ, z), big.NewInt(1)), nil)
}

func TestEqual(t *testing.T) {
	five := new(Point).Sum(Multiple{scalar(big.NewInt(5)), Generator()})
	model := modelGenerator.multiple(big.NewInt(5))
	orderTwo := &modelPoint{new(big.Int), new(big.Int)}
	for name, c := range map[string]struct {
		other *modelPoint
		want  bool
	}{
		"itself":          {model, true},
		"negative":        {&modelPoint{model.x, minus(bigP, model.y)}, false},
		"same Edwards x":  {orderTwo.add(&modelPoint{model.x, minus(bigP, model.y)}), false},
		"plus order two":  {model.add(orderTwo), false},
		"order two alone": {orderTwo, false},
	} {
		other := new(Point).SetAffine(parse(t, c.other))
		if five.Equal(other) != c.want || other.Equal(five) != c.want {
			t.Errorf("%s: want %v", name, c.want)
		}
	}
}

func TestPairingAgreesWithModel(t *testing.T) {
	r, q := modelGenerator.multiple(randomScalar(6)), modelGenerator.multiple(randomScalar(7))
	a, b, want := parse(t, r), parse(t, q), modelPairing(r, q)
	sameTarget(t, "<R,Q>", new(Target).Pair(a, b), want)
	sameTarget(t, "<Q,R>", new(Target).Pair(b, a), want)
	sameTarget(t, "<R,Q> from lines", new(Target).PairLines(NewLines(a), b), want)
	if !new(Target).Pair(generator(), generator()).IsG() || new(Target).Pair(a, b).IsG() || new(Target).IsG() {
		t.Error("IsG must hold for <P,P> alone")
	}
}

func TestHasOrderQ(t *testing.T) {
	// The points of order 4 have x^2 = -3; only one of the two roots lifts.
	root := new(big.Int).ModSqrt(minus(bigP, big.NewInt(3)), bigP)
	orderFour := cmp.Or(liftX(root), liftX(minus(bigP, root)))
	if orderFour.multiple(big.NewInt(2)) == nil || orderFour.multiple(big.NewInt(4)) != nil {
		t.Fatal("the test's point does not have order 4")
	}
	var member *modelPoint // the identity, then members of the subgroup
	for range 6 {
		for coset := range int64(4) {
			point := member.add(orderFour.multiple(big.NewInt(coset)))
			if point != nil && parse(t, point).HasOrderQ() != (coset == 0) {
				t.Errorf("HasOrderQ is wrong in coset %d for %x", coset, point.bytes())
			}
		}
		member = member.add(modelGenerator)
	}
}

func TestParseRefuses(t *testing.T) {
	good := modelGenerator.bytes()
	for want, b := range map[string][]byte{
		"has 0 octets":      nil,
		"has 258 octets":    append(slices.Clone(good), 0),
		"uncompressed":      append([]byte{2}, good[1:]...),
		"outside the field": (&modelPoint{new(big.Int).Add(modelGenerator.x, bigP), modelGenerator.y}).bytes(),
		"a coordinate":      (&modelPoint{modelGenerator.x, new(big.Int).Add(modelGenerator.y, bigP)}).bytes(),
		"not on the curve":  (&modelPoint{modelGenerator.y, modelGenerator.x}).bytes(),
	} {
		if _, err := Parse(b); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("error %v, want %q", err, want)
		}
	}
}
