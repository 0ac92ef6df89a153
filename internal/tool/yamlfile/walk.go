package yamlfile

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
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

// A Parser walks the tree of a file, and collects what is wrong with it.
type Parser struct {
	Path     string
	Mistakes []*Mistake
	budget   int                    // values that may still be visited
	Key      string                 // whose value is being read
	rest     map[*yaml.Node][]piece // of the long lists
}

// A Reader takes one value of the file.
type Reader = func(*yaml.Node)

// A Field is a key of a mapping.
type Field = struct {
	Key  string
	Read Reader
}

// FailAt reports a mistake at a line.
func (p *Parser) FailAt(line int, format string, args ...any) {
	if !p.stopped() {
		p.Mistakes = append(p.Mistakes, &Mistake{p.Path, line, fmt.Sprintf(format, args...)})
	}
}

// Fail reports a mistake in a value.
func (p *Parser) Fail(n *yaml.Node, format string, args ...any) { p.FailAt(n.Line, format, args...) }

func (p *Parser) stopped() bool { return p.budget < 0 || len(p.Mistakes) >= maxMistakes }

// Err joins the mistakes, in the order of their lines.
func (p *Parser) Err() error {
	slices.SortStableFunc(p.Mistakes, func(a, b *Mistake) int { return cmp.Compare(a.Line, b.Line) })
	var errs []error
	for _, m := range slices.CompactFunc(p.Mistakes, func(a, b *Mistake) bool { return *a == *b }) {
		errs = append(errs, m)
	}
	if len(p.Mistakes) >= maxMistakes {
		errs = append(errs, fmt.Errorf("%s: there may be more mistakes", p.Path))
	}
	return errors.Join(errs...)
}

// Visit follows an alias, and counts the value against the budget.
func (p *Parser) Visit(n *yaml.Node, read Reader) {
	value := cmp.Or(n.Alias, n)
	cost := 1 + len(value.Value)/64
	if cost > p.budget {
		p.Fail(n, "aliases add more than %d values to the file", maxExpansion)
	}
	p.budget -= cost
	if !p.stopped() {
		read(value)
	}
}

// IsNull reports whether no value is given.
func IsNull(n *yaml.Node) bool { return n.Kind == yaml.ScalarNode && n.Tag == "!!null" }

// Wrong says what the value should have been.
func (p *Parser) Wrong(n *yaml.Node, want string) {
	found := fmt.Sprintf("%.80q", n.Value)
	switch {
	case n.Kind == yaml.MappingNode:
		found = "keys with values"
	case n.Kind == yaml.SequenceNode:
		found = "a list"
	case IsNull(n):
		found = "nothing"
	}
	p.Fail(n, "%s: want %s, not %s", p.Key, want, found)
}

// An Entry is a key with its value.
type Entry struct{ Key, Value *yaml.Node }

// Entries returns those of a mapping, and then those that "<<" merges in and it lacks.
func (p *Parser) Entries(n *yaml.Node, depth int) (all []Entry) {
	if n.Kind != yaml.MappingNode {
		if !IsNull(n) {
			p.Wrong(n, `keys with values, as in "key: value"`)
		}
		return nil
	}
	lines, merged := map[string]int{}, []Entry(nil)
	for pair := range slices.Chunk(n.Content, 2) {
		p.Visit(pair[0], func(key *yaml.Node) {
			switch line, twice := lines[key.Value]; {
			case key.Kind != yaml.ScalarNode:
				p.Wrong(key, "a word as the key")
			case twice:
				p.Fail(key, "the key %.80q is already given on line %d", key.Value, line)
			case key.Tag != "!!merge":
				all = append(all, Entry{key, pair[1]})
			case depth >= maxMergeDepth:
				p.Fail(key, `"<<" is nested more than %d deep`, maxMergeDepth)
			default:
				p.Visit(pair[1], p.Each(func(m *yaml.Node) { merged = append(merged, p.Entries(m, depth+1)...) }))
			}
			lines[key.Value] = key.Line
		})
	}
	for _, e := range merged {
		if _, given := lines[e.Key.Value]; !given {
			all, lines[e.Key.Value] = append(all, e), e.Key.Line
		}
	}
	return all
}

// Fields reads a mapping in the order of the fields, so that later ones can build on
// earlier ones. It reports whether all was well.
func (p *Parser) Fields(n *yaml.Node, fields []Field, required ...string) bool {
	outer, before := p.Key, len(p.Mistakes)
	values := make([]*yaml.Node, len(fields))
	for _, e := range p.Entries(n, 0) {
		if i := slices.IndexFunc(fields, func(f Field) bool { return f.Key == e.Key.Value }); i >= 0 {
			values[i] = e.Value
			continue
		}
		var known []string
		for _, f := range fields {
			known = append(known, f.Key)
		}
		p.Fail(e.Key, "%s: unknown key %.80q; the keys here are %s", outer, e.Key.Value, strings.Join(known, ", "))
	}
	for i, f := range fields {
		p.Key = f.Key
		if values[i] != nil {
			p.Visit(values[i], f.Read)
		} else if slices.Contains(required, f.Key) && (n.Kind == yaml.MappingNode || IsNull(n)) {
			p.Fail(n, "%s: the key %q is missing", outer, f.Key)
		}
	}
	p.Key = outer
	return len(p.Mistakes) == before && !p.stopped()
}

// Section reads a mapping.
func (p *Parser) Section(fields []Field) Reader {
	return func(n *yaml.Node) { p.Fields(n, fields) }
}

// Each reads the items of a list. A single value counts as a list of one.
func (p *Parser) Each(read Reader) Reader {
	return func(n *yaml.Node) {
		if n.Kind == yaml.SequenceNode {
			for _, item := range n.Content {
				p.Visit(item, read)
			}
			for _, piece := range p.rest[n] {
				for _, item := range piece.items() {
					p.Visit(item, read)
				}
			}
		} else if !IsNull(n) {
			read(n)
		}
	}
}

// Len returns the number of items in a list, and 0 for anything else.
func (p *Parser) Len(n *yaml.Node) int {
	if n.Kind != yaml.SequenceNode {
		return 0
	}
	length := len(n.Content)
	for _, piece := range p.rest[n] {
		length += piece.length
	}
	return length
}

// List appends each item that has no mistake.
func List[T any](p *Parser, to *[]T, item func(*T) Reader) Reader {
	return p.Each(func(n *yaml.Node) {
		var value T
		before := len(p.Mistakes)
		item(&value)(n)
		if len(p.Mistakes) == before {
			*to = append(*to, value)
		}
	})
}

// Checked runs check once read has found no mistake.
func (p *Parser) Checked(read, check Reader) Reader {
	return func(n *yaml.Node) {
		before := len(p.Mistakes)
		read(n)
		if len(p.Mistakes) == before && !p.stopped() {
			check(n)
		}
	}
}
