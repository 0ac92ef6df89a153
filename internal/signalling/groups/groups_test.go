package groups_test

import (
	"fmt"
	"log"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/signalling/groups"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
)

const alice, fire, root = "sip:alice@example.org", "sip:fire@example.org", "https://example.org/xcap"

// TS 24.481 7.2.2 and 7.2.7.
func TestANewGroupIsAWholeMCPTTGroupDocument(t *testing.T) {
	open := &config.InitialConfig{GMSRoot: root, Integrity: new(false), Confidentiality: new(false)}
	body := string(keytest.Must(groups.CreateGroup(open, alice, &config.Group{URI: fire})).Body)
	for _, want := range []string{
		`enabler="urn:urn-7:3gpp-service.ims.icsi.mcptt"`, "mcptt-speech", "on-network-invite-members>true<", "on-network-maximum-duration>P",
		"allow-MCPTT-emergency-call>true<", ":protect-media>false<", ":mcdata-protect-media>false<",
	} {
		if !strings.Contains(body, want) {
			t.Errorf("no %s in %s", want, body)
		}
	}
}

func TestAnOperationNeedsAGMS(t *testing.T) {
	if _, err := groups.DeleteGroup(nil, fire, ""); err == nil || !strings.Contains(err.Error(), "no GMS") {
		t.Errorf("without a GMS: %v", err)
	}
}

func ExampleDeleteGroup() {
	o, err := groups.DeleteGroup(&config.InitialConfig{GMSRoot: "https://example.org/xcap-root"}, "sip:flood@example.org", "7")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(o.Method, o.URL, o.Header.Get("If-Match"))
	// Output: DELETE https://example.org/xcap-root/org.openmobilealliance.groups/global/byGroupID/sip:flood@example.org "7"
}
