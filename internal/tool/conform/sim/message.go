package sim

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

// A Message is a SIP request or response, sent or received.
type Message struct {
	Method  string // of the request, or of the one that a response answers
	URI     string
	Status  int      // 0 in a request
	Headers []string // "Name: value"
	Parts   []Part   // once received: verified, decrypted and without the signatures

	run     *Run
	peer    *Peer
	dialog  *Dialog
	request *Message // that a response answers
	back    *flow    // on which it came or went
}

// A Part is a body, or one part of a multipart body.
type Part struct {
	Type        string
	ID          string // Content-ID without its angle brackets
	Disposition string
	Data        string
}

var compactNames = map[string]string{
	"a": "accept-contact", "c": "content-type", "f": "from", "i": "call-id", "k": "supported", "l": "content-length",
	"b": "referred-by", "d": "request-disposition", "e": "content-encoding", "j": "reject-contact", "s": "subject", "u": "allow-events",
	"m": "contact", "o": "event", "r": "refer-to", "t": "to", "v": "via", "x": "session-expires",
}

func (m *Message) String() string {
	if m.Status != 0 {
		return fmt.Sprintf("%d to %s", m.Status, m.Method)
	}
	return m.Method
}

func (m *Message) lines(name string) (values []string) {
	for _, line := range m.Headers {
		have, value, _ := strings.Cut(line, ":")
		have = strings.ToLower(strings.TrimSpace(have))
		if strings.EqualFold(cmp.Or(compactNames[have], have), name) {
			values = append(values, strings.TrimSpace(value))
		}
	}
	return values
}

// Header returns the first line of a header, or "".
func (m *Message) Header(name string) string { return cmp.Or(m.lines(name)...) }

// Values returns the comma-separated values of all lines of a header.
func (m *Message) Values(name string) (values []string) {
	for _, line := range m.lines(name) {
		values = append(values, split(line, ',')...)
	}
	return values
}

// split cuts at separators outside quotes and angle brackets.
func split(s string, separator rune) (fields []string) {
	start, quoted, bracketed := 0, false, false
	for i, c := range s {
		switch {
		case c == '"':
			quoted = !quoted
		case quoted:
		case c == '<' || c == '>':
			bracketed = c == '<'
		case c == separator && !bracketed:
			fields, start = append(fields, strings.TrimSpace(s[start:i])), i+1
		}
	}
	return append(fields, strings.TrimSpace(s[start:]))
}

// Param returns a parameter of a header value, without quotes.
func Param(value, name string) (string, bool) {
	for _, param := range split(value, ';')[1:] {
		if have, v, _ := strings.Cut(param, "="); strings.EqualFold(strings.TrimSpace(have), name) {
			return strings.Trim(v, `" `), true
		}
	}
	return "", false
}

// Address returns the URI in a header value such as From or Contact.
func Address(value string) string {
	value = split(value, ';')[0]
	if i := strings.LastIndexByte(value, '<'); i >= 0 {
		return strings.TrimSuffix(value[i+1:], ">")
	}
	return value
}

func (m *Message) tag(header string) string {
	tag, _ := Param(m.Header(header), "tag")
	return tag
}

func (m *Message) branch() string {
	branch, _ := Param(split(m.Header("Via"), ',')[0], "branch")
	return branch
}

func (m *Message) sequence() int {
	n, _ := strconv.Atoi(append(strings.Fields(m.Header("CSeq")), "")[0])
	return n
}

// matches reports whether a value is want, with at least want's parameters. An
// empty start of want matches any value, and a quoted parameter may be a list.
func matches(value, want string) bool {
	wanted := split(want, ';')
	if wanted[0] != "" && !strings.EqualFold(Address(value), Address(wanted[0])) {
		return false
	}
	for _, param := range wanted[1:] {
		name, v, hasValue := strings.Cut(param, "=")
		have, ok := Param(value, name)
		if !ok || hasValue && !slices.Contains(strings.Split(have, ","), strings.Trim(v, `"`)) {
			return false
		}
	}
	return true
}

// Has checks headers, each given as "Name: value;parameters": one of the header's
// values must be that one, with at least those parameters. "Name" alone, or
// "Name: ;parameter", leaves the value open.
func (m *Message) Has(headers ...string) *Message {
	for _, header := range headers {
		name, want, _ := strings.Cut(header, ":")
		found := slices.ContainsFunc(m.Values(name), func(v string) bool { return matches(v, want) })
		m.run.Want(found || header == "", fmt.Sprintf("%v with %s", m, header), m.quote(name))
	}
	return m
}

// Lacks checks that no header matches, in the notation of Has.
func (m *Message) Lacks(headers ...string) *Message {
	for _, header := range headers {
		name, want, _ := strings.Cut(header, ":")
		found := slices.ContainsFunc(m.Values(name), func(v string) bool { return matches(v, want) })
		m.run.Want(!found, fmt.Sprintf("%v without %s", m, header), m.quote(name))
	}
	return m
}

// Warns checks that a Warning header has an MCPTT warning text (TS 24.379 4.4).
func (m *Message) Warns(text string) *Message {
	found := slices.ContainsFunc(m.Values("Warning"), func(v string) bool {
		return strings.HasPrefix(v, "399 ") && strings.Contains(v, ` "`+text)
	})
	m.run.Want(found, fmt.Sprintf("%v with the warning %s", m, text), m.quote("Warning"))
	return m
}

// To checks the Request-URI.
func (m *Message) To(uri string) *Message {
	m.run.Want(m.URI == uri || !m.run.Simulated() && sameURI(m.URI, uri), fmt.Sprintf("%v to %s", m, uri), fmt.Sprintf("%v to %s", m, m.URI))
	return m
}

// Find returns the first part of a media type. It is no check.
func (m *Message) Find(mediaType string) (Part, bool) {
	for _, p := range m.Parts {
		if p.is(mediaType) {
			return p, true
		}
	}
	return Part{}, false
}

// Part checks that there is a part of a media type.
func (m *Message) Part(mediaType string) Part {
	p, ok := m.Find(mediaType)
	m.run.Need(ok, fmt.Sprintf("%v with a body %s", m, mediaType), fmt.Sprintf("the bodies %q", m.mediaTypes()))
	return p
}

// Bodies checks that the parts are of just these media types, in any order.
func (m *Message) Bodies(mediaTypes ...string) *Message {
	have, want := m.mediaTypes(), slices.Sorted(slices.Values(mediaTypes))
	m.run.Want(slices.EqualFunc(have, want, strings.EqualFold), fmt.Sprintf("%v with the bodies %q", m, want),
		fmt.Sprintf("the bodies %q", have))
	return m
}

func (m *Message) mediaTypes() (types []string) {
	for _, p := range m.Parts {
		types = append(types, split(p.Type, ';')[0])
	}
	slices.Sort(types)
	return types
}

// quote says what a header is, for a check that has failed.
func (m *Message) quote(name string) string {
	if values := m.Values(name); values != nil {
		return name + ": " + strings.Join(values, ", ")
	}
	return "no " + name
}

// sameURI compares SIP URIs without their parameters, and their hosts in any case (RFC 3261 19.1.4).
func sameURI(a, b string) bool {
	plain := func(uri string) string {
		at := strings.IndexByte(uri, '@') + 1
		host, _, _ := strings.Cut(uri[at:], ";")
		return uri[:at] + strings.ToLower(host)
	}
	return plain(a) == plain(b)
}

func (p Part) is(mediaType string) bool { return strings.EqualFold(split(p.Type, ';')[0], mediaType) }

func (p Part) headers() []string {
	headers := []string{"Content-Type: " + p.Type}
	if p.ID != "" {
		headers = append(headers, "Content-ID: <"+p.ID+">")
	}
	if p.Disposition != "" {
		headers = append(headers, "Content-Disposition: "+p.Disposition)
	}
	return headers
}

// join returns the headers and the octets of a body.
func join(parts []Part, boundary string) (headers []string, body string) {
	switch len(parts) {
	case 0:
		return nil, ""
	case 1:
		return parts[0].headers(), parts[0].Data
	}
	for _, p := range parts {
		body += "--" + boundary + "\r\n" + strings.Join(p.headers(), "\r\n") + "\r\n\r\n" + p.Data + "\r\n"
	}
	return []string{"Content-Type: multipart/mixed;boundary=" + boundary}, body + "--" + boundary + "--\r\n"
}

func splitBody(header func(string) string, body []byte) (parts []Part, err error) {
	part := func(header func(string) string, data []byte) Part {
		return Part{header("Content-Type"), strings.Trim(header("Content-ID"), "<>"), header("Content-Disposition"), string(data)}
	}
	if len(body) == 0 {
		return nil, nil
	}
	mediaType, params, err := mime.ParseMediaType(header("Content-Type"))
	if err != nil || mediaType != "multipart/mixed" {
		return []Part{part(header, body)}, err
	}
	for reader := multipart.NewReader(bytes.NewReader(body), params["boundary"]); ; {
		p, err := reader.NextRawPart()
		if err == io.EOF { //nolint:errorlint // a wrapped EOF is a missing last boundary
			return parts, nil
		} else if err != nil {
			return nil, err
		}
		data, err := io.ReadAll(p)
		if err != nil {
			return nil, err
		}
		parts = append(parts, part(p.Header.Get, data))
	}
}

// checkBodyOrder fails the step if SDP follows another body. The message can still be read, so the script goes on.
func (r *Run) checkBodyOrder(m *Message) {
	if len(m.Parts) > 1 && slices.ContainsFunc(m.Parts[1:], func(p Part) bool { return p.is(SDPType) }) {
		defer r.Under("TS 24.379 6.5")()
		r.fail(fmt.Sprint(m, " with SDP as its first body"), m.Parts[0].Type+" before the SDP")
	}
}

var reasons = map[int]string{
	100: "Trying", 180: "Ringing", 183: "Session Progress", 200: "OK", 202: "Accepted", 401: "Unauthorized",
	403: "Forbidden", 404: "Not Found", 480: "Temporarily Unavailable", 486: "Busy Here", 487: "Request Terminated",
}

func (m *Message) wire(parts []Part) []byte {
	first := fmt.Sprintf("%s %s SIP/2.0", m.Method, m.URI)
	if m.Status != 0 {
		first = fmt.Sprintf("SIP/2.0 %d %s", m.Status, cmp.Or(reasons[m.Status], "Status"))
	}
	headers, body := join(parts, "simulator-boundary")
	lines := slices.Concat([]string{first}, m.Headers, headers)
	lines = slices.DeleteFunc(lines, func(line string) bool { return line == "" })
	return fmt.Appendf(nil, "%s\r\nContent-Length: %d\r\n\r\n%s", strings.Join(lines, "\r\n"), len(body), body)
}

var errMalformed = errors.New("malformed SIP")

// maxHead bounds the start line and headers of a message.
const maxHead = 256 << 10

func readLine(in *bufio.Reader, budget *int) (string, error) {
	var line []byte
	for {
		piece, err := in.ReadSlice('\n')
		*budget -= len(piece)
		if *budget < 0 {
			return "", fmt.Errorf("%w: more than %d octets of headers", errMalformed, maxHead)
		}
		line = append(line, piece...)
		if !errors.Is(err, bufio.ErrBufferFull) {
			return string(line), err
		}
	}
}

// readMessage takes only what RFC 3261 allows. In a datagram the body may run to the end, with no length (18.3).
func readMessage(in *bufio.Reader, lengthOptional bool) (*Message, error) {
	var lines []string
	for budget := maxHead; ; {
		raw, err := readLine(in, &budget)
		if err != nil {
			return nil, err
		}
		line, ok := strings.CutSuffix(raw, "\r\n")
		if !ok {
			return nil, fmt.Errorf("%w: line %q", errMalformed, raw)
		} else if len(lines) > 1 && line != strings.TrimLeft(line, " \t") { // folded (7.3.1)
			lines[len(lines)-1] += " " + strings.TrimSpace(line)
		} else if line != "" {
			lines = append(lines, line)
		} else if len(lines) > 0 {
			break
		}
	}
	m := &Message{Headers: lines[1:]}
	if fields := strings.Fields(m.Header("CSeq")); len(fields) == 2 {
		m.Method = fields[1]
	}
	first := strings.SplitN(lines[0], " ", 3)
	length, err := strconv.ParseUint(m.Header("Content-Length"), 10, 24)
	if lengthOptional && m.lines("Content-Length") == nil {
		var rest []byte
		rest, err = io.ReadAll(in)
		in, length = bufio.NewReader(bytes.NewReader(rest)), uint64(len(rest))
	}
	switch {
	case err != nil || len(first) != 3 || m.Method == "":
		return nil, fmt.Errorf("%w: %q", errMalformed, lines)
	case first[0] == "SIP/2.0":
		m.Status, err = strconv.Atoi(first[1])
	case first[0] == m.Method && first[2] == "SIP/2.0":
		m.URI = first[1]
	default:
		err = fmt.Errorf("start line %q", lines[0])
	}
	body := make([]byte, length)
	if err == nil {
		_, err = io.ReadFull(in, body)
	}
	if err == nil {
		m.Parts, err = splitBody(m.Header, body)
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", errMalformed, err)
	}
	return m, nil
}

// Embed extends a URI with headers and a body (RFC 3261 19.1.1), as the entry of
// a REFER's resource list has them.
func Embed(uri string, headers []string, parts ...Part) string {
	more, body := join(parts, "embedded-boundary")
	var fields []string
	for _, header := range slices.Concat(headers, more, []string{"body: " + body}) {
		if name, value, _ := strings.Cut(header, ": "); value != "" {
			fields = append(fields, name+"="+strings.ReplaceAll(url.QueryEscape(value), "+", "%20"))
		}
	}
	return strings.TrimSuffix(uri+"?"+strings.Join(fields, "&"), "?")
}

// Embedded undoes Embed for a URI found in m: it returns the request that the URI stands for.
func (m *Message) Embedded(uri string) *Message {
	address, query, _ := strings.Cut(uri, "?")
	inner := &Message{Method: "request in " + m.Method, URI: address, run: m.run}
	var body string
	for field := range strings.SplitSeq(query, "&") {
		name, escaped, _ := strings.Cut(field, "=")
		value, err := url.PathUnescape(escaped)
		m.run.Check(err == nil && !strings.ContainsAny(escaped, " \r\n\"<>;=@,"), "%v: URI header %s is badly escaped", m, name)
		if name == "body" {
			body = value
		} else if name != "" {
			inner.Headers = append(inner.Headers, name+": "+value)
		}
	}
	parts, err := splitBody(inner.Header, []byte(body))
	m.run.Require(err == nil, "%v: body in a URI: %v", m, err)
	inner.Parts = parts
	m.run.checkBodyOrder(inner)
	return inner.Unprotect(m.peer.XMLKey) // it has signatures of its own (TS 24.379 6.6.3.1)
}
