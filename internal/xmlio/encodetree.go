package xmlio

import (
	"encoding/xml"

	"github.com/go-mcptt/mcptt/xmlext"
)

// EncodeTree is MarshalTree for a MarshalXML method.
func EncodeTree(e *xml.Encoder, root xmlext.Element, prefixes map[string]string) error {
	return writeTree(e, root, prefixes)
}
