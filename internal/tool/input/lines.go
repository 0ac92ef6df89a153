package input

import (
	"regexp"
	"slices"
	"strings"
)

// A line is one line of a text, with its line end.
type line struct {
	number int
	text   string
	title  bool // known to be a tool's own, which no message goes past
}

// maxLines limits a text, since each line costs more memory than a short one has octets.
const maxLines = 2_000_000

func splitLines(text string) []line {
	if !strings.Contains(text, "\n") {
		text = strings.ReplaceAll(text, "\r", "\n")
	}
	lines := make([]line, 0, strings.Count(text, "\n")+1)
	for l := range strings.Lines(text) {
		lines = append(lines, line{number: len(lines) + 1, text: l})
	}
	return lines
}

func join(lines []line) string {
	var text strings.Builder
	for _, l := range lines {
		text.WriteString(l.text)
	}
	return text.String()
}

func (l line) blank() bool { return strings.TrimSpace(l.text) == "" }

// bare is the text without its line end and the spaces before that.
func (l line) bare() string { return strings.TrimRight(l.text, " \t\r\n\u00a0") }

func (l line) endsIn(spaces string) bool {
	return strings.HasSuffix(strings.TrimRight(l.text, "\r\n"), spaces)
}

// unpadded is the line without spaces at its end, but for the one that stands for no session name (RFC 8866 5.3).
func (l line) unpadded() string {
	if l.bare() == "s=" {
		return "s= \n"
	}
	return l.bare() + "\n"
}

func (l line) indent() string {
	return l.text[:len(l.text)-len(strings.TrimLeft(l.text, " \t\u00a0"))]
}

var headerLine = regexp.MustCompile("^[A-Za-z][-\\w.!%*+`'~]*[ \t]*:")

func (l line) isHeader() bool { return headerLine.MatchString(l.text) }

var (
	statusLine  = regexp.MustCompile(`^SIP/2\.0 +\d{3}(\s|$)`)
	requestLine = regexp.MustCompile(`([A-Z]+) +\S+ +SIP/2\.0$`)
	methods     = strings.Fields("INVITE PRACK ACK BYE CANCEL OPTIONS REGISTER SUBSCRIBE NOTIFY PUBLISH INFO REFER MESSAGE UPDATE")
)

// startLine returns where a request line or status line starts in l, or -1.
func (l line) startLine() int {
	at := strings.LastIndex(l.text, "SIP/2.0 ")
	if at >= 0 && statusLine.MatchString(l.text[at:]) {
		return at
	}
	text := l.bare()
	if !strings.HasSuffix(text, " SIP/2.0") {
		return -1
	}
	match := requestLine.FindStringSubmatchIndex(text)
	if match == nil {
		return -1
	}
	for _, method := range methods { // tcpdump -A prints the octets before it as letters too
		if strings.HasSuffix(text[:match[3]], method) && match[2] > 0 {
			return match[3] - len(method)
		}
	}
	return match[2]
}

func hasStartLine(l line) bool { return l.startLine() >= 0 }

// endsInStartLine is false for the text column of a dump.
func endsInStartLine(l line) bool {
	return hasStartLine(l) && !dumpLine.MatchString(strings.TrimSpace(l.text))
}

// cutPrefix removes from text what a logger puts before each line. The prefix is that of another
// line, so its numbers may differ, and with them the spaces that pad them.
// A line whose prefix has a non-breaking space got it from an editor, and so did the rest of that line.
func cutPrefix(text, prefix string) (rest string, ok bool) {
	if rest, ok = cutLike(text, prefix); !ok && (strings.Contains(text, "\u00a0") || strings.Contains(prefix, "\u00a0")) {
		return cutLike(breakable(text), breakable(prefix))
	}
	return rest, ok
}

func breakable(text string) string { return strings.ReplaceAll(text, "\u00a0", " ") }

// breakableLines is for what a tool printed itself, as a dump or a tree.
func breakableLines(lines []line) []line {
	if !slices.ContainsFunc(lines, func(l line) bool { return strings.Contains(l.text, "\u00a0") }) {
		return lines
	}
	lines = slices.Clone(lines)
	for i := range lines {
		lines[i].text = breakable(lines[i].text)
	}
	return lines
}

// breakableHeader leaves the non-breaking spaces of quoted strings, where a sender may mean them.
func breakableHeader(text string) string {
	if !strings.Contains(text, "\u00a0") {
		return text
	}
	parts := strings.Split(text, `"`)
	for i := 0; i < len(parts); i += 2 {
		parts[i] = breakable(parts[i])
	}
	return strings.Join(parts, `"`)
}

func cutLike(text, prefix string) (rest string, ok bool) {
	const digits, spaces = "0123456789", " \t"
	stem := strings.TrimRight(prefix, spaces)
	gap := prefix[len(stem):]
	for stem != "" {
		switch {
		case strings.IndexByte(digits, stem[0]) >= 0:
			rest = strings.TrimLeft(strings.TrimLeft(text, spaces), digits)
			if rest == strings.TrimLeft(text, spaces) {
				return "", false
			}
			text, stem = rest, strings.TrimLeft(stem, digits)
		case strings.IndexByte(spaces, stem[0]) >= 0:
			text, stem = strings.TrimLeft(text, spaces), strings.TrimLeft(stem, spaces)
		case text != "" && text[0] == stem[0]:
			text, stem = text[1:], stem[1:]
		default:
			return "", false
		}
	}
	if rest, ok = strings.CutPrefix(text, gap); !ok && strings.TrimSpace(text) == "" {
		return text, true // an empty line, whose gap was trimmed
	}
	return rest, ok
}
