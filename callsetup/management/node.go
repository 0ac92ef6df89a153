package management

import (
	"encoding/xml"
	"errors"

	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/xcapnode"
	"github.com/go-mcptt/mcptt/xmlext"
)

// node returns the part of a document that a path names, under the tag of the whole (RFC 4825 8.5).
func (d *document) node(p config.Path) (*document, error) {
	if p.Node == "" {
		return d, nil
	}
	contentType, data, err := xcapnode.Get(d.data, p.Node)
	return &document{contentType, d.tag, data}, nodeRefusal(err)
}

// editNode turns a PUT or DELETE of a node into the PUT of the document that it leaves
// (TS 24.481 6.3.6 to 6.3.10), and so holds it to the same rules.
func (c *change) editNode(whole *document) (err error) {
	r := &c.request
	if r.Method == methodDelete {
		r.Body, err = xcapnode.Delete(whole.data, r.Path.Node)
	} else {
		r.Body, c.created, err = xcapnode.Put(whole.data, r.Path.Node, r.ContentType, r.Body)
	}
	r.Method, r.ContentType = methodPut, whole.contentType
	return nodeRefusal(err)
}

func nodeRefusal(err error) error {
	if conflict, ok := errors.AsType[xcapnode.Conflict](err); ok {
		cause := xmlext.Element{Name: xml.Name{Space: "urn:ietf:params:xml:ns:xcap-error", Local: string(conflict)}}
		return refusal{status: 409, conflict: &config.XCAPConflict{Extra: &xmlext.Extra{Elements: []xmlext.Unknown{{Element: cause}}}}}
	}
	switch {
	case errors.Is(err, xcapnode.ErrPrefix):
		return refusal{status: 400, text: err.Error()}
	case errors.Is(err, xcapnode.ErrNoNode):
		return refusal{status: 404, text: err.Error()}
	case errors.Is(err, xcapnode.ErrReadOnly):
		return refusal{status: 405, text: err.Error(), readOnly: true}
	case errors.Is(err, xcapnode.ErrMediaType):
		return refusal{status: 415, text: err.Error()}
	}
	return err
}
