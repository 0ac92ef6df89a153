package sakke

import (
	"bytes"
	"errors"
	"slices"
	"testing"
)

func FuzzNewPublicKey(f *testing.F) {
	f.Add(rfcPublic)
	f.Add(orderTwo)
	f.Fuzz(func(t *testing.T, z []byte) {
		if key, err := NewPublicKey(z); err == nil {
			same(t, "Z", key.Bytes(), z)
		} else if !errors.Is(err, ErrInvalidKey) {
			t.Error(err)
		}
	})
}

func FuzzNewReceiverKey(f *testing.F) {
	master := must(NewMasterKey(rfcMaster))
	f.Add(rfcID, rfcRSK)
	f.Add([]byte{2}, rfcPublic)
	f.Fuzz(func(t *testing.T, id, rsk []byte) {
		key, err := NewReceiverKey(master.PublicKey(), id, rsk)
		issued, _ := master.Issue(id)
		if genuine := issued != nil && bytes.Equal(issued.Bytes(), rsk); genuine != (err == nil) {
			t.Fatalf("genuine: %v, error: %v", genuine, err)
		}
		if err == nil {
			same(t, "RSK", key.Bytes(), rsk)
		}
	})
}

func FuzzDecapsulate(f *testing.F) {
	key := rfcReceiver()
	f.Add(rfcData())
	f.Add(must(key.kms.Encapsulate(rfcID, make([]byte, 32))))
	f.Add(slices.Concat(orderTwo, rfcHint))
	f.Fuzz(func(t *testing.T, data []byte) {
		if ssv, err := key.Decapsulate(data); err == nil {
			same(t, "data", must(key.kms.Encapsulate(rfcID, ssv)), data)
		} else if !errors.Is(err, ErrDecapsulation) {
			t.Error(err)
		}
	})
}

func FuzzRoundTrip(f *testing.F) {
	f.Add(rfcMaster, rfcID, rfcSSV)
	f.Add(orderMinus([]byte{1}), []byte{2}, make([]byte, 32))
	f.Fuzz(func(t *testing.T, z, id, ssv []byte) {
		master, err := NewMasterKey(z)
		if err != nil {
			return
		}
		if data, err := master.PublicKey().Encapsulate(id, ssv); err == nil {
			same(t, "SSV", must(must(master.Issue(id)).Decapsulate(data)), ssv)
		}
	})
}
