package textio_test

import (
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/go-mcptt/mcptt/internal/textio"
)

var saved = map[string]string{
	"UTF-8 with a mark":     "\xef\xbb\xbfab𝄞",
	"UTF-16LE":              "\xff\xfea\x00b\x00\x34\xd8\x1e\xdd",
	"UTF-16BE":              "\xfe\xff\x00a\x00b\xd8\x34\xdd\x1e",
	"UTF-16LE with no mark": "a\x00b\x00\x34\xd8\x1e\xdd",
	"UTF-16BE with no mark": "\x00a\x00b\xd8\x34\xdd\x1e",
	"UTF-32LE":              "\xff\xfe\x00\x00a\x00\x00\x00b\x00\x00\x00\x1e\xd1\x01\x00",
	"UTF-32BE":              "\x00\x00\xfe\xff\x00\x00\x00a\x00\x00\x00b\x00\x01\xd1\x1e",
}

func TestDecode(t *testing.T) {
	for name, data := range saved {
		if text, marked, err := textio.Decode([]byte(data)); string(text) != "ab𝄞" || !marked || err != nil {
			t.Errorf("%s: got %q, %v, %v", name, text, marked, err)
		}
	}
	if text, marked, err := textio.Decode([]byte("S\xfcd")); string(text) != "S\xfcd" || marked || err != nil {
		t.Errorf("unmarked text: got %q, %v, %v", text, marked, err)
	}
	for data, want := range map[string]string{
		"\xff\xfea\x00b":                   "cut off in character 2",
		"\xff\xfea\x00\x34\xd8":            "half a surrogate pair at character 2",
		"\x00\x00\xfe\xff\x00\x11\x00\x00": "invalid at character 1",
	} {
		if _, _, err := textio.Decode([]byte(data)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", data, err, want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, data := range saved {
		f.Add([]byte(data))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		text, marked, err := textio.Decode(data)
		if converted := marked && data[0] != 0xef; converted && err == nil && !utf8.Valid(text) {
			t.Errorf("%q becomes %q", data, text)
		}
	})
}
