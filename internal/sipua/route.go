package sipua

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/sipua/header"
)

// recordRoute keeps a dialog on TLS, or on a trunk's transport, although its Contact does not say so. A conference's
// Contact is its identity, which is the same for all members, and a server's may be a PSI that no proxy can look up. So
// the agent stays in the path as a proxy would (RFC 3261 16.6 step 4). Call it on what opens a dialog, before other routes are added.
func (ua *UA) recordRoute(h *callsetup.Header, contact string, f Flow) {
	contact = strings.ToLower(contact)
	own := ua.endpoint.Contact("", f.Transport)
	leavesTLS := f.Transport == TLS && ua.TLSAddr().IsValid() && !strings.Contains(contact, ";transport=tls")
	leavesTrunk := f.OnTrunk() && !strings.Contains(contact, strings.TrimPrefix(own, "sip:"))
	if contact != "" && (leavesTLS || leavesTrunk) {
		h.Add("Record-Route", header.Bracket(own+";lr"))
	}
}

// routeSet returns the routes of a dialog that we opened (RFC 3261 12.1.2), without our own.
func (ua *UA) routeSet(res *callsetup.Response, f Flow) []string {
	routes := res.Header.Values("Record-Route")
	slices.Reverse(routes)
	isAt := func(own netip.AddrPort) bool {
		return own.IsValid() && strings.Contains(routes[0], ":"+own.String()+";")
	}
	if len(routes) > 0 && (isAt(ua.TLSAddr()) || f.OnTrunk() && isAt(ua.Addr())) {
		return routes[1:]
	}
	return routes
}
