package mcdata

import (
	"encoding/xml"

	"github.com/go-mcptt/mcptt/internal/xmlio"
	"github.com/go-mcptt/mcptt/xmlext"
)

// InfoContentType is the media type of an [Info].
const InfoContentType = "application/vnd.3gpp.mcdata-info+xml"

// Info is the mcdata-info body (TS 24.282 D.1). An empty string or a nil pointer is
// an absent element.
type Info struct {
	AccessToken    string      `xmlio:"mcdata-Params/mcdata-access-token,wrap=mcdataString"`
	RequestType    RequestType `xmlio:"mcdata-Params/request-type"`
	RequestURI     string      `xmlio:"mcdata-Params/mcdata-request-uri,wrap=mcdataURI"` // the group or user that the request is for
	CallingUserID  string      `xmlio:"mcdata-Params/mcdata-calling-user-id,wrap=mcdataURI"`
	CalledPartyID  string      `xmlio:"mcdata-Params/mcdata-called-party-id,wrap=mcdataURI"`
	CallingGroupID string      `xmlio:"mcdata-Params/mcdata-calling-group-id,wrap=mcdataURI"`
	Alert          *bool       `xmlio:"mcdata-Params/alert-ind,wrap=mcdataBoolean"`
	OriginatedBy   string      `xmlio:"mcdata-Params/originated-by,wrap=mcdataURI"`
	ClientID       string      `xmlio:"mcdata-Params/mcdata-client-id,wrap=mcdataString"`
	ControllerPSI  string      `xmlio:"mcdata-Params/mcdata-controller-psi,wrap=mcdataURI"`

	PreEstablished  *bool  `xmlio:"mcdata-Params/anyExt/pre-established-session-ind"`
	MultipleDevices *bool  `xmlio:"mcdata-Params/anyExt/multiple-devices-ind,wrap=mcdataBoolean"`
	FunctionalAlias string `xmlio:"mcdata-Params/anyExt/functional-alias-URI,wrap=mcdataURI"`
	// AssociatedGroupID is the sender's constituent of the temporary group in RequestURI.
	AssociatedGroupID string `xmlio:"mcdata-Params/anyExt/associated-group-id"`

	// Some senders use the root's anyExt for the elements above.
	_ struct{} `xmlio:"anyExt,alias=mcdata-Params/anyExt"`

	Extra *xmlext.Extra
}

// A RequestType says what a request is for. Values of later releases pass through.
type RequestType string

// The values of [RequestType].
const (
	RequestOneToOne        RequestType = "one-to-one-sds"
	RequestGroup           RequestType = "group-sds"
	RequestOneToOneSession RequestType = "one-to-one-sds-session"
	RequestGroupSession    RequestType = "group-sds-session"
	RequestAliasStatus     RequestType = "functional-alias-status-determination"
)

func (r RequestType) String() string { return string(r) }

var infoCodec = xmlio.New[Info](xmlio.Schema{Root: "mcdatainfo", Namespace: "urn:3gpp:ns:mcdataInfo:1.0", RefuseRepeats: true})

// ParseInfo decodes an mcdata-info body.
// If values in it are encrypted, the body comes with an error that matches
// [xmlext.ErrEncrypted]. A repeated element is refused.
func ParseInfo(data []byte) (*Info, error) { return infoCodec.Parse(data) }

// Marshal encodes the body.
func (i *Info) Marshal() ([]byte, error) { return infoCodec.Marshal(i) }

// MarshalXML implements [xml.Marshaler].
func (i Info) MarshalXML(e *xml.Encoder, _ xml.StartElement) error {
	return infoCodec.Encode(e, &i)
}

// UnmarshalXML implements [xml.Unmarshaler].
func (i *Info) UnmarshalXML(d *xml.Decoder, start xml.StartElement) error {
	return infoCodec.Decode(d, start, i)
}
