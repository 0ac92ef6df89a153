package admin

import (
	"encoding"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"go.yaml.in/yaml/v3"

	"github.com/go-mcptt/mcptt/server"
)

type schema struct {
	Ref        string `yaml:"$ref"`
	Type       yaml.Node
	Items      *schema
	Required   []string
	Properties map[string]*schema
	Examples   []map[string]any
}

type operation struct {
	Responses map[string]struct {
		Content map[string]struct{ Schema *schema }
	}
}

type document struct {
	Paths      map[string]map[string]operation
	Components struct{ Schemas map[string]*schema }
}

func readOpenAPI(t testing.TB) (doc document, operations map[string]operation) {
	t.Helper()
	if err := yaml.Unmarshal(openAPI, &doc); err != nil {
		t.Fatal(err)
	}
	operations = map[string]operation{}
	for path, methods := range doc.Paths {
		for method, op := range methods {
			operations[strings.ToUpper(method)+" "+path] = op
		}
	}
	return doc, operations
}

func TestOpenAPIDescribesTheRoutesAndTheirAnswers(t *testing.T) {
	doc, operations := readOpenAPI(t)
	for _, r := range new(Service).routes() {
		op, found := operations[r.pattern]
		if delete(operations, r.pattern); !found {
			t.Errorf("openapi.yaml lacks %s", r.pattern)
		}
		for _, content := range op.Responses["200"].Content {
			doc.check(t, r.pattern, content.Schema, r.answer)
		}
	}
	for pattern := range operations {
		t.Errorf("there is no route %s", pattern)
	}
	doc.check(t, "a refusal", doc.Components.Schemas["Problem"], reflect.TypeFor[Problem]())
	doc.check(t, "an event", doc.Components.Schemas["Event"], reflect.TypeFor[server.Event]())
}

// check compares a schema with the JSON that a type encodes to.
func (doc document) check(t *testing.T, where string, s *schema, typ reflect.Type) {
	t.Helper()
	if s != nil && s.Ref != "" {
		s = doc.Components.Schemas[strings.TrimPrefix(s.Ref, "#/components/schemas/")]
	}
	if typ.Kind() == reflect.Pointer {
		typ = typ.Elem()
	}
	switch want := jsonType(typ); {
	case s == nil || s.Type.Value != want:
		t.Errorf("%s: openapi.yaml must give it the type %s", where, want)
	case want == "array":
		doc.check(t, where+"[]", s.Items, typ.Elem())
	case want == "object":
		var names, required []string
		for _, f := range reflect.VisibleFields(typ) {
			name, options, _ := strings.Cut(f.Tag.Get("json"), ",")
			if !f.IsExported() || f.Anonymous || name == "-" {
				continue
			}
			if names = append(names, name); options == "" {
				required = append(required, name)
			}
			doc.check(t, where+"."+name, s.Properties[name], f.Type)
		}
		slices.Sort(names)
		if diff := cmp.Diff([][]string{names, required}, [][]string{slices.Sorted(maps.Keys(s.Properties)), s.Required}); diff != "" {
			t.Errorf("%s: the fields, and the required ones (-code +openapi.yaml):\n%s", where, diff)
		}
	}
}

func jsonType(typ reflect.Type) string {
	switch kind := typ.Kind(); {
	case kind == reflect.String, typ.Implements(reflect.TypeFor[encoding.TextMarshaler]()):
		return "string"
	case kind == reflect.Struct:
		return "object"
	case kind == reflect.Slice:
		return "array"
	case kind == reflect.Bool:
		return "boolean"
	case kind == reflect.Float64:
		return "number"
	}
	return "integer"
}
