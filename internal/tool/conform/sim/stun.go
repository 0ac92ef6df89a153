package sim

import (
	"bytes"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha1"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"net/netip"
	"slices"
)

// What a connectivity check needs of STUN (RFC 5389 6 and 15). With pion/stun the command would not link for Android.
const (
	stunHeaderSize     = 20
	stunCookie         = 0x2112a442
	stunBindingRequest = 0x0001
	stunBindingSuccess = 0x0101
	stunUsername       = 0x0006
	stunIntegrity      = 0x0008
	stunMappedAddress  = 0x0020 // XOR-MAPPED-ADDRESS
	stunFingerprint    = 0x8028
)

// stunBefore returns a message with the length that it has once an attribute of size octets follows.
func stunBefore(m []byte, size int) []byte {
	m = slices.Clone(m)
	binary.BigEndian.PutUint16(m[2:], uint16(len(m)-stunHeaderSize+4+size))
	return m
}

func stunAppend(m []byte, kind uint16, value []byte) []byte {
	padding := make([]byte, -len(value)&3)
	m = stunBefore(m, len(value)+len(padding))
	m = binary.BigEndian.AppendUint16(m, kind)
	m = binary.BigEndian.AppendUint16(m, uint16(len(value)))
	return slices.Concat(m, value, padding)
}

func stunMAC(m []byte, password string) []byte {
	mac := hmac.New(sha1.New, []byte(password))
	mac.Write(stunBefore(m, sha1.Size))
	return mac.Sum(nil)
}

func stunCRC(m []byte) []byte {
	return binary.BigEndian.AppendUint32(nil, crc32.ChecksumIEEE(stunBefore(m, crc32.Size))^0x5354554e)
}

func bindingRequest(user, password string) []byte {
	m := make([]byte, stunHeaderSize)
	binary.BigEndian.PutUint16(m, stunBindingRequest)
	binary.BigEndian.PutUint32(m[4:], stunCookie)
	rand.Read(m[8:])
	m = stunAppend(m, stunUsername, []byte(user))
	m = stunAppend(m, stunIntegrity, stunMAC(m, password))
	return stunAppend(m, stunFingerprint, stunCRC(m))
}

// readBindingSuccess checks the response to a request, and returns the IPv4 address that it reports.
func readBindingSuccess(m, request []byte, password string) (mapped netip.AddrPort, err error) {
	if len(m) < stunHeaderSize || binary.BigEndian.Uint16(m) != stunBindingSuccess ||
		!bytes.Equal(m[4:stunHeaderSize], request[4:stunHeaderSize]) {
		return mapped, errors.New("no Binding success of this transaction")
	}
	var authentic, intact bool
	for at := stunHeaderSize; at+4 <= len(m); {
		size := int(binary.BigEndian.Uint16(m[at+2:]))
		if at+4+size > len(m) {
			return mapped, errors.New("an attribute is cut short")
		}
		value := m[at+4 : at+4+size]
		switch kind := binary.BigEndian.Uint16(m[at:]); {
		case kind == stunIntegrity:
			authentic = hmac.Equal(value, stunMAC(m[:at], password))
		case kind == stunFingerprint:
			intact = bytes.Equal(value, stunCRC(m[:at]))
		case kind == stunMappedAddress && size == 8 && !authentic:
			ip := binary.BigEndian.AppendUint32(nil, binary.BigEndian.Uint32(value[4:])^stunCookie)
			mapped = netip.AddrPortFrom(netip.AddrFrom4([4]byte(ip)), binary.BigEndian.Uint16(value[2:])^stunCookie>>16)
		}
		at += 4 + size + -size&3
	}
	if !authentic || !intact {
		return mapped, errors.New("MESSAGE-INTEGRITY or FINGERPRINT is missing or wrong")
	}
	return mapped, nil
}
