package callsetup

import (
	"cmp"
	"fmt"
)

// A Refusal is a final SIP response other than 2xx, as an error. A request that got
// no response has status 408, and one that could not be sent 503.
type Refusal struct {
	Status  int
	Reason  string
	Warning Warning // zero if the response had no MCPTT warning
}

func (r *Refusal) Error() string {
	text := fmt.Sprintf("refused with %d %q", r.Status, r.Reason)
	if r.Warning.Code != 0 {
		text += ", warning " + r.Warning.Code.String()
	}
	return text
}

// Err returns nil for a 2xx response, and otherwise its [*Refusal].
func (r *Response) Err() error {
	if r.Success() {
		return nil
	}
	refusal := &Refusal{Status: r.Status, Reason: cmp.Or(r.Reason, StatusText(r.Status))}
	if warnings := r.Header.Warnings(); len(warnings) > 0 {
		refusal.Warning = warnings[0]
	}
	return refusal
}
