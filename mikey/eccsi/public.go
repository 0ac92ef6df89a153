package eccsi

import (
	"bytes"
	"fmt"
	"sync"

	"filippo.io/nistec"

	"github.com/go-mcptt/mcptt/mikey/internal/lazy"
)

// PublicKey is the KMS Public Authentication Key (KPAK), all that a verifier needs.
type PublicKey struct {
	point   *point
	encoded []byte
	table   *lazy.Table[multiples]
}

// NewPublicKey parses a KPAK, 65 octets in uncompressed form, and checks that it
// is on the curve.
func NewPublicKey(kpak []byte) (*PublicKey, error) {
	p, err := parsePoint(kpak)
	if err != nil {
		return nil, fmt.Errorf("%w: KPAK %w", ErrInvalidKey, err)
	}
	return newPublicKey(p), nil
}

func newPublicKey(p *point) *PublicKey {
	return &PublicKey{p, p.Bytes(), new(lazy.Table[multiples])}
}

func (k *PublicKey) unset() bool { return k == nil || k.point == nil }

// Bytes returns the encoding that NewPublicKey reads.
func (k *PublicKey) Bytes() []byte {
	if k.unset() {
		return nil
	}
	return bytes.Clone(k.encoded)
}

// Equal reports whether k and other are the same key.
func (k *PublicKey) Equal(other *PublicKey) bool { return bytes.Equal(k.Bytes(), other.Bytes()) }

// Verify returns nil if the user id of this KMS signed message (RFC 6507 section
// 5.2.2), and otherwise ErrSignature.
//
// As with ECDSA, anyone can turn a signature into a second valid one for the same
// message, so recognise a replay by the message and not by its signature.
func (k *PublicKey) Verify(id, message, signature []byte) error {
	if k.unset() {
		return errUnsetKey
	}
	if len(signature) != SignatureSize {
		return fmt.Errorf("%w: %d octets, want %d", ErrSignature, len(signature), SignatureSize)
	}
	r, pvt := (*[scalarSize]byte)(signature), signature[2*scalarSize:]
	s, ok := parseScalar(signature[scalarSize : 2*scalarSize])
	if !ok || *r == [scalarSize]byte{} {
		return fmt.Errorf("%w: r or s is out of range", ErrSignature)
	}
	token, err := parsePoint(pvt)
	if err != nil {
		return fmt.Errorf("%w: PVT %w", ErrSignature, err)
	}
	hs := k.signerHash(id, pvt)
	he := hash(hs[:], r[:], message)

	// J = [s]([HE]G + [r]([HS]PVT + KPAK)), multiplied out so that only PVT is
	// not a fixed base.
	var sr, factor scalar
	sr.Mul(s, reduce(r))
	j := k.fixedBases(factor.Mul(s, reduce(&he)), &sr)
	j.Add(j, timesPublic(factor.Mul(&sr, reduce(&hs)), token))
	if x, err := j.BytesX(); err != nil || !bytes.Equal(x, r[:]) {
		return ErrSignature
	}
	return nil
}

// signerHash returns HS, which ties a token to an identifier and a KMS.
func (k *PublicKey) signerHash(id, pvt []byte) digest {
	return hash(encodedGenerator(), k.encoded, id, pvt)
}

var multiplesOfGenerator = sync.OnceValue(func() *multiples { return newMultiples(nistec.NewP256Point().SetGenerator()) })

// fixedBases returns [m]G + [n]KPAK for a public m and n.
func (k *PublicKey) fixedBases(m, n *scalar) *point {
	table := k.table.Get(func() *multiples { return newMultiples(k.point) })
	var sum *point
	if table == nil || assembly {
		sum = timesGenerator(m)
	} else {
		sum = multiplesOfGenerator().times(m)
	}
	if table == nil {
		return sum.Add(sum, timesPublic(n, k.point))
	}
	return sum.Add(sum, table.times(n))
}
