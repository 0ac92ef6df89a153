package sim

import (
	"cmp"
	"slices"
	"strings"
)

// An Exchange is a message that the implementation sends at a time of its own choice, and what follows it.
type Exchange struct {
	Step     string
	Purposes []int
	What     func() string
	Came     func() bool // is no check
	Play     func()
	Again    func() bool // if set, whether another like it is due
}

// Or returns an exchange that the implementation may make in either way.
func (x Exchange) Or(other Exchange) Exchange {
	either := x
	either.Came = func() bool { return x.Came() || other.Came() }
	either.Play = func() {
		if x.Came() {
			x.Play()
		} else {
			other.Play()
		}
	}
	return either
}

// Late returns an exchange that is made anew at each look, for it depends on what has come before.
func Late(current func() Exchange) Exchange {
	x := current()
	x.What = func() string { return current().What() }
	x.Came = func() bool { return current().Came() }
	x.Play = func() { current().Play() }
	return x
}

// Interleave plays the exchanges of each sequence in their order, and the sequences
// in whatever order the implementation chooses. If none goes on, the first that is left has failed.
func (r *Run) Interleave(sequences ...[]Exchange) {
	for {
		sequences = slices.DeleteFunc(sequences, func(s []Exchange) bool { return len(s) == 0 })
		if len(sequences) == 0 {
			return
		}
		i := -1
		r.Eventually(func() bool {
			i = slices.IndexFunc(sequences, func(s []Exchange) bool { return s[0].Came() })
			return i >= 0 || r.programErr() != nil || r.failedRequest() != ""
		})
		x := sequences[max(i, 0)][0]
		r.Step(x.Step, x.Purposes...)
		if i < 0 {
			r.missing(x.What())
		}
		x.Play()
		if x.Again == nil || !x.Again() {
			sequences[i] = sequences[i][1:]
		}
	}
}

// missing ends the run, with all that is known of why something has not come.
func (r *Run) missing(what string) {
	r.needProgram()
	r.mu.Lock()
	remark := r.remark
	r.mu.Unlock()
	instead := slices.DeleteFunc([]string{r.failedRequest(), r.strays(), remark}, func(s string) bool { return s == "" })
	r.Need(false, what, cmp.Or(strings.Join(instead, "; "), "nothing in "+r.Patience.String()))
}
