package clusterstore

import (
	"bytes"
	"compress/flate"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
)

// MinKeySize is the least length of a cluster key. It must be random: it is not stretched, as a password would have to be.
const MinKeySize = 32

const (
	// Values above packAbove are deflated, so that the documents of large groups fit a transaction.
	packAbove = 64 << 10
	maxValue  = 64 << 20

	plain, packed = 0, 1 // a value's first octet, under the encryption
)

// A Key is the cluster key, from which all others are derived by HKDF-SHA-256.
type Key struct {
	secret []byte
	values cipher.AEAD
}

// NewKey checks a cluster key.
func NewKey(secret []byte) (*Key, error) {
	if len(secret) < MinKeySize {
		return nil, fmt.Errorf("the cluster key has %d octets, and needs at least %d", len(secret), MinKeySize)
	}
	k := &Key{secret: bytes.Clone(secret)}
	block, err := aes.NewCipher(k.Derive("values", 32))
	if err == nil {
		k.values, err = cipher.NewGCMWithRandomNonce(block)
	}
	return k, err
}

// Derive returns the key for one purpose.
func (k *Key) Derive(purpose string, size int) []byte {
	derived, _ := hkdf.Key(sha256.New, k.secret, nil, "mcptt cluster "+purpose, size) // it fails only above 8,160 octets
	return derived
}

// seal binds a value to its key, so that one cannot be passed off as another.
func (k *Key) seal(key string, value []byte) []byte {
	var text bytes.Buffer
	if len(value) <= packAbove {
		text.WriteByte(plain)
		text.Write(value)
	} else {
		text.WriteByte(packed)
		w, _ := flate.NewWriter(&text, flate.DefaultCompression) // the level is valid, and a buffer takes all
		_, _ = w.Write(value)
		_ = w.Close()
	}
	return k.values.Seal(nil, nil, text.Bytes(), []byte(key))
}

func (k *Key) open(key string, sealed []byte) ([]byte, error) {
	text, err := k.values.Open(nil, nil, sealed, []byte(key))
	switch {
	case err != nil || len(text) == 0:
		return nil, fmt.Errorf("%.80q was not written under this cluster key", key)
	case text[0] == plain:
		return text[1:], nil
	case text[0] == packed:
		return io.ReadAll(io.LimitReader(flate.NewReader(bytes.NewReader(text[1:])), maxValue))
	}
	return nil, errors.New("a value is from a newer release")
}
