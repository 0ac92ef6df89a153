package conform

import (
	"cmp"
	"encoding/xml"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/explain"
)

// In JUnit's terms a case is a suite, and a test purpose is a test.
type (
	junitReport struct {
		XMLName xml.Name `xml:"testsuites"`
		junitCounts
		Suites []junitSuite `xml:"testsuite"`
	}
	junitSuite struct {
		junitCounts
		Tests []junitTest `xml:"testcase"`
	}
	junitCounts struct {
		Name     string `xml:"name,attr"`
		Total    int    `xml:"tests,attr"`
		Failures int    `xml:"failures,attr"`
		Errors   int    `xml:"errors,attr"`
		Skipped  int    `xml:"skipped,attr"`
		Time     string `xml:"time,attr,omitempty"`
	}
	junitTest struct {
		Class   string     `xml:"classname,attr"`
		Name    string     `xml:"name,attr"`
		Failure *junitNote `xml:"failure"`
		Error   *junitNote `xml:"error"`
		Skipped *junitNote `xml:"skipped"`
	}
	junitNote struct {
		Message string `xml:"message,attr"`
		Text    string `xml:",chardata"`
	}
)

func (c *junitCounts) count(t junitTest) {
	switch c.Total++; {
	case t.Failure != nil:
		c.Failures++
	case t.Error != nil:
		c.Errors++
	case t.Skipped != nil:
		c.Skipped++
	}
}

func (r report) writeJUnit(w io.Writer) error {
	all := junitReport{junitCounts: junitCounts{Name: "mcptt conform"}}
	for _, c := range r.Cases {
		suite := junitSuite{junitCounts: junitCounts{Name: c.Name + " " + c.Title}, Tests: c.tests()}
		var seconds float64
		for _, run := range c.Runs {
			seconds += run.Seconds
		}
		suite.Time = fmt.Sprintf("%.3f", seconds)
		for _, t := range suite.Tests {
			suite.count(t)
			all.count(t)
		}
		all.Suites = append(all.Suites, suite)
	}
	text, err := xml.MarshalIndent(all, "", "  ")
	if err == nil {
		_, err = fmt.Fprintf(w, "%s%s\n", xml.Header, text)
	}
	return err
}

// tests has one for each purpose, and one more if the case is worse than any of them.
func (c reportCase) tests() (tests []junitTest) {
	var worst sim.Verdict
	for i, verdict := range c.Purposes {
		worst = worst.Worse(verdict)
		concerns := func(f reportFailure) bool { return verdict != sim.Fail || slices.Contains(f.Purposes, i+1) }
		tests = append(tests, c.test(fmt.Sprint("purpose ", i+1), verdict, concerns))
	}
	if worst != c.Verdict {
		tests = append(tests, c.test("steps without a purpose", c.Verdict, func(reportFailure) bool { return true }))
	}
	return tests
}

func (c reportCase) test(name string, verdict sim.Verdict, concerns func(reportFailure) bool) junitTest {
	var note junitNote
	for _, run := range c.Runs {
		for _, f := range run.Failures {
			if concerns(f) {
				expected := explain.Printable(f.Expected)
				note.Message = cmp.Or(note.Message, "step "+f.Step+": expected "+expected)
				note.Text += fmt.Sprintf("%s, step %s, %s\n  expected: %s\n  came:     %s\n", run.Name,
					f.Step, f.Clause, expected, explain.Printable(f.Came))
			}
		}
	}
	for _, run := range c.Runs {
		note.Message = cmp.Or(note.Message, run.Reason, strings.Join(run.Unobserved, "; "))
	}
	t := junitTest{Class: c.Name, Name: name}
	switch verdict {
	case sim.Fail:
		t.Failure = &note
	case sim.Inconclusive:
		note.Message = "inconclusive: " + note.Message
		t.Error = &note
	case sim.NotApplicable:
		t.Skipped = &note
	case sim.Pass:
	}
	return t
}
