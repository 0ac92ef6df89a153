package xmlio

import (
	"encoding/xml"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/xmlext"
)

// extras is an Extra sorted by path, and the path to the value being encoded.
type extras struct {
	byPath map[string]*xmlext.Extra
	path   string
}

func sortExtras(x *xmlext.Extra) extras {
	if x == nil {
		return extras{}
	}
	byPath := map[string]*xmlext.Extra{}
	at := func(path string) *xmlext.Extra {
		if byPath[path] == nil {
			byPath[path] = new(xmlext.Extra)
		}
		return byPath[path]
	}
	for _, u := range x.Elements {
		at(u.Path).Elements = append(at(u.Path).Elements, u)
	}
	for _, a := range x.Attributes {
		at(a.Path).Attributes = append(at(a.Path).Attributes, a)
	}
	for _, e := range x.Encrypted {
		at(e.Path).Encrypted = append(at(e.Path).Encrypted, e)
	}
	return extras{byPath: byPath}
}

func (x extras) at(n *node) xmlext.Extra {
	if x.byPath != nil {
		if found := x.byPath[join(x.path, n.path)]; found != nil {
			return *found
		}
	}
	return xmlext.Extra{}
}

// fill gives e, which is an n, its content from v. It reports whether any of that
// is worth an element; errors about what is missing matter only if so.
func fill(e *xmlext.Element, n *node, v reflect.Value, x extras) (present bool, err error) {
	if n.extra != nil {
		x = sortExtras(fieldOf(v, n.extra).Interface().(*xmlext.Extra))
	}
	note := func(p bool, cause error) {
		present = present || p
		if err == nil {
			err = cause
		}
	}
	kept := x.at(n)
	note(len(kept.Elements)+len(kept.Attributes) > 0, nil)
	for _, b := range n.attrs {
		text, p, cause := b.get(v)
		if cause != nil {
			cause = &xmlext.Error{Name: "attribute " + b.name.Local + " of <" + e.Name.Local + ">", Err: cause}
		}
		note(p, cause)
		if p || b.always {
			e.Attr = append(e.Attr, xml.Attr{Name: b.name, Value: text})
		}
	}
	note(fillValue(e, n, v))
	addAttributes(e, kept.Attributes)
	for i := 0; i <= len(n.children); i++ {
		for _, u := range kept.Elements {
			if n.position(u) == i {
				e.Children = append(e.Children, u.Element)
			}
		}
		if i < len(n.children) && n.children[i].sameAs == nil {
			note(addChild(e, n.children[i], v, x))
		}
	}
	return present, err
}

func fillValue(e *xmlext.Element, n *node, v reflect.Value) (present bool, err error) {
	switch {
	case n.flag:
		return fieldOf(v, n.field).Bool(), nil
	case n.raw:
		f := fieldOf(v, n.field)
		if f.IsZero() {
			return false, nil
		}
		raw := reflect.Indirect(f).Interface().(xmlext.Element)
		e.Attr, e.Text, e.Children = slices.Clip(raw.Attr), raw.Text, slices.Clip(raw.Children)
		return true, nil
	case n.text == nil:
		return false, nil
	}
	text, present, err := n.text.get(v)
	if err != nil {
		err = &xmlext.Error{Name: "<" + e.Name.Local + ">", Err: err}
	}
	if n.text.wrap == "" {
		e.Text = text
	} else if present || n.text.always {
		if n.text.typed {
			e.Attr = append(e.Attr, xml.Attr{Name: xml.Name{Local: "type"}, Value: "Normal"})
		}
		e.Children = append(e.Children, xmlext.Element{Name: xml.Name{Space: e.Name.Space, Local: n.text.wrap}, Text: text})
	}
	return present, err
}

// addAttributes adds each name once: containers that came repeated are written as one.
func addAttributes(e *xmlext.Element, kept []xmlext.UnknownAttr) {
	if len(kept) == 0 {
		return
	}
	seen := map[xml.Name]bool{}
	for _, a := range e.Attr {
		seen[a.Name] = true
	}
	for _, a := range kept {
		if !seen[a.Attr.Name] {
			seen[a.Attr.Name] = true
			e.Attr = append(e.Attr, a.Attr)
		}
	}
}

// position returns the index of the child that u is written before. The repeat of
// a known element must follow it, or it would be read in its stead.
func (n *node) position(u xmlext.Unknown) int {
	if same := n.byLocal[u.Element.Name.Local]; same != nil && same[0].name.Space == u.Element.Name.Space {
		return slices.Index(n.children, same[0]) + 1
	}
	if u.Before != "" {
		if i := slices.IndexFunc(n.children, func(c *node) bool { return c.step == u.Before }); i >= 0 {
			return i
		}
	}
	return n.slot
}

func addChild(parent *xmlext.Element, n *node, v reflect.Value, x extras) (present bool, err error) {
	if n.many {
		return addItems(parent, n, fieldOf(v, n.field), x)
	}
	e := xmlext.Element{Name: n.name}
	if n.sub == nil {
		present, err = fill(&e, n, v, x)
	} else if f := fieldOf(v, n.field); f.Kind() != reflect.Pointer {
		present, err = fill(&e, n.sub, f, x.below(n, 0))
	} else if !f.IsNil() {
		_, err = fill(&e, n.sub, f.Elem(), x.below(n, 0))
		present = true
	} else if n.always {
		_, err = fill(&e, n.sub, reflect.New(f.Type().Elem()).Elem(), extras{})
	}
	marked := n.text != nil && n.text.holdsMarker(v)
	if encrypted := x.at(n).Encrypted; len(encrypted) > 0 && (!present || marked) {
		for _, enc := range encrypted {
			parent.Children = append(parent.Children, enc.Element)
		}
		return true, nil
	}
	if marked && n.text.wrap != "" {
		return true, &xmlext.Error{Name: "<" + n.name.Local + ">", Err: fmt.Errorf("%w, and Extra no longer holds it", xmlext.ErrEncrypted)}
	}
	if !present && !n.always {
		return false, nil
	}
	parent.Children = append(parent.Children, e)
	return present, err
}

func addItems(parent *xmlext.Element, n *node, list reflect.Value, x extras) (present bool, err error) {
	encrypted := x.at(n).Encrypted
	if list.Len()+len(encrypted) == 0 {
		if n.required {
			err = &xmlext.Error{Name: "<" + parent.Name.Local + ">", Err: fmt.Errorf("%w: it needs a <%s>", xmlext.ErrInvalid, n.name.Local)}
		}
		return false, err
	}
	parent.Children = slices.Grow(parent.Children, list.Len())
	for i := range list.Len() {
		item := reflect.Indirect(list.Index(i))
		if !item.IsValid() {
			continue
		}
		e := xmlext.Element{Name: n.name}
		if _, err := fill(&e, n.sub, item, x.below(n, i+1)); err != nil {
			return true, err
		}
		parent.Children = append(parent.Children, e)
	}
	for _, enc := range encrypted {
		parent.Children = append(parent.Children, enc.Element)
	}
	return true, nil
}

// below returns the extras for the value of n, or for its numbered item.
func (x extras) below(n *node, number int) extras {
	if x.byPath != nil {
		x.path = join(x.path, n.path)
		if number > 0 {
			x.path = numbered(x.path, number)
		}
	}
	return x
}

// get formats the field, and reports whether it holds a value.
func (b *binding) get(parent reflect.Value) (text string, present bool, err error) {
	if b.blank {
		return b.fallback, false, nil
	}
	v := fieldOf(parent, b.field)
	present = !v.IsZero() && (v.Kind() != reflect.Slice || v.Len() > 0)
	switch {
	case !present && (!b.always || b.fallback != ""):
		return b.fallback, false, nil
	case v.Kind() == reflect.Pointer && v.IsNil():
		v = reflect.New(v.Type().Elem())
	}
	if text, err = b.conv.format(reflect.Indirect(v)); err != nil {
		return "", present, fmt.Errorf("%w: %w", xmlext.ErrInvalid, err)
	}
	if b.required && strings.Trim(text, space) == "" {
		err = fmt.Errorf("%w: it must not be empty", xmlext.ErrInvalid)
	}
	return text, present, err
}

func (b *binding) holdsMarker(parent reflect.Value) bool {
	if b.blank {
		return false
	}
	v := fieldOf(parent, b.field)
	return v.Kind() == reflect.String && v.String() == xmlext.EncryptedText
}
