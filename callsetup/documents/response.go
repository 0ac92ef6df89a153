package documents

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/config"
)

// A Response is the answer of an XCAP server, to give to [Fetch.Take].
type Response struct {
	Status            int
	ContentType, ETag string
	Body              []byte
	Proxy             string // the HTTP proxy that it came through, if any
}

// A Refusal is a response other than 2xx, as an error. Status 412 says that the document
// has changed since it was read, or that one to be created exists.
type Refusal struct {
	Status   int
	Text     string               // the server's explanation, if it gave one
	Conflict *config.XCAPConflict // the cause of a 409
	Proxy    string               // as in [Response]

	_ [0]func()
}

func (r *Refusal) Error() string {
	if r.Text == "" {
		return fmt.Sprintf("refused with HTTP %d", r.Status)
	}
	return fmt.Sprintf("refused with HTTP %d: %.300q", r.Status, r.Text)
}

// Err returns nil for a 2xx response, and otherwise its [*Refusal].
func (r Response) Err() error {
	if r.Status/100 == 2 {
		return nil
	}
	refusal, body := &Refusal{Status: r.Status, Proxy: r.Proxy}, callsetup.Part{ContentType: r.ContentType}
	if body.Is("text/plain") {
		refusal.Text = strings.TrimSpace(string(r.Body[:min(len(r.Body), 300)]))
	} else if c, err := config.ParseXCAPConflict(r.Body); err == nil {
		refusal.Conflict = c
		refusal.Text = cmp.Or(cmp.Or(c.Constraint, c.NotValid, c.NotWellFormed, new(config.Cause)).Phrase,
			cmp.Or(c.NotUnique, new(config.Duplicate)).Phrase)
	}
	return refusal
}
