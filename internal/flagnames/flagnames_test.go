package flagnames_test

import (
	"fmt"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/server"
)

func TestSetsPrintTheirFlags(t *testing.T) {
	for set, want := range map[fmt.Stringer]string{
		emergency.Rights(0): "nothing",
		emergency.RightEmergencyCall | emergency.RightCancelAlert | 1<<7: "emergency call, cancel alert, 1<<7",
		server.Functions(0):                             "all",
		server.FunctionCalls | server.FunctionDocuments: "calls, documents",
	} {
		if got := set.String(); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
