package serverconfig

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/go-mcptt/mcptt/internal/tool/yamlfile"
	"github.com/go-mcptt/mcptt/server"
)

// minTokenSize keeps an admin token out of reach of guessing, if it is random.
const minTokenSize = 32

// reloadable are the keys that a running server takes. Every other needs a restart.
var reloadable = []string{
	"version", "users", "groups", "partners", "sip.subscribers", "tls.certificate", "tls.key", "login.issuer_ca", "admin.token_file",
}

// noteSettings keeps the value of each key that needs a restart, free of comments and layout.
func (p *parser) noteSettings(root *yaml.Node) {
	p.file.settings = map[string]string{}
	var note func(key string, n *yaml.Node)
	note = func(key string, n *yaml.Node) {
		if n.Alias != nil {
			n = n.Alias
		}
		switch {
		case slices.Contains(reloadable, key), yamlfile.IsNull(n):
		case n.Kind == yaml.MappingNode && !strings.Contains(key, "."):
			for _, e := range p.Entries(n, 0) {
				note(strings.TrimPrefix(key+"."+e.Key.Value, "."), e.Value)
			}
		default:
			var value any
			err := n.Decode(&value)
			p.file.settings[key] = fmt.Sprint(value, err)
		}
	}
	note("", root)
}

// NeedRestart returns the sorted keys in which a file differs from the one that the
// server started with, and which a reload cannot change.
func (f *File) NeedRestart(running *File) (keys []string) {
	all := maps.Clone(f.settings)
	maps.Copy(all, running.settings)
	for key := range all {
		if f.settings[key] != running.settings[key] {
			keys = append(keys, key)
		}
	}
	if !reflect.DeepEqual(f.Server.Location.GroupAreas, running.Server.Location.GroupAreas) {
		keys = append(keys, "groups.areas")
	}
	slices.Sort(keys)
	return keys
}

func (p *parser) admin(n *yaml.Node) {
	var text []byte
	p.Fields(n, []field{
		{"listen", p.Address(&p.file.Admin)},
		{"token_file", p.Checked(p.pem(&text), func(n *yaml.Node) {
			p.file.AdminTokens = strings.Fields(string(text))
			short := func(token string) bool { return len(token) < minTokenSize }
			if len(p.file.AdminTokens) == 0 || slices.ContainsFunc(p.file.AdminTokens, short) {
				p.Fail(n, "token_file: want a token of at least %d characters on each line, as from \"openssl rand -hex 32\"", minTokenSize)
			}
		})},
	}, "listen", "token_file")
}

// ParseEntries reads a file of users and groups alone, for the server with that domain and those PSIs.
// Whom the entries name is left for the server to check. Its mistakes name no line.
func ParseEntries(names server.Config, data []byte) (server.Provisioning, error) {
	p := newParser("")
	p.alone, p.file.Server = true, names
	p.Parse(data, version, func(_ []byte, root *yaml.Node) {
		p.Fields(root, []field{
			{"version", yamlfile.Number(p.Parser, new(int), 1, version)}, {"users", p.Each(p.user)}, {"groups", p.Each(p.group)},
		})
	})
	var errs []error
	for _, m := range p.Mistakes {
		errs = append(errs, errors.New(m.Problem))
	}
	if p.file.Server.Location.GroupAreas != nil {
		errs = append(errs, errors.New("areas: only the configuration file can give them"))
	}
	return p.file.Server.Provisioning(), errors.Join(errs...)
}
