package pidf

import (
	"encoding/xml"
	"fmt"
	"regexp"
	"strings"

	"github.com/go-mcptt/mcptt/internal/xmlio"
	"github.com/go-mcptt/mcptt/xmlext"
)

// FilterContentType is the media type of a [FilterSet].
const FilterContentType = "application/simple-filter+xml"

// A FilterSet narrows the notifications of a subscription (RFC 4661, TS 24.379 9.3.2).
type FilterSet struct {
	Bindings []Binding `xmlio:"ns-bindings/ns-binding"`
	Filters  []Filter  `xmlio:"filter,required"`
	Extra    *xmlext.Extra
}

// A Binding gives a prefix its namespace in the expressions of a filter.
type Binding struct {
	Prefix    string `xmlio:"@prefix,always"`
	Namespace string `xmlio:"@urn,always"`
}

// A Filter selects parts of a document by XPath expressions.
type Filter struct {
	ID      string   `xmlio:"@id,always"`
	URI     string   `xmlio:"@uri"`
	Include []string `xmlio:"what/include"`
	Exclude []string `xmlio:"what/exclude"`
	Extra   *xmlext.Extra
}

// TupleFilter selects one tuple: a client in a per-user document, or a user in a
// per-group one. XPath cannot hold an ID with both kinds of quotation mark.
func TupleFilter(id string, mcdata bool) (*FilterSet, error) {
	quote := `"`
	if strings.Contains(id, quote) {
		quote = `'`
	}
	if strings.Contains(id, quote) {
		return nil, fmt.Errorf("pidf: %w: tuple ID %.80q has both kinds of quotation mark", xmlext.ErrInvalid, id)
	}
	return newFilterSet(mcdata, "//pidf:presence/pidf:tuple[@id="+quote+id+quote+"]"), nil
}

// GroupFilter selects all of a group's dynamic data, its members too (TS 24.379 9.3.2.2).
func GroupFilter() *FilterSet {
	// The prefix is wrong for these names, but it is what the standard and servers use.
	return newFilterSet(false,
		"//pidf:presence/pidf:groupStatus/@pidf:ModifiedBy",
		"//pidf:presence/pidf:additionalData/@pidf:groupBroadcastAlias",
		"//pidf:presence/pidf:additionalData/@pidf:groupRegroupAlias",
		"//pidf:presence/pidf:additionalData/@pidf:groupCallOngoing",
		`//pidf:presence/pidf:tuple/pidf:status/pidf:affiliation/@pidf:client [@pidf:status="affiliated"]`)
}

func newFilterSet(mcdata bool, include ...string) *FilterSet {
	service := Binding{"mcpttPI10", mcpttNamespace}
	if mcdata {
		service = Binding{"mcdataPI10", mcdataNamespace}
	}
	return &FilterSet{Bindings: []Binding{{"pidf", namespace}, service}, Filters: []Filter{{ID: "f1", Include: include}}}
}

var tupleExpression = regexp.MustCompile(`[/:]tuple\s*\[\s*@id\s*=\s*(?:"([^"]*)"|'([^']*)')\s*\]`)

// TupleIDs returns the tuples that the set selects by their IDs.
func (s *FilterSet) TupleIDs() []string {
	var ids []string
	for _, f := range s.Filters {
		for _, expression := range f.Include {
			if m := tupleExpression.FindStringSubmatch(expression); m != nil {
				ids = append(ids, m[1]+m[2])
			}
		}
	}
	return ids
}

var filterCodec = xmlio.New[FilterSet](xmlio.Schema{Root: "filter-set", Namespace: "urn:ietf:params:xml:ns:simple-filter"})

// ParseFilterSet decodes a simple-filter body.
func ParseFilterSet(data []byte) (*FilterSet, error) { return filterCodec.Parse(data) }

// Marshal encodes the body.
func (s *FilterSet) Marshal() ([]byte, error) { return filterCodec.Marshal(s) }

// MarshalXML implements [xml.Marshaler].
func (s FilterSet) MarshalXML(e *xml.Encoder, _ xml.StartElement) error {
	return filterCodec.Encode(e, &s)
}

// UnmarshalXML implements [xml.Unmarshaler].
func (s *FilterSet) UnmarshalXML(d *xml.Decoder, start xml.StartElement) error {
	return filterCodec.Decode(d, start, s)
}
