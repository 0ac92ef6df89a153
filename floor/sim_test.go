package floor_test

import (
	"flag"
	"math/rand/v2"
	"testing"
	"time"

	. "github.com/go-mcptt/mcptt/floor"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed of a simulation")
	events    = flag.Int("events", 500_000, "how many events a simulation runs, in whole seeds")
)

func runSeeds(t *testing.T, budget int, simulate func(*rand.Rand) *journal) {
	total, seed := 0, *firstSeed
	for ; total == 0 || total < budget; seed++ {
		j := simulate(rand.New(rand.NewPCG(seed, 0)))
		if total += j.events; j.failure != "" {
			t.Fatalf("go test ./floor -run '^%s$' -seed %d -events 1\n%s", t.Name(), seed, j.failure)
		}
	}
	t.Logf("%d events in %d seeds", total, seed-*firstSeed)
}

func pick[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

// faultyNetwork loses, duplicates and delays packets, and so reorders them.
func faultyNetwork(r *rand.Rand) func() []time.Duration {
	loss, duplication := pick(r, 0, 0.05, 0.2, 0.5), pick(r, 0, 0.05, 0.3)
	longest := pick(r, 20*time.Millisecond, 300*time.Millisecond, 3*time.Second)
	return func() (delays []time.Duration) {
		for copies := 0; copies == 0 || copies < 3 && r.Float64() < duplication; copies++ {
			if r.Float64() >= loss {
				delays = append(delays, time.Duration(r.Int64N(int64(longest))).Truncate(time.Millisecond))
			}
		}
		return delays
	}
}

func TestSimulation(t *testing.T) { runSeeds(t, *events, simulateCall) }

// simulateCall is two minutes of a call of 2 to 6 users on a bad network.
func simulateCall(r *rand.Rand) *journal {
	kind := pick(r, "plain", "plain", "dual", "multi", "cut-in")
	config := ServerConfig{T2: 10 * time.Second, T12: 8 * time.Second, AudioCutIn: kind == "cut-in",
		MaxQueue: pick(r, 0, 0, 2), RequestAcks: r.IntN(4) == 0, IgnoreRequestUrgency: r.IntN(2) == 0}
	if kind == "multi" {
		config.MaxTalkers = 2 + r.IntN(2)
	}
	w := newWorld(config, kind == "dual")
	for range 2 + r.IntN(5) {
		n := w.addNode(r.IntN(3) > 0 && !config.AudioCutIn, r.IntN(2) == 0, pick[uint8](r, 0, 0, 3, 5))
		n.member.Hearing, n.member.Private, n.member.MayCancelQueue = Hearing(r.IntN(3)), r.IntN(8) == 0, true
	}
	network, cutOff := faultyNetwork(r), map[*node]time.Time{}
	w.delays = func(n *node) []time.Duration {
		if w.now.Before(cutOff[n]) {
			return nil
		}
		return network()
	}
	// SIP is slow, but reliable.
	answer := func(n *node, a Answered) {
		w.flight = append(w.flight, packet{w.now.Add(time.Duration(r.IntN(600)) * time.Millisecond), int(n.member.ID - 1), false, a})
	}
	setCallType := func(callType Indicator) {
		w.atServer(SetCallType{callType})
		for _, n := range w.nodes {
			n.settings.CallType = callType
			w.atNode(n, SetCallType{callType})
		}
	}
	for pace := pick(r, 1, 2, 6); w.now.Before(epoch.Add(2*time.Minute)) && w.failure == ""; {
		switch n, dice := pick(r, w.nodes...), r.IntN(100*pace); {
		case n.machine == nil:
			answer(n, w.join(n, Join{ImplicitRequest: r.IntN(3) == 0, GrantInAnswer: r.IntN(2) == 0}))
		case dice < 50:
			w.atNode(n, PressTalk{Priority: pick(r, 0, n.priority, 255)})
		case dice < 75:
			w.atNode(n, ReleaseTalk{})
		case dice < 80:
			w.atNode(n, AskQueuePosition{})
		case dice < 82:
			w.atNode(n, CancelQueued{Users: []string{pick(r, w.nodes...).member.UserID}})
		case dice < 86:
			w.leave(n)
		case dice < 89:
			setCallType(IndicatorEmergency)
			w.atServer(SetUrgency{Member: n.member.ID, Urgency: pick(r, UrgencyImminentPeril, UrgencyEmergency)})
			w.atServer(ImplicitRequest{n.member.ID})
			answer(n, Answered{ImplicitRequest: true})
		case dice < 93:
			setCallType(0)
		case dice < 95:
			cutOff[n] = w.now.Add(time.Duration(r.IntN(15)) * time.Second)
		}
		w.speak()
		w.run(time.Duration(r.Int64N(int64(beat))).Truncate(time.Millisecond))
	}
	w.heal(2 * agreeWithin)
	return &w.journal
}
