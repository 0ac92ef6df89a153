package xmlio

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"sync"

	"github.com/go-mcptt/mcptt/xmlext"
)

// A Schema describes a kind of document.
type Schema struct {
	Root      string
	Namespace string
	// AlsoNamespaces are read as if they were Namespace.
	AlsoNamespaces []string
	// Prefixes gives the namespace of each prefix, for tags and for output.
	Prefixes map[string]string
	// ForeignLast writes unknown elements after an anyExt. They go before it otherwise.
	ForeignLast bool
	// RefuseRepeats makes a second copy of a single element an error, for bodies
	// where two readers must not come to different identities.
	RefuseRepeats bool
	Converters    map[string]Converter
}

// A Codec reads and writes documents as values of the struct type T.
type Codec[T any] struct {
	schema Schema
	plan   func() *node
	twin   *Codec[T]
	isTwin func(*T) *bool
}

// New returns the codec for a schema. A mistake in T's tags panics on first use.
func New[T any](s Schema) *Codec[T] {
	c := &Codec[T]{schema: s}
	c.plan = sync.OnceValue(func() *node { return compile(&c.schema, reflect.TypeFor[T]()) })
	return c
}

// WithTwin makes c also serve a schema that differs only in the namespaces behind
// some prefixes. isTwin returns the field that says which of the two a value is in.
func (c *Codec[T]) WithTwin(prefixes map[string]string, isTwin func(*T) *bool) *Codec[T] {
	s := c.schema
	s.Prefixes = prefixes
	c.twin, c.isTwin = New[T](s), isTwin
	return c
}

// of returns the codec that writes v.
func (c *Codec[T]) of(v *T) *Codec[T] {
	if c.twin != nil && v != nil && *c.isTwin(v) {
		return c.twin
	}
	return c
}

// usesTwin reports whether e has a namespace that only the twin knows.
func (c *Codec[T]) usesTwin(e *element) bool {
	if space := e.name.Space; c.twin.schema.knows(space) && !c.schema.knows(space) {
		return true
	}
	return slices.ContainsFunc(e.children, c.usesTwin)
}

// Parse decodes a document. Its errors are *xmlext.Error. With xmlext.ErrEncrypted,
// and only then, the value is returned as well.
func (c *Codec[T]) Parse(data []byte) (*T, error) {
	root, err := readDocument(data, c.checkRoot)
	if err != nil {
		return nil, c.named(err)
	}
	return c.decode(root)
}

// Marshal encodes a document in UTF-8, with its XML declaration.
func (c *Codec[T]) Marshal(v *T) ([]byte, error) {
	root, err := c.Tree(v)
	if err != nil {
		return nil, err
	}
	data, err := MarshalTree(root, c.of(v).schema.Prefixes)
	return data, c.named(err)
}

// Decode does the work of an UnmarshalXML method.
func (c *Codec[T]) Decode(d *xml.Decoder, start xml.StartElement, v *T) error {
	r := reader{d: d}
	if err := c.checkRoot(start.Name); err != nil {
		return c.named(r.fail(err))
	}
	root, err := r.element(start, 1)
	if err != nil {
		return c.named(err)
	}
	decoded, err := c.decode(root)
	if decoded != nil {
		*v = *decoded
	}
	return err
}

// Encode does the work of a MarshalXML method.
func (c *Codec[T]) Encode(e *xml.Encoder, v *T) error {
	root, err := c.Tree(v)
	if err != nil {
		return err
	}
	return c.named(writeTree(e, root, c.of(v).schema.Prefixes))
}

// Tree encodes a document as elements.
func (c *Codec[T]) Tree(v *T) (xmlext.Element, error) {
	if v == nil {
		v = new(T)
	}
	root := xmlext.Element{Name: xml.Name{Space: c.schema.Namespace, Local: c.schema.Root}}
	_, err := fill(&root, c.of(v).plan(), reflect.ValueOf(v).Elem(), extras{})
	return root, c.named(err)
}

// IsRoot reports whether a root element, as [Sniff] gives it, is this schema's.
func (c *Codec[T]) IsRoot(name xml.Name) bool {
	s := &c.schema
	return name.Local == s.Root && (name.Space == "" || name.Space == s.Namespace || slices.Contains(s.AlsoNamespaces, name.Space))
}

func (c *Codec[T]) checkRoot(name xml.Name) error {
	if c.IsRoot(name) {
		return nil
	}
	return fmt.Errorf("%w: found <%s> in namespace %q, want <%s> in %q",
		xmlext.ErrWrongDocument, clip(name.Local), clip(name.Space), c.schema.Root, c.schema.Namespace)
}

func (c *Codec[T]) decode(root *element) (*T, error) {
	v := new(T)
	if c.twin != nil && c.usesTwin(root) {
		*c.isTwin(v), c = true, c.twin
	}
	d := decoder{schema: &c.schema}
	if err := d.value(root, c.plan(), reflect.ValueOf(v).Elem(), keeper{}); err != nil {
		return nil, c.named(err)
	}
	return v, c.named(d.encrypted)
}

func (c *Codec[T]) named(err error) error {
	if e, ok := errors.AsType[*xmlext.Error](err); ok {
		e.Document = c.schema.Root
	}
	return err
}

// Sniff returns the name of a document's root element, and parses no further.
func Sniff(data []byte) (xml.Name, error) {
	r, err := newReader(data)
	if err != nil {
		return xml.Name{}, err
	}
	start, err := r.root()
	return start.Name, err
}

// ParseTree reads any document as elements.
func ParseTree(data []byte) (xmlext.Element, error) {
	root, err := readDocument(data, func(xml.Name) error { return nil })
	if err != nil {
		return xmlext.Element{}, err
	}
	return root.export(), nil
}

// MarshalTree writes elements as a document. prefixes, which may be nil, gives the
// namespace of each preferred prefix.
func MarshalTree(root xmlext.Element, prefixes map[string]string) ([]byte, error) {
	buf := bytes.NewBufferString(xml.Header)
	e := xml.NewEncoder(buf)
	if err := writeTree(e, root, prefixes); err != nil {
		return nil, err
	}
	if err := e.Close(); err != nil {
		return nil, err
	}
	return buf.Bytes(), nil
}

// clip shortens input that an error quotes.
func clip(s string) string {
	const most = 80
	if len(s) > most {
		return string(bytes.ToValidUTF8([]byte(s[:most]), nil)) + "…"
	}
	return s
}
