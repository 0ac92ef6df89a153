package callsetup

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/internal/xmlio"
	"github.com/go-mcptt/mcptt/xmlext"
)

// maxURIBodyDepth allows a resource list in the body in an entry of a resource list,
// which a private call over a pre-established session has.
const maxURIBodyDepth = 2

// protectReferrals changes b in place. A list with no body to protect keeps its octets.
func (p *Protection) protectReferrals(rand io.Reader, b Body, depth int) error {
	for i, part := range b {
		if !isSignable(part) || !strings.Contains(strings.ToLower(part.ContentType), "resource-lists") ||
			!bytes.Contains(bytes.ToLower(part.Data), []byte("body=")) {
			continue
		}
		root, err := xmlio.ParseTree(part.Data)
		if err != nil {
			return err
		}
		changed, err := rewriteEntries(&root, func(uri string) (string, error) {
			return rewriteURIBody(uri, depth+1, func(inner Body) (Body, error) { return p.protect(rand, inner, depth+1) })
		})
		if changed && err == nil {
			b[i].Data, err = xmlio.MarshalTree(root, nil)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// rewriteEntries passes the URI of each entry in e through rewrite.
func rewriteEntries(e *xmlext.Element, rewrite func(string) (string, error)) (changed bool, err error) {
	if before := attribute(e, "uri"); e.Name.Local == "entry" && before != "" {
		after, err := rewrite(before)
		setAttribute(e, "uri", after)
		return after != before, err
	}
	for i := range e.Children {
		below, err := rewriteEntries(&e.Children[i], rewrite)
		if err != nil {
			return false, err
		}
		changed = changed || below
	}
	return changed, nil
}

// rewriteURIBody passes the body of a [Referral] through rewrite. A URI whose body
// does not change stays as it is written.
func rewriteURIBody(uri string, depth int, rewrite func(Body) (Body, error)) (string, error) {
	if _, headers, _ := strings.Cut(uri, "?"); !strings.Contains(strings.ToLower(headers), "body=") {
		return uri, nil
	}
	if depth > maxURIBodyDepth {
		return "", fmt.Errorf("bodies in URIs nest more than %d deep: %w", maxURIBodyDepth, ErrTooLarge)
	}
	r, err := ParseReferral(uri)
	if err != nil {
		return "", err
	}
	before := r.Body
	r.Body, err = rewrite(slices.Clone(before))
	if err != nil || slices.EqualFunc(before, r.Body, func(a, b Part) bool { return bytes.Equal(a.Data, b.Data) }) {
		return uri, err
	}
	return r.EntryURI()
}
