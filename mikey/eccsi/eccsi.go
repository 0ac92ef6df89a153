// Package eccsi is the identity-based signature of RFC 6507 on NIST P-256 with
// SHA-256, as RFC 6509 fixes it: a signature is checked against the signer's
// identifier, with no certificate.
//
// A key management service (KMS) keeps a [MasterKey], publishes its [PublicKey]
// and issues each user a [SigningKey]. An identifier is any octet string; in
// MCPTT it is the 32-octet UID.
//
// Keys are immutable and safe for concurrent use, and never print their secrets.
// A PublicKey builds a speed table as it is used, so parse it once and keep it.
// Arithmetic on secrets takes constant time.
package eccsi

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"sync"

	"filippo.io/nistec"

	"github.com/go-mcptt/mcptt/mikey/internal/p256scalar"
	"github.com/go-mcptt/mcptt/mikey/internal/secret"
)

// SignatureSize is the length of a signature: r, s and the signer's token
// (RFC 6507 section 3.3).
const SignatureSize = 129

const (
	scalarSize = p256scalar.Size
	pointSize  = 1 + 2*scalarSize
)

var (
	// ErrInvalidKey means that a key is malformed, or does not belong to the
	// given identifier and KMS.
	ErrInvalidKey = errors.New("eccsi: invalid key")
	// ErrSignature means that a signature is not that signer's for that message.
	ErrSignature = errors.New("eccsi: invalid signature")
)

var errUnsetKey = fmt.Errorf("%w: nil or zero value", ErrInvalidKey)

type (
	scalar = p256scalar.Scalar
	point  = nistec.P256Point
	digest = [sha256.Size]byte
)

// parsePoint reads the uncompressed form (RFC 6507 section 3.2), the only one of
// that length. P-256 has prime order, so a point on it is in the group.
func parsePoint(b []byte) (*point, error) {
	if len(b) != pointSize {
		return nil, fmt.Errorf("has %d octets, want %d", len(b), pointSize)
	}
	p, err := nistec.NewP256Point().SetBytes(b)
	if err != nil {
		return nil, errors.New("is not an uncompressed point on P-256")
	}
	return p, nil
}

// parseScalar reads a big-endian integer from 1 to q-1.
func parseScalar(b []byte) (*scalar, bool) {
	var padded [scalarSize]byte
	k := new(scalar)
	return k, secret.Fit(padded[:], b) && k.SetBytes(&padded)
}

func reduce(b *[scalarSize]byte) *scalar {
	k := new(scalar)
	k.SetBytes(b)
	return k
}

func timesGenerator(k *scalar) *point {
	p, _ := nistec.NewP256Point().ScalarBaseMult(k.Bytes()) // fails only on a wrong length
	return p
}

func times(k *scalar, base *point) *point {
	p, _ := nistec.NewP256Point().ScalarMult(base, k.Bytes()) // fails only on a wrong length
	return p
}

var encodedGenerator = sync.OnceValue(func() []byte { return nistec.NewP256Point().SetGenerator().Bytes() })

func hash(parts ...[]byte) (sum digest) {
	h := sha256.New()
	for _, part := range parts {
		h.Write(part)
	}
	h.Sum(sum[:0])
	return sum
}

func readRandom(rand io.Reader) ([]byte, error) {
	if rand == nil {
		return nil, errors.New("eccsi: no source of randomness")
	}
	b := make([]byte, scalarSize)
	if _, err := io.ReadFull(rand, b); err != nil {
		return nil, fmt.Errorf("eccsi: reading randomness: %w", err)
	}
	return b, nil
}

// withEphemeral offers use non-zero values until it accepts one. Using a value
// for two inputs would give the key away (RFC 6507 section 6), so each is a hash
// of the key and the input as well as of rand, which may then even repeat itself.
func withEphemeral(rand io.Reader, key *scalar, input []byte, use func(*scalar) bool) error {
	random, err := readRandom(rand)
	if err != nil {
		return err
	}
	keyBytes, inputHash := key.Bytes(), sha256.Sum256(input)
	for attempt := byte(0); ; attempt++ {
		candidate := hash(keyBytes, random, inputHash[:], []byte{attempt})
		if k := new(scalar); k.SetBytes(&candidate) && use(k) {
			return nil
		}
	}
}
