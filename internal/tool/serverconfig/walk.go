package serverconfig

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/go-mcptt/mcptt/callsetup/directory"
)

const (
	maxMistakes   = 20
	maxMergeDepth = 16
	// maxExpansion is how many values aliases may add to those that are written out.
	maxExpansion = 2_000_000
)

// A Mistake is something wrong at one line of a file.
type Mistake struct {
	File    string
	Line    int
	Problem string
}

func (m *Mistake) Error() string { return fmt.Sprintf("%s:%d: %s", m.File, m.Line, m.Problem) }

// A parser walks the tree of a file, and collects what it says and what is wrong with it.
type parser struct {
	path     string
	file     File
	mistakes []*Mistake
	budget   int    // values that may still be visited
	key      string // whose value is being read

	dir     directory.Directory
	lines   map[name]int // where each name was first given
	pending []func()     // checks that need the whole file
}

// A name is something that may be given only once among those of its kind.
type name struct{ kind, value string }

// A reader takes one value of the file.
type reader func(*yaml.Node)

// A field is a key of a mapping.
type field struct {
	key  string
	read reader
}

func (p *parser) failAt(line int, format string, args ...any) {
	if !p.stopped() {
		p.mistakes = append(p.mistakes, &Mistake{p.path, line, fmt.Sprintf(format, args...)})
	}
}

func (p *parser) fail(n *yaml.Node, format string, args ...any) { p.failAt(n.Line, format, args...) }

func (p *parser) stopped() bool { return p.budget < 0 || len(p.mistakes) >= maxMistakes }

func (p *parser) err() error {
	slices.SortStableFunc(p.mistakes, func(a, b *Mistake) int { return cmp.Compare(a.Line, b.Line) })
	var errs []error
	for _, m := range slices.CompactFunc(p.mistakes, func(a, b *Mistake) bool { return *a == *b }) {
		errs = append(errs, m)
	}
	if len(p.mistakes) >= maxMistakes {
		errs = append(errs, fmt.Errorf("%s: there may be more mistakes", p.path))
	}
	return errors.Join(errs...)
}

// visit follows an alias, and counts the value against the budget.
func (p *parser) visit(n *yaml.Node, read reader) {
	value := cmp.Or(n.Alias, n)
	cost := 1 + len(value.Value)/64
	if cost > p.budget {
		p.fail(n, "aliases add more than %d values to the file", maxExpansion)
	}
	if p.budget -= cost; !p.stopped() {
		read(value)
	}
}

func isNull(n *yaml.Node) bool { return n.Kind == yaml.ScalarNode && n.Tag == "!!null" }

// wrong says what the value should have been.
func (p *parser) wrong(n *yaml.Node, want string) {
	found := fmt.Sprintf("%.80q", n.Value)
	switch {
	case n.Kind == yaml.MappingNode:
		found = "keys with values"
	case n.Kind == yaml.SequenceNode:
		found = "a list"
	case isNull(n):
		found = "nothing"
	}
	p.fail(n, "%s: want %s, not %s", p.key, want, found)
}

// first reports whether a name is new.
func (p *parser) first(n *yaml.Node, kind, value string) bool {
	if line, taken := p.lines[name{kind, value}]; taken {
		p.fail(n, "the %s %s is already used on line %d", kind, value, line)
		return false
	}
	p.lines[name{kind, value}] = n.Line
	return true
}

// An entry is a key with its value.
type entry struct{ key, value *yaml.Node }

// entries returns those of a mapping, and then those that "<<" merges in and it lacks.
func (p *parser) entries(n *yaml.Node, depth int) (all []entry) {
	if n.Kind != yaml.MappingNode {
		if !isNull(n) {
			p.wrong(n, `keys with values, as in "key: value"`)
		}
		return nil
	}
	lines, merged := map[string]int{}, []entry(nil)
	for pair := range slices.Chunk(n.Content, 2) {
		p.visit(pair[0], func(key *yaml.Node) {
			switch line, twice := lines[key.Value]; {
			case key.Kind != yaml.ScalarNode:
				p.wrong(key, "a word as the key")
			case twice:
				p.fail(key, "the key %.80q is already given on line %d", key.Value, line)
			case key.Tag != "!!merge":
				all = append(all, entry{key, pair[1]})
			case depth >= maxMergeDepth:
				p.fail(key, `"<<" is nested more than %d deep`, maxMergeDepth)
			default:
				p.visit(pair[1], p.each(func(m *yaml.Node) { merged = append(merged, p.entries(m, depth+1)...) }))
			}
			lines[key.Value] = key.Line
		})
	}
	for _, e := range merged {
		if _, given := lines[e.key.Value]; !given {
			all, lines[e.key.Value] = append(all, e), e.key.Line
		}
	}
	return all
}

// fields reads a mapping in the order of the fields, so that later ones can build on
// earlier ones. It reports whether all was well.
func (p *parser) fields(n *yaml.Node, fields []field, required ...string) bool {
	outer, before := p.key, len(p.mistakes)
	values := make([]*yaml.Node, len(fields))
	for _, e := range p.entries(n, 0) {
		if i := slices.IndexFunc(fields, func(f field) bool { return f.key == e.key.Value }); i >= 0 {
			values[i] = e.value
			continue
		}
		var known []string
		for _, f := range fields {
			known = append(known, f.key)
		}
		p.fail(e.key, "%s: unknown key %.80q; the keys here are %s", outer, e.key.Value, strings.Join(known, ", "))
	}
	for i, f := range fields {
		if p.key = f.key; values[i] != nil {
			p.visit(values[i], f.read)
		} else if slices.Contains(required, f.key) && (n.Kind == yaml.MappingNode || isNull(n)) {
			p.fail(n, "%s: the key %q is missing", outer, f.key)
		}
	}
	p.key = outer
	return len(p.mistakes) == before && !p.stopped()
}

func (p *parser) section(fields []field) reader {
	return func(n *yaml.Node) { p.fields(n, fields) }
}

// each reads the items of a list. A single value counts as a list of one.
func (p *parser) each(read reader) reader {
	return func(n *yaml.Node) {
		if n.Kind == yaml.SequenceNode {
			for _, item := range n.Content {
				p.visit(item, read)
			}
		} else if !isNull(n) {
			read(n)
		}
	}
}

// list appends each item that has no mistake.
func list[T any](p *parser, to *[]T, item func(*T) reader) reader {
	return p.each(func(n *yaml.Node) {
		var value T
		before := len(p.mistakes)
		if item(&value)(n); len(p.mistakes) == before {
			*to = append(*to, value)
		}
	})
}

// checked runs check once read has found no mistake.
func (p *parser) checked(read, check reader) reader {
	return func(n *yaml.Node) {
		before := len(p.mistakes)
		if read(n); len(p.mistakes) == before && !p.stopped() {
			check(n)
		}
	}
}
