package input

import (
	"encoding/xml"
	"fmt"
	"io"
	"regexp"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
)

var (
	// logLine matches what tools print between messages: rules, "--end msg--", and lines with the time first.
	logLine = regexp.MustCompile(`^\s*(-{3,}|={3,}|#+\s*$|--end msg--|<-{2,}|\[?\d{1,4}[-/:]\d\d[-/:. ]|[A-Z][a-z]{2} [ \d]\d \d\d:)`)
	sdpLine = regexp.MustCompile(`^[a-z]=`)
	// syntaxLine matches the lines and XML tags of a body in which a non-breaking space can only be an editor's.
	syntaxLine  = regexp.MustCompile(`(?m)^([ocbtma]=|(?i:content-)).*|(^[ \t\x{a0}]*)?<[^<>\n]*>`)
	messagePart = regexp.MustCompile(`^(?i:content-type *: *message/)`)
)

// maxEmbedded limits the messages inside one body. A third-party REGISTER has two.
const maxEmbedded = 16

// A candidate is a line that may belong to a body, with what remains of the text if it is the last.
type candidate struct {
	line
	rest    []line
	foreign int
}

// candidates returns the lines up to the next message, and what stands before that on its line.
func (p *printed) candidates(contentType string) (found []candidate) {
	// A start line is the body's own where a part of the type message/* begins.
	embedding, announced, embedded := strings.HasPrefix(strings.ToLower(contentType), "message/"), false, 0
	for {
		l, taken := p.next()
		if taken == 0 {
			return found
		}
		if p.startsMessage(taken) {
			if at := l.startLine(); at > 0 && p.prefix == "" && taken == 1 { // a body with no line end, in a stream
				return append(found, candidate{line{number: l.number, text: l.text[:at]}, p.lines, len(p.foreign)})
			}
			embedded++
			if !embedding || embedded > maxEmbedded {
				return found
			}
		}
		embedding, announced = announced && l.blank(), messagePart.MatchString(l.text) || announced && !l.blank()
		p.skip(l, taken)
		found = append(found, candidate{l, p.lines, len(p.foreign)})
	}
}

// body takes the message's body from the text. Content-Length, or -1, is trusted only where the text
// bears it out: people mask addresses, and editors and loggers change line ends.
func (p *printed) body(contentType string, length int, piece *Piece) string {
	start := candidate{rest: p.lines, foreign: len(p.foreign)}
	found := p.candidates(contentType)
	lines := make([]line, len(found))
	for i, c := range found {
		lines[i] = c.line
	}
	text := join(lines)
	size, sure := length, true
	if length < 0 || length > len(text) || strings.TrimSpace(text[length:]) != "" ||
		strings.Contains(text, "\u00a0") && len(tidied(text[:length])) == length ||
		length > 0 && !strings.Contains(text, "\r") && strings.Contains(text, "\n") {
		size, sure = bodyEnd(contentType, length, lines, text)
	}
	end := start
	for taken, i := 0, 0; taken < size; i++ {
		taken, end = taken+len(found[i].text), found[i]
		if glued := len(end.rest) > 0 && i == len(found)-1 && !strings.HasSuffix(end.text, "\n") &&
			strings.HasPrefix(end.rest[0].text, end.text); glued {
			end.rest[0].text = end.rest[0].text[len(end.text):]
		}
	}
	p.lines, p.foreign = end.rest, p.foreign[:end.foreign]
	body := text[:size]
	mended := mend(body)
	if length < 0 {
		return mended
	}
	// The octets that such a space adds may make up for the carriage returns that a log dropped.
	if length == size && (mended == body || strings.Contains(body, "\r")) {
		return body
	}
	if tidy := tidied(body); len(tidy) == length || len(tidy) == length+len("\r\n") {
		return tidy[:length]
	}
	if length == size {
		return body
	}
	body = mended
	sent := asSent(body)
	switch {
	case length == len(sent) || length == len(sent)-len("\r\n"):
		return sent[:length]
	case length == len(strings.TrimRight(body, "\r\n")):
		return body[:length]
	case couldBe(length, body):
	case sure || length < size:
		piece.Note = fmt.Sprintf("Content-Length is %d but the body has %d octets; all of it is shown", length, len(sent))
	default:
		piece.Err = fmt.Errorf("the body is cut off: Content-Length is %d but %d octets follow", length, size)
	}
	return body
}

func mend(body string) string {
	if !strings.Contains(body, "\u00a0") {
		return body
	}
	return syntaxLine.ReplaceAllStringFunc(body, breakableHeader)
}

// asSent gives each line the end that SIP has.
func asSent(body string) string {
	if body == "" {
		return ""
	}
	return strings.ReplaceAll(strings.TrimSuffix(strings.ReplaceAll(body, "\r\n", "\n"), "\n")+"\n", "\n", "\r\n")
}

// tidied is a body as sent, without the spaces that an editor or a web page may have added or changed.
func tidied(body string) string {
	var tidy strings.Builder
	for text := range strings.Lines(breakable(body)) {
		tidy.WriteString(line{text: text}.unpadded())
	}
	return asSent(tidy.String())
}

// couldBe reports whether line ends alone can explain a length: parts of one body often differ in them.
func couldBe(length int, body string) bool {
	uniform := !strings.Contains(body, "\r") || strings.Count(body, "\r\n") == strings.Count(body, "\n")
	shortest := len(strings.TrimRight(strings.ReplaceAll(body, "\r\n", "\n"), "\n"))
	return uniform && strings.Contains(body, "<") && shortest <= length && length <= len(asSent(body))+len("\r\n") ||
		length == len(body)+len("\r\n")
}

// bodyEnd returns how much of text is the body, and whether its own form shows that it ends there.
func bodyEnd(contentType string, length int, lines []line, text string) (size int, sure bool) {
	mediaType, params := callsetup.SplitParams(contentType)
	switch mediaType = strings.ToLower(mediaType); {
	case mediaType == "" && length <= 0:
		return 0, true
	case strings.HasPrefix(mediaType, "multipart/"):
		size = multipartEnd(lines, strings.Trim(params.Get("boundary"), `"`))
	case mediaType == "application/sdp":
		size = sdpEnd(lines)
	case strings.HasSuffix(mediaType, "xml"):
		size = xmlEnd(text)
	}
	if size > 0 {
		return size, true
	}
	taken, asSent := 0, 0
	for _, l := range lines {
		if asSent >= length && (length >= 0 && l.blank() || logLine.MatchString(breakable(l.text))) ||
			strings.HasPrefix(breakable(l.text), "--end msg--") {
			break
		}
		taken, asSent = taken+len(l.text), asSent+len(strings.TrimRight(l.text, "\r\n"))+len("\r\n")
		if !l.blank() || asSent <= length {
			size = taken
		}
	}
	return size, false
}

func multipartEnd(lines []line, boundary string) (size int) {
	for _, l := range lines {
		size += len(l.text)
		if strings.HasPrefix(l.text, "--"+boundary+"--") {
			return size
		}
	}
	return 0
}

// sdpEnd goes on past a few lines that are not SDP, so that the parser sees and names them.
func sdpEnd(lines []line) (size int) {
	taken, strays := 0, 0
	for _, l := range lines {
		taken += len(l.text)
		switch {
		case sdpLine.MatchString(l.text):
			size, strays = taken, 0
		case logLine.MatchString(l.text) || strays == lookAhead:
			return size
		default:
			strays++
		}
	}
	return size
}

// xmlEnd finds the end of the line on which the root element closes.
func xmlEnd(text string) int {
	d := xml.NewDecoder(strings.NewReader(text))
	d.Strict, d.CharsetReader = false, func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	for depth := 0; ; {
		token, err := d.RawToken()
		if err != nil {
			return 0
		}
		switch token.(type) {
		case xml.StartElement:
			depth++
		case xml.EndElement:
			depth--
			if depth == 0 {
				end := int(d.InputOffset())
				if lineEnd := strings.IndexByte(text[end:], '\n'); lineEnd >= 0 {
					return end + lineEnd + 1
				}
				return len(text)
			}
		}
	}
}
