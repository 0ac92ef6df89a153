package callsetup

import (
	"bytes"
	"fmt"
	"net/url"
	"slices"
	"strings"
)

// maxURIBodyDepth allows a resource list in the body in an entry of a resource list,
// which a private call over a pre-established session has.
const maxURIBodyDepth = 2

// rewriteURIBody passes the "body" header of a URI (RFC 3261 19.1.1) through rewrite,
// and leaves the rest of the URI as it is written.
func rewriteURIBody(uri string, depth int, rewrite func(Body) (Body, error)) (string, error) {
	address, query, _ := strings.Cut(uri, "?")
	headers := strings.Split(query, "&")
	named := func(name string) func(string) bool {
		return func(header string) bool {
			have, _, _ := strings.Cut(header, "=")
			return sameName(have, name)
		}
	}
	value := func(name string) (string, error) {
		i := slices.IndexFunc(headers, named(name))
		if i < 0 {
			return "", nil
		}
		_, escaped, _ := strings.Cut(headers[i], "=")
		return url.PathUnescape(escaped)
	}
	data, err := value("body")
	if err != nil || data == "" {
		return uri, err
	}
	if depth > maxURIBodyDepth {
		return "", fmt.Errorf("bodies in URIs nest more than %d deep: %w", maxURIBodyDepth, ErrTooLarge)
	}
	declared, err := value("Content-Type")
	if err != nil {
		return "", err
	}
	contentType := declared
	if contentType == "" {
		contentType = guessBodyType(data)
	}
	before, err := ParseBody(contentType, []byte(data))
	if err != nil {
		return "", err
	}
	after, err := rewrite(slices.Clone(before))
	if err != nil || slices.EqualFunc(before, after, func(a, b Part) bool { return bytes.Equal(a.Data, b.Data) }) {
		return uri, err
	}
	whole, err := after.Join()
	if err != nil {
		return "", err
	}
	escape := func(s string) string { return strings.ReplaceAll(url.QueryEscape(s), "+", "%20") }
	headers[slices.IndexFunc(headers, named("body"))] = "body=" + escape(string(whole.Data))
	headers = slices.DeleteFunc(headers, named("Content-Length"))
	if whole.ContentType != contentType {
		headers = slices.Insert(slices.DeleteFunc(headers, named("Content-Type")), 0, "Content-Type="+escape(whole.ContentType))
	}
	return address + "?" + strings.Join(headers, "&"), nil
}

// guessBodyType is for a URI that has a body and no Content-Type.
func guessBodyType(data string) string {
	line, _, _ := strings.Cut(strings.TrimSpace(data), "\n")
	if boundary, isMultipart := strings.CutPrefix(strings.TrimSpace(line), "--"); isMultipart {
		return "multipart/mixed;boundary=" + quoteString(boundary)
	}
	if strings.HasPrefix(line, "<") {
		return "application/xml"
	}
	return "application/octet-stream"
}
