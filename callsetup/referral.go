package callsetup

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
)

// A Referral is the request that a REFER asks for. It travels as the URI of a
// [ResourceEntry], with its headers and body escaped after a "?" (RFC 3261 19.1.1,
// TS 24.379 10.1.1.2.2.1).
type Referral struct {
	URI    string // the group or the callee
	Header Header
	Body   Body
}

// EntryURI returns the referral as one URI.
func (r Referral) EntryURI() (string, error) {
	if strings.Contains(r.URI, "?") {
		return "", fmt.Errorf("callsetup: referral to %.80q: the URI already has headers", r.URI)
	}
	whole, err := r.Body.Join()
	if err != nil {
		return "", err
	}
	fields := append(append(Header{}, r.Header...), whole.fields()...)
	if _, err := appendEntity(nil, fields, nil); err != nil {
		return "", err
	}
	if fields.Has("body") {
		return "", errors.New(`callsetup: a referral cannot have a header named "body"`)
	}
	if len(whole.Data) > 0 {
		fields.Add("body", string(whole.Data))
	}
	var uri strings.Builder
	uri.WriteString(escapeURI(r.URI))
	separator := "?"
	for _, f := range fields {
		uri.WriteString(separator + escapeOctets(f.Name, "") + "=" + escapeOctets(f.Value, ""))
		separator = "&"
	}
	return uri.String(), nil
}

// ParseReferral reads the URI of an entry. A body that comes with no Content-Type
// is recognised by its first line or its root element.
func ParseReferral(entryURI string) (Referral, error) {
	uri, query, _ := strings.Cut(strings.TrimSpace(entryURI), "?")
	r := Referral{URI: uri}
	var content Header
	var data []byte
	for pair := range strings.SplitSeq(query, "&") {
		if pair == "" {
			continue
		}
		name, value, _ := strings.Cut(pair, "=")
		name, nameErr := url.PathUnescape(name)
		value, valueErr := url.PathUnescape(value)
		if err := errors.Join(nameErr, valueErr); err != nil {
			return Referral{}, fmt.Errorf("callsetup: referral to %.80q: %w", uri, err)
		}
		switch {
		case strings.EqualFold(name, "body"):
			if data != nil {
				return Referral{}, fmt.Errorf("callsetup: referral to %.80q has two bodies", uri)
			}
			data = []byte(value)
		case strings.HasPrefix(strings.ToLower(longName(name)), "content-"):
			content.Add(name, value)
		default:
			r.Header.Add(name, value)
		}
	}
	// An escaped line end must not become a header line of the INVITE.
	if _, err := appendEntity(nil, append(content, r.Header...), nil); err != nil {
		return Referral{}, err
	}
	whole := newPart(content, data)
	if whole.ContentType == "" && len(data) > 0 {
		whole.ContentType = sniffContentType(data)
	}
	var err error
	r.Body, err = expand(whole)
	if err != nil {
		return Referral{}, fmt.Errorf("callsetup: referral to %.80q: %w", uri, err)
	}
	return r, nil
}

// escapeOctets percent-encodes all but letters, digits, "-._~" and the octets in keep.
func escapeOctets(s, keep string) string {
	const hex = "0123456789ABCDEF"
	b := make([]byte, 0, len(s))
	for _, c := range []byte(s) {
		if 'a' <= c|0x20 && c|0x20 <= 'z' || '0' <= c && c <= '9' || strings.IndexByte("-._~", c) >= 0 || strings.IndexByte(keep, c) >= 0 {
			b = append(b, c)
		} else {
			b = append(b, '%', hex[c>>4], hex[c&15])
		}
	}
	return string(b)
}
