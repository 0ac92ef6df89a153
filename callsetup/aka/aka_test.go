package aka

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"testing"
)

func octets(t testing.TB, s string) []byte {
	t.Helper()
	b, err := hex.DecodeString(s)
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestMilenageGivesTheTestSetsOfTS35208(t *testing.T) {
	for _, set := range []struct {
		k, rand, op string
		sqn         uint64
		amf         uint16
		want        string // OPc, f1 and f1*, f2, f3, f4, f5, f5*
	}{
		{
			"465b5ce8b199b49faa5f0a2ee238a6bc", "23553cbe9637a89d218ae64dae47bf35", "cdc202d5123e20f62b6d676ac72cb318", 0xff9bb4d0b607, 0xb9b9,
			"cd63cb71954a9f4e48a5994e37a02baf 4a9ffac354dfafb301cfaf9ec4e871e9 a54211d5e3ba50bf " +
				"b40ba9a3c58b2a05bbf0d987b21bf8cb f769bcd751044604127672711c6d3441 aa689c648370 451e8beca43b",
		},
		{
			"0396eb317b6d1c36f19c1c84cd6ffd16", "c00d603103dcee52c4478119494202e8", "ff53bade17df5d4e793073ce9d7579fa", 0xfd8eef40df7d, 0xaf17,
			"53c15671c60a4b731c55b4a441c0bde2 5df5b31807e258b0a8c016e51ef4a343 d3a628ed988620f0 " +
				"58c433ff7a7082acd424220f2b67c556 21a8c1f929702adb3e738488b9f5c5da c47783995f72 30f1197061c1",
		},
	} {
		keys, rand := NewKeys(block(octets(t, set.k)), block(octets(t, set.op))), block(octets(t, set.rand))
		m := newMilenage(keys, rand)
		_, a := keys.Challenge(rand, set.sqn, set.amf)
		f1 := m.f1(sequenceOctets(set.sqn), [2]byte{byte(set.amf >> 8), byte(set.amf)})
		got := fmt.Sprintf("%x %x %x %x %x %x %x", keys.OPc, f1, a.RES, a.CK, a.IK, m.anonymityKey(), m.resyncAnonymityKey())
		if got != set.want {
			t.Errorf("K %s:\n got %s\nwant %s", set.k, got, set.want)
		}
	}
}

func TestASIMAnswersAChallengeOnce(t *testing.T) {
	keys := Keys{K: block{1}, OPc: block{2}}
	sim := &SoftSIM{Keys: keys}
	challenge, want := keys.Challenge(block{3}, 64, 0x8000)
	if got, err := sim.Authenticate(challenge); err != nil || !bytes.Equal(got.RES, want.RES) {
		t.Fatalf("RES %x, %v; want %x", got.RES, err, want.RES)
	}
	again, err := sim.Authenticate(challenge)
	if err != nil || again.RES != nil {
		t.Fatalf("a replayed challenge gave RES %x, %v", again.RES, err)
	}
	if sequence, err := keys.Resynchronize(challenge.RAND, again.AUTS); sequence != 64 || err != nil {
		t.Errorf("AUTS gave %d, %v; want 64", sequence, err)
	}
	if text := fmt.Sprintf("%v %+v %#v %x", sim, keys, want, keys); strings.Count(text, "[secret]") != 4 {
		t.Errorf("keys are printed: %s", text)
	}
}

func FuzzForgeriesAreRefused(f *testing.F) {
	f.Add(make([]byte, 16))
	f.Add(make([]byte, 14))
	f.Fuzz(func(t *testing.T, data []byte) {
		sim := &SoftSIM{Keys: Keys{K: block{1}}}
		var c Challenge
		copy(c.AUTN[:], data)
		if _, err := sim.Authenticate(c); !errors.Is(err, ErrMAC) || sim.Sequence != 0 {
			t.Errorf("AUTN %x: %v", c.AUTN, err)
		}
		if _, err := sim.Keys.Resynchronize(c.RAND, data); err == nil {
			t.Errorf("AUTS %x was accepted", data)
		}
	})
}
