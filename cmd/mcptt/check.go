package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/check"
)

var checkCommand = command{
	name:      "check",
	arguments: "[--json] [--html FILE] [--keys FILE]... CAPTURE",
	summary:   "Replay a capture and say who broke which rule",
	details: `It exits 0 if it finds MCPTT traffic and no error, whatever the warnings. It takes the
captures, dumps and SIP logs that decode takes. "-" is standard input.`,
	example: "mcptt check --html report.html call.pcapng",
	define: func(flags *flag.FlagSet) action {
		asJSON := flags.Bool("json", false, "print one JSON object")
		page := flags.String("html", "", "also write the calls as ladder diagrams to `FILE`")
		files := defineKeys(flags)
		return func(_ context.Context, c console, args []string) error {
			if len(args) != 1 {
				return usageError("give one capture")
			}
			keys, err := files.load(c)
			if err != nil {
				return err
			}
			return runCheck(c, args[0], check.Options{Keys: keys, Ladder: *page != ""}, *asJSON, *page)
		}
	},
}

// A reporter writes the calls of a check in one format.
type reporter interface {
	Add(*check.Call) error
	Finish(check.Totals) error
}

func runCheck(c console, name string, options check.Options, asJSON bool, page string) error {
	r, size, err := c.open(name)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	defer r.Close()
	out := bufio.NewWriter(c.out)
	reporters := []reporter{textReport{out}}
	if asJSON {
		report := &jsonReport{out: out}
		defer report.calls.close()
		reporters[0] = report
	}
	if page != "" {
		if sameFile(name, page) {
			return usageError("--html would overwrite the capture")
		}
		reporters = append(reporters, &pageReport{path: page, capture: name})
	}
	totals, err := check.Run(&progress{r: r, size: size, out: c.err, last: time.Now()}, options, func(call *check.Call) (err error) {
		for _, to := range reporters {
			err = errors.Join(err, to.Add(call))
		}
		return err
	})
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	for _, to := range reporters {
		err = errors.Join(err, to.Finish(totals))
	}
	switch {
	case err != nil:
		return err
	case totals.MCPTT == 0:
		return fmt.Errorf("%s: found no MCPTT traffic that it can read", name)
	case totals.Errors > 0:
		return errReported
	}
	return nil
}

func sameFile(a, b string) bool {
	first, errA := os.Stat(a)
	second, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(first, second)
}

// progress says every two seconds how much has been read.
type progress struct {
	r          io.Reader
	size, done int64
	out        io.Writer
	last       time.Time
}

func (p *progress) Read(b []byte) (int, error) {
	n, err := p.r.Read(b)
	p.done += int64(n)
	if time.Since(p.last) >= 2*time.Second {
		p.last = time.Now()
		share := ""
		if p.size > 0 {
			share = fmt.Sprintf(" (%d%%)", 100*p.done/p.size)
		}
		fmt.Fprintf(p.out, "mcptt check: read %d MB%s\n", p.done/1e6, share)
	}
	return n, err
}

type textReport struct{ out *bufio.Writer }

func (t textReport) Add(call *check.Call) error { return call.WriteText(t.out) }

func (t textReport) Finish(totals check.Totals) error {
	fmt.Fprintln(t.out, strings.Join(totals.Lines(), "\n"))
	return t.out.Flush()
}

// A jsonReport streams the findings, and spools the calls, which follow them.
type jsonReport struct {
	out      *bufio.Writer
	findings int
	calls    spool
	comma    string // before the next call
}

const jsonStart = `{"findings":[`

func (j *jsonReport) Add(call *check.Call) error {
	for _, f := range call.Findings {
		j.findings++
		if j.findings == 1 {
			j.out.WriteString(jsonStart)
		} else {
			j.out.WriteByte(',')
		}
		if err := json.NewEncoder(j.out).Encode(f); err != nil {
			return err
		}
	}
	if call.Number == 0 {
		return nil
	}
	summary, err := json.Marshal(call)
	if err != nil {
		return err
	}
	j.calls.add(j.comma + string(summary))
	j.comma = ",\n"
	return nil
}

func (j *jsonReport) Finish(totals check.Totals) error {
	if j.findings == 0 {
		j.out.WriteString(jsonStart)
	}
	j.out.WriteString(`],"calls":[`)
	if err := j.calls.copyTo(j.out); err != nil {
		return err
	}
	sums, err := json.Marshal(totals)
	fmt.Fprintf(j.out, "],\n\"totals\":%s}\n", sums)
	return errors.Join(err, j.out.Flush())
}

// A pageReport creates its file only once the input has proved to be a capture.
type pageReport struct {
	path, capture string
	file          *os.File
	buffer        *bufio.Writer
	page          *check.Page
}

func (p *pageReport) start() (err error) {
	if p.page != nil {
		return nil
	}
	if p.file, err = os.Create(p.path); err != nil {
		return err
	}
	p.buffer = bufio.NewWriter(p.file)
	p.page, err = check.NewPage(p.buffer, p.capture)
	return err
}

func (p *pageReport) Add(call *check.Call) error {
	if err := p.start(); err != nil {
		return err
	}
	return p.page.Add(call)
}

func (p *pageReport) Finish(totals check.Totals) error {
	if err := p.start(); err != nil {
		return err
	}
	return errors.Join(p.page.Finish(totals), p.buffer.Flush(), p.file.Close())
}
