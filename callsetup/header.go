package callsetup

import (
	"slices"
	"strings"
)

// A Field is one header line.
type Field struct {
	Name, Value string
}

// A Header is the header lines of a message or body part, in order. Its methods
// match names without regard to case, and know the compact forms.
type Header []Field

// Get returns the value of the first line with that name, or "".
func (h Header) Get(name string) string {
	if i := h.index(name); i >= 0 {
		return h[i].Value
	}
	return ""
}

// Has reports whether a line with that name is present, even an empty one.
func (h Header) Has(name string) bool { return h.index(name) >= 0 }

// Values returns the items of a header that holds a list, whether they came on one
// line or several (RFC 3261 7.3.1). Commas in quotes or angle brackets do not split.
func (h Header) Values(name string) []string {
	var items []string
	for _, f := range h {
		if sameName(f.Name, name) {
			items = append(items, splitOutsideQuotes(f.Value, ',')...)
		}
	}
	return items
}

// Contains reports whether a list header such as Supported holds the token.
func (h Header) Contains(name, token string) bool {
	return slices.ContainsFunc(h.Values(name), func(v string) bool { return strings.EqualFold(v, token) })
}

// Add appends a line.
func (h *Header) Add(name, value string) { *h = append(*h, Field{name, value}) }

// Set replaces all lines of that name with one.
func (h *Header) Set(name, value string) {
	h.Del(name)
	h.Add(name, value)
}

// Del removes all lines of that name. Copies of the header keep theirs.
func (h *Header) Del(name string) {
	if h.Has(name) {
		*h = slices.DeleteFunc(slices.Clone(*h), func(f Field) bool { return sameName(f.Name, name) })
	}
}

func (h Header) index(name string) int {
	return slices.IndexFunc(h, func(f Field) bool { return sameName(f.Name, name) })
}

func sameName(a, b string) bool { return strings.EqualFold(longName(a), longName(b)) }

// longName expands the compact forms of RFC 3261 7.3.3 and its extensions.
func longName(name string) string {
	if len(name) != 1 {
		return name
	}
	switch name[0] | 0x20 {
	case 'a':
		return "Accept-Contact"
	case 'b':
		return "Referred-By"
	case 'c':
		return "Content-Type"
	case 'd':
		return "Request-Disposition"
	case 'e':
		return "Content-Encoding"
	case 'f':
		return "From"
	case 'i':
		return "Call-ID"
	case 'j':
		return "Reject-Contact"
	case 'k':
		return "Supported"
	case 'l':
		return "Content-Length"
	case 'm':
		return "Contact"
	case 'o':
		return "Event"
	case 'r':
		return "Refer-To"
	case 's':
		return "Subject"
	case 't':
		return "To"
	case 'u':
		return "Allow-Events"
	case 'v':
		return "Via"
	case 'x':
		return "Session-Expires"
	}
	return name
}

// splitOutsideQuotes cuts s at each sep that is in no quoted string or angle
// brackets, trims the pieces and drops empty ones.
func splitOutsideQuotes(s string, sep byte) []string {
	var pieces []string
	var quoted, bracketed bool
	start := 0
	cut := func(end int) {
		if piece := strings.TrimSpace(s[start:end]); piece != "" {
			pieces = append(pieces, piece)
		}
		start = end + 1
	}
	for i := 0; i < len(s); i++ {
		switch c := s[i]; {
		case quoted && c == '\\':
			i++
		case c == '"' && !bracketed:
			quoted = !quoted
		case quoted:
		case c == '<' || c == '>':
			bracketed = c == '<'
		case c == sep && !bracketed:
			cut(i)
		}
	}
	cut(len(s))
	return pieces
}
