package callsetup

import (
	"encoding/xml"
	"errors"
	"slices"

	"github.com/go-mcptt/mcptt/internal/xmlio"
	"github.com/go-mcptt/mcptt/xmlext"
)

// ResourceListsContentType is the media type of [ResourceLists].
const ResourceListsContentType = "application/resource-lists+xml"

// ResourceLists names the users that a request is for, or the documents of a
// subscription (RFC 4826, RFC 5366).
type ResourceLists struct {
	Lists []ResourceList `xmlio:"list"`
	Extra *xmlext.Extra
}

// A ResourceList holds entries and further lists.
type ResourceList struct {
	Name        string          `xmlio:"@name"`
	DisplayName string          `xmlio:"display-name"`
	Entries     []ResourceEntry `xmlio:"entry"`
	Lists       []ResourceList  `xmlio:"list"`
	Extra       *xmlext.Extra
}

// A ResourceEntry is one user or document. In a REFER its URI is a [Referral].
type ResourceEntry struct {
	URI         string `xmlio:"@uri,required"`
	CopyControl string `xmlio:"@cc:copyControl"` // "to", "cc" or "bcc" (RFC 5364)
	DisplayName string `xmlio:"display-name"`
	Extra       *xmlext.Extra
}

var resourceListsCodec = xmlio.New[ResourceLists](xmlio.Schema{
	Root:      "resource-lists",
	Namespace: "urn:ietf:params:xml:ns:resource-lists",
	Prefixes:  map[string]string{"cc": "urn:ietf:params:xml:ns:copycontrol"},
})

// NewResourceLists returns one list of those URIs.
func NewResourceLists(uris ...string) *ResourceLists {
	var list ResourceList
	for _, uri := range uris {
		list.Entries = append(list.Entries, ResourceEntry{URI: uri})
	}
	return &ResourceLists{Lists: []ResourceList{list}}
}

// ParseResourceLists decodes a resource-lists body.
func ParseResourceLists(data []byte) (*ResourceLists, error) { return resourceListsCodec.Parse(data) }

// URIs returns the URI of every entry, nested lists included.
func (r *ResourceLists) URIs() []string { return appendURIs(nil, r.Lists) }

func appendURIs(uris []string, lists []ResourceList) []string {
	for _, list := range lists {
		for _, e := range list.Entries {
			uris = append(uris, e.URI)
		}
		uris = appendURIs(uris, list.Lists)
	}
	return uris
}

// RecipientList returns the part that addresses a request to those URIs (RFC 5366).
// For a REFER, give it a ContentID.
func RecipientList(uris ...string) (Part, error) {
	data, err := NewResourceLists(uris...).Marshal()
	return Part{ContentType: ResourceListsContentType, Header: Header{{"Content-Disposition", "recipient-list"}}, Data: data}, err
}

// Recipients returns the URIs in the body's resource list. Having none is an error.
func (b Body) Recipients() ([]string, error) {
	// TS 24.379 often drops the "+xml", and so do some clients.
	i := slices.IndexFunc(b, func(p Part) bool { return p.Is(ResourceListsContentType) || p.Is("application/resource-lists") })
	if i < 0 {
		return nil, errors.New("callsetup: no resource-lists body")
	}
	lists, err := ParseResourceLists(b[i].Data)
	if err != nil {
		return nil, err
	}
	uris := lists.URIs()
	if len(uris) == 0 {
		return nil, errors.New("callsetup: the resource list is empty")
	}
	return uris, nil
}

// Marshal encodes the body.
func (r *ResourceLists) Marshal() ([]byte, error) { return resourceListsCodec.Marshal(r) }

// MarshalXML implements [xml.Marshaler].
func (r ResourceLists) MarshalXML(e *xml.Encoder, _ xml.StartElement) error {
	return resourceListsCodec.Encode(e, &r)
}

// UnmarshalXML implements [xml.Unmarshaler].
func (r *ResourceLists) UnmarshalXML(d *xml.Decoder, start xml.StartElement) error {
	return resourceListsCodec.Decode(d, start, r)
}
