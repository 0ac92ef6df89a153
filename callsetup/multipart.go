package callsetup

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
)

const (
	maxParts   = 1024
	maxNesting = 8
)

// ParseBody reads a body of that Content-Type into its parts. Nested multiparts
// are flattened and base64 parts decoded.
func ParseBody(contentType string, data []byte) (Body, error) {
	if len(data) > maxMessageSize {
		return nil, fmt.Errorf("callsetup: body of %d octets: %w", len(data), ErrTooLarge)
	}
	body, err := expand(Part{ContentType: contentType, Data: data})
	if err != nil {
		return nil, fmt.Errorf("callsetup: %w", err)
	}
	return body, nil
}

func expand(whole Part) (Body, error) {
	if len(whole.Data) == 0 || whole.ContentType == "" && len(bytes.TrimSpace(whole.Data)) == 0 {
		return nil, nil
	}
	return appendLeaves(nil, whole, 0)
}

func appendLeaves(body Body, p Part, depth int) (Body, error) {
	if len(body) >= maxParts || depth > maxNesting {
		return nil, fmt.Errorf("more than %d parts or %d levels: %w", maxParts, maxNesting, ErrTooLarge)
	}
	mediaType, params := SplitParams(p.ContentType)
	if !strings.HasPrefix(strings.ToLower(mediaType), "multipart/") {
		p, err := decodeTransfer(p)
		return append(body, p), err
	}
	boundary := params.Get("boundary")
	if boundary == "" {
		return nil, fmt.Errorf("%.40q has no boundary", mediaType)
	}
	pieces, err := splitMultipart(p.Data, boundary)
	if err != nil {
		return nil, err
	}
	for i, piece := range pieces {
		h, data, err := parseHeader(piece, 1)
		if err == nil {
			body, err = appendLeaves(body, newPart(h, data), depth+1)
		}
		if err != nil {
			return nil, fmt.Errorf("part %d: %w", i+1, err)
		}
	}
	return body, nil
}

// newPart drops a part's own Content-Length: the boundary decides (RFC 2046 5.1.1).
func newPart(h Header, data []byte) Part {
	p := Part{ContentType: h.Get("Content-Type"), ContentID: strings.Trim(h.Get("Content-ID"), "<> \t"), Data: data}
	for _, name := range []string{"Content-Type", "Content-ID", "Content-Length"} {
		h.Del(name)
	}
	if len(h) > 0 {
		p.Header = h
	}
	return p
}

// decodeTransfer gives p its own copy of its data.
func decodeTransfer(p Part) (Part, error) {
	const name = "Content-Transfer-Encoding"
	if !strings.EqualFold(p.Header.Get(name), "base64") {
		p.Data = bytes.Clone(p.Data)
		return p, nil
	}
	data, err := base64.StdEncoding.AppendDecode(nil, bytes.Join(bytes.Fields(p.Data), nil))
	if err != nil {
		return p, fmt.Errorf("%s: %w", name, err)
	}
	p.Data = data
	p.Header.Del(name)
	if len(p.Header) == 0 {
		p.Header = nil
	}
	return p, nil
}

// splitMultipart returns what lies between the delimiter lines (RFC 2046 5.1.1).
func splitMultipart(data []byte, boundary string) ([][]byte, error) {
	delimiter := []byte("--" + boundary)
	var pieces [][]byte
	start, lineEnd := -1, "\r\n"
	for rest := data; len(rest) > 0; {
		at := len(data) - len(rest)
		var line []byte
		line, rest = cutLine(rest)
		suffix, found := bytes.CutPrefix(line, delimiter)
		suffix = bytes.TrimRight(suffix, " \t")
		last := string(suffix) == "--"
		if !found || len(suffix) > 0 && !last {
			continue
		}
		if start >= 0 {
			// The line end before a delimiter is the delimiter's. With bare line
			// feeds, a carriage return there is data.
			piece, cut := bytes.CutSuffix(data[start:at], []byte(lineEnd))
			if !cut {
				piece = bytes.TrimSuffix(piece, []byte("\n"))
			}
			pieces = append(pieces, piece)
			if len(pieces) > maxParts {
				return nil, fmt.Errorf("more than %d parts: %w", maxParts, ErrTooLarge)
			}
		}
		if last {
			return pieces, nil
		}
		start = len(data) - len(rest)
		lineEnd = string(data[at+len(line) : start])
	}
	if start < 0 {
		return nil, fmt.Errorf("multipart boundary %.70q not found", boundary)
	}
	return nil, fmt.Errorf("multipart is cut off in part %d: no closing boundary", len(pieces)+1)
}

// Join returns the body as it travels: nothing, its only part, or one
// multipart/mixed part whose boundary occurs in none of the data.
func (b Body) Join() (Part, error) {
	switch len(b) {
	case 0:
		return Part{}, nil
	case 1:
		return b[0], nil
	}
	parts, size := make([][]byte, len(b)), 0
	for i, p := range b {
		whole, err := appendEntity(nil, p.fields(), p.Data)
		if err != nil {
			return Part{}, err
		}
		parts[i], size = whole, size+len(whole)
	}
	boundary := "mcptt-boundary"
	if slices.ContainsFunc(parts, func(p []byte) bool { return bytes.Contains(p, []byte(boundary)) }) {
		// No data can hold its own hash.
		sum := sha256.Sum256(bytes.Join(parts, nil))
		boundary = hex.EncodeToString(sum[:])
	}
	data := make([]byte, 0, size+(len(parts)+1)*(len(boundary)+len("----\r\n")))
	for _, p := range parts {
		data = append(data, "--"+boundary+"\r\n"...)
		data = append(append(data, p...), "\r\n"...)
	}
	data = append(data, "--"+boundary+"--\r\n"...)
	if len(data) > maxMessageSize {
		return Part{}, fmt.Errorf("callsetup: body of %d octets: %w", len(data), ErrTooLarge)
	}
	return Part{ContentType: "multipart/mixed;boundary=" + boundary, Data: data}, nil
}

func (p Part) fields() Header {
	var h Header
	if p.ContentType != "" {
		h.Add("Content-Type", p.ContentType)
	}
	if p.ContentID != "" {
		h.Add("Content-ID", "<"+escapeURI(p.ContentID)+">")
	}
	return append(h, p.Header...)
}
