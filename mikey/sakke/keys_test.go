package sakke

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"math/big"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/go-mcptt/mcptt/mikey/internal/field"
	"github.com/go-mcptt/mcptt/mikey/internal/lazy"
)

func order() *big.Int {
	q := new(big.Int)
	for i, word := range field.Order() {
		q.Or(q, new(big.Int).Lsh(new(big.Int).SetUint64(word), uint(64*i)))
	}
	return q
}

func orderMinus(b []byte) []byte { return new(big.Int).Sub(order(), new(big.Int).SetBytes(b)).Bytes() }

// offSubgroup adds (0, 0), of order 2, to a point: (x, y) becomes (-3/x, 3y/x^2).
func offSubgroup(point []byte) []byte {
	var x, y, factor field.Element
	x.SetBytes((*[field.Size]byte)(point[1:]))
	y.SetBytes((*[field.Size]byte)(point[1+field.Size:]))
	factor.SetBytes(&[field.Size]byte{field.Size - 1: 3})
	factor.Mul(&factor, x.Invert(&x))
	y.Mul(&y, &factor).Mul(&y, &x)
	return y.AppendBytes(x.Neg(&factor).AppendBytes([]byte{4}))
}

var orderTwo = append([]byte{4}, make([]byte, PointSize-1)...)

func flipped(b []byte, at int) []byte {
	b = slices.Clone(b)
	b[at] ^= 1
	return b
}

func failure[T any](_ T, err error) error { return err }

func TestRefusals(t *testing.T) {
	master, key := must(NewMasterKey(rfcMaster)), rfcReceiver()
	kms, otherKMS := master.PublicKey(), must(NewMasterKey([]byte{2})).PublicKey()
	cancelling := orderMinus(rfcMaster)
	for name, c := range map[string]struct {
		err, kind error
		cause     string
	}{
		"empty z":         {failure(NewMasterKey(nil)), ErrInvalidKey, "range"},
		"z = 1":           {failure(NewMasterKey([]byte{1})), ErrInvalidKey, "range"},
		"z = q + 2":       {failure(NewMasterKey(new(big.Int).Add(order(), big.NewInt(2)).Bytes())), ErrInvalidKey, "range"},
		"long z":          {failure(NewMasterKey(append([]byte{1}, master.Bytes()...))), ErrInvalidKey, "range"},
		"short Z":         {failure(NewPublicKey(rfcPublic[1:])), ErrInvalidKey, "256 octets"},
		"Z off curve":     {failure(NewPublicKey(flipped(rfcPublic, 200))), ErrInvalidKey, "curve"},
		"Z of order 2":    {failure(NewPublicKey(orderTwo)), ErrInvalidKey, "subgroup"},
		"Z of order 2q":   {failure(NewPublicKey(offSubgroup(rfcPublic))), ErrInvalidKey, "subgroup"},
		"RSK of order 2q": {failure(NewReceiverKey(kms, rfcID, offSubgroup(rfcRSK))), ErrInvalidKey, "subgroup"},
		"another's RSK":   {failure(NewReceiverKey(kms, []byte("other"), rfcRSK)), ErrInvalidKey, "not issued"},
		"other KMS's RSK": {failure(NewReceiverKey(otherKMS, rfcID, rfcRSK)), ErrInvalidKey, "not issued"},
		"nil KMS":         {failure(NewReceiverKey(nil, rfcID, rfcRSK)), ErrInvalidKey, "nil"},
		"zero master":     {failure(new(MasterKey).Issue(rfcID)), ErrInvalidKey, "zero"},
		"zero public":     {failure(new(MasterKey).PublicKey().Encapsulate(rfcID, rfcSSV)), ErrInvalidKey, "zero"},
		"zero receiver":   {failure(new(ReceiverKey).Decapsulate(rfcData())), ErrInvalidKey, "zero"},
		"short secret":    {failure(kms.Encapsulate(rfcID, rfcSSV[1:])), ErrInvalidKey, "15 octets"},
		"empty id":        {failure(kms.Encapsulate(nil, rfcSSV)), ErrInvalidIdentifier, "range"},
		"id = 1":          {failure(master.Issue([]byte{0, 1})), ErrInvalidIdentifier, "range"},
		"id = q":          {failure(NewReceiverKey(kms, order().Bytes(), rfcRSK)), ErrInvalidIdentifier, "range"},
		"long id":         {failure(master.Issue(append(make([]byte, 128), 2))), ErrInvalidIdentifier, "129 octets"},
		"issue to -z":     {failure(master.Issue(cancelling)), ErrInvalidIdentifier, "no key"},
		"send to -z":      {failure(kms.Encapsulate(cancelling, rfcSSV)), ErrInvalidIdentifier, "no key"},
		"validate -z":     {failure(NewReceiverKey(kms, cancelling, rfcRSK)), ErrInvalidIdentifier, "no key"},
		"no data":         {failure(key.Decapsulate(nil)), ErrDecapsulation, "0 octets"},
		"longer hint":     {failure(key.Decapsulate(slices.Concat(rfcPoint, rfcHint, rfcHint))), ErrDecapsulation, "damaged"},
		"another's data":  {failure(key.Decapsulate(must(kms.Encapsulate([]byte("other"), rfcSSV)))), ErrDecapsulation, "another"},
		"no randomness":   {failure(GenerateMasterKey(strings.NewReader("short"))), io.ErrUnexpectedEOF, "randomness"},
	} {
		if !errors.Is(c.err, c.kind) || !strings.Contains(c.err.Error(), c.cause) {
			t.Errorf("%s: error %v, want %v naming %q", name, c.err, c.kind, c.cause)
		}
	}
	for _, broken := range []io.Reader{nil, bytes.NewReader(make([]byte, 1<<16))} {
		if _, err := GenerateMasterKey(broken); err == nil {
			t.Errorf("made a key from a %T", broken)
		}
	}
}

func TestPointsOutsideTheSubgroupAreRefused(t *testing.T) {
	for _, point := range [][]byte{orderTwo, offSubgroup(rfcPoint)} {
		key := rfcReceiver()
		for use := range lazy.FreeUses + 2 { // without the key's table, then with it
			if _, err := key.Decapsulate(slices.Concat(point, rfcHint)); !errors.Is(err, ErrDecapsulation) {
				t.Errorf("use %d of %x: %v", use, point, err)
			}
		}
	}
}

func TestAnyChangedOctetIsRefused(t *testing.T) {
	key, data := rfcReceiver(), rfcData()
	for at := range data {
		if ssv, err := key.Decapsulate(flipped(data, at)); ssv != nil || !errors.Is(err, ErrDecapsulation) {
			t.Errorf("octet %d: %x, %v", at, ssv, err)
		}
	}
}

func TestStoredKeysWork(t *testing.T) {
	original := must(GenerateMasterKey(rand.Reader))
	master, kms := must(NewMasterKey(original.Bytes())), must(NewPublicKey(original.PublicKey().Bytes()))
	if !kms.Equal(master.PublicKey()) || kms.Equal(must(NewPublicKey(rfcPublic))) || kms.Equal(nil) {
		t.Error("Equal must hold for the reloaded key alone")
	}
	for i, id := range [][]byte{{2}, {0, 0, 7}, random(32), orderMinus([]byte{1})} {
		ssv := random(16 << (i % 2))
		data := must(kms.Encapsulate(id, ssv))
		key := must(NewReceiverKey(kms, id, must(master.Issue(id)).Bytes()))
		clear(id) // the key has its own copy
		same(t, "SSV", must(key.Decapsulate(data)), ssv)
	}
}

func TestConcurrentFirstUse(t *testing.T) {
	key := rfcReceiver()
	var group sync.WaitGroup
	for range lazy.FreeUses + 2 {
		group.Go(func() {
			for range 2 {
				same(t, "SSV", must(key.Decapsulate(rfcData())), rfcSSV)
			}
		})
	}
	group.Wait()
}

// What is printed must not depend on the secret, even where fmt uses reflection.
func TestSecretsDoNotPrint(t *testing.T) {
	master := must(NewMasterKey(rfcMaster))
	key := must(master.Issue(rfcID))
	type holder struct {
		master        MasterKey
		key           ReceiverKey
		masterPointer *MasterKey
		keyPointer    *ReceiverKey
	}
	printed := func() (text string) {
		for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%x", "%d", "%q"} {
			text += fmt.Sprintf(strings.Repeat(verb, 3), master, key, holder{*master, *key, master, key})
		}
		return text
	}
	before := printed()
	*master.z(), *key.secret().point = field.Scalar{}, *master.public.point
	if after := printed(); after != before || !strings.Contains(after, "sakke.ReceiverKey(hidden)") {
		t.Errorf("before: %s\nafter: %s", before, after)
	}
}
