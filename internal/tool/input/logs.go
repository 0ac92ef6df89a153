package input

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// This file undoes what tools do to a message when they print it.

// sipText reports whether it found SIP messages in a text.
func (in *Input) sipText(lines []line) bool {
	if !slices.ContainsFunc(lines, func(l line) bool { return strings.Contains(l.text, "SIP/2.0") || ngrepTitle.MatchString(l.text) }) {
		return false
	}
	before := *in
	lines = plain(lines)
	if tree := breakableLines(lines); slices.ContainsFunc(tree, isTreeStart) {
		in.trees(tree)
	} else {
		in.messages(unescape(unescape(fromSegments(fromFollow(lines)))))
	}
	if len(in.Pieces) == len(before.Pieces) {
		*in = before
		return false
	}
	return true
}

var colour = regexp.MustCompile("\x1b\\[[0-9;]*[mK]")

// plain undoes a terminal's colours, a web page's spaces, and carriage returns that were doubled or spelt out.
func plain(lines []line) []line {
	// A binary body may hold the same octets, so lines with SIP's version in them must show the habit.
	habit := func(has func(text, mark string) bool, mark string) bool {
		return slices.ContainsFunc(lines, func(l line) bool { return has(l.text, mark) && strings.Contains(l.text, "SIP/2.0") })
	}
	lines = slices.Clone(lines)
	binary := slices.ContainsFunc(lines, func(l line) bool { return strings.Contains(l.text, "\x00") || !utf8.ValidString(l.text) })
	coloured, unbreakable := !binary || habit(strings.Contains, "\x1b["), habit(strings.Contains, "\u00a0")
	for i := range lines {
		if text := &lines[i].text; coloured && strings.Contains(*text, "\x1b[") {
			*text = colour.ReplaceAllString(*text, "")
		}
		if unbreakable {
			lines[i].text = breakable(lines[i].text)
		}
	}
	for _, end := range []string{"\r\r\n", "^M\n", "^M\r\n", "\\r\n"} {
		if !habit(strings.HasSuffix, end) {
			continue
		}
		for i, l := range lines {
			if stem, ok := strings.CutSuffix(l.text, end); ok {
				lines[i].text = stem + "\r\n"
			}
		}
	}
	return lines
}

// appendText appends the lines of text, which all came from line number.
func appendText(lines []line, number int, text string) []line {
	for l := range strings.Lines(text) {
		lines = append(lines, line{number: number, text: l})
	}
	return lines
}

// escapedStart matches the end of a start line, and the name of a header, in a quoted string or a syslog line.
var (
	escapedStart = regexp.MustCompile(`SIP/2\.0( \d{3}[^\\#]*)?(\\+r\\+n|\\+n|#015#012|#012)[A-Za-z][-\w]* *:`)
	fromSyslog   = strings.NewReplacer("#015", "\r", "#012", "\n", "#011", "\t")
)

// unescape spreads out messages that JSON, a programming language or syslog put on one line.
func unescape(lines []line) (out []line) {
	for _, l := range lines {
		for strings.Contains(l.text, "SIP/2.0") {
			match := escapedStart.FindStringSubmatchIndex(l.text)
			if match == nil {
				break
			}
			start := line{text: l.text[:match[4]]}.startLine()
			if start < 0 {
				break
			}
			prefix, message, rest := l.text[:start], l.text[start:], ""
			if l.text[match[4]] == '#' {
				message = fromSyslog.Replace(message)
			} else {
				var quote byte
				if at := strings.LastIndexAny(prefix, `"'`); at >= 0 && (at == len(prefix)-1 || strings.Count(prefix, prefix[at:at+1])%2 == 1) {
					quote = prefix[at]
				}
				message, rest = unquote(message, quote)
			}
			if strings.HasSuffix(prefix, `\"`) { // quoted twice
				message = `"` + message
			}
			out = appendText(append(out, line{l.number, strings.Trim(prefix, `"'\ `), true}), l.number, message+"\n")
			l.text = rest
			if !strings.Contains(rest, "SIP/2.0") {
				l.text = "" // the record's other fields go with its prefix
			}
		}
		if l.text != "" {
			out = append(out, l)
		}
	}
	return out
}

// unquote reads text up to the closing quote, if there is one.
func unquote(text string, quote byte) (value, rest string) {
	var b []byte
	for text != "" && text[0] != quote && text[0] != '\n' && text != "\r\n" {
		if text[0] != '\\' || len(text) == 1 {
			b, text = append(b, text[0]), text[1:]
			continue
		}
		r, multibyte, tail, err := strconv.UnquoteChar(text, 0)
		switch {
		case err != nil && strings.IndexByte(`"'/`, text[1]) >= 0:
			b, text = append(b, text[1]), text[2:]
		case err != nil:
			b, text = append(b, text[0]), text[1:]
		case multibyte:
			b, text = append(b, string(r)...), tail
		default:
			b, text = append(b, byte(r)), tail
		}
	}
	return string(b), text
}
