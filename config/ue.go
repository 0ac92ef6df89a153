package config

import (
	"encoding/xml"

	"github.com/go-mcptt/mcptt/internal/xmlio"
	"github.com/go-mcptt/mcptt/xmlext"
)

// UEConfigContentType is the media type of a [UEConfig].
const UEConfigContentType = "application/vnd.3gpp.mcptt-ue-config+xml"

// A UEConfig limits what a device does at once (TS 24.484 8.2).
type UEConfig struct {
	Domain     string    `xmlio:"@domain,always"`
	XUI        string    `xmlio:"@XUI-URI"`
	InstanceID string    `xmlio:"@Instance-ID-URN"`
	Devices    []Devices `xmlio:"mcptt-UE-id"`
	Name       string    `xmlio:"name"`

	MaxPrivateCalls  uint32 `xmlio:"common/private-call/Max-Simul-Call-N10,default=1"`
	MaxGroupCalls    uint32 `xmlio:"common/MCPTT-Group-Call/Max-Simul-Call-N4,default=1"`
	MaxTransmissions uint32 `xmlio:"common/MCPTT-Group-Call/Max-Simul-Trans-N5,default=1"` // heard at once in a group
	// The schema wants at least one.
	GroupPriorities []GroupPriority `xmlio:"common/MCPTT-Group-Call/Prioritized-MCPTT-Group/MCPTT-Group-Priority"`
	_               struct{}        `xmlio:"common/private-call,always"`
	_               struct{}        `xmlio:"common/MCPTT-Group-Call,always"`
	_               struct{}        `xmlio:"common,always"`

	IPv6Preferred bool           `xmlio:"on-network/IPv6Preferred,always"`
	Relay         bool           `xmlio:"on-network/Relay-Service,always"`
	RelayedGroups []RelayedGroup `xmlio:"on-network/Relayed-MCPTT-Group"`
	_             struct{}       `xmlio:"on-network,always"`
	Extra         *xmlext.Extra
}

// A GroupPriority ranks a group's calls against others'.
type GroupPriority struct {
	Group    string `xmlio:"MCPTT-Group-ID,required"`
	Priority uint32 `xmlio:"group-priority-hierarchy,always"`
	Extra    *xmlext.Extra
}

// A RelayedGroup is one that the device relays for others.
type RelayedGroup struct {
	Group       string `xmlio:"MCPTT-Group-ID,required"`
	ServiceCode string `xmlio:"Relay-Service-Code,always"`
	Extra       *xmlext.Extra
}

var ueConfigCodec = xmlio.New[UEConfig](
	xmlio.Schema{Root: "mcptt-UE-configuration", Namespace: "urn:3gpp:mcptt:mcpttUEConfig:1.0", ForeignLast: true},
)

// ParseUEConfig decodes an MCPTT UE configuration document.
func ParseUEConfig(data []byte) (*UEConfig, error) { return ueConfigCodec.Parse(data) }

// Marshal encodes the document.
func (u *UEConfig) Marshal() ([]byte, error) { return ueConfigCodec.Marshal(u) }

// MarshalXML implements [xml.Marshaler].
func (u UEConfig) MarshalXML(e *xml.Encoder, _ xml.StartElement) error {
	return ueConfigCodec.Encode(e, &u)
}

// UnmarshalXML implements [xml.Unmarshaler].
func (u *UEConfig) UnmarshalXML(d *xml.Decoder, start xml.StartElement) error {
	return ueConfigCodec.Decode(d, start, u)
}
