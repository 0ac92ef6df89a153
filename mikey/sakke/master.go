package sakke

import (
	"errors"
	"fmt"
	"io"

	"github.com/go-mcptt/mcptt/mikey/internal/curve"
	"github.com/go-mcptt/mcptt/mikey/internal/field"
	"github.com/go-mcptt/mcptt/mikey/internal/secret"
)

// MasterKey is the KMS Master Secret z. Its holder can read everything sent to
// any of the KMS's users.
type MasterKey struct {
	public *PublicKey
	z      secret.Box[field.Scalar]
}

// GenerateMasterKey draws a master secret from rand, usually crypto/rand.Reader
// (RFC 6508 section 6.1).
func GenerateMasterKey(rand io.Reader) (*MasterKey, error) {
	if rand == nil {
		return nil, errors.New("sakke: no source of randomness")
	}
	// Three draws in five are below q, so only a broken reader runs out of tries.
	for range 128 {
		var z [field.Size]byte
		if _, err := io.ReadFull(rand, z[:]); err != nil {
			return nil, fmt.Errorf("sakke: reading randomness: %w", err)
		}
		z[0] &= 0x3f // q has 1022 bits
		if key, err := NewMasterKey(z[:]); err == nil {
			return key, nil
		}
	}
	return nil, errors.New("sakke: the source of randomness yields no usable value")
}

// NewMasterKey loads a master secret, a big-endian integer from 2 to q-1.
func NewMasterKey(z []byte) (*MasterKey, error) {
	scalar, ok := parseScalar(z)
	if !ok {
		return nil, fmt.Errorf("%w: master secret is not in the range 2 to q-1", ErrInvalidKey)
	}
	point, _ := timesGenerator(scalar).Affine() // not the identity, as z is not 0
	return &MasterKey{newPublicKey(point), secret.Hide(scalar)}, nil
}

func (k *MasterKey) unset() bool { return k == nil || k.z == nil }

// Bytes returns the master secret as 128 octets, for NewMasterKey to load.
func (k *MasterKey) Bytes() []byte {
	if k.unset() {
		return nil
	}
	return k.z().AppendBytes(make([]byte, 0, field.Size))
}

// String names the type and hides the key.
func (MasterKey) String() string { return "sakke.MasterKey(hidden)" }

// PublicKey returns Z = [z]P.
func (k *MasterKey) PublicKey() *PublicKey {
	if k.unset() {
		return nil
	}
	return k.public
}

// Issue derives the receiver key of id (RFC 6508 section 6.1.1). It is the same
// key every time.
func (k *MasterKey) Issue(id []byte) (*ReceiverKey, error) {
	if k.unset() {
		return nil, errUnsetKey
	}
	b, err := parseIdentifier(id)
	if err != nil {
		return nil, err
	}
	var inverse field.Scalar
	point, ok := timesGenerator(inverse.Add(b, k.z()).Invert(&inverse)).Affine()
	if !ok {
		return nil, errCancelsMaster
	}
	return newReceiverKey(k.public, id, b, point), nil
}

func timesGenerator(k *field.Scalar) *curve.Point {
	return new(curve.Point).Sum(curve.Multiple{Scalar: k, Base: curve.Generator()})
}
