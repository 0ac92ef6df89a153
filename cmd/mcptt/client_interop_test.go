//go:build interop

package main

import (
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/internal/testing/reference"
)

func TestARadioFindsItsGroupInAnotherProjectsDocuments(t *testing.T) {
	documents := foreignDocuments{}
	local := strings.NewReplacer("http://127.0.0.1:35100/xcap-root", "ROOT", "http://127.0.0.1:35080", "PROXY")
	for auid, name := range map[string]string{
		"init": "ue-init-config", "org.3gpp.mcptt.ue-config": "ue-config", "org.3gpp.mcptt.user-profile": "user-profile",
		"org.3gpp.mcptt.service-config": "service-config", "org.openmobilealliance.groups": "group",
	} {
		documents[auid] = local.Replace(string(reference.Read(t, "inputs/foreign-server", "doc-"+name+".xml")))
	}
	mcptt(t, "call\nstatus\nhangup\n", serveForeign(t, documents)...).exits(0).prints("groups: fire (affiliated)", "AMR-WB")
}
