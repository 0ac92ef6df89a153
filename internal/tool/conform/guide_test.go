package conform

import (
	"go/build"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func TestTheGuideHasEveryWordForAClient(t *testing.T) {
	guide, err := os.ReadFile("../../../docs/conform.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, file := range []string{"words.go", "words_client.go"} {
		source, err := os.ReadFile(filepath.Join("line", file))
		words := regexp.MustCompile(`(?:term\(|Word: )"([a-z-]+)"`).FindAllStringSubmatch(string(source), -1)
		if err != nil || words == nil {
			t.Fatalf("%s has no words: %v", file, err)
		}
		for _, word := range words {
			if !regexp.MustCompile("\n\\| [^|]*`" + word[1] + "`").Match(guide) {
				t.Errorf("the guide has no row for %s", word[1])
			}
		}
	}
}

// A fault in a codec of the product would cancel out if the other end had it too.
func TestTheSimulatorSharesNoCodecWithTheProduct(t *testing.T) {
	allowed := []string{"mikey", "mikey/kms", "internal/mcast", "internal/selfsigned", "internal/testing/memnet"}
	for _, folder := range []string{"sim", "cases"} {
		p, err := build.ImportDir(folder, 0)
		if err != nil {
			t.Fatal(err)
		}
		for _, path := range p.Imports {
			name, ours := strings.CutPrefix(path, "github.com/go-mcptt/mcptt/")
			if ours && !slices.Contains(allowed, name) && !strings.HasPrefix(name, "internal/tool/") || name == "internal/tool/conform/self" {
				t.Errorf("%s imports %s", folder, name)
			}
		}
	}
}
