package management

import (
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/xmlio"
	"github.com/go-mcptt/mcptt/xmlext"
)

const capabilitiesAUID config.AUID = "xcap-caps"

// capabilities is the document in which every XCAP server says what it serves (RFC 4825 12).
type capabilities struct {
	AUIDs      []config.AUID `xmlio:"auids/auid"`
	Namespaces []string      `xmlio:"namespaces/namespace"`
	Extra      *xmlext.Extra
}

const capabilitiesNamespace = "urn:ietf:params:xml:ns:xcap-caps"

var capabilitiesCodec = xmlio.New[capabilities](xmlio.Schema{Root: "xcap-caps", Namespace: capabilitiesNamespace})

func (c *capabilities) Marshal() ([]byte, error) { return capabilitiesCodec.Marshal(c) }

func capabilitiesAt(p config.Path) (*document, error) {
	if p.User != "" || p.Directory != "" || p.Name != "index" {
		return nil, errNoDocument
	}
	return encode("application/xcap-caps+xml", &capabilities{
		AUIDs: []config.AUID{
			capabilitiesAUID, config.InitialConfigAUID, config.UEConfigAUID, config.UserProfileAUID, config.ServiceConfigAUID,
			config.MCDataUEConfigAUID, config.MCDataUserProfileAUID, config.MCDataServiceConfigAUID, config.GroupAUID,
		},
		Namespaces: []string{
			capabilitiesNamespace, "urn:ietf:params:xml:ns:xcap-error",
			"urn:ietf:params:xml:ns:common-policy", "urn:ietf:params:xml:ns:resource-lists",
			"urn:oma:xml:poc:list-service", "urn:oma:xml:xdm:extensions", "urn:3gpp:ns:mcpttGroupInfo:1.0", "urn:3gpp:ns:mcpttGMOP:1.0",
			"urn:3gpp:mcptt:mcpttUEinitConfig:1.0", "urn:3gpp:mcptt:mcpttUEConfig:1.0", "urn:3gpp:mcptt:user-profile:1.0",
			"urn:3gpp:ns:mcpttServiceConfig:1.0", "urn:3gpp:mcdata:mcdataUEConfig:1.0", "urn:3gpp:ns:mcdata:user-profile:1.0",
			"urn:3gpp:ns:mcdataServiceConfig:1.0",
		},
	})
}
