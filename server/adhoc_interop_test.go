//go:build interop

package server_test

import (
	"bytes"
	"regexp"
	"sync"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup/criteria"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/testing/linked"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/internal/testing/reference"
	"github.com/go-mcptt/mcptt/server"
)

// The bodies are those that clients and both servers send, as the network carries them.
func TestAdHocBodiesAreValid(t *testing.T) {
	var mu sync.Mutex
	bodies := map[string]string{}
	schemas := map[string]string{"mcpttinfo": "driver/mcpttinfo-r18.xsd", "resource-lists": "ietf/resource-lists.xsd"}
	body := regexp.MustCompile(`(?s)<(mcpttinfo|resource-lists)\b.*?</(?:mcpttinfo|resource-lists)>`)
	acrossServers(t, linked.Setup{Plain: true, Protected: true, Servers: func(police, fire *server.Config) {
		police.Identity.Protection, fire.Identity.Protection, police.Users[1].Organization = server.ProtectionOff, server.ProtectionOff, "A, B"
	}, Client: func(_ string, cfg *client.Config) { cfg.Calls.ClearFloorControl = true }}, func(s *twoSystems) {
		s.member(linked.Bob)
		s.Network.Tap(func(p memnet.Packet) {
			mu.Lock()
			defer mu.Unlock()
			for _, found := range body.FindAllSubmatch(p.Data, -1) {
				bodies[string(found[0])] = schemas[string(found[1])]
			}
		})
		o := adHocBy(criteria.Organization("A, B"))
		o.Priority = emergency.Emergency
		k := s.place(s.alice, o)
		s.ok(k.Invite(s.Context(), linked.Carol))
		s.ok(s.only(s.carol).Remove(s.Context(), linked.Bob))
		documents := s.alice.Documents()
		profile, _ := documents.Profile.Marshal()
		service, _ := documents.Service.Marshal()
		if !bytes.Contains(profile, []byte("allow-adhoc-group-call>true<")) {
			s.Errorf("the profile is %s", profile)
		}
		mu.Lock()
		defer mu.Unlock()
		bodies[string(service)] = ""
	})
	var all []byte
	for doc, schema := range bodies {
		if schema == "" {
			reference.Release18(t, "24.484_8.4.2.3")([]byte(doc))
		} else {
			reference.ValidateXML(t, schema, []byte(doc))
		}
		all = append(all, doc...)
	}
	for _, want := range []string{
		"<call-participants-criterias>", "<end-to-end-security>", "<preconfigured-group-id>", "<adhoc-emergency-ind>", ";method=BYE",
		"<allow-adhoc-group-call-support>",
	} {
		if !bytes.Contains(all, []byte(want)) {
			t.Errorf("no body has %s", want)
		}
	}
}
