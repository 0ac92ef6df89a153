package authinfo

import (
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
)

// DigestParams reads a digest challenge or answer, whose names have no case and whose
// white space may be tabs (RFC 3261 7.3.1, 25.1). It reports false for another scheme.
func DigestParams(value string) (params callsetup.Params, ok bool) {
	value = strings.TrimSpace(value)
	end := strings.IndexAny(value, " \t")
	if end < 0 || !strings.EqualFold(value[:end], "Digest") {
		return nil, false
	}
	for _, param := range (callsetup.Header{{Name: "list", Value: value[end:]}}).Values("list") {
		name, value, _ := strings.Cut(param, "=")
		params = append(params, callsetup.Field{Name: strings.TrimSpace(name), Value: strings.TrimSpace(value)})
	}
	return params, true
}
