//go:build field

package field

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/anishathalye/porcupine"
)

const (
	packetTime = 40 * time.Millisecond
	// accessTime is the longest that a press may wait while nobody else talks (TS 22.179 6.15.3.2).
	accessTime = 300 * time.Millisecond
	// requestLife is how long a request that got no answer may still take effect: 64 times T1 (RFC 3261 17.1.2.2).
	requestLife = 32 * time.Second
	crewSize    = 3
)

// A history is all that one rig has seen. Its times count from the rig's start.
type history struct {
	Faults     []fault
	Operations []operation
	Untold     []operation // alerts that a radio had not heard of by the end of an audit
	Bursts     []burst     // in the order of their presses
	Stalls     []stall
}

// A fault has ended when all is well again.
type fault struct {
	Kind                 string
	Began, Mended, Ended time.Duration
	Emergency            time.Duration // how long one took to reach every radio of the ordinary call
}

// A stall is a time for which the machine did not run the test.
type stall struct{ At, Length time.Duration }

type keyKind string

const (
	alertKind      keyKind = "alert"
	emergencyKind  keyKind = "emergency"
	revocationKind keyKind = "revocation"
	groupKind      keyKind = "group"
)

// A key is something that stands or does not.
type key struct {
	Kind        keyKind
	Group, User string
}

// An operation reads a key, or writes it.
type operation struct {
	Key                 key
	By                  string
	Read, Value, Failed bool
	Began, Ended        time.Duration
}

// A burst is one press of a radio's button. A time that has not come is zero.
type burst struct {
	Group, Talker              string
	Pressed, Granted, Released time.Duration
	Sent                       int                        // packets
	Heard                      map[string][]time.Duration // when each arrived, by listener
}

// A recorder takes a history down, and a log for people.
type recorder struct {
	began time.Time

	mu      sync.Mutex
	history history
	log     []line
}

func (r *recorder) now() time.Duration { return time.Since(r.began) }

func (r *recorder) record(f func(*history)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	f(&r.history)
}

func (r *recorder) say(who, format string, args ...any) {
	r.record(func(*history) { r.log = append(r.log, line{time.Now(), who + " " + fmt.Sprintf(format, args...)}) })
}

// A diary writes a radio's log into the recorder's.
type diary struct {
	*recorder
	who string
}

func (d diary) Write(text []byte) (int, error) {
	d.say(d.who, "%s", strings.TrimSpace(string(text)))
	return len(text), nil
}

// watchStalls helps to tell a starved machine from a slow cluster.
func (r *recorder) watchStalls(ctx context.Context) {
	go func() {
		for last := r.now(); sleep(ctx, packetTime); last = r.now() {
			if late := r.now() - last - packetTime; late > packetTime {
				r.record(func(h *history) { h.Stalls = append(h.Stalls, stall{last, late}) })
			}
		}
	}()
}

func (h *history) longestStall(f fault) (longest time.Duration) {
	for _, s := range h.Stalls {
		if s.At >= f.Began && s.At < f.Ended {
			longest = max(longest, s.Length)
		}
	}
	return longest
}

// register is the model of one key. A write that failed may have taken effect. So may the cancel of an alert or an
// emergency have not: where two hosts disagree, the cluster keeps what stands.
var register = porcupine.NondeterministicModel{
	Init: func() []any { return []any{false} },
	Step: func(state, input, _ any) []any {
		switch op := input.(operation); {
		case op.Read && op.Value != state:
			return nil
		case !op.Read && (op.Failed || op.cancels()):
			return []any{state, op.Value}
		default:
			return []any{op.Value}
		}
	},
	Equal: func(a, b any) bool { return a == b },
}

func (op operation) cancels() bool {
	return !op.Read && !op.Value && (op.Key.Kind == alertKind || op.Key.Kind == emergencyKind)
}

// losses returns, for each key whose operations are not linearizable, the first that cannot be explained.
func (h *history) losses() (first []operation) {
	byKey := map[key][]porcupine.Operation{}
	for _, op := range h.Operations {
		if op.Failed {
			op.Ended += requestLife
		}
		byKey[op.Key] = append(byKey[op.Key], porcupine.Operation{Input: op, Call: int64(op.Began), Return: int64(op.Ended)})
	}
	for k, ops := range byKey {
		// A group is written once. If that is refused but reaches the store, the group is there until the node takes it back.
		refused := k.Kind == groupKind && ops[0].Input.(operation).Failed
		if refused || porcupine.CheckOperations(register.ToModel(), ops) {
			continue
		}
		for n := range ops {
			if !porcupine.CheckOperations(register.ToModel(), ops[:n+1]) {
				first = append(first, ops[n].Input.(operation))
				break
			}
		}
	}
	return first
}

// undoneCancels returns the acknowledged cancels after which the next audit found the key standing.
func (h *history) undoneCancels() (undone []operation) {
	last := map[key]operation{}
	for _, op := range h.Operations {
		if before := last[op.Key]; op.Read && op.Value && before.cancels() && !before.Failed {
			undone = append(undone, before)
		}
		last[op.Key] = op
	}
	return undone
}

// An overlap is a listener's hearing more of a burst after another has begun.
type overlap struct {
	Listener, Talker, Other string
	At                      time.Duration
}

func (h *history) overlaps() (found []overlap) {
	type packet struct {
		burst int
		at    time.Duration
	}
	heard := map[string][]packet{}
	for number, b := range h.Bursts {
		for listener, times := range b.Heard {
			for _, at := range times {
				heard[listener] = append(heard[listener], packet{number, at})
			}
		}
	}
	for _, listener := range slices.Sorted(maps.Keys(heard)) {
		packets, over := heard[listener], map[int]bool{}
		slices.SortStableFunc(packets, func(a, b packet) int { return cmp.Compare(a.at, b.at) })
		for i := 1; i < len(packets); i++ {
			now, before := packets[i].burst, packets[i-1].burst
			if talker, other := h.Bursts[now].Talker, h.Bursts[before].Talker; talker != other {
				if over[now] {
					found = append(found, overlap{listener, talker, other, packets[i].at})
				}
				over[before] = true
			}
		}
	}
	return found
}

// A window is the bursts of one call in a span of time.
type window struct {
	from, to time.Duration
	bursts   []burst
}

func (h *history) window(group string, from, to time.Duration) window {
	w := window{from: from, to: to}
	for _, b := range h.Bursts {
		if b.Group == group && b.Pressed < to && cmp.Or(b.Released, to) > from {
			w.bursts = append(w.bursts, b)
		}
	}
	return w
}

// missed returns how much of a burst the listener that did worst has not heard.
func (b burst) missed() time.Duration {
	least := b.Sent
	for _, times := range b.Heard {
		least = min(least, len(times))
	}
	if len(b.Heard) < crewSize-1 {
		least = 0
	}
	return time.Duration(b.Sent-least) * packetTime
}

// A span is a stretch of time.
type span struct{ from, to time.Duration }

// deadAir returns the stretches, longer than the access time, in which a radio wanted the floor and nobody talked.
func (w window) deadAir() (stretches []span) {
	type edge struct {
		at               time.Duration
		waiting, talking int
	}
	var edges []edge
	for _, b := range w.bursts {
		granted, released := min(cmp.Or(b.Granted, w.to), w.to), min(cmp.Or(b.Released, w.to), w.to)
		edges = append(edges, edge{max(b.Pressed, w.from), 1, 0}, edge{max(granted, w.from), -1, 1}, edge{released, 0, -1})
	}
	slices.SortStableFunc(edges, func(a, b edge) int { return cmp.Compare(a.at, b.at) })
	var since time.Duration
	waiting, talking, dead := 0, 0, false
	for _, e := range edges {
		waiting, talking = waiting+e.waiting, talking+e.talking
		was := dead
		dead = waiting > 0 && talking == 0
		if dead && !was {
			since = e.at
		} else if was && !dead && e.at-since > accessTime {
			stretches = append(stretches, span{since, e.at})
		}
	}
	return stretches
}

// speechLost adds up what a listener has missed, and the dead air.
func (w window) speechLost() (lost time.Duration) {
	for _, b := range w.bursts {
		if b.Released <= w.to { // or else it is the next fault's
			lost += b.missed()
		}
	}
	for _, s := range w.deadAir() {
		lost += s.to - s.from
	}
	return lost
}

// heardAgain returns how long it took until each radio had been heard by all the others, with no dead air and no
// more than two packets of a burst missed from then on.
func (w window) heardAgain() (took time.Duration, heard bool) {
	since := w.from
	for _, s := range w.deadAir() {
		since = s.to
	}
	for _, b := range w.bursts {
		if b.Released <= w.to && b.missed() > 2*packetTime {
			since = max(since, b.Released)
		}
	}
	first := map[string]time.Duration{}
	for _, b := range w.bursts {
		if _, done := first[b.Talker]; !done && b.Granted >= since && b.Sent > 2 && b.Released <= w.to {
			for _, times := range b.Heard {
				first[b.Talker] = max(first[b.Talker], times[0])
			}
			took = max(took, first[b.Talker]-w.from)
		}
	}
	return took, len(first) == crewSize
}
