package config_test

import (
	"fmt"
	"time"

	"github.com/go-mcptt/mcptt/config"
)

const (
	alice = "sip:alice@example.org"
	bob   = "sip:bob@example.org"
	fire  = "sip:fire@example.org"
)

type document interface{ Marshal() ([]byte, error) }

// A kind is one kind of document, with the least that its schema accepts.
type kind struct {
	name    string
	schema  string
	minimal document
	parse   func([]byte) (document, error)
}

func parser[T document](parse func([]byte) (T, error)) func([]byte) (document, error) {
	return func(data []byte) (document, error) { return parse(data) }
}

var kinds = []kind{
	{"group", "driver/group.xsd", &config.Group{URI: fire}, parser(config.ParseGroup)},
	{"keys", "driver/group.xsd", &config.GroupKeys{}, parser(config.ParseGroupKeys)},
	{"operation", "driver/group.xsd", &config.GroupOperation{GetWithoutMembers: true}, parser(config.ParseGroupOperation)},
	{"initial", "3gpp/ue-init-config.xsd", &config.InitialConfig{Domain: "example.org"}, parser(config.ParseInitialConfig)},
	{"ue", "3gpp/mcptt-ue-config-24484-v19.6.0.xsd", &config.UEConfig{GroupPriorities: []config.GroupPriority{{Group: fire}}}, parser(config.ParseUEConfig)},
	{"profile", "3gpp/mcptt-user-profile-24484-v19.4.0.xsd", &config.UserProfile{XUI: alice}, parser(config.ParseUserProfile)},
	{"service", "3gpp/mcptt-service-config-24484-v19.6.0.xsd", &config.ServiceConfig{Domain: "example.org", OnNetwork: &config.OnNetwork{}}, parser(config.ParseServiceConfig)},
	{"diff", "ietf/xcap-diff.xsd", &config.XCAPDiff{}, parser(config.ParseXCAPDiff)},
	{"conflict", "ietf/xcap-error.xsd", &config.XCAPConflict{NotValid: &config.Cause{}}, parser(config.ParseXCAPConflict)},
	{"mcdata-ue", "", &config.MCDataUEConfig{}, parser(config.ParseMCDataUEConfig)},
	{"mcdata-profile", "", &config.MCDataUserProfile{}, parser(config.ParseMCDataUserProfile)},
	{"mcdata-service", "", &config.MCDataServiceConfig{Domain: "example.org"}, parser(config.ParseMCDataServiceConfig)},
}

func largeGroup(members int) *config.Group {
	g := &config.Group{URI: fire, HangTime: 30 * time.Second}
	for i := range members {
		g.Members = append(g.Members, config.Member{
			URI: fmt.Sprintf("sip:user%05d@example.org", i), DisplayName: fmt.Sprintf("User %05d", i),
			Priority: new(uint8(5)), ParticipantType: "first responder",
		})
	}
	return g
}
