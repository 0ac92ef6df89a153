package yamlfile

import (
	"fmt"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"
)

// flatten lists every value with its line, as a reader meets them.
func flatten(p *Parser, n *yaml.Node, to *strings.Builder) {
	fmt.Fprintf(to, "%d %q ", n.Line, n.Value)
	switch n.Kind {
	case yaml.SequenceNode:
		fmt.Fprintf(to, "of %d ", p.Len(n))
		p.Each(func(item *yaml.Node) { flatten(p, item, to) })(n)
	case yaml.MappingNode:
		for _, below := range n.Content {
			p.Visit(below, func(n *yaml.Node) { flatten(p, n, to) })
		}
	default:
	}
}

// The judge is the library's tree of the whole text.
func TestALongListReadsAsItDoesWhole(t *testing.T) {
	many := func(item string) string { return strings.Repeat(item, (firstPiece+pieceSize)/len(item)+9) }
	long := strings.Repeat("x", 200)
	user := "  - id: " + long + "\n    rights:\n      - a\n\n# note\n"
	for name, c := range map[string]struct {
		text  string
		inCut bool
	}{
		"two lists":       {"version: 1\nusers: # all\n" + many(user) + "groups:\n" + many("- ["+long+", b]\n") + "sip: {}", true},
		"early anchors":   {"base: &b {a: 1}\nusers:\n  - &c {d: 2}\n" + many("  - {<<: *b, e: *c, f: "+long+"}\n") + "last: *c\n", true},
		"block scalars":   {"users:\n" + many("  - |+\n    - "+long+"\n\n") + "last: 1\n", true},
		"a late anchor":   {"base: &b 1\nusers:\n" + many(user) + "  - &b 2\nlast: *b\n", false},
		"a quoted scalar": {"users:\n  - \"x\n" + many("  - "+long+"\n") + "  y\"\n", false},
		"a key in one":    {"text: 'x\nusers:\n" + many(user) + "y'\n", false},
		"a mistake":       {"users:\n" + many(user) + "  - [\n", false},
	} {
		var got, want strings.Builder
		lean, whole := &Parser{budget: 1 << 30}, &Parser{budget: 1 << 30}
		root, err := lean.leanTree([]byte(c.text))
		wantRoot, wantErr := tree([]byte(c.text))
		if err == nil && wantErr == nil {
			flatten(lean, root, &got)
			flatten(whole, wantRoot, &want)
		}
		if fmt.Sprint(err) != fmt.Sprint(wantErr) || got.String() != want.String() || (len(lean.rest) > 0) != c.inCut {
			t.Errorf("%s: %v, %d octets, %d lists cut; want %v, %d octets", name, err, got.Len(), len(lean.rest), wantErr, want.Len())
		}
	}
}
