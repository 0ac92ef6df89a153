package transaction

import "testing"

func FuzzParseNAPTR(f *testing.F) {
	f.Add([]byte("\x00\x32\x00\x32\x01s\x08SIPS+D2T\x00\x05_sips\x04_tcp\x07example\x00"))
	f.Add([]byte("\x00\x32\x00\x32\x01s\x07SIP+D2U\x00\xc0\x0c"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if s, _, ok := parseNAPTR(data); ok && len(s.name) >= len(data) {
			t.Errorf("%q has the name %q", data, s.name)
		}
	})
}
