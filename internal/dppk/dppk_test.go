package dppk

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/internal/testing/keytest"
)

// Package mikey opens other implementations' payloads, among their key messages.

var secret = []byte("0123456789abcdef")

func TestLayout(t *testing.T) {
	iv := bytes.NewReader(bytes.Repeat([]byte{0xaa}, ivSize))
	data := keytest.Must(Seal(iv, secret, Header{Type: 1, Time: time.Unix(0x0102030405, 0), KeyID: 0x20000007}, []byte("text")))
	const ciphertextOffset = 35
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

// The payloads are put together here from TS 33.180 table 8.5.4.1-1 and F.1.5.
func TestOptionalFields(t *testing.T) {
	kdf := hmac.New(sha256.New, secret)
	kdf.Write(keytest.Hex("53" + "20000007" + "0004"))
	dpck, iv := kdf.Sum(nil), bytes.Repeat([]byte{0xaa}, 16)
	for name, c := range map[string]struct {
		messageType, algorithms string
		key                     []byte
		keyMessage              string
	}{
		"signalling under the second algorithm": {"41", "0102", dpck, ""},
		"data under the first algorithm":        {"43", "0102", dpck[16:], ""},
		"an I_MESSAGE":                          {"43", "02", dpck, "mikey"},
		"both":                                  {"47", "0101", dpck[16:], "mikey"},
	} {
		header := slices.Concat(keytest.Hex(c.messageType+"0102030405"+"00000000"+"00"+c.algorithms), iv, keytest.Hex("20000007"))
		gcm := keytest.Must(cipher.NewGCMWithNonceSize(keytest.Must(aes.NewCipher(c.key)), 16))
		data := slices.Concat(header, keytest.Hex("780014"), gcm.Seal(nil, iv, []byte("text"), header))
		if c.keyMessage != "" {
			data = slices.Concat(data, keytest.Hex("790005"), []byte(c.keyMessage))
		}
		p, err := Parse(data)
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		if plain, err := p.Open(secret); string(plain) != "text" || p.KeyID != 0x20000007 || string(p.KeyMessage) != c.keyMessage {
			t.Errorf("%s: %q and %v from %+v", name, plain, err, p)
		}
		if _, err := Parse(data[:len(data)-1]); !errors.Is(err, ErrLayout) {
			t.Errorf("%s, cut short: %v", name, err)
		}
	}
}
