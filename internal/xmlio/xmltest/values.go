package xmltest

import (
	"encoding"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"pgregory.net/rapid"

	"github.com/go-mcptt/mcptt/xmlext"
)

// Full returns a value with every field set and two items in every list. Strings
// are distinct URIs, so that they suit most schema types.
func (b Body[T]) Full() *T { return b.make(nil) }

// Draw returns an arbitrary value, whose strings try to break out of the XML.
func (b Body[T]) Draw(t *rapid.T) *T { return b.make(t) }

func (b Body[T]) make(t *rapid.T) *T {
	v := new(T)
	m := maker{t: t, values: b.Values, fields: b.Fields}
	m.structure(reflect.ValueOf(v).Elem())
	if b.Adjust != nil {
		b.Adjust(v)
	}
	return v
}

type maker struct {
	t      *rapid.T // nil for the full value
	values []any
	fields map[string][]any
	open   []reflect.Type // the structs being filled
	count  int
}

// A field is what the tag and the test say about the value being made.
type field struct {
	name    string
	options map[string]string
	samples []any
}

func (f field) has(options ...string) bool {
	return slices.ContainsFunc(options, func(o string) bool { _, ok := f.options[o]; return ok })
}

// pick returns a number below n, which for the full value goes round.
func (m *maker) pick(n int) int {
	m.count++
	if m.t == nil {
		return m.count % n
	}
	return rapid.IntRange(0, n-1).Draw(m.t, "choice")
}

func (m *maker) structure(v reflect.Value) {
	m.open = append(m.open, v.Type())
	for sf, value := range v.Fields() {
		tag, tagged := sf.Tag.Lookup("xmlio")
		if !tagged || !sf.IsExported() && !sf.Anonymous {
			continue
		}
		f := field{name: sf.Name, options: map[string]string{}}
		f.samples = slices.Concat(m.fields[v.Type().Name()+"."+sf.Name], m.fields[sf.Name])
		for _, option := range strings.Split(tag, ",")[1:] {
			key, value, _ := strings.Cut(option, "=")
			f.options[key] = value
		}
		// A struct may hold fields that are written whether it is set or not.
		needed := f.has("always", "required", "default") || sf.Type.Kind() == reflect.Struct
		if needed || m.t == nil || m.pick(2) == 1 {
			m.set(value, f)
		}
	}
	m.open = m.open[:len(m.open)-1]
}

func (m *maker) set(v reflect.Value, f field) {
	t := v.Type()
	for _, samples := range [][]any{f.samples, m.values} {
		samples = slices.DeleteFunc(slices.Clone(samples), func(s any) bool { return reflect.TypeOf(s) != t })
		if len(samples) > 0 {
			v.Set(reflect.ValueOf(samples[m.pick(len(samples))]))
			return
		}
	}
	_, textual := v.Addr().Interface().(encoding.TextUnmarshaler)
	switch kind := t.Kind(); {
	case t == reflect.TypeFor[xmlext.Element]() || t == reflect.TypeFor[*xmlext.Element]():
	case t == reflect.TypeFor[time.Time]():
		v.Set(reflect.ValueOf(time.Unix(1_900_000_000+int64(m.pick(1e8)), 0).UTC()))
	case t == reflect.TypeFor[time.Duration]() && f.has("ms"): // some schemas allow these no more than 65,535
		v.SetInt(int64(time.Millisecond) * int64(1+m.pick(60_000)))
	case t == reflect.TypeFor[time.Duration]():
		v.SetInt(int64(time.Second) * int64(1+m.pick(200)))
	case f.has("enum") && (v.CanInt() || v.CanUint()):
		v.Set(reflect.ValueOf(1 + m.pick(1+strings.Count(f.options["enum"], "|"))).Convert(t))
	case textual:
		panic(fmt.Sprintf("xmltest: field %s needs Values of type %v", f.name, t))
	case kind == reflect.Pointer || kind == reflect.Slice:
		m.container(v, f)
	case kind == reflect.Struct:
		m.structure(v)
	case kind == reflect.String:
		v.SetString(m.text(f.name))
	case kind == reflect.Bool:
		v.SetBool(m.t == nil || m.pick(2) == 1)
	default:
		n := m.pick(100)
		if m.t == nil || f.has("default") {
			n++
		}
		v.Set(reflect.ValueOf(n).Convert(t))
	}
}

func (m *maker) container(v reflect.Value, f field) {
	item := v.Type().Elem()
	// A recursive type nests once.
	if i := slices.Index(m.open, item); i >= 0 && slices.Contains(m.open[i+1:], item) {
		return
	}
	if v.Kind() == reflect.Pointer {
		v.Set(reflect.New(item))
		m.set(v.Elem(), f)
		return
	}
	n := 2
	if m.t != nil {
		n = 1 + m.pick(2)
	}
	v.Set(reflect.MakeSlice(v.Type(), n, n))
	for i := range n {
		m.set(v.Index(i), f)
	}
}

// text has no white space at its ends, which reading trims.
func (m *maker) text(name string) string {
	if m.t == nil {
		m.count++
		return fmt.Sprintf("sip:%s-%d@example.org", strings.ToLower(name), m.count)
	}
	pieces := []string{"", "a", "<", "</a>", "&", "&amp;", `"`, "'", "]]>", "<!--", "<![CDATA[", "\r\n", "\t", " ", "é", "𝄞", "\u2028"}
	return "x" + pieces[m.pick(len(pieces))] + pieces[m.pick(len(pieces))] + "y"
}
