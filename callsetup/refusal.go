package callsetup

import (
	"cmp"
	"fmt"
)

// A Refusal is a final SIP response other than 2xx, as an error. A request that got
// no response has status 408, and one that could not be sent 503. A denied affiliation
// has status 200, and its warning.
type Refusal struct {
	Status  int
	Reason  string
	Warning Warning // zero if the response had no MCPTT warning
	Cause   string  // the text of a warning without an MCPTT number, if it had one
}

func (r *Refusal) Error() string {
	text := fmt.Sprintf("refused with %d %q", r.Status, r.Reason)
	if r.Status/100 == 2 { // an affiliation is denied by a warning on a success
		text = "refused"
	}
	switch w := r.Warning; {
	case w.Code == WarningNotAllowed && w.Text != "": // whose text has the reason
		text += fmt.Sprintf(", warning %d %.200q", int(w.Code), w.Text)
	case w.Code != 0:
		text += ", warning " + w.Code.String()
	}
	if r.Cause != "" {
		text += fmt.Sprintf(": %.200q", r.Cause)
	}
	return text
}

// Err returns nil for a 2xx response, and otherwise its [*Refusal].
func (r *Response) Err() error {
	if r.Success() {
		return nil
	}
	refusal := &Refusal{Status: r.Status, Reason: cmp.Or(r.Reason, StatusText(r.Status)), Cause: r.Header.cause()}
	if warnings := r.Header.Warnings(); len(warnings) > 0 {
		refusal.Warning = warnings[0]
	}
	return refusal
}
