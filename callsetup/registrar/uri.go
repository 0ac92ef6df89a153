package registrar

import (
	"strconv"
	"strings"
)

// bare returns a URI without its parameters and headers.
func bare(uri string) string {
	host := strings.IndexByte(uri, '@') + 1
	if end := strings.IndexAny(uri[host:], ";?"); end >= 0 {
		return uri[:host+end]
	}
	return uri
}

// identity returns the one spelling of a bare URI. The scheme and host have no case, and
// an escape equals its character unless that is reserved (RFC 3261 19.1.4, 10.3 step 5).
func identity(uri string) string {
	uri = bare(uri)
	if !strings.ContainsFunc(uri, func(c rune) bool { return c == '%' || 'A' <= c && c <= 'Z' }) {
		return uri
	}
	user := strings.IndexByte(uri, ':') + 1
	host := max(user, strings.IndexByte(uri, '@'))
	return strings.ToLower(uri[:user]) + unescape(uri[user:host]) + strings.ToLower(uri[host:])
}

func unescape(user string) string {
	const unreserved = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_.!~*'()"
	pieces := strings.Split(user, "%")
	for i, piece := range pieces[1:] {
		c, err := strconv.ParseUint(piece[:min(2, len(piece))], 16, 8)
		switch {
		case err != nil || len(piece) < 2:
			piece = "%" + piece
		case strings.IndexByte(unreserved, byte(c)) >= 0:
			piece = string(rune(c)) + piece[2:]
		default:
			piece = "%" + strings.ToUpper(piece[:2]) + piece[2:]
		}
		pieces[i+1] = piece
	}
	return strings.Join(pieces, "")
}
