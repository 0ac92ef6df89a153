package callsetup

import (
	"encoding/xml"

	"github.com/go-mcptt/mcptt/internal/xmlio"
	"github.com/go-mcptt/mcptt/xmlext"
)

// ConferenceContentType is the media type of a [Conference].
const ConferenceContentType = "application/conference-info+xml"

// A Conference is the conference-info body: who takes part in a group call
// (RFC 4575, TS 24.379 6.3.3.4). Descriptions and sidebars stay in Extra.
type Conference struct {
	Entity     string           `xmlio:"@entity,always"` // the group
	State      ConferenceState  `xmlio:"@state"`
	Version    *uint32          `xmlio:"@version"`
	UserCount  *uint32          `xmlio:"conference-state/user-count"`
	Active     *bool            `xmlio:"conference-state/active"`
	UsersState ConferenceState  `xmlio:"users/@state"`
	Users      []ConferenceUser `xmlio:"users/user"`
	Extra      *xmlext.Extra
}

// A ConferenceUser is one user in a call.
type ConferenceUser struct {
	Entity      string               `xmlio:"@entity"` // the MCPTT ID
	State       ConferenceState      `xmlio:"@state"`
	DisplayText string               `xmlio:"display-text"`
	Roles       []string             `xmlio:"roles/entry"`
	Endpoints   []ConferenceEndpoint `xmlio:"endpoint"`
	Extra       *xmlext.Extra
}

// A ConferenceEndpoint is one of a user's clients.
type ConferenceEndpoint struct {
	Entity          string          `xmlio:"@entity"`
	State           ConferenceState `xmlio:"@state"`
	Status          EndpointStatus  `xmlio:"status"`
	_               struct{}        `xmlio:"*"`
	FunctionalAlias string          `xmlio:"mcpttConfInfo:functional-alias"`
	Extra           *xmlext.Extra
}

// A ConferenceState says how an element changes what was notified before. Empty
// means [ConferenceFull].
type ConferenceState string

// The values of [ConferenceState].
const (
	ConferenceFull    ConferenceState = "full"
	ConferencePartial ConferenceState = "partial"
	ConferenceDeleted ConferenceState = "deleted"
)

func (s ConferenceState) String() string { return string(s) }

// An EndpointStatus says how far a client is in a call.
type EndpointStatus string

// The values of [EndpointStatus].
const (
	EndpointPending       EndpointStatus = "pending"
	EndpointDialingOut    EndpointStatus = "dialing-out"
	EndpointDialingIn     EndpointStatus = "dialing-in"
	EndpointAlerting      EndpointStatus = "alerting"
	EndpointOnHold        EndpointStatus = "on-hold"
	EndpointConnected     EndpointStatus = "connected"
	EndpointMuted         EndpointStatus = "muted-via-focus"
	EndpointDisconnecting EndpointStatus = "disconnecting"
	EndpointDisconnected  EndpointStatus = "disconnected"
)

func (s EndpointStatus) String() string { return string(s) }

var conferenceCodec = xmlio.New[Conference](xmlio.Schema{
	Root:      "conference-info",
	Namespace: "urn:ietf:params:xml:ns:conference-info",
	Prefixes:  map[string]string{"mcpttConfInfo": "urn:3gpp:ns:mcpttConfInfo:1.0"},
})

// ParseConference decodes a conference-info body.
func ParseConference(data []byte) (*Conference, error) { return conferenceCodec.Parse(data) }

// Marshal encodes the body.
func (c *Conference) Marshal() ([]byte, error) { return conferenceCodec.Marshal(c) }

// MarshalXML implements [xml.Marshaler].
func (c Conference) MarshalXML(e *xml.Encoder, _ xml.StartElement) error {
	return conferenceCodec.Encode(e, &c)
}

// UnmarshalXML implements [xml.Unmarshaler].
func (c *Conference) UnmarshalXML(d *xml.Decoder, start xml.StartElement) error {
	return conferenceCodec.Decode(d, start, c)
}
