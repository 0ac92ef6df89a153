// Package xmlext holds what the XML bodies of this module have in common: the
// content that a body's struct has no field for, and the errors of reading one.
//
// A decoded struct keeps unknown elements, unknown attributes and encrypted values
// in its Extra field, and encoding writes them back, so a proxy loses nothing.
// Extra is nil when there are none. Comments and prefixes are not kept.
//
// A body with encrypted values is returned together with an error that matches
// [ErrEncrypted], so that an unreadable emergency indication is never taken for an
// absent one. Everything else in it is decoded, and it encodes again unchanged.
package xmlext

import (
	"encoding/xml"
	"slices"
)

// EncryptedText is what a string field holds in place of an encrypted value.
const EncryptedText = "[encrypted]"

// An Element is an XML element with no type of its own. Names hold namespace URIs.
type Element struct {
	Name     xml.Name
	Attr     []xml.Attr
	Text     string // before the first child
	Children []Element
	Tail     string // after the end tag, in mixed content
}

// Extra is the content of an element that its struct has no field for.
//
// Each item has a Path that leads from that element to where the item belongs:
// names joined by "/", such as "mcptt-Params/anyExt", or "" for the element itself.
// One of several like elements is numbered from 1, as in "group[2]".
type Extra struct {
	Elements   []Unknown
	Attributes []UnknownAttr
	Encrypted  []Encrypted
}

// An Unknown is an element that no field stands for.
type Unknown struct {
	Path    string // of its parent
	Before  string // the known sibling that it precedes; "" puts it at the schema's extension point
	Element Element
}

// An UnknownAttr is an attribute that no field stands for.
type UnknownAttr struct {
	Path string // of its element
	Attr xml.Attr
}

// An Encrypted is a known element whose content is encrypted (TS 24.379 6.6.2).
// It is written back for as long as its field is left as it was decoded.
type Encrypted struct {
	Path    string // of the element itself
	Element Element
}

// Find returns the first unknown element of that name. x may be nil.
func (x *Extra) Find(name xml.Name) (Element, bool) {
	if x != nil {
		for _, u := range x.Elements {
			if u.Element.Name == name {
				return u.Element, true
			}
		}
	}
	return Element{}, false
}

// IsEncrypted reports whether a known element with that local name, such as
// "emergency-ind", came encrypted. x may be nil.
func (x *Extra) IsEncrypted(local string) bool {
	return x != nil && slices.ContainsFunc(x.Encrypted, func(e Encrypted) bool { return e.Element.Name.Local == local })
}
