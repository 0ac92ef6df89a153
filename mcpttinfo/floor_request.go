package mcpttinfo

import (
	"encoding/xml"

	"github.com/go-mcptt/mcptt/internal/xmlio"
	"github.com/go-mcptt/mcptt/xmlext"
)

// FloorRequestContentType is the media type of a [FloorRequest].
const FloorRequestContentType = "application/vnd.3gpp.mcptt-floor-request+xml"

// A FloorRequest tells the controlling function of a temporary group who is talking in a call that
// merges into its own (TS 24.379 F.5). Its values are those of a Floor Request in TS 24.380.
// A document has one speaker, so a dual floor takes two body parts.
type FloorRequest struct {
	Type            FloorType `xmlio:"floor-type,required"`
	SSRC            uint32    `xmlio:"ssrc,required"`
	Priority        uint8     `xmlio:"floor-priority,always"`
	UserID          string    `xmlio:"user-id,always"`
	Queueing        int8      `xmlio:"track-info/queueing-capability,always"` // 1 if the client can be queued
	ParticipantType string    `xmlio:"track-info/participant-type,always"`
	References      []uint32  `xmlio:"track-info/floor-participant-reference,required"`
	Indicator       uint16    `xmlio:"floor-indicator,always"`
	Extra           *xmlext.Extra
}

// A FloorType says which floor a speaker has.
type FloorType string

// The values of [FloorType]. The dual floor is that of a speaker who overrides another.
const (
	FloorGeneral FloorType = "general"
	FloorDual    FloorType = "dual"
)

func (f FloorType) String() string { return string(f) }

var floorRequestCodec = xmlio.New[FloorRequest](xmlio.Schema{Root: "mcptt-floor-request", Namespace: "urn:3gpp:ns:mcpttFloorRequest:1.0"})

// ParseFloorRequest decodes a floor request body.
func ParseFloorRequest(data []byte) (*FloorRequest, error) { return floorRequestCodec.Parse(data) }

// Marshal encodes the body.
func (r *FloorRequest) Marshal() ([]byte, error) { return floorRequestCodec.Marshal(r) }

// MarshalXML implements [xml.Marshaler].
func (r FloorRequest) MarshalXML(e *xml.Encoder, _ xml.StartElement) error {
	return floorRequestCodec.Encode(e, &r)
}

// UnmarshalXML implements [xml.Unmarshaler].
func (r *FloorRequest) UnmarshalXML(d *xml.Decoder, start xml.StartElement) error {
	return floorRequestCodec.Decode(d, start, r)
}
