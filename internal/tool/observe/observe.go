// Package observe reads protected traffic for someone who holds a party's KMS keys: it
// learns the keys that I_MESSAGEs carry, and opens the XML and SRTCP under them.
package observe

import (
	"bytes"
	"encoding/binary"
	"errors"
	"regexp"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/tlv"
	"github.com/go-mcptt/mcptt/internal/xmlsig"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/sdp"
)

// ErrNoKey says that data is protected by a key that no I_MESSAGE so far has given away.
var ErrNoKey = errors.New("protected by a key that is not known")

// maxKeys bounds memory on a long capture. The older half is forgotten first.
const maxKeys = 100_000

// Keys holds a keyring and what it has opened. A nil *Keys opens nothing.
type Keys struct {
	ring          *mikey.Keyring
	recent, older map[mikey.KeyID]learnt
	groups        []mikey.Key // given, not learnt, and so never forgotten
}

type learnt struct {
	key     mikey.Key
	parties []string // one of them is the user whose ID enters the XML keys
}

// New returns Keys that know only the keyring.
func New(ring *mikey.Keyring) *Keys {
	return &Keys{ring: ring, recent: map[mikey.KeyID]learnt{}}
}

// Verify checks an I_MESSAGE's signature.
func (k *Keys) Verify(message []byte) (*mikey.Sender, error) { return k.ring.Verify(message) }

// Open opens an I_MESSAGE, whatever its age, and remembers its key.
func (k *Keys) Open(message []byte) (*mikey.Opened, error) {
	o, err := k.ring.Open(message, "")
	if err != nil {
		return nil, err
	}
	l := learnt{o.Key, []string{o.From.URI, o.To}}
	for _, set := range k.ring.KeySets {
		if o.From.URI == "" && o.From.Is(set.URI) {
			l.parties[0] = set.URI
		}
	}
	if len(k.recent) >= maxKeys/2 {
		k.recent, k.older = map[mikey.KeyID]learnt{}, k.recent
	}
	k.recent[o.Key.ID] = l
	return o, nil
}

func (k *Keys) find(id mikey.KeyID) (learnt, bool) {
	if k == nil {
		return learnt{}, false
	}
	l, ok := k.recent[id]
	if !ok {
		if l, ok = k.older[id]; ok && len(k.recent) < maxKeys {
			k.recent[id] = l
		}
	}
	if i := slices.IndexFunc(k.groups, func(key mikey.Key) bool { return key.ID == id }); !ok && i >= 0 {
		return learnt{key: k.groups[i], parties: []string{""}}, true // under an SPK, no user's ID enters the XML keys
	}
	return l, ok
}

// learn opens what it can of a body's I_MESSAGEs. Most are sealed for someone else.
func (k *Keys) learn(body callsetup.Body) {
	for _, part := range body {
		var message []byte
		if part.Is(mikey.ContentType) {
			message, _ = mikey.Unwrap(part.Data)
		} else if part.Is(sdp.ContentType) {
			if d, err := sdp.Parse(part.Data); err == nil {
				message, _ = d.MIKEY()
			}
		}
		if message != nil {
			_, _ = k.Open(message)
		}
	}
}

var keyName = regexp.MustCompile(`KeyName>\s*([A-Za-z0-9+/=]+)\s*<|;key-id=([A-Za-z0-9+/=]+)`)

// Body learns the keys in a SIP body and returns it verified and decrypted. With an
// error it returns the body as it was.
func (k *Keys) Body(body callsetup.Body) (callsetup.Body, error) {
	if k != nil {
		k.learn(body)
	}
	id, protected := KeyOf(body)
	if !protected {
		return body, nil
	}
	l, ok := k.find(id)
	if !ok {
		return body, ErrNoKey
	}
	_, signed := body.Find(callsetup.SignaturesContentType)
	var err error
	for _, user := range l.parties {
		var open callsetup.Body
		if open, err = (&callsetup.Protection{Key: l.key, User: user, NoIntegrity: !signed}).Unprotect(body); err == nil {
			return open, nil
		}
	}
	return body, err
}

// KeyOf returns the key that a body's XML is protected by.
func KeyOf(body callsetup.Body) (mikey.KeyID, bool) {
	for _, part := range body {
		if !bytes.Contains(part.Data, []byte("KeyName>")) && !bytes.Contains(part.Data, []byte(";key-id=")) {
			continue // the pattern takes many times as long to say so
		}
		if m := keyName.FindSubmatch(part.Data); m != nil {
			id, err := xmlsig.ParseKeyName(string(m[1]) + string(m[2]))
			return mikey.KeyID(id), err == nil
		}
	}
	return 0, false
}

// The trailer of SRTCP as TS 33.180 profiles it: a GCM tag, the E flag and index, the MKI.
const tagSize, indexSize, shortMKI, longMKI = 16, 4, 4, 8

// Sealed returns the key ID of a datagram that looks like an RTCP APP packet under SRTCP.
func Sealed(datagram []byte) (mikey.KeyID, bool) {
	mki := mkiOf(datagram)
	if mki == nil {
		return 0, false
	}
	return mikey.KeyID(binary.BigEndian.Uint32(mki)), !IsControl(datagram)
}

// mkiOf tries the long form too, which names a GMK and the sender: off-network floor control has it (TS 33.180 7.4.2).
func mkiOf(datagram []byte) []byte {
	if len(datagram) < tlv.HeaderSize || datagram[0]>>6 != 2 || datagram[1] != tlv.PacketTypeApp {
		return nil
	}
	for _, size := range []int{shortMKI, longMKI} {
		body := len(datagram) - tagSize - indexSize - size
		if body < tlv.HeaderSize || 4*int(binary.BigEndian.Uint16(datagram[2:]))+4 > body || datagram[body+tagSize]&0x80 == 0 {
			continue
		}
		if mki := datagram[len(datagram)-size:]; size == shortMKI || mikey.KeyID(binary.BigEndian.Uint32(mki)).Purpose() == mikey.GMK {
			return mki
		}
	}
	return nil
}

// IsControl reports whether a datagram's RTCP packets include one of TS 24.380, even a cut one.
func IsControl(datagram []byte) bool {
	for rest := datagram; len(rest) >= 8 && rest[0]>>6 == 2 && media.IsRTCP(rest); {
		// A Bearer Announcement may have its name in the SSRC's place.
		if rest[1] == tlv.PacketTypeApp && (string(rest[4:8]) == "MCMC" || string(rest[4:8]) == "MCSC" || len(rest) >= 12 && controlNames[string(rest[8:12])]) {
			return true
		}
		_, rest, _ = tlv.NextPacket(rest)
	}
	return false
}

var controlNames = map[string]bool{"MCPT": true, "MCPC": true, "MCMC": true, "MCCP": true, "MCNC": true, "MCSC": true}

// RTCP decrypts a datagram that is [Sealed]. Replays are not refused: captures repeat packets.
func (k *Keys) RTCP(datagram []byte) (plain []byte, err error) {
	id, _ := Sealed(datagram)
	l, ok := k.find(id)
	if !ok {
		return nil, ErrNoKey
	}
	err = ErrNoKey
	for _, key := range controlKeys(l.key, mkiOf(datagram)) {
		var s media.SRTP
		if err = s.AddReceiveKey(media.MasterKey(key)); err != nil {
			return nil, err
		}
		if plain, err = s.UnprotectRTCP(nil, datagram); err == nil {
			break
		}
	}
	return plain, err
}
