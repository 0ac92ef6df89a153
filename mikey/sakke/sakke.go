// Package sakke is Sakai-Kasahara Key Encryption (RFC 6508) with parameter set 1
// of RFC 6509: it sends a short secret to anyone whose identifier is known.
//
// A key management service (KMS) keeps a [MasterKey], publishes its [PublicKey]
// and issues each user a [ReceiverKey]. SAKKE does not say who sent a secret;
// package eccsi does, and package mikey combines the two.
//
// An identifier is 1 to 128 octets, read as a big-endian integer from 2 to q-1.
// In MCPTT it is the 32-octet UID.
//
// Keys are immutable and safe for concurrent use, and never print their secrets.
// They build speed tables as they are used, so parse a key once and keep it.
// Arithmetic on secrets takes constant time. It is assembly on arm64, and on amd64
// with AVX-512 IFMA or ADX; the build tag purego turns the assembly off.
package sakke

import (
	"crypto/sha256"
	"errors"
	"fmt"

	"github.com/go-mcptt/mcptt/mikey/internal/curve"
	"github.com/go-mcptt/mcptt/mikey/internal/field"
	"github.com/go-mcptt/mcptt/mikey/internal/secret"
)

// PointSize is the length of a public key, of a receiver key, and of what
// encapsulation adds to a secret.
const PointSize = 257

var (
	// ErrInvalidKey means that a key is malformed, or does not belong to the
	// given identifier and KMS.
	ErrInvalidKey = errors.New("sakke: invalid key")
	// ErrInvalidIdentifier means that no receiver key can exist for an identifier.
	ErrInvalidIdentifier = errors.New("sakke: invalid identifier")
	// ErrDecapsulation means that data is damaged or meant for another key.
	ErrDecapsulation = errors.New("sakke: cannot decapsulate")
)

var (
	errUnsetKey = fmt.Errorf("%w: nil or zero value", ErrInvalidKey)
	// Only the identifier q - z has this fate, and finding it is finding z.
	errCancelsMaster = fmt.Errorf("%w: this KMS has no key for it", ErrInvalidIdentifier)
)

// validSecretSize admits n = 128 of RFC 6509, and the 256-bit keys in circulation.
func validSecretSize(octets int) bool { return octets == 16 || octets == 32 }

// parseScalar reads an integer from 2 to q-1, the range of identifiers and
// master secrets (RFC 6508 section 2.2).
func parseScalar(b []byte) (*field.Scalar, bool) {
	var padded [field.Size]byte
	k := new(field.Scalar)
	return k, secret.Fit(padded[:], b) && k.SetBytes(&padded) && k.BelowTwo() == 0
}

func parseIdentifier(id []byte) (*field.Scalar, error) {
	if len(id) > field.Size {
		return nil, fmt.Errorf("%w: %d octets, want at most %d", ErrInvalidIdentifier, len(id), field.Size)
	}
	b, ok := parseScalar(id)
	if !ok {
		return nil, fmt.Errorf("%w: not in the range 2 to q-1", ErrInvalidIdentifier)
	}
	return b, nil
}

func parseKeyPoint(b []byte) (*curve.Affine, error) {
	point, err := curve.Parse(b)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalidKey, err)
	}
	if !point.HasOrderQ() {
		return nil, fmt.Errorf("%w: point is not in the subgroup of order q", ErrInvalidKey)
	}
	return point, nil
}

// expand fills out, a whole number of hashes long, with v' of
// HashToIntegerRange (RFC 6508 section 5.1).
func expand(out, s []byte) {
	a := sha256.Sum256(s)
	var h [sha256.Size]byte
	for ; len(out) > 0; out = out[sha256.Size:] {
		h = sha256.Sum256(h[:])
		v := sha256.Sum256(append(append(make([]byte, 0, 2*sha256.Size), h[:]...), a[:]...))
		copy(out, v[:])
	}
}

// ephemeral returns r = HashToIntegerRange(SSV || b, q).
func ephemeral(ssv, id []byte) *field.Scalar {
	var v [field.Size]byte
	expand(v[:], append(append(make([]byte, 0, 2*field.Size), ssv...), id...))
	r := new(field.Scalar)
	r.SetBytes(&v)
	return r
}

// mask returns HashToIntegerRange(w, 2^n) for an n of that many octets.
func mask(w *curve.Target, octets int) []byte {
	v := make([]byte, sha256.Size)
	expand(v, w.AppendBytes(make([]byte, 0, field.Size)))
	return v[sha256.Size-octets:]
}
