package check

import (
	"cmp"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

var ruleRedirection = rule{ruleField.name, Error, "TS 24.379 11.1.8.2, 11.1.9.2"}

// redirection judges a MESSAGE that transfers or forwards a private call, or tells the outcome. r may be nil.
func (c *checker) redirection(r *request, m *sipMessage) {
	if m.status != 0 || m.method != callsetup.MethodMessage {
		return
	}
	part, _ := m.body.Find(mcpttinfo.ContentType)
	info, err := mcpttinfo.Parse(part.Data)
	var missing string
	switch {
	case err != nil:
		return
	case info.RequestType == mcpttinfo.RequestTransfer && info.CalledPartyID == "":
		missing = "mcptt-called-party-id"
	case info.RequestType == mcpttinfo.RequestForward &&
		cmp.Or(info.ForwardingOriginalTarget, info.ForwardingTarget, info.CalledPartyID) == "":
		missing = "forwarding-target-orig-id"
	case info.RequestType == mcpttinfo.RequestForward && info.ForwardingReason == "":
		missing = "forwarding-reason"
	case info.ResponseType == mcpttinfo.ResponseTransfer && info.TransferOutcome == "":
		missing = "transfer-call-outcome"
	case info.ResponseType == mcpttinfo.ResponseForward && info.ForwardingOutcome == "":
		missing = "forwarding-call-outcome"
	default:
		return
	}
	said := new(sayings)
	if r != nil {
		said = &r.said
	}
	c.findOnce(said, nil, ruleRedirection, "this MESSAGE about a transfer or a forwarding lacks %s", missing)
}
