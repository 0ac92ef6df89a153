package mikey_test

import (
	"bytes"
	"encoding/base64"
	"errors"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/mikey"
)

var everyPayload = keytest.Hex(`01 1a 05 81 1a0b0c0d 01 00  03 cafebabe 00000002
	0b 03 ed4ea8c0   06 02 abcd   0e 01 0001 61   07 06 01 0001 6b   0a 00 0001 ff
	15 03 00 0003 000106   1a 07 0001 ee   04 01 02 0002 0405   2002 0607`)

func TestParseEveryPayload(t *testing.T) {
	want := &mikey.Message{
		WantsReply: true, PRF: mikey.PRFHMACSHA256, CSBID: 0x1a0b0c0d, MapType: mikey.MapSRTPID,
		Sessions: []mikey.CryptoSession{{Policies: []uint8{3}, Data: keytest.Hex("cafebabe00000002")}},
		Payloads: []mikey.Payload{
			mikey.Timestamp{Type: mikey.NTPUTC32, Value: 0xed4ea8c0},
			mikey.Rand{Value: keytest.Hex("abcd")},
			mikey.Identity{Type: 1, Data: []byte("a")},
			mikey.Identity{Role: mikey.RoleInitiatorKMS, Type: 1, Data: []byte("k")},
			mikey.Certificate{Data: keytest.Hex("ff")},
			mikey.Policy{Number: 3, Parameters: []mikey.PolicyParameter{{Type: mikey.PolicyCipher, Value: []byte{6}}}},
			mikey.Extension{Type: mikey.ExtensionKeyParameters, Data: keytest.Hex("ee")},
			mikey.SAKKE{ParameterSet: 1, IDScheme: 2, Data: keytest.Hex("0405")},
			mikey.Signature{Type: 2, Data: keytest.Hex("0607")},
		},
	}
	input := bytes.Clone(everyPayload)
	got := keytest.Must(mikey.Parse(input))
	if clear(input); !reflect.DeepEqual(got, want) {
		t.Errorf("parsed %+v", got)
	}
	if got := keytest.Must(want.MarshalBinary()); !bytes.Equal(got, everyPayload) {
		t.Errorf("marshalled %x", got)
	}
	for n := range len(everyPayload) {
		if _, err := mikey.Parse(everyPayload[:n]); !errors.Is(err, mikey.ErrMalformed) {
			t.Errorf("the first %d octets: %v", n, err)
		}
	}
}

func TestParseNamesTheFault(t *testing.T) {
	const rest = " 01 00000000 00 01 "
	for data, want := range map[string]string{
		"02 1a 00" + rest:                                  "version at offset 0: is 2",
		"01 00 00" + rest:                                  "data type at offset 1",
		"01 1a 00 01 00000000 00 03":                       "CS ID map type at offset 9",
		"01 1a 01" + rest + "00":                           "payload at offset 10: has type 1",
		"01 1a 0b" + rest + "00 10 aa":                     "RAND at offset 12: needs 16 octets",
		"01 1a 0a" + rest + "00 00 00 0002 000106":         "runs past the end of its policy",
		"01 1a 00" + rest + "ff":                           "followed by 1 octets",
		"01 1a 0b" + rest + strings.Repeat("0b00", 65):     "more than the 64 allowed",
		"01 1a 00" + rest + strings.Repeat("00", 256*1024): "longer than 262144 octets",
	} {
		_, err := mikey.Parse(keytest.Hex(data))
		if _, ok := errors.AsType[*mikey.FieldError](err); !ok || !strings.Contains(err.Error(), want) {
			t.Errorf("%.60s: %v, want %q", data, err, want)
		}
	}
}

func TestMarshalRefusesWhatDoesNotFit(t *testing.T) {
	for _, m := range []mikey.Message{
		{PRF: 0x80},
		{Sessions: []mikey.CryptoSession{{}}},
		{Payloads: []mikey.Payload{nil}},
		{Payloads: []mikey.Payload{mikey.Signature{}, mikey.Rand{}}},
		{Payloads: []mikey.Payload{mikey.Rand{Value: make([]byte, 256)}}},
		{Payloads: []mikey.Payload{mikey.Timestamp{Type: mikey.Counter, Value: 1 << 32}}},
	} {
		if _, err := m.MarshalBinary(); !errors.Is(err, mikey.ErrMalformed) {
			t.Errorf("%+v: %v", m, err)
		}
	}
}

func TestTimestampEras(t *testing.T) {
	for value, want := range map[uint64]string{
		0xed4ea8c0_80000000: "2026-03-01T12:00:00.5Z",
		0x00000001_00000000: "2036-02-07T06:28:17Z",
	} {
		if got := (mikey.Timestamp{Value: value}).Time().Format(time.RFC3339Nano); got != want {
			t.Errorf("%x is %s, want %s", value, got, want)
		}
	}
}

func TestUnwrap(t *testing.T) {
	text := base64.StdEncoding.EncodeToString(everyPayload)
	forms := keytest.SavedForms("a=key-mgmt:mikey " + text[:40] + "\n" + text[40:])
	forms["binary"], forms["base64"], forms["attribute value"] = everyPayload, []byte(text), []byte("mikey "+text)
	for name, form := range forms {
		if got, err := mikey.Unwrap(form); !bytes.Equal(got, everyPayload) {
			t.Errorf("%s: %x, %v", name, got, err)
		}
	}
	if _, err := mikey.Unwrap([]byte("<xml/>")); !errors.Is(err, mikey.ErrMalformed) {
		t.Errorf("XML: %v", err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(everyPayload)
	f.Add([]byte("a=key-mgmt:mikey " + base64.StdEncoding.EncodeToString(everyPayload)))
	f.Add(seal(newKey(mikey.GMK), mikey.Envelope{To: bob, HideIdentities: true, ToSelf: true}))
	f.Fuzz(func(t *testing.T, data []byte) {
		data, _ = mikey.Unwrap(data)
		m, err := mikey.Parse(data)
		if err != nil {
			return
		}
		if again, err := m.MarshalBinary(); !bytes.Equal(again, data) {
			t.Errorf("marshals to %x, %v", again, err)
		}
		if _, err := bobRing.Open(data, carol); err == nil {
			t.Error("opened as if carol had signed")
		}
	})
}
