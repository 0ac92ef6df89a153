package input

import (
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/go-mcptt/mcptt/internal/tool/capture"
)

var errNotHex = errors.New("not hex")

var (
	// dumpStart matches the first line of xxd, hexdump -C, od -Ax -tx1, tcpdump -X and
	// Wireshark. No message that we decode starts with two zero octets.
	dumpStart = regexp.MustCompile(`^(0[xX])?0{4,16}:?\s+[[:xdigit:]]{2}`)
	dumpLine  = regexp.MustCompile(`^(0[xX])?[[:xdigit:]]{4,16}(:?\s+[[:xdigit:]]{2,4}(\s|$)|:?$)|^\*$`)
	bitField  = regexp.MustCompile(`^[01.]{4}( [01.]{1,4})* = `) // in Wireshark's tree
	// dumpTitle is how Wireshark names a frame's dump, and those of what it put together from frames.
	dumpTitle = regexp.MustCompile(`^\S.* \(\d+ bytes?\):$`)
)

// readDumps reads each dump with offsets in a text, and gives the lines that belong to none.
func readDumps(lines []line) (packets [][]byte, other []line, err error) {
	inside, derived := false, false
	for _, l := range lines {
		text := strings.TrimSpace(l.text)
		switch {
		case text == "":
			continue
		case dumpTitle.MatchString(text):
			inside, derived = false, !strings.HasPrefix(text, "Frame")
			continue
		case strings.Contains(text, " = ") && bitField.MatchString(text):
			other = append(other, l)
			continue
		case strings.HasPrefix(text, "0") && dumpStart.MatchString(text):
			inside = !derived
			if inside {
				packets = append(packets, nil)
			}
			derived = false
		case packets == nil || !dumpLine.MatchString(text):
			other = append(other, l)
			continue
		}
		if inside {
			last := &packets[len(packets)-1]
			if *last, err = appendDumpLine(*last, text); err != nil {
				return nil, nil, fmt.Errorf("line %d: %w", l.number, err)
			}
		}
	}
	for i, digits := range packets {
		if packets[i], err = octets(digits); err != nil {
			return nil, nil, err
		}
	}
	return packets, other, nil
}

// unhex reads hex as people paste it: plain, grouped, with separators, or as a C or Go literal.
// Lines make one packet, unless each is a whole frame.
func unhex(lines []line) ([][]byte, error) {
	var digits []byte
	var frames [][]byte
	for _, l := range lines {
		start := len(digits)
		var err error
		if digits, err = appendHexLine(digits, l.text); err != nil {
			return nil, err
		}
		if len(digits) > start {
			frame, _ := octets(digits[start:]) // an odd line is no frame
			frames = append(frames, frame)
		}
	}
	if len(digits) == 0 {
		return nil, errNotHex
	}
	if !slices.ContainsFunc(frames, func(f []byte) bool { return !capture.IsFrame(f) }) {
		return frames, nil
	}
	whole, err := octets(digits)
	return [][]byte{whole}, err
}

func octets(digits []byte) ([]byte, error) {
	if len(digits)%2 != 0 {
		return nil, fmt.Errorf("the hex has an odd number of digits (%d): one is missing", len(digits))
	}
	return hex.AppendDecode(nil, digits)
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
		return nil, fmt.Errorf("the dump has %.20q where offset %#x should be: give whole packets, with no lines folded", label, len(digits)/2)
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
