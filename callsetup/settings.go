package callsetup

import (
	"encoding/xml"

	"github.com/go-mcptt/mcptt/internal/xmlio"
	"github.com/go-mcptt/mcptt/xmlext"
)

// SettingsContentType is the media type of [Settings].
const SettingsContentType = "application/poc-settings+xml"

// Settings is the poc-settings body: the service settings of a user's clients
// (RFC 4354, TS 24.379 7.4).
type Settings struct {
	Clients []ClientSettings `xmlio:"entity"`
	Extra   *xmlext.Extra
}

// ClientSettings are the service settings of one client.
type ClientSettings struct {
	ClientID         string     `xmlio:"@id,always"`
	AnswerMode       AnswerMode `xmlio:"am-settings/answer-mode"`
	UserProfileIndex *uint32    `xmlio:"mcs10Set:selected-user-profile-index,nest=user-profile-index"`
	Multiplexing     *bool      `xmlio:"mcs10Set:multiplex-support"`
	Extra            *xmlext.Extra
}

// An AnswerMode says whether a client answers calls without asking its user.
type AnswerMode string

// The values of [AnswerMode].
const (
	AnswerAutomatic AnswerMode = "automatic"
	AnswerManual    AnswerMode = "manual"
)

func (m AnswerMode) String() string { return string(m) }

var settingsCodec = xmlio.New[Settings](xmlio.Schema{
	Root:      "poc-settings",
	Namespace: "urn:oma:params:xml:ns:poc:poc-settings",
	Prefixes:  map[string]string{"mcs10Set": "urn:3gpp:mcsSettings:1.0"},
})

// ParseSettings decodes a poc-settings body.
func ParseSettings(data []byte) (*Settings, error) { return settingsCodec.Parse(data) }

// Marshal encodes the body.
func (s *Settings) Marshal() ([]byte, error) { return settingsCodec.Marshal(s) }

// MarshalXML implements [xml.Marshaler].
func (s Settings) MarshalXML(e *xml.Encoder, _ xml.StartElement) error {
	return settingsCodec.Encode(e, &s)
}

// UnmarshalXML implements [xml.Unmarshaler].
func (s *Settings) UnmarshalXML(d *xml.Decoder, start xml.StartElement) error {
	return settingsCodec.Decode(d, start, s)
}
