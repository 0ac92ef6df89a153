// Package aka is 3GPP authentication and key agreement (TS 33.102 6.3) with the
// Milenage algorithms (TS 35.206): the network's side, and a SIM in software.
package aka

import (
	"crypto/subtle"
	"errors"
	"fmt"
	"io"
)

// ErrMAC is the error for a challenge or AUTS that was made without the shared keys.
var ErrMAC = errors.New("aka: the other side does not hold the subscriber's keys")

// Keys are what a SIM and its home network share. The fmt package does not print them.
type Keys struct {
	K   [16]byte
	OPc [16]byte
}

// NewKeys derives OPc from the operator's constant OP.
func NewKeys(k, op [16]byte) Keys { return Keys{K: k, OPc: xor(encrypter(k)(op), op)} }

// Format prints a placeholder.
func (Keys) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, "[secret]") }

// A Challenge is what the network asks of a SIM.
type Challenge struct {
	RAND [16]byte
	AUTN [16]byte
}

// An Answer is a SIM's reply to an authentic challenge. It has either RES, CK and IK
// or, if the challenge's sequence number was not fresh, AUTS.
type Answer struct {
	RES    []byte
	CK, IK []byte
	AUTS   []byte
}

// Format prints a placeholder.
func (Answer) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, "[secret]") }

// Challenge returns a challenge and the answer to expect. The low 48 bits of sequence
// are SQN, and amf is the authentication management field.
func (k Keys) Challenge(rand [16]byte, sequence uint64, amf uint16) (Challenge, Answer) {
	m := newMilenage(k, rand)
	sqn, field := sequenceOctets(sequence), [2]byte{byte(amf >> 8), byte(amf)}
	c := Challenge{RAND: rand}
	subtle.XORBytes(c.AUTN[:6], sqn[:], m.anonymityKey())
	copy(c.AUTN[6:], field[:])
	copy(c.AUTN[8:], m.f1(sqn, field)[:8])
	return c, m.answer()
}

// Resynchronize returns the SIM's sequence number from the AUTS that it gave for rand.
func (k Keys) Resynchronize(rand [16]byte, auts []byte) (uint64, error) {
	if len(auts) != 14 {
		return 0, fmt.Errorf("aka: AUTS has %d octets, want 14", len(auts))
	}
	m := newMilenage(k, rand)
	var sqn [6]byte
	subtle.XORBytes(sqn[:], auts[:6], m.resyncAnonymityKey())
	if subtle.ConstantTimeCompare(auts, m.auts(sqn)) != 1 {
		return 0, ErrMAC
	}
	return sequenceNumber(sqn), nil
}

// A SIM answers challenges. Implement it to use a real card.
type SIM interface {
	Authenticate(Challenge) (Answer, error)
}

// A SoftSIM is a SIM in software. It is not safe for concurrent use.
type SoftSIM struct {
	Keys Keys
	// Sequence is the highest sequence number accepted so far. Keep it across restarts,
	// or an old challenge can be played to the SIM again.
	Sequence uint64
}

// Authenticate implements [SIM] (TS 33.102 6.3.3).
func (s *SoftSIM) Authenticate(c Challenge) (Answer, error) {
	m := newMilenage(s.Keys, c.RAND)
	var sqn [6]byte
	subtle.XORBytes(sqn[:], c.AUTN[:6], m.anonymityKey())
	if subtle.ConstantTimeCompare(c.AUTN[8:], m.f1(sqn, [2]byte(c.AUTN[6:8]))[:8]) != 1 {
		return Answer{}, ErrMAC
	}
	if sequenceNumber(sqn) <= s.Sequence {
		return Answer{AUTS: m.auts(sequenceOctets(s.Sequence))}, nil
	}
	s.Sequence = sequenceNumber(sqn)
	return m.answer(), nil
}
