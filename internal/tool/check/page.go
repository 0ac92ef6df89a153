package check

import (
	_ "embed" // for the template
	"fmt"
	"html/template"
	"io"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/explain"
)

//go:embed page.html
var pageSource string

// maxPageCalls limits the calls with no finding that a page lists.
const maxPageCalls = 1000

// A Page writes calls as one self-contained HTML page of ladder diagrams, with no script.
type Page struct {
	w              io.Writer
	parts          *template.Template
	shown, skipped int
}

// NewPage starts the page about a capture.
func NewPage(w io.Writer, capture string) (*Page, error) {
	parts, err := template.New("page").Funcs(template.FuncMap{
		"printable": explain.Printable,
		"seconds":   func(d time.Duration) string { return fmt.Sprintf("%.3f", d.Seconds()) },
	}).Parse(pageSource)
	if err != nil {
		return nil, err
	}
	return &Page{w: w, parts: parts}, parts.ExecuteTemplate(w, "head", capture)
}

// Add writes one call.
func (p *Page) Add(k *Call) error {
	p.shown++
	if p.shown > maxPageCalls && len(k.Findings) == 0 {
		p.skipped++
		return nil
	}
	return p.parts.ExecuteTemplate(p.w, "call", k)
}

// Finish writes the totals, which the page shows at its top.
func (p *Page) Finish(t Totals) error {
	return p.parts.ExecuteTemplate(p.w, "foot", struct {
		Totals  Totals
		Skipped int
	}{t, p.skipped})
}
