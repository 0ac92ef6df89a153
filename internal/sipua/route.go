package sipua

import (
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/sipua/header"
)

// tlsRoute returns the URI by which a dialog's requests reach the TLS listener.
func (ua *UA) tlsRoute() string { return header.Bracket(ua.endpoint.Contact("", TLS) + ";lr") }

// recordRoute keeps a dialog on TLS although its Contact does not say so. A conference's Contact
// is its identity, which is the same for all members, so the agent stays in the path as a
// proxy would (RFC 3261 16.6 step 4). Call it on what opens a dialog, before other routes are added.
func (ua *UA) recordRoute(h *callsetup.Header, contact string, t Transport) {
	if t == TLS && ua.TLSAddr().IsValid() && contact != "" && !strings.Contains(strings.ToLower(contact), ";transport=tls") {
		h.Add("Record-Route", ua.tlsRoute())
	}
}

// routeSet returns the routes of a dialog that we opened (RFC 3261 12.1.2), without our own.
func (ua *UA) routeSet(res *callsetup.Response) []string {
	routes := res.Header.Values("Record-Route")
	slices.Reverse(routes)
	if len(routes) > 0 && ua.TLSAddr().IsValid() && strings.Contains(routes[0], ":"+ua.TLSAddr().String()+";") {
		return routes[1:]
	}
	return routes
}
