package eccsi

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"math/big"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/go-mcptt/mcptt/mikey/internal/lazy"
)

var order = elliptic.P256().Params().N

func flipped(b []byte, at int) []byte {
	b = slices.Clone(b)
	b[at] ^= 1
	return b
}

func failure[T any](_ T, err error) error { return err }

func zeros() io.Reader { return bytes.NewReader(make([]byte, 1024)) }

func TestRefusals(t *testing.T) {
	master := must(NewMasterKey(rfcKSAK))
	kms, otherKMS := master.PublicKey(), must(NewMasterKey([]byte{1})).PublicKey()
	r, s, zero := rfcSignature[:32], rfcSignature[32:64], make([]byte, 32)
	verify := func(parts ...[]byte) error { return kms.Verify(rfcID, rfcMessage, slices.Concat(parts...)) }

	for name, c := range map[string]struct {
		err, kind error
		cause     string
	}{
		"KSAK = 0":                {failure(NewMasterKey(zero)), ErrInvalidKey, "range"},
		"KSAK = q":                {failure(NewMasterKey(order.Bytes())), ErrInvalidKey, "range"},
		"long KSAK":               {failure(NewMasterKey(append([]byte{1}, rfcSSK...))), ErrInvalidKey, "range"},
		"identity KPAK":           {failure(NewPublicKey([]byte{0})), ErrInvalidKey, "1 octets"},
		"compressed KPAK":         {failure(NewPublicKey(kms.point.BytesCompressed())), ErrInvalidKey, "33 octets"},
		"KPAK off curve":          {failure(NewPublicKey(flipped(rfcKPAK, 40))), ErrInvalidKey, "P-256"},
		"PVT off curve":           {failure(NewSigningKey(kms, rfcID, rfcSSK, flipped(rfcPVT, 40))), ErrInvalidKey, "P-256"},
		"SSK = 0":                 {failure(NewSigningKey(kms, rfcID, nil, rfcPVT)), ErrInvalidKey, "range"},
		"wrong SSK":               {failure(NewSigningKey(kms, rfcID, flipped(rfcSSK, 31), rfcPVT)), ErrInvalidKey, "not issued"},
		"another's SSK":           {failure(NewSigningKey(kms, []byte("other"), rfcSSK, rfcPVT)), ErrInvalidKey, "not issued"},
		"other KMS's SSK":         {failure(NewSigningKey(otherKMS, rfcID, rfcSSK, rfcPVT)), ErrInvalidKey, "not issued"},
		"nil KMS":                 {failure(NewSigningKey(nil, rfcID, rfcSSK, rfcPVT)), ErrInvalidKey, "nil"},
		"zero master":             {failure(new(MasterKey).Issue(rand.Reader, rfcID)), ErrInvalidKey, "zero"},
		"zero signer":             {failure(new(SigningKey).Sign(rand.Reader, nil)), ErrInvalidKey, "zero"},
		"zero public":             {new(PublicKey).Verify(rfcID, rfcMessage, rfcSignature), ErrInvalidKey, "zero"},
		"other KMS":               {otherKMS.Verify(rfcID, rfcMessage, rfcSignature), ErrSignature, ""},
		"short signature":         {verify(r, s), ErrSignature, "64 octets"},
		"r = 0":                   {verify(zero, s, rfcPVT), ErrSignature, "range"},
		"r = q":                   {verify(order.Bytes(), s, rfcPVT), ErrSignature, ""},
		"s = 0":                   {verify(r, zero, rfcPVT), ErrSignature, "range"},
		"s = q":                   {verify(r, order.Bytes(), rfcPVT), ErrSignature, "range"},
		"generate, no randomness": {failure(GenerateMasterKey(strings.NewReader("short"))), io.ErrUnexpectedEOF, "randomness"},
		"issue, no randomness":    {failure(master.Issue(strings.NewReader(""), rfcID)), io.EOF, "randomness"},
		"sign, no randomness":     {failure(rfcSigner().Sign(strings.NewReader(""), nil)), io.EOF, "randomness"},
	} {
		if !errors.Is(c.err, c.kind) || !strings.Contains(c.err.Error(), c.cause) {
			t.Errorf("%s: error %v, want %v naming %q", name, c.err, c.kind, c.cause)
		}
	}
	for _, broken := range []io.Reader{nil, zeros()} {
		if _, err := GenerateMasterKey(broken); err == nil {
			t.Errorf("made a key from a %T", broken)
		}
	}
}

func TestAnyChangedOctetIsRefused(t *testing.T) {
	kms := must(NewPublicKey(rfcKPAK))
	for part, name := range []string{"identifier", "message", "signature"} {
		good := [][]byte{rfcID, rfcMessage, rfcSignature}
		for at := range good[part] {
			in := slices.Clone(good)
			in[part] = flipped(in[part], at)
			if err := kms.Verify(in[0], in[1], in[2]); !errors.Is(err, ErrSignature) {
				t.Errorf("%s, octet %d: %v", name, at, err)
			}
		}
	}
}

// RFC 6507 section 5.2.1 lets a signer send q - s.
func TestNegatedSIsValid(t *testing.T) {
	signature := slices.Clone(rfcSignature)
	new(big.Int).Sub(order, new(big.Int).SetBytes(signature[32:64])).FillBytes(signature[32:64])
	if err := must(NewPublicKey(rfcKPAK)).Verify(rfcID, rfcMessage, signature); err != nil {
		t.Error(err)
	}
}

// (r, 1/s) is an ECDSA signature of HE under the key [SSK]G, so the standard
// library can judge it.
func TestStoredKeysSignAsECDSA(t *testing.T) {
	for range 20 {
		original, id, message := must(GenerateMasterKey(rand.Reader)), []byte(rand.Text()), []byte(rand.Text())
		kms := must(NewPublicKey(original.PublicKey().Bytes()))
		master := must(NewMasterKey(original.Bytes()))
		if !kms.Equal(master.PublicKey()) || kms.Equal(must(NewPublicKey(rfcKPAK))) || kms.Equal(nil) {
			t.Error("Equal must hold for the reloaded key alone")
		}
		issued := must(master.Issue(rand.Reader, id))
		key := must(NewSigningKey(kms, id, append([]byte{0, 0}, issued.Bytes()...), issued.Token()))
		signature := must(key.Sign(rand.Reader, message))
		if err := kms.Verify(id, message, signature); err != nil {
			t.Error(err)
		}

		r, s := new(big.Int).SetBytes(signature[:32]), new(big.Int).SetBytes(signature[32:64])
		he := hash(key.hs[:], signature[:32], message)
		public := must(ecdsa.ParseRawPrivateKey(elliptic.P256(), key.Bytes())).PublicKey
		if !ecdsa.Verify(&public, he[:], r, s.ModInverse(s, order)) {
			t.Errorf("ECDSA refuses %x", signature)
		}
	}
}

func TestEphemeralValuesNeverRepeat(t *testing.T) {
	master, key := must(NewMasterKey(rfcKSAK)), rfcSigner()
	other := must(master.Issue(zeros(), []byte("a")))
	seen := map[string]string{}
	for name, value := range map[string][]byte{
		"j":                   must(key.Sign(zeros(), []byte("a")))[:32],
		"j for other message": must(key.Sign(zeros(), []byte("b")))[:32],
		"j for other key":     must(other.Sign(zeros(), []byte("a")))[:32],
		"j with other rand":   must(key.Sign(rand.Reader, []byte("a")))[:32],
		"v":                   other.Token()[1:33],
		"v for other id":      must(master.Issue(zeros(), []byte("b"))).Token()[1:33],
		"v with other rand":   must(master.Issue(rand.Reader, []byte("a"))).Token()[1:33],
	} {
		if first, ok := seen[string(value)]; ok {
			t.Errorf("%s repeats %s", name, first)
		}
		seen[string(value)] = name
	}
}

func TestConcurrentFirstUse(t *testing.T) {
	kms, key := must(NewPublicKey(rfcKPAK)), rfcSigner()
	var group sync.WaitGroup
	for range lazy.FreeUses + 2 {
		group.Go(func() {
			for range 4 {
				if err := kms.Verify(rfcID, nil, must(key.Sign(rand.Reader, nil))); err != nil {
					t.Error(err)
				}
			}
		})
	}
	group.Wait()
}

// What is printed must not depend on the secret, even where fmt uses reflection.
func TestSecretsDoNotPrint(t *testing.T) {
	master, key := must(NewMasterKey(rfcKSAK)), rfcSigner()
	type holder struct {
		master        MasterKey
		key           SigningKey
		masterPointer *MasterKey
		keyPointer    *SigningKey
	}
	printed := func() (text string) {
		for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%x", "%d", "%q"} {
			text += fmt.Sprintf(strings.Repeat(verb, 3), master, key, holder{*master, *key, master, key})
		}
		return text
	}
	before := printed()
	*master.ksak(), *key.ssk() = scalar{}, scalar{}
	if after := printed(); after != before || !strings.Contains(after, "eccsi.SigningKey(hidden)") {
		t.Errorf("before: %s\nafter: %s", before, after)
	}
}
