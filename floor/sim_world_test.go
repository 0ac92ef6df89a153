package floor_test

import (
	"fmt"
	"slices"
	"strings"
	"time"

	. "github.com/go-mcptt/mcptt/floor"
)

// A world is one call: the real server and participants, and the packets
// between them. The random simulation and the exhaustive search both drive it.
type world struct {
	journal
	server  *Server
	nodes   []*node
	flight  []packet
	referee referee

	// delays gives a delay for each copy of a packet that the network will deliver.
	delays func(*node) []time.Duration
}

type node struct {
	member   Member
	settings ParticipantConfig
	machine  *Participant // nil while out of the call
	priority uint8
}

// A packet is an event on its way to the server or to a node.
type packet struct {
	at       time.Time
	node     int
	toServer bool
	event    Event
}

func newWorld(config ServerConfig, dual bool) *world {
	if dual {
		config.Policy = policies["dual"]
	}
	w := &world{journal: journal{now: epoch}, server: must(NewServer(config))}
	w.referee = referee{journal: &w.journal, config: config, dual: dual}
	return w
}

func (w *world) addNode(queueing, acceptGrant bool, priority uint8) *node {
	id := MemberID(len(w.nodes) + 1)
	n := &node{
		member:   Member{ID: id, UserID: letter(id), Queueing: queueing, MaxPriority: priority, AudioSSRC: new(uint32(10 + id))},
		settings: ParticipantConfig{UserID: letter(id), Queueing: queueing, AcceptQueuedGrant: acceptGrant, QueuePoll: 3 * time.Second},
		priority: priority,
	}
	w.nodes = append(w.nodes, n)
	return n
}

func (w *world) post(n *node, toServer bool, ev Event) {
	for _, delay := range w.delays(n) {
		w.flight = append(w.flight, packet{w.now.Add(delay), int(n.member.ID - 1), toServer, ev})
	}
}

func (w *world) atServer(ev Event) []Output {
	outputs, err := w.server.Handle(w.now, ev)
	w.record("server", ev, outputs, err)
	if err != nil {
		w.fail("the server refused an event: %v", err)
	}
	w.referee.observe(ev, outputs)
	for _, o := range outputs {
		if send, ok := o.(SendTo); ok {
			w.post(w.nodes[send.Member-1], false, Receive{send.Message})
		}
	}
	if media, ok := ev.(ReceiveMediaFrom); ok {
		for _, listener := range w.server.AppendListeners(nil, media.Member) {
			w.referee.forwarded(media.Member, listener)
			w.post(w.nodes[listener-1], false, ReceiveMedia{uint32(10 + media.Member)})
		}
	}
	return outputs
}

func (w *world) atNode(n *node, ev Event) {
	if n.machine == nil {
		return
	}
	outputs, err := n.machine.Handle(w.now, ev) // users press buttons at the wrong time too
	w.record(n.member.UserID, ev, outputs, err)
	for _, o := range outputs {
		if send, ok := o.(Send); ok {
			w.post(n, true, ReceiveFrom{n.member.ID, send.Message})
		}
	}
}

func (w *world) deliver(p packet) {
	if p.toServer {
		w.atServer(p.event)
	} else {
		w.atNode(w.nodes[p.node], p.event)
	}
}

// join returns the answer that SIP will bring to the node.
func (w *world) join(n *node, j Join) Answered {
	j.Member, n.settings.Originating = n.member, true
	n.machine = must(NewParticipant(n.settings))
	granted := slices.Contains(w.atServer(j), Output(BurstStarted{n.member.ID})) && j.GrantInAnswer
	return Answered{ImplicitRequest: j.ImplicitRequest, Granted: granted, AudioSSRC: n.member.AudioSSRC}
}

func (w *world) leave(n *node) {
	n.machine = nil
	w.flight = slices.DeleteFunc(w.flight, func(p packet) bool {
		_, sip := p.event.(Answered)
		return sip && w.nodes[p.node] == n
	})
	w.atServer(Leave{n.member.ID})
}

func (n *node) is(states ...ParticipantState) bool {
	return n.machine != nil && slices.Contains(states, n.machine.State())
}

// speak sends one RTP packet from everyone who believes it has the floor.
func (w *world) speak() {
	for _, n := range w.nodes {
		if n.is(ParticipantHasPermission) {
			w.post(n, true, ReceiveMediaFrom{n.member.ID})
		}
	}
}

// nextTimer returns the first deadline, and its node, or nil for the server.
func (w *world) nextTimer() (first time.Time, owner *node, ok bool) {
	first, ok = w.server.Deadline()
	for _, n := range w.nodes {
		if n.machine == nil {
			continue
		}
		if at, running := n.machine.Deadline(); running && (!ok || at.Before(first)) {
			first, owner, ok = at, n, true
		}
	}
	return first, owner, ok
}

func (w *world) fire(at time.Time, owner *node) {
	if w.now = at; owner == nil {
		w.atServer(Tick{})
	} else {
		w.atNode(owner, Tick{})
	}
}

// run delivers packets and fires timers in the order of their times.
func (w *world) run(d time.Duration) {
	for end := w.now.Add(d); w.failure == ""; {
		at, owner, timed := w.nextTimer()
		switch i := earliest(w.flight); {
		case i >= 0 && !w.flight[i].at.After(end) && (!timed || w.flight[i].at.Before(at)):
			p := w.flight[i]
			w.flight = slices.Delete(w.flight, i, i+1)
			if p.at.After(w.now) {
				w.now = p.at
			}
			w.deliver(p)
		case timed && !at.After(end):
			w.fire(at, owner)
		default:
			w.now = end
			w.referee.checkService()
			return
		}
	}
}

func earliest(flight []packet) int {
	first := -1
	for i := range flight {
		if first < 0 || flight[i].at.Before(flight[first].at) {
			first = i
		}
	}
	return first
}

const (
	beat = 500 * time.Millisecond // between a talker's packets

	// agreeWithin bounds any disagreement on a sound network: 3 s for the packets
	// still under way, then a request that waits 6 s for an answer and is granted
	// just as it is given up, then 4 s until T1 ends that silent burst.
	agreeWithin = 13*time.Second + beat
)

var promptly = []time.Duration{time.Millisecond}

// heal ends the faults. For a while the users hold their buttons as they are,
// then all let go, and at last one talks.
func (w *world) heal(hold time.Duration) {
	w.delays = func(*node) []time.Duration { return promptly }
	agreed := slices.Repeat([]time.Time{w.now}, len(w.nodes))
	letGo := w.now.Add(hold)
	for quiet := false; !quiet && w.failure == ""; {
		w.speak()
		w.run(beat)
		quiet = w.now.After(letGo) && len(w.flight) == 0 && len(w.server.Talkers())+len(w.server.Queue()) == 0
		for i, n := range w.nodes {
			if n.machine == nil || w.agrees(n) {
				agreed[i] = w.now
			} else if quiet = false; w.now.Sub(agreed[i]) > agreeWithin {
				w.fail("%s has disagreed with the server for %v: it is in %q and knows of %v; the server has %v",
					n.member.UserID, agreeWithin, n.machine.State(), n.machine.Talkers(), w.server.Talkers())
			}
			if w.now.After(letGo) && n.is(ParticipantHasPermission, ParticipantQueued) {
				w.atNode(n, ReleaseTalk{})
			}
		}
		if w.now.Sub(letGo) > time.Minute {
			w.fail("a minute after all let go, the server has %v and %v waiting", w.server.Talkers(), w.server.Queue())
		}
	}
	w.talkOnce()
}

func (w *world) agrees(n *node) bool {
	id := n.member.ID
	queued := slices.ContainsFunc(w.server.Queue(), func(c Claim) bool { return c.Member == id })
	if !n.is(ParticipantHasNoPermission, ParticipantHasPermission) && (!n.is(ParticipantQueued) || !queued) ||
		n.is(ParticipantHasPermission) != (w.server.MemberState(id) == MemberPermitted) {
		return false
	}
	known := n.machine.Talkers()
	for _, other := range w.nodes {
		knows := slices.ContainsFunc(known, func(t Talker) bool { return *t.AudioSSRC == *other.member.AudioSSRC })
		if knows != w.server.Hears(id, other.member.ID) {
			return false
		}
	}
	return true
}

func (w *world) talkOnce() {
	present := slices.DeleteFunc(slices.Clone(w.nodes), func(n *node) bool { return n.machine == nil })
	if len(present) < 2 || w.failure != "" {
		return
	}
	w.atNode(present[0], PressTalk{})
	if w.run(beat); !present[0].is(ParticipantHasPermission) {
		w.fail("%s did not get the idle floor", present[0].member.UserID)
	}
	for _, n := range present[1:] {
		if known := n.machine.Talkers(); len(known) != 1 || *known[0].AudioSSRC != *present[0].member.AudioSSRC {
			w.fail("%s knows of %v", n.member.UserID, known)
		}
	}
}

// A journal counts a simulation's events, and keeps the last ones for a failure.
type journal struct {
	now     time.Time
	events  int
	last    []entry
	failure string
}

type entry struct {
	at      time.Time
	who     string
	event   Event
	outputs []Output
	err     error
}

const transcriptLength = 30

func (j *journal) record(who string, ev Event, outputs []Output, err error) {
	j.events++
	if _, heard := ev.(ReceiveMedia); heard {
		return
	}
	if len(j.last) == 2*transcriptLength {
		j.last = slices.Delete(j.last, 0, transcriptLength)
	}
	j.last = append(j.last, entry{j.now, who, ev, outputs, err})
}

func (j *journal) fail(format string, args ...any) {
	if j.failure != "" {
		return
	}
	lines := []string{fmt.Sprintf("at %v: ", j.now.Sub(epoch)) + fmt.Sprintf(format, args...)}
	for _, e := range j.last[max(0, len(j.last)-transcriptLength):] {
		lines = append(lines, fmt.Sprintf("%v %s: %s", e.at.Sub(epoch), e.who, brief(e.event)))
		if e.err != nil {
			lines = append(lines, "    error: "+e.err.Error())
		}
		for _, o := range e.outputs {
			lines = append(lines, "    "+brief(o))
		}
	}
	j.failure = strings.Join(lines, "\n")
}

func brief(v any) string {
	switch v := v.(type) {
	case Receive:
		return "receive " + show(v.Message, false)
	case Send:
		return "send " + show(v.Message, false)
	case ReceiveFrom:
		return "from " + letter(v.Member) + " " + show(v.Message, false)
	case SendTo:
		return "to " + letter(v.Member) + ": " + show(v.Message, false)
	}
	return show(v, false)
}
