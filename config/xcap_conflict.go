package config

import (
	"encoding/xml"

	"github.com/go-mcptt/mcptt/internal/xmlio"
	"github.com/go-mcptt/mcptt/xmlext"
)

// XCAPConflictContentType is the media type of an [XCAPConflict].
const XCAPConflictContentType = "application/xcap-error+xml"

// An XCAPConflict is the body of a 409 response (RFC 4825 11). Set one field.
// Causes that only concern parts of documents are in Extra.
type XCAPConflict struct {
	NotWellFormed *Cause     `xmlio:"not-well-formed"`
	NotValid      *Cause     `xmlio:"schema-validation-error"`
	Constraint    *Cause     `xmlio:"constraint-failure"`
	NotUnique     *Duplicate `xmlio:"uniqueness-failure"`
	Extra         *xmlext.Extra
}

// A Cause is one reason for which an XCAP server refuses a change. Its phrase is optional.
type Cause struct {
	Phrase string `xmlio:"@phrase"`
}

// A Duplicate lists the fields whose values are taken.
type Duplicate struct {
	Phrase string       `xmlio:"@phrase"`
	Fields []TakenField `xmlio:"exists,required"`
}

// A TakenField may come with values that are free, such as other group IDs.
type TakenField struct {
	Field        string   `xmlio:"@field,always"`
	Alternatives []string `xmlio:"alt-value"`
}

var xcapConflictCodec = xmlio.New[XCAPConflict](xmlio.Schema{Root: "xcap-error", Namespace: "urn:ietf:params:xml:ns:xcap-error"})

// ParseXCAPConflict decodes an xcap-error body.
func ParseXCAPConflict(data []byte) (*XCAPConflict, error) { return xcapConflictCodec.Parse(data) }

// Marshal encodes the document.
func (x *XCAPConflict) Marshal() ([]byte, error) { return xcapConflictCodec.Marshal(x) }

// MarshalXML implements [xml.Marshaler].
func (x XCAPConflict) MarshalXML(e *xml.Encoder, _ xml.StartElement) error {
	return xcapConflictCodec.Encode(e, &x)
}

// UnmarshalXML implements [xml.Unmarshaler].
func (x *XCAPConflict) UnmarshalXML(d *xml.Decoder, start xml.StartElement) error {
	return xcapConflictCodec.Decode(d, start, x)
}

// Alternative returns a value, such as a group ID, that the server would take instead of
// one that is in use, or "". x may be nil.
func (x *XCAPConflict) Alternative() string {
	if x == nil || x.NotUnique == nil {
		return ""
	}
	for _, field := range x.NotUnique.Fields {
		if len(field.Alternatives) > 0 {
			return field.Alternatives[0]
		}
	}
	return ""
}
