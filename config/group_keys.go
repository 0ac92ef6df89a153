package config

import (
	"encoding/xml"
	"time"

	"github.com/go-mcptt/mcptt/internal/xmlio"
	"github.com/go-mcptt/mcptt/xmlext"
)

// GroupKeys carry a group's keys to its members, each in a sealed MIKEY message (TS 24.481 7.7).
type GroupKeys struct {
	GMK   *KeyList `xmlio:"GMK-GKTPs"`
	MKFC  *KeyList `xmlio:"MKFC-GKTPs"`
	Extra *xmlext.Extra
}

// A KeyList has the keys of one kind for a group, and for the temporary groups it is in.
type KeyList struct {
	Keys      []KeyTransport  `xmlio:"GKTP"`
	Regrouped []TemporaryKeys `xmlio:"on-network-regrouped-GKTPs"`
}

// TemporaryKeys are the keys of a temporary group.
type TemporaryKeys struct {
	TemporaryGroup string         `xmlio:"@temporary-MCPTT-group-ID,required"`
	Keys           []KeyTransport `xmlio:"GKTP"`
	Extra          *xmlext.Extra
}

// A KeyTransport is one key, sealed for one member.
type KeyTransport struct {
	ID         string    `xmlio:"@id,always"`
	Activation time.Time `xmlio:"@activationtime"`
	Message    []byte    `xmlio:"."` // a MIKEY-SAKKE I_MESSAGE, for package mikey
	Extra      *xmlext.Extra
}

var groupKeysCodec = xmlio.New[GroupKeys](xmlio.Schema{Root: "GKTPs", Namespace: groupKeysNamespace})

// ParseGroupKeys decodes a GKTPs element that stands alone.
func ParseGroupKeys(data []byte) (*GroupKeys, error) { return groupKeysCodec.Parse(data) }

// Marshal encodes the document.
func (g *GroupKeys) Marshal() ([]byte, error) { return groupKeysCodec.Marshal(g) }

// MarshalXML implements [xml.Marshaler].
func (g GroupKeys) MarshalXML(e *xml.Encoder, _ xml.StartElement) error {
	return groupKeysCodec.Encode(e, &g)
}

// UnmarshalXML implements [xml.Unmarshaler].
func (g *GroupKeys) UnmarshalXML(d *xml.Decoder, start xml.StartElement) error {
	return groupKeysCodec.Decode(d, start, g)
}
