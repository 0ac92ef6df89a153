// Package xcapnode reads and changes the part of an XML document that an XCAP node selector
// names (RFC 4825 6.3 and 8). It works on the document's text, since the standard has a
// fragment travel as it is written, with the namespace prefixes of its place.
//
// A selector is as in the URI, percent-encoded, with its query of xmlns() bindings. A name
// with no prefix is in the namespace of the document's root.
package xcapnode

import (
	"encoding/xml"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strconv"
	"strings"
)

// The media types of the parts of a document.
const (
	ElementType    = "application/xcap-el+xml"
	AttributeType  = "application/xcap-att+xml"
	NamespacesType = "application/xcap-ns+xml"
)

// Errors for errors.Is, with the HTTP status that each stands for.
var (
	ErrPrefix    = errors.New("the node selector has a prefix that its query does not bind") // 400
	ErrNoNode    = errors.New("there is no such node")                                       // 404
	ErrReadOnly  = errors.New("namespace bindings can only be read")                         // 405
	ErrMediaType = errors.New("the body is not of the type that the node takes")             // 415
)

// A Conflict is a 409, by the name of its element in an xcap-error body (RFC 4825 11).
type Conflict string

// The conflicts that concern nodes.
const (
	NoParent          Conflict = "no-parent"
	NotFragment       Conflict = "not-xml-frag"
	NotAttributeValue Conflict = "not-xml-att-value"
	NotUTF8           Conflict = "not-utf-8"
	CannotInsert      Conflict = "cannot-insert"
	CannotDelete      Conflict = "cannot-delete"
)

func (c Conflict) Error() string { return string(c) }

const (
	maxSelector  = 4096 // octets
	xmlNamespace = "http://www.w3.org/XML/1998/namespace"
)

// A selector is steps down to an element, and at most one of the two ends.
type selector struct {
	steps      []step
	attribute  *xml.Name
	namespaces bool
}

type step struct {
	name      xml.Name // Local is "*" for any; Space is empty for the root's
	position  int      // from 1; 0 for any
	attribute *xml.Attr
}

const qname = `[^\s/\[\]@="'<>&*:]+(?::[^\s/\[\]@="'<>&*:]+)?`

var (
	stepPattern      = regexp.MustCompile(`^(\*|` + qname + `)(?:\[([1-9]\d{0,8})\])?(?:\[@(` + qname + `)=("[^"<]*"|'[^'<]*')\])?(?:/|$)`)
	attributePattern = regexp.MustCompile(`^@(` + qname + `)$`)
	bindingPattern   = regexp.MustCompile(`xmlns\(\s*([^\s=()]+)\s*=\s*((?:[^()^]|\^[()^])*)\)`)
	unescapeBinding  = strings.NewReplacer("^(", "(", "^)", ")", "^^", "^")
)

// parseSelector takes a selector that it cannot read for one that selects nothing (RFC 4825 8).
func parseSelector(text string) (s selector, err error) {
	path, query, _ := strings.Cut(text, "?")
	path, pathErr := url.PathUnescape(path)
	query, queryErr := url.PathUnescape(query)
	if len(text) > maxSelector || pathErr != nil || queryErr != nil || strings.HasSuffix(path, "/") {
		return s, fmt.Errorf("%w: the selector is too long or malformed", ErrNoNode)
	}
	bound := map[string]string{"xml": xmlNamespace}
	for _, m := range bindingPattern.FindAllStringSubmatch(query, -1) {
		bound[m[1]] = unescapeBinding.Replace(m[2])
	}
	expand := func(name string) xml.Name {
		prefix, local, qualified := strings.Cut(name, ":")
		if !qualified {
			return xml.Name{Local: name}
		}
		if bound[prefix] == "" {
			err = ErrPrefix
		}
		return xml.Name{Space: bound[prefix], Local: local}
	}
	for m := stepPattern.FindStringSubmatch(path); m != nil; m = stepPattern.FindStringSubmatch(path) {
		next := step{name: expand(m[1])}
		next.position, _ = strconv.Atoi(m[2]) // digits, or none
		if m[3] != "" {
			value, ok := unquote(m[4])
			if !ok {
				break
			}
			next.attribute = &xml.Attr{Name: expand(m[3]), Value: value}
		}
		s.steps, path = append(s.steps, next), path[len(m[0]):]
	}
	if m := attributePattern.FindStringSubmatch(path); m != nil {
		s.attribute, path = new(expand(m[1])), ""
	}
	s.namespaces = path == "namespace::*"
	if len(s.steps) == 0 || path != "" && !s.namespaces {
		return s, fmt.Errorf("%w: the selector cannot be read at %.80q", ErrNoNode, path)
	}
	return s, err
}

// unquote reads XML's AttValue.
func unquote(quoted string) (string, bool) {
	if len(quoted) < 2 || strings.IndexByte(quoted[1:], quoted[0]) != len(quoted)-2 {
		return "", false
	}
	token, err := xml.NewDecoder(strings.NewReader("<a b=" + quoted + "/>")).RawToken()
	if start, ok := token.(xml.StartElement); ok && err == nil && len(start.Attr) == 1 {
		return start.Attr[0].Value, true
	}
	return "", false
}
