// Package dppk is the MCData protected payload (TS 33.180 8.5.4): data under a key that
// is derived from a GMK, PCK or CSK. It holds short data, and a key's parameters.
package dppk

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"time"
)

// The errors of [Open].
var (
	ErrLayout     = errors.New("not a protected payload")
	ErrAlgorithm  = errors.New("unknown algorithm")
	ErrDecryption = errors.New("the protected payload does not decrypt")
)

const (
	encryptedBit = 0x40

	algorithmOffset  = 11
	ivOffset         = 12
	ivSize           = 16
	keyIDOffset      = ivOffset + ivSize
	associatedSize   = keyIDOffset + 4
	ciphertextOffset = associatedSize + 3

	aes128GCM = 1
	aes256GCM = 2
	fcDPCK    = 0x53
)

// A Header is what travels beside the ciphertext.
type Header struct {
	Type  uint8 // of the message inside (TS 24.282 15.2.2)
	Time  time.Time
	KeyID uint32
}

// newCipher is AES-GCM under the DPCK (TS 33.180 F.1.5), with all of the IV as nonce.
func newCipher(secret, header []byte) (cipher.AEAD, error) {
	kdf := hmac.New(sha256.New, secret)
	kdf.Write([]byte{fcDPCK})
	kdf.Write(header[keyIDOffset:associatedSize])
	kdf.Write([]byte{0, 4})
	dpck := kdf.Sum(nil)
	switch algorithm := header[algorithmOffset]; algorithm {
	case aes128GCM:
		dpck = dpck[16:]
	case aes256GCM:
	default:
		return nil, fmt.Errorf("%w %d", ErrAlgorithm, algorithm)
	}
	block, err := aes.NewCipher(dpck)
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithNonceSize(block, ivSize)
}

// Seal encrypts with AES-128-GCM.
func Seal(rand io.Reader, secret []byte, h Header, plain []byte) ([]byte, error) {
	if rand == nil || len(secret) == 0 {
		return nil, errors.New("protecting a payload needs a key and a source of randomness")
	}
	header := make([]byte, associatedSize) // the payload ID and the sequence number stay zero
	header[0], header[algorithmOffset] = h.Type|encryptedBit, aes128GCM
	copy(header[1:], binary.BigEndian.AppendUint64(nil, uint64(max(h.Time.Unix(), 0)))[3:])
	binary.BigEndian.PutUint32(header[keyIDOffset:], h.KeyID)
	if _, err := io.ReadFull(rand, header[ivOffset:keyIDOffset]); err != nil {
		return nil, fmt.Errorf("reading randomness: %w", err)
	}
	aead, err := newCipher(secret, header)
	if err != nil {
		return nil, err
	}
	if limit := math.MaxUint16 - aead.Overhead(); len(plain) > limit {
		return nil, fmt.Errorf("%d octets to protect, at most %d", len(plain), limit)
	}
	ciphertext := aead.Seal(nil, header[ivOffset:keyIDOffset], plain, header)
	return append(binary.BigEndian.AppendUint16(append(header, 0), uint16(len(ciphertext))), ciphertext...), nil
}

// KeyID returns the key that a protected payload names, or false if data is not one.
func KeyID(data []byte) (uint32, bool) {
	if len(data) < ciphertextOffset || int(binary.BigEndian.Uint16(data[associatedSize+1:])) != len(data)-ciphertextOffset {
		return 0, false
	}
	return binary.BigEndian.Uint32(data[keyIDOffset:]), true
}

// Ciphertext returns the end of a payload that [Open] has taken: unlike the whole, it
// cannot be changed unnoticed.
func Ciphertext(data []byte) []byte { return data[ciphertextOffset:] }

// Open returns what a protected payload holds.
func Open(secret, data []byte) ([]byte, error) {
	if _, ok := KeyID(data); !ok {
		return nil, ErrLayout
	}
	aead, err := newCipher(secret, data)
	if err != nil {
		return nil, err
	}
	plain, err := aead.Open(nil, data[ivOffset:keyIDOffset], data[ciphertextOffset:], data[:associatedSize])
	if err != nil || len(secret) == 0 {
		return nil, ErrDecryption
	}
	return plain, nil
}
