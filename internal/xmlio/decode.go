package xmlio

import (
	"encoding/xml"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/go-mcptt/mcptt/xmlext"
)

type decoder struct {
	schema    *Schema
	encrypted error // for the first encrypted value
}

// A keeper is the Extra field that takes unknown content, and the path from its
// struct to the value being decoded.
type keeper struct {
	field reflect.Value
	path  string
}

func (k keeper) extra() *xmlext.Extra {
	return allocate(k.field).Addr().Interface().(*xmlext.Extra)
}

// A target is one Go value being decoded by one plan.
type target struct {
	v    reflect.Value
	keep keeper
	seen []*element // by node id
}

func (d *decoder) value(e *element, plan *node, v reflect.Value, keep keeper) error {
	if plan.extra != nil {
		keep = keeper{field: fieldOf(v, plan.extra)}
	}
	t := &target{v: v, keep: keep, seen: make([]*element, plan.size)}
	t.seen[0] = e
	if err := d.content(e, plan, t); err != nil {
		return err
	}
	return t.checkRequired(plan)
}

func (t *target) checkRequired(n *node) error {
	for _, child := range n.children {
		if t.seen[child.id] != nil {
			if err := t.checkRequired(child); err != nil {
				return err
			}
		} else if child.required && !isEncrypted(t.seen[n.id], n) {
			return t.seen[n.id].fail(fmt.Errorf("%w: <%s> is missing", xmlext.ErrInvalid, child.name.Local))
		}
	}
	return nil
}

// content decodes the attributes, text and children of e, which is an n.
func (d *decoder) content(e *element, n *node, t *target) error {
	if n.raw {
		allocate(fieldOf(t.v, n.field)).Set(reflect.ValueOf(e.export()))
		return nil
	}
	if err := d.attributes(e, n, t); err != nil {
		return err
	}
	children := e.children
	if n.flag {
		fieldOf(t.v, n.field).SetBool(!slices.Contains([]string{"false", "0"}, strings.Trim(e.text, space)))
	} else if b := n.text; b != nil {
		text := e.allText()
		if i := d.wrapped(e, b); i >= 0 {
			text, children = children[i].allText(), slices.Delete(slices.Clone(children), i, i+1)
		}
		if err := b.set(t.v, text); err != nil {
			return e.fail(err)
		}
	}
	return d.children(children, e.name.Space, n, t)
}

func (e *element) allText() string {
	if len(e.children) == 0 {
		return e.text
	}
	var text strings.Builder
	text.WriteString(e.text)
	for _, c := range e.children {
		text.WriteString(c.tail)
	}
	return text.String()
}

// wrapped finds the child that holds a wrapped value. Senders confuse the wrappers
// (mcpttString for mcpttURI), so failing the right one any of the schema's will do.
func (d *decoder) wrapped(e *element, b *binding) int {
	if b.wrap == "" {
		return -1
	}
	if i := slices.IndexFunc(e.children, func(c *element) bool { return c.name.Local == b.wrap && d.schema.knows(c.name.Space) }); i >= 0 {
		return i
	}
	if strings.Trim(e.text, space) != "" {
		return -1
	}
	return slices.IndexFunc(e.children, func(c *element) bool { return d.schema.knows(c.name.Space) && c.name.Local != anyExt })
}

func (d *decoder) attributes(e *element, n *node, t *target) error {
	for _, b := range n.attrs {
		if b.required && d.findAttr(e, b) < 0 {
			return e.fail(fmt.Errorf("%w: attribute %s is missing", xmlext.ErrInvalid, b.name.Local))
		}
	}
	if len(e.attr) == 0 {
		return nil
	}
	used := make([]bool, len(e.attr))
	for _, b := range n.attrs {
		if i := d.findAttr(e, b); i >= 0 {
			used[i] = true
			if err := b.set(t.v, e.attr[i].Value); err != nil {
				return e.fail(fmt.Errorf("attribute %s: %w", b.name.Local, err))
			}
		}
	}
	for i, a := range e.attr {
		if !used[i] && (n.text == nil || n.text.wrap == "" || a.Name != xml.Name{Local: "type"}) {
			x := t.keep.extra()
			x.Attributes = append(x.Attributes, xmlext.UnknownAttr{Path: join(t.keep.path, n.path), Attr: a})
		}
	}
	return nil
}

func (d *decoder) findAttr(e *element, b *binding) int {
	if i := slices.IndexFunc(e.attr, func(a xml.Attr) bool { return a.Name == b.name }); i >= 0 {
		return i
	}
	return slices.IndexFunc(e.attr, func(a xml.Attr) bool { return a.Name.Local == b.name.Local && d.schema.knows(a.Name.Space) })
}

func (d *decoder) children(children []*element, namespace string, n *node, t *target) error {
	var unplaced []int // kept elements of the schema's own, waiting to learn what they precede
	for _, c := range children {
		child := d.match(n, c.name)
		if child != nil && child.single() && t.seen[child.id] != nil {
			if d.schema.RefuseRepeats {
				return c.fail(fmt.Errorf("%w: the element is repeated", xmlext.ErrInvalid))
			}
			child = nil
		}
		if child == nil {
			x := t.keep.extra()
			if c.name.Space == namespace {
				unplaced = append(unplaced, len(x.Elements))
			}
			x.Elements = append(x.Elements, xmlext.Unknown{Path: join(t.keep.path, n.path), Element: c.export()})
			continue
		}
		if child.parent == n && child.name.Local != anyExt {
			for _, i := range unplaced {
				t.keep.extra().Elements[i].Before = child.step
			}
			unplaced = nil
		}
		if err := d.child(c, child, t); err != nil {
			return err
		}
	}
	return nil
}

func (d *decoder) child(e *element, n *node, t *target) error {
	t.seen[n.id] = e
	switch {
	case isEncrypted(e, n):
		d.keepEncrypted(e, n, t)
		return nil
	case n.sub == nil:
		return d.content(e, n, t)
	}
	v, keep := fieldOf(t.v, n.field), t.keep
	if n.many {
		v.Grow(1)
		v.SetLen(v.Len() + 1)
	}
	if n.sub.extra == nil {
		keep.path = join(keep.path, n.path)
		if n.many {
			keep.path = numbered(keep.path, v.Len())
		}
	}
	if n.many {
		v = v.Index(v.Len() - 1)
	}
	return d.value(e, n.sub, allocate(v), keep)
}

func numbered(path string, n int) string { return path + "[" + strconv.Itoa(n) + "]" }

// isEncrypted recognises TS 24.379 6.6.2.3.3, where the schema itself does not map it.
func isEncrypted(e *element, n *node) bool {
	if n.sub != nil {
		n = n.sub
	}
	if n.raw || n.byLocal["EncryptedData"] != nil {
		return false
	}
	return slices.ContainsFunc(e.attr, func(a xml.Attr) bool {
		return a.Name == xml.Name{Local: "type"} && strings.EqualFold(strings.Trim(a.Value, space), "Encrypted")
	}) || slices.ContainsFunc(e.children, func(c *element) bool {
		return c.name == xml.Name{Space: xencNamespace, Local: "EncryptedData"}
	})
}

func (d *decoder) keepEncrypted(e *element, n *node, t *target) {
	if d.encrypted == nil {
		d.encrypted = e.fail(xmlext.ErrEncrypted)
	}
	kept := e.export()
	kept.Name = n.name
	x := t.keep.extra()
	x.Encrypted = append(x.Encrypted, xmlext.Encrypted{Path: join(t.keep.path, n.path), Element: kept})
	if b := n.text; b != nil && !b.blank {
		if v := fieldOf(t.v, b.field); v.Kind() == reflect.String {
			v.SetString(xmlext.EncryptedText)
		}
	}
}

// match finds the child of n with that name, looking across an anyExt if need be.
func (d *decoder) match(n *node, name xml.Name) *node {
	found := d.named(n, name)
	if found == nil && n.borrows != nil {
		found = d.named(n.borrows, name)
	}
	if found == nil && name.Local != anyExt {
		if ext := n.byLocal[anyExt]; ext != nil {
			found = d.named(ext[0], name)
		} else if n.name.Local == anyExt && n.parent != nil {
			found = d.named(n.parent, name)
		}
	}
	if found != nil && found.sameAs != nil {
		return found.sameAs
	}
	return found
}

func (d *decoder) named(n *node, name xml.Name) *node {
	candidates := n.byLocal[name.Local]
	for _, c := range candidates {
		if c.name.Space == name.Space {
			return c
		}
	}
	if len(candidates) > 0 && d.schema.knows(name.Space) {
		return candidates[0]
	}
	return nil
}

// knows reports whether a namespace is none or one of the schema's. An undeclared
// prefix stands where its namespace would.
func (s *Schema) knows(namespace string) bool {
	if namespace == "" || namespace == s.Namespace || s.Prefixes[namespace] != "" || slices.Contains(s.AlsoNamespaces, namespace) {
		return true
	}
	for _, known := range s.Prefixes {
		if namespace == known {
			return true
		}
	}
	return false
}

func (b *binding) set(parent reflect.Value, text string) error {
	if b.blank {
		return nil
	}
	v := fieldOf(parent, b.field)
	text = strings.Trim(text, space)
	if text == "" && !b.conv.mayBeEmpty {
		if b.required || len(b.field) == 0 {
			return fmt.Errorf("%w: it is empty", xmlext.ErrInvalid)
		}
		return nil
	}
	if err := b.conv.parse(text, allocate(v)); errors.Is(err, errNotBinary) {
		return fmt.Errorf("%w: %w", xmlext.ErrInvalid, err)
	} else if err != nil {
		return fmt.Errorf("%w %q: %w", xmlext.ErrInvalid, clip(text), err)
	}
	return nil
}

// allocate returns what v points to, making it first if need be, or else v.
func allocate(v reflect.Value) reflect.Value {
	if v.Kind() != reflect.Pointer {
		return v
	}
	if v.IsNil() {
		v.Set(reflect.New(v.Type().Elem()))
	}
	return v.Elem()
}
