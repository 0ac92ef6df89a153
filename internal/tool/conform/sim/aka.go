package sim

import (
	"bytes"
	"crypto/aes"
	"crypto/subtle"
	"slices"
)

// A SIM has the secrets of a subscriber, and runs MILENAGE (TS 35.206) for either end of AKA.
type SIM struct{ K, OP [16]byte }

func xor(a, b []byte) []byte {
	out := make([]byte, len(a))
	subtle.XORBytes(out, a, b)
	return out
}

// milenage returns MAC-A, RES and AK. The last two depend on the RAND alone.
func (s SIM) milenage(rand, sqn, amf []byte) (macA, res, ak []byte) {
	block, _ := aes.NewCipher(s.K[:]) // the key has a valid size
	encrypt := func(in []byte) []byte {
		out := make([]byte, aes.BlockSize)
		block.Encrypt(out, in)
		return out
	}
	opc := xor(encrypt(s.OP[:]), s.OP[:])
	temp := encrypt(xor(rand, opc))

	in1 := xor(slices.Concat(sqn, amf, sqn, amf), opc)
	out1 := xor(encrypt(xor(temp, slices.Concat(in1[8:], in1[:8]))), opc) // r1 is 64 bits, c1 is 0

	in2 := xor(temp, opc) // r2 is 0, c2 is 1
	in2[15] ^= 1
	out2 := xor(encrypt(in2), opc)
	return out1[:8], out2[8:], out2[:6]
}

// Challenge returns the nonce of RFC 3310 3.2, RAND and AUTN, and the RES that it calls for.
func (s SIM) Challenge(rand [16]byte, sqn [6]byte, amf [2]byte) (nonce, res []byte) {
	macA, res, ak := s.milenage(rand[:], sqn[:], amf[:])
	return slices.Concat(rand[:], xor(sqn[:], ak), amf[:], macA), res
}

// Answer returns the RES for a nonce, if its AUTN proves that the network has the secrets.
func (s SIM) Answer(nonce []byte) (res []byte, ok bool) {
	if len(nonce) < 32 {
		return nil, false
	}
	rand, hidden, amf := nonce[:16], nonce[16:22], nonce[22:24]
	_, _, ak := s.milenage(rand, hidden, amf)
	macA, res, _ := s.milenage(rand, xor(hidden, ak), amf)
	return res, bytes.Equal(macA, nonce[24:32])
}
