package xmltest

import (
	"encoding/binary"
	"encoding/xml"
	"fmt"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/go-mcptt/mcptt/xmlext"
)

// Variants returns doc as other programs would write or save it, by name. All of
// them mean the same.
func Variants(t testing.TB, doc []byte) map[string][]byte {
	t.Helper()
	root := parseTree(t, doc)
	declared := func(encoding string, s style) string {
		return `<?xml version="1.0" encoding="` + encoding + `"?>` + s.lineEnd + s.render(root) + s.lineEnd
	}
	indented := declared("UTF-16", style{lineEnd: "\r\n"})
	return map[string][]byte{
		"BOM":                    append([]byte("\xef\xbb\xbf"), doc...),
		"UTF-16LE":               inUTF16("\ufeff"+indented, binary.LittleEndian),
		"UTF-16BE":               inUTF16("\ufeff"+indented, binary.BigEndian),
		"UTF-16 with no BOM":     inUTF16(indented, binary.LittleEndian),
		"UTF-16 declaring UTF-8": inUTF16("\ufeff"+string(doc), binary.LittleEndian),
		"UTF-8 declaring UTF-16": []byte(indented),
		"LF":                     []byte(declared("utf-8", style{lineEnd: "\n"})),
		"CRLF":                   []byte(declared("UTF-8", style{lineEnd: "\r\n"})),
		"CR":                     []byte(declared("UTF-8", style{lineEnd: "\r"})),
		"no declaration":         []byte(style{}.render(root)),
		"leading blank line":     append([]byte("\r\n"), doc...),
		"trailing NUL":           append(slices.Clone(doc), 0),
		"other prefixes":         []byte(style{prefixed: true}.render(root)),
		"comments and CDATA":     []byte(style{lineEnd: "\n", decorated: true}.render(root)),
	}
}

type style struct {
	lineEnd   string // also around values; empty writes one line
	prefixed  bool
	decorated bool
}

// render is a writer of its own, so that reading is checked against more than ours.
func (s style) render(e xmlext.Element) string {
	name, declaration := e.Name.Local, "xmlns"
	if s.prefixed && e.Name.Space != "" {
		name, declaration = "q:"+name, "xmlns:q"
	}
	out := fmt.Sprintf("<%s %s='%s'", name, declaration, escape(e.Name.Space))
	for i, a := range e.Attr {
		prefix := ""
		if a.Name.Space == "http://www.w3.org/XML/1998/namespace" {
			prefix = "xml:"
		} else if a.Name.Space != "" {
			prefix = fmt.Sprintf("a%d:", i)
			out += fmt.Sprintf(" xmlns:a%d='%s'", i, escape(a.Name.Space))
		}
		out += fmt.Sprintf(" %s%s = '%s'", prefix, a.Name.Local, escape(a.Value))
	}
	if e.Text == "" && len(e.Children) == 0 {
		return out + " />"
	}
	text := escape(e.Text)
	if s.decorated {
		text = "<!-- a <comment> --><?editor hint?><![CDATA[" + e.Text + "]]>"
	}
	pieces := []string{out + ">", text}
	for _, child := range e.Children {
		pieces = append(pieces, s.render(child))
	}
	indent := s.lineEnd
	if indent != "" {
		indent += " \t"
	}
	return strings.Join(append(pieces, "</"+name+">"), indent)
}

func escape(text string) string {
	var b strings.Builder
	_ = xml.EscapeText(&b, []byte(text)) // a Builder takes anything
	return b.String()
}

func inUTF16(text string, order binary.AppendByteOrder) []byte {
	var data []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		data = order.AppendUint16(data, unit)
	}
	return data
}
