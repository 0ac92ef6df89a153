package serverconfig

import (
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/go-mcptt/mcptt/internal/tool/yamlfile"
)

// Short names for the readers of package yamlfile.

// A Mistake is something wrong at one line of a file.
type Mistake = yamlfile.Mistake

// IsAddress reports whether s is a host, which may be empty, and a port.
func IsAddress(s string) bool { return yamlfile.IsAddress(s) }

const day = yamlfile.Day

var (
	hostName    = yamlfile.HostName
	matching    = yamlfile.Matching
	readBounded = yamlfile.ReadFile
)

func (p *parser) fail(n *yaml.Node, format string, args ...any)    { p.Fail(n, format, args...) }
func (p *parser) visit(n *yaml.Node, read reader)                  { p.Visit(n, read) }
func (p *parser) wrong(n *yaml.Node, want string)                  { p.Wrong(n, want) }
func (p *parser) entries(n *yaml.Node, depth int) []yamlfile.Entry { return p.Entries(n, depth) }
func (p *parser) section(fields []field) reader                    { return p.Section(fields) }
func (p *parser) each(read reader) reader                          { return p.Each(read) }
func (p *parser) checked(read, check reader) reader                { return p.Checked(read, check) }
func (p *parser) text(to *string) reader                           { return p.Text(to) }
func (p *parser) flag(to *bool) reader                             { return p.Flag(to) }
func (p *parser) unless(to *bool) reader                           { return p.Unless(to) }
func (p *parser) count(to *int) reader                             { return p.Count(to) }
func (p *parser) duration(to *time.Duration) reader                { return p.Duration(to) }
func (p *parser) seconds(to *time.Duration) reader                 { return p.Seconds(to) }
func (p *parser) url(to *string) reader                            { return p.URL(to) }
func (p *parser) address(to *string) reader                        { return p.Address(to) }
func (p *parser) key128(to *[16]byte) reader                       { return p.Key128(to) }

func (p *parser) durationIn(to *time.Duration, step, most time.Duration) reader {
	return p.DurationIn(to, step, most)
}

func (p *parser) fields(n *yaml.Node, fields []field, required ...string) bool {
	return p.Fields(n, fields, required...)
}

func scalar[T any](p *parser, to *T, want string, parse func(string) (T, bool)) reader {
	return yamlfile.Scalar(p.Parser, to, want, parse)
}

func secret[T any](p *parser, to *T, want string, parse func(string) (T, bool)) reader {
	return yamlfile.Secret(p.Parser, to, want, parse)
}

func number[T ~int | ~uint8 | ~uint16 | ~uint32](p *parser, to *T, least, most T) reader {
	return yamlfile.Number(p.Parser, to, least, most)
}

func choice[T any](p *parser, to *T, values map[string]T) reader {
	return yamlfile.Choice(p.Parser, to, values)
}

func list[T any](p *parser, to *[]T, item func(*T) reader) reader {
	return yamlfile.List(p.Parser, to, item)
}
