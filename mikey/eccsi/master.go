package eccsi

import (
	"errors"
	"fmt"
	"io"

	"github.com/go-mcptt/mcptt/mikey/internal/secret"
)

// MasterKey is the KMS Secret Authentication Key (KSAK). Its holder can sign as
// any of the KMS's users.
type MasterKey struct {
	public *PublicKey
	ksak   secret.Box[scalar]
}

// GenerateMasterKey draws a KSAK from rand, usually crypto/rand.Reader (RFC 6507
// section 4.2).
func GenerateMasterKey(rand io.Reader) (*MasterKey, error) {
	// One draw in 2^32 is out of range, so only a broken reader runs out of tries.
	for range 8 {
		ksak, err := readRandom(rand)
		if err != nil {
			return nil, err
		}
		if key, err := NewMasterKey(ksak); err == nil {
			return key, nil
		}
	}
	return nil, errors.New("eccsi: the source of randomness yields no usable value")
}

// NewMasterKey loads a KSAK, a big-endian integer from 1 to q-1.
func NewMasterKey(ksak []byte) (*MasterKey, error) {
	k, ok := parseScalar(ksak)
	if !ok {
		return nil, fmt.Errorf("%w: KSAK is not in the range 1 to q-1", ErrInvalidKey)
	}
	return &MasterKey{newPublicKey(timesGenerator(k)), secret.Hide(k)}, nil
}

func (k *MasterKey) unset() bool { return k == nil || k.ksak == nil }

// Bytes returns the secret KSAK as 32 octets, for NewMasterKey to load.
func (k *MasterKey) Bytes() []byte {
	if k.unset() {
		return nil
	}
	return k.ksak().Bytes()
}

// String names the type and hides the key.
func (MasterKey) String() string { return "eccsi.MasterKey(hidden)" }

// PublicKey returns KPAK = [KSAK]G.
func (k *MasterKey) PublicKey() *PublicKey {
	if k.unset() {
		return nil
	}
	return k.public
}

// Issue makes a signing key for id (RFC 6507 section 5.1.1), reading 32 octets
// from rand. An identifier may have any number of keys.
func (k *MasterKey) Issue(rand io.Reader, id []byte) (*SigningKey, error) {
	if k.unset() {
		return nil, errUnsetKey
	}
	var key *SigningKey
	err := withEphemeral(rand, k.ksak(), id, func(v *scalar) bool {
		key = k.issue(v, id)
		return key != nil
	})
	return key, err
}

// issue returns nil if the procedure must restart with another v.
func (k *MasterKey) issue(v *scalar, id []byte) *SigningKey {
	token := timesGenerator(v).Bytes()
	hs := k.public.signerHash(id, token)
	h, ssk := reduce(&hs), new(scalar)
	ssk.Mul(h, v).Add(ssk, k.ksak())
	if ssk.IsZero() || h.IsZero() {
		return nil
	}
	return &SigningKey{token, hs, secret.Hide(ssk)}
}
