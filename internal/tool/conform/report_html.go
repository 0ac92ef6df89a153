package conform

import (
	"bytes"
	_ "embed" // for the template
	"html/template"
	"io"
	"strings"

	"github.com/go-mcptt/mcptt/internal/tool/check"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/explain"
	"github.com/go-mcptt/mcptt/internal/tool/observe"
)

//go:embed report.html
var reportPage string

func (r report) writeHTML(w io.Writer) error {
	page, err := template.New("report").Funcs(template.FuncMap{
		"printable": explain.Printable,
		"class":     func(v sim.Verdict) string { return strings.ReplaceAll(string(v), " ", "-") },
		"number":    func(index int) int { return index + 1 },
	}).Parse(reportPage)
	if err != nil {
		return err
	}
	return page.Execute(w, r)
}

// writeLadder draws a run as "mcptt check" draws a capture, and also the SIP outside its calls.
func writeLadder(w io.Writer, name string, c *sim.Capture) error {
	options := check.Options{Ladder: true, Outside: true}
	if c.Keys != nil {
		options.Keys = observe.New(c.Keys)
	}
	page, err := check.NewPage(w, name)
	if err != nil {
		return err
	}
	totals, err := check.Run(bytes.NewReader(c.Traffic), options, page.Add)
	if err != nil {
		return err
	}
	return page.Finish(totals)
}
