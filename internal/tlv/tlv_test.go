package tlv_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/internal/tlv"
)

func unhex(t testing.TB, s string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestFields(t *testing.T) {
	for _, c := range []struct {
		id          uint8
		value, wire string
	}{
		{0, "", "00000000"},
		{1, "a", "01016100"},
		{2, "ab", "02026162"},
		{191, "abc", "bf036162 63000000"},
		{192, "", "c0000000"},
		{192, "a", "c0000161"},
		{255, strings.Repeat("a", 257), "ff0101" + strings.Repeat("61", 257)},
	} {
		wire := unhex(t, c.wire)
		got, err := tlv.AppendField([]byte{7}, c.id, c.value)
		if err != nil || !bytes.Equal(got[1:], wire) {
			t.Errorf("AppendField(%d, %q) = %x, %v; want 07%x", c.id, c.value, got, err, wire)
		}
		// Zeros follow: they are the next field, whose ID is 0, and not padding.
		id, value, rest, err := tlv.NextField(append(wire, 0, 0, 0, 0))
		if err != nil || id != c.id || string(value) != c.value || len(rest) != 4 {
			t.Errorf("NextField(%s) = %d, %q, %x, %v", c.wire, id, value, rest, err)
		}
	}
}

func TestFieldLimits(t *testing.T) {
	for id, limit := range map[uint8]int{191: 255, 192: 65535} {
		if _, err := tlv.AppendField(nil, id, make([]byte, limit)); err != nil {
			t.Errorf("field %d of %d octets: %v", id, limit, err)
		}
		if _, err := tlv.AppendField(nil, id, make([]byte, limit+1)); !errors.Is(err, tlv.ErrTooLong) {
			t.Errorf("field %d of %d octets: %v", id, limit+1, err)
		}
	}
	for _, cut := range []string{"05", "050361 62", "c000", "c0010061"} {
		wire := unhex(t, cut)
		if id, _, _, err := tlv.NextField(wire); id != wire[0] || !errors.Is(err, tlv.ErrTruncated) {
			t.Errorf("NextField(%s) = %d, %v", cut, id, err)
		}
	}
}

func TestWritePacket(t *testing.T) {
	packet := append(tlv.BeginPacket(nil, 0x11, 0x01020304, "MCPT"), 1, 2, 0, 30)
	if err := tlv.EndPacket(packet); err != nil || !bytes.Equal(packet, unhex(t, "91cc0003 01020304 4d435054 0102001e")) {
		t.Errorf("got %x, %v", packet, err)
	}
	longest := make([]byte, 4*65536)
	if err := tlv.EndPacket(longest); err != nil || longest[2] != 0xff || longest[3] != 0xff {
		t.Errorf("the longest packet: %x, %v", longest[:4], err)
	}
	if err := tlv.EndPacket(append(longest, 0, 0, 0, 0)); !errors.Is(err, tlv.ErrTooLong) {
		t.Errorf("one word more: %v", err)
	}
}

func TestNextPacket(t *testing.T) {
	for _, c := range []struct {
		data, packet, rest string
		err                error
	}{
		{"80c90001 00000001 ff", "80c90001 00000001", "ff", nil},
		{"a0cc0002 00000001 61000003 ff", "a0cc0002 00000001 61", "ff", nil},
		{"a0cc0001 00000005", "", "", tlv.ErrTruncated},
		{"80cc0002 00000001", "", "", tlv.ErrTruncated},
		{"80cc00", "", "", tlv.ErrTruncated},
		{"40cc0000", "", "", tlv.ErrNotRTCP},
	} {
		packet, rest, err := tlv.NextPacket(unhex(t, c.data))
		if !errors.Is(err, c.err) || !bytes.Equal(packet, unhex(t, c.packet)) || !bytes.Equal(rest, unhex(t, c.rest)) {
			t.Errorf("NextPacket(%s) = %x, %x, %v", c.data, packet, rest, err)
		}
	}
}

func FuzzNextField(f *testing.F) {
	f.Add([]byte{1, 2, 0, 30})
	f.Add([]byte{192, 0, 2, 1, 2})
	f.Fuzz(func(t *testing.T, data []byte) {
		for data, _, _ = tlv.NextPacket(append([]byte{0x80, 0, 0, byte(len(data) / 4)}, data...)); len(data) > 0; {
			id, value, rest, err := tlv.NextField(data)
			if err != nil {
				return
			}
			wire, err := tlv.AppendField(nil, id, value)
			if err != nil || len(wire) != len(data)-len(rest) || !bytes.HasPrefix(data, bytes.TrimRight(wire, "\x00")) {
				t.Fatalf("%x is written back as %x, %v", data, wire, err)
			}
			data = rest
		}
	})
}
