package project

import (
	"bytes"
	"encoding/json"
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"
)

const (
	module = "github.com/go-mcptt/mcptt"
	root   = "../../.."
)

// A pkg is what "go list" says of a package.
type pkg struct {
	ImportPath, Name, Dir, Export, Doc string
	GoFiles, Imports, Deps             []string
	Standard                           bool
}

// path is the import path within the module, or "" for a package outside it.
func (p *pkg) path() string {
	if rest, ok := strings.CutPrefix(p.ImportPath, module+"/"); ok {
		return rest
	}
	return ""
}

func (p *pkg) internal() bool { return slices.Contains(strings.Split(p.path(), "/"), "internal") }

// public reports whether users can import the package and find something in it.
func (p *pkg) public() bool {
	return p.path() != "" && !p.internal() && p.Name != "main" && len(p.GoFiles) > 0
}

type packages map[string]*pkg

var listed = sync.OnceValues(func() (packages, error) {
	cmd := exec.Command("go", "list", "-deps", "-export", "-json=ImportPath,Name,Dir,Export,Doc,GoFiles,Imports,Deps,Standard", "./...")
	cmd.Dir, cmd.Stderr = root, os.Stderr
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("go list: %w", err)
	}
	all := packages{}
	for d := json.NewDecoder(bytes.NewReader(out)); d.More(); {
		p := new(pkg)
		if err := d.Decode(p); err != nil {
			return nil, err
		}
		all[p.ImportPath] = p
	}
	return all, nil
})

func load(t *testing.T) packages {
	t.Helper()
	all, err := listed()
	if err != nil {
		t.Fatal(err)
	}
	sources(t) // so that the test cache sees the files that "go list" read
	return all
}

func (all packages) importer(fset *token.FileSet) types.Importer {
	return importer.ForCompiler(fset, "gc", func(path string) (io.ReadCloser, error) {
		if all[path] == nil {
			return nil, fmt.Errorf("%s is not listed", path)
		}
		return os.Open(all[path].Export)
	})
}
