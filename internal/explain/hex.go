package explain

import (
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"
)

var errNotHex = errors.New("not hex")

// dumpStart matches the first line of xxd, hexdump -C, od -Ax -tx1, tcpdump -X and
// Wireshark. Nothing that we decode starts with two zero octets.
var dumpStart = regexp.MustCompile(`^(0[xX])?0{4,16}:?\s+\S`)

// unhex reads hex as people paste it: plain, grouped, with separators, as a C or Go
// literal, or as a dump with offsets and a text column.
func unhex(text string) ([]byte, error) {
	var data []byte
	dump, first := false, true
	for line := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == '\n' || r == '\r' }) {
		line = strings.TrimSpace(line)
		if line == "" || line[0] == '#' || strings.HasPrefix(line, "//") {
			continue
		}
		if first {
			dump, first = dumpStart.MatchString(line), false
		}
		read := appendHexLine
		if dump {
			read = appendDumpLine
		}
		var err error
		if data, err = read(data, line); err != nil {
			return nil, err
		}
	}
	if len(data) == 0 {
		return nil, errNotHex
	}
	if len(data)%2 != 0 {
		return nil, fmt.Errorf("the hex has an odd number of digits (%d): one is missing", len(data))
	}
	return hex.AppendDecode(nil, data)
}

var hexPrefixes = strings.NewReplacer(`\x`, " 0x", "0X", " 0x", "0x", " 0x", "[]byte", " ")

// appendHexLine appends the line's digits.
func appendHexLine(digits []byte, line string) ([]byte, error) {
	for _, comment := range []string{"#", "//", "/*"} {
		line, _, _ = strings.Cut(line, comment)
	}
	isSeparator := func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(`:,;.-_{}[]()"'`, r) }
	for word := range strings.FieldsFuncSeq(hexPrefixes.Replace(line), isSeparator) {
		word, prefixed := strings.CutPrefix(word, "0x")
		if !isHex(word) {
			if len(digits) < 8 {
				return nil, errNotHex
			}
			return nil, fmt.Errorf("%.20q is not hex, after %d octets that are", word, len(digits)/2)
		}
		if prefixed && len(word) == 1 {
			digits = append(digits, '0')
		}
		digits = append(digits, word...)
	}
	return digits, nil
}

func appendDumpLine(digits []byte, line string) ([]byte, error) {
	label := strings.Fields(line)[0]
	offset, err := strconv.ParseUint(strings.TrimPrefix(strings.ToLower(strings.TrimSuffix(label, ":")), "0x"), 16, 32)
	if err != nil || offset != uint64(len(digits)/2) {
		return nil, fmt.Errorf("the dump has %.20q where offset %#x should be: give one whole packet, with no lines folded", label, len(digits)/2)
	}
	rest := line[len(label):]
	for count, width := 0, 0; ; count++ {
		trimmed := strings.TrimLeft(rest, " \t")
		gap := len(rest) - len(trimmed)
		word, _, _ := strings.Cut(trimmed, " ")
		if count == 0 {
			width = len(word)
		}
		// The text column stands after a wider gap than the one between two halves of a line.
		betweenHalves := gap == 2 && count == 8 && width == 2
		if count > 0 && gap > 1 && !betweenHalves || !isHex(word) || len(word) > width {
			return digits, nil
		}
		digits, rest = append(digits, word...), trimmed[len(word):]
	}
}

func isHex(word string) bool { return word != "" && strings.Trim(word, "0123456789abcdefABCDEF") == "" }
