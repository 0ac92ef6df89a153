package check

import (
	"fmt"
	"io"
	"strings"

	"github.com/go-mcptt/mcptt/internal/tool/explain"
)

// Title names the call in a line that is safe for a terminal.
func (k *Call) Title() string {
	if k.Number == 0 {
		return "Outside any call"
	}
	title := fmt.Sprintf("Call %d", k.Number)
	if about := strings.TrimSpace(k.Kind + " " + k.Group); about != "" {
		title += ": " + explain.Printable(about)
	}
	return title
}

// Facts sums up the call, one line for each thing known.
func (k *Call) Facts() []string {
	if k.Number == 0 {
		return nil
	}
	const listed = 8
	names := strings.Join(k.Participants[:min(listed, len(k.Participants))], ", ")
	if more := len(k.Participants) - listed; more > 0 {
		names += fmt.Sprintf(" and %d more", more)
	}
	facts := []string{fmt.Sprintf("packets %d to %d", k.FirstPacket, k.LastPacket), "participants: " + explain.Printable(names)}
	facts = append(facts, k.outcomes()...)
	if k.Start.Equal(noTime) {
		return facts
	}
	facts[0] += k.Start.Format(", from 2006-01-02 15:04:05 UTC")
	for i, t := range []Times{k.Setup, k.FloorAccess, k.QueuedAccess} {
		name := []string{"set-up", "floor access", "floor access through the queue"}[i]
		if t.Count == 1 {
			facts = append(facts, fmt.Sprintf("%s: %.1f ms", name, t.Max))
		} else if t.Count > 1 {
			facts = append(facts, fmt.Sprintf("%s: mean %.1f ms, at most %.1f ms, %d times", name, t.Mean, t.Max, t.Count))
		}
	}
	return facts
}

// outcomes gives the call's outcome, who called whom, and each attempt that failed.
func (k *Call) outcomes() []string {
	if len(k.Attempts) == 0 {
		return nil
	}
	lines := []string{"outcome: " + explain.Printable(k.Outcome.String())}
	const listed = 8
	unlisted := 0
	for i, a := range k.Attempts {
		if i < listed || a.Result != Answered && len(lines) <= 2*listed {
			lines = append(lines, fmt.Sprintf("%s %s: %s", a.Role, explain.Printable(a.Participant), explain.Printable(a.String())))
		} else {
			unlisted++
		}
	}
	if unlisted > 0 {
		lines = append(lines, fmt.Sprintf("and %d more callers and callees", unlisted))
	}
	return lines
}

// String is safe for a terminal.
func (f Finding) String() string {
	sender := ""
	if f.User != "" {
		sender = fmt.Sprintf(" %s (%v):", explain.Printable(f.User), f.Sender)
	} else if f.Sender.IsValid() {
		sender = fmt.Sprintf(" %v:", f.Sender)
	}
	return fmt.Sprintf("%s: packet %d:%s %s [%s, %s]", f.Severity, f.Packet, sender, explain.Printable(f.Text), f.Rule, f.Source)
}

// WriteText prints the call and its findings.
func (k *Call) WriteText(w io.Writer) error {
	lines := append([]string{k.Title()}, k.Facts()...)
	for _, f := range k.Findings {
		lines = append(lines, f.String())
	}
	if k.Omitted > 0 {
		lines = append(lines, fmt.Sprintf("and %d more findings", k.Omitted))
	}
	_, err := fmt.Fprintf(w, "%s\n\n", strings.Join(lines, "\n  "))
	return err
}

func (t Totals) String() string {
	text := fmt.Sprintf(
		"%s in %s: %s, %s.",
		count(t.Calls, "call"),
		count(t.Packets, "packet"),
		count(t.Errors, "error"),
		count(t.Warnings, "warning"),
	)
	if t.Unread > 0 {
		text += fmt.Sprintf(" Not checked: %s under unknown keys; see --keys.", count(t.Unread, "message"))
	}
	return text
}

// Lines is the end of a report: what was read, and then the sum.
func (t Totals) Lines() []string {
	lines := []string{strings.TrimSpace(t.Summary() + " " + t.leftOut), t.String()}
	if t.MCPTT == 0 {
		lines = append(lines, "Nothing was checked as MCPTT: "+t.Instead()+".")
	}
	return lines
}

// Instead says what a capture with no MCPTT traffic holds.
func (t Totals) Instead() string {
	var seen []string
	if t.SIP > 0 {
		seen = append(seen, count(t.SIP, "SIP message")+" with no sign of the service")
	}
	for _, s := range t.Skipped {
		seen = append(seen, s.String())
	}
	if seen == nil {
		return "the capture is empty"
	}
	return "it holds " + strings.Join(seen, ", ")
}

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}
