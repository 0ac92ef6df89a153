package target

import (
	"crypto/tls"
	"encoding/hex"
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"

	"go.yaml.in/yaml/v3"

	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/yamlfile"
)

const version = 1

type field = yamlfile.Field

type parser struct {
	*yamlfile.Parser
	target *Target
}

// Load reads a target file, and those that it names. Its error has a line for each mistake.
func Load(path string) (*Target, error) {
	data, err := yamlfile.ReadFile(path)
	if err != nil {
		return nil, err
	}
	return Parse(path, data)
}

// Parse is [Load] for a file that has been read.
func Parse(path string, data []byte) (*Target, error) {
	p := parser{yamlfile.New(path), Default()}
	p.target.Client, p.target.User.Folder = nil, filepath.Dir(path)
	p.Parse(data, version, func(_ []byte, root *yaml.Node) { p.root(root) })
	if err := p.Err(); err != nil {
		return nil, err
	}
	return p.target, nil
}

func (p parser) root(n *yaml.Node) {
	ok := p.Fields(n, []field{
		{"version", yamlfile.Number(p.Parser, new(int), 1, version)},
		{"tester", p.tester},
		{"protection", p.protection},
		{"options", p.options()},
		{"user", p.user()},
		{"client", p.client},
		{"server", p.server},
	}, "version")
	if ok && p.target.Client == nil && p.target.Server == nil {
		p.Fail(n, `the file describes nothing to test; give it a section "client" or "server"`)
	}
}

func (p parser) tester(n *yaml.Node) {
	t := &p.target.Tester
	port := func(to *uint16) yamlfile.Reader { return yamlfile.Number(p.Parser, to, 0, 0xffff) }
	var certificate, key string
	ok := p.Fields(n, []field{
		{"address", yamlfile.Scalar(p.Parser, &t.Address, "one IPv4 address of this machine", func(s string) (netip.Addr, bool) {
			ip, err := netip.ParseAddr(s)
			return ip, err == nil && ip.Is4() && !ip.IsUnspecified() && !ip.IsMulticast()
		})},
		{"sip_port", port(&t.SIPPort)},
		{"https_port", port(&t.HTTPSPort)},
		{"proxy_port", port(&t.ProxyPort)},
		{"certificate", p.file(func(_ *yaml.Node, path string) { certificate = path })},
		{"key", p.file(func(_ *yaml.Node, path string) { key = path })},
		{"patience", p.DurationIn(&t.Patience, time.Millisecond, time.Hour)},
		{"pause", p.DurationIn(&t.Pause, time.Millisecond, time.Second)},
	})
	fixed := slices.DeleteFunc([]uint16{t.SIPPort, t.HTTPSPort, t.ProxyPort}, func(port uint16) bool { return port == 0 })
	switch {
	case !ok:
	case len(slices.Compact(slices.Sorted(slices.Values(fixed)))) < len(fixed):
		p.Fail(n, "tester: sip_port, https_port and proxy_port must differ")
	case (certificate == "") != (key == ""):
		p.Fail(n, `tester: "certificate" and "key" go together`)
	case certificate != "":
		pair, err := tls.LoadX509KeyPair(certificate, key)
		t.Certificate = &pair
		if err != nil {
			p.Fail(n, "tester: certificate and key: %v", err)
		}
	}
}

func (p parser) protection(n *yaml.Node) {
	t := p.target
	t.Clear, t.Protected = false, false
	var runs []*bool
	p.Checked(yamlfile.List(p.Parser, &runs, func(to **bool) yamlfile.Reader {
		return yamlfile.Choice(p.Parser, to, map[string]*bool{"clear": &t.Clear, "protected": &t.Protected})
	}), func(n *yaml.Node) {
		if len(runs) == 0 {
			p.Wrong(n, "clear, protected or both")
		}
	})(n)
	for _, run := range runs {
		*run = true
	}
}

func (p parser) options() yamlfile.Reader {
	var fields []field
	for _, info := range Options {
		var has bool
		fields = append(fields, field{string(info.Option), p.Checked(p.Flag(&has), func(*yaml.Node) { p.target.Options[info.Option] = has })})
	}
	return p.Section(fields)
}

func (p parser) user() yamlfile.Reader {
	u := &p.target.User
	words := map[string]line.Word{}
	for _, t := range line.Vocabulary {
		words[string(t.Word)] = t.Word
	}
	return p.Section([]field{
		{"program", func(n *yaml.Node) {
			yamlfile.List(p.Parser, &u.Program, func(to *string) yamlfile.Reader {
				return yamlfile.Scalar(p.Parser, to, "a program or one of its arguments", func(s string) (string, bool) { return s, true })
			})(n)
			if n.Kind == yaml.ScalarNode && len(u.Program) == 1 { // a command line, which no shell reads
				u.Program = strings.Fields(u.Program[0])
				if strings.ContainsAny(n.Value, `"'|<>;&$`) {
					p.Wrong(n, "a list of the program and its arguments, since no shell reads it")
				}
			}
		}},
		{"lacks", yamlfile.List(p.Parser, &u.Lacks, func(to *line.Word) yamlfile.Reader { return yamlfile.Choice(p.Parser, to, words) })},
	})
}

// file reads the name of a file, which counts from the folder of the target file.
func (p parser) file(use func(n *yaml.Node, path string)) yamlfile.Reader {
	var path string
	return p.Checked(p.Text(&path), func(n *yaml.Node) {
		if !filepath.IsAbs(path) {
			path = filepath.Join(filepath.Dir(p.Path), path)
		}
		use(n, path)
	})
}

// remote reads where the target listens.
func (p parser) remote(to *string) yamlfile.Reader {
	return yamlfile.Scalar(p.Parser, to, "a host and a port, such as 127.0.0.1:5060", func(s string) (string, bool) {
		host, port, _ := net.SplitHostPort(s)
		return s, yamlfile.IsAddress(s) && host != "" && port != "0"
	})
}

func (p parser) uri(to *string) yamlfile.Reader {
	return yamlfile.Scalar(p.Parser, to, "a URI such as sip:alice@example.org", yamlfile.Matching(yamlfile.SIPURI))
}

// plainWord is safe in a SIP header, in XML and in a path.
var plainWord = regexp.MustCompile(`^[\w.:@+-]+$`)

func (p parser) word(to *string) yamlfile.Reader {
	return yamlfile.Scalar(p.Parser, to, "letters, digits and . : @ + - _", yamlfile.Matching(plainWord))
}

func (p parser) password(to *string) yamlfile.Reader {
	return func(n *yaml.Node) {
		*to = n.Value
		if n.Kind != yaml.ScalarNode || yamlfile.IsNull(n) || strings.ContainsFunc(n.Value, unicode.IsControl) {
			p.Fail(n, "%s: want one line of text", p.Key)
		}
	}
}

func (p parser) sim(to *SIM) yamlfile.Reader {
	return func(n *yaml.Node) { p.Fields(n, []field{{"k", p.Key128(&to.K)}, {"op", p.Key128(&to.OP)}}, "k", "op") }
}

func (p parser) octets(to *[]byte, size int) yamlfile.Reader {
	return yamlfile.Secret(p.Parser, to, fmt.Sprint(2*size, " hexadecimal digits"), func(s string) ([]byte, bool) {
		raw, err := hex.DecodeString(s)
		return raw, err == nil && len(raw) == size
	})
}
