package aka

import (
	"crypto/aes"
	"crypto/subtle"
	"encoding/binary"
	"slices"
)

type block = [16]byte

// milenage is the functions of TS 35.206 4.1 for one RAND.
type milenage struct {
	encrypt   func(block) block
	opc, temp block
}

func newMilenage(k Keys, rand block) milenage {
	encrypt := encrypter(k.K)
	return milenage{encrypt, k.OPc, encrypt(xor(rand, k.OPc))}
}

func encrypter(key block) func(block) block {
	cipher, _ := aes.NewCipher(key[:]) // 16 octets are always a key
	return func(b block) block {
		cipher.Encrypt(b[:], b[:])
		return b
	}
}

func xor(a, b block) block {
	subtle.XORBytes(a[:], a[:], b[:])
	return a
}

func rotate(b block, octets int) block { return block(slices.Concat(b[octets:], b[:octets])) }

// f1 returns MAC-A and then MAC-S.
func (m milenage) f1(sqn [6]byte, amf [2]byte) []byte {
	in := block(slices.Concat(sqn[:], amf[:], sqn[:], amf[:]))
	out := xor(m.encrypt(xor(m.temp, rotate(xor(in, m.opc), 8))), m.opc)
	return out[:]
}

// out is OUT2 to OUT5, by their rotation and constant.
func (m milenage) out(octets int, constant byte) []byte {
	out := xor(m.encrypt(xor(rotate(xor(m.temp, m.opc), octets), block{15: constant})), m.opc)
	return out[:]
}

func (m milenage) answer() Answer {
	return Answer{RES: m.out(0, 1)[8:], CK: m.out(4, 2), IK: m.out(8, 4)}
}

func (m milenage) anonymityKey() []byte       { return m.out(0, 1)[:6] }
func (m milenage) resyncAnonymityKey() []byte { return m.out(12, 8)[:6] }

// auts takes an AMF of zero (TS 33.102 6.3.3).
func (m milenage) auts(sqn [6]byte) []byte {
	auts := slices.Concat(sqn[:], m.f1(sqn, [2]byte{})[8:])
	subtle.XORBytes(auts, auts[:6], m.resyncAnonymityKey())
	return auts
}

func sequenceOctets(n uint64) [6]byte { return [6]byte(binary.BigEndian.AppendUint64(nil, n)[2:]) }

func sequenceNumber(sqn [6]byte) uint64 {
	return binary.BigEndian.Uint64(append([]byte{0, 0}, sqn[:]...))
}
