package conform

import (
	"encoding/json"
	"encoding/xml"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/go-mcptt/mcptt/internal/tool/conform/cases"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
)

const (
	peersUTF8 = "</pre><script>alert(1)</script>]]>\x1b[2J\x00"
	peersText = peersUTF8 + "\xff"
)

// writtenReport returns a reader of the report on one case of each verdict.
func writtenReport(t *testing.T) func(name string) []byte {
	t.Helper()
	result := func(number string, o sim.Outcome) *Result {
		c := &cases.Case{Suite: cases.Suites[1], Number: number, Title: "Title", Purposes: len(o.Purposes)}
		r := &Result{Case: c, Runs: []*Run{{Name: "clear", Outcome: &o}}}
		r.judge()
		return r
	}
	failure := func(step string, purposes ...int) sim.Failure {
		f := sim.Failure{Step: step, Purposes: purposes, Clause: "TS 1", Expected: "200 to BYE", Came: peersText}
		if purposes == nil {
			f.Came = peersUTF8
		}
		return f
	}
	folder := t.TempDir()
	err := WriteReport(folder, []*Result{
		result("1", sim.Outcome{
			Verdict: sim.Fail, Purposes: []sim.Verdict{sim.Pass, sim.Fail, sim.Fail}, Failures: []sim.Failure{failure("4", 2), failure("5", 3)},
			Warnings: []string{peersUTF8}, Trace: []string{peersUTF8},
		}),
		result("2", sim.Outcome{Verdict: sim.Fail, Purposes: []sim.Verdict{sim.Pass}, Failures: []sim.Failure{failure("end")}}),
		result("3", sim.Outcome{Verdict: sim.Inconclusive, Purposes: []sim.Verdict{sim.Inconclusive},
			Failures: []sim.Failure{failure("preamble")}}),
		result("4", sim.Outcome{Verdict: sim.NotApplicable, Purposes: []sim.Verdict{sim.NotApplicable}, Reason: "no MBMS"}),
	})
	if err != nil {
		t.Fatal(err)
	}
	return func(name string) []byte {
		data, err := os.ReadFile(filepath.Join(folder, name))
		if err != nil {
			t.Fatal(err)
		}
		return data
	}
}

func TestJUnitHasATestForEachPurpose(t *testing.T) {
	var all struct {
		Tests    int `xml:"tests,attr"`
		Failures int `xml:"failures,attr"`
		Errors   int `xml:"errors,attr"`
		Skipped  int `xml:"skipped,attr"`
		Cases    []struct {
			Class string `xml:"classname,attr"`
			Name  string `xml:"name,attr"`
			Note  struct {
				XMLName xml.Name
				Message string `xml:"message,attr"`
				Text    string `xml:",chardata"`
			} `xml:",any"`
		} `xml:"testsuite>testcase"`
	}
	if err := xml.Unmarshal(writtenReport(t)(JUnitFile), &all); err != nil {
		t.Fatal(err)
	}
	got := []string{fmt.Sprint(all.Tests, all.Failures, all.Errors, all.Skipped)}
	for _, c := range all.Cases {
		got = append(got, strings.Join([]string{c.Class, c.Name, c.Note.XMLName.Local, c.Note.Message}, "|"))
	}
	got = append(got, all.Cases[2].Note.Text)
	want := []string{
		"7 3 1 1",
		"server/1|purpose 1||",
		"server/1|purpose 2|failure|step 4: expected 200 to BYE",
		"server/1|purpose 3|failure|step 5: expected 200 to BYE",
		"server/2|purpose 1||",
		"server/2|steps without a purpose|failure|step end: expected 200 to BYE",
		"server/3|purpose 1|error|inconclusive: step preamble: expected 200 to BYE",
		"server/4|purpose 1|skipped|no MBMS",
		"clear, step 5, TS 1\n  expected: 200 to BYE\n  came:     " + strconv.Quote(peersText) + "\n",
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestJSONKeepsWhatCame(t *testing.T) {
	var all struct {
		Cases []struct {
			Name, Verdict string
			Purposes      []string
			Runs          []struct {
				Failures []struct{ Step, Clause, Expected, Came string }
			}
		}
	}
	if err := json.Unmarshal(writtenReport(t)(JSONFile), &all); err != nil {
		t.Fatal(err)
	}
	c := all.Cases[0]
	got := fmt.Sprint(c.Name, " ", c.Verdict, c.Purposes, c.Runs[0].Failures[0])
	if want := "server/1 fail[pass fail fail] {4 TS 1 200 to BYE " + strconv.Quote(peersText) + "}"; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestThePageShowsThePeersTextAsText(t *testing.T) {
	page := string(writtenReport(t)(HTMLFile))
	if strings.Contains(page, "<script") || strings.ContainsAny(page, "\x1b\x00") {
		t.Error("the peer's text is live")
	}
	for _, want := range []string{"<td>4</td><td>TS 1</td><td><pre>200 to BYE</pre>", "&lt;script&gt;", `title="purpose 2: fail"`, "no MBMS"} {
		if !strings.Contains(page, want) {
			t.Errorf("the page lacks %s", want)
		}
	}
}
