package project

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// filesEnding returns the text of the module's files with that extension, by path.
func filesEnding(t *testing.T, extension string) map[string]string {
	t.Helper()
	found := map[string]string{}
	err := filepath.WalkDir(root, func(path string, d fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case d.IsDir() && d.Name() == ".git":
			return filepath.SkipDir
		case filepath.Ext(path) != extension:
			return nil
		}
		text, err := os.ReadFile(path)
		found[path] = strings.ReplaceAll(string(text), "\r\n", "\n")
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return found
}

func sources(t *testing.T) map[string]string { return filesEnding(t, ".go") }

func squeeze(text string) string { return strings.Join(strings.Fields(text), " ") }

// A snippet that stands in a Go file is compiled with that file.
func TestSnippetsAreExcerptsOfCompiledCode(t *testing.T) {
	var code []string
	for _, text := range sources(t) {
		code = append(code, squeeze(text))
	}
	snippet := regexp.MustCompile("(?s)```go\n(.*?)```")
	for page, text := range filesEnding(t, ".md") {
		for _, match := range snippet.FindAllStringSubmatch(text, -1) {
			want := squeeze(match[1])
			if !slices.ContainsFunc(code, func(file string) bool { return strings.Contains(file, want) }) {
				t.Errorf("%s: no Go file holds\n%s", page, match[1])
			}
		}
	}
}

func TestLinksLeadSomewhere(t *testing.T) {
	link := regexp.MustCompile(`\]\(([^):#]+)(#[^)]*)?\)`)
	for page, text := range filesEnding(t, ".md") {
		for _, match := range link.FindAllStringSubmatch(text, -1) {
			if _, err := os.Stat(filepath.Join(filepath.Dir(page), match[1])); err != nil {
				t.Errorf("%s: %v", page, err)
			}
		}
	}
}

func TestPublicPackagesHaveACommentAndAnExample(t *testing.T) {
	withExample := map[string]bool{}
	for path, text := range sources(t) {
		if strings.Contains(text, "\nfunc Example") && strings.Contains(text, "// Output:") {
			withExample[filepath.ToSlash(filepath.Dir(path))] = true
		}
	}
	for _, p := range load(t) {
		if p.public() && (p.Doc == "" || !withExample[root+"/"+p.path()]) {
			t.Errorf("%s lacks a package comment or an Example with output", p.path())
		}
	}
}
