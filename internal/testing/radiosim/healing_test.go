package radiosim

import (
	"flag"
	"math"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/tool/capture"
	"github.com/go-mcptt/mcptt/internal/tool/check"
)

var (
	events    = flag.Int("events", 5_000_000, "how many events each simulation runs for, at least")
	firstSeed = flag.Uint64("seed", 0, "the first seed")
	trace     = flag.Bool("trace", false, "log all that happens under the first seed, and stop")
)

// What holds once every radio hears every other, with no loss.
const (
	oneTalkerWithin = 200 * time.Millisecond // also for each overlap that comes later
	oneCallWithin   = 16 * time.Second       // an announcement is at most 13.3 s away
	alertsWithin    = 5100 * time.Millisecond
	cancelledWithin = 30100 * time.Millisecond
	grantedWithin   = 120 * time.Millisecond // on a free floor
)

// scramble draws who hears whom.
func (w *world) scramble() {
	n := len(w.radios)
	x, y, part := make([]float64, n), make([]float64, n), make([]int, n)
	parts, reach := 2+w.IntN(3), 0.25+w.Float64()/2
	for i := range n {
		x[i], y[i], part[i] = w.Float64(), w.Float64(), w.IntN(parts)
	}
	w.connect([]func(from, to int) bool{
		func(_, _ int) bool { return true },
		func(from, to int) bool { return part[from] == part[to] },
		func(from, to int) bool { return math.Hypot(x[from]-x[to], y[from]-y[to]) < reach }, // hidden terminals
		func(_, _ int) bool { return w.Float64() < reach },                                  // links that work one way
	}[w.IntN(4)])
	w.loss = []float64{0, 0.05, 0.1, 0.2, 0.3, 0.5, 0.8}[w.IntN(7)]
}

// meddle has a user do something, whether or not it is possible.
func (w *world) meddle() {
	r := w.anyRadio()
	raised := []emergency.Level{emergency.ImminentPeril, emergency.Emergency}[w.IntN(2)]
	switch n := w.IntN(100); {
	case n < 55:
		r.press(uint8(w.IntN(3)), []time.Duration{w.between(0, 200*time.Millisecond), w.between(0, 8*time.Second), time.Minute}[w.IntN(3)])
	case n < 67 && r.floor != nil:
		_ = r.control([]floor.Event{floor.ReleaseTalk{}, floor.AskQueuePosition{}}[w.IntN(2)])
	case n < 72:
		_ = r.place(call.Options{Priority: raised, Talk: true})
	case n < 78:
		_ = r.act(call.UpgradeCall{Call: r.call, Upgrade: call.Upgrade{Priority: raised, Talk: w.IntN(2) == 0}})
	case n < 86:
		_ = r.act(call.DowngradeCall{Call: r.call})
	case n < 90:
		_ = r.act(call.Hangup{Call: r.call})
	case n < 97 && !r.alerting:
		r.alerting = r.act(call.Alert{Group: groupID}) == nil
	case n < 97:
		r.alerting = r.act(call.CancelAlert{Group: groupID}) != nil
	default:
		r.switchOn()
	}
}

func (w *world) storm() {
	w.queueing = w.IntN(3) > 0
	w.addRadios(2+w.IntN(19), []time.Duration{0, 2 * time.Second, 5 * time.Minute}[w.IntN(3)])
	for _, r := range w.radios {
		r.hesitant = w.IntN(3) == 0
	}
	length := w.between(5*time.Second, 90*time.Second)
	w.scramble()
	w.often(w.between(time.Second, 40*time.Second), length, w.scramble)
	w.often(w.between(100*time.Millisecond, 3*time.Second), length, w.meddle)
	w.run(length)
}

// inOneCall reports whether all radios that are in a call agree on which it is and on its type.
func (w *world) inOneCall() bool {
	type view struct {
		id         uint16
		originator string
		level      emergency.Level
	}
	var first *view
	for _, r := range w.radios {
		id, originator, ok := r.calls.GroupCall(groupID)
		if v := (view{id, originator, r.level}); ok && first == nil {
			first = &v
		} else if ok && v != *first {
			return false
		}
	}
	return true
}

// alertsKnown reports whether every radio has each standing alert, and whether it has no other.
func (w *world) alertsKnown() (all, only bool) {
	all, only = true, true
	for _, r := range w.radios {
		for _, other := range w.radios {
			all = all && (r == other || !other.alerting || r.alerts[other.user])
			only = only && (other.alerting || !r.alerts[other.user])
		}
	}
	return all, only
}

// recovery is how long things took after healing.
type recovery struct{ oneTalker, oneCall, alerts, cancelled durations }

func (w *world) within(limit, took time.Duration, what string, all *durations) {
	if all.add(took); took > limit {
		w.fail("%s after %v, want at most %v", what, took, limit)
	}
}

// heal joins all radios. Those who talk go on, and nobody does anything new.
func (w *world) heal(rec *recovery) {
	const step, watched = 100 * time.Millisecond, 40 * time.Second
	w.connect(func(int, int) bool { return true })
	w.loss, w.crowded, w.tally.overlaps = 0, w.now, nil
	var oneCall, alerts, cancelled time.Duration
	for passed := time.Duration(0); passed < watched; passed += step {
		all, only := w.alertsKnown()
		for took, holds := range map[*time.Duration]bool{&oneCall: w.inOneCall(), &alerts: all, &cancelled: only} {
			if !holds {
				*took = passed + step
			}
		}
		w.run(step)
	}
	w.within(oneCallWithin, oneCall, "one call", &rec.oneCall)
	w.within(alertsWithin, alerts, "every alert known", &rec.alerts)
	w.within(cancelledWithin, cancelled, "every cancelled alert forgotten", &rec.cancelled)
}

// everyoneTalks brings all into the call, and has each press: one on a free floor, then all at once if there is a queue.
func (w *world) everyoneTalks() {
	for _, r := range w.radios {
		r.hold = 100 * time.Millisecond
		if r.call == 0 {
			_ = r.place(call.Options{}) // what counts is whether it is in the call afterwards
			w.run(time.Second)
		}
		if r.floor == nil {
			w.fail("%s has not joined", r.user)
			return
		}
	}
	for _, r := range w.radios {
		_ = r.control(floor.ReleaseTalk{}) // most have nothing to release
	}
	w.run(oneCallWithin) // a radio that comes back rejoins the call that it had left
	for range w.radios { // the queue may hold each radio, under the SSRC that it had before it was switched off
		if _, quiet := w.soleTalker(); !quiet {
			w.run(3400 * time.Millisecond)
		}
	}
	if !w.inOneCall() || w.talkers > 0 {
		w.fail("%d talk, and in one call is %v", w.talkers, w.inOneCall())
	}
	r, pressed := w.anyRadio(), w.now
	r.press(0, time.Second)
	w.run(grantedWithin)
	if !r.talking {
		w.fail("%s is in %q, %v after its press", r.user, r.floor.State(), w.now-pressed)
	}
	w.tally.frames, w.tally.muted = 0, 0
	waiting := 0
	for _, r := range w.radios {
		if w.queueing && r.press(0, 100*time.Millisecond) {
			waiting++
			r.granted = func() { waiting-- }
		}
	}
	w.run(time.Second + time.Duration(waiting)*(200*time.Millisecond+slowestUser))
	if waiting > 0 || w.tally.muted > 0 {
		w.fail("%d queued presses were never granted, and %d frames were not played", waiting, w.tally.muted)
	}
}

// emergency has a user who listens, is queued or has left the call take the floor from a talker of the highest priority.
func (w *world) emergency() {
	order := w.Perm(len(w.radios))
	talker, r := w.radios[order[0]], w.radios[order[1]]
	_ = talker.act(call.DowngradeCall{Call: talker.call}) // it may be a basic call already
	w.run(10 * time.Second)
	talker.press(255, time.Minute)
	w.run(time.Second)
	r.priority, r.hold = 0, time.Second
	var err error
	switch w.IntN(3) {
	case 0:
		_ = r.act(call.Hangup{Call: r.call}) // if it fails, so does the next
		err = r.place(call.Options{Priority: emergency.Emergency, Talk: true})
	case 1:
		r.press(0, time.Second)
		w.run(time.Second)
		fallthrough
	default:
		err = r.act(call.UpgradeCall{Call: r.call, Upgrade: call.Upgrade{Priority: emergency.Emergency, Talk: true}})
	}
	w.run(2 * maxDelay)
	if err != nil || !r.talking || talker.talking || talker.level != emergency.Emergency {
		w.fail("in an emergency %s is in %q, and the talker in %q: %v", r.user, r.floor.State(), talker.floor.State(), err)
	}
}

// slowestUser is how long a user takes to accept a grant once the link has healed.
const slowestUser = 200 * time.Millisecond

func TestHealing(t *testing.T) {
	var sum tally
	var rec recovery
	var simulated time.Duration
	seed, failures := *firstSeed, 0
	for ; sum.events < *events && failures < 10; seed++ {
		w := newWorld(seed, &sum)
		if *trace {
			w.log = t.Logf
		}
		w.storm()
		w.heal(&rec)
		w.slowest = slowestUser
		w.run(5 * time.Second)
		w.everyoneTalks()
		if w.failure == "" {
			w.emergency()
		}
		for _, overlap := range sum.overlaps {
			w.within(oneTalkerWithin, overlap, "one talker", &rec.oneTalker)
		}
		if simulated += w.now; w.failure != "" {
			failures++
			t.Errorf("seed %d, %d radios: %s", seed, len(w.radios), w.failure)
		}
		if *trace {
			return
		}
	}
	t.Logf("seeds %d to %d: %d events in %v", *firstSeed, seed-1, sum.events, simulated.Round(time.Minute))
	t.Logf("after healing:\none talker: %v\none call: %v\nalerts known: %v\ncancelled alerts forgotten: %v",
		rec.oneTalker, rec.oneCall, rec.alerts, rec.cancelled)
}

// Whatever the link does, what the radios send is what "mcptt check" allows.
func TestCheckFindsNoError(t *testing.T) {
	var sum tally
	for seed := *firstSeed; sum.events < *events/5 && !t.Failed(); seed++ {
		w := newWorld(seed, &sum)
		w.captured = []capture.Packet{}
		w.storm()
		_, _ = check.Packets(w.captured, check.Options{}, func(k *check.Call) error { // only this function can fail
			for _, f := range k.Findings {
				if f.Severity == check.Error || f.Rule == "bad-call-description" || f.Rule == "missing-field" {
					t.Errorf("seed %d: at %v: %v", seed, w.captured[f.Packet-1].Time.Sub(epoch), f)
				}
			}
			return nil
		})
	}
}
