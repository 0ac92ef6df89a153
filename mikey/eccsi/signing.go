package eccsi

import (
	"bytes"
	"fmt"
	"io"
	"slices"

	"github.com/go-mcptt/mcptt/mikey/internal/secret"
)

// SigningKey is one user's Secret Signing Key (SSK) with its Public Validation
// Token (PVT), bound to the identifier and the KMS that they were issued for.
type SigningKey struct {
	token []byte
	hs    digest
	ssk   secret.Box[scalar]
}

// NewSigningKey parses ssk, a big-endian integer, and pvt, 65 octets in
// uncompressed form, and checks that kms issued them for id (RFC 6507 section 5.1.2).
func NewSigningKey(kms *PublicKey, id, ssk, pvt []byte) (*SigningKey, error) {
	if kms.unset() {
		return nil, errUnsetKey
	}
	k, ok := parseScalar(ssk)
	if !ok {
		return nil, fmt.Errorf("%w: SSK is not in the range 1 to q-1", ErrInvalidKey)
	}
	token, err := parsePoint(pvt)
	if err != nil {
		return nil, fmt.Errorf("%w: PVT %w", ErrInvalidKey, err)
	}
	hs := kms.signerHash(id, pvt)
	y := times(reduce(&hs), token)
	if y.Add(y, kms.point).Equal(timesGenerator(k)) != 1 {
		return nil, fmt.Errorf("%w: SSK and PVT were not issued for this identifier by this KMS", ErrInvalidKey)
	}
	return &SigningKey{bytes.Clone(pvt), hs, secret.Hide(k)}, nil
}

func (k *SigningKey) unset() bool { return k == nil || k.ssk == nil }

// Bytes returns the secret SSK as 32 octets.
func (k *SigningKey) Bytes() []byte {
	if k.unset() {
		return nil
	}
	return k.ssk().Bytes()
}

// Token returns the PVT, which is public and part of every signature.
func (k *SigningKey) Token() []byte {
	if k.unset() {
		return nil
	}
	return bytes.Clone(k.token)
}

// String names the type and hides the key.
func (SigningKey) String() string { return "eccsi.SigningKey(hidden)" }

// Sign signs message, which it hashes itself (RFC 6507 section 5.2.1). It reads
// 32 octets from rand, usually crypto/rand.Reader; a poor rand does not expose
// the key.
func (k *SigningKey) Sign(rand io.Reader, message []byte) ([]byte, error) {
	if k.unset() {
		return nil, errUnsetKey
	}
	var signature []byte
	err := withEphemeral(rand, k.ssk(), message, func(j *scalar) bool {
		signature = k.sign(j, message)
		return signature != nil
	})
	return signature, err
}

// sign returns nil if the procedure must restart with another j.
func (k *SigningKey) sign(j *scalar, message []byte) []byte {
	r, err := timesGenerator(j).BytesX()
	if err != nil {
		return nil
	}
	he := hash(k.hs[:], r, message)
	var s scalar
	if s.Mul(reduce((*[scalarSize]byte)(r)), k.ssk()).Add(&s, reduce(&he)).IsZero() {
		return nil
	}
	return slices.Concat(r, s.Invert(&s).Mul(&s, j).Bytes(), k.token)
}
