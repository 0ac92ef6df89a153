// Package xmltest checks what every XML body of the module promises, for any
// struct with xmlio tags:
//
//	var info = xmltest.Body[Info]{Parse: Parse, Marshal: (*Info).Marshal}
//
//	func TestInfo(t *testing.T) { info.Check(t) }
//	func FuzzInfo(f *testing.F) { info.Fuzz(f) }
package xmltest

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"pgregory.net/rapid"

	"github.com/go-mcptt/mcptt/internal/xmlio"
	"github.com/go-mcptt/mcptt/xmlext"
)

// A Body is a kind of document under test.
type Body[T any] struct {
	Parse   func([]byte) (*T, error)
	Marshal func(*T) ([]byte, error)
	// Values are the only values given to fields of their types. Types with their own
	// text form need some, and so do enumerations that a schema is to validate.
	Values []any
	// Fields does the same by field, named "Field" or "Struct.Field". For a pointer
	// or a slice, the values may be of its element type.
	Fields map[string][]any
	// Adjust, if set, repairs a made-up value, such as one with both arms of a choice.
	Adjust func(*T)
}

// Encode marshals v, or fails the test.
func (b Body[T]) Encode(t rapid.TB, v *T) []byte {
	t.Helper()
	doc, err := b.Marshal(v)
	if err != nil {
		t.Fatalf("encoding %+v: %v", v, err)
	}
	return doc
}

// Want fails the test unless doc decodes to want, leaving every Extra aside.
func (b Body[T]) Want(t rapid.TB, doc []byte, want *T) {
	t.Helper()
	b.want(t, doc, want, cmpopts.IgnoreTypes(&xmlext.Extra{}))
}

func (b Body[T]) want(t rapid.TB, doc []byte, want *T, options ...cmp.Option) {
	t.Helper()
	got, err := b.Parse(doc)
	if err != nil {
		t.Fatalf("%v\n%s", err, doc)
	}
	options = append(options, cmpopts.EquateEmpty(), cmp.Exporter(func(reflect.Type) bool { return true }))
	if !reflect.DeepEqual(want, got) {
		if diff := cmp.Diff(want, got, options...); diff != "" {
			t.Errorf("(-want +got)\n%s\n%s", diff, doc)
		}
	}
}

// Check runs every check of this package but the fuzzer.
func (b Body[T]) Check(t *testing.T) {
	t.Helper()
	full := b.Full()
	doc := b.Encode(t, full)
	t.Run("decoding undoes encoding", func(t *testing.T) {
		b.want(t, doc, full)
		rapid.Check(t, func(t *rapid.T) {
			v := b.Draw(t)
			b.want(t, b.Encode(t, v), v)
		})
	})
	t.Run("unknown content survives", func(t *testing.T) { b.checkUnknown(t, doc, full) })
	t.Run("however it is saved", func(t *testing.T) {
		for name, saved := range Variants(t, doc) {
			t.Run(name, func(t *testing.T) { b.want(t, saved, full) })
		}
	})
	t.Run("bad documents", func(t *testing.T) { b.checkRefusals(t, doc) })
	if _, ok := any(full).(xml.Unmarshaler); ok {
		t.Run("through encoding/xml", func(t *testing.T) {
			std, err := xml.Marshal(full)
			if err != nil || !bytes.HasSuffix(doc, std) {
				t.Errorf("got %s, %v\nwant %s", std, err, doc)
			}
			Body[T]{Parse: func(data []byte) (*T, error) {
				v := new(T)
				return v, xml.Unmarshal(data, v)
			}}.want(t, doc, full)
		})
	}
}

// checkUnknown gives every element with children a foreign attribute and a foreign
// child, and finds them in the same places after a round trip.
func (b Body[T]) checkUnknown(t *testing.T, doc []byte, full *T) {
	const foreign = "urn:example:vendor"
	root := parseTree(t, doc)
	walk(&root, "", func(e *xmlext.Element, path string) {
		if (len(e.Children) > 0 || e == &root) && e.Name.Space != foreign {
			e.Attr = append(e.Attr, xml.Attr{Name: xml.Name{Space: foreign, Local: "mark"}, Value: path})
			e.Children = append(e.Children, xmlext.Element{
				Name:     xml.Name{Space: foreign, Local: "note"},
				Children: []xmlext.Element{{Name: xml.Name{Space: foreign, Local: "in"}, Text: "<" + path + ">"}},
			})
		}
	})
	foreignContent := func(root *xmlext.Element) map[string]int {
		found := map[string]int{}
		walk(root, "", func(e *xmlext.Element, path string) {
			if e.Name.Space == foreign {
				found[path+" "+e.Text]++
			}
			for _, a := range e.Attr {
				if a.Name.Space == foreign {
					found[path+" @"+a.Value]++
				}
			}
		})
		return found
	}
	extended, err := xmlio.MarshalTree(root, nil)
	if err != nil {
		t.Fatal(err)
	}
	b.Want(t, extended, full)
	v, _ := b.Parse(extended)
	again := parseTree(t, b.Encode(t, v))
	if diff := cmp.Diff(foreignContent(&root), foreignContent(&again)); diff != "" {
		t.Errorf("(-sent +kept)\n%s", diff)
	}
}

func (b Body[T]) checkRefusals(t *testing.T, doc []byte) {
	refused := func(doc []byte, cause error, text string) {
		t.Helper()
		if v, err := b.Parse(doc); v != nil || !errors.Is(err, cause) || !strings.Contains(err.Error(), text) {
			t.Errorf("got %v, want %q and %q for\n%.300s", err, cause, text, doc)
		}
	}
	for n := len(doc) - 1; n > len(xml.Header); n -= 1 + len(doc)/16 {
		refused(doc[:n], xmlext.ErrMalformed, "line 2")
	}
	refused(doc[:len(doc)-1], xmlext.ErrMalformed, "cut off")
	refused(nil, xmlext.ErrMalformed, "no element")
	refused([]byte("v=0\r\n"), xmlext.ErrMalformed, `"v=0"`)
	refused([]byte(`<html xmlns="urn:example:page"/>`), xmlext.ErrWrongDocument, "<html>")
	root := parseTree(t, doc).Name
	refused(fmt.Appendf(nil, `<%s xmlns="urn:example:other"/>`, root.Local), xmlext.ErrWrongDocument, "urn:example:other")
	refused(append([]byte(`<!DOCTYPE a [<!ENTITY e SYSTEM "secret.txt">]>`), doc[len(xml.Header):]...), xmlext.ErrMalformed, "entity")
	refused(fmt.Appendf(nil, `<%s xmlns=%q>%s`, root.Local, root.Space, strings.Repeat("<a>", xmlext.MaxDepth)), xmlext.ErrTooLarge, "deep")
}

// Fuzz is the body of a fuzz target. It checks that nothing panics, and that what
// was read and written once is written the same from then on.
func (b Body[T]) Fuzz(f *testing.F, seeds ...string) {
	f.Add(b.Encode(f, b.Full()))
	for _, seed := range seeds {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		v, err := b.Parse(data)
		if v == nil {
			if err == nil {
				t.Fatal("neither a value nor an error")
			}
			return
		}
		var passes [3][]byte
		for i := range passes {
			if passes[i], err = b.Marshal(v); err != nil {
				// Writing is stricter than reading.
				if _, named := errors.AsType[*xmlext.Error](err); i == 0 && named {
					return
				}
				t.Fatalf("pass %d: %v", i, err)
			}
			if v, err = b.Parse(passes[i]); v == nil {
				t.Fatalf("our own output is refused: %v\n%s", err, passes[i])
			}
		}
		if !bytes.Equal(passes[1], passes[2]) {
			t.Fatalf("the round trip does not settle:\n%s\n%s", passes[1], passes[2])
		}
	})
}

func parseTree(t testing.TB, doc []byte) xmlext.Element {
	t.Helper()
	root, err := xmlio.ParseTree(doc)
	if err != nil {
		t.Fatal(err)
	}
	return root
}

func walk(e *xmlext.Element, path string, visit func(e *xmlext.Element, path string)) {
	path += "/" + e.Name.Local
	visit(e, path)
	for i := range e.Children {
		walk(&e.Children[i], path, visit)
	}
}
