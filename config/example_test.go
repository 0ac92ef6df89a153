package config_test

import (
	"fmt"
	"log"

	"github.com/go-mcptt/mcptt/config"
)

func Example() {
	group := config.Group{
		URI:     "sip:fire@example.org",
		Members: []config.Member{{URI: "sip:alice@example.org"}},
		Rules: []config.GroupRule{{
			ID:     "members",
			If:     config.Conditions{Member: true},
			Rights: config.GroupRights{EmergencyCall: config.Allowed},
		}},
	}
	document, err := group.Marshal()
	if err != nil {
		log.Fatal(err)
	}

	fetched, err := config.ParseGroup(document)
	if err != nil {
		log.Fatal(err)
	}
	profile := config.UserProfile{
		User:  config.Entry{URI: "sip:alice@example.org"},
		Rules: []config.UserRule{{ID: "all", Rights: config.UserRights{EmergencyGroupCall: config.Allowed}}},
	}
	fmt.Println(config.GroupPath(fetched.URI))
	fmt.Println(profile.MayStartEmergencyCall(fetched), profile.MaySendAlert(fetched))
	// Output:
	// org.openmobilealliance.groups/global/byGroupID/sip:fire@example.org
	// true false
}
