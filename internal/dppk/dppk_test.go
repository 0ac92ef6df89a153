package dppk

import (
	"bytes"
	"crypto/rand"
	"encoding/hex"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/internal/keytest"
)

// Package mikey opens other implementations' payloads, among their key messages.

var secret = []byte("0123456789abcdef")

func TestLayout(t *testing.T) {
	iv := bytes.NewReader(bytes.Repeat([]byte{0xaa}, ivSize))
	data := keytest.Must(Seal(iv, secret, Header{Type: 1, Time: time.Unix(0x0102030405, 0), KeyID: 0x20000007}, []byte("text")))
	const want = "41" + "0102030405" + "00000000" + "00" + "01" + "aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa" + "20000007" + "00" + "0014"
	if got := hex.EncodeToString(data[:ciphertextOffset]); got != want || len(data) != ciphertextOffset+0x14 {
		t.Fatalf("got %x", data)
	}
	for i, changed := range keytest.Changes(data) {
		if _, err := Open(secret, changed); err == nil && i != associatedSize { // senders differ in that octet
			t.Errorf("a change to octet %d passes", i)
		}
	}
}

func TestSealRefuses(t *testing.T) {
	if _, err := Seal(rand.Reader, secret, Header{}, make([]byte, 65520)); err == nil {
		t.Error("the length has overflowed")
	}
	if _, err := Seal(rand.Reader, nil, Header{}, nil); err == nil {
		t.Error("sealed under no key")
	}
}

func FuzzOpen(f *testing.F) {
	f.Add(keytest.Must(Seal(rand.Reader, secret, Header{}, []byte("text"))))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = Open(secret, data)
		if sealed, err := Seal(rand.Reader, secret, Header{}, data); err == nil && !bytes.Equal(keytest.Must(Open(secret, sealed)), data) {
			t.Fatal("the round trip changes the data")
		}
	})
}
