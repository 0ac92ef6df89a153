package xmlio

import (
	"encoding/xml"
	"fmt"
	"strconv"
	"unicode"
	"unicode/utf8"

	"github.com/go-mcptt/mcptt/xmlext"
)

const (
	xmlNamespace  = "http://www.w3.org/XML/1998/namespace"
	xencNamespace = "http://www.w3.org/2001/04/xmlenc#"
)

// A writer makes the root's namespace the default, and declares every other one
// once, on the root.
type writer struct {
	e            *xml.Encoder
	home         string
	preferred    map[string]string // namespace by prefix
	prefixes     map[string]string // prefix by namespace
	declarations []xml.Attr
}

func writeTree(e *xml.Encoder, root xmlext.Element, preferred map[string]string) error {
	w := writer{e: e, home: root.Name.Space, preferred: preferred, prefixes: map[string]string{xmlNamespace: "xml"}}
	if err := w.prepare(&root, 1); err != nil {
		return err
	}
	return w.element(&root, "", w.declarations)
}

// prepare checks a tree and gives its namespaces their prefixes.
func (w *writer) prepare(e *xmlext.Element, depth int) error {
	fail := func(err error) error { return &xmlext.Error{Name: "<" + clip(e.Name.Local) + ">", Err: err} }
	if depth > xmlext.MaxDepth {
		return fail(fmt.Errorf("%w: elements nest more than %d deep", xmlext.ErrTooLarge, xmlext.MaxDepth))
	}
	if err := checkNames(e.Name, e.Attr); err != nil {
		return fail(err)
	}
	if err := checkText(e.Text, e.Tail); err != nil {
		return fail(err)
	}
	if e.Name.Space != w.home {
		w.declare(e.Name.Space)
	}
	for _, a := range e.Attr {
		if err := checkText(a.Value); err != nil {
			return fail(fmt.Errorf("attribute %s: %w", a.Name.Local, err))
		}
		w.declare(a.Name.Space)
	}
	for i := range e.Children {
		if err := w.prepare(&e.Children[i], depth+1); err != nil {
			return err
		}
	}
	return nil
}

func (w *writer) declare(namespace string) {
	if namespace == "" || w.prefixes[namespace] != "" {
		return
	}
	prefix := usualPrefix(namespace)
	if prefix == "" || w.preferred[prefix] != "" {
		prefix = "ns" + strconv.Itoa(len(w.prefixes))
	}
	found := false
	for p, uri := range w.preferred {
		if uri == namespace && (!found || p < prefix) {
			prefix, found = p, true
		}
	}
	w.prefixes[namespace] = prefix
	w.declarations = append(w.declarations, xml.Attr{Name: xml.Name{Local: "xmlns:" + prefix}, Value: namespace})
}

func usualPrefix(namespace string) string {
	switch namespace {
	case xencNamespace:
		return "xenc"
	case "http://www.w3.org/2000/09/xmldsig#":
		return "ds"
	case "http://www.w3.org/2001/XMLSchema-instance":
		return "xsi"
	}
	return ""
}

// element writes e where the default namespace is inScope. Names reach the encoder
// with their prefixes in Local, which keeps it from inventing declarations.
func (w *writer) element(e *xmlext.Element, inScope string, declarations []xml.Attr) error {
	start := xml.StartElement{Name: xml.Name{Local: e.Name.Local}}
	if e.Name.Space != w.home && e.Name.Space != "" {
		start.Name = w.prefixed(e.Name)
	} else if e.Name.Space != inScope {
		inScope = e.Name.Space
		start.Attr = append(start.Attr, xml.Attr{Name: xml.Name{Local: "xmlns"}, Value: inScope})
	}
	start.Attr = append(start.Attr, declarations...)
	for _, a := range e.Attr {
		start.Attr = append(start.Attr, xml.Attr{Name: w.prefixed(a.Name), Value: a.Value})
	}
	if err := w.e.EncodeToken(start); err != nil {
		return err
	}
	if err := w.text(e.Text); err != nil {
		return err
	}
	for i := range e.Children {
		if err := w.element(&e.Children[i], inScope, nil); err != nil {
			return err
		}
		if err := w.text(e.Children[i].Tail); err != nil {
			return err
		}
	}
	return w.e.EncodeToken(start.End())
}

func (w *writer) text(s string) error {
	if s == "" {
		return nil
	}
	return w.e.EncodeToken(xml.CharData(s))
}

func (w *writer) prefixed(n xml.Name) xml.Name {
	if n.Space == "" {
		return n
	}
	return xml.Name{Local: w.prefixes[n.Space] + ":" + n.Local}
}

// checkText refuses what XML 1.0 cannot carry, which the encoder would replace silently.
func checkText(texts ...string) error {
	for _, s := range texts {
		if !utf8.ValidString(s) {
			return fmt.Errorf("%w: text is not UTF-8", xmlext.ErrInvalid)
		}
		for _, r := range s {
			if r < ' ' && r != '\t' && r != '\n' && r != '\r' || r == 0xfffe || r == 0xffff {
				return fmt.Errorf("%w: XML cannot hold the character %U", xmlext.ErrInvalid, r)
			}
		}
	}
	return nil
}

func checkNames(name xml.Name, attr []xml.Attr) error {
	if !isName(name.Local) {
		return fmt.Errorf("%w: %q is no element name", xmlext.ErrMalformed, clip(name.Local))
	}
	seen := map[xml.Name]bool{}
	for _, a := range attr {
		if !isName(a.Name.Local) || isDeclaration(a.Name) {
			return fmt.Errorf("%w: %q is no attribute name", xmlext.ErrMalformed, clip(a.Name.Local))
		}
		if seen[a.Name] {
			return fmt.Errorf("%w: attribute %s is repeated", xmlext.ErrMalformed, clip(a.Name.Local))
		}
		seen[a.Name] = true
	}
	return nil
}

func isName(s string) bool {
	for i, r := range s {
		if r == '_' || unicode.IsLetter(r) {
			continue
		}
		if i == 0 || r != '-' && r != '.' && r != '·' && !unicode.IsDigit(r) && !unicode.IsMark(r) {
			return false
		}
	}
	return s != ""
}
