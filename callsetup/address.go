package callsetup

import (
	"fmt"
	"strings"
)

// Params are the ";name=value" parameters of a header value, in order. Values are
// as written, quotes included; a flag has an empty value.
type Params []Field

// SplitParams cuts a header value such as "1800;refresher=uas" at its parameters.
func SplitParams(value string) (string, Params) {
	pieces := splitOutsideQuotes(value, ';')
	var head string
	if len(pieces) > 0 && !strings.HasPrefix(strings.TrimSpace(value), ";") {
		head, pieces = pieces[0], pieces[1:]
	}
	var params Params
	for _, piece := range pieces {
		name, value, _ := strings.Cut(piece, "=")
		params = append(params, Field{strings.TrimSpace(name), strings.TrimSpace(value)})
	}
	return head, params
}

// Lookup returns a parameter's value without its quotes, and whether it is present.
func (p Params) Lookup(name string) (string, bool) {
	for _, f := range p {
		if strings.EqualFold(f.Name, name) {
			return unquote(f.Value), true
		}
	}
	return "", false
}

// Get returns a parameter's value without its quotes, or "".
func (p Params) Get(name string) string {
	value, _ := p.Lookup(name)
	return value
}

// String returns the parameters, each after a semicolon.
func (p Params) String() string {
	var b strings.Builder
	for _, f := range p {
		b.WriteString(";" + f.Name)
		if f.Value != "" {
			b.WriteString("=" + f.Value)
		}
	}
	return b.String()
}

// An Address is the value of a header such as From, Contact or Refer-To (RFC 3261 20.10).
type Address struct {
	Name   string // the display name
	URI    string
	Params Params // the header's, not the URI's
}

// ParseAddress reads an address with or without angle brackets. Without them, all
// parameters belong to the header.
func ParseAddress(value string) (Address, error) {
	head, params := SplitParams(value)
	a := Address{URI: head, Params: params}
	if open := strings.LastIndexByte(head, '<'); open >= 0 {
		uri, closed := strings.CutSuffix(head[open+1:], ">")
		if !closed {
			return Address{}, fmt.Errorf("callsetup: address %.80q: no closing angle bracket", value)
		}
		a.Name, a.URI = unquote(strings.TrimSpace(head[:open])), strings.TrimSpace(uri)
	}
	if !strings.Contains(a.URI, ":") || strings.ContainsAny(a.URI, " \t>") {
		return Address{}, fmt.Errorf("callsetup: address %.80q: no URI", value)
	}
	return a, nil
}

// Address parses the first address in the header of that name.
func (h Header) Address(name string) (Address, error) {
	values := h.Values(name)
	if len(values) == 0 {
		return Address{}, fmt.Errorf("callsetup: no %s header", name)
	}
	return ParseAddress(values[0])
}

// String returns the header value. The name and URI are escaped so that they
// stay a name and a URI.
func (a Address) String() string {
	s := "<" + escapeURI(a.URI) + ">" + a.Params.String()
	if a.Name != "" {
		return quoteString(a.Name) + " " + s
	}
	return s
}

// escapeURI percent-encodes the octets that would end a URI in a header or request line.
func escapeURI(uri string) string {
	var b strings.Builder
	for _, c := range []byte(uri) {
		if c <= ' ' || c == 0x7f || c == '<' || c == '>' || c == '"' {
			fmt.Fprintf(&b, "%%%02X", c)
		} else {
			b.WriteByte(c)
		}
	}
	return b.String()
}

// quoteString makes text a quoted-string (RFC 3261 25.1). Control characters
// have no quoted form and become spaces.
func quoteString(text string) string {
	b := []byte{'"'}
	for _, c := range []byte(text) {
		switch {
		case c == '"' || c == '\\':
			b = append(b, '\\', c)
		case c < ' ' || c == 0x7f:
			b = append(b, ' ')
		default:
			b = append(b, c)
		}
	}
	return string(append(b, '"'))
}

func unquote(s string) string {
	if len(s) < 2 || s[0] != '"' || s[len(s)-1] != '"' {
		return s
	}
	b := make([]byte, 0, len(s))
	for i := 1; i < len(s)-1; i++ {
		if s[i] == '\\' && i < len(s)-2 {
			i++
		}
		b = append(b, s[i])
	}
	return string(b)
}
