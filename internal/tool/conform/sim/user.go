package sim

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
)

// This file has the steps of the user of a client, or the operator of a server.

// Attended reports whether a person takes the user's steps. A person is slow, and is
// asked only what a user can see.
func (r *Run) Attended() bool { return r.Program == nil }

func (r *Run) programErr() error {
	if r.program == nil {
		return nil
	}
	return r.program.Err()
}

// needProgram ends the run if the program is of no more use.
func (r *Run) needProgram() {
	r.MustHave("a program that goes on by the line protocol", r.programErr())
}

// user launches the program at the first step that needs it.
func (r *Run) user() *line.Program {
	if r.program == nil {
		r.program = line.Launch(r.ctx, r.Program, func(text string) { r.note("  user " + text) }, r.Wake)
		r.Cleanup(r.program.Close)
	}
	return r.program
}

func (r *Run) person() *line.Person {
	if r.Person == nil {
		r.Must(errors.New("the target names no program for the user's steps, and there is no prompt"))
	}
	return r.Person
}

// unattended ends the run as inconclusive on an error at the prompt, which is no fault of the target.
func (r *Run) unattended(err error) {
	if err != nil {
		r.outcome.Reason = err.Error()
		r.abandon()
	}
}

// A Request is something that the user was asked to do. It lasts while the script goes on.
type Request struct {
	run    *Run
	term   line.Term
	answer <-chan line.Line // nil for a person
	result line.Line
}

// Ask has the user do something. The values are names and values in turn.
func (r *Run) Ask(t line.Term, values ...string) *Request {
	r.Rest()
	r.stirred = true
	q := &Request{run: r, term: t}
	if r.Attended() {
		r.Hurry(false)
		r.note(fmt.Sprint("  user -> ", t.Word, " ", line.With(values...).Redacted()))
		r.unattended(r.person().Instruct(r.ctx, t, line.With(values...)))
		return q
	}
	q.answer = r.user().Ask(t.Word, line.With(values...))
	r.requests = append(r.requests, q)
	return q
}

// Result waits for the answer, and is no check. A request that is unsupported ends the run
// as not applicable. A person's answer is always ok.
func (q *Request) Result() line.Line {
	answer := q.wait()
	q.run.checkRequests()
	q.run.requests = slices.DeleteFunc(q.run.requests, func(other *Request) bool { return other == q })
	return answer
}

func (q *Request) wait() line.Line {
	r := q.run
	if r.Attended() {
		return line.Line{Word: line.OK}
	}
	r.Eventually(func() bool { return q.answered() || r.programErr() != nil })
	if !q.answered() {
		r.needProgram()
		r.Need(false, "an answer to the user's request "+string(q.term.Word), "none in "+r.Patience.String())
	}
	return q.result
}

func (q *Request) answered() bool {
	select {
	case q.result = <-q.answer:
	default:
	}
	return q.result.Word != ""
}

// checkRequests ends the run if a request is unsupported, so that it does not wait in vain for its effect.
func (r *Run) checkRequests() {
	for _, q := range r.requests {
		if q.answered() && q.result.Word == line.Unsupported {
			r.NotApplicable("the program does not support " + string(q.term.Word))
		}
	}
}

// failedRequest returns the answer of a request that has failed, and that the script has not looked at.
func (r *Run) failedRequest() string {
	for _, q := range r.requests {
		if q.answered() && q.result.Word == line.Failed {
			return fmt.Sprint("the user's request ", q.term.Word, " has failed: ", q.result.Values)
		}
	}
	return ""
}

// OK checks that the request succeeds, and returns the values of its answer.
func (q *Request) OK() line.Values {
	answer := q.Result()
	if q.run.Attended() {
		q.run.Unobserved("the results of the user's requests")
	} else {
		q.run.Need(answer.Word == line.OK, "the user's request "+string(q.term.Word)+" succeeds", answer.String())
	}
	return answer.Values
}

// Refused checks that the user is told that the request has failed, with these values.
func (q *Request) Refused(values ...string) {
	r, want := q.run, line.With(values...)
	expected := strings.TrimSpace(fmt.Sprint("the user's request ", q.term.Word, " fails ", want))
	if r.Attended() {
		r.question("Is the user told that this has failed", want, expected)
		return
	}
	answer := q.Result()
	r.Want(answer.Word == line.Failed && answer.Values.Has(want), expected, answer.String())
}

// Pending checks that the request has no answer yet, for it must last until an event.
func (q *Request) Pending(until string) {
	r := q.run
	if r.Attended() {
		r.Unobserved("the results of the user's requests")
		return
	}
	r.Rest()
	r.Want(!q.answered(), fmt.Sprintf("the user's request %s lasts until %s", q.term.Word, until), q.result.String())
}

// Hurry puts off the questions to a person while a timer of the implementation runs.
// They are asked when it is turned off, or before the user's next step.
func (r *Run) Hurry(on bool) {
	r.hurried = on
	if on {
		return
	}
	step, purposes, clause := r.step, r.purposes, r.clause
	for _, ask := range r.questions {
		ask()
	}
	r.questions, r.step, r.purposes, r.clause = nil, step, purposes, clause
}

// question checks that a person answers yes.
func (r *Run) question(text string, values line.Values, expected string) {
	if step, purposes, clause := r.step, r.purposes, r.clause; r.hurried {
		r.unproven = false
		r.questions = append(r.questions, func() {
			r.step, r.purposes, r.clause = step, purposes, clause
			r.question(text, values, expected)
		})
		return
	}
	answer, err := r.person().Question(r.ctx, text, values)
	r.unattended(err)
	if answer == line.Unsupported {
		r.Unobserved(text)
	} else {
		r.Want(answer == line.OK, expected, "the person at the prompt says otherwise")
	}
}

// Observes reports whether a program gives that indication, so that its values can be read.
func (r *Run) Observes(t line.Term) bool {
	return !r.Attended() && !slices.Contains(r.Target.User.Lacks, t.Word)
}

// Told checks that the user is given an indication, and that the oldest one has these values.
// It returns all its values, or nil if they are not known.
func (r *Run) Told(t line.Term, values ...string) line.Values {
	want := line.With(values...)
	expected := strings.TrimSpace(fmt.Sprint("the user is told ", t.Word, " ", want))
	switch {
	case slices.Contains(r.Target.User.Lacks, t.Word):
		r.Unobserved("the indication " + string(t.Word))
		return nil
	case r.Attended():
		r.question(t.Text, want, expected)
		return nil
	}
	var got line.Line
	r.Eventually(func() (ok bool) { got, ok = r.user().Take(t.Word); return ok || r.programErr() != nil })
	if got.Word == "" {
		r.needProgram()
		var others []string
		for _, l := range r.user().Forget() {
			others = append(others, l.String())
		}
		r.Need(false, expected, cmp.Or(strings.Join(others, "; "), "no indication in "+r.Patience.String()))
	}
	r.Want(got.Values.Has(want), expected, got.String())
	return got.Values
}

// NotTold checks that the user has had no such indication. A person is not asked,
// since the script is mostly in the middle of an exchange.
func (r *Run) NotTold(t line.Term) {
	if !r.Observes(t) {
		r.Unobserved("that " + string(t.Word) + " does not come early or needlessly")
		return
	}
	r.Rest()
	got, told := r.user().Take(t.Word)
	r.Want(!told, "the user is not told "+string(t.Word), got.String())
}

// Forget drops the indications so far, or only those of some terms.
func (r *Run) Forget(only ...line.Term) {
	if r.program == nil {
		return
	}
	r.Rest()
	if len(only) == 0 {
		r.program.Forget()
	}
	for _, t := range only {
		for more := true; more; {
			_, more = r.program.Take(t.Word)
		}
	}
}

// Shows asks a program for a state, and checks that the answer has the values wanted.
// On the real clock the state may take a while to follow the last message.
func (r *Run) Shows(t line.Term, about line.Values, values ...string) {
	var got line.Line
	want := line.With(values...)
	if r.Observes(t) {
		r.Rest()
		r.Eventually(func() bool {
			got = (&Request{run: r, term: t, answer: r.user().Ask(t.Word, about)}).wait()
			if got.Word == line.Unsupported || got.Word == line.OK && got.Values.Has(want) || r.Simulated() {
				return true
			}
			r.nap(10*poll, nil)
			return false
		})
	}
	if got.Word == "" || got.Word == line.Unsupported {
		r.Unobserved("the state " + string(t.Word))
		return
	}
	r.Want(got.Word == line.OK && got.Values.Has(want), fmt.Sprint(t.Word, " gives ", want), got.String())
}
