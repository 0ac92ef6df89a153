package xmlio

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"golang.org/x/text/encoding/htmlindex"

	"github.com/go-mcptt/mcptt/internal/textio"
	"github.com/go-mcptt/mcptt/xmlext"
)

const (
	space = " \t\r\n"
	// maxNamespace bounds the work per element, since every one carries its namespace.
	maxNamespace = 1024
)

// An element is an xmlext.Element that knows its line.
type element struct {
	name       xml.Name
	attr       []xml.Attr
	text, tail string
	children   []*element
	line       int
}

func (e *element) export() xmlext.Element {
	out := xmlext.Element{Name: e.name, Attr: e.attr, Text: e.text}
	if len(e.children) > 0 {
		out.Children = make([]xmlext.Element, len(e.children))
	}
	for i, c := range e.children {
		out.Children[i] = c.export()
		out.Children[i].Tail = c.tail
	}
	return out
}

func (e *element) fail(err error) error {
	return &xmlext.Error{Line: e.line, Name: "<" + clip(e.name.Local) + ">", Err: err}
}

type reader struct {
	d     *xml.Decoder
	nodes int
}

func readDocument(data []byte, checkRoot func(xml.Name) error) (*element, error) {
	r, err := newReader(data)
	if err != nil {
		return nil, err
	}
	start, err := r.root()
	if err != nil {
		return nil, err
	}
	if err := checkRoot(start.Name); err != nil {
		return nil, r.fail(err)
	}
	root, err := r.element(start, 1)
	if err != nil {
		return nil, err
	}
	switch second, err := r.outside(); {
	case errors.Is(err, io.EOF):
		return root, nil
	case err != nil:
		return nil, err
	default:
		return nil, r.malformed("found a second root element <%s>", clip(second.Name.Local))
	}
}

func newReader(data []byte) (*reader, error) {
	if len(data) > xmlext.MaxSize {
		return nil, &xmlext.Error{Err: fmt.Errorf("%w: %d bytes, at most %d", xmlext.ErrTooLarge, len(data), xmlext.MaxSize)}
	}
	text, err := toUTF8(data)
	if err != nil {
		return nil, &xmlext.Error{Err: fmt.Errorf("%w: %w", xmlext.ErrMalformed, err)}
	}
	// C programs count the terminating NUL into a body, and DOS ends a file with ^Z.
	text = bytes.TrimRight(text, space+"\x00\x1a")
	if bytes.IndexByte(text, '\n') < 0 && bytes.IndexByte(text, '\r') >= 0 {
		text = bytes.ReplaceAll(text, []byte("\r"), []byte("\n")) // so that lines are counted
	}
	d := xml.NewDecoder(bytes.NewReader(text))
	d.CharsetReader = func(_ string, converted io.Reader) (io.Reader, error) { return converted, nil }
	return &reader{d: d}, nil
}

var declaredEncoding = regexp.MustCompile(`^\s*<\?xml\s[^>]*?encoding\s*=\s*["']([^"']+)["']`)

func toUTF8(data []byte) ([]byte, error) {
	text, marked, err := textio.Decode(data)
	if marked {
		return text, err
	}
	head := text[:min(len(text), 512)]
	if bytes.Contains(head, []byte(`<?xml version="1.0" encoding="UTF-8"`)) {
		return text, nil
	}
	m := declaredEncoding.FindSubmatch(head)
	// A declaration that could be read byte by byte is not in UTF-16, whatever it says.
	if m == nil || bytes.HasPrefix(bytes.ToUpper(m[1]), []byte("UTF")) {
		return text, nil
	}
	charset, err := htmlindex.Get(string(m[1]))
	if err != nil {
		return nil, fmt.Errorf("unknown encoding %q", clip(string(m[1])))
	}
	return charset.NewDecoder().Bytes(text)
}

func (r *reader) root() (xml.StartElement, error) {
	start, err := r.outside()
	if errors.Is(err, io.EOF) {
		err = r.malformed("found no element")
	}
	return start, err
}

// outside reads what may stand around the root element, up to an element or io.EOF.
func (r *reader) outside() (xml.StartElement, error) {
	for {
		token, err := r.token()
		if err != nil {
			return xml.StartElement{}, err
		}
		switch t := token.(type) {
		case xml.StartElement:
			return t, nil
		case xml.CharData:
			if text := bytes.Trim(t, space+"\ufeff"); len(text) > 0 {
				return xml.StartElement{}, r.malformed("found text %q outside the root element", clip(string(text)))
			}
		}
	}
}

func (r *reader) token() (xml.Token, error) {
	token, err := r.d.Token()
	if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
		if strings.HasPrefix(syntax.Msg, "unexpected EOF") {
			return nil, r.malformed("the document is cut off")
		}
		if syntax.Msg == "invalid UTF-8" {
			return nil, r.malformed("invalid UTF-8, and no other encoding is declared")
		}
		return nil, r.malformed("%s", clip(syntax.Msg))
	}
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, r.malformed("%s", clip(err.Error()))
	}
	if d, ok := token.(xml.Directive); ok && bytes.Contains(d, []byte("ENTITY")) {
		return nil, r.malformed("entity declarations are not accepted")
	}
	return token, err
}

func (r *reader) element(start xml.StartElement, depth int) (*element, error) {
	if depth > xmlext.MaxDepth {
		return nil, r.fail(fmt.Errorf("%w: elements nest more than %d deep", xmlext.ErrTooLarge, xmlext.MaxDepth))
	}
	e, err := r.open(start)
	if err != nil {
		return nil, err
	}
	var text []byte
	for {
		token, err := r.token()
		if err != nil {
			if cause, ok := errors.AsType[*xmlext.Error](err); ok {
				cause.Name = "in <" + clip(e.name.Local) + ">"
			}
			return nil, err
		}
		switch t := token.(type) {
		case xml.CharData:
			text = append(text, t...)
		case xml.StartElement:
			e.addText(text)
			text = text[:0]
			child, err := r.element(t, depth+1)
			if err != nil {
				return nil, err
			}
			e.children = append(e.children, child)
		case xml.EndElement:
			e.addText(text)
			e.dropIndentation()
			return e, nil
		}
	}
}

func (e *element) addText(text []byte) {
	if n := len(e.children); n > 0 {
		e.children[n-1].tail = string(text)
	} else {
		e.text = string(text)
	}
}

// dropIndentation forgets the white space between children, unless text is mixed in.
func (e *element) dropIndentation() {
	if len(e.children) == 0 || strings.Trim(e.text, space) != "" {
		return
	}
	for _, c := range e.children {
		if strings.Trim(c.tail, space) != "" {
			return
		}
	}
	e.text = ""
	for _, c := range e.children {
		c.tail = ""
	}
}

// open checks a start tag and drops its namespace declarations.
func (r *reader) open(start xml.StartElement) (*element, error) {
	r.nodes += 1 + len(start.Attr)
	if r.nodes > xmlext.MaxNodes {
		return nil, r.fail(fmt.Errorf("%w: more than %d elements and attributes", xmlext.ErrTooLarge, xmlext.MaxNodes))
	}
	e := &element{name: start.Name}
	e.line, _ = r.d.InputPos()
	for _, a := range start.Attr {
		if !isDeclaration(a.Name) {
			e.attr = append(e.attr, a)
		} else if len(a.Value) > maxNamespace {
			return nil, r.fail(fmt.Errorf("%w: a namespace of more than %d bytes", xmlext.ErrTooLarge, maxNamespace))
		}
	}
	if err := checkNames(e.name, e.attr); err != nil {
		return nil, r.fail(err)
	}
	return e, nil
}

func isDeclaration(n xml.Name) bool { return n.Space == "xmlns" || n == xml.Name{Local: "xmlns"} }

func (r *reader) fail(err error) error {
	line, _ := r.d.InputPos()
	return &xmlext.Error{Line: line, Err: err}
}

func (r *reader) malformed(format string, args ...any) error {
	return r.fail(fmt.Errorf("%w: %s", xmlext.ErrMalformed, fmt.Sprintf(format, args...)))
}
