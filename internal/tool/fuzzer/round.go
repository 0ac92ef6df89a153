package fuzzer

import (
	"math/rand/v2"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/internal/generate"
	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
)

// An action is one of a client's user, in the words of the line protocol.
type action = line.Word

var actions = []action{line.Press.Word, line.Release.Word, line.PreEstablish.Word}

// newRound makes a round from nothing but the seed and its number, so that a run can be repeated.
func newRound(seed uint64, number int, kind generate.Kind, parties []*party) Script {
	random := rand.New(rand.NewPCG(seed, uint64(number)))
	toClient := parties[0].target.Client != nil
	script := opening(random, kind, toClient)
	if !toClient { // before anyone has had the floor, which is when speech can be judged
		script = append(script, Step{Party: number % 2, Verb: verbTalk}, Step{Verb: verbWait, Wait: 100 * time.Millisecond})
	}
	// In a third of the rounds every message is well formed. The checker then never loses track, and judges by all its rules.
	wellFormed := random.IntN(3) == 0
	for range 30 {
		step := Step{Party: random.IntN(len(parties)), Verb: verbSend}
		next := kind
		switch n := random.IntN(40); {
		case n < 5 && toClient:
			step.Verb, step.Action = verbUser, actions[n%3/2]
		case n < 4:
			step.Verb = verbTalk
		case n == 5:
			step.Verb, step.Wait = verbWait, time.Duration(1+random.IntN(12))*100*time.Millisecond
		case n < 12: // keeps the floor moving under any other kind
			next = generate.Floor
		case n == 12 && kind == generate.MCPC && !toClient:
			step.Verb = verbRefer
		}
		for step.Verb == verbSend {
			step.Message = generate.New(next, generate.NewDice(generate.Choices(random)), parties[step.Party].scene())
			if m := step.Message; !wellFormed && next == kind || m.Valid || m.Damage == generate.Tampered || m.Damage == generate.Replayed {
				break
			}
		}
		switch isAnswer := strings.HasPrefix(step.Message.Head, "SIP/"); {
		case isAnswer && toClient:
		case isAnswer:
			script = append(script, step, Step{Party: 1 - step.Party, Verb: verbPrivate})
		default:
			script = append(script, step)
		}
	}
	return script
}

// opening sets up the call that a round starts in.
func opening(random *rand.Rand, kind generate.Kind, toClient bool) Script {
	switch n := random.IntN(8); {
	case kind == generate.MCPC && toClient:
		return Script{{Verb: verbUser, Action: line.PreEstablish.Word}}
	case kind == generate.MCPC && n < 4:
		return Script{{Verb: verbSession}, {Party: 1, Verb: verbSession}, {Party: n % 2, Verb: verbMute}, {Verb: verbRefer}}
	case kind == generate.MCPC || n == 0 && !toClient:
		return Script{{Verb: verbSession}, {Party: 1, Verb: verbSession}, {Verb: verbRefer}}
	case n < 3:
		return Script{{Verb: verbPrivate}}
	}
	return Script{{Verb: verbCall}}
}
