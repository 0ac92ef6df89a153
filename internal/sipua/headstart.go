package sipua

import (
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/sipua/header"
)

const (
	// maxHeadStart ends the wait for a member who is far away, or gone.
	maxHeadStart = 200 * time.Millisecond
	// headStartStep is how often those that stand back look whether they still must.
	headStartStep = 2 * time.Millisecond
	// headStartCredit is how far the pauses may run ahead of their half of the time.
	headStartCredit = time.Second
)

// A headStart has the requests that wait stand back until a priority request is answered, and so are
// those sent on after it. Its call takes several rounds of messages, each of which would else
// queue behind new calls.
type headStart struct {
	awaited []awaited
	until   time.Time // of the latest priority request
	paused  time.Time // when the step in hand began, or zero
	repaid  time.Time // when the pauses so far will have been half of the time
}

type awaited struct {
	answered func() bool
	until    time.Time
}

func (h *headStart) begin(in *Incoming) {
	now := time.Now()
	h.forget(now)
	h.until = now.Add(maxHeadStart)
	h.awaited = append(h.awaited, awaited{func() bool { return in.answered }, h.until})
}

func (h *headStart) sent(req *callsetup.Request, answered func() bool) {
	if time.Now().Before(h.until) && !header.InDialog(req.Header) {
		h.awaited = append(h.awaited, awaited{answered, h.until})
	}
}

func (h *headStart) forget(now time.Time) {
	h.awaited = slices.DeleteFunc(h.awaited, func(a awaited) bool { return a.answered() || !now.Before(a.until) })
}

// holds reports whether to stand back for another step.
func (h *headStart) holds() bool {
	now := time.Now()
	if !h.paused.IsZero() {
		if h.repaid.Before(h.paused) {
			h.repaid = h.paused
		}
		h.repaid = h.repaid.Add(2 * now.Sub(h.paused))
	}
	h.forget(now)
	if len(h.awaited) == 0 || h.repaid.Sub(now) >= headStartCredit {
		h.until, h.paused = time.Time{}, time.Time{}
		return false
	}
	h.paused = now
	return true
}
