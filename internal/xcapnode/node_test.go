package xcapnode_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/internal/xcapnode"
)

const depot = `<?xml version="1.0"?>
<depot xmlns="urn:d" xmlns:x="urn:x"><van id="a"/><van id="b/&amp;" x:load="9"><x:seat/></van> <!-- c --><bus id="a"></bus> </depot>`

// RFC 4825 6.3, 8.3 and 10.
func TestGet(t *testing.T) {
	for selector, want := range map[string]string{
		`depot/van[1]`:                                        `el <van id="a"/>`,
		`depot/*[3]`:                                          `el <bus id="a"></bus>`,
		`depot/van%5b@id=%22b%2F&amp;%22%5d/@id`:              `att "b/&amp;"`,
		`*/van[2][@id='b/&#38;']/y:seat?xmlns(y=urn:x)`:       `el <x:seat/>`,
		`d:depot/van[2]/@y:load?xmlns(d=urn:d)xmlns(y=urn:x)`: `att "9"`,
		`depot/bus/namespace::*`:                              `ns <bus xmlns="urn:d" xmlns:x="urn:x"/>`,
	} {
		contentType, body, err := xcapnode.Get([]byte(depot), selector)
		kind, want, _ := strings.Cut(want, " ")
		if err != nil || contentType != "application/xcap-"+kind+"+xml" || string(body) != want {
			t.Errorf("%s: got %s %s, %v", selector, contentType, body, err)
		}
	}
	for _, selector := range []string{
		"", "depot/", "depot/van", "depot/van[3]", "depot/van[0]", `depot/van[1][@id="b"]`, "depot/van[2]/seat", "depot/van[2]/@load",
		"depot/@xmlns", "depot/text()", "depot/%zz", "@id", strings.Repeat("a/", 3000) + "a",
	} {
		if _, _, err := xcapnode.Get([]byte(depot), selector); !errors.Is(err, xcapnode.ErrNoNode) {
			t.Errorf("%.40s: got %v", selector, err)
		}
	}
	if _, _, err := xcapnode.Get([]byte(depot), "depot/van[2]/x:seat"); !errors.Is(err, xcapnode.ErrPrefix) {
		t.Errorf("with the document's prefix: got %v", err)
	}
}

func typeOf(selector string) string {
	if strings.Contains(selector, "/@") {
		return xcapnode.AttributeType
	}
	return xcapnode.ElementType + "; charset=utf-8"
}

// RFC 4825 8.2.3 and 8.2.4.
func TestPut(t *testing.T) {
	for _, c := range []struct {
		selector, body, old, want string
		created                   bool
	}{
		{`depot/van[@id="c"]`, `<van id="c"/>`, `</van>`, `</van><van id="c"/>`, true},
		{`depot/van[1][@id="c"]`, `<van id="c"/>`, `<van id="a"/>`, `<van id="c"/><van id="a"/>`, true},
		{`depot/*[2][@id="c"]`, `<bus id="c"/>`, `<van id="a"/>`, `<van id="a"/><bus id="c"/>`, true},
		{`depot/car`, "\uFEFF<car/>\r\n", ` </depot>`, ` <car/></depot>`, true},
		{`depot/van[1]/y:seat?xmlns(y=urn:x)`, `<x:seat/>`, `<van id="a"/>`, `<van id="a"><x:seat/></van>`, true},
		{`depot/bus`, `<bus>1</bus>`, `<bus id="a"></bus>`, `<bus>1</bus>`, false},
		{`depot/bus/@id`, `'"&lt;'`, `<bus id="a">`, `<bus id="&#34;&lt;">`, false},
		{`depot/van[1]/@y:n?xmlns(y=urn:y)`, `"1"`, `<van id="a"/>`, `<van id="a" xmlns:ns="urn:y" ns:n="1"/>`, true},
	} {
		got, created, err := xcapnode.Put([]byte(depot), c.selector, typeOf(c.selector), []byte(c.body))
		if err != nil || created != c.created || string(got) != strings.Replace(depot, c.old, c.want, 1) {
			t.Errorf("%s: got %s, created %v, %v", c.selector, got, created, err)
		}
	}
	for _, c := range []struct {
		selector, body string
		want           error
	}{
		{`depot/car/seat`, `<seat/>`, xcapnode.NoParent},
		{`depot/car/@id`, `"a"`, xcapnode.NoParent},
		{`depot/car`, `<car/><car/>`, xcapnode.NotFragment},
		{`depot/car`, `</depot><car>`, xcapnode.NotFragment},
		{`depot/car`, "<car>\xff</car>", xcapnode.NotUTF8},
		{`depot/bus/@id`, `"a" b="c"`, xcapnode.NotAttributeValue},
		{`depot/van[@id="c"]`, `<van id="d"/>`, xcapnode.CannotInsert},
		{`depot/van[4]`, `<van/>`, xcapnode.CannotInsert},
		{`depot/van[1]`, `<bus/>`, xcapnode.CannotInsert},
		{`yard`, `<yard/>`, xcapnode.CannotInsert},
		{`depot/bus[@id="a"]/@id`, `"b"`, xcapnode.CannotInsert},
		{`depot/namespace::*`, `<depot/>`, xcapnode.ErrReadOnly},
	} {
		if _, _, err := xcapnode.Put([]byte(depot), c.selector, typeOf(c.selector), []byte(c.body)); !errors.Is(err, c.want) {
			t.Errorf("%s with %s: got %v, want %v", c.selector, c.body, err, c.want)
		}
	}
	if _, _, err := xcapnode.Put([]byte(depot), "depot/car", "text/xml", []byte("<car/>")); !errors.Is(err, xcapnode.ErrMediaType) {
		t.Errorf("got %v", err)
	}
}

// RFC 4825 8.4.
func TestDelete(t *testing.T) {
	for selector, gone := range map[string]string{`depot/van[@id="a"]`: `<van id="a"/>`, `depot/van[2]/@y:load?xmlns(y=urn:x)`: ` x:load="9"`} {
		if got, err := xcapnode.Delete([]byte(depot), selector); err != nil || string(got) != strings.Replace(depot, gone, "", 1) {
			t.Errorf("%s: got %s, %v", selector, got, err)
		}
	}
	for selector, want := range map[string]error{
		"depot/van[1]": xcapnode.CannotDelete, "depot": xcapnode.CannotDelete, "depot/car": xcapnode.ErrNoNode, "depot/namespace::*": xcapnode.ErrReadOnly,
	} {
		if _, err := xcapnode.Delete([]byte(depot), selector); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", selector, err, want)
		}
	}
}

func FuzzWhatIsPutCanBePutAgain(f *testing.F) {
	f.Add(`depot/van[@id="c"]`, `<van id="c"/>`)
	f.Add(`depot/van[1]/@y:n?xmlns(y=urn:y)`, `"1"`)
	f.Fuzz(func(t *testing.T, selector, body string) {
		_, _ = xcapnode.Delete([]byte(depot), selector) // it must not panic
		once, _, err := xcapnode.Put([]byte(depot), selector, typeOf(selector), []byte(body))
		if err != nil {
			return
		}
		if twice, created, err := xcapnode.Put(once, selector, typeOf(selector), []byte(body)); err != nil || created || string(twice) != string(once) {
			t.Errorf("first %s\nthen %s, created %v, %v", once, twice, created, err)
		}
	})
}
