package yamlfile

import (
	"bytes"
	"regexp"
	"slices"

	"go.yaml.in/yaml/v3"
)

// The library makes a whole document into a tree, some 40 times the size of its text. So a long list under a
// key at the top is cut into pieces between its items. The first stays in the tree, and each other is parsed
// after the text that is kept before it, for its anchors, and only while it is read.
const (
	firstPiece = 16 << 10
	pieceSize  = 256 << 10
)

var (
	topKey    = regexp.MustCompile(`^\w+: *(#.*)?\n`)
	blockItem = regexp.MustCompile(`^ *-[ \n]`)
)

// An excerpt is some of a file's lines.
type excerpt struct {
	text  []byte
	lines int
	gaps  []gap
}

// A gap is so many of the file's lines that are left out after a line of the excerpt.
type gap struct{ after, lines int }

// A piece is items of a list that the tree lacks.
type piece struct {
	before excerpt // what is kept, up to where the list is cut
	key    int     // the file's line of the list's key
	first  int     // and that of text
	text   []byte
	length int // in items
}

// add appends text that begins at a line of the file.
func (e *excerpt) add(text []byte, line int) {
	if missing := line - e.inFile(e.lines+1); missing > 0 {
		e.gaps = append(e.gaps, gap{e.lines, missing})
	}
	e.text, e.lines = append(e.text, text...), e.lines+bytes.Count(text, []byte("\n"))
}

func (e *excerpt) inFile(line int) int {
	left := 0
	for _, g := range e.gaps {
		if line > g.after {
			left += g.lines
		}
	}
	return line + left
}

// tree returns nil unless the excerpt is a mapping. Its nodes have the file's lines.
func (e *excerpt) tree() *yaml.Node {
	root, err := tree(e.text)
	if err != nil || root == nil || root.Kind != yaml.MappingNode {
		return nil
	}
	walk(root, func(n *yaml.Node) { n.Line = e.inFile(n.Line) })
	return root
}

func walk(n *yaml.Node, visit func(*yaml.Node)) {
	visit(n)
	for _, below := range n.Content {
		walk(below, visit)
	}
}

// cut goes by the look of the lines. Parsing the pieces shows whether it was right.
func cut(text []byte) (kept excerpt, pieces []piece) {
	var key, indent, number, offset, start, size int // key is 0 outside a list
	cutting := false
	for line := range bytes.Lines(text) {
		number++
		content := bytes.TrimLeft(line, " ")
		depth := len(line) - len(content)
		switch isItem := key != 0 && blockItem.Match(line); {
		case len(content) == 0 || content[0] == '\n' || content[0] == '#':
		case isItem && (indent < 0 || depth == indent):
			indent = depth
			if size >= pieceSize || !cutting && size >= firstPiece {
				before := excerpt{slices.Clip(kept.text), kept.lines, slices.Clip(kept.gaps)}
				pieces, cutting, start, size = append(pieces, piece{before: before, key: key, first: number}), true, offset, 0
			}
		case key != 0 && indent >= 0 && depth > indent:
		case topKey.Match(line):
			key, indent, size, cutting = number, -1, 0, false
		default:
			key, cutting = 0, false
		}
		offset, size = offset+len(line), size+len(line)
		if cutting {
			pieces[len(pieces)-1].text = text[start:offset]
		} else {
			kept.add(line, number)
		}
	}
	return kept, pieces
}

// listAt returns the list whose key is at a line, or nil.
func listAt(root *yaml.Node, line int) *yaml.Node {
	for pair := range slices.Chunk(root.Content, 2) {
		if list := pair[1]; pair[0].Line == line && list.Kind == yaml.SequenceNode && list.Style&yaml.FlowStyle == 0 {
			return list
		}
	}
	return nil
}

// items returns nil if the piece does not stand alone: it is no list, or has an anchor that others may use.
func (p piece) items() (items []*yaml.Node) {
	e := p.before
	e.add(p.text, p.first)
	root := e.tree()
	if root == nil || listAt(root, p.key) != root.Content[len(root.Content)-1] {
		return nil
	}
	items = slices.DeleteFunc(listAt(root, p.key).Content, func(item *yaml.Node) bool { return item.Line < p.first })
	anchored := false
	for _, item := range items {
		walk(item, func(n *yaml.Node) { anchored = anchored || n.Anchor != "" })
	}
	if anchored || len(items) == 0 {
		return nil
	}
	return items
}

// leanTree is [tree], with the rest of each long list left to [Parser.Each].
func (p *Parser) leanTree(text []byte) (*yaml.Node, error) {
	kept, pieces := cut(text)
	// A long beginning would be parsed again with every piece. The library counts other line ends than cut does.
	if len(pieces) == 0 || len(pieces[len(pieces)-1].before.text) > 4*pieceSize || bytes.ContainsAny(text, "\u0085\u2028\u2029") {
		return tree(text)
	}
	root, rest := kept.tree(), map[*yaml.Node][]piece{}
	for _, piece := range pieces {
		if root != nil && listAt(root, piece.key) != nil {
			piece.length = len(piece.items())
		}
		if piece.length == 0 {
			return tree(text)
		}
		list := listAt(root, piece.key)
		rest[list] = append(rest[list], piece)
	}
	p.rest = rest
	return root, nil
}
