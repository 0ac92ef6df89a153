package conformance_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/conformance"
	"github.com/go-mcptt/mcptt/internal/tool/conform/self"
)

func ExampleCases() {
	for _, c := range conformance.Cases() {
		if strings.HasPrefix(c.Name, "client/6.3.") {
			fmt.Println(c.Name, c.Title)
		}
	}
	// Output:
	// client/6.3.1 Location: event-triggered reports
	// client/6.3.2 Location: reports on demand, and full reconfiguration
}

var myAdapter = self.Client()

func TestMyClient(t *testing.T) {
	conformance.Test(t, conformance.Target{File: "testdata/target.yaml", Program: myAdapter}, "client/6.1.1.3", "client/6.4")
}
