// Package reference gives the interop tests their outside judges: the folder of
// schemas and other implementations' messages, and the installed tools.
package reference

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Path returns the path of a file under MCPTT_REFERENCE_DIR.
func Path(t testing.TB, elem ...string) string {
	t.Helper()
	dir := os.Getenv("MCPTT_REFERENCE_DIR")
	if dir == "" {
		t.Fatal("MCPTT_REFERENCE_DIR is not set: the interop tests need the reference folder")
	}
	return filepath.Join(append([]string{dir}, elem...)...)
}

// Read returns the contents of a file under MCPTT_REFERENCE_DIR.
func Read(t testing.TB, elem ...string) []byte {
	t.Helper()
	data, err := os.ReadFile(Path(t, elem...))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// Tool returns the path of an installed program. A missing judge fails the test.
func Tool(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		t.Fatalf("%s is not installed (.ci/run lists the packages): %v", name, err)
	}
	return path
}

// ValidateXML fails the test unless xmllint finds doc valid against schema, a
// path under reference/xsd such as "driver/mcpttinfo-r18.xsd".
func ValidateXML(t testing.TB, schema string, doc []byte) {
	t.Helper()
	xmllint(t, Path(t, "reference/xsd", schema), schema, doc)
}

func xmllint(t testing.TB, path, schema string, doc []byte) {
	t.Helper()
	cmd := exec.Command(Tool(t, "xmllint"), "--nonet", "--noout", "--schema", path, "-")
	cmd.Env = append(os.Environ(), "XML_CATALOG_FILES="+Path(t, "reference/xsd/catalog.xml"))
	cmd.Stdin = bytes.NewReader(doc)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("xmllint against %s: %v\n%s\n%s", schema, err, out, doc)
	}
}
