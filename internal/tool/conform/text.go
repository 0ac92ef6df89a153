package conform

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/explain"
)

var verdicts = []sim.Verdict{sim.Pass, sim.Fail, sim.Inconclusive, sim.NotApplicable}

// Text is the result for a terminal: a line, and below it all that was not a plain pass.
// With trace, a run that did not pass also has its steps and messages.
func (r *Result) Text(trace bool) string {
	var longest time.Duration
	for _, run := range r.Runs {
		longest = max(longest, run.Duration)
	}
	lines := []string{fmt.Sprintf("%-14s %-16s %s (%.1fs)", r.Verdict, r.Case.Name(), r.Case.Title, longest.Seconds())}
	add := func(format string, args ...any) {
		const most = 600
		text := []rune(explain.Printable(fmt.Sprintf(format, args...)))
		if len(text) > most {
			text = append(text[:most], []rune("...")...)
		}
		lines = append(lines, "    "+string(text))
	}
	if slices.ContainsFunc(r.Purposes, func(v sim.Verdict) bool { return v != r.Verdict }) {
		add("purposes: %s", r.purposesText())
	}
	var notes []string
	for _, run := range r.Runs {
		const mostFailures = 5
		for _, f := range run.Failures[:min(len(run.Failures), mostFailures)] {
			add("%s, step %s, %s", run.Name, f.Step, f.Clause)
			add("  expected: %s", f.Expected)
			add("  came:     %s", f.Came)
		}
		if more := len(run.Failures) - mostFailures; more > 0 {
			add("%s: %d more failures", run.Name, more)
		}
		if run.Reason != "" && run.Verdict == r.Verdict {
			notes = append(notes, run.Reason)
		} else if run.Reason != "" {
			notes = append(notes, fmt.Sprintf("%s is %s: %s", run.Name, run.Verdict, run.Reason))
		}
		for _, warning := range run.Warnings {
			notes = append(notes, "warning: "+warning)
		}
		for _, what := range run.Unobserved {
			notes = append(notes, "not checked: "+what)
		}
		for _, text := range run.Trace {
			if len(run.Failures) > 0 && (trace || strings.HasPrefix(text, ProgramSays)) {
				add("  | %s", text)
			}
		}
	}
	for _, note := range slices.Compact(slices.Sorted(slices.Values(notes))) {
		add("%s", note)
	}
	return strings.Join(lines, "\n") + "\n"
}

func (r *Result) purposesText() string {
	var groups []string
	for _, verdict := range verdicts {
		var numbers []string
		for i, v := range r.Purposes {
			if v == verdict {
				numbers = append(numbers, fmt.Sprint(i+1))
			}
		}
		if numbers != nil {
			groups = append(groups, string(verdict)+" "+strings.Join(numbers, ", "))
		}
	}
	return strings.Join(groups, "; ")
}

// Summary counts the verdicts. All is well if no case has failed or is inconclusive.
func Summary(results []*Result) (text string, well bool) {
	count := map[sim.Verdict]int{}
	for _, r := range results {
		count[r.Verdict]++
	}
	var counts []string
	for _, verdict := range verdicts {
		counts = append(counts, fmt.Sprint(count[verdict], " ", verdict))
	}
	noun := "cases"
	if len(results) == 1 {
		noun = "case"
	}
	return fmt.Sprintf("%d %s: %s", len(results), noun, strings.Join(counts, ", ")), count[sim.Fail]+count[sim.Inconclusive] == 0
}
