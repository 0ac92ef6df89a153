package xmlio

import (
	"cmp"
	"encoding/xml"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/xmlext"
)

const anyExt = "anyExt"

// A node is an element of the schema. The nodes of one plan form a tree whose
// fields all index the same Go value; sub leads to the plan of a nested value.
type node struct {
	name     xml.Name
	aliases  []string
	step     string // the name as the tag has it
	path     string // steps from the plan's root
	parent   *node
	children []*node
	byLocal  map[string][]*node
	attrs    []*binding
	text     *binding
	slot     int // unknown children are written before this child; -1 until decided
	id       int // unique in the plan

	field    []int // of the value that sub, raw or flag describes
	sub      *node
	many     bool
	raw      bool
	flag     bool
	always   bool
	required bool
	sameAs   *node // set on a place that is only read
	borrows  *node // the container whose children are read here too

	size  int   // in a root: the number of ids
	extra []int // in a root: the *xmlext.Extra field, if any
}

// A binding ties a scalar field to an attribute or to an element's text.
type binding struct {
	name  xml.Name // of an attribute
	field []int
	blank bool
	conv  Converter
	options
}

type options struct {
	always, required, flag, inline, typed bool
	fallback, wrap, format, alias         string
	enum, also                            []string
}

type planKey struct {
	t         reflect.Type
	namespace string
}

type compiler struct {
	*Schema
	plans map[planKey]*node
}

func compile(s *Schema, t reflect.Type) *node {
	c := compiler{s, map[planKey]*node{}}
	root := c.structPlan(t, s.Namespace)
	if root.extra == nil {
		panic(fmt.Sprintf("xmlio: %v has no *xmlext.Extra field", t))
	}
	return root
}

func newRoot(namespace string) *node {
	return &node{name: xml.Name{Space: namespace}, slot: -1, size: 1}
}

func (c *compiler) structPlan(t reflect.Type, namespace string) *node {
	key := planKey{t, namespace}
	if root := c.plans[key]; root != nil {
		return root
	}
	root := newRoot(namespace)
	c.plans[key] = root
	c.fields(root, t, nil)
	c.placeSlots(root)
	return root
}

func (c *compiler) fields(at *node, t reflect.Type, index []int) {
	for f := range t.Fields() {
		field := append(slices.Clone(index), f.Index...)
		tag, tagged := f.Tag.Lookup("xmlio")
		switch {
		case f.Type == reflect.TypeFor[*xmlext.Extra]():
			if root := at.root(); root.extra == nil || len(field) < len(root.extra) {
				root.extra = field
			}
		case tagged:
			c.field(at, f, field, tag)
		}
	}
}

func (c *compiler) field(at *node, f reflect.StructField, field []int, tag string) {
	defer func() {
		if mistake := recover(); mistake != nil {
			panic(fmt.Sprintf("xmlio: field %s `%s`: %v", f.Name, tag, mistake))
		}
	}()
	steps, o := parseTag(tag)
	var target *node
	switch {
	case f.Name == "_":
		c.blank(at, steps, o)
	case o.inline:
		c.fields(c.descend(at, steps), f.Type, field)
	default:
		target = c.bind(at, steps, f.Type, field, o)
	}
	for _, path := range o.also {
		c.descend(at, strings.Split(path, "/")).sameAs = target
	}
}

func parseTag(tag string) (steps []string, o options) {
	parts := strings.Split(tag, ",")
	if parts[0] != "" && parts[0] != "." {
		steps = strings.Split(parts[0], "/")
	}
	for _, part := range parts[1:] {
		switch key, value, _ := strings.Cut(part, "="); key {
		case "always":
			o.always = true
		case "default":
			o.always, o.fallback = true, value
		case "required":
			o.always, o.required = true, true
		case "flag":
			o.flag = true
		case "inline":
			o.inline = true
		case "wrap":
			o.wrap, o.typed = value, true
		case "nest":
			o.wrap = value
		case "alias":
			o.alias = value
		case "also":
			o.also = append(o.also, value)
		case "enum":
			o.enum = strings.Split(value, "|")
		case "as":
			o.format = value
		case "seconds", "ms", "base64":
			o.format = key
		default:
			panic("unknown option " + key)
		}
	}
	return steps, o
}

func (c *compiler) blank(at *node, steps []string, o options) {
	last := len(steps) - 1
	switch {
	case steps[last] == "*":
		n := c.descend(at, steps[:last])
		n.slot = len(n.children)
	case o.alias != "":
		c.descend(at, steps).borrows = c.descend(at, strings.Split(o.alias, "/"))
	case o.fallback != "" || strings.HasPrefix(steps[last], "@"):
		c.attach(at, steps, &binding{blank: true, options: o})
	default:
		n := c.descend(at, steps)
		n.always, n.required = o.always, o.required
	}
}

// bind maps a value of type t to the place that steps lead to, and returns its element.
func (c *compiler) bind(at *node, steps []string, t reflect.Type, field []int, o options) *node {
	base := t
	if base.Kind() == reflect.Pointer {
		base = base.Elem()
	}
	if conv, ok := c.converter(base, o); ok && !o.flag {
		return c.attach(at, steps, &binding{field: field, conv: conv, options: o})
	}
	var rest []string
	if i := slices.IndexFunc(steps, func(s string) bool { return strings.HasSuffix(s, "*") }); i >= 0 {
		steps, rest = steps[:i+1], steps[i+1:]
	}
	n := c.descend(at, steps)
	if n.text != nil || n.sub != nil || len(n.children) > 0 {
		panic("the element is mapped twice")
	}
	n.field, n.always, n.required = field, o.always, o.required
	switch {
	case o.flag:
		n.flag = true
	case base == reflect.TypeFor[xmlext.Element]():
		n.raw = true
	case t.Kind() == reflect.Slice:
		n.many, n.always = true, false
		o.required = false
		n.sub = c.itemPlan(t.Elem(), n.name.Space, rest, o)
	case base.Kind() == reflect.Struct:
		n.sub = c.structPlan(base, n.name.Space)
	default:
		panic(fmt.Sprintf("cannot map type %v", t))
	}
	return n
}

func (c *compiler) itemPlan(t reflect.Type, namespace string, steps []string, o options) *node {
	base := t
	if base.Kind() == reflect.Pointer {
		base = base.Elem()
	}
	_, scalar := c.converter(base, o)
	if !scalar && len(steps) == 0 && base.Kind() == reflect.Struct && base != reflect.TypeFor[xmlext.Element]() {
		return c.structPlan(base, namespace)
	}
	root := newRoot(namespace)
	o.always = true
	c.bind(root, steps, base, nil, o)
	for n := root; len(n.children) > 0; n = n.children[0] {
		n.children[0].always = true
	}
	c.placeSlots(root)
	return root
}

func (c *compiler) attach(at *node, steps []string, b *binding) *node {
	if last := len(steps) - 1; last >= 0 && strings.HasPrefix(steps[last], "@") {
		n := c.descend(at, steps[:last])
		b.name = c.resolve(steps[last][1:], "")
		n.attrs = append(n.attrs, b)
		return n
	}
	n := c.descend(at, steps)
	if n.text != nil {
		panic("the element is mapped twice")
	}
	n.text, n.always, n.required = b, b.always, b.required
	return n
}

func (c *compiler) descend(n *node, steps []string) *node {
	for _, step := range steps {
		if n.sub != nil {
			panic("<" + n.step + "> belongs to another field")
		}
		names := strings.Split(strings.TrimSuffix(step, "*"), "|")
		name := c.resolve(names[0], n.name.Space)
		i := slices.IndexFunc(n.children, func(child *node) bool { return child.name == name })
		if i < 0 {
			i = len(n.children)
			n.add(&node{name: name, step: names[0], aliases: names[1:]})
		}
		n = n.children[i]
	}
	return n
}

func (n *node) add(child *node) {
	root := n.root()
	child.parent, child.path, child.slot, child.id = n, join(n.path, child.step), -1, root.size
	root.size++
	n.children = append(n.children, child)
	if n.byLocal == nil {
		n.byLocal = map[string][]*node{}
	}
	for _, local := range append([]string{child.name.Local}, child.aliases...) {
		n.byLocal[local] = append(n.byLocal[local], child)
	}
}

func (n *node) root() *node {
	for n.parent != nil {
		n = n.parent
	}
	return n
}

func (c *compiler) resolve(name, inherited string) xml.Name {
	prefix, local, qualified := strings.Cut(name, ":")
	switch {
	case !qualified:
		return xml.Name{Space: inherited, Local: name}
	case prefix == "xml":
		return xml.Name{Space: xmlNamespace, Local: local}
	case c.Prefixes[prefix] == "":
		panic("unknown prefix " + prefix)
	}
	return xml.Name{Space: c.Prefixes[prefix], Local: local}
}

func (c *compiler) placeSlots(n *node) {
	if n.slot < 0 && !c.ForeignLast {
		n.slot = slices.IndexFunc(n.children, func(child *node) bool { return child.name.Local == anyExt })
	}
	if n.slot < 0 {
		n.slot = len(n.children)
	}
	for _, child := range n.children {
		c.placeSlots(child)
	}
}

// single reports whether the element stands for one value, and is no mere container.
func (n *node) single() bool { return !n.many && (n.text != nil || n.sub != nil || n.raw || n.flag) }

func join(path, step string) string {
	if path == "" || step == "" {
		return cmp.Or(path, step)
	}
	return path + "/" + step
}

// fieldOf is FieldByIndex that also takes no index, for the item of a list.
func fieldOf(v reflect.Value, index []int) reflect.Value {
	for _, i := range index {
		v = v.Field(i)
	}
	return v
}
