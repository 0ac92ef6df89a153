package radiosim

import (
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
)

// TestAgainstLoss measures ten radios in reach of each other, with queueing. Each user presses once a minute and talks
// for 1 to 8 s, one time in ten with a higher priority.
func TestAgainstLoss(t *testing.T) {
	for _, c := range []struct {
		loss, overlap float64 // the most of the talk time in which two may talk
	}{{0, 0.0001}, {0.05, 0.001}, {0.1, 0.001}, {0.2, 0.002}, {0.3, 0.005}, {0.5, 0.02}} {
		var sum tally
		var free, preempting, handedOn durations
		w := newWorld(*firstSeed, &sum)
		w.queueing = true
		w.addRadios(10, 0)
		_ = w.radios[0].place(call.Options{}) // without a call nothing would be measured, which fails below
		w.run(time.Second)
		w.loss = c.loss
		w.often(6*time.Second, 1<<62, func() {
			r, pressed, priority := w.anyRadio(), w.now, uint8(w.IntN(10)/9)
			var times *durations
			if talker, quiet := w.soleTalker(); quiet {
				times = &free
			} else if talker != nil && talker.priority < priority {
				times = &preempting
			}
			if !r.press(priority, w.between(time.Second, 8*time.Second)) {
				return
			}
			r.granted = func() {
				switch {
				case r.queued && w.talkers == 0:
					handedOn.add(w.now - w.changed)
				case !r.queued && times != nil:
					times.add(w.now - pressed)
				}
			}
		})
		for sum.events < *events/6 && w.failure == "" {
			w.run(time.Minute)
		}
		overlap, muted := float64(sum.overlaps.sum())/float64(sum.talk), float64(sum.muted)/float64(sum.frames)
		t.Logf("%.0f%% loss, %d events in %v:\naccess to a free floor: %v\nby pre-emption: %v\nfrom a release to the next in the queue: %v\n"+
			"two talk for %.4f%% of the talk time: %v\nnot played: %.4f%%",
			100*c.loss, sum.events, w.now.Round(time.Minute), free, preempting, handedOn, 100*overlap, sum.overlaps, 100*muted)
		if w.failure != "" || free.percentile(50) != grantedWithin || overlap > c.overlap || muted > 0.01 {
			t.Errorf("with %.0f%% loss the figures are worse than stated. %s", 100*c.loss, w.failure)
		}
	}
}

// soleTalker returns the radio that talks, if one does; and whether nobody talks or waits to.
func (w *world) soleTalker() (talker *radio, quiet bool) {
	quiet = true
	for _, r := range w.radios {
		quiet = quiet && (r.floor == nil || r.idle())
		if r.talking && w.talkers == 1 {
			talker = r
		}
	}
	return talker, quiet
}
