package callsetup

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
)

// maxURIBodyDepth allows a resource list in the body in an entry of a resource list,
// which a private call over a pre-established session has.
const maxURIBodyDepth = 2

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
