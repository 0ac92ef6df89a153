package sim

import (
	"fmt"
	"path"
	"runtime"
	"slices"
	"strings"
)

// Want is one check of the current step, with what was expected and what came.
func (r *Run) Want(ok bool, expected, came string) bool {
	r.unproven = false
	for _, purpose := range r.purposes {
		r.outcome.checked[purpose] = true
	}
	if !ok && r.lenient {
		r.outcome.Warnings = append(r.outcome.Warnings, fmt.Sprintf("step %s: expected %s; came %s", r.step, expected, came))
	} else if !ok {
		r.fail(expected, came)
	}
	return ok
}

// Need is a check without which the script cannot go on.
func (r *Run) Need(ok bool, expected, came string) {
	r.lenient = r.lenient && ok
	if !r.Want(ok, expected, came) {
		r.abandon()
	}
}

// asPrescribed is the expectation of a check whose text says only what is wrong.
const asPrescribed = "what the step's tables prescribe"

// Check is [Run.Want] with a text that says what is wrong if it fails.
func (r *Run) Check(ok bool, format string, args ...any) bool {
	if ok {
		return r.Want(true, "", "")
	}
	return r.Want(false, asPrescribed, fmt.Sprintf(format, args...))
}

// Require is [Run.Need] with such a text.
func (r *Run) Require(ok bool, format string, args ...any) {
	r.lenient = r.lenient && ok
	if !r.Check(ok, format, args...) {
		r.abandon()
	}
}

// Equal checks one value.
func Equal[T comparable](r *Run, what string, got, want T) {
	r.Want(got == want, fmt.Sprintf("%s is %v", what, want), fmt.Sprintf("%s is %v", what, got))
}

// Must ends the run on an error. It is no check.
func (r *Run) Must(err error) { r.MustHave("no error", err) }

// MustHave is [Run.Must] with what the error stands in the way of.
func (r *Run) MustHave(expected string, err error) {
	if err != nil {
		r.fail(expected, err.Error())
		r.abandon()
	}
}

// Errorf fails the run. It is no check.
func (r *Run) Errorf(format string, args ...any) { r.fail(asPrescribed, fmt.Sprintf(format, args...)) }

// Unobserved stands for a check that cannot be made with this target. A purpose that has
// no other is inconclusive.
func (r *Run) Unobserved(what string) {
	r.unproven = false
	for _, purpose := range r.purposes {
		r.outcome.unobserved[purpose] = true
	}
	if !slices.Contains(r.outcome.Unobserved, what) {
		r.outcome.Unobserved = append(r.outcome.Unobserved, what)
	}
}

func (r *Run) fail(expected, came string) {
	f := Failure{
		Step: r.step, Purposes: r.purposes, Clause: r.clause, Expected: expected, Came: came,
		Preamble: !r.started, Script: scriptLines(),
	}
	r.outcome.Failures = append(r.outcome.Failures, f)
	r.note("  FAILED: expected " + expected + "; came " + came)
}

// scriptLines names the places in the scripts that are being executed, innermost first.
func scriptLines() string {
	var places []string
	callers := make([]uintptr, 32)
	for frames, more := runtime.CallersFrames(callers[:runtime.Callers(0, callers)]), true; more; {
		var f runtime.Frame
		f, more = frames.Next()
		if strings.Contains(f.Function, "/cases.") {
			places = append(places, fmt.Sprintf("%s:%d", path.Base(f.File), f.Line))
		}
	}
	return strings.Join(places, " < ")
}
