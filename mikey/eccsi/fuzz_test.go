package eccsi

import (
	"bytes"
	"errors"
	"testing"
)

func FuzzNewPublicKey(f *testing.F) {
	f.Add(rfcKPAK)
	f.Fuzz(func(t *testing.T, kpak []byte) {
		if key, err := NewPublicKey(kpak); err == nil {
			same(t, "KPAK", key.Bytes(), kpak)
		} else if !errors.Is(err, ErrInvalidKey) {
			t.Error(err)
		}
	})
}

func FuzzNewSigningKey(f *testing.F) {
	kms := must(NewPublicKey(rfcKPAK))
	f.Add(rfcID, rfcSSK, rfcPVT)
	f.Fuzz(func(t *testing.T, id, ssk, pvt []byte) {
		_, err := NewSigningKey(kms, id, ssk, pvt)
		genuine := bytes.Equal(id, rfcID) && bytes.Equal(bytes.TrimLeft(ssk, "\x00"), rfcSSK) && bytes.Equal(pvt, rfcPVT)
		if genuine != (err == nil) {
			t.Errorf("genuine: %v, error: %v", genuine, err)
		}
	})
}

func FuzzVerify(f *testing.F) {
	kms := must(NewPublicKey(rfcKPAK))
	f.Add(rfcID, rfcMessage, rfcSignature)
	f.Fuzz(func(t *testing.T, id, message, signature []byte) {
		err := kms.Verify(id, message, signature)
		if signed := bytes.Equal(id, rfcID) && bytes.Equal(message, rfcMessage); err == nil && !signed {
			t.Error("accepted what nobody signed")
		} else if err != nil && !errors.Is(err, ErrSignature) {
			t.Error(err)
		}
	})
}

func FuzzRoundTrip(f *testing.F) {
	f.Add(rfcKSAK, rfcID, rfcMessage)
	f.Fuzz(func(t *testing.T, ksak, id, message []byte) {
		master, err := NewMasterKey(ksak)
		if err != nil {
			return
		}
		signature := must(must(master.Issue(zeros(), id)).Sign(zeros(), message))
		if err := master.PublicKey().Verify(id, message, signature); err != nil {
			t.Error(err)
		}
	})
}
