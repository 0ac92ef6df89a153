package sim

import (
	"fmt"
	"html"
	"slices"
	"strings"

	"github.com/beevik/etree"
)

// Media types of bodies.
const (
	SDPType         = "application/sdp"
	MIKEYType       = "application/mikey"
	InfoType        = "application/vnd.3gpp.mcptt-info+xml"
	DataInfoType    = "application/vnd.3gpp.mcdata-info+xml"
	LocationType    = "application/vnd.3gpp.mcptt-location-info+xml"
	MBMSType        = "application/vnd.3gpp.mcptt-mbms-usage-info+xml"
	CommandType     = "application/vnd.3gpp.mcptt-affiliation-command+xml"
	DataCommandType = "application/vnd.3gpp.mcdata-affiliation-command+xml"
	RegroupType     = "application/vnd.3gpp.mcptt-regroup+xml"
	ListsType       = "application/resource-lists+xml"
	PIDFType        = "application/pidf+xml"
	FilterType      = "application/simple-filter+xml"
	SettingsType    = "application/poc-settings+xml"
	ConferenceType  = "application/conference-info+xml"
	XCAPDiffType    = "application/xcap-diff+xml"
	signaturesType  = "application/vnd.3gpp.mcptt-signed+xml"
)

// Feature tags and headers that mark MCPTT (TS 24.379 annex D).
const (
	ICSI             = "urn:urn-7:3gpp-service.ims.icsi.mcptt"
	ICSITag          = `+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`
	Tags             = ";+g.3gpp.mcptt;" + ICSITag
	AcceptMCPTT      = "Accept-Contact: *;+g.3gpp.mcptt;require;explicit"
	AcceptICSI       = "Accept-Contact: *;" + ICSITag + ";require;explicit"
	PreferredService = "P-Preferred-Service: " + ICSI
	AssertedService  = "P-Asserted-Service: " + ICSI
)

var roots = map[string]struct{ name, namespace string }{
	InfoType:        {"mcpttinfo", "urn:3gpp:ns:mcpttInfo:1.0"},
	DataInfoType:    {"mcdatainfo", "urn:3gpp:ns:mcdataInfo:1.0"},
	LocationType:    {"location-info", "urn:3gpp:ns:mcpttLocationInfo:1.0"},
	MBMSType:        {"mcptt-mbms-usage-info", "urn:3gpp:ns:mcpttMbmsUsage:1.0"},
	CommandType:     {"command-list", "urn:3gpp:ns:affiliationCommand:1.0"},
	DataCommandType: {"command-list", "urn:3gpp:ns:affiliationCommand:1.0"},
	RegroupType:     {"mcpttregroup", "urn:3gpp:ns:preconfiguredRegroup:1.0"},
	ListsType:       {"resource-lists", "urn:ietf:params:xml:ns:resource-lists"},
	PIDFType:        {"presence", "urn:ietf:params:xml:ns:pidf"},
	FilterType:      {"filter-set", "urn:ietf:params:xml:ns:simple-filter"},
	SettingsType:    {"poc-settings", "urn:oma:params:xml:ns:poc:poc-settings"},
	ConferenceType:  {"conference-info", "urn:ietf:params:xml:ns:conference-info"},
	XCAPDiffType:    {"xcap-diff", "urn:ietf:params:xml:ns:xcap-diff"},
	signaturesType:  {"signatures", "urn:3gpp:ns:mcpttSignedDoc:1.0"},
}

// El writes an element. The tag may go on with attributes.
func El(tag string, content ...string) string {
	name, _, _ := strings.Cut(tag, " ")
	return "<" + tag + ">" + strings.Join(content, "") + "</" + name + ">"
}

// Attr writes an attribute, with a space before it.
func Attr(name, value string) string { return " " + name + `="` + html.EscapeString(value) + `"` }

// XML writes a document of a media type: its root with more attributes, around the content.
func XML(mediaType, attributes string, content ...string) Part {
	root := roots[mediaType]
	document := El(root.name+Attr("xmlns", root.namespace)+attributes, content...)
	return Part{Type: mediaType, Data: `<?xml version="1.0" encoding="UTF-8"?>` + "\r\n" + document}
}

// Info writes an mcptt-info body with these children of mcptt-Params.
func Info(params ...string) Part { return XML(InfoType, "", El("mcptt-Params", params...)) }

// URI writes an mcptt-info element that holds a URI.
func URI(name, uri string) string {
	return El(name+` type="Normal"`, El("mcpttURI", html.EscapeString(uri)))
}

// Text writes an mcptt-info element that holds a string.
func Text(name, s string) string {
	return El(name+` type="Normal"`, El("mcpttString", html.EscapeString(s)))
}

// Bool writes an mcptt-info element that holds a boolean.
func Bool(name string, b bool) string {
	return El(name+` type="Normal"`, El("mcpttBoolean", fmt.Sprint(b)))
}

// Recipients writes a resource list of URIs (RFC 5366).
func Recipients(uris ...string) Part {
	var entries []string
	for _, uri := range uris {
		entries = append(entries, El("entry"+Attr("uri", uri)))
	}
	list := XML(ListsType, "", El("list", entries...))
	list.Disposition = "recipient-list"
	return list
}

// A Node is a received XML element. Paths below it are etree's: local names joined
// by "/", with filters such as [@id='x'] or [2]. A last step "@name" is an attribute.
type Node struct {
	*etree.Element
	run *Run
}

// ParseXML checks that a document is well formed and has that root.
func (r *Run) ParseXML(data, rootName, namespace string) Node {
	root, err := parseXML(data)
	r.Need(err == nil, "a document "+rootName, fmt.Sprintf("%v in %s", err, data))
	r.Want(root.Tag == rootName && root.NamespaceURI() == namespace, rootName+" in "+namespace, data)
	return Node{root, r}
}

func parseXML(data string) (*etree.Element, error) {
	document := etree.NewDocument()
	document.ReadSettings.ValidateInput = true
	if err := document.ReadFromString(data); err != nil {
		return nil, err
	} else if document.Root() == nil {
		return nil, fmt.Errorf("no XML in %q", data)
	}
	return document.Root(), nil
}

func serialise(e *etree.Element) string {
	var text strings.Builder
	e.WriteTo(&text, &etree.WriteSettings{})
	return text.String()
}

// XML checks that the message has a document of a media type, and returns its root.
func (m *Message) XML(mediaType string) Node {
	return m.run.ParseXML(m.Part(mediaType).Data, roots[mediaType].name, roots[mediaType].namespace)
}

// Info returns the mcptt-Params of the message's mcptt-info body.
func (m *Message) Info() Node {
	return m.XML(InfoType).At("mcptt-Params")
}

// All returns the texts or attribute values at a path. It is no check.
func (n Node) All(path string) (values []string) {
	elements, attribute, isAttribute := strings.Cut("./"+path, "/@")
	for _, e := range n.FindElements(elements) {
		if !isAttribute {
			values = append(values, strings.TrimSpace(e.Text()))
		} else if a := e.SelectAttr(attribute); a != nil {
			values = append(values, a.Value)
		}
	}
	return values
}

// At checks that there is just one element at a path.
func (n Node) At(path string) Node {
	found := n.FindElements("./" + path)
	n.run.Need(len(found) == 1, "one "+path, serialise(n.Element))
	return Node{found[0], n.run}
}

// Get checks that there is just one value at a path and that it is not empty.
func (n Node) Get(path string) string {
	values := n.All(path)
	n.run.Need(len(values) == 1 && values[0] != "", "one value at "+path, serialise(n.Element))
	return values[0]
}

// Is checks that the values at a path are just these, in this order.
func (n Node) Is(path string, want ...string) Node {
	have := n.All(path)
	n.run.Want(slices.Equal(have, want), fmt.Sprintf("%s is %q", path, want), fmt.Sprintf("%q in %s", have, serialise(n.Element)))
	return n
}

// Has checks that there is something at each path.
func (n Node) Has(paths ...string) Node {
	for _, path := range paths {
		n.run.Want(len(n.All(path)) > 0, path, serialise(n.Element))
	}
	return n
}

// Lacks checks that there is nothing at any of the paths.
func (n Node) Lacks(paths ...string) Node {
	for _, path := range paths {
		n.Is(path)
	}
	return n
}

// In checks the element's namespace.
func (n Node) In(namespace string) Node {
	Equal(n.run, "namespace of "+n.Tag, n.NamespaceURI(), namespace)
	return n
}

// URI checks an mcptt-info element that holds a URI.
func (n Node) URI(path, want string) Node {
	return n.Is(path+"/mcpttURI", want)
}

// Bool checks an mcptt-info element that holds a boolean.
func (n Node) Bool(path string, want bool) Node {
	return n.Is(path+"/mcpttBoolean", fmt.Sprint(want))
}
