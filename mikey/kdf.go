package mikey

import (
	"crypto/hmac"
	"crypto/sha1"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"hash"
)

// Function codes of TS 33.180 annex F.
const (
	fcUID                = 0x00
	fcUserSalt           = 0x50
	fcXMLConfidentiality = 0x51
	fcXMLIntegrity       = 0x52
)

// kdfInput is the string S of TS 33.220 B.2: each parameter is followed by its length.
func kdfInput(fc byte, params ...[]byte) []byte {
	s := []byte{fc}
	for _, p := range params {
		s = binary.BigEndian.AppendUint16(append(s, p...), uint16(len(p)))
	}
	return s
}

func mac(key []byte, parts ...[]byte) []byte { return macWith(sha256.New, key, parts...) }

func macWith(newHash func() hash.Hash, key []byte, parts ...[]byte) []byte {
	h := hmac.New(newHash, key)
	for _, p := range parts {
		h.Write(p)
	}
	return h.Sum(nil)
}

// GUKID returns the ID by which one member knows a GMK (TS 33.180 F.1.3).
func (k Key) GUKID(userURI string) KeyID {
	salt := mac(k.Secret, kdfInput(fcUserSalt, []byte(userURI)))
	return k.ID ^ KeyID(binary.BigEndian.Uint32(salt[sha256.Size-4:]))&keyIDRandomBits
}

// XMLKeys returns the keys that encrypt and sign a user's XML when k is the CSK,
// the SPK or a KMS transport key (TS 33.180 F.1.4). They are as long as k.
func (k Key) XMLKeys(userURI string) (confidentiality, integrity Secret) {
	derive := func(fc byte) Secret {
		out := mac(k.Secret, kdfInput(fc, []byte(userURI), k.ID.Bytes()))
		if len(k.Secret) == sha256.Size {
			return out
		}
		return out[sha256.Size-keySize:]
	}
	return derive(fcXMLConfidentiality), derive(fcXMLIntegrity)
}

// A CSID is a crypto session identifier: it gives each use of a key its own SRTP key.
type CSID uint8

// The MCPTT values of TS 33.180 table E.1.3-1.
const (
	CSInitiator        CSID = 0 // private call media from the sender of the PCK
	CSResponder        CSID = 1 // private call media from its recipient
	CSGroup            CSID = 4
	CSControl          CSID = 6 // SRTCP under a CSK or SPK, in both directions
	CSMulticastControl CSID = 7 // SRTCP under a MuSiK
)

func (c CSID) String() string {
	switch c {
	case CSInitiator:
		return "0 (private call, initiator)"
	case CSResponder:
		return "1 (private call, responder)"
	case CSGroup:
		return "4 (group call)"
	case CSControl:
		return "6 (unicast control)"
	case CSMulticastControl:
		return "7 (multicast control)"
	}
	return fmt.Sprint(uint8(c))
}

// An SRTPKey is a master key for AEAD_AES_128_GCM. It converts to the type of
// package media: media.MasterKey(k).
type SRTPKey struct {
	Key      [16]byte
	Salt     [12]byte
	MKI      []byte
	CarryROC bool
}

// Format prints the MKI and never the key.
func (k SRTPKey) Format(f fmt.State, _ rune) { _, _ = fmt.Fprintf(f, "SRTP key %x", k.MKI) }

// MarshalText fails, which keeps the key out of JSON and logs.
func (SRTPKey) MarshalText() ([]byte, error) { return nil, errSecret }

// SRTP returns the master key of one crypto session, such as one direction of a
// private call.
func (k Key) SRTP(session CSID) SRTPKey { return k.srtp(session, k.ID) }

// ControlSRTP returns the master key for floor and MBMS subchannel control under a
// CSK, SPK, MuSiK, MKFC or MSCCK.
func (k Key) ControlSRTP() SRTPKey { return k.SRTP(k.controlSession()) }

func (k Key) controlSession() CSID {
	switch purpose := k.ID.Purpose(); {
	case k.Session != nil:
		return *k.Session
	case purpose == CSK || purpose == SPK:
		return CSControl
	}
	return CSMulticastControl
}

// TalkerSRTP returns the master key with which one member talks under a GMK.
func (k Key) TalkerSRTP(userURI string) SRTPKey { return k.talker(k.GUKID(userURI)) }

// ListenerSRTP returns the master key of the talker that a packet's MKI names, or
// false if the MKI does not belong to this GMK.
func (k Key) ListenerSRTP(mki []byte) (SRTPKey, bool) {
	if len(mki) != 8 || KeyID(binary.BigEndian.Uint32(mki)) != k.ID {
		return SRTPKey{}, false
	}
	return k.talker(KeyID(binary.BigEndian.Uint32(mki[4:]))), true
}

func (k Key) talker(gukID KeyID) SRTPKey {
	s := k.srtp(CSGroup, gukID)
	s.MKI, s.CarryROC = append(s.MKI, gukID.Bytes()...), true
	return s
}

// The label constants of RFC 3830 4.1.3.
const (
	labelTEK  = 0x2AD01C64
	labelSalt = 0x39A2C14B
)

func (k Key) srtp(session CSID, csbID KeyID) SRTPKey {
	s := SRTPKey{MKI: k.ID.Bytes(), CarryROC: k.CarryROC}
	copy(s.Key[:], k.prf(labelTEK, session, csbID))
	copy(s.Salt[:], k.prf(labelSalt, session, csbID))
	return s
}

// prf is PRF-HMAC-SHA-256 (RFC 6043 6.1) or MIKEY-1 (RFC 3830 4.1.2), for a key and an
// output of one block.
func (k Key) prf(constant uint32, session CSID, csbID KeyID) []byte {
	label := append(binary.BigEndian.AppendUint32(nil, constant), byte(session))
	label = append(append(label, csbID.Bytes()...), k.Rand...)
	newHash := sha256.New
	if k.MIKEY1 {
		newHash = sha1.New
	}
	return macWith(newHash, k.Secret, macWith(newHash, k.Secret, label), label)
}
