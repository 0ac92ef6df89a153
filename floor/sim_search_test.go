package floor_test

import (
	"encoding/binary"
	"flag"
	"fmt"
	"hash/maphash"
	"reflect"
	"slices"
	"testing"
	"time"

	. "github.com/go-mcptt/mcptt/floor"
)

var deeper = flag.Int("deeper", 0, "how many steps to add to the exhaustive search")

// TestExhaustive tries every sequence of moves up to a depth, from a call in
// which a talks. In every state reached it also heals the network, and checks
// that all come to agree.
func TestExhaustive(t *testing.T) {
	for _, c := range []struct {
		name     string
		config   ServerConfig
		dual     bool
		queueing bool
		users    int
		depth    int
	}{
		{"2 users", ServerConfig{}, false, false, 2, 5},
		{"2 users, queueing", ServerConfig{}, false, true, 2, 5},
		{"3 users, queueing", ServerConfig{}, false, true, 3, 4},
		{"3 users, dual floor", ServerConfig{}, true, true, 3, 4},
		{"3 users, multi-talker", ServerConfig{MaxTalkers: 2}, false, true, 3, 4},
	} {
		t.Run(c.name, func(t *testing.T) {
			c.config.C7 = 2
			states := search(t, c.depth+*deeper, func() *world {
				w := newWorld(c.config, c.dual)
				w.delays = func(*node) []time.Duration { return []time.Duration{0} }
				for i, priority := range []uint8{0, 5, 0}[:c.users] {
					n := w.addNode(c.queueing, i < 2, priority)
					w.atNode(n, w.join(n, Join{ImplicitRequest: i == 0}))
				}
				w.run(0)
				return w
			})
			t.Logf("%d states to depth %d", states, c.depth+*deeper)
		})
	}
}

// moves returns what can happen next: a user presses or lets go, speaks, leaves
// or joins; any packet arrives, arrives and stays as a duplicate, or is lost; or
// the first timer runs out.
func (w *world) moves() (moves []func()) {
	for _, n := range w.nodes {
		switch {
		case n.machine == nil:
			moves = append(moves, func() { w.atNode(n, w.join(n, Join{ImplicitRequest: true})) })
			continue
		case n.is(ParticipantHasPermission):
			moves = append(moves, func() { w.post(n, true, ReceiveMediaFrom{n.member.ID}) })
		case n.is(ParticipantHasNoPermission, ParticipantQueued):
			moves = append(moves, func() { w.atNode(n, PressTalk{Priority: n.priority}) })
		}
		moves = append(moves, func() { w.atNode(n, ReleaseTalk{}) }, func() { w.leave(n) })
	}
	for i, p := range w.flight {
		lose := func() { w.flight = slices.Delete(w.flight, i, i+1) }
		moves = append(moves, lose, func() { w.deliver(p) }, func() { lose(); w.deliver(p) })
	}
	if at, owner, ok := w.nextTimer(); ok {
		moves = append(moves, func() { w.fire(at, owner) })
	}
	return moves
}

// search goes breadth first. The machines cannot be copied, so it plays each path anew.
func search(t *testing.T, depth int, start func() *world) (states int) {
	play := func(path []uint8) *world {
		w := start()
		for _, move := range path {
			w.moves()[move]()
		}
		return w
	}
	seen, paths := map[uint64]bool{}, [][]uint8{nil}
	for range depth {
		var next [][]uint8
		for _, parent := range paths {
			for move := range play(parent).moves() {
				path := append(slices.Clip(parent), uint8(move))
				w := play(path)
				if key := w.fingerprint(); !seen[key] {
					seen[key], next = true, append(next, path)
					w.heal(0)
				}
				if w.failure != "" {
					t.Fatalf("after moves %v\n%s", path, w.failure)
				}
			}
		}
		paths = next
	}
	return len(seen)
}

func (w *world) fingerprint() uint64 {
	sum := fingerprint([]any{w.now, w.server, w.nodes, w.referee.talking, w.referee.waiting})
	for _, p := range w.flight {
		sum += fingerprint([]any{p.node, p.event}) // in any order, since any may arrive next
	}
	return sum
}

var hashSeed = maphash.MakeSeed()

// fingerprint hashes all that a value holds, but for what decides nothing: the
// time of the last event, sequence numbers and stopped timers.
func fingerprint(value any) uint64 {
	return maphash.Bytes(hashSeed, appendState(nil, reflect.ValueOf(value)))
}

var stateless = []string{"step", "sequence", "Sequence"}

// fieldsOf caches which fields count.
var fieldsOf = map[reflect.Type][]int{}

func appendState(b []byte, v reflect.Value) []byte {
	switch kind := v.Kind(); {
	case kind == reflect.Pointer || kind == reflect.Interface:
		if v.IsNil() {
			return append(b, 0)
		}
		return appendState(append(append(b, 1), v.Elem().Type().Name()...), v.Elem())
	case kind == reflect.Struct:
		if v.Type().Name() == "timer" && !v.Field(v.NumField()-1).Bool() {
			return append(b, 0)
		}
		for _, i := range countedFields(v.Type()) {
			b = appendState(b, v.Field(i))
		}
	case kind == reflect.Slice || kind == reflect.Array:
		b = binary.AppendUvarint(b, uint64(v.Len()))
		for i := range v.Len() {
			b = appendState(b, v.Index(i))
		}
	case kind == reflect.String:
		return append(append(b, v.String()...), 0)
	case kind == reflect.Map: // an index of a slice that is hashed too
		return binary.AppendUvarint(b, uint64(v.Len()))
	case v.CanInt():
		return binary.AppendVarint(b, v.Int())
	case v.CanUint():
		return binary.AppendUvarint(b, v.Uint())
	case kind != reflect.Func && !v.IsZero():
		return fmt.Append(b, v)
	}
	return append(b, 0)
}

func countedFields(t reflect.Type) []int {
	if _, known := fieldsOf[t]; !known {
		fieldsOf[t] = nil
		for field := range t.Fields() {
			if !slices.Contains(stateless, field.Name) {
				fieldsOf[t] = append(fieldsOf[t], field.Index[0])
			}
		}
	}
	return fieldsOf[t]
}
