package check

import (
	"fmt"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/explain"
)

// A Step is one arrow of a ladder diagram.
type Step struct {
	Packet   int
	Offset   time.Duration // from the start of the call
	Lane     int           // an index into Call.Participants; the arrow's other end is the server
	ToServer bool
	Kind     StepKind
	Title    string
	Decoded  string
	Findings []Finding
}

// A StepKind is the protocol of a Step.
type StepKind string

// The kinds of step.
const (
	StepSIP     StepKind = "sip"
	StepControl StepKind = "floor"
	StepSpeech  StepKind = "speech"
)

// Limits that keep a page within what a browser shows.
const (
	maxStepsPerCall = 2000
	maxSteps        = 20_000
	maxDecoded      = 16 << 10
)

// A row is a Step whose lane is not settled yet.
type row struct {
	*Step
	leg  *leg
	from side
	at   time.Time
}

// A burst is a run of RTP packets in one direction, which shares one step.
type burst struct {
	step    *Step
	ssrc    uint32
	packets int
	last    time.Time
}

func (c *checker) draw(l *leg, from side, kind StepKind, title string) *Step {
	if !c.Ladder {
		return nil
	}
	if len(l.call.rows) >= maxStepsPerCall || c.steps >= maxSteps {
		l.call.StepsOmitted++
		return nil
	}
	c.steps++
	s := &Step{Packet: c.packet.Number, Kind: kind, Title: explain.Printable(title)}
	text := fmt.Appendf(nil, "%v > %v\n", c.packet.From, c.packet.To)
	explain.Packet(c.packet, c.Keys, func(it explain.Item) bool {
		if it.Node != nil {
			text = it.Node.AppendText(text, 0)
		} else {
			text = append(text, explain.Printable(it.Err.Error())...)
		}
		return true
	})
	if len(text) > maxDecoded {
		text = append(text[:maxDecoded], "\n(cut here; mcptt decode shows the rest)"...)
	}
	s.Decoded = string(text)
	l.call.rows = append(l.call.rows, row{s, l, from, c.now})
	return s
}

func (c *checker) drawSpeech(l *leg, from side, ssrc uint32, anew bool) {
	b := &l.burst[from]
	if anew || ssrc != b.ssrc || c.now.Sub(b.last) > 2*reordering {
		*b = burst{step: c.draw(l, from, StepSpeech, ""), ssrc: ssrc}
		if b.step != nil {
			b.step.Decoded += fmt.Sprintf("RTP with SSRC 0x%08x\n", ssrc)
		}
	}
	b.packets, b.last = b.packets+1, c.now
	if b.step != nil {
		b.step.Title = fmt.Sprintf("RTP × %d", b.packets)
	}
}

// drawLadder settles the participants and the steps of a call that is over.
func (k *call) drawLadder() {
	lanes := map[string]int{}
	k.Participants = []string{}
	for _, l := range k.lanes {
		if _, ok := lanes[l.name()]; !ok {
			lanes[l.name()] = len(k.Participants)
			k.Participants = append(k.Participants, l.name())
		}
	}
	found := map[int][]Finding{}
	for _, f := range k.Findings {
		found[f.Packet] = append(found[f.Packet], f)
	}
	slices.SortStableFunc(k.rows, func(a, b row) int { return a.Packet - b.Packet })
	for _, r := range k.rows {
		r.Offset, r.Lane, r.ToServer = r.at.Sub(k.Start), lanes[r.leg.name()], r.from == r.leg.client
		r.Findings = found[r.Packet]
		delete(found, r.Packet)
		k.Steps = append(k.Steps, *r.Step)
	}
}
