package input

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
)

// This file puts messages together again from the tree that Wireshark prints (tshark -V, or an export as plain text).

var (
	treeStart = regexp.MustCompile(`^\s+(Request|Status)-Line: `)
	treeSDP   = regexp.MustCompile(`^[A-Z][^:]* \(([a-z])\): ?(.*)`)
	treeCut   = regexp.MustCompile(`\[truncated\]|\[…\]`)
)

func isTreeStart(l line) bool {
	return strings.Contains(l.text, "-Line: ") && treeStart.MatchString(l.text)
}

// branch splits off the lines under the first.
func branch(lines []line) (under, rest []line) {
	depth, end := len(lines[0].indent())+1, 1 // a line that is cut short has one more space
	for end < len(lines) && (len(lines[end].indent()) > depth || lines[end].blank()) {
		end++
	}
	return lines[1:end], lines[end:]
}

func label(l line) string { return strings.TrimSpace(l.text) }

func (in *Input) trees(lines []line) {
	for len(lines) > 0 {
		if !isTreeStart(lines[0]) {
			in.leaveOut(lines[0])
			lines = lines[1:]
			continue
		}
		var t tree
		piece := Piece{Kind: SIP, Line: lines[0].number, Note: "put together from Wireshark's tree, which does not show every octet"}
		lines = t.message(lines, 0)
		piece.Data, piece.Err = []byte(t.text.String()), t.err
		in.Pieces = append(in.Pieces, piece)
	}
}

type tree struct {
	text strings.Builder
	err  error
}

func (t *tree) write(l line, text string) {
	if treeCut.MatchString(l.text) {
		t.lacks(fmt.Errorf("line %d was cut short by Wireshark", l.number))
	}
	t.text.WriteString(strings.TrimSpace(treeCut.ReplaceAllString(text, "")))
}

func (t *tree) lacks(err error) {
	if t.err == nil {
		t.err = errors.Join(err, errors.New("give the capture itself, or its hex dump"))
	}
}

func (t *tree) line(l line, text string) {
	t.write(l, strings.ReplaceAll(strings.ReplaceAll(text, `\r\n`, ""), `\n`, ""))
	t.text.WriteString("\r\n")
}

// maxTreeDepth is past what the parsers take.
const maxTreeDepth = 24

func (t *tree) message(lines []line, depth int) (rest []line) {
	t.line(lines[0], treeStart.ReplaceAllString(lines[0].text, ""))
	_, rest = branch(lines)
	if len(rest) > 0 && strings.HasPrefix(label(rest[0]), "Message Header") {
		var fields []line
		title := rest[0]
		fields, rest = branch(rest)
		if len(fields) == 0 {
			t.lacks(fmt.Errorf("the header at line %d is folded away", title.number))
		}
		for ; len(fields) > 0; _, fields = branch(fields) {
			text := strings.TrimSpace(treeCut.ReplaceAllString(fields[0].text, ""))
			if name, _, _ := strings.Cut(strings.ToLower(text), ":"); headerLine.MatchString(text) && name != "content-length" && name != "l" {
				t.line(fields[0], text)
			}
		}
	}
	t.text.WriteString("\r\n")
	if len(rest) > 0 && strings.HasPrefix(label(rest[0]), "Message Body") {
		var body []line
		title := rest[0]
		body, rest = branch(rest)
		if len(body) == 0 {
			t.lacks(fmt.Errorf("the body at line %d is folded away", title.number))
		}
		t.content(body, depth+1)
	}
	return rest
}

func (t *tree) content(lines []line, depth int) {
	for len(lines) > 0 {
		l, text := lines[0], label(lines[0])
		under, rest := branch(lines)
		name, value, _ := strings.Cut(text, ": ")
		switch sdp := treeSDP.FindStringSubmatch(strings.TrimSpace(treeCut.ReplaceAllString(text, ""))); {
		case depth > maxTreeDepth:
			t.lacks(fmt.Errorf("line %d is nested too deep", l.number))
		case isTreeStart(l):
			rest = t.message(lines, depth)
		case sdp != nil:
			t.line(l, sdp[1]+"="+sdp[2])
		case name == "First boundary":
			t.line(l, value)
		case name == "Boundary" || name == "Last boundary":
			t.text.WriteString("\r\n")
			t.line(l, value)
		case headerLine.MatchString(text) && strings.HasSuffix(text, `\r\n`): // of a part
			t.line(l, text)
			if strings.HasSuffix(text, `\r\n\r\n`) {
				t.text.WriteString("\r\n")
			}
		case text == "" || text[0] == '[' && !treeCut.MatchString(text): // Wireshark's own remarks
		case len(under) > 0 && text == "eXtensible Markup Language":
			t.xml(under)
		case len(under) > 0 && strings.HasPrefix(text, "Line-based text data"):
			for _, l := range under {
				t.line(l, l.text)
			}
		case len(under) > 0 &&
			(strings.HasPrefix(text, "Session ") || strings.HasPrefix(text, "MIME Multipart") || name == "Encapsulated multipart part"):
			t.content(under, depth+1)
		default:
			t.lacks(fmt.Errorf("line %d, %.40q, does not show its octets", l.number, text))
		}
		lines = rest
	}
}

// xml joins the tags, attributes and texts, which each have a line.
func (t *tree) xml(lines []line) {
	inTag := false
	for _, l := range lines {
		text := label(l)
		if text == "" || strings.HasPrefix(text, "[") && !treeCut.MatchString(text) {
			continue
		}
		if inTag {
			t.text.WriteByte(' ')
		}
		t.write(l, text)
		inTag = (inTag || text[0] == '<') && !strings.HasSuffix(text, ">")
	}
}
