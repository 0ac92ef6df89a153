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
