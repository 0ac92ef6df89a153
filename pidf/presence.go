package pidf

import (
	"encoding/xml"
	"time"

	"github.com/go-mcptt/mcptt/internal/xmlio"
	"github.com/go-mcptt/mcptt/xmlext"
)

// ContentType is the media type of a [Presence].
const ContentType = "application/pidf+xml"

const (
	namespace       = "urn:ietf:params:xml:ns:pidf"
	mcpttNamespace  = "urn:3gpp:ns:mcpttPresInfo:1.0"
	mcdataNamespace = "urn:3gpp:ns:mcdataPresInfo:1.0"
)

// A Presence is a presence document. The package comment says which fields each kind uses.
type Presence struct {
	// MCData selects the MCData namespaces. A document with no element of either
	// service reads as MCPTT.
	MCData bool

	Entity string   `xmlio:"@entity,required"`
	Tuples []Tuple  `xmlio:"tuple"`
	_      struct{} `xmlio:"*"`

	// Group dynamic data.
	GroupStatus    GroupStatus `xmlio:"mcpttPI10:groupStatus"`
	ModifiedBy     string      `xmlio:"mcpttPI10:groupStatus/@ModifiedBy"` // the user who caused that status
	BroadcastAlias string      `xmlio:"mcpttPI10:additionalData/@groupBroadcastAlias"`
	RegroupAlias   string      `xmlio:"mcpttPI10:additionalData/@groupRegroupAlias"` // the temporary group that this one is part of
	CallOngoing    *bool       `xmlio:"mcpttPI10:additionalData/@groupCallOngoing"`

	// A PUBLISH has a unique value in one of these, and the NOTIFYs it causes repeat it.
	PublishID      string `xmlio:"mcpttPI10:p-id"`
	AliasPublishID string `xmlio:"mcpttPIFA10:p-id-fa"`

	Extra *xmlext.Extra
}

// A Tuple is the state of one client, or of one user.
type Tuple struct {
	ID string   `xmlio:"@id,required"`
	_  struct{} `xmlio:"status,always"`

	Basic         string        `xmlio:"status/basic"` // "open" or "closed"; MCPTT ignores it
	Affiliations  []Affiliation `xmlio:"status/mcpttPI10:affiliation"`
	Aliases       []Alias       `xmlio:"status/mcpttPIFA10:functionalAlias|functionalalias"`
	MemberAliases []Alias       `xmlio:"status/mcpttPI10:functionalAlias"` // in group dynamic data
	TakeOver      *bool         `xmlio:"status/mcpttPIFA10:take-over,also=mcpttPIFA10:take-over"`
	_             struct{}      `xmlio:"*"`
	Contact       string        `xmlio:"contact"`
	Notes         []string      `xmlio:"note"`
	Timestamp     time.Time     `xmlio:"timestamp"`
	Extra         *xmlext.Extra
}

// An Affiliation ties a client to a group. A PUBLISH has no Status or Expires.
type Affiliation struct {
	Group   string            `xmlio:"@group"`
	Client  string            `xmlio:"@client"`
	Status  AffiliationStatus `xmlio:"@status"`
	Expires time.Time         `xmlio:"@expires"`
	Extra   *xmlext.Extra
}

// An Alias ties a user to a functional alias. A PUBLISH has no Status or Expires.
type Alias struct {
	ID      string      `xmlio:"@functionalAliasID"`
	User    string      `xmlio:"@user"`
	Status  AliasStatus `xmlio:"@status"`
	Expires time.Time   `xmlio:"@expires"`
	Extra   *xmlext.Extra
}

// An AffiliationStatus says how far an affiliation is. A group that was left is not listed.
type AffiliationStatus string

// The values of [AffiliationStatus].
const (
	Affiliating   AffiliationStatus = "affiliating"
	Affiliated    AffiliationStatus = "affiliated"
	Deaffiliating AffiliationStatus = "deaffiliating"
)

func (s AffiliationStatus) String() string { return string(s) }

// An AliasStatus says how far the activation of a functional alias is.
type AliasStatus string

// The values of [AliasStatus].
const (
	Activating       AliasStatus = "activating"
	Activated        AliasStatus = "activated"
	Deactivating     AliasStatus = "deactivating"
	TakeOverPossible AliasStatus = "take-over-possible" // another user holds it
)

func (s AliasStatus) String() string { return string(s) }

// A GroupStatus says that a group is in an emergency or an imminent peril.
type GroupStatus string

// The values of [GroupStatus].
const (
	GroupEmergency GroupStatus = "emergency"
	GroupInPeril   GroupStatus = "in-peril"
)

func (s GroupStatus) String() string { return string(s) }

var presenceCodec = xmlio.New[Presence](xmlio.Schema{
	Root: "presence", Namespace: namespace,
	Prefixes: map[string]string{"mcpttPI10": mcpttNamespace, "mcpttPIFA10": "urn:3gpp:ns:mcpttPresInfoFA:1.0"},
}).WithTwin(map[string]string{
	"mcpttPI10": mcdataNamespace, "mcpttPIFA10": "urn:3gpp:ns:mcdataPresInfoFA:1.0",
	"mcdataPI10": mcdataNamespace, "mcdataPIFA10": "urn:3gpp:ns:mcdataPresInfoFA:1.0",
}, func(p *Presence) *bool { return &p.MCData })

// Parse decodes a presence document of any kind.
func Parse(data []byte) (*Presence, error) { return presenceCodec.Parse(data) }

// Marshal encodes the body.
func (p *Presence) Marshal() ([]byte, error) { return presenceCodec.Marshal(p) }

// MarshalXML implements [xml.Marshaler].
func (p Presence) MarshalXML(e *xml.Encoder, _ xml.StartElement) error {
	return presenceCodec.Encode(e, &p)
}

// UnmarshalXML implements [xml.Unmarshaler].
func (p *Presence) UnmarshalXML(d *xml.Decoder, start xml.StartElement) error {
	return presenceCodec.Decode(d, start, p)
}
