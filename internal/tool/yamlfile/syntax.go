package yamlfile

import (
	"bytes"
	"errors"
	"io"
	"regexp"
	"sort"
	"strings"
	"unicode"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/go-mcptt/mcptt/internal/textio"
)

var errSecondDocument = errors.New(`a second document begins here; remove the "---"`)

// plainText returns data as UTF-8 with Unix line ends.
func (p *Parser) plainText(data []byte) ([]byte, bool) {
	text, _, err := textio.Decode(data)
	if err != nil {
		p.FailAt(1, "%v", err)
		return nil, false
	}
	text = bytes.ReplaceAll(bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n")), []byte("\r"), []byte("\n"))
	text = bytes.TrimSuffix(text, []byte{0x1a}) // the end-of-file mark of DOS
	number := 0
	for line := range bytes.Lines(text) {
		number++
		if !utf8.Valid(line) {
			p.FailAt(number, "the text is not UTF-8; save the file as UTF-8")
			return nil, false
		}
		if bytes.ContainsFunc(line, func(r rune) bool { return unicode.IsControl(r) && r != '\n' && r != '\t' }) {
			p.FailAt(number, "the line has a control character")
			return nil, false
		}
	}
	return text, true
}

// tree leaves aliases unexpanded. It returns nil for a text with no content.
func tree(text []byte) (*yaml.Node, error) {
	var first *yaml.Node
	for decoder := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var doc yaml.Node
		switch err := decoder.Decode(&doc); {
		case errors.Is(err, io.EOF):
			return first, nil
		case err != nil:
			return nil, err
		case len(doc.Content) == 0 || IsNull(doc.Content[0]):
		case first != nil:
			return nil, errSecondDocument
		default:
			first = doc.Content[0]
		}
	}
}

var libraryPrefix = regexp.MustCompile(`^yaml: (line \d+: )?`)

// badSyntax finds the line at which err first shows. The library names none, or the one
// where the enclosing block begins, which may be thousands of lines earlier.
func (p *Parser) badSyntax(text []byte, err error) {
	starts := []int{0}
	for line := range bytes.Lines(text) {
		starts = append(starts, starts[len(starts)-1]+len(line))
	}
	i := sort.Search(len(starts)-2, func(i int) bool {
		_, early := tree(text[:starts[i+1]])
		return early != nil && early.Error() == err.Error()
	})
	line := string(text[starts[i]:starts[i+1]])
	problem := libraryPrefix.ReplaceAllString(err.Error(), "")
	switch before, _, found := bytes.Cut(text[:starts[i+1]], []byte(":\u00a0")); {
	case found: // YAML reads on to the next key, which may be many lines later
		i, problem = bytes.Count(before, []byte("\n")), "the colon is followed by a no-break space; use a plain one"
	case strings.HasPrefix(strings.TrimLeft(line, " "), "\t"):
		problem = "the line is indented with a tab; use spaces"
	case bytes.Contains(text[starts[max(i-1, 0)]:starts[i+1]], []byte("\u00a0")):
		problem = "this line or the one before has a no-break space; use a plain one"
	case !errors.Is(err, errSecondDocument):
		problem = "this is not YAML: " + problem + "; check the indentation, quotes and brackets"
	}
	p.FailAt(i+1, "%s", problem)
}
