package config

import (
	"encoding/xml"

	"github.com/go-mcptt/mcptt/internal/xmlio"
	"github.com/go-mcptt/mcptt/xmlext"
)

// The media types of the MCData documents.
const (
	MCDataUEConfigContentType      = "application/vnd.3gpp.mcdata-ue-config+xml"
	MCDataUserProfileContentType   = "application/vnd.3gpp.mcdata-user-profile+xml"
	MCDataServiceConfigContentType = "application/vnd.3gpp.mcdata-service-config+xml"
)

// An MCDataUEConfig is the MCData twin of a [UEConfig] (TS 24.484 10.2). Its limits are in Extra.
type MCDataUEConfig struct {
	Domain     string    `xmlio:"@domain,always"`
	XUI        string    `xmlio:"@XUI-URI"`
	InstanceID string    `xmlio:"@Instance-ID-URN"`
	Devices    []Devices `xmlio:"mcdata-UE-id|MCData-UE-id"`
	Name       string    `xmlio:"name"`
	Extra      *xmlext.Extra
}

// An MCDataUserProfile is the MCData twin of a [UserProfile] (TS 24.484 10.3). Its rules are in Extra.
type MCDataUserProfile struct {
	XUI                  string        `xmlio:"@XUI-URI,always"`
	Index                uint8         `xmlio:"@user-profile-index,always"`
	Name                 string        `xmlio:"Name"`
	Enabled              *bool         `xmlio:"Status"`
	ProfileName          string        `xmlio:"ProfileName"`
	Preselected          bool          `xmlio:"Pre-selected-indication,flag"`
	User                 Entry         `xmlio:"Common/MCDataUserID"`
	Organization         string        `xmlio:"Common/MissionCriticalOrganization"`
	Groups               []MCDataGroup `xmlio:"OnNetwork/MCDataGroupInfo"`
	MaxAffiliations      *uint32       `xmlio:"OnNetwork/MaxAffiliationsN2"`
	ImplicitAffiliations []Entry       `xmlio:"OnNetwork/ImplicitAffiliations/entry"`
	Extra                *xmlext.Extra
}

// An MCDataGroup is one of an MCData user's groups.
type MCDataGroup struct {
	Group Entry `xmlio:"MCData-Group-ID,always"`
	Extra *xmlext.Extra
}

// An MCDataServiceConfig is the MCData twin of a [ServiceConfig] (TS 24.484 10.4).
type MCDataServiceConfig struct {
	Domain            string `xmlio:"service-configuration-params/@domain,required"`
	MaxAuthorizations uint32 `xmlio:"service-configuration-params/on-network/anyExt/max-simultaneous-authorizations"`
	Extra             *xmlext.Extra
}

var (
	mcdataUEConfigCodec = xmlio.New[MCDataUEConfig](xmlio.Schema{
		Root: "mcdata-UE-configuration", Namespace: "urn:3gpp:mcdata:mcdataUEConfig:1.0", ForeignLast: true,
	})
	mcdataUserProfileCodec = xmlio.New[MCDataUserProfile](xmlio.Schema{
		Root: "mcdata-user-profile", Namespace: "urn:3gpp:ns:mcdata:user-profile:1.0", ForeignLast: true,
	})
	mcdataServiceConfigCodec = xmlio.New[MCDataServiceConfig](xmlio.Schema{
		Root: "service-configuration-info", Namespace: "urn:3gpp:ns:mcdataServiceConfig:1.0",
	})
)

// ParseMCDataUEConfig decodes an MCData UE configuration document.
func ParseMCDataUEConfig(data []byte) (*MCDataUEConfig, error) {
	return mcdataUEConfigCodec.Parse(data)
}

// Marshal encodes the document.
func (m *MCDataUEConfig) Marshal() ([]byte, error) { return mcdataUEConfigCodec.Marshal(m) }

// MarshalXML implements [xml.Marshaler].
func (m MCDataUEConfig) MarshalXML(e *xml.Encoder, _ xml.StartElement) error {
	return mcdataUEConfigCodec.Encode(e, &m)
}

// UnmarshalXML implements [xml.Unmarshaler].
func (m *MCDataUEConfig) UnmarshalXML(d *xml.Decoder, start xml.StartElement) error {
	return mcdataUEConfigCodec.Decode(d, start, m)
}

// ParseMCDataUserProfile decodes an MCData user profile.
func ParseMCDataUserProfile(data []byte) (*MCDataUserProfile, error) {
	return mcdataUserProfileCodec.Parse(data)
}

// Marshal encodes the document.
func (m *MCDataUserProfile) Marshal() ([]byte, error) { return mcdataUserProfileCodec.Marshal(m) }

// MarshalXML implements [xml.Marshaler].
func (m MCDataUserProfile) MarshalXML(e *xml.Encoder, _ xml.StartElement) error {
	return mcdataUserProfileCodec.Encode(e, &m)
}

// UnmarshalXML implements [xml.Unmarshaler].
func (m *MCDataUserProfile) UnmarshalXML(d *xml.Decoder, start xml.StartElement) error {
	return mcdataUserProfileCodec.Decode(d, start, m)
}

// ParseMCDataServiceConfig decodes an MCData service configuration document.
func ParseMCDataServiceConfig(data []byte) (*MCDataServiceConfig, error) {
	return mcdataServiceConfigCodec.Parse(data)
}

// Marshal encodes the document.
func (m *MCDataServiceConfig) Marshal() ([]byte, error) { return mcdataServiceConfigCodec.Marshal(m) }

// MarshalXML implements [xml.Marshaler].
func (m MCDataServiceConfig) MarshalXML(e *xml.Encoder, _ xml.StartElement) error {
	return mcdataServiceConfigCodec.Encode(e, &m)
}

// UnmarshalXML implements [xml.Unmarshaler].
func (m *MCDataServiceConfig) UnmarshalXML(d *xml.Decoder, start xml.StartElement) error {
	return mcdataServiceConfigCodec.Decode(d, start, m)
}
