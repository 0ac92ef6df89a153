package project

import (
	"flag"
	"fmt"
	"go/token"
	"go/types"
	"os"
	"slices"
	"strings"
	"testing"
)

var record = flag.Bool("record", false, "add new exported names to api.txt")

const apiFile = root + "/api.txt"

// Each line of api.txt is a promise. Recording only ever adds lines.
func TestAPIKeepsItsPromises(t *testing.T) {
	all := load(t)
	imports := all.importer(token.NewFileSet())
	var current []string
	for _, p := range all {
		if p.public() {
			checked, err := imports.Import(p.ImportPath)
			if err != nil {
				t.Fatal(err)
			}
			current = append(current, features(p.path(), checked)...)
		}
	}
	slices.Sort(current)

	text, err := os.ReadFile(apiFile)
	if err != nil {
		t.Fatal(err)
	}
	promised := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' || r == '\r' })
	slices.Sort(promised)
	for _, line := range missing(promised, current) {
		t.Errorf("incompatible change, this is gone: %s", line)
	}
	added := missing(current, promised)
	if *record && !t.Failed() {
		if err := os.WriteFile(apiFile, []byte(strings.Join(current, "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
	} else if len(added) > 0 {
		t.Errorf("exported but not recorded; if it is meant for good, run go test ./internal/testing/project -record:\n%s", strings.Join(added, "\n"))
	}
}

// missing returns the lines that a sorted list lacks.
func missing(lines, sorted []string) []string {
	return slices.DeleteFunc(slices.Clone(lines), func(line string) bool {
		_, found := slices.BinarySearch(sorted, line)
		return found
	})
}

// features lists what a program can rely on in a package, one line each.
func features(path string, p *types.Package) []string {
	l := lister{path: path, pkg: p}
	for _, name := range p.Scope().Names() {
		if !token.IsExported(name) {
			continue
		}
		switch o := p.Scope().Lookup(name).(type) {
		case *types.Const:
			l.add("const %s %s = %s", name, l.name(o.Type()), o.Val().ExactString())
		case *types.Var:
			l.add("var %s %s", name, l.name(o.Type()))
		case *types.Func:
			l.add("func %s%s", name, l.signature(o.Signature()))
		case *types.TypeName:
			l.typeName(o)
		}
	}
	return l.lines
}

type lister struct {
	path  string
	pkg   *types.Package
	lines []string
}

func (l *lister) add(format string, args ...any) {
	l.lines = append(l.lines, l.path+": "+fmt.Sprintf(format, args...))
}

func (l *lister) name(t types.Type) string {
	if s, ok := t.(*types.Signature); ok {
		return "func" + l.signature(s)
	}
	return types.TypeString(t, func(p *types.Package) string {
		if p == l.pkg {
			return ""
		}
		return strings.TrimPrefix(p.Path(), module+"/")
	})
}

// signature leaves out the names of parameters, which may change.
func (l *lister) signature(s *types.Signature) string {
	list := func(tuple *types.Tuple, variadic bool) string {
		var names []string
		for v := range tuple.Variables() {
			names = append(names, l.name(v.Type()))
		}
		if variadic {
			names[len(names)-1] = "..." + strings.TrimPrefix(names[len(names)-1], "[]")
		}
		return "(" + strings.Join(names, ", ") + ")"
	}
	text := list(s.Params(), s.Variadic())
	for p := range s.TypeParams().TypeParams() {
		text = "[" + l.name(p) + " " + l.name(p.Constraint()) + "]" + text
	}
	if s.Results().Len() > 0 {
		text += " " + list(s.Results(), false)
	}
	return text
}

func (l *lister) typeName(o *types.TypeName) {
	switch under := o.Type().Underlying().(type) {
	case *types.Interface:
		l.interfaceType(o.Name(), under)
		return
	case *types.Struct:
		l.add("type %s struct", o.Name())
		if types.Comparable(under) {
			l.add("type %s is comparable", o.Name())
		}
		l.fields(o.Name(), under)
	default:
		l.add("type %s %s", o.Name(), l.name(under))
	}
	byValue := types.NewMethodSet(o.Type())
	for m := range types.NewMethodSet(types.NewPointer(o.Type())).Methods() {
		if !m.Obj().Exported() {
			continue
		}
		receiver := "*" + o.Name()
		if byValue.Lookup(l.pkg, m.Obj().Name()) != nil {
			receiver = o.Name()
		}
		l.add("method (%s) %s%s", receiver, m.Obj().Name(), l.signature(m.Type().(*types.Signature)))
	}
}

func (l *lister) fields(owner string, s *types.Struct) {
	for f := range s.Fields() {
		if f.Exported() {
			l.add("field %s.%s %s", owner, f.Name(), l.name(f.Type()))
		}
		if inner, ok := f.Type().Underlying().(*types.Struct); ok && f.Embedded() {
			l.fields(owner, inner)
		}
	}
}

// An interface that users can implement cannot grow, so its methods share one line.
// For a sealed one, the promise is which types belong to it.
func (l *lister) interfaceType(name string, i *types.Interface) {
	var methods []string
	for m := range i.Methods() {
		if m.Exported() {
			methods = append(methods, m.Name()+l.signature(m.Signature()))
		}
	}
	if len(methods) == i.NumMethods() {
		l.add("type %s interface { %s }", name, strings.Join(methods, "; "))
		return
	}
	l.add("type %s sealed interface", name)
	for _, m := range methods {
		l.add("method (%s) %s", name, m)
	}
	for _, other := range l.pkg.Scope().Names() {
		if o, ok := l.pkg.Scope().Lookup(other).(*types.TypeName); ok && o.Exported() && other != name {
			if types.Implements(o.Type(), i) {
				l.add("type %s is a %s", other, name)
			} else if types.Implements(types.NewPointer(o.Type()), i) {
				l.add("type *%s is a %s", other, name)
			}
		}
	}
}
