package serverconfig

import (
	"fmt"
	"net/netip"
	"regexp"
	"strconv"

	"go.yaml.in/yaml/v3"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/internal/tool/yamlfile"
)

type (
	reader = yamlfile.Reader
	field  = yamlfile.Field
)

// A parser collects what a file says.
type parser struct {
	*yamlfile.Parser
	file       File
	dir        *directory.Directory
	lines      map[name]int // where each name was first given
	pending    []func()     // checks that need the whole file
	references []reference
	alone      bool // the entries may name users and groups that are not in the file
}

func newParser(path string) *parser {
	p := &parser{Parser: yamlfile.New(path), lines: map[name]int{}}
	p.dir, _ = directory.NewWithForeign(nil, nil, p.isForeign) // it has no entry to be wrong
	return p
}

// A name is something that may be given only once among those of its kind.
type name struct{ kind, value string }

var (
	shortName = regexp.MustCompile(`^` + yamlfile.UserPattern + `$`)
	proxyURI  = regexp.MustCompile(`^sips?:` + yamlfile.HostPattern + `(?::\d{1,5})?(?:;[\w.=-]+)*$`)
)

// first reports whether a name is new.
func (p *parser) first(n *yaml.Node, kind, value string) bool {
	if line, taken := p.lines[name{kind, value}]; taken {
		p.Fail(n, "the %s %s is already used on line %d", kind, value, line)
		return false
	}
	p.lines[name{kind, value}] = n.Line
	return true
}

func (p *parser) degrees(to *float64, most float64) reader {
	return yamlfile.Scalar(p.Parser, to, fmt.Sprintf("degrees from -%v to %[1]v", most), func(s string) (float64, bool) {
		d, err := strconv.ParseFloat(s, 64)
		return d, err == nil && d >= -most && d <= most
	})
}

// id reads a SIP URI, or a name that stands for one at the server's domain.
func (p *parser) id(to *string) reader {
	return yamlfile.Scalar(p.Parser, to, "a name such as alice, or a URI such as sip:alice@example.org", func(s string) (string, bool) {
		if shortName.MatchString(s) {
			s = "sip:" + s + "@" + p.file.Server.Domain
		}
		return yamlfile.Matching(yamlfile.SIPURI)(s)
	})
}

func (p *parser) network(to *netip.Prefix) reader {
	return yamlfile.Scalar(p.Parser, to, "an IP address, or a network such as 192.0.2.0/24", func(s string) (netip.Prefix, bool) {
		if ip, err := netip.ParseAddr(s); err == nil {
			return netip.PrefixFrom(ip.Unmap(), ip.Unmap().BitLen()), true
		}
		prefix, err := netip.ParsePrefix(s)
		return prefix.Masked(), err == nil
	})
}
