package sipua

import (
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/admit"
	"github.com/go-mcptt/mcptt/internal/sipua/header"
)

// A Rank says how a request outside a dialog fares when the agent is behind or full.
type Rank uint8

// The ranks. Responses, and requests in a dialog, never wait: they finish what has been begun.
const (
	Refused  Rank = iota // gets 503, and leaves no state
	Flooding             // is refused too, and the strangers at its address are not read for a moment
	Closing              // is refused too, since the owner is shutting down
	Stranger             // waits for the smaller share of the turns, and has a part of each table
	Ordinary             // waits for its sender's turn
	Prompt               // is cheap and keeps a registration alive, so it does not wait
	Priority             // does not wait, and has the end of each table to itself
)

const (
	// lateAfter is how long a request may have lain unread for the agent still to be keeping up.
	lateAfter = time.Millisecond
	// maxWait is how long a request waits for its turn. A user has given up by then.
	maxWait    = 4 * time.Second
	maxWaiting = 4096 // of each rank
	// maxStrangerWaiting is how many requests from one address wait before it is shunned.
	maxStrangerWaiting = 64
	// maxWaitingBody keeps the queues' memory in bounds. A larger request does not wait.
	maxWaitingBody = 64 << 10
	// strangersTurn is how many turns there are to each of the strangers', among whom are those who log in.
	strangersTurn = 4

	strangersPercent = 25 // of transactions
	reservePercent   = 5  // of transactions and dialogs, for priority requests
)

// admission is the state of an agent that has [Config.Admit].
type admission struct {
	strangers, ordinary admit.Queue[string, waitingRequest]
	serving             bool // serveNext is posted
	headStart           headStart
	turn                int
	tableSize           int
}

type waitingRequest struct {
	in   *Incoming
	read time.Time
}

func (a *admission) init() {
	a.tableSize = maxTableSize
	a.strangers.Limit, a.ordinary.Limit = maxWaiting, maxWaiting
}

// rank judges a new request.
func (ua *UA) rank(in *Incoming) (rank Rank, sender string) {
	switch {
	case ua.dialogOf(in.received) != nil:
		rank = Priority
	case ua.cfg.Admit == nil:
		rank = Prompt
	default:
		rank, sender = ua.cfg.Admit(in)
	}
	switch {
	case rank > Stranger:
		ua.trust(in.Flow)
	case rank == Flooding:
		ua.shun(in.Flow)
		rank = Refused
	}
	return rank, sender
}

func (ua *UA) hasRoom(in *Incoming, rank Rank) bool {
	a, percent := &ua.admission, 100-reservePercent
	if rank == Priority {
		percent = 100
	}
	all, strangers := ua.below.Load()
	return all < a.tableSize/100*percent &&
		(len(ua.dialogs) < a.tableSize/100*percent || header.InDialog(in.received)) &&
		(rank != Stranger || strangers < a.tableSize/100*strangersPercent)
}

// busy spreads the retries, so that those refused together do not come back together.
func (ua *UA) busy(cause string) *callsetup.Response {
	return ua.refusal(503, cause, callsetup.Field{Name: "Retry-After", Value: strconv.Itoa(1 + rand.N(5))})
}

// serve dispatches a request now, or in its turn. While the agent keeps up, all go in the order of arrival.
func (ua *UA) serve(in *Incoming, rank Rank, sender string, read time.Time) {
	a := &ua.admission
	size := 0
	for _, p := range in.Body {
		size += len(p.Data)
	}
	if rank == Priority && !header.InDialog(in.received) {
		a.headStart.begin(in)
	}
	if rank >= Prompt || size > maxWaitingBody || !a.serving && time.Since(read) < lateAfter {
		in.dispatch()
		return
	}
	queue := &a.ordinary
	if rank == Stranger {
		queue = &a.strangers
		if queue.Waiting(sender) >= maxStrangerWaiting {
			ua.shun(in.Flow)
		}
	}
	dropped, full := queue.Push(sender, waitingRequest{in, read})
	if full {
		ua.shed(dropped.in)
	}
	if !a.serving {
		a.serving = ua.loop.Post(ua.serveNext)
	}
}

func (ua *UA) shed(in *Incoming) {
	if !in.answered {
		ua.cfg.OnOverload()
		in.send(ua.busy("overloaded: too many requests wait for their turn"))
	}
}

// serveNext serves one request that waits. All that this causes, and all that arrives
// meanwhile, comes before the next.
func (ua *UA) serveNext() {
	a := &ua.admission
	if a.headStart.holds() {
		ua.loop.After(headStartStep, ua.serveNext)
		return
	}
	a.turn++
	queue := &a.ordinary
	if queue.Len() == 0 || a.turn%strangersTurn == 0 && a.strangers.Len() > 0 {
		queue = &a.strangers
	}
	w, ok := queue.Pop()
	switch {
	case !ok:
	case w.in.answered || time.Since(w.read) > maxWait: // it may have been cancelled
		ua.shed(w.in)
	default:
		w.in.dispatch()
	}
	a.serving = a.ordinary.Len()+a.strangers.Len() > 0 && ua.loop.Post(ua.serveNext)
}
