//go:build interop

package config_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/testing/reference"
	"github.com/go-mcptt/mcptt/xmlext"
)

func TestInteropSchemas(t *testing.T) {
	for _, k := range kinds {
		if k.schema != "" {
			t.Run(k.name, func(t *testing.T) {
				for _, doc := range k.samples(t) {
					reference.ValidateXML(t, k.schema, doc)
				}
			})
		}
	}
}

func TestInteropRelease18Schemas(t *testing.T) {
	validate := reference.Release18(t,
		"24.481_7.7.4.2", "24.481_7.2.4.2", "24.481_7.3.3", "24.484_7.2.2.3", "24.484_8.2.2.3", "24.484_8.3.2.3", "24.484_8.4.2.3")
	for _, k := range kinds {
		if !strings.HasPrefix(k.name, "mcdata") && k.name != "conflict" {
			for _, doc := range k.samples(t) {
				validate(doc)
			}
		}
	}
}

func theirs[T any](t *testing.T, name string, parse func([]byte) (*T, error)) *T {
	t.Helper()
	v, err := parse(reference.Read(t, "interop", "xml", name+".xml"))
	if err != nil {
		t.Fatalf("%s: %v", name, err)
	}
	return v
}

func expect[T any](t *testing.T, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("(-want +got)\n%s", diff)
	}
}

func TestInteropGroups(t *testing.T) {
	g := theirs(t, "group-openmcx", config.ParseGroup)
	expect(t, []string{g.URI, g.Members[0].URI, g.Services[1].Enabler},
		[]string{"sip:operations@mcx.test", "sip:alice.mcptt@mcx.test", "urn:urn-7:3gpp-service.ims.icsi.mcdata"})
	expect(t, []*bool{g.ProtectMedia, g.ProtectFloorControl, g.MCData.ProtectMedia}, []*bool{new(false), new(false), nil})
	expect(t, g.MCData.EnhancedStatus, config.Allowed)

	g = theirs(t, "group-vectorcore", config.ParseGroup)
	expect(t, []string{g.URI, g.DisplayName, g.Members[0].DisplayName, g.Members[0].ParticipantType},
		[]string{"sip:group@example.test", "Group", "User", "MCPTT User"})
	expect(t, g.PoCMaxParticipants, new(uint32(200)))
	expect(t, g.Priority, new(uint8(1)))
	expect(t, g.Rights("sip:u@example.test").StartCall, config.Allowed)
}

func TestInteropDeviceAndServiceDocuments(t *testing.T) {
	s := theirs(t, "service-config-vectorcore", config.ParseServiceConfig)
	expect(t, s.Domain, "ims.example.test")
	expect(t, []time.Duration{s.OnNetwork.TalkLimit, s.OnNetwork.Timers.T15}, []time.Duration{5 * time.Minute, 30 * time.Second})
	expect(t, s.OnNetwork.ImminentPerilPriority, config.ResourcePriority{Namespace: "mcptt", Priority: "1"})

	ue := theirs(t, "ue-config-vectorcore", config.ParseUEConfig)
	expect(t, ue.GroupPriorities, []config.GroupPriority{{Group: "sip:group@example.test", Priority: 1}})
	expect(t, ue.Devices[0].InstanceIDs, []string{"urn:uuid:00000000-0000-4000-8000-000000000001"})

	initial := theirs(t, "ue-init-config-mcop", config.ParseInitialConfig)
	expect(t, []string{initial.Home.PLMN, initial.TokenEndpoint, initial.CMSRoot},
		[]string{"string", "http://idms.organization.org/token", "http://cms.organization.org/xcap-root/"})

	initial = theirs(t, "ue-init-config-vectorcore", config.ParseInitialConfig)
	expect(t, []string{initial.Home.Visited[0].PLMN, initial.HTTPProxy}, []string{"00101", "http://127.0.0.1:8080"})
	expect(t, initial.Integrity, new(false))

	expect(t, theirs(t, "xcap-diff-vectorcore", config.ParseXCAPDiff).Documents, []config.DocumentChange{{
		Selector: "org.3gpp.mcptt.service-config/global/service-config.xml", NewETag: "4f206e801a0b8405618294e168b2795fb02c4981",
	}})
}

func TestInteropUserProfiles(t *testing.T) {
	u := theirs(t, "user-profile-mcop", config.ParseUserProfile)
	expect(t, []string{u.User.URI, u.Groups[0].URI, u.Organization},
		[]string{"sip:police_chief@organization.org", "sip:police_heads@organization.org", "organization.org"})
	expect(t, u.MaxAffiliations, new(uint32(200)))

	u = theirs(t, "user-profile-vectorcore", config.ParseUserProfile)
	expect(t, []string{u.Aliases[0], u.PrivateCalls[0].URI, u.ImplicitAffiliations[0].URI},
		[]string{"User", "sip:u@example.test", "sip:group@example.test"})
	expect(t, u.Priority, new(uint16(5)))

	for _, name := range []string{"user-profile-cims.xml", "user-profile-openmcx-old.xml"} {
		_, err := config.ParseUserProfile(reference.Read(t, "interop", "xml", name))
		if !errors.Is(err, xmlext.ErrWrongDocument) || !strings.Contains(err.Error(), "urn:3gpp:ns:mcpttUserProfile:1.0") {
			t.Errorf("%s: got %v, want a refusal that names its namespace", name, err)
		}
	}
}
