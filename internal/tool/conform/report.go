package conform

import (
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/explain"
)

// The files of a report, beside those of each run.
const (
	JUnitFile = "junit.xml"
	JSONFile  = "report.json"
	HTMLFile  = "report.html"
)

// A report is what its three forms are made from, and is itself the JSON form.
type report struct {
	Version int          `json:"version"`
	Summary string       `json:"summary"`
	Cases   []reportCase `json:"cases"`
}

type reportCase struct {
	Name     string        `json:"name"`
	Title    string        `json:"title"`
	Clause   string        `json:"clause"`
	Verdict  sim.Verdict   `json:"verdict"`
	Purposes []sim.Verdict `json:"purposes"`
	Runs     []reportRun   `json:"runs"`
}

type reportRun struct {
	Name       string          `json:"name"`
	Verdict    sim.Verdict     `json:"verdict"`
	Purposes   []sim.Verdict   `json:"purposes"`
	Reason     string          `json:"reason,omitempty"`
	Started    time.Time       `json:"started"`
	Seconds    float64         `json:"seconds"`
	Failures   []reportFailure `json:"failures,omitempty"`
	Warnings   []string        `json:"warnings,omitempty"`
	Unobserved []string        `json:"not_checked,omitempty"`
	Omitted    []string        `json:"left_out,omitempty"`
	Capture    string          `json:"capture,omitempty"`
	Keys       []string        `json:"keys,omitempty"`
	Ladder     string          `json:"ladder,omitempty"`
	Trace      []string        `json:"trace,omitempty"`
}

type reportFailure struct {
	Step     string `json:"step"`
	Purposes []int  `json:"purposes,omitempty"`
	Preamble bool   `json:"preamble,omitempty"`
	Clause   string `json:"clause"`
	Expected string `json:"expected"`
	Came     string `json:"came"`
}

// PrepareReport makes the folder and tries it, so that a mistake shows before the cases are played.
// It also keeps an earlier report from passing for that of a run which was killed.
func PrepareReport(folder string) error {
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return err
	}
	for _, name := range []string{JUnitFile, JSONFile, HTMLFile} {
		if err := writeFile(folder, name, nil); err != nil {
			return err
		}
	}
	return nil
}

// WriteReport writes the three forms, and each run's capture, keys and ladder. It writes all that it can.
func WriteReport(folder string, results []*Result) error {
	var mistakes []error
	all := report{Version: 1, Cases: []reportCase{}}
	all.Summary, _ = Summary(results)
	for _, r := range results {
		c := reportCase{Name: r.Case.Name(), Title: r.Case.Title, Clause: r.Case.Clause(), Verdict: r.Verdict, Purposes: r.Purposes}
		for _, run := range r.Runs {
			entry := describe(run)
			mistakes = append(mistakes, entry.keep(folder, c.Name, &run.Capture))
			c.Runs = append(c.Runs, entry)
		}
		all.Cases = append(all.Cases, c)
	}
	for name, write := range map[string]func(io.Writer) error{JSONFile: all.writeJSON, JUnitFile: all.writeJUnit, HTMLFile: all.writeHTML} {
		mistakes = append(mistakes, render(folder, name, write))
	}
	return errors.Join(mistakes...)
}

func describe(run *Run) reportRun {
	entry := reportRun{
		Name: run.Name, Verdict: run.Verdict, Purposes: run.Purposes, Reason: run.Reason,
		Started: run.Started.UTC(), Seconds: run.Duration.Round(time.Millisecond).Seconds(),
		Warnings: allText(run.Warnings), Unobserved: run.Unobserved, Omitted: run.Omitted, Trace: allText(run.Trace),
	}
	for _, f := range run.Failures {
		entry.Failures = append(entry.Failures, reportFailure{f.Step, f.Purposes, f.Preamble, f.Clause, asText(f.Expected), asText(f.Came)})
	}
	return entry
}

// asText quotes what is not UTF-8, whose octets JSON would lose.
func asText(s string) string {
	if utf8.ValidString(s) {
		return s
	}
	return explain.Printable(s)
}

func allText(lines []string) (texts []string) {
	for _, line := range lines {
		texts = append(texts, asText(line))
	}
	return texts
}

// keep writes the files of a run that had traffic, and notes their names.
func (run *reportRun) keep(folder, name string, c *sim.Capture) error {
	const pcapHeader = 24
	if len(c.Traffic) <= pcapHeader {
		return nil
	}
	stem := strings.NewReplacer("/", "-", " ", "-").Replace(name + "-" + run.Name)
	run.Capture, run.Ladder = stem+".pcap", stem+".html"
	documents, err := c.KMSDocuments()
	for _, kind := range []string{"init", "keyprov"} {
		if documents[kind] != nil {
			run.Keys = append(run.Keys, stem+"."+kind+".xml")
			err = errors.Join(err, writeFile(folder, stem+"."+kind+".xml", documents[kind]))
		}
	}
	ladder := func(w io.Writer) error { return writeLadder(w, run.Capture, c) }
	return errors.Join(err, writeFile(folder, run.Capture, c.Traffic), render(folder, run.Ladder, ladder))
}

// writeFile is for the owner alone, since a report holds the test users' tokens and keys.
func writeFile(folder, name string, data []byte) error {
	return os.WriteFile(filepath.Join(folder, name), data, 0o600)
}

func render(folder, name string, write func(io.Writer) error) error {
	var text strings.Builder
	err := write(&text)
	return errors.Join(err, writeFile(folder, name, []byte(text.String())))
}

func (r report) writeJSON(w io.Writer) error {
	e := json.NewEncoder(w)
	e.SetIndent("", "  ")
	return e.Encode(r)
}
