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
	typeMask     = 0x3f
	dataType     = 3

	algorithmOffset = 11
	ivSize          = 16
	associatedSize  = algorithmOffset + 1 + ivSize + 4 // without the Signalling algorithm
	elementHeader   = 3                                // an identifier and a length

	aes128GCM = 1
	aes256GCM = 2
	fcDPCK    = 0x53
)

// TagSize is how much longer a ciphertext is than its plaintext.
const TagSize = 16

// A Header is what travels beside the ciphertext.
type Header struct {
	Type  uint8 // of the message inside (TS 24.282 15.2.2), or zero for one Payload element
	Time  time.Time
	KeyID uint32
}

// A Payload is a protected payload taken apart. It shares the octets that it was read from.
type Payload struct {
	KeyID      uint32
	Ciphertext []byte // unlike the whole, it cannot be changed unnoticed
	KeyMessage []byte // off-network, the I_MESSAGE that carries the key, if there is one

	algorithm      uint8
	associated, iv []byte
}

// Parse returns [ErrLayout] if data is not a protected payload. Nothing marks the optional
// Signalling algorithm octet (TS 33.180 table 8.5.4.1-1), so the lengths decide.
func Parse(data []byte) (*Payload, error) {
	for _, withKeyMessage := range []bool{false, true} {
		for _, end := range []int{associatedSize, associatedSize + 1} {
			if p := parse(data, end, withKeyMessage); p != nil {
				return p, nil
			}
		}
	}
	return nil, ErrLayout
}

// parse tries one layout, in which the associated data stops at end.
func parse(data []byte, end int, withKeyMessage bool) *Payload {
	if len(data) < end {
		return nil
	}
	p := &Payload{
		KeyID:      binary.BigEndian.Uint32(data[end-4:]),
		algorithm:  data[algorithmOffset],
		associated: data[:end],
		iv:         data[end-4-ivSize : end-4],
	}
	if end > associatedSize {
		signalling := data[algorithmOffset+1]
		if signalling != aes128GCM && signalling != aes256GCM {
			return nil
		}
		if inner := data[0] & typeMask; inner != 0 && inner != dataType {
			p.algorithm = signalling
		}
	}
	var ok bool
	rest := data[end:]
	if p.Ciphertext, rest, ok = cutElement(rest); ok && withKeyMessage {
		p.KeyMessage, rest, ok = cutElement(rest)
	}
	if !ok || len(rest) > 0 {
		return nil
	}
	return p
}

// cutElement takes any identifier, since the text assigns none.
func cutElement(data []byte) (value, rest []byte, ok bool) {
	if len(data) < elementHeader {
		return nil, nil, false
	}
	end := elementHeader + int(binary.BigEndian.Uint16(data[1:]))
	if end > len(data) {
		return nil, nil, false
	}
	return data[elementHeader:end], data[end:], true
}

// newCipher is AES-GCM under the DPCK (TS 33.180 F.1.5), with all of the IV as nonce.
func newCipher(secret []byte, keyID uint32, algorithm uint8) (cipher.AEAD, error) {
	kdf := hmac.New(sha256.New, secret)
	kdf.Write(append(binary.BigEndian.AppendUint32([]byte{fcDPCK}, keyID), 0, 4))
	dpck := kdf.Sum(nil)
	switch algorithm {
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
	if limit := math.MaxUint16 - TagSize; len(plain) > limit {
		return nil, fmt.Errorf("%d octets to protect, at most %d", len(plain), limit)
	}
	header := make([]byte, associatedSize) // the payload ID and the sequence number stay zero
	header[0], header[algorithmOffset] = h.Type|encryptedBit, aes128GCM
	copy(header[1:], binary.BigEndian.AppendUint64(nil, uint64(max(h.Time.Unix(), 0)))[3:])
	binary.BigEndian.PutUint32(header[associatedSize-4:], h.KeyID)
	iv := header[algorithmOffset+1:][:ivSize]
	if _, err := io.ReadFull(rand, iv); err != nil {
		return nil, fmt.Errorf("reading randomness: %w", err)
	}
	aead, err := newCipher(secret, h.KeyID, aes128GCM)
	if err != nil {
		return nil, err
	}
	ciphertext := aead.Seal(nil, iv, plain, header)
	return append(binary.BigEndian.AppendUint16(append(header, 0), uint16(len(ciphertext))), ciphertext...), nil
}

// Open returns what the payload holds.
func (p *Payload) Open(secret []byte) ([]byte, error) {
	aead, err := newCipher(secret, p.KeyID, p.algorithm)
	if err != nil {
		return nil, err
	}
	plain, err := aead.Open(nil, p.iv, p.Ciphertext, p.associated)
	if err != nil || len(secret) == 0 {
		return nil, ErrDecryption
	}
	return plain, nil
}

// Open parses a protected payload and returns what it holds.
func Open(secret, data []byte) ([]byte, error) {
	p, err := Parse(data)
	if err != nil {
		return nil, err
	}
	return p.Open(secret)
}
