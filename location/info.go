package location

import (
	"encoding/xml"

	"github.com/go-mcptt/mcptt/internal/xmlio"
	"github.com/go-mcptt/mcptt/xmlext"
)

// The body's MIME type and XML namespace.
const (
	ContentType = "application/vnd.3gpp.mcptt-location-info+xml"
	Namespace   = "urn:3gpp:ns:mcpttLocationInfo:1.0"
)

// Info is a location body. As a rule it has one of its three parts.
type Info struct {
	Configuration *Configuration `xmlio:"Configuration"`
	Request       *Request       `xmlio:"Request"`
	Report        *Report        `xmlio:"Report"`
	Extra         *xmlext.Extra
}

var codec = xmlio.New[Info](xmlio.Schema{
	Root:      "location-info",
	Namespace: Namespace,
	Converters: map[string]xmlio.Converter{
		"latitude":   coded(1<<24-1, DecodeLatitude, EncodeLatitude),
		"longitude":  coded(1<<24-1, DecodeLongitude, EncodeLongitude),
		"horizontal": coded(127, horizontal.decode, horizontal.encode),
		"vertical":   coded(127, vertical.decode, vertical.encode),
		"offset":     coded(255, decodeOffset, encodeOffset),
		"included":   coded(255, decodeIncluded, encodeIncluded),
	},
})

// Parse decodes a location body. Its errors are [*xmlext.Error]. If values in it
// are encrypted, it returns the rest together with [xmlext.ErrEncrypted]; an
// encrypted coordinate then reads as 0 and must not be used.
func Parse(data []byte) (*Info, error) { return codec.Parse(data) }

// Marshal encodes the body.
func (i *Info) Marshal() ([]byte, error) {
	wire, err := i.forWriting()
	if err != nil {
		return nil, err
	}
	return codec.Marshal(wire)
}

// MarshalXML implements [xml.Marshaler].
func (i Info) MarshalXML(e *xml.Encoder, _ xml.StartElement) error {
	wire, err := i.forWriting()
	if err != nil {
		return err
	}
	return codec.Encode(e, wire)
}

// UnmarshalXML implements [xml.Unmarshaler].
func (i *Info) UnmarshalXML(d *xml.Decoder, start xml.StartElement) error {
	return codec.Decode(d, start, i)
}

// Request asks a client for a report at once.
type Request struct {
	ID string `xmlio:"@RequestId,always"`
	// Refresh asks a server for a new report instead of the one it has stored.
	Refresh *bool   `xmlio:"@refresh"`
	Filter  *Filter `xmlio:"anyExt/LocationFilter"`
}

// Filter limits a request to the users inside or outside an area.
type Filter struct {
	Area   string `xmlio:"AreaIdentifier,always"` // the ID of an area trigger
	Inside bool   `xmlio:"AreaIn,always"`
}
