package xcapnode

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/xmlext"
)

// An element knows where it is in its document's text.
type element struct {
	tag      xml.StartElement // as written: a name's Space is its prefix
	parent   *element
	children []*element
	declared map[string]string // namespaces, by prefix

	start, content, closing, end int // offsets of both tags and of what follows each
}

var errUnbalanced = errors.New("the XML is not well-formed, or over a limit")

// parseTree returns the parent of a document's root.
func parseTree(doc []byte) (*element, error) {
	top, d := &element{declared: map[string]string{"xml": xmlNamespace}}, xml.NewDecoder(bytes.NewReader(doc))
	for at, depth, nodes := top, 0, 0; ; {
		before := int(d.InputOffset())
		token, err := d.RawToken()
		if errors.Is(err, io.EOF) && at == top && len(top.children) == 1 {
			return top, nil
		} else if err != nil || depth > xmlext.MaxDepth || nodes > xmlext.MaxNodes {
			return nil, errUnbalanced
		}
		switch token := token.(type) {
		case xml.StartElement:
			e := &element{tag: token, parent: at, start: before, content: int(d.InputOffset())}
			e.declare()
			at.children, at, depth, nodes = append(at.children, e), e, depth+1, nodes+1+len(token.Attr)
		case xml.EndElement:
			if at == top || token.Name != at.tag.Name {
				return nil, errUnbalanced
			}
			at.closing, at.end = before, int(d.InputOffset())
			at, depth = at.parent, depth-1
		}
	}
}

func (e *element) declare() {
	for _, a := range e.tag.Attr {
		if prefix, declares := declaredPrefix(a.Name); declares {
			if e.declared == nil {
				e.declared = map[string]string{}
			}
			e.declared[prefix] = a.Value
		}
	}
}

func declaredPrefix(name xml.Name) (string, bool) {
	if name.Space == "xmlns" {
		return name.Local, true
	}
	return "", name == xml.Name{Local: "xmlns"}
}

func (e *element) namespace(prefix string) string {
	for ; e != nil; e = e.parent {
		if namespace, ok := e.declared[prefix]; ok {
			return namespace
		}
	}
	return ""
}

// inScope returns the namespaces that hold at an element, by prefix.
func (e *element) inScope() map[string]string {
	scope := map[string]string{}
	for at := e; at != nil; at = at.parent {
		for prefix, namespace := range at.declared {
			if _, shadowed := scope[prefix]; !shadowed {
				scope[prefix] = namespace
			}
		}
	}
	return scope
}

// attribute returns an attribute's index in the tag, or -1.
func (e *element) attribute(name xml.Name) int {
	return slices.IndexFunc(e.tag.Attr, func(a xml.Attr) bool {
		_, declares := declaredPrefix(a.Name)
		return !declares && a.Name.Local == name.Local &&
			(a.Name.Space == "" && name.Space == "" || a.Name.Space != "" && name.Space != "" && e.namespace(a.Name.Space) == name.Space)
	})
}

// named returns the children that have a step's name.
func (e *element) named(s step, root string) []*element {
	return slices.DeleteFunc(slices.Clone(e.children), func(c *element) bool {
		return s.name.Local != "*" && (c.tag.Name.Local != s.name.Local || c.namespace(c.tag.Name.Space) != cmp.Or(s.name.Space, root))
	})
}

func (e *element) rootNamespace() string {
	root := e.children[0]
	return root.namespace(root.tag.Name.Space)
}

// find goes down from the parent of a root. It returns nil unless each step selects one element.
func (e *element) find(steps []step) *element {
	root := e.rootNamespace()
	for _, s := range steps {
		found := e.named(s, root)
		if s.position > 0 {
			found = found[min(s.position-1, len(found)):min(s.position, len(found))]
		}
		if s.attribute != nil {
			found = slices.DeleteFunc(found, func(c *element) bool {
				i := c.attribute(s.attribute.Name)
				return i < 0 || c.tag.Attr[i].Value != s.attribute.Value
			})
		}
		if len(found) != 1 {
			return nil
		}
		e = found[0]
	}
	return e
}

func (e *element) empty() bool { return e.content == e.end }

func written(name xml.Name) string { return strings.TrimPrefix(name.Space+":"+name.Local, ":") }

func escape(text string) string {
	var b strings.Builder
	_ = xml.EscapeText(&b, []byte(text)) // a Builder does not fail
	return b.String()
}

// startTag writes an element's first tag with other attributes.
func (e *element) startTag(attributes []xml.Attr, empty bool) []byte {
	tag := []byte("<" + written(e.tag.Name))
	for _, a := range attributes {
		tag = append(tag, " "+written(a.Name)+`="`+escape(a.Value)+`"`...)
	}
	if empty {
		tag = append(tag, '/')
	}
	return append(tag, '>')
}
