package conformance

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/internal/tool/conform/cases"
)

// rowsUnder returns the cells of the table under a heading of docs/conformance.md.
func rowsUnder(t *testing.T, heading string, columns int) (rows [][]string) {
	t.Helper()
	p, err := readPage()
	if err != nil {
		t.Fatal(err)
	}
	_, section, _ := strings.Cut(p.before+p.after, "\n## "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n## ")
	for line := range strings.Lines(section) {
		if inner, isRow := strings.CutPrefix(strings.TrimSpace(line), "| "); isRow {
			cells := strings.Split(strings.TrimSuffix(inner, "|"), "|")
			for i := range cells {
				cells[i] = strings.TrimSpace(cells[i])
			}
			if rows = append(rows, cells); len(cells) != columns {
				t.Fatalf("want %d columns in %s", columns, line)
			}
		}
	}
	if len(rows) < 2 {
		t.Fatalf("%s has no table under %q", tablePath, heading)
	}
	return rows[1:]
}

// testExists takes a case as "Client 5.1", and any other test as its folder, a dot and its name.
func testExists(name string) bool {
	for _, s := range cases.Suites {
		if number, found := strings.CutPrefix(name, s.Name+" "); found {
			return slices.ContainsFunc(s.Cases, func(c *cases.Case) bool { return c.Number == number })
		}
	}
	folder, function, _ := strings.Cut(strings.Trim(name, "`"), ".")
	files, _ := filepath.Glob(filepath.Join("..", folder, "*_test.go")) // a bad pattern finds nothing
	return strings.HasPrefix(function, "Test") && slices.ContainsFunc(files, func(file string) bool {
		source, err := os.ReadFile(file)
		return err == nil && strings.Contains(string(source), "\nfunc "+function+"(")
	})
}

func checkTestsExist(t *testing.T, row []string) {
	t.Helper()
	for name := range strings.SplitSeq(row[len(row)-1], ", ") {
		if !testExists(name) {
			t.Errorf("%s names %q for %s %s, and there is no such test", tablePath, name, row[0], row[1])
		}
	}
}

// within reports whether a row's clauses, such as "6.2, 7.1", hold a clause of another row.
func within(outer, inner []string) bool {
	clause := regexp.MustCompile(`[0-9A-Z][0-9A-Za-z.]*`)
	return outer[0] == inner[0] && slices.ContainsFunc(clause.FindAllString(outer[1], -1), func(wide string) bool {
		return slices.ContainsFunc(clause.FindAllString(inner[1], -1), func(narrow string) bool { return strings.HasPrefix(narrow+".", wide+".") })
	})
}

func TestEachFeatureNamesATestThatExists(t *testing.T) {
	departures := rowsUnder(t, "Departures", 5)
	for _, row := range rowsUnder(t, "Features", 5) {
		switch status := row[3]; {
		case status == "absent" && row[4] == "":
		case status == "departing" && !slices.ContainsFunc(departures, func(d []string) bool { return within(row, d) }):
			t.Errorf("%s %s departs, and has no row under Departures", row[0], row[1])
		case status == "done" || status == "departing" || status == "absent":
			checkTestsExist(t, row)
		default:
			t.Errorf("%s %s is %q: want done, departing or absent", row[0], row[1], status)
		}
	}
}

func TestEachDepartureNamesATestThatExists(t *testing.T) {
	features := rowsUnder(t, "Features", 5)
	for _, row := range rowsUnder(t, "Departures", 5) {
		checkTestsExist(t, row)
		departs := slices.ContainsFunc(features, func(f []string) bool { return f[3] == "departing" && within(f, row) })
		if !departs && slices.Contains([]string{"24.379", "24.380"}, row[0]) {
			t.Errorf("%s %s has a departure, but no feature that is departing", row[0], row[1])
		}
	}
}
