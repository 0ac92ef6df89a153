package input

import (
	"regexp"
	"strconv"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
)

// A printed is a SIP message as a text shows it.
type printed struct {
	lines   []line // the rest of the text
	prefix  string // before each line
	padded  bool   // lines are filled up with spaces
	doubled bool   // each line is followed by an empty one
	foreign []line // other lines of the log, in the middle of it
}

// messages finds the SIP messages among lines. Lines that are in none are counted.
func (in *Input) messages(lines []line) {
	for len(lines) > 0 {
		at, p := messageAt(lines)
		if p == nil {
			in.leaveOut(lines[0])
			lines = lines[1:]
			continue
		}
		first := lines[0]
		if p.prefix == "" {
			in.leaveOut(line{number: first.number, text: first.text[:at]})
		}
		piece := p.read(line{number: first.number, text: first.text[at:]})
		in.Pieces, lines = append(in.Pieces, piece), p.lines
		in.leaveOut(p.foreign...)
	}
}

// lookAhead is how many lines of others may come between a start line and its first header.
const lookAhead = 4

// maxPrefix limits what a logger may put before each line.
const maxPrefix = 512

// messageAt returns where in the first line a message starts, and how it is printed; or nil.
func messageAt(lines []line) (int, *printed) {
	first, rest := lines[0], lines[1:]
	at := first.startLine()
	if at < 0 || first.title {
		return 0, nil
	}
	p := &printed{lines: rest, padded: first.endsIn("  ") || first.endsIn(" ") && len(rest) > 0 && rest[0].endsIn(" ")}
	prefix := first.text[:at]
	p.doubled = len(rest) > 2 && rest[0].blank() && rest[2].blank() && !hasStartLine(rest[1]) && isCoreHeader(rest[1].text)
	if p.doubled {
		rest = rest[1:]
	}
	for i := 0; i < min(len(rest), lookAhead) && strings.TrimSpace(prefix) != "" && len(prefix) <= maxPrefix && !hasStartLine(rest[i]); i++ {
		for _, candidate := range []string{prefix, loggerPrefix(prefix, rest[i].text)} {
			if text, ok := cutPrefix(rest[i].text, candidate); ok && candidate != "" && isCoreHeader(text) {
				p.prefix = candidate
				return at, p
			}
		}
	}
	if len(rest) > 0 && len(rest[0].indent()) <= maxPrefix {
		p.prefix = rest[0].indent()
		if next := (line{text: rest[0].text[len(p.prefix):]}); next.isHeader() && (isCoreHeader(next.text) || strings.TrimSpace(prefix) == "") {
			return at, p
		}
	}
	p.prefix = ""
	if at > 0 {
		return 0, nil // a log line that only mentions a message
	}
	return 0, p
}

// loggerPrefix is the part of a first line's prefix that the next line has too, as when the first adds "Sending: ".
func loggerPrefix(prefix, next string) string {
	for end := len(prefix) - 1; end > 0; end-- {
		if prefix[end-1] == ' ' && prefix[end] != ' ' {
			if _, ok := cutPrefix(next, prefix[:end]); ok {
				return prefix[:end]
			}
		}
	}
	return ""
}

// coreHeader matches what a message's first header may be, and a log's words hardly are.
var coreHeader = regexp.MustCompile(`^(?i:via|to|from|cseq|route|contact|accept|allow|supported|require|expires|event|server|date|` +
	`authorization|warning|privacy|subject|[a-z]|[a-z]+(-[a-z0-9]+)+) *:`)

func isCoreHeader(text string) bool { return coreHeader.MatchString(text) }

// next returns the message's next line without its prefix, and how many lines of the text that takes.
// It returns 0 at the end of the text or of the indent.
func (p *printed) next() (l line, taken int) {
	for i, l := range p.lines {
		text, ok := cutPrefix(l.text, p.prefix)
		if l.title || !ok && (strings.TrimSpace(p.prefix) == "" || hasStartLine(l) || i == maxForeign) {
			break
		}
		if !ok && l.blank() && i == 0 {
			text, ok = l.text, true
		}
		if !ok {
			continue
		}
		l.text, taken = text, i+1
		if p.padded {
			l.text = l.unpadded()
		}
		if p.doubled && taken < len(p.lines) && p.lines[taken].blank() {
			taken++
		}
		return l, taken
	}
	return line{}, 0
}

// maxForeign is how many lines of other programs may lie between two lines of a message.
const maxForeign = 200

func (p *printed) skip(l line, taken int) {
	for _, other := range p.lines[:taken] {
		if other.number != l.number {
			p.foreign = append(p.foreign, other)
		}
	}
	p.lines = p.lines[taken:]
}

func (p *printed) read(start line) Piece {
	if p.doubled {
		p.lines = p.lines[1:]
	}
	head := p.header()
	length, contentType := -1, ""
	var text strings.Builder
	text.WriteString(start.bare() + "\r\n")
	for i, l := range head {
		name, value, _ := strings.Cut(l.bare(), ":")
		for j := i + 1; l.indent() == "" && j < len(head) && head[j].indent() != ""; j++ {
			value += head[j].bare()
		}
		field := callsetup.Header{{Name: strings.TrimRight(name, " \t"), Value: strings.TrimSpace(value)}}
		if field.Has("Content-Type") {
			contentType = field[0].Value
		}
		// The body's end is settled here, so the parser need not judge the length again.
		if n, err := strconv.ParseUint(field.Get("Content-Length"), 10, 31); err == nil {
			length = int(n)
		} else {
			text.WriteString(l.bare() + "\r\n")
		}
	}
	piece := Piece{Kind: SIP, Line: start.number}
	body := p.body(contentType, length, &piece)
	piece.Data = []byte(text.String() + "\r\n" + body)
	return piece
}

// maxHeaderLines is past the parser's own limit, which then speaks.
const maxHeaderLines = 600

func (p *printed) header() (head []line) {
	for len(head) < maxHeaderLines {
		l, taken := p.next()
		l.text = breakableHeader(l.text)
		switch {
		case taken == 0 || l.startLine() >= 0 && !l.isHeader() || p.startsMessage(taken):
			return head
		case l.blank():
			p.skip(l, taken)
			return head
		case l.isHeader() || l.indent() != "" && len(head) > 0:
		case !p.headerFollows(taken):
			return head // a log's next line, or a body whose empty line the logger dropped
		case len(head) > 0 && !logLine.MatchString(l.text): // wrapped by a terminal or a mail program
			p.skip(l, taken)
			head[len(head)-1].text = strings.TrimRight(head[len(head)-1].text, "\r\n") + l.text
			continue
		default:
			p.skip(line{}, taken)
			continue
		}
		p.skip(l, taken)
		head = append(head, l)
	}
	return head
}

// startsMessage reports whether a message starts in the last of the next lines.
func (p *printed) startsMessage(taken int) bool {
	at := taken - 1
	if p.doubled && at > 0 && p.lines[at].blank() {
		at--
	}
	_, other := messageAt(p.lines[at:])
	return other != nil
}

// headerFollows reports whether the header goes on after a line that is none.
func (p *printed) headerFollows(taken int) bool {
	ahead := *p
	for range lookAhead {
		ahead.lines = ahead.lines[taken:]
		var l line
		l, taken = ahead.next()
		if taken == 0 || l.blank() || hasStartLine(l) {
			break
		}
		if isCoreHeader(l.text) {
			first, _ := p.next()
			return !strings.HasPrefix(first.text, "--") // a multipart body's first boundary
		}
	}
	return false
}
