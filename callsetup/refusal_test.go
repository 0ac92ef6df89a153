package callsetup_test

import (
	"testing"

	"github.com/go-mcptt/mcptt/callsetup"
)

// TS 24.379 4.4.2 and RFC 3261 20.43.
func TestARefusalTellsItsCause(t *testing.T) {
	for _, c := range []struct {
		warning      callsetup.Warning
		header, tail string
	}{
		{
			callsetup.Warning{Code: 100}, `399 h "100 function not allowed due to local policy"`,
			`, warning 100 "function not allowed due to local policy"`,
		},
		{
			callsetup.Warning{Code: 190}, `399 h "190 user is not authorised to initiate modify adhoc group call participants"`,
			", warning 190 user is not authorised to initiate modify adhoc group call participants",
		},
		{callsetup.Warning{Text: `no "AMR-WB", no PCMU`}, `399 h "no \"AMR-WB\", no PCMU"`, `: "no \"AMR-WB\", no PCMU"`},
	} {
		c.warning.Host = "h"
		if got := c.warning.String(); got != c.header {
			t.Errorf("got %s, want %s", got, c.header)
		}
		res := &callsetup.Response{Status: 403, Header: callsetup.Header{{Name: "Warning", Value: c.header}}}
		if got, want := res.Err().Error(), `refused with 403 "Forbidden"`+c.tail; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
