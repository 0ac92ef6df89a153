package callsetup

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
)

// A Warning says why a response is what it is (TS 24.379 4.4). It travels in the
// text of a Warning header of code 399.
type Warning struct {
	Code WarningCode // zero for a cause that the standard has no number for
	Text string      // after the code; empty means Code.Meaning()
	Host string      // who added it
}

// String returns the header value, such as
//
//	399 example.org "120 user is not affiliated to this group"
func (w Warning) String() string {
	host := strings.Map(func(r rune) rune {
		if r <= ' ' || r > '~' || strings.ContainsRune(`",<>\`, r) {
			return -1
		}
		return r
	}, w.Host)
	text := fmt.Sprintf("%03d %s", int(w.Code), cmp.Or(w.Text, w.Code.Meaning()))
	switch {
	case w.Code == 0 && w.Text != "":
		text = w.Text
	case w.Code == WarningNotAllowed && w.Text == "": // which must give a reason
		text += " due to local policy"
	}
	return "399 " + cmp.Or(host, "mcptt") + " " + quoteString(text)
}

// Warnings returns the MCPTT and MCData warnings in h, and skips all others.
// Compare them by Code: the texts vary by release.
func (h Header) Warnings() []Warning {
	var warnings []Warning
	for _, value := range h.Values("Warning") {
		if w, ok := parseWarning(value); ok {
			warnings = append(warnings, w)
		}
	}
	return warnings
}

// cause returns the text of the first warning that is not one of MCPTT's (RFC 3261 20.43).
func (h Header) cause() string {
	for _, value := range h.Values("Warning") {
		_, numbered := parseWarning(value)
		if open := strings.IndexByte(value, '"'); open >= 0 && !numbered {
			return unquote(value[open:])
		}
	}
	return ""
}

// parseWarning also reads a value with no host, or with no 399 before it.
func parseWarning(value string) (Warning, bool) {
	open := strings.IndexByte(value, '"')
	if open < 0 {
		return Warning{}, false
	}
	var w Warning
	head := strings.Fields(value[:open])
	if len(head) > 0 && head[0] != "399" {
		return Warning{}, false
	}
	if len(head) > 1 {
		w.Host = head[1]
	}
	number, text, _ := strings.Cut(strings.TrimSpace(unquote(value[open:])), " ")
	code, err := strconv.Atoi(number)
	w.Code, w.Text = WarningCode(code), strings.TrimSpace(text)
	return w, err == nil && len(number) == 3 && code >= 100
}

// A WarningCode is the number that starts an MCPTT or MCData warning text.
type WarningCode int

// String returns the number and its meaning.
func (c WarningCode) String() string { return strconv.Itoa(int(c)) + " " + c.Meaning() }

// Meaning returns the text that TS 24.379 table 4.4.2-2 gives the code. From 198 up
// it is that of TS 24.282, since MCData has most of those.
func (c WarningCode) Meaning() string { return cmp.Or(warningTexts[c], "unknown warning") }
