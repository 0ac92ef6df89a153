package xcapnode

import (
	"bytes"
	"encoding/xml"
	"errors"
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

func open(doc []byte, text string) (selector, *element, error) {
	s, err := parseSelector(text)
	if err != nil {
		return s, nil, err
	}
	top, err := parseTree(doc)
	return s, top, err
}

func splice(doc []byte, from, to int, with []byte) []byte {
	return slices.Concat(doc[:from], with, doc[to:])
}

// Get returns a node and its media type (RFC 4825 8.3).
func Get(doc []byte, selector string) (contentType string, body []byte, err error) {
	s, top, err := open(doc, selector)
	if err != nil {
		return "", nil, err
	}
	switch e := top.find(s.steps); {
	case e == nil, s.attribute != nil && e.attribute(*s.attribute) < 0:
		return "", nil, ErrNoNode
	case s.attribute != nil:
		return AttributeType, []byte(`"` + escape(e.tag.Attr[e.attribute(*s.attribute)].Value) + `"`), nil
	case s.namespaces:
		return NamespacesType, e.startTag(declarations(e.inScope()), true), nil
	default:
		return ElementType, doc[e.start:e.end], nil
	}
}

func declarations(scope map[string]string) (attributes []xml.Attr) {
	for _, prefix := range slices.Sorted(maps.Keys(scope)) {
		if prefix != "xml" {
			attributes = append(attributes, xml.Attr{Name: xml.Name{Local: strings.TrimSuffix("xmlns:"+prefix, ":")}, Value: scope[prefix]})
		}
	}
	return attributes
}

// Put returns the document with a node created or replaced (RFC 4825 8.2).
func Put(doc []byte, selector, contentType string, body []byte) (changed []byte, created bool, err error) {
	s, top, err := open(doc, selector)
	mediaType, _, _ := strings.Cut(strings.ToLower(contentType), ";")
	switch mediaType, body = strings.TrimSpace(mediaType), bytes.TrimSpace(bytes.TrimPrefix(body, []byte("\uFEFF"))); {
	case err != nil:
		return nil, false, err
	case s.namespaces:
		return nil, false, ErrReadOnly
	case s.attribute == nil && mediaType != ElementType, s.attribute != nil && mediaType != AttributeType:
		return nil, false, ErrMediaType
	case !utf8.Valid(body):
		return nil, false, NotUTF8
	case s.attribute != nil:
		changed, created, err = putAttribute(doc, top.find(s.steps), *s.attribute, body)
	default:
		changed, created, err = putElement(doc, top, s.steps, body)
	}
	if err != nil {
		return nil, false, err
	}
	// The same URI must now give what was put.
	if _, got, err := Get(changed, selector); err != nil || s.attribute == nil && !bytes.Equal(got, body) {
		return nil, false, CannotInsert
	}
	return changed, created, nil
}

func putAttribute(doc []byte, e *element, name xml.Name, body []byte) (changed []byte, created bool, err error) {
	value, ok := unquote(string(body))
	if e == nil {
		return nil, false, NoParent
	} else if !ok {
		return nil, false, NotAttributeValue
	}
	attributes, i := slices.Clone(e.tag.Attr), e.attribute(name)
	switch {
	case i >= 0:
		attributes[i].Value = value
	case name.Space == "":
		attributes = append(attributes, xml.Attr{Name: name, Value: value})
	case name.Space == xmlNamespace:
		attributes = append(attributes, xml.Attr{Name: xml.Name{Space: "xml", Local: name.Local}, Value: value})
	default:
		prefix := "ns"
		for n := 0; e.namespace(prefix) != ""; n++ {
			prefix = "ns" + strconv.Itoa(n)
		}
		attributes = append(
			attributes,
			xml.Attr{
				Name:  xml.Name{Space: "xmlns", Local: prefix},
				Value: name.Space,
			},
			xml.Attr{Name: xml.Name{Space: prefix, Local: name.Local}, Value: value},
		)
	}
	return splice(doc, e.start, e.content, e.startTag(attributes, e.empty())), i < 0, nil
}

// putElement places a new element as RFC 4825 8.2.3 says: beside those of its name, or else last.
func putElement(doc []byte, top *element, steps []step, body []byte) (changed []byte, created bool, err error) {
	last, parent := steps[len(steps)-1], top.find(steps[:len(steps)-1])
	if parent == nil {
		return nil, false, NoParent
	}
	if fragment, err := parseTree(body); err != nil || fragment.children[0].start != 0 || fragment.children[0].end != len(body) {
		return nil, false, NotFragment
	}
	if old := top.find(steps); old != nil {
		return splice(doc, old.start, old.end, body), false, nil
	}
	at, siblings := parent.closing, parent.named(last, top.rootNamespace())
	switch {
	case parent == top || last.position > len(siblings)+1:
		return nil, false, CannotInsert
	case parent.empty():
		whole := slices.Concat(parent.startTag(parent.tag.Attr, false), body, []byte("</"+written(parent.tag.Name)+">"))
		return splice(doc, parent.start, parent.end, whole), true, nil
	case len(siblings) == 0, last.position == 0 && last.name.Local == "*":
	case last.position == 0:
		at = siblings[len(siblings)-1].end
	case last.position == 1:
		at = siblings[0].start
	default:
		at = siblings[last.position-2].end
	}
	return splice(doc, at, at, body), true, nil
}

// Delete returns the document without a node (RFC 4825 8.4).
func Delete(doc []byte, selector string) (changed []byte, err error) {
	s, top, err := open(doc, selector)
	if err != nil {
		return nil, err
	}
	switch e := top.find(s.steps); {
	case s.namespaces:
		return nil, ErrReadOnly
	case e == nil, s.attribute != nil && e.attribute(*s.attribute) < 0:
		return nil, ErrNoNode
	case s.attribute != nil:
		i := e.attribute(*s.attribute)
		changed = splice(doc, e.start, e.content, e.startTag(slices.Delete(slices.Clone(e.tag.Attr), i, i+1), e.empty()))
	default:
		changed = splice(doc, e.start, e.end, nil)
	}
	// The same URI must now select nothing, in what is still a document.
	if _, _, err := Get(changed, selector); !errors.Is(err, ErrNoNode) {
		return nil, CannotDelete
	}
	return changed, nil
}
