// Package keytest holds what the tests of keys and protection share.
package keytest

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"iter"
	"log/slog"
	"strings"
	"testing"
	"unicode/utf16"
)

// Hex decodes a literal, which may hold white space.
func Hex(literal string) []byte {
	b, err := hex.DecodeString(strings.Join(strings.Fields(literal), ""))
	if err != nil {
		panic(err)
	}
	return b
}

// Must returns v, for set-up that cannot fail.
func Must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// Changes yields each offset of data with copies that differ in that octet alone:
// in its lowest bit, and in its highest.
func Changes(data []byte) iter.Seq2[int, []byte] {
	return func(yield func(int, []byte) bool) {
		for i := range data {
			for _, bit := range []byte{0x01, 0x80} {
				changed := bytes.Clone(data)
				changed[i] ^= bit
				if !yield(i, changed) {
					return
				}
			}
		}
	}
}

// SavedForms returns a text as editors save it, by the name of each form.
func SavedForms(text string) map[string][]byte {
	wide := func(order binary.AppendByteOrder) (out []byte) {
		for _, unit := range utf16.Encode([]rune("\ufeff" + text)) {
			out = order.AppendUint16(out, unit)
		}
		return out
	}
	return map[string][]byte{
		"BOM":      []byte("\ufeff" + text),
		"CRLF":     []byte(strings.ReplaceAll(text, "\n", "\r\n") + "\r\n"),
		"UTF-16LE": wide(binary.LittleEndian),
		"UTF-16BE": wide(binary.BigEndian),
	}
}

// Hidden fails the test if fmt or slog show the secret when given any of the values.
func Hidden(t testing.TB, secret []byte, values ...any) {
	t.Helper()
	start := secret[:9]
	goSyntax, decimal := fmt.Sprintf("%#v", start), strings.Trim(fmt.Sprintf("%d", start), "[]")
	forms := []string{
		string(start), hex.EncodeToString(start), fmt.Sprintf("%X", start), base64.StdEncoding.EncodeToString(start),
		decimal, strings.ReplaceAll(decimal, " ", ","),
		goSyntax[len("[]byte{") : len(goSyntax)-1], strings.Trim(fmt.Sprintf("%q", start), `"`),
	}
	for _, v := range values {
		var out bytes.Buffer
		verbs := []string{"%v", "%+v", "%#v", "%x", "%d"}
		switch v.(type) {
		case fmt.Formatter, fmt.Stringer, error: // for the others, go vet refuses these
			verbs = append(verbs, "%s", "%q")
		}
		for _, verb := range verbs {
			fmt.Fprintf(&out, verb+"\n", v)
		}
		slog.New(slog.NewTextHandler(&out, nil)).Info("text", "value", v)
		slog.New(slog.NewJSONHandler(&out, nil)).Info("JSON", "value", v)
		for line := range strings.Lines(out.String()) {
			for _, form := range forms {
				if strings.Contains(line, form) {
					t.Errorf("%T shows the secret as %q in %.200q", v, form, line)
				}
			}
		}
	}
}
