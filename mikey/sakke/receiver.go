package sakke

import (
	"bytes"
	"crypto/subtle"
	"fmt"

	"github.com/go-mcptt/mcptt/mikey/internal/curve"
	"github.com/go-mcptt/mcptt/mikey/internal/field"
	"github.com/go-mcptt/mcptt/mikey/internal/lazy"
	"github.com/go-mcptt/mcptt/mikey/internal/secret"
)

// ReceiverKey is one user's Receiver Secret Key (RSK), bound to the identifier
// and the KMS that it was issued for.
type ReceiverKey struct {
	kms    *PublicKey
	id     []byte
	b      *field.Scalar // id as an integer
	secret secret.Box[receiverSecret]
}

type receiverSecret struct {
	point  *curve.Affine
	tables lazy.Table[receiverTables]
}

type receiverTables struct {
	lines  *curve.Lines
	public *curve.Table // of [b]P + Z
}

// NewReceiverKey parses rsk, PointSize octets in uncompressed form, and checks
// that kms issued it for id (RFC 6508 section 6.1.2).
func NewReceiverKey(kms *PublicKey, id, rsk []byte) (*ReceiverKey, error) {
	if kms.unset() {
		return nil, errUnsetKey
	}
	b, err := parseIdentifier(id)
	if err != nil {
		return nil, err
	}
	point, err := parseKeyPoint(rsk)
	if err != nil {
		return nil, err
	}
	public, ok := kms.receiverPoint(b)
	if !ok {
		return nil, errCancelsMaster
	}
	if !new(curve.Target).Pair(point, public).IsG() {
		return nil, fmt.Errorf("%w: receiver key was not issued for this identifier by this KMS", ErrInvalidKey)
	}
	return newReceiverKey(kms, id, b, point), nil
}

func newReceiverKey(kms *PublicKey, id []byte, b *field.Scalar, point *curve.Affine) *ReceiverKey {
	return &ReceiverKey{kms, bytes.Clone(id), b, secret.Hide(&receiverSecret{point: point})}
}

func (k *ReceiverKey) unset() bool { return k == nil || k.secret == nil }

// Bytes returns the secret RSK as NewReceiverKey reads it.
func (k *ReceiverKey) Bytes() []byte {
	if k.unset() {
		return nil
	}
	return k.secret().point.AppendBytes(make([]byte, 0, PointSize))
}

// String names the type and hides the key.
func (ReceiverKey) String() string { return "sakke.ReceiverKey(hidden)" }

// Decapsulate returns the shared secret value in data, the result of
// [PublicKey.Encapsulate] for this key's identifier (RFC 6508 section 6.2.2).
// Any other data gives ErrDecapsulation.
func (k *ReceiverKey) Decapsulate(data []byte) ([]byte, error) {
	if k.unset() {
		return nil, errUnsetKey
	}
	if !validSecretSize(len(data) - PointSize) {
		return nil, fmt.Errorf("%w: %d octets, want %d or %d", ErrDecapsulation, len(data), PointSize+16, PointSize+32)
	}
	point, err := curve.Parse(data[:PointSize])
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrDecapsulation, err)
	}
	hint := data[PointSize:]
	tables := k.secret().tables.Get(k.newTables)
	ssv := mask(k.pair(tables, point), len(hint))
	subtle.XORBytes(ssv, ssv, hint)
	// This is the subgroup check too: the point it recomputes is always a member,
	// and every other R fails here alike, whatever the key.
	if !k.commit(tables, ephemeral(ssv, k.id)).Equal(new(curve.Point).SetAffine(point)) {
		return nil, fmt.Errorf("%w: data is damaged or for another receiver", ErrDecapsulation)
	}
	return ssv, nil
}

func (k *ReceiverKey) newTables() *receiverTables {
	public, _ := k.kms.receiverPoint(k.b) // a key exists only where that does
	return &receiverTables{curve.NewLines(k.secret().point), curve.NewTable(public)}
}

func (k *ReceiverKey) pair(tables *receiverTables, r *curve.Affine) *curve.Target {
	if tables == nil {
		return new(curve.Target).Pair(k.secret().point, r)
	}
	return new(curve.Target).PairLines(tables.lines, r)
}

func (k *ReceiverKey) commit(tables *receiverTables, r *field.Scalar) *curve.Point {
	if tables == nil {
		return k.kms.commit(r, k.b)
	}
	return new(curve.Point).Sum(curve.Multiple{Scalar: r, Base: tables.public})
}
