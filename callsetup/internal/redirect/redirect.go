// Package redirect holds what clients and servers share of private call transfer and forwarding (TS 24.379 11.1.8, 11.1.9).
package redirect

import (
	"strings"

	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// ResponseForwarding is how 11.1.9.2.2 spells what the schema has as [mcpttinfo.ResponseForward].
const ResponseForwarding mcpttinfo.ResponseType = "forwarding-private-call-response"

// A Dialog is named as a Replaces header names it: ToTag is that of the header's recipient (RFC 3891 3).
type Dialog struct{ CallID, FromTag, ToTag string }

// ParseDialog reads a Replaces header, or a <replaces-header-value>, whose tags may stand bare (F.1.3).
// The result is zero unless each part is fit for a header.
func ParseDialog(value string) Dialog {
	parts := strings.Split(value, ";")
	if len(parts) < 3 || len(value) > 1024 {
		return Dialog{}
	}
	d := Dialog{CallID: strings.TrimSpace(parts[0])}
	for i, part := range parts[1:] {
		name, tag, named := strings.Cut(part, "=")
		switch name, tag = strings.TrimSpace(name), strings.TrimSpace(tag); {
		case strings.EqualFold(name, "from-tag"):
			d.FromTag = tag
		case strings.EqualFold(name, "to-tag"):
			d.ToTag = tag
		case !named && i == 0:
			d.FromTag = name
		case !named && i == 1:
			d.ToTag = name
		}
	}
	for _, part := range []string{d.CallID, d.FromTag, d.ToTag} {
		if part == "" || strings.ContainsFunc(part, func(r rune) bool { return r <= ' ' || r > '~' || r == ',' }) {
			return Dialog{}
		}
	}
	return d
}

// String returns the header's value, or "" if a part is missing.
func (d Dialog) String() string {
	if d.CallID == "" || d.FromTag == "" || d.ToTag == "" {
		return ""
	}
	return d.CallID + ";from-tag=" + d.FromTag + ";to-tag=" + d.ToTag
}
