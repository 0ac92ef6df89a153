package partner

import (
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

const (
	assertedIdentity = "P-Asserted-Identity"
	plainAnswerMode  = "Answer-Mode"
	privAnswerMode   = "Priv-Answer-Mode"
	resourcePriority = "Resource-Priority"

	notOpened = "a group or user that is not opened to the partner"
	notTheirs = "a group or user that is not the partner's"
)

func refusal(status int, warning callsetup.WarningCode) *controlling.Refusal {
	return &controlling.Refusal{Status: status, Warning: warning}
}

func failure(status int, cause string) *controlling.Refusal {
	return &controlling.Refusal{Status: status, Cause: cause}
}

// notAllowed is warning 100, which must say what it is due to (TS 24.379 4.4.2).
func notAllowed(dueTo string) *controlling.Refusal {
	const warning = callsetup.WarningNotAllowed
	return &controlling.Refusal{Status: 403, Warning: warning, Cause: warning.Meaning() + " due to " + dueTo}
}

func unsupported(what string) *controlling.Refusal {
	return failure(501, what+" is not supported between servers")
}

func (cfg *Config) response(r *controlling.Refusal) *callsetup.Response {
	warning := callsetup.Warning{Code: r.Warning, Text: r.Cause, Host: cfg.Host}
	return &callsetup.Response{Status: r.Status, Header: callsetup.Header{{Name: "Warning", Value: warning.String()}}}
}

func nameAddress(uri string) string { return callsetup.Address{URI: uri}.String() }

func bareURI(uri string) string {
	uri, _, _ = strings.Cut(uri, ";")
	return uri
}

func isFocus(h callsetup.Header) bool {
	contact, err := h.Address("Contact")
	_, focus := contact.Params.Lookup("isfocus")
	return err == nil && focus
}

func answerMode(h callsetup.Header, name string) string {
	mode, _ := callsetup.SplitParams(h.Get(name))
	return strings.ToLower(mode)
}

// fields returns the fields of a header that have one of those names.
func fields(h callsetup.Header, names ...string) callsetup.Header {
	var kept callsetup.Header
	for _, name := range names {
		for _, value := range h.Values(name) {
			kept.Add(name, value)
		}
	}
	return kept
}

// parseInfo returns a request's mcptt-info. A second one is refused: the next hop might read that one.
func parseInfo(body callsetup.Body) (*mcpttinfo.Info, *controlling.Refusal) {
	isInfo := func(p callsetup.Part) bool { return p.Is(mcpttinfo.ContentType) }
	i := slices.IndexFunc(body, isInfo)
	if i < 0 {
		return &mcpttinfo.Info{}, nil
	}
	info, err := mcpttinfo.Parse(body[i].Data)
	if err != nil || slices.ContainsFunc(body[i+1:], isInfo) {
		return nil, failure(400, "mcptt-info cannot be read")
	}
	return info, nil
}

func isTrue(b *bool) bool { return b != nil && *b }

func isGroupCall(info *mcpttinfo.Info) bool {
	return info.SessionType == mcpttinfo.SessionPrearranged || info.SessionType == mcpttinfo.SessionChat
}

func isReceipt(info *mcpttinfo.Info) bool {
	return info.AlertReceived != nil || info.EmergencyReceived != nil
}

// isNotice reports an mcptt-info that speaks of an alert, an emergency or an imminent peril.
func isNotice(info *mcpttinfo.Info) bool {
	return info.Alert != nil || info.Emergency != nil || info.ImminentPeril != nil || isReceipt(info)
}

// checkProcedure refuses a request outside a dialog that is not of a procedure built here.
func checkProcedure(method callsetup.Method, info *mcpttinfo.Info) *controlling.Refusal {
	switch {
	case method != callsetup.MethodInvite && method != callsetup.MethodMessage:
		return unsupported("this method")
	case info.RequestType != "" || info.ResponseType != "" || info.AmbientListeningType != "",
		method == callsetup.MethodMessage && !isNotice(info), method == callsetup.MethodInvite && isReceipt(info):
		return unsupported("this kind of request")
	case info.AssociatedGroupID != "":
		return unsupported("a temporary group")
	case isTrue(info.CallToFunctionalAlias):
		return unsupported("a call to a functional alias")
	case method == callsetup.MethodInvite && !isGroupCall(info) && info.SessionType != mcpttinfo.SessionPrivate:
		return unsupported("this session-type")
	}
	return nil
}
