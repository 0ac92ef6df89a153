// Package header reads and writes the SIP headers that both transactions and dialogs depend on.
package header

import (
	"crypto/rand"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
)

// Token returns 80 random bits for a tag, branch or Call-ID.
func Token() string { return rand.Text()[:16] }

// NewBranch returns a branch that starts with the magic cookie (RFC 3261 8.1.1.7).
func NewBranch() string { return "z9hG4bK" + Token() }

// WithVia returns a copy of req whose first header is a Via that asks for rport (RFC 3581).
func WithVia(req *callsetup.Request, transport, sentBy, branch string) *callsetup.Request {
	sent := *req
	via := "SIP/2.0/" + transport + " " + sentBy + ";branch=" + branch + ";rport"
	sent.Header = append(callsetup.Header{{Name: "Via", Value: via}}, req.Header...)
	return &sent
}

// Bracket returns a URI as the value of From, To, Contact or Route.
func Bracket(uri string) string { return callsetup.Address{URI: uri}.String() }

// Tag returns the tag of a From or To value.
func Tag(address string) string {
	_, params := callsetup.SplitParams(address)
	return params.Get("tag")
}

// WithTag adds a tag to a From or To value that has none.
func WithTag(address, tag string) string {
	if Tag(address) != "" {
		return address
	}
	return address + ";tag=" + tag
}

// InDialog reports whether a request has a To tag (RFC 3261 12.2).
func InDialog(h callsetup.Header) bool { return Tag(h.Get("To")) != "" }

// Sequence reads the CSeq.
func Sequence(h callsetup.Header) (number uint32, method callsetup.Method, ok bool) {
	words := strings.Fields(h.Get("CSeq"))
	if len(words) != 2 {
		return 0, "", false
	}
	n, err := strconv.ParseUint(words[0], 10, 32)
	return uint32(n), callsetup.Method(words[1]), err == nil
}

// CSeq returns the value of a CSeq.
func CSeq(number uint32, method callsetup.Method) string {
	return strconv.FormatUint(uint64(number), 10) + " " + string(method)
}

// ClientKey returns what matches a response to its request (RFC 3261 17.1.3).
func ClientKey(h callsetup.Header) (key string, ok bool) {
	vias := h.Values("Via")
	_, method, ok := Sequence(h)
	if !ok || len(vias) != 1 { // with more, it is for someone behind us (RFC 3261 8.1.3.3)
		return "", false
	}
	_, params := callsetup.SplitParams(vias[0])
	return params.Get("branch") + " " + string(method), true
}

// ServerKey returns what matches a request to its transaction, less the method (RFC 3261 17.2.3). With the source in
// it, nobody else can cancel or replay the request; with the Call-ID and CSeq, a peer whose branches repeat still works.
func ServerKey(h callsetup.Header, source netip.Addr) string {
	vias := append(h.Values("Via"), "")
	sentBy, params := callsetup.SplitParams(vias[0])
	sentBy = sentBy[strings.LastIndexAny(sentBy, " \t")+1:] // a repeat may come by another transport
	number, _, _ := Sequence(h)
	return strings.Join([]string{params.Get("branch"), sentBy, source.String(), h.Get("Call-ID"), CSeq(number, "")}, " ")
}

// Response returns the headers that a response copies from its request (RFC 3261 8.2.6.2), with
// routes after the Vias. tag is added to To unless it is empty.
func Response(request callsetup.Header, vias []string, routes callsetup.Header, tag string) (h callsetup.Header) {
	for _, via := range vias {
		h.Add("Via", via)
	}
	h = append(h, routes...)
	to := request.Get("To")
	if tag != "" {
		to = WithTag(to, tag)
	}
	h.Add("From", request.Get("From"))
	h.Add("To", to)
	h.Add("Call-ID", request.Get("Call-ID"))
	h.Add("CSeq", request.Get("CSeq"))
	return h
}

// Sibling builds the ACK or CANCEL that belongs to an INVITE's transaction (RFC 3261 9.1, 17.1.1.3).
func Sibling(invite *callsetup.Request, method callsetup.Method, to string) *callsetup.Request {
	req := &callsetup.Request{Method: method, URI: invite.URI}
	for _, name := range []string{"Via", "Route", "Max-Forwards", "From", "Call-ID"} {
		for _, f := range invite.Header {
			if f.Name == name {
				req.Header = append(req.Header, f)
			}
		}
	}
	number, _, _ := Sequence(invite.Header)
	req.Header.Add("To", to)
	req.Header.Add("CSeq", CSeq(number, method))
	return req
}

// Clone returns a request whose header may be changed.
func Clone(req *callsetup.Request) *callsetup.Request {
	clone := *req
	clone.Header = slices.Clone(req.Header)
	return &clone
}

// Local makes up the response to a request that got none (RFC 3261 8.1.3.1).
func Local(status int, cause string) *callsetup.Response {
	return &callsetup.Response{Status: status, Reason: callsetup.StatusText(status) + " (" + cause + ")"}
}

// Unreachable makes up the response to a request that could not be sent.
func Unreachable(err error) *callsetup.Response { return Local(503, err.Error()) }
