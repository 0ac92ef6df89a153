package eccsi

import (
	"bytes"
	"encoding/hex"
	"testing"

	"github.com/go-mcptt/mcptt/mikey/internal/lazy"
)

func unhex(s string) []byte { return must(hex.DecodeString(s)) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func same(t *testing.T, what string, got, want []byte) {
	t.Helper()
	if !bytes.Equal(got, want) {
		t.Errorf("%s = %x, want %x", what, got, want)
	}
}

func rfcSigner() *SigningKey {
	return must(NewSigningKey(must(NewPublicKey(rfcKPAK)), rfcID, rfcSSK, rfcPVT))
}

func TestRFC6507KMS(t *testing.T) {
	master := must(NewMasterKey(rfcKSAK))
	same(t, "KPAK", master.PublicKey().Bytes(), rfcKPAK)
	same(t, "stored KSAK", master.Bytes(), append(make([]byte, 32-len(rfcKSAK)), rfcKSAK...))
	v, _ := parseScalar(rfcV)
	key := master.issue(v, rfcID)
	same(t, "PVT", key.Token(), rfcPVT)
	same(t, "HS", key.hs[:], rfcHS)
	same(t, "SSK", key.Bytes(), rfcSSK)
}

func TestRFC6507Signer(t *testing.T) {
	j, _ := parseScalar(rfcJ)
	same(t, "signature", rfcSigner().sign(j, rfcMessage), rfcSignature)
}

func TestRFC6507Verifier(t *testing.T) {
	kms := must(NewPublicKey(rfcKPAK))
	for use := range lazy.FreeUses + 2 { // without the key's table, then with it
		if err := kms.Verify(rfcID, rfcMessage, rfcSignature); err != nil {
			t.Errorf("use %d: %v", use, err)
		}
	}
}
