package config

import (
	"encoding/xml"
	"time"

	"github.com/go-mcptt/mcptt/internal/xmlio"
	"github.com/go-mcptt/mcptt/xmlext"
)

// InitialConfigContentType is the media type of an [InitialConfig].
const InitialConfigContentType = "application/vnd.3gpp.mcptt-ue-init-config+xml"

// An InitialConfig tells a device where the servers are, before anyone has logged
// in (TS 24.484 7.2).
type InitialConfig struct {
	Domain         string            `xmlio:"@domain,always"`
	XUI            string            `xmlio:"@XUI-URI"`
	InstanceID     string            `xmlio:"@Instance-ID-URN"`
	Devices        []Devices         `xmlio:"mcptt-UE-id"` // none means all of the domain's
	Name           string            `xmlio:"name"`
	DefaultProfile *DefaultProfile   `xmlio:"Default-user-profile"`
	Timers         ParticipantTimers `xmlio:"on-network/Timers,always"`
	Home           Network           `xmlio:"on-network/HPLMN|HPLM,always"`

	AuthorizationEndpoint string   `xmlio:"on-network/App-Server-Info/idms-auth-endpoint,always"`
	TokenEndpoint         string   `xmlio:"on-network/App-Server-Info/idms-token-endpoint,always"`
	HTTPProxy             string   `xmlio:"on-network/App-Server-Info/http-proxy,always"`
	GMS                   string   `xmlio:"on-network/App-Server-Info/gms,always"`
	CMS                   string   `xmlio:"on-network/App-Server-Info/cms,always"`
	KMS                   string   `xmlio:"on-network/App-Server-Info/kms,always"`
	Tunnel                Tunnel   `xmlio:"on-network/App-Server-Info/tls-tunnel-auth-method,always"`
	OAuthClientID         string   `xmlio:"on-network/App-Server-Info/anyExt/Idm-Client-Id"`
	_                     struct{} `xmlio:"on-network/App-Server-Info,always"`

	GMSURI           string `xmlio:"on-network/GMS-URI,always"` // the identity that signs group keys
	GroupCreationXUI string `xmlio:"on-network/group-creation-XUI,always"`
	GMSRoot          string `xmlio:"on-network/GMS-XCAP-root-URI,always"`
	CMSRoot          string `xmlio:"on-network/CMS-XCAP-root-URI,always"`
	// Both protections are on unless set to false.
	Integrity       *bool `xmlio:"on-network/integrity-protection-enabled,default=true"`
	Confidentiality *bool `xmlio:"on-network/confidentiality-protection-enabled,default=true"`

	MCPTT  *ServiceAddress `xmlio:"on-network/anyExt/MCPTT-Service-Details"`
	MCData *ServiceAddress `xmlio:"on-network/anyExt/MCData-Service-Details"`
	// SIPProxy is where to send SIP, such as "sip:192.0.2.1:5060;transport=tcp". It is this
	// module's extension, for devices that have no mobile network to name a P-CSCF.
	SIPProxy string `xmlio:"on-network/anyExt/gomcptt:sip-proxy"`

	OffNetwork *OffNetworkTimers `xmlio:"off-network"`
	Extra      *xmlext.Extra
}

// Devices names the devices that a document is for.
type Devices struct {
	InstanceIDs []string    `xmlio:"Instance-ID-URN"`
	IMEIs       []IMEIRange `xmlio:"IMEI-range"`
	Extra       *xmlext.Extra
}

// An IMEIRange is the devices of one type, or those of them with the serial numbers given.
type IMEIRange struct {
	TAC     string        `xmlio:"TAC,required"`
	Serials []string      `xmlio:"SNR"`
	Ranges  []SerialRange `xmlio:"SNR-range"`
}

// A SerialRange picks devices by serial number, from Low to High inclusive.
type SerialRange struct {
	Low  string `xmlio:"Low-SNR,required"`
	High string `xmlio:"High-SNR,required"`
}

// A DefaultProfile names the user profile that applies until someone logs in.
type DefaultProfile struct {
	UserID string `xmlio:"@User-ID,always"`
	Index  uint8  `xmlio:"@user-profile-index,always"`
}

// ParticipantTimers are the floor participant's (TS 24.380 11.1.1), in whole
// seconds up to 255. Some servers send zero for "not configured".
type ParticipantTimers struct {
	T100 time.Duration `xmlio:"T100,always,seconds"`
	T101 time.Duration `xmlio:"T101,always,seconds"`
	T103 time.Duration `xmlio:"T103,always,seconds"`
	T104 time.Duration `xmlio:"T104,always,seconds"`
	T132 time.Duration `xmlio:"T132,always,seconds"`
}

// Network names the device's home mobile network, how to connect to it, and where the device may roam.
type Network struct {
	PLMN        string           `xmlio:"@PLMN,always"`
	Connections Connections      `xmlio:"service,always"`
	Visited     []VisitedNetwork `xmlio:"VPLMN"`
}

// A VisitedNetwork is one that the device may roam in.
type VisitedNetwork struct {
	PLMN        string      `xmlio:"@PLMN,always"`
	Connections Connections `xmlio:"service,always"`
	Extra       *xmlext.Extra
}

// Connections name the data connection to use for each service.
type Connections struct {
	MCPTT      string `xmlio:"MCPTT-to-con-ref,always"`
	CommonCore string `xmlio:"MC-common-core-to-con-ref,always"`
	Identity   string `xmlio:"MC-ID-to-con-ref,always"`
}

// Tunnel says how the TLS tunnel to the HTTP proxy is authenticated.
type Tunnel struct {
	Mutual      bool   `xmlio:"mutual-authentication,always"`
	Certificate string `xmlio:"x509"`
	Key         Secret `xmlio:"key"`
}

// A Secret is text that prints as "[secret]". Convert it to a string to use it.
type Secret string

func (Secret) String() string { return "[secret]" }

// GoString implements [fmt.GoStringer].
func (s Secret) GoString() string { return s.String() }

// A ServiceAddress is where a service's participating function is.
type ServiceAddress struct {
	IPv6Required bool   `xmlio:"IPv6-Required,always"`
	URI          string `xmlio:"Server-URI,always"` // its public service identity
}

var initialConfigCodec = xmlio.New[InitialConfig](xmlio.Schema{
	Root: "mcptt-UE-initial-configuration", Namespace: "urn:3gpp:mcptt:mcpttUEinitConfig:1.0", ForeignLast: true,
	Prefixes: map[string]string{"gomcptt": "https://github.com/go-mcptt/mcptt"},
})

// ParseInitialConfig decodes a UE initial configuration document.
func ParseInitialConfig(data []byte) (*InitialConfig, error) { return initialConfigCodec.Parse(data) }

// Marshal encodes the document.
func (i *InitialConfig) Marshal() ([]byte, error) { return initialConfigCodec.Marshal(i) }

// MarshalXML implements [xml.Marshaler].
func (i InitialConfig) MarshalXML(e *xml.Encoder, _ xml.StartElement) error {
	return initialConfigCodec.Encode(e, &i)
}

// UnmarshalXML implements [xml.Unmarshaler].
func (i *InitialConfig) UnmarshalXML(d *xml.Decoder, start xml.StartElement) error {
	return initialConfigCodec.Decode(d, start, i)
}
