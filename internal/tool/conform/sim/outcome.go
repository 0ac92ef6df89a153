package sim

import (
	"fmt"
	"slices"
)

// A Verdict is what a run says of a test purpose or a case.
type Verdict string

// The verdicts.
const (
	NotApplicable Verdict = "not applicable"
	Pass          Verdict = "pass"
	Inconclusive  Verdict = "inconclusive" // the preamble failed, or the run ended before the purpose was proved
	Fail          Verdict = "fail"
)

// Worse returns the verdict that stands for two runs together. The empty one is no verdict.
func (v Verdict) Worse(other Verdict) Verdict {
	order := []Verdict{NotApplicable, Pass, Inconclusive, Fail}
	if slices.Index(order, other) > slices.Index(order, v) {
		return other
	}
	return v
}

// A Failure is one check that did not hold. Its texts may hold anything that the target sent.
type Failure struct {
	Step     string
	Purposes []int // none if the step proves none
	Clause   string
	Expected string
	Came     string
	Preamble bool   // it came before the case's first step
	Script   string // the lines of the script, for whoever maintains it
}

func (f Failure) String() string {
	return fmt.Sprintf("step %s, purposes %v (%s)\n  expected: %s\n  came:     %s", f.Step, f.Purposes, f.Clause, f.Expected, f.Came)
}

// An Outcome is what one run found.
type Outcome struct {
	Verdict  Verdict
	Purposes []Verdict // that of test purpose 1 first
	Reason   string    // why it is not applicable, or was cut short
	Failures []Failure
	Steps    []int // how many were played to their end for each purpose

	Warnings   []string // what was amiss in a preamble, and did not stop it
	Unobserved []string // checks that could not be made with this target
	Omitted    []string // what the script leaves out of its source
	Settings   []string // what the implementation was set to
	Trace      []string // steps, messages and the user's lines
	Capture

	checked, unobserved    map[int]bool
	finished, inapplicable bool
}

func (o *Outcome) judge(steps []int) {
	badPreamble := slices.ContainsFunc(o.Failures, func(f Failure) bool { return f.Preamble })
	for i, played := range o.Steps {
		purpose, verdict := i+1, Inconclusive
		switch {
		case badPreamble:
		case slices.ContainsFunc(o.Failures, func(f Failure) bool { return slices.Contains(f.Purposes, purpose) }):
			verdict = Fail
		case o.checked[purpose] && (o.finished || i < len(steps) && played >= steps[i]):
			verdict = Pass
		case o.inapplicable:
			verdict = NotApplicable
		}
		o.Purposes, o.Verdict = append(o.Purposes, verdict), o.Verdict.Worse(verdict)
	}
	switch {
	case badPreamble:
		o.Verdict = Inconclusive
	case len(o.Failures) > 0:
		o.Verdict = Fail
	case o.inapplicable:
		o.Verdict = NotApplicable
	case !o.finished:
		o.Verdict = Inconclusive
	default:
		o.Verdict = o.Verdict.Worse(Pass)
	}
}
