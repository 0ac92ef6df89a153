package reference

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// foundations are the schemas that those of Release 18 import without saying where they are.
var foundations = []string{
	"w3c/xml.xsd",
	"w3c/xmldsig-core-schema.xsd",
	"w3c/xenc-schema.xsd",
	"ietf/resource-lists.xsd",
	"ietf/common-policy.xsd",
	"ietf/pidf.xsd",
	"ietf/poc-settings.xsd",
	"ietf/conference-info.xsd",
	"ietf/xcap-diff.xsd",
	"oma/xdm_rsrclst_uriusage-v1_0.xsd",
	"oma/xdm_extensions-v1_0.xsd",
	"oma/poc_listService-v1_0.xsd",
}

// misprints are, by clause, what is wrong with a schema as it is printed: pairs of a
// pattern and its replacement.
var misprints = map[string][][2]string{
	"24.379_7.4.1.2.2":    {countedGlobal},
	"24.379_10.1.3.6.1.2": {countedGlobal},
	// The prose of F.1.3 lets this element be encrypted, and later versions of the schema do.
	"24.379_F.1.2":    {{`("associated-group-id" type=)"xs:string"`, `$1"mcpttinfo:contentType"`}},
	"24.481_7.2.4.2":  {{`maxoccurs=”unbounded”`, `maxOccurs="unbounded"`}},
	"24.484_8.3.2.3":  {countedGlobal, {`xmlns:xs=(http://\S+)`, `xmlns:xs="$1"`}, {`"mcpttiup:[^"]+"`, `"xs:anyType"`}},
	"24.484_10.3.2.3": {countedGlobal, {`"mcpttiup:[^"]+"`, `"xs:anyType"`}},
	"24.484_10.4.2.3": {countedGlobal},
	"24.484_8.4.2.3":  {countedGlobal},
}

// countedGlobal takes from a top-level element the attributes that only a local one may have.
var countedGlobal = [2]string{`(?m)^( {0,2}<xs:element name="[^"]+" type="[^"]+")( (minOccurs|maxOccurs|use)="[^"]*")+`, `$1`}

var targetNamespace = regexp.MustCompile(`targetNamespace\s*=\s*["']([^"']+)`)

// Release18 compiles the schemas that those clauses print, such as "24.379_F.7.2", and
// returns a function that fails the test unless xmllint finds a document valid. Name a
// schema after those that it imports. Misprints are repaired in a temporary folder.
func Release18(t testing.TB, clauses ...string) (validate func(doc []byte)) {
	t.Helper()
	dir := t.TempDir()
	write := func(name string, data []byte) string {
		path := filepath.Join(dir, name)
		if err := os.WriteFile(path, data, 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	var driver strings.Builder
	driver.WriteString(`<schema xmlns="http://www.w3.org/2001/XMLSchema" targetNamespace="urn:x-driver">`)
	include := func(path string, schema []byte) {
		fmt.Fprintf(&driver, `<import namespace=%q schemaLocation=%q/>`, targetNamespace.FindSubmatch(schema)[1], path)
	}
	for _, name := range foundations {
		include(Path(t, "reference/xsd", name), Read(t, "reference/xsd", name))
	}
	for _, clause := range clauses {
		schema := printed(t, clause)
		include(write(clause+".xsd", schema), schema)
	}
	path := write("driver.xsd", []byte(driver.String()+"</schema>"))
	return func(doc []byte) {
		t.Helper()
		xmllint(t, path, strings.Join(clauses, ", "), doc)
	}
}

// printed returns a clause's schema without its misprints.
func printed(t testing.TB, clause string) []byte {
	t.Helper()
	names, _ := filepath.Glob(Path(t, "reference/xsd/r18", clause+"_*.xsd"))
	if len(names) != 1 {
		t.Fatalf("%d schemas are of clause %s, want 1", len(names), clause)
	}
	schema := Read(t, "reference/xsd/r18", filepath.Base(names[0]))
	for _, m := range misprints[clause] {
		repaired := regexp.MustCompile(m[0]).ReplaceAll(schema, []byte(m[1]))
		if bytes.Equal(repaired, schema) {
			t.Fatalf("the schema of %s has no %s to repair", clause, m[0])
		}
		schema = repaired
	}
	return schema
}
