package config

import (
	"encoding/xml"

	"github.com/go-mcptt/mcptt/internal/xmlio"
	"github.com/go-mcptt/mcptt/xmlext"
)

// GroupOperationContentType is the media type of a [GroupOperation].
const GroupOperationContentType = "application/vnd.3gpp.GMOP+xml"

// A GroupOperation is a GMOP document (TS 24.481 7.3), the body of an HTTP POST to
// the group management server or of its response. Set one field.
type GroupOperation struct {
	GetWithoutMembers   bool       `xmlio:"request/get-excluding-memberlist,flag"`
	Regroup             *Group     `xmlio:"request/group-regroup-creation/ls:group"` // the temporary group to create
	RegroupCheck        *Regrouped `xmlio:"request/group-regroup-check/gi:on-network-regrouped"`
	RegroupNotification *Regrouped `xmlio:"request/group-regroup-notification/gi:on-network-regrouped"`
	CreatedETag         string     `xmlio:"response/group-regroup-creation-response/temporary-group-document-ETag"`
	Extra               *xmlext.Extra
}

var groupOperationCodec = xmlio.New[GroupOperation](xmlio.Schema{
	Root: "document", Namespace: "urn:3gpp:ns:mcpttGMOP:1.0", Prefixes: groupPrefixes, Converters: converters, ForeignLast: true,
})

// ParseGroupOperation decodes a GMOP document.
func ParseGroupOperation(data []byte) (*GroupOperation, error) {
	return groupOperationCodec.Parse(data)
}

// Marshal encodes the document.
func (g *GroupOperation) Marshal() ([]byte, error) { return groupOperationCodec.Marshal(g) }

// MarshalXML implements [xml.Marshaler].
func (g GroupOperation) MarshalXML(e *xml.Encoder, _ xml.StartElement) error {
	return groupOperationCodec.Encode(e, &g)
}

// UnmarshalXML implements [xml.Unmarshaler].
func (g *GroupOperation) UnmarshalXML(d *xml.Decoder, start xml.StartElement) error {
	return groupOperationCodec.Decode(d, start, g)
}
