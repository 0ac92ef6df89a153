// Package simtest plays scripts on simulated time, for tests.
package simtest

import (
	"strings"
	"testing"
	"testing/synctest"

	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/target"
)

// Outcome plays a script in a bubble of its own. The setup's target defaults to one with every option.
func Outcome(t *testing.T, s sim.Setup, purposes int, script func(*sim.Run)) (o *sim.Outcome) {
	t.Helper()
	s.Wait = synctest.Wait
	if s.Target == nil {
		s.Target = target.Default()
	}
	synctest.Test(t, func(t *testing.T) { o = sim.Play(t.Context(), s, purposes, script) })
	return o
}

// Pass is Outcome for a script that must pass.
func Pass(t *testing.T, s sim.Setup, purposes int, script func(*sim.Run)) *sim.Outcome {
	t.Helper()
	o := Outcome(t, s, purposes, script)
	if o.Verdict != sim.Pass {
		for _, f := range o.Failures {
			t.Errorf("%v\n  at %s", f, f.Script)
		}
		t.Errorf("%s %s\n%s", o.Verdict, o.Reason, strings.Join(o.Trace, "\n"))
	}
	return o
}
