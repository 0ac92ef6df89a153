package sim

import (
	"bytes"
	"encoding/hex"
	"testing"
)

func octets(t *testing.T, text string) []byte {
	data, err := hex.DecodeString(text)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// RFC 3711 B.3.
func TestSessionKeys(t *testing.T) {
	k := SRTPKey{key: octets(t, "E1F97A0D3E018BE0D64FA32C06DE4139"), salt: octets(t, "0EC675AD498AFEEBB6960B3AABE6")}
	if got := k.sessionKey(rtpLabel, 16); !bytes.Equal(got, octets(t, "C61E7A93744F39EE10734AFE3FF7A087")) {
		t.Errorf("the key is %x", got)
	}
	if got := k.sessionKey(rtpLabel+2, 14); !bytes.Equal(got, octets(t, "30CBBC08863D8C85D49DB34A9AE1")) {
		t.Errorf("the salt is %x", got)
	}
}

// TS 35.208 test set 1.
func TestMilenage(t *testing.T) {
	const rand = "23553cbe9637a89d218ae64dae47bf35"
	s := SIM{[16]byte(octets(t, "465b5ce8b199b49faa5f0a2ee238a6bc")), [16]byte(octets(t, "cdc202d5123e20f62b6d676ac72cb318"))}
	nonce, res := s.Challenge([16]byte(octets(t, rand)), [6]byte(octets(t, "ff9bb4d0b607")), [2]byte{0xb9, 0xb9})
	if !bytes.Equal(nonce, octets(t, rand+"55f328b43577b9b94a9ffac354dfafb3")) || !bytes.Equal(res, octets(t, "a54211d5e3ba50bf")) {
		t.Errorf("the nonce is %x and the RES %x", nonce, res)
	}
	if answer, ok := s.Answer(nonce); !ok || !bytes.Equal(answer, res) {
		t.Errorf("the answer is %x, %v", answer, ok)
	}
	nonce[31] ^= 1
	if _, ok := s.Answer(nonce); ok {
		t.Error("a wrong MAC is answered")
	}
}
