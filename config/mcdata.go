package config

import (
	"encoding/xml"
	"time"

	"github.com/go-mcptt/mcptt/internal/xmlio"
	"github.com/go-mcptt/mcptt/xmlext"
)

// The media types of the MCData documents.
const (
	MCDataUEConfigContentType      = "application/vnd.3gpp.mcdata-ue-config+xml"
	MCDataUserProfileContentType   = "application/vnd.3gpp.mcdata-user-profile+xml"
	MCDataServiceConfigContentType = "application/vnd.3gpp.mcdata-service-config+xml"
)

// An MCDataUEConfig holds one device's limits and priorities for MCData, as a [UEConfig] does for calls (TS
// 24.484 10.2).
type MCDataUEConfig struct {
	Domain     string    `xmlio:"@domain,always"`
	XUI        string    `xmlio:"@XUI-URI"`
	InstanceID string    `xmlio:"@Instance-ID-URN"`
	Devices    []Devices `xmlio:"mcdata-UE-id|MCData-UE-id"`
	Name       string    `xmlio:"name"`

	// How many of each kind there may be at once, and the order in which groups are shown.
	MaxShortData            uint32                `xmlio:"common/short-data-service/Max-Simul-SDS-Txns-Nc4"`
	ShortDataPriorities     []MCDataGroupPriority `xmlio:"common/short-data-service/SDS-Presentation-Priority/MCData-Group-Priority"`
	MaxFiles                uint32                `xmlio:"common/file-distribution/Max-Simul-FD-Txns-Nc4"`
	FilePriorities          []MCDataGroupPriority `xmlio:"common/file-distribution/FD-Presentation-Priority/MCData-Group-Priority"`
	ConversationPriorities  []MCDataGroupPriority `xmlio:"common/conversation-management/Conversation-Presentation-Priority/MCData-Group-Priority"`
	MaxTransmissions        uint32                `xmlio:"common/transmission-control/Max-Simul-Data-Transmissions-Nc4"`
	MaxTransmissionsInGroup uint32                `xmlio:"common/transmission-control/Max-Data-Transmissions-In-Group-Nc5"`
	DataPriorities          []MCDataGroupPriority `xmlio:"common/transmission-control/Data-Presentation-Priority/MCData-Group-Priority"`
	MaxReceptions           uint32                `xmlio:"common/reception-control/Max-Simul-Data-Reception-Nc4"`
	MaxReceptionsInGroup    uint32                `xmlio:"common/reception-control/Max-Data-Receptions-In-Group-Nc5"`

	IPv6Preferred *bool    `xmlio:"on-network/IPv6Preferred"`
	Relay         *bool    `xmlio:"on-network/Relay-Service"`
	_             struct{} `xmlio:"anyExt,always"` // the schema demands it
	Extra         *xmlext.Extra
}

// An MCDataGroupPriority ranks a group's data against that of other groups.
type MCDataGroupPriority struct {
	Group    string `xmlio:"MCData-Group-ID,always"`
	Priority uint32 `xmlio:"group-priority-hierarchy,always"`
	Extra    *xmlext.Extra

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// An MCDataUserProfile holds a user's groups, contacts and rights for MCData, as a [UserProfile] does for calls
// (TS 24.484 10.3).
type MCDataUserProfile struct {
	XUI                  string        `xmlio:"@XUI-URI,always"`
	Index                uint8         `xmlio:"@user-profile-index,always"`
	Name                 string        `xmlio:"Name"`
	Enabled              *bool         `xmlio:"Status"`
	ProfileName          string        `xmlio:"ProfileName"`
	Preselected          bool          `xmlio:"Pre-selected-indication,flag"`
	CommonIndex          string        `xmlio:"Common/@index"`
	Aliases              []string      `xmlio:"Common/UserAlias/alias-entry"`
	User                 Entry         `xmlio:"Common/MCDataUserID"`
	Organization         string        `xmlio:"Common/MissionCriticalOrganization,always"`
	Limits               *MCDataLimits `xmlio:"Common/TxRxControl"`
	Recipients           []MCDataPeer  `xmlio:"Common/One-to-One-Communication/One-to-One-CommunicationListEntry"` // if any, the only ones
	OnNetworkIndex       string        `xmlio:"OnNetwork/@index"`
	Groups               []MCDataGroup `xmlio:"OnNetwork/MCDataGroupInfo"`
	MaxAffiliations      *uint32       `xmlio:"OnNetwork/MaxAffiliationsN2"`
	ImplicitAffiliations []Entry       `xmlio:"OnNetwork/ImplicitAffiliations/entry"`
	Senders              []MCDataPeer  `xmlio:"OnNetwork/anyExt/IncomingOne-to-OneCommunicationList/One-to-One-CommunicationListEntry"`
	Rules                []MCDataRule  `xmlio:"cp:ruleset/rule"`
	Extra                *xmlext.Extra
}

// MCDataLimits bound one request to another user.
type MCDataLimits struct {
	MaxMegabytes uint32        `xmlio:"MaxData1To1"`
	MaxTime      time.Duration `xmlio:"MaxTime1To1,always"`
	Release      []Entry       `xmlio:"TxReleaseList/entry"` // whose transmissions the user may end
	_            struct{}      `xmlio:"TxReleaseList,always"`
	Extra        *xmlext.Extra
}

// An MCDataPeer is a user to or from whom one-to-one data may go.
type MCDataPeer struct {
	Index string `xmlio:"@index"`
	User  Entry  `xmlio:"MCData-ID,always"`
	KMS   *Entry `xmlio:"MCData-ID-KMSURI"` // nil: that of the initial configuration
	Extra *xmlext.Extra

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// An MCDataRule gives MCData rights to the profile's user.
type MCDataRule struct {
	ID string   `xmlio:"@id,required"` // an XML name, unique in the document
	_  struct{} `xmlio:"conditions"`

	Transmit           Permission `xmlio:"actions/up:allow-transmit-data,as=permission"`
	SeeAffiliations    Permission `xmlio:"actions/up:allow-request-affiliated-groups,as=permission"`
	AffiliateOthers    Permission `xmlio:"actions/up:allow-request-to-affiliate-other-users,as=permission"`
	SuggestAffiliation Permission `xmlio:"actions/up:allow-recommend-to-affiliate-other-users,as=permission"`
	ReceiveFromAnyone  Permission `xmlio:"actions/up:anyExt/allow-one-to-one-communication-from-any-user,as=permission"`
	Extra              *xmlext.Extra

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// An MCDataGroup is one of an MCData user's groups.
type MCDataGroup struct {
	Group Entry `xmlio:"MCData-Group-ID,always"`
	GMS   Entry `xmlio:"GMS-App-Serv-Id,always"`
	// Without a URI, these two are those of the initial configuration.
	TokenEndpoint Entry  `xmlio:"IdMS-Token-Endpoint,always"`
	KMS           Entry  `xmlio:"GroupKMSURI,always"`
	Priority      uint32 `xmlio:"RelativePresentationPriority,always"`
	Extra         *xmlext.Extra
}

// An MCDataServiceConfig holds the MCData sizes and protections that apply to all users of a system (TS 24.484
// 10.4).
type MCDataServiceConfig struct {
	Domain string `xmlio:"service-configuration-params/@domain,required"`
	// The most octets of payload in short data, and in that which goes in a SIP MESSAGE. Nil means no limit.
	MaxShortDataSize  *uint32 `xmlio:"service-configuration-params/on-network/tx-and-rx-control/max-data-size-sds-bytes"`
	MaxSignalledSize  *uint32 `xmlio:"service-configuration-params/on-network/tx-and-rx-control/max-payload-size-sds-cplane-bytes"`
	Confidentiality   *bool   `xmlio:"service-configuration-params/on-network/signalling-protection/confidentiality-protection"`
	Integrity         *bool   `xmlio:"service-configuration-params/on-network/signalling-protection/integrity-protection"`
	FileAvailability  *uint32 `xmlio:"service-configuration-params/on-network/file-availability/default-file-availability"`
	MaxAuthorizations uint32  `xmlio:"service-configuration-params/on-network/anyExt/max-simultaneous-authorizations"`
	Extra             *xmlext.Extra
}

const mcdataProfileNamespace = "urn:3gpp:ns:mcdata:user-profile:1.0"

var (
	mcdataUEConfigCodec = xmlio.New[MCDataUEConfig](xmlio.Schema{
		Root: "mcdata-UE-configuration", Namespace: "urn:3gpp:mcdata:mcdataUEConfig:1.0", ForeignLast: true,
	})
	mcdataUserProfileCodec = xmlio.New[MCDataUserProfile](xmlio.Schema{
		Root: "mcdata-user-profile", Namespace: mcdataProfileNamespace, Converters: converters, ForeignLast: true,
		Prefixes: map[string]string{"cp": commonPolicyNamespace, "up": mcdataProfileNamespace},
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
