package mikey

import (
	"encoding/binary"
	"fmt"
	"io"
	"time"
)

// A Purpose is what a key is for: the top four bits of its ID.
type Purpose uint8

// The purpose tags of TS 33.180 annex G.
const (
	GMK   Purpose = iota // group master key
	PCK                  // private call key
	CSK                  // client-server key
	SPK                  // signalling protection key, between servers
	MKFC                 // multicast key for floor control
	MSCCK                // MBMS subchannel control key
	MuSiK                // multicast signalling key
)

func (p Purpose) String() string {
	if p <= MuSiK {
		return [...]string{"GMK", "PCK", "CSK", "SPK", "MKFC", "MSCCK", "MuSiK"}[p]
	}
	return fmt.Sprintf("Purpose(%d)", uint8(p))
}

// A KeyID names a key: its purpose, then 28 random bits.
type KeyID uint32

const keyIDRandomBits = 1<<28 - 1

// Purpose returns the tag in the ID.
func (id KeyID) Purpose() Purpose { return Purpose(id >> 28) }

// Bytes returns the four octets that stand for the ID in an MKI.
func (id KeyID) Bytes() []byte { return binary.BigEndian.AppendUint32(nil, uint32(id)) }

func (id KeyID) String() string { return fmt.Sprintf("%08x", uint32(id)) }

// A Secret is key material that fmt, slog and encoding/json do not print. Convert it
// to []byte to show or store it on purpose.
//
// The fmt package calls no method on an unexported field, so keep a pointer to a
// [Key] in such a field, and not the Key itself.
type Secret []byte

// Format prints a placeholder.
func (Secret) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, "[secret]") }

// MarshalText fails. A placeholder would let a program store it in place of the key.
func (Secret) MarshalText() ([]byte, error) { return nil, errSecret }

const (
	keySize  = 16
	randSize = 16
)

// A Key is a shared secret with its ID and parameters. An I_MESSAGE carries one, and SRTP keys are derived from
// it.
type Key struct {
	ID     KeyID // for a GMK the GMK-ID, which all members share
	Secret Secret
	Rand   []byte // enters the SRTP keys, so all who share the key must share it

	Parameters *Parameters // nil if the message has none

	// CarryROC says that the sender's policy has SRTP packets end with their
	// rollover counter. Those of a group always do.
	CarryROC bool
	// Session, if set, is the CS-ID of an MSCCK or MKFC, for which none is laid down.
	Session *CSID
	// MIKEY1 says that the sender derives SRTP keys with [PRFMIKEY1], and not with the
	// usual [PRFHMACSHA256].
	MIKEY1 bool
}

// NewKey makes a random key.
func NewKey(rand io.Reader, purpose Purpose) (Key, error) {
	if purpose > MuSiK {
		return Key{}, fmt.Errorf("mikey: unknown %v", purpose)
	}
	b, err := random(rand, keySize+randSize+4)
	if err != nil {
		return Key{}, err
	}
	id := KeyID(purpose)<<28 | KeyID(binary.BigEndian.Uint32(b[keySize+randSize:]))&keyIDRandomBits
	return Key{ID: id, Secret: b[:keySize:keySize], Rand: b[keySize : keySize+randSize]}, nil
}

func random(rand io.Reader, n int) ([]byte, error) {
	if rand == nil {
		return nil, errNoRandomness
	}
	b := make([]byte, n)
	if _, err := io.ReadFull(rand, b); err != nil {
		return nil, fmt.Errorf("mikey: reading randomness: %w", err)
	}
	return b, nil
}

// Usable reports whether the key's parameters allow its use at now. If not, the
// error is [ErrRevoked], [ErrNotActive] or [ErrExpired].
func (k Key) Usable(now time.Time) error {
	switch p := k.Parameters; {
	case p == nil:
		return nil
	case p.Revoked:
		return fmt.Errorf("%w: %v %v", ErrRevoked, k.ID.Purpose(), k.ID)
	case now.Before(p.Activation):
		return fmt.Errorf("%w: %v %v starts at %v", ErrNotActive, k.ID.Purpose(), k.ID, p.Activation)
	case !p.Expiry.IsZero() && !now.Before(p.Expiry):
		return fmt.Errorf("%w: %v %v ended at %v", ErrExpired, k.ID.Purpose(), k.ID, p.Expiry)
	}
	return nil
}
