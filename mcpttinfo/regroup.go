package mcpttinfo

import (
	"encoding/xml"

	"github.com/go-mcptt/mcptt/internal/xmlio"
	"github.com/go-mcptt/mcptt/xmlext"
)

// RegroupContentType is the media type of a [Regroup].
const RegroupContentType = "application/vnd.3gpp.mcptt-regroup+xml"

// A Regroup creates or removes a temporary group that borrows the configuration
// and keys of a preconfigured one (TS 24.379 F.7). It joins either groups or users.
type Regroup struct {
	// The schema wants the wrapper even on removal, when it is empty.
	_ struct{} `xmlio:"mcpttregroup-Params/preconfig-group-id,always"`

	PreconfiguredGroup string        `xmlio:"mcpttregroup-Params/preconfig-group-id/preconfigured-group,also=mcpttregroup-Params/preconfigured-group"`
	URI                string        `xmlio:"mcpttregroup-Params/mcptt-regroup-uri,nest=mcptt-regroup-uri"` // of the temporary group
	Groups             []string      `xmlio:"mcpttregroup-Params/groups-for-regroup/group"`
	Users              []string      `xmlio:"mcpttregroup-Params/users-for-regroup/user"`
	Action             RegroupAction `xmlio:"mcpttregroup-Params/regroup-action"`
	Extra              *xmlext.Extra
}

var regroupCodec = xmlio.New[Regroup](
	xmlio.Schema{Root: "mcpttregroup", Namespace: "urn:3gpp:ns:preconfiguredRegroup:1.0", RefuseRepeats: true},
)

// ParseRegroup decodes a regroup body.
func ParseRegroup(data []byte) (*Regroup, error) { return regroupCodec.Parse(data) }

// Marshal encodes the body.
func (r *Regroup) Marshal() ([]byte, error) { return regroupCodec.Marshal(r) }

// MarshalXML implements [xml.Marshaler].
func (r Regroup) MarshalXML(e *xml.Encoder, _ xml.StartElement) error {
	return regroupCodec.Encode(e, &r)
}

// UnmarshalXML implements [xml.Unmarshaler].
func (r *Regroup) UnmarshalXML(d *xml.Decoder, start xml.StartElement) error {
	return regroupCodec.Decode(d, start, r)
}
