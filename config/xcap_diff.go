package config

import (
	"encoding/xml"

	"github.com/go-mcptt/mcptt/internal/xmlio"
	"github.com/go-mcptt/mcptt/xmlext"
)

// XCAPDiffContentType is the media type of an [XCAPDiff].
const XCAPDiffContentType = "application/xcap-diff+xml"

// An XCAPDiff tells a subscriber which documents have changed (RFC 5874).
type XCAPDiff struct {
	Root       string            `xmlio:"@xcap-root,always"`
	Documents  []DocumentChange  `xmlio:"document"`
	Elements   []ElementChange   `xmlio:"element"`
	Attributes []AttributeChange `xmlio:"attribute"`
	Extra      *xmlext.Extra
}

// A DocumentChange names a document to fetch again or, with no new ETag, one that
// is gone. Patch operations, if any, are in Extra.
type DocumentChange struct {
	Selector      string `xmlio:"@sel,required"` // for [ParsePath]
	NewETag       string `xmlio:"@new-etag"`
	PreviousETag  string `xmlio:"@previous-etag"`
	BodyUnchanged bool   `xmlio:"body-not-changed,flag"`
	Extra         *xmlext.Extra
}

// An ElementChange carries an element's new content. Group keys arrive this way.
type ElementChange struct {
	Selector string     `xmlio:"@sel,required"`
	Exists   *bool      `xmlio:"@exists"`
	Keys     *GroupKeys `xmlio:"mgktp:GKTPs"`
	Extra    *xmlext.Extra
}

// An AttributeChange tells a subscriber the new value of an attribute, or that it is gone.
type AttributeChange struct {
	Selector string `xmlio:"@sel,required"`
	Exists   *bool  `xmlio:"@exists"`
	Value    string `xmlio:"."`
	Extra    *xmlext.Extra
}

var xcapDiffCodec = xmlio.New[XCAPDiff](xmlio.Schema{
	Root: "xcap-diff", Namespace: "urn:ietf:params:xml:ns:xcap-diff", Prefixes: map[string]string{"mgktp": groupKeysNamespace},
})

// ParseXCAPDiff decodes an xcap-diff body.
func ParseXCAPDiff(data []byte) (*XCAPDiff, error) { return xcapDiffCodec.Parse(data) }

// Marshal encodes the document.
func (x *XCAPDiff) Marshal() ([]byte, error) { return xcapDiffCodec.Marshal(x) }

// MarshalXML implements [xml.Marshaler].
func (x XCAPDiff) MarshalXML(e *xml.Encoder, _ xml.StartElement) error {
	return xcapDiffCodec.Encode(e, &x)
}

// UnmarshalXML implements [xml.Unmarshaler].
func (x *XCAPDiff) UnmarshalXML(d *xml.Decoder, start xml.StartElement) error {
	return xcapDiffCodec.Decode(d, start, x)
}
