// Package ice answers connectivity checks, which is all the STUN that a lite agent
// speaks (RFC 8445 7.3). pion/stun would do it, but a program that imports it does
// not link for Android without -checklinkname=0; the tests use it as their judge.
package ice

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha1"
	"crypto/subtle"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"net/netip"
)

// The message's layout and numbers (RFC 8489 5 and 14; RFC 8445 16.1).
const (
	headerSize    = 20
	attributeHead = 4
	magicCookie   = 0x2112a442
	crcMask       = 0x5354554e

	bindingRequest = 0x0001
	bindingSuccess = 0x0101

	attrUsername     = 0x0006
	attrIntegrity    = 0x0008
	attrXORMapped    = 0x0020
	attrUseCandidate = 0x0025
	attrFingerprint  = 0x8028

	familyIPv4 = 1
	familyIPv6 = 2
)

// Why a packet gets no answer.
var (
	ErrNotCheck = errors.New("ice: not a well-formed Binding request")
	ErrStranger = errors.New("ice: the check lacks our username or password")
)

// IsSTUN tells STUN from RTP and RTCP on the same port. The cookie alone would not:
// it may be a timestamp or an SSRC (RFC 7983 7).
func IsSTUN(packet []byte) bool {
	return len(packet) >= headerSize && packet[0]>>6 == 0 && binary.BigEndian.Uint32(packet[4:]) == magicCookie
}

// Addressee returns the username fragment of the agent that a check says it is for. Nothing is verified.
func Addressee(packet []byte) (username string, ok bool) {
	for at := headerSize; IsSTUN(packet) && at+attributeHead <= len(packet); {
		kind, size := binary.BigEndian.Uint16(packet[at:]), int(binary.BigEndian.Uint16(packet[at+2:]))
		if at += attributeHead; kind == attrUsername && at+size <= len(packet) {
			fragment, _, ok := bytes.Cut(packet[at:at+size], []byte(":"))
			return string(fragment), ok
		}
		at += (size + 3) &^ 3
	}
	return "", false
}

// A Check is a Binding request from a peer that knows our password.
type Check struct {
	Nominates bool // it has USE-CANDIDATE

	id       [16]byte // the cookie and the transaction ID
	password string
}

// ReadCheck reads a check that is meant for the agent with these credentials.
func ReadCheck(packet []byte, username, password string) (Check, error) {
	if !IsSTUN(packet) || binary.BigEndian.Uint16(packet) != bindingRequest ||
		int(binary.BigEndian.Uint16(packet[2:])) != len(packet)-headerSize || len(packet)%4 != 0 {
		return Check{}, ErrNotCheck
	}
	check := Check{id: [16]byte(packet[4:]), password: password}
	var ours, sealed, authentic bool
	for at := headerSize; at < len(packet); {
		kind, size := binary.BigEndian.Uint16(packet[at:]), int(binary.BigEndian.Uint16(packet[at+2:]))
		next := at + attributeHead + (size+3)&^3
		if next > len(packet) {
			return Check{}, ErrNotCheck
		}
		switch value := packet[at+attributeHead:][:size]; {
		case kind == attrFingerprint:
			if next != len(packet) || !bytes.Equal(value, fingerprint(packet[:at])) {
				return Check{}, ErrNotCheck
			}
		case sealed: // anyone could have appended it (RFC 8489 14.5)
		case kind == attrIntegrity:
			sealed, authentic = true, hmac.Equal(value, integrity(packet[:at], password))
		case kind == attrUsername:
			ours = bytes.HasPrefix(value, []byte(username+":"))
		case kind == attrUseCandidate:
			check.Nominates = true
		}
		at = next
	}
	if !ours || !authentic {
		return Check{}, ErrStranger
	}
	return check, nil
}

// Answer returns the success response, which tells the peer where its check came from.
func (c Check) Answer(from netip.AddrPort) []byte {
	address := from.Addr().Unmap()
	mapped := []byte{0, familyIPv6}
	if address.Is4() {
		mapped[1] = familyIPv4
	}
	mapped = binary.BigEndian.AppendUint16(mapped, from.Port()^(magicCookie>>16))
	mapped = append(mapped, address.AsSlice()...)
	subtle.XORBytes(mapped[4:], mapped[4:], c.id[:])

	m := append([]byte{bindingSuccess >> 8, bindingSuccess & 0xff, 0, 0}, c.id[:]...)
	m = appendAttribute(m, attrXORMapped, mapped)
	m = appendAttribute(m, attrIntegrity, integrity(m, c.password))
	m = appendAttribute(m, attrFingerprint, fingerprint(m))
	binary.BigEndian.PutUint16(m[2:], uint16(len(m)-headerSize))
	return m
}

// appendAttribute takes a value that needs no padding.
func appendAttribute(m []byte, kind uint16, value []byte) []byte {
	m = binary.BigEndian.AppendUint16(m, kind)
	return append(binary.BigEndian.AppendUint16(m, uint16(len(value))), value...)
}

func integrity(before []byte, password string) []byte {
	mac := hmac.New(sha1.New, []byte(password))
	mac.Write(endingWith(before, sha1.Size))
	return mac.Sum(nil)
}

func fingerprint(before []byte) []byte {
	return binary.BigEndian.AppendUint32(nil, crc32.ChecksumIEEE(endingWith(before, crc32.Size))^crcMask)
}

// endingWith returns what a digest covers: the message so far, with a length that
// counts the digest's own attribute (RFC 8489 14.5, 14.7).
func endingWith(before []byte, digestSize int) []byte {
	m := bytes.Clone(before)
	binary.BigEndian.PutUint16(m[2:], uint16(len(m)-headerSize+attributeHead+digestSize))
	return m
}
