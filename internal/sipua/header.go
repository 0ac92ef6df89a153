package sipua

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
)

const allowedMethods = "INVITE, ACK, CANCEL, BYE, UPDATE, PRACK, INFO, MESSAGE, REFER, SUBSCRIBE, NOTIFY, OPTIONS"

// understood reports whether a Require option tag is one that this agent, or the
// MCPTT machines above it, act on.
func understood(option string) bool {
	switch strings.ToLower(option) {
	case "timer", "100rel", "path", "tdialog", "norefersub", "nosub", "multiple-refer", "answermode", "pref",
		"resource-priority", "replaces", "sec-agree",
		"recipient-list-invite", "recipient-list-message", "recipient-list-subscribe":
		return true
	}
	return false
}

func cloneRequest(req *callsetup.Request) *callsetup.Request {
	clone := *req
	clone.Header = slices.Clone(req.Header)
	return &clone
}

func setDefault(h *callsetup.Header, name, value string) {
	if !h.Has(name) {
		h.Add(name, value)
	}
}

func addOption(h *callsetup.Header, name, option string) {
	if !h.Contains(name, option) {
		h.Set(name, strings.Join(append(h.Values(name), option), ", "))
	}
}

func bracket(uri string) string { return callsetup.Address{URI: uri}.String() }

func tagOf(address string) string {
	_, params := callsetup.SplitParams(address)
	return params.Get("tag")
}

func withTag(address, tag string) string {
	if tagOf(address) != "" {
		return address
	}
	return address + ";tag=" + tag
}

func sequenceOf(h callsetup.Header) (number uint32, method callsetup.Method, ok bool) {
	words := strings.Fields(h.Get("CSeq"))
	if len(words) != 2 {
		return 0, "", false
	}
	n, err := strconv.ParseUint(words[0], 10, 32)
	return uint32(n), callsetup.Method(words[1]), err == nil
}

func sequenceValue(number uint32, method callsetup.Method) string {
	return strconv.FormatUint(uint64(number), 10) + " " + string(method)
}

// seconds reads a header value that starts with delta-seconds.
func seconds(value string) (time.Duration, bool) {
	head, _ := callsetup.SplitParams(value)
	n, err := strconv.ParseUint(head, 10, 32)
	return time.Duration(n) * time.Second, err == nil
}

func secondsValue(d time.Duration) string {
	return strconv.FormatInt(int64((d+time.Second-1)/time.Second), 10)
}

func hasSDP(body callsetup.Body) bool {
	_, ok := body.Find(contentTypeSDP)
	return ok
}

const contentTypeSDP = "application/sdp"

func status(code int, fields ...callsetup.Field) *callsetup.Response {
	return &callsetup.Response{Status: code, Header: fields}
}

// local makes up the response to a request that got none (RFC 3261 8.1.3.1).
func local(code int, cause string) *callsetup.Response {
	return &callsetup.Response{Status: code, Reason: callsetup.StatusText(code) + " (" + cause + ")"}
}

func unreachable(err error) *callsetup.Response { return local(503, err.Error()) }

// Local reports whether the agent made the response up, because none came.
func Local(res *callsetup.Response) bool { return !res.Header.Has("Via") }
