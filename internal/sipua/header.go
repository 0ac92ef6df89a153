package sipua

import (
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

// Local reports whether the agent made the response up, because none came.
func Local(res *callsetup.Response) bool { return !res.Header.Has("Via") }
