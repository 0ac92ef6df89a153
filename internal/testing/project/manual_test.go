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

// anchors returns the fragments that lead to a page's headings, spelt as GitHub spells them.
func anchors(page string) (found []string) {
	punctuation := regexp.MustCompile(`[^\w -]`)
	for _, heading := range regexp.MustCompile(`(?m)^#+ (.*)`).FindAllStringSubmatch(page, -1) {
		found = append(found, "#"+strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(heading[1]), ""), " ", "-"))
	}
	return found
}

func TestLinksLeadSomewhere(t *testing.T) {
	link := regexp.MustCompile(`\]\(([^):#]*)(#[^)]*)?\)`)
	pages := filesEnding(t, ".md")
	for page, text := range pages {
		for _, match := range link.FindAllStringSubmatch(text, -1) {
			target, fragment := page, match[2]
			if match[1] != "" {
				target = filepath.Join(filepath.Dir(page), match[1])
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s: %v", page, err)
			} else if linked, isPage := pages[target]; isPage && fragment != "" && !slices.Contains(anchors(linked), fragment) {
				t.Errorf("%s: %s has no heading for %s", page, target, fragment)
			}
		}
	}
}

func TestTheReadmeListsEveryPage(t *testing.T) {
	pages := filesEnding(t, ".md")
	_, table, _ := strings.Cut(pages[filepath.Join(root, "README.md")], "\n## Manual\n")
	for page := range pages {
		if filepath.Dir(page) == filepath.Join(root, "docs") && !strings.Contains(table, "(docs/"+filepath.Base(page)+")") {
			t.Errorf("the table under Manual in README.md lacks %s", page)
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
