package store

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"os"

	"go.etcd.io/bbolt"
)

// MinKeySize is the least length of a key. It must be random: it is not stretched, as a password would have to be.
const MinKeySize = 32

// A sealer encrypts each record under its name. The zero value leaves records as they are.
type sealer struct{ aead cipher.AEAD }

func newSealer(key []byte) (sealer, error) {
	if key == nil {
		return sealer{}, nil
	}
	if len(key) < MinKeySize {
		return sealer{}, fmt.Errorf("the key has %d octets, and needs at least %d", len(key), MinKeySize)
	}
	derived, err := hkdf.Key(sha256.New, key, nil, "mcptt store format 2", 32)
	if err != nil {
		return sealer{}, err
	}
	block, err := aes.NewCipher(derived)
	if err != nil {
		return sealer{}, err
	}
	aead, err := cipher.NewGCMWithRandomNonce(block)
	return sealer{aead}, err
}

func (s sealer) seal(name, value []byte) []byte {
	if s.aead == nil {
		return value
	}
	return s.aead.Seal(nil, nil, value, name)
}

// open returns memory of its own.
func (s sealer) open(name, value []byte) ([]byte, error) {
	if s.aead == nil {
		return append([]byte{}, value...), nil
	}
	return s.aead.Open([]byte{}, nil, value, name)
}

// mark writes the format of a new file.
func (s sealer) mark(format *bbolt.Bucket) error {
	if s.aead == nil {
		return format.Put(versionKey, binary.BigEndian.AppendUint32(nil, plainVersion))
	}
	err := format.Put(versionKey, binary.BigEndian.AppendUint32(nil, sealedVersion))
	return errors.Join(err, format.Put(checkKey, s.seal(checkKey, nil)))
}

// fits says whether a file that has passed its checks is under this key.
func (s sealer) fits(tx *bbolt.Tx) error {
	format := tx.Bucket(formatBucket)
	plain, check := binary.BigEndian.Uint32(format.Get(versionKey)) == plainVersion, format.Get(checkKey)
	switch {
	case plain != (check == nil):
		return fmt.Errorf("%w: its format does not match its encryption", ErrDamaged)
	case plain && s.aead != nil:
		return errNotEncrypted
	case plain:
		return nil
	case s.aead == nil:
		return ErrKey
	}
	if _, err := s.open(checkKey, check); err != nil {
		return fmt.Errorf("%w, which is not the one given", ErrKey)
	}
	return nil
}

// OpenEncrypted is [Open] for a store whose records are encrypted under a key. One that
// is not encrypted yet becomes so. With a nil key it is Open.
func OpenEncrypted(path string, key []byte) (*File, error) {
	f, err := openUnder(path, key)
	if errors.Is(err, errNotEncrypted) {
		if err := ChangeKey(path, nil, key); err != nil {
			return nil, err
		}
		return openUnder(path, key)
	}
	return f, err
}

// ChangeKey rewrites a store that no server has open, under another key. Nil stands for no
// encryption. The file is replaced whole, so nothing that was under the old key stays in it.
func ChangeKey(path string, from, to []byte) error {
	seals, err := newSealer(to)
	if err == nil {
		_, err = os.Stat(path)
	}
	if err != nil {
		return fmt.Errorf("store: %w", err)
	}
	old, err := openUnder(path, from)
	if err != nil {
		return err
	}
	defer old.Close()
	records, err := old.Load()
	if err != nil {
		return err
	}
	err = create(path, seals, records, func(temporary, path string) error {
		if os.Rename(temporary, path) == nil {
			return nil
		}
		old.Close() // Windows replaces no file that is open
		return os.Rename(temporary, path)
	})
	if err != nil {
		return fmt.Errorf("store: %s: %w", path, err)
	}
	return nil
}
