package sipua

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
)

// usualCauses are given for a refusal that names none of its own.
var usualCauses = map[int]string{
	400: "a header or a body of the request is missing or cannot be read",
	403: "the sender is unknown, has wrong credentials or may not make this request",
	404: "the user, group or document is not known here",
	405: "this method is not served here",
	408: "the request was not answered in time",
	412: "the publication that SIP-If-Match names is unknown or has expired",
	413: "the request is too large",
	415: "the request has no body of a type that is understood here",
	423: "the expiry time is too short: see Min-Expires",
	480: "the user is not logged in or does not answer",
	481: "the dialog or transaction is unknown or has ended",
	486: "the recipient has too much to do",
	487: "the request was cancelled, or its dialog has ended",
	488: "the media or the content of the request cannot be used",
	489: "this event package is not served here",
	491: "an offer of ours has crossed this one",
	500: "the request failed here",
	503: "overloaded or shutting down: try again later",
}

// IsRefusal reports a final response that is neither a success, a redirection nor a challenge.
func IsRefusal(res *callsetup.Response) bool {
	return res.Status >= 400 && res.Status != 401 && res.Status != 407
}

// maxCause bounds a cause, which may quote a peer.
const maxCause = 300

// Cause returns why a request was refused: the texts of its warnings, or else the status in words.
func Cause(res *callsetup.Response) string {
	var texts []string
	if r, ok := errors.AsType[*callsetup.Refusal](res.Err()); ok {
		if w := r.Warning; w.Code != 0 {
			texts = append(texts, fmt.Sprintf("%d %s", int(w.Code), cmp.Or(w.Text, w.Code.Meaning())))
		}
		if r.Cause != "" {
			texts = append(texts, r.Cause)
		}
	}
	return clip(cmp.Or(strings.Join(texts, ": "), res.Reason, usualCauses[res.Status], callsetup.StatusText(res.Status)), maxCause)
}

func clip(text string, size int) string { return strings.ToValidUTF8(text[:min(len(text), size)], "") }

// refusal returns a response that gives its cause.
func (ua *UA) refusal(code int, cause string, fields ...callsetup.Field) *callsetup.Response {
	res := status(code, slices.Clone(fields)...)
	res.Header.Add("Warning", callsetup.Warning{Text: clip(cause, maxCause), Host: ua.Addr().String()}.String())
	return res
}

func (in *Incoming) refuse(code int, cause string, fields ...callsetup.Field) {
	in.send(in.ua.refusal(code, cause, fields...))
}

// explain makes sure that a refusal has a Warning.
func (ua *UA) explain(res *callsetup.Response) {
	if IsRefusal(res) && !res.Header.Has("Warning") {
		res.Header.Add("Warning", callsetup.Warning{Text: Cause(res), Host: ua.Addr().String()}.String())
	}
}
