package sim

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/subtle"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/go-mcptt/mcptt/mikey"
)

// An SRTPKey is a master key and salt for AEAD_AES_128_GCM, with their MKI.
type SRTPKey struct {
	key, salt, mki []byte
	carryROC       bool
}

// Same reports whether two keys are one.
func (k SRTPKey) Same(other SRTPKey) bool {
	return bytes.Equal(k.key, other.key) && bytes.Equal(k.salt, other.salt) && bytes.Equal(k.mki, other.mki)
}

// InitiatorKey protects the speech of whoever sent a PCK (TS 33.180 7.4.1, table E.1.3-1).
func InitiatorKey(pck mikey.Key) SRTPKey { return fromTGK(pck, 0, uint32(pck.ID)) }

// ResponderKey protects the speech of whoever received it.
func ResponderKey(pck mikey.Key) SRTPKey { return fromTGK(pck, 1, uint32(pck.ID)) }

// UnicastControlKey protects floor control under a CSK (TS 33.180 9.4.6).
func UnicastControlKey(csk mikey.Key) SRTPKey { return fromTGK(csk, 6, uint32(csk.ID)) }

// MulticastControlKey protects control messages under a MuSiK or MSCCK. The table has no
// CS-ID for the second, so it borrows the first's.
func MulticastControlKey(key mikey.Key) SRTPKey { return fromTGK(key, 7, uint32(key.ID)) }

// TalkerKey protects one member's speech under a GMK (TS 33.180 7.4.2, F.1.3).
func TalkerKey(gmk mikey.Key, user string) SRTPKey {
	const saltBits = 1<<28 - 1
	salt := mac(gmk.Secret, binary.BigEndian.AppendUint16(append([]byte{0x50}, user...), uint16(len(user))))
	gukID := uint32(gmk.ID) ^ binary.BigEndian.Uint32(salt[28:])&saltBits
	k := fromTGK(gmk, 4, gukID)
	k.mki, k.carryROC = binary.BigEndian.AppendUint32(k.mki, gukID), true
	return k
}

// fromTGK is RFC 3830 4.1.3 with the PRF of RFC 6043 6.1.
func fromTGK(tgk mikey.Key, csID byte, csbID uint32) SRTPKey {
	derive := func(constant uint32, size int) []byte {
		label := slices.Concat(binary.BigEndian.AppendUint32(nil, constant), []byte{csID}, binary.BigEndian.AppendUint32(nil, csbID), tgk.Rand)
		return mac(tgk.Secret, append(mac(tgk.Secret, label), label...))[:size]
	}
	// The RFC takes its constants from the digits of e, nine at a time.
	const tek, salting = 718281828, 966967627
	return SRTPKey{key: derive(tek, 16), salt: derive(salting, 12), mki: binary.BigEndian.AppendUint32(nil, uint32(tgk.ID))}
}

// The labels of the encryption keys in RFC 3711 4.3. That of a salt is two higher.
const rtpLabel, rtcpLabel = 0, 3

// sessionKey is RFC 3711 4.3.1 and 4.3.3 for a key derivation rate of 0.
func (k SRTPKey) sessionKey(label byte, size int) []byte {
	x, out := make([]byte, aes.BlockSize), make([]byte, aes.BlockSize)
	copy(x, k.salt)
	x[7] ^= label
	block, _ := aes.NewCipher(k.key) // the key has a valid size
	block.Encrypt(out, x)
	return out[:size]
}

// gcm returns the cipher and the IV of a packet with a 48-bit index (RFC 7714 8.1, 9.1).
func (k SRTPKey) gcm(label byte, ssrc []byte, index uint64) (cipher.AEAD, []byte) {
	iv := slices.Concat([]byte{0, 0}, ssrc, binary.BigEndian.AppendUint64(nil, index)[2:])
	subtle.XORBytes(iv, iv, k.sessionKey(label+2, len(iv)))
	block, _ := aes.NewCipher(k.sessionKey(label, 16))
	aead, _ := cipher.NewGCM(block)
	return aead, iv
}

const (
	rtcpHeader    = 8
	encryptedFlag = 1 << 31
)

var errNoKey = errors.New("SRTP or SRTCP under no known MKI")

// sealRTP protects a packet whose sequence number has not wrapped.
func (k SRTPKey) sealRTP(packet []byte) []byte {
	header := packet[:rtpHeader]
	aead, iv := k.gcm(rtpLabel, header[8:], uint64(binary.BigEndian.Uint16(header[2:])))
	sealed := append(aead.Seal(slices.Clone(header), iv, packet[rtpHeader:], header), k.mki...)
	if k.carryROC {
		sealed = append(sealed, 0, 0, 0, 0)
	}
	return sealed
}

// openRTP takes a packet that ends with its MKI, or with its MKI and rollover counter (RFC 4771 mode 3).
func openRTP(keys []SRTPKey, packet []byte) ([]byte, error) {
	size := rtpHeaderSize(packet)
	if len(packet) < size {
		return nil, errNoKey
	}
	header, body := packet[:size], packet[size:]
	for _, k := range keys {
		index := uint64(binary.BigEndian.Uint16(header[2:]))
		sealed, found := bytes.CutSuffix(body, k.mki)
		if roc := len(body) - 4; !found && roc > 0 {
			sealed, found = bytes.CutSuffix(body[:roc], k.mki)
			index |= uint64(binary.BigEndian.Uint32(body[roc:])) << 16
		}
		if found {
			aead, iv := k.gcm(rtpLabel, header[8:rtpHeader], index)
			return aead.Open(slices.Clone(header), iv, sealed, header)
		}
	}
	return nil, errNoKey
}

func (k SRTPKey) sealRTCP(packet []byte, index uint32) []byte {
	header, trailer := packet[:rtcpHeader], binary.BigEndian.AppendUint32(nil, encryptedFlag|index)
	aead, iv := k.gcm(rtcpLabel, header[4:], uint64(index))
	return slices.Concat(aead.Seal(slices.Clone(header), iv, packet[rtcpHeader:], slices.Concat(header, trailer)), trailer, k.mki)
}

func openRTCP(keys []SRTPKey, packet []byte) ([]byte, error) {
	for _, k := range keys {
		rest, found := bytes.CutSuffix(packet, k.mki)
		if !found || len(rest) < rtcpHeader+4 {
			continue
		}
		header, sealed, trailer := rest[:rtcpHeader], rest[rtcpHeader:len(rest)-4], rest[len(rest)-4:]
		index := binary.BigEndian.Uint32(trailer)
		if index&encryptedFlag == 0 {
			return nil, fmt.Errorf("SRTCP % x is not encrypted", packet)
		}
		aead, iv := k.gcm(rtcpLabel, header[4:], uint64(index&^encryptedFlag))
		return aead.Open(slices.Clone(header), iv, sealed, slices.Concat(header, trailer))
	}
	return nil, errNoKey
}
