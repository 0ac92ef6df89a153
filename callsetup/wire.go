package callsetup

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// Limits on a message, far above real use: an INVITE with keys has about 8 kB in
// 30 lines, and a conference notification for 10,000 members about 3 MB.
const (
	maxMessageSize = 32 << 20
	maxHeaderSize  = 64 << 10
	maxHeaderLines = 512
)

// ErrTooLarge is returned for a message past a limit: 32 MB in all, 64 kB or 512
// lines of header, 1,024 parts, multiparts nested 8 deep.
var ErrTooLarge = errors.New("too large")

// ErrBadBody is returned with a message whose header was read but whose body was not.
var ErrBadBody = errors.New("bad body")

// A Message is a [*Request] or a [*Response].
type Message interface {
	AppendBinary(b []byte) ([]byte, error)
	MarshalBinary() ([]byte, error)
	content() (*Header, *Body)
}

func (r *Request) content() (*Header, *Body)  { return &r.Header, &r.Body }
func (r *Response) content() (*Header, *Body) { return &r.Header, &r.Body }

// ParseMessage reads one SIP message. It accepts compact and folded headers and
// bare line feeds, and returns headers under their long names. If only the body is
// at fault, the message comes back too, with the body as one undecoded part, and
// the error is an [ErrBadBody].
func ParseMessage(data []byte) (Message, error) {
	if len(data) > maxMessageSize {
		return nil, fmt.Errorf("callsetup: message of %d octets: %w", len(data), ErrTooLarge)
	}
	first, rest := cutLine(bytes.TrimLeft(data, "\r\n"))
	m, err := parseStartLine(string(first))
	if err != nil {
		return nil, fmt.Errorf("callsetup: line 1: %w", err)
	}
	all, rest, err := parseHeader(rest, 2)
	if err != nil {
		return nil, fmt.Errorf("callsetup: %w", err)
	}
	header, body := m.content()
	var content Header
	for _, f := range all {
		f.Name = longName(f.Name)
		if isContentField(f.Name) {
			content = append(content, f)
		} else {
			*header = append(*header, f)
		}
	}
	whole := newPart(content, rest)
	whole.Data, err = cutToLength(content, rest)
	if err == nil {
		*body, err = expand(whole)
	}
	if err != nil {
		whole.Data = bytes.Clone(rest)
		*body = Body{whole}
		return m, fmt.Errorf("callsetup: %w: %w", ErrBadBody, err)
	}
	return m, nil
}

func parseStartLine(line string) (Message, error) {
	if len(line) > maxHeaderSize {
		return nil, fmt.Errorf("start line: %w", ErrTooLarge)
	}
	words := strings.Fields(line)
	switch {
	case hasControl(line):
	case len(words) >= 2 && strings.EqualFold(words[0], "SIP/2.0"):
		status, err := strconv.Atoi(words[1])
		if err != nil || status < 100 || status > 699 {
			return nil, fmt.Errorf("status %.20q is not 100 to 699", words[1])
		}
		return &Response{Status: status, Reason: strings.Join(words[2:], " ")}, nil
	case len(words) == 3 && isToken(words[0]) && strings.EqualFold(words[2], "SIP/2.0"):
		return &Request{Method: Method(words[0]), URI: words[1]}, nil
	}
	return nil, fmt.Errorf("%.60q is no SIP request line or status line", line)
}

// parseHeader reads lines up to an empty one or the end of data.
func parseHeader(data []byte, lineNumber int) (h Header, rest []byte, err error) {
	for rest = data; len(rest) > 0; lineNumber++ {
		var line []byte
		line, rest = cutLine(rest)
		if len(line) == 0 {
			break
		}
		if len(data)-len(rest) > maxHeaderSize || lineNumber > maxHeaderLines {
			return nil, nil, fmt.Errorf("line %d: header: %w", lineNumber, ErrTooLarge)
		}
		text := string(line)
		if hasControl(text) {
			return nil, nil, fmt.Errorf("line %d: control character in %.60q", lineNumber, text)
		}
		if folded := text[0] == ' ' || text[0] == '\t'; folded && len(h) > 0 {
			last := &h[len(h)-1]
			last.Value = strings.TrimSpace(last.Value + " " + strings.TrimSpace(text))
			continue
		}
		name, value, ok := strings.Cut(text, ":")
		name = strings.TrimSpace(name)
		if !ok || !isToken(name) {
			return nil, nil, fmt.Errorf("line %d: %.60q is no header", lineNumber, text)
		}
		h.Add(name, strings.TrimSpace(value))
	}
	return h, rest, nil
}

func contentLength(h Header) (int, error) {
	text := h.Get("Content-Length")
	length, err := strconv.ParseUint(text, 10, 31)
	if err != nil {
		return 0, fmt.Errorf("Content-Length %.20q is no length", text)
	}
	return int(length), nil
}

// cutToLength applies Content-Length (RFC 3261 18.3). A length that is off only
// by the line ends is that of a message saved as text on another system.
func cutToLength(h Header, data []byte) ([]byte, error) {
	if !h.Has("Content-Length") {
		return data, nil
	}
	length, err := contentLength(h)
	if err != nil || length == len(data) {
		return data, err
	}
	crlf := bytes.Count(data, []byte("\r\n"))
	bareLF := bytes.Count(data, []byte("\n")) - crlf
	const lastLineEnd = 2 // editors add and drop it
	if length > len(data) {
		if crlf == 0 && bareLF > 0 && length <= len(data)+bareLF+lastLineEnd {
			return data, nil
		}
		return nil, fmt.Errorf("Content-Length is %d but %d octets follow", length, len(data))
	}
	if bareLF == 0 && length > 0 && len(data)-length <= crlf && len(bytes.TrimSpace(data[length:])) > 0 {
		return data, nil
	}
	return data[:length], nil
}

// ScanMessages is a bufio.SplitFunc that cuts a TCP or TLS stream into messages for
// [ParseMessage]. It skips the empty lines sent as keep-alives.
func ScanMessages(data []byte, atEOF bool) (advance int, token []byte, err error) {
	message := bytes.TrimLeft(data, "\r\n")
	skipped := len(data) - len(message)
	size, err := messageSize(message)
	switch {
	case err != nil:
		return 0, nil, fmt.Errorf("callsetup: %w", err)
	case size > 0 && size <= len(message):
		return skipped + size, message[:size], nil
	case atEOF && len(message) > 0:
		return 0, nil, fmt.Errorf("callsetup: stream ends %d octets into a message", len(message))
	}
	return skipped, nil, nil
}

// messageSize returns 0 while the header is incomplete.
func messageSize(data []byte) (int, error) {
	head := data[:min(len(data), maxHeaderSize)]
	for rest := head; bytes.IndexByte(rest, '\n') >= 0; {
		var line []byte
		line, rest = cutLine(rest)
		if len(line) > 0 {
			continue
		}
		size := len(head) - len(rest)
		first, lines := cutLine(head[:size])
		if _, err := parseStartLine(string(first)); err != nil {
			return 0, err
		}
		h, _, err := parseHeader(lines, 2)
		if err != nil || !h.Has("Content-Length") {
			return size, err
		}
		length, err := contentLength(h)
		if length > maxMessageSize-size {
			return 0, fmt.Errorf("Content-Length %d: %w", length, ErrTooLarge)
		}
		return size + length, err
	}
	if len(data) >= maxHeaderSize {
		return 0, fmt.Errorf("header: %w", ErrTooLarge)
	}
	return 0, nil
}

func cutLine(data []byte) (line, rest []byte) {
	line, rest, _ = bytes.Cut(data, []byte("\n"))
	return bytes.TrimSuffix(line, []byte("\r")), rest
}

func isContentField(name string) bool {
	const prefix = "Content-"
	return len(name) > len(prefix) && strings.EqualFold(name[:len(prefix)], prefix)
}

func isToken(s string) bool {
	return s != "" && !strings.ContainsFunc(s, func(r rune) bool {
		alphanumeric := 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9'
		return !alphanumeric && !strings.ContainsRune("-.!%*_+`'~", r)
	})
}

func hasControl(s string) bool {
	return strings.ContainsFunc(s, func(r rune) bool { return r < ' ' && r != '\t' || r == 0x7f })
}
