package mikey

import (
	"bytes"
	"errors"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/internal/testing/keytest"
)

var groupParameters = keytest.Hex("00 00000003 0000000001 0000000002 0002 6869 0005 01 7b 0001 67")

func TestParametersOctets(t *testing.T) {
	want := &Parameters{SharedWithGateway: true, Activation: time.Unix(1, 0).UTC(), Expiry: time.Unix(2, 0).UTC(), Text: "hi", Groups: []string{"g"}}
	w := &writer{}
	if want.write(w, GMK); !bytes.Equal(w.out, groupParameters) {
		t.Errorf("wrote %x", w.out)
	}
	// One implementation puts an identifier and a length first.
	for _, data := range [][]byte{groupParameters, slices.Concat([]byte{0x79, 0, 26}, groupParameters)} {
		if got, err := parseParameters(data, GMK); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%x: %+v, %v", data, got, err)
		}
	}
}

func TestDamagedParametersAreNotIgnored(t *testing.T) {
	k := Key{Secret: make([]byte, keySize), Parameters: &Parameters{Revoked: true}}
	data := keytest.Must(sealParameters(bytes.NewReader(make([]byte, 16)), time.Unix(1, 0), k, 0)).Data
	data[35+4] ^= statusNotRevoked
	if _, err := openParameters(data, k); !errors.Is(err, ErrDecryption) {
		t.Error(err)
	}
}

func FuzzKeyParameters(f *testing.F) {
	f.Add(groupParameters)
	f.Add(slices.Concat(keytest.Hex("43 0000000001 00000000 00 01"), make([]byte, 21), []byte{0, 16}, make([]byte, 16)))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = openParameters(data, Key{Secret: make([]byte, keySize)})
		p, err := parseParameters(data, GMK)
		if err != nil {
			return
		}
		w := &writer{}
		p.write(w, GMK)
		if again, err := parseParameters(w.out, GMK); w.err == nil && (err != nil || !reflect.DeepEqual(again, p)) {
			t.Errorf("%+v comes back as %+v, %v", p, again, err)
		}
	})
}
