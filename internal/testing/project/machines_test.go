package project

import (
	"encoding/json"
	"fmt"
	"go/token"
	"go/types"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// The machines and their events are found by type, so a new one is checked without being listed.
func TestMachinesRefuseMalformedEvents(t *testing.T) {
	all := load(t)
	imports := all.importer(token.NewFileSet())
	var header, table strings.Builder
	machines := 0
	for p := range pure(all) {
		checked, err := imports.Import(p.ImportPath)
		if err != nil {
			t.Fatal(err)
		}
		alias, before := fmt.Sprint("p", machines), machines
		for _, o := range exported[*types.TypeName](checked) {
			if event := eventOf(o); event != nil {
				machines++
				fmt.Fprintf(&table, "{%q, %s.New%s, []any{%s}},\n", o.Type(), alias, o.Name(), zeroEvents(checked, alias, event))
			}
		}
		if machines > before {
			fmt.Fprintf(&header, "import %s %q\n", alias, p.ImportPath)
		}
	}
	if machines < 21 {
		t.Fatalf("found only %d machines", machines)
	}
	source := fmt.Sprintf("package main\n%s\nvar machines = []struct{name string; constructor any; events []any}{\n%s}\n", &header, &table)
	if out, err := runWith(t, "testdata/machines", source); err != nil || len(out) > 0 {
		t.Errorf("error %v:\n%s", err, out)
	}
}

func exported[T types.Object](p *types.Package) (found []T) {
	for _, name := range p.Scope().Names() {
		if o, ok := p.Scope().Lookup(name).(T); ok && o.Exported() {
			found = append(found, o)
		}
	}
	return found
}

// eventOf returns what a machine's Handle takes, or nil for any other type.
func eventOf(o *types.TypeName) *types.Interface {
	found, _, _ := types.LookupFieldOrMethod(o.Type(), true, o.Pkg(), "Handle")
	handle, ok := found.(*types.Func)
	if !ok || types.IsInterface(o.Type()) || handle.Signature().Params().Len() != 2 {
		return nil
	}
	event, _ := handle.Signature().Params().At(1).Type().Underlying().(*types.Interface)
	return event
}

func zeroEvents(p *types.Package, alias string, event *types.Interface) string {
	var list []string
	for _, o := range exported[*types.TypeName](p) {
		if !types.IsInterface(o.Type()) && types.Implements(o.Type(), event) {
			list = append(list, "*new("+alias+"."+o.Name()+")")
		}
	}
	return strings.Join(list, ", ")
}

// runWith runs the program in a folder as if it had one more file.
func runWith(t *testing.T, folder, source string) ([]byte, error) {
	t.Helper()
	folder, err := filepath.Abs(folder)
	if err != nil {
		t.Fatal(err)
	}
	extra, overlay := filepath.Join(t.TempDir(), "extra.go"), filepath.Join(t.TempDir(), "overlay.json")
	replace, err := json.Marshal(map[string]map[string]string{"Replace": {filepath.Join(folder, "extra.go"): extra}})
	if err != nil {
		t.Fatal(err)
	}
	for name, data := range map[string][]byte{extra: []byte(source), overlay: replace} {
		if err := os.WriteFile(name, data, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return exec.Command("go", "run", "-overlay", overlay, folder).CombinedOutput()
}
