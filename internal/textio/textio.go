// Package textio turns text, as editors and other systems save it, into UTF-8.
package textio

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"unicode/utf16"
	"unicode/utf8"
)

// Decode removes a byte-order mark and converts UTF-16 and UTF-32 to UTF-8. UTF-16
// with no mark is recognised when it starts with two ASCII characters. Anything
// else comes back as it is, not copied. marked reports that the bytes told their
// encoding, which then overrides whatever the text declares.
func Decode(data []byte) (text []byte, marked bool, err error) {
	switch {
	case bytes.HasPrefix(data, []byte("\xef\xbb\xbf")):
		text = data[3:]
	case bytes.HasPrefix(data, []byte("\xff\xfe\x00\x00")):
		text, err = fromUTF32(data[4:], binary.LittleEndian)
	case bytes.HasPrefix(data, []byte("\x00\x00\xfe\xff")):
		text, err = fromUTF32(data[4:], binary.BigEndian)
	case bytes.HasPrefix(data, []byte("\xff\xfe")):
		text, err = fromUTF16(data[2:], binary.LittleEndian)
	case bytes.HasPrefix(data, []byte("\xfe\xff")):
		text, err = fromUTF16(data[2:], binary.BigEndian)
	case len(data) >= 4 && isText(data[0]) && data[1] == 0 && isText(data[2]) && data[3] == 0:
		text, err = fromUTF16(data, binary.LittleEndian)
	case len(data) >= 4 && data[0] == 0 && isText(data[1]) && data[2] == 0 && isText(data[3]):
		text, err = fromUTF16(data, binary.BigEndian)
	default:
		return data, false, nil
	}
	return text, true, err
}

func isText(c byte) bool { return ' ' <= c && c <= '~' || c == '\t' || c == '\r' || c == '\n' }

func fromUTF16(data []byte, order binary.ByteOrder) ([]byte, error) {
	if len(data)%2 != 0 {
		return nil, fmt.Errorf("UTF-16 text is cut off in character %d", len(data)/2+1)
	}
	text := make([]byte, 0, len(data)/2)
	for i := 0; i < len(data); i += 2 {
		r := rune(order.Uint16(data[i:]))
		if utf16.IsSurrogate(r) {
			var low rune
			if i+2 < len(data) {
				low = rune(order.Uint16(data[i+2:]))
			}
			r = utf16.DecodeRune(r, low)
			if r == utf8.RuneError {
				return nil, fmt.Errorf("UTF-16 text has half a surrogate pair at character %d", i/2+1)
			}
			i += 2
		}
		text = utf8.AppendRune(text, r)
	}
	return text, nil
}

func fromUTF32(data []byte, order binary.ByteOrder) ([]byte, error) {
	text := make([]byte, 0, len(data)/4)
	for i := 0; i < len(data); i += 4 {
		if i+4 > len(data) || !utf8.ValidRune(rune(order.Uint32(data[i:]))) {
			return nil, fmt.Errorf("UTF-32 text is invalid at character %d", i/4+1)
		}
		text = utf8.AppendRune(text, rune(order.Uint32(data[i:])))
	}
	return text, nil
}
