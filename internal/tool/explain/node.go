// Package explain turns MCPTT's messages and documents into trees of named values,
// for the decode and check commands to print.
package explain

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// A Node is one named value, or a record or list of them.
type Node struct {
	Key      string // in JSON; unique among a record's children
	Label    string // for people; made from Key if empty
	Text     string // the value, or the summary of a record
	Literal  string // the value in JSON, if it is not the string Text
	List     bool
	Children []Node
}

func leaf(key, text string) Node { return Node{Key: key, Text: text} }

func number[T ~int | ~uint8 | ~uint16 | ~uint32 | ~uint64](key string, n T) Node {
	text := strconv.FormatUint(uint64(n), 10)
	return Node{Key: key, Text: text, Literal: text}
}

func flag(key string, set bool) Node {
	return Node{Key: key, Text: strconv.FormatBool(set), Literal: strconv.FormatBool(set)}
}

// titled makes the record of a whole message or document. Its JSON says what it is in "type".
func titled(title string, fields ...Node) Node {
	return Node{Text: title, Children: append([]Node{{Key: typeKey, Text: title, Label: hidden}}, fields...)}
}

const (
	typeKey = "type"
	hidden  = "-" // the Label of a node that only JSON shows
)

func (n *Node) add(children ...Node) { n.Children = append(n.Children, children...) }

func (n Node) as(key string) Node {
	n.Key = key
	return n
}

// AppendText appends the tree as indented lines that are safe for a terminal.
func (n Node) AppendText(b []byte, depth int) []byte {
	label := n.Label
	switch label {
	case hidden:
		return b
	case "":
		label = words(n.Key)
	}
	for range depth {
		b = append(b, "  "...)
	}
	b = append(b, Printable(label)...)
	if label != "" && label != bullet {
		b = append(b, ':')
	}
	if label != "" && n.Text != "" {
		b = append(b, ' ')
	}
	b = append(append(b, Printable(n.Text)...), '\n')
	for _, child := range n.Children {
		if n.List && child.Label == "" {
			child.Label = bullet
		}
		b = child.AppendText(b, depth+1)
	}
	return b
}

const bullet = "*"

// MarshalJSON returns the value without its key.
func (n Node) MarshalJSON() ([]byte, error) { return n.appendJSON(nil), nil }

func (n Node) appendJSON(b []byte) []byte {
	switch {
	case n.Literal != "":
		return append(b, n.Literal...)
	case !n.List && n.Children == nil:
		return appendQuoted(b, n.Text)
	}
	brackets := "{}"
	if n.List {
		brackets = "[]"
	}
	b = append(b, brackets[0])
	for i, child := range n.Children {
		if i > 0 {
			b = append(b, ',')
		}
		if !n.List {
			b = append(appendQuoted(b, child.Key), ':')
		}
		b = child.appendJSON(b)
	}
	return append(b, brackets[1])
}

// appendQuoted also escapes the controls that JSON allows raw, since JSON reaches terminals too.
func appendQuoted(b []byte, text string) []byte {
	var quoted bytes.Buffer
	e := json.NewEncoder(&quoted)
	e.SetEscapeHTML(false)
	_ = e.Encode(text) // a string always encodes
	for _, r := range strings.TrimSuffix(quoted.String(), "\n") {
		if r <= 0xffff && !unicode.IsGraphic(r) {
			b = fmt.Appendf(b, `\u%04x`, r)
		} else {
			b = utf8.AppendRune(b, r)
		}
	}
	return b
}

// Printable escapes whatever in text could move the cursor, reorder a line or start a new one.
func Printable(text string) string {
	if utf8.ValidString(text) && !strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsGraphic(r) }) {
		return text
	}
	return strconv.QuoteToGraphic(text)
}
