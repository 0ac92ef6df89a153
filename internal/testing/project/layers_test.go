package project

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// standalone packages import no other of ours, so that each can be used alone.
var standalone = []string{"floor", "mikey", "mcpttinfo", "pidf", "sdp", "mbms", "location", "config", "mcdata", "media", "monp"}

func top(p *pkg) string {
	name, _, _ := strings.Cut(p.path(), "/")
	return name
}

func TestStandalonePackagesImportNoOther(t *testing.T) {
	all := load(t)
	for _, name := range standalone {
		if all[module+"/"+name] == nil {
			t.Errorf("package %s is missing", name)
		}
	}
	for _, p := range all {
		if !p.public() || !slices.Contains(standalone, top(p)) {
			continue
		}
		for _, dep := range p.Deps {
			if other := top(all[dep]); !slices.Contains([]string{"", top(p), "internal", "xmlext"}, other) {
				t.Errorf("%s links %s", p.path(), dep)
			}
		}
	}
}

func TestFloorLinksOnlyRTCP(t *testing.T) {
	all := load(t)
	for _, dep := range all[module+"/floor"].Deps {
		if p := all[dep]; !p.Standard && top(p) != "internal" && dep != "github.com/pion/rtcp" {
			t.Errorf("floor links %s", dep)
		}
	}
}

// pure returns the packages up to callsetup, those in internal/signalling, and all of ours that they link.
func pure(all packages) map[*pkg]bool {
	found := map[*pkg]bool{}
	for _, p := range all {
		layer := top(p) == "callsetup" || slices.Contains(standalone, top(p))
		if p.public() && layer || strings.HasPrefix(p.path(), "internal/signalling/") {
			found[p] = true
			for _, dep := range p.Deps {
				if all[dep].path() != "" {
					found[all[dep]] = true
				}
			}
		}
	}
	return found
}

func TestLowerLayersArePure(t *testing.T) {
	all, fset := load(t), token.NewFileSet()
	imports := all.importer(fset)
	for p := range pure(all) {
		var files []*ast.File
		for _, name := range p.GoFiles {
			file, err := parser.ParseFile(fset, filepath.Join(p.Dir, name), nil, 0)
			if err != nil {
				t.Fatal(err)
			}
			files = append(files, file)
		}
		for _, fault := range impurities(t, fset, imports, files) {
			t.Error(fault)
		}
	}
}

func TestPurityCheckFindsEachKind(t *testing.T) {
	all, fset := load(t), token.NewFileSet()
	for source, want := range map[string]string{
		`import _ "os"`:                               "imports os",
		`import clock "time"; var _ = clock.Now`:      "uses time.Now",
		`func f() { go f() }`:                         "starts a goroutine",
		`var n int; func f() { n++ }`:                 "changes the global n",
		`var m map[int]int; func f() { m[1] = 2 }`:    "changes the global m",
		`var s struct{ n int }; func f() { s.n = 2 }`: "changes the global s",
	} {
		file, err := parser.ParseFile(fset, "p.go", "package p; "+source, 0)
		if err != nil {
			t.Fatal(err)
		}
		if got := impurities(t, fset, all.importer(fset), []*ast.File{file}); len(got) != 1 || !strings.HasSuffix(got[0], want) {
			t.Errorf("%s: got %q, want %q", source, got, want)
		}
	}
}

var (
	impureImports = []string{
		"context", "crypto/rand", "io/ioutil", "log", "math/rand", "net", "net/http", "os", "os/exec", "syscall",
		module + "/internal/sipua",
	}
	impureNames = []string{
		"time.Now", "time.Since", "time.Until", "time.Sleep", "time.After", "time.AfterFunc", "time.Tick",
		"time.NewTimer", "time.NewTicker", "time.Local", "time.LoadLocation",
		"fmt.Print", "fmt.Printf", "fmt.Println", "slog.Logger", "slog.Default",
		"rand.Int", "rand.IntN", "rand.N", "rand.Uint32", "rand.Uint64", "rand.Float64", "uuid.New", "uuid.NewString",
	}
)

func impurities(t *testing.T, fset *token.FileSet, imports types.Importer, files []*ast.File) []string {
	t.Helper()
	info := &types.Info{Uses: map[*ast.Ident]types.Object{}}
	if _, err := (&types.Config{Importer: imports}).Check("p", fset, files, info); err != nil {
		t.Fatal(err)
	}
	var faults []string
	report := func(n ast.Node, what string) { faults = append(faults, fset.Position(n.Pos()).String()+": "+what) }
	global := func(id *ast.Ident) types.Object {
		if o := info.Uses[id]; o != nil && o.Pkg() != nil && o.Parent() == o.Pkg().Scope() {
			return o
		}
		return nil
	}
	written := func(targets ...ast.Expr) {
		for _, target := range targets {
			if id := baseOf(target); global(id) != nil {
				report(id, "changes the global "+id.Name)
			}
		}
	}
	for _, file := range files {
		ast.Inspect(file, func(n ast.Node) bool {
			switch n := n.(type) {
			case *ast.ImportSpec:
				if path := strings.Trim(n.Path.Value, `"`); slices.Contains(impureImports, path) {
					report(n, "imports "+path)
				}
			case *ast.Ident:
				if o := global(n); o != nil && slices.Contains(impureNames, o.Pkg().Name()+"."+o.Name()) {
					report(n, "uses "+o.Pkg().Name()+"."+o.Name())
				}
			case *ast.GoStmt:
				report(n, "starts a goroutine")
			case *ast.AssignStmt:
				written(n.Lhs...)
			case *ast.IncDecStmt:
				written(n.X)
			}
			return true
		})
	}
	return faults
}

// baseOf returns the variable that an assignment to e changes, or nil.
func baseOf(e ast.Expr) *ast.Ident {
	switch e := e.(type) {
	case *ast.Ident:
		return e
	case *ast.SelectorExpr:
		return baseOf(e.X)
	case *ast.IndexExpr:
		return baseOf(e.X)
	case *ast.StarExpr:
		return baseOf(e.X)
	}
	return nil
}

// Loading the codec makes a program link the C library, which must stay its author's choice.
func TestOnlyPackageAMRWBLinksTheCodec(t *testing.T) {
	all := load(t)
	if all[module+"/amrwb"] == nil {
		t.Fatal("package amrwb is missing")
	}
	for _, p := range all {
		for _, dep := range []string{module + "/amrwb", "github.com/ebitengine/purego"} {
			if p.public() && p.path() != "amrwb" && slices.Contains(p.Deps, dep) {
				t.Errorf("%s links %s", p.path(), dep)
			}
		}
	}
}

// gRPC is large, and most servers run alone.
func TestOnlyPackageEtcdLinksGRPC(t *testing.T) {
	for _, p := range load(t) {
		if links := slices.Contains(p.Deps, "google.golang.org/grpc"); p.public() && links != (p.path() == "server/cluster/etcd") {
			t.Errorf("%s: linking gRPC is %v", p.path(), links)
		}
	}
}
