package mcpttinfo

import (
	"encoding/xml"

	"github.com/go-mcptt/mcptt/internal/xmlio"
	"github.com/go-mcptt/mcptt/xmlext"
)

// The media types of an [AffiliationCommand], which MCData shares.
const (
	AffiliationCommandContentType       = "application/vnd.3gpp.mcptt-affiliation-command+xml"
	MCDataAffiliationCommandContentType = "application/vnd.3gpp.mcdata-affiliation-command+xml"
)

// An AffiliationCommand asks a user to affiliate to some groups and leave others
// (TS 24.379 F.4).
type AffiliationCommand struct {
	Affiliate   []string `xmlio:"affiliate/group"`
	Deaffiliate []string `xmlio:"de-affiliate/group"`
	Extra       *xmlext.Extra
}

var commandCodec = xmlio.New[AffiliationCommand](xmlio.Schema{Root: "command-list", Namespace: "urn:3gpp:ns:affiliationCommand:1.0"})

// ParseAffiliationCommand decodes an affiliation command.
func ParseAffiliationCommand(data []byte) (*AffiliationCommand, error) {
	return commandCodec.Parse(data)
}

// Marshal encodes the body.
func (c *AffiliationCommand) Marshal() ([]byte, error) { return commandCodec.Marshal(c) }

// MarshalXML implements [xml.Marshaler].
func (c AffiliationCommand) MarshalXML(e *xml.Encoder, _ xml.StartElement) error {
	return commandCodec.Encode(e, &c)
}

// UnmarshalXML implements [xml.Unmarshaler].
func (c *AffiliationCommand) UnmarshalXML(d *xml.Decoder, start xml.StartElement) error {
	return commandCodec.Decode(d, start, c)
}
