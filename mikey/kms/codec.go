package kms

import (
	"encoding/xml"
	"slices"

	"github.com/go-mcptt/mcptt/internal/xmlio"
	"github.com/go-mcptt/mcptt/internal/xmlsig"
	"github.com/go-mcptt/mcptt/xmlext"
)

// The media type and XML namespace of KMS documents.
const (
	ContentType = "application/xml"
	Namespace   = "urn:3gpp:ns:mcsecKMSInterface:1.0"
)

const (
	xencNamespace = "http://www.w3.org/2001/04/xmlenc#"
	extNamespace  = "urn:3gpp:ns:mcsecKMSInterface:extensions:1.0"
	xsiNamespace  = "http://www.w3.org/2001/XMLSchema-instance"

	requestRoot  = "KmsRequest"
	responseRoot = "KmsResponse"
	signedPrefix = "Signed"
)

type signedRequest struct {
	Request Request `xmlio:"KmsRequest,required"`
	Extra   *xmlext.Extra
}

type signedResponse struct {
	Response Response `xmlio:"KmsResponse,required"`
	Extra    *xmlext.Extra
}

func schema(root string) xmlio.Schema {
	prefixes := map[string]string{"xenc": xencNamespace, "ds": xmlsig.Namespace, "xsi": xsiNamespace, "ext": extNamespace}
	return xmlio.Schema{Root: root, Namespace: Namespace, Prefixes: prefixes, RefuseRepeats: true}
}

var (
	requestCodec        = xmlio.New[Request](schema(requestRoot))
	responseCodec       = xmlio.New[Response](schema(responseRoot))
	signedRequestCodec  = xmlio.New[signedRequest](schema(signedPrefix + requestRoot))
	signedResponseCodec = xmlio.New[signedResponse](schema(signedPrefix + responseRoot))
)

// ParseRequest decodes a KmsRequest, or the one in a SignedKmsRequest without
// checking its signature.
func ParseRequest(data []byte) (*Request, error) {
	if name, _ := xmlio.Sniff(data); !signedRequestCodec.IsRoot(name) {
		return requestCodec.Parse(data)
	}
	signed, err := signedRequestCodec.Parse(data)
	if err != nil {
		return nil, err
	}
	return &signed.Request, nil
}

// ParseResponse decodes a KmsResponse, or the one in a SignedKmsResponse without
// checking its signature.
func ParseResponse(data []byte) (*Response, error) {
	if name, _ := xmlio.Sniff(data); !signedResponseCodec.IsRoot(name) {
		return responseCodec.Parse(data)
	}
	signed, err := signedResponseCodec.Parse(data)
	if err != nil {
		return nil, err
	}
	return &signed.Response, nil
}

// Marshal encodes the document.
func (r *Request) Marshal() ([]byte, error) { return requestCodec.Marshal(r) }

// MarshalXML implements xml.Marshaler.
func (r Request) MarshalXML(e *xml.Encoder, _ xml.StartElement) error {
	return requestCodec.Encode(e, &r)
}

// UnmarshalXML implements xml.Unmarshaler.
func (r *Request) UnmarshalXML(d *xml.Decoder, start xml.StartElement) error {
	return requestCodec.Decode(d, start, r)
}

// Marshal encodes the document. Keys that are not wrapped are in it in the clear.
func (r *Response) Marshal() ([]byte, error) {
	root, err := r.tree()
	if err != nil {
		return nil, err
	}
	return xmlio.MarshalTree(root, nil)
}

// MarshalXML implements xml.Marshaler.
func (r Response) MarshalXML(e *xml.Encoder, _ xml.StartElement) error {
	root, err := r.tree()
	if err != nil {
		return err
	}
	return xmlio.EncodeTree(e, root, nil)
}

// UnmarshalXML implements xml.Unmarshaler.
func (r *Response) UnmarshalXML(d *xml.Decoder, start xml.StartElement) error {
	return responseCodec.Decode(d, start, r)
}

func (r *Response) tree() (xmlext.Element, error) {
	root, err := responseCodec.Tree(r)
	addSchemaTypes(&root)
	return root, err
}

// addSchemaTypes writes the xsi:type attributes, which follow from the content.
func addSchemaTypes(e *xmlext.Element) {
	has := func(names ...string) bool {
		return slices.ContainsFunc(e.Children, func(c xmlext.Element) bool { return slices.Contains(names, c.Name.Local) })
	}
	if e.Name.Space != Namespace {
		return
	}
	var schemaType string
	switch e.Name.Local {
	case "KmsInit", "KmsKeyProv":
		if has("NewTransportKey", "NewIntegrityKey") {
			schemaType = e.Name.Local + "TkIkType"
		}
	case "UserDecryptKey", "UserSigningKeySSK", "UserPubTokenPVT":
		schemaType = "KeyContentType"
		if has("EncryptedKey") {
			schemaType = "EncKeyContentType"
		}
	}
	name := xml.Name{Space: xsiNamespace, Local: "type"}
	if schemaType != "" && !slices.ContainsFunc(e.Attr, func(a xml.Attr) bool { return a.Name == name }) {
		e.Attr = append(slices.Clip(e.Attr), xml.Attr{Name: name, Value: schemaType})
	}
	e.Children = slices.Clone(e.Children) // unknown elements are the caller's
	for i := range e.Children {
		addSchemaTypes(&e.Children[i])
	}
}
