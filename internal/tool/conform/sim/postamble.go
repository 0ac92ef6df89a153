package sim

import "slices"

// Postamble has f played on real sockets once the run has its verdict, before those registered
// earlier. It is for leaving an implementation that stays on as the run found it.
func (r *Run) Postamble(f func()) { r.postambles = append(r.postambles, f) }

func (r *Run) playPostambles() {
	if r.Simulated() || len(r.postambles) == 0 {
		return
	}
	found := r.outcome
	r.step, r.purposes, r.Patience = "postamble", nil, r.Target.Tester.Patience
	r.note("postamble, which counts for nothing")
	for _, f := range slices.Backward(r.postambles) {
		r.isolated(f)
	}
	r.outcome = found
}
