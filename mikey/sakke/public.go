package sakke

import (
	"bytes"
	"crypto/subtle"
	"fmt"
	"sync"

	"github.com/go-mcptt/mcptt/mikey/internal/curve"
	"github.com/go-mcptt/mcptt/mikey/internal/field"
)

// PublicKey is the KMS Public Key Z, all that a sender needs.
type PublicKey struct {
	point *curve.Affine
	table func() *curve.Table
}

// NewPublicKey parses Z, PointSize octets in uncompressed form, and checks that
// it is on the curve and has order q.
func NewPublicKey(z []byte) (*PublicKey, error) {
	point, err := parseKeyPoint(z)
	if err != nil {
		return nil, err
	}
	return newPublicKey(point), nil
}

func newPublicKey(point *curve.Affine) *PublicKey {
	return &PublicKey{point, sync.OnceValue(func() *curve.Table { return curve.NewTable(point) })}
}

func (k *PublicKey) unset() bool { return k == nil || k.point == nil }

// Bytes returns the encoding that NewPublicKey reads.
func (k *PublicKey) Bytes() []byte {
	if k.unset() {
		return nil
	}
	return k.point.AppendBytes(make([]byte, 0, PointSize))
}

// Equal reports whether k and other are the same key.
func (k *PublicKey) Equal(other *PublicKey) bool { return bytes.Equal(k.Bytes(), other.Bytes()) }

// Encapsulate encrypts ssv, a shared secret value of 16 or 32 octets, to the
// user id of this KMS (RFC 6508 section 6.2.1). It returns the Encapsulated Data:
// the point R, then the hint H.
//
// The result is a function of its inputs, so anyone can test a guess at ssv:
// it must be a random key, never a password or a message.
func (k *PublicKey) Encapsulate(id, ssv []byte) ([]byte, error) {
	if k.unset() {
		return nil, errUnsetKey
	}
	if !validSecretSize(len(ssv)) {
		return nil, fmt.Errorf("%w: shared secret has %d octets, want 16 or 32", ErrInvalidKey, len(ssv))
	}
	b, err := parseIdentifier(id)
	if err != nil {
		return nil, err
	}
	r := ephemeral(ssv, id)
	point, ok := k.commit(r, b).Affine()
	if !ok {
		return nil, errCancelsMaster
	}
	hint := mask(new(curve.Target).SetPowerOfG(r), len(ssv))
	subtle.XORBytes(hint, hint, ssv)
	return append(point.AppendBytes(make([]byte, 0, PointSize+len(hint))), hint...), nil
}

// receiverPoint returns [b]P + Z, or false if that is the identity.
func (k *PublicKey) receiverPoint(b *field.Scalar) (*curve.Affine, bool) {
	sum := timesGenerator(b)
	return sum.Add(sum, new(curve.Point).SetAffine(k.point)).Affine()
}

// commit returns R = [r]([b]P + Z) as [rb]P + [r]Z, where both bases are fixed
// whoever the receiver is.
func (k *PublicKey) commit(r, b *field.Scalar) *curve.Point {
	return new(curve.Point).Sum(
		curve.Multiple{Scalar: new(field.Scalar).Mul(r, b), Base: curve.Generator()},
		curve.Multiple{Scalar: r, Base: k.table()},
	)
}
