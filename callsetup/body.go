package callsetup

import "strings"

// A Part is one body of a message.
type Part struct {
	ContentType string // with its parameters, if any
	ContentID   string // without angle brackets
	Header      Header // any other part headers, such as Content-Disposition
	Data        []byte
}

// A Body is the parts of a message. Several travel as multipart/mixed.
type Body []Part

// Is reports whether the part has that media type, whatever its parameters.
func (p Part) Is(mediaType string) bool {
	name, _, _ := strings.Cut(p.ContentType, ";")
	return strings.EqualFold(strings.TrimSpace(name), mediaType)
}

// Find returns the first part of that media type.
func (b Body) Find(mediaType string) (Part, bool) {
	for _, p := range b {
		if p.Is(mediaType) {
			return p, true
		}
	}
	return Part{}, false
}

// Add appends a part.
func (b *Body) Add(contentType string, data []byte) {
	*b = append(*b, Part{ContentType: contentType, Data: data})
}
