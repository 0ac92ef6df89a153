package floor_test

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	. "github.com/go-mcptt/mcptt/floor"
)

// A region is several groups' calls, which merge into one temporary group and split again.
type region struct {
	journal
	random    *rand.Rand
	config    ServerConfig
	groups    []*group
	users     []*user
	temporary *Server
	legs      map[MemberID]*leg
	lastLeg   MemberID
	due       []delivery
	delays    func() []time.Duration
	sound     bool // no packet has been lost, so every press must be answered
}

type group struct {
	machine machine // a Server, or a NonControlling while merged
	leg     *leg
}

// A leg is one SIP session between a group and the temporary group.
type leg struct {
	id    MemberID
	group *group
}

type user struct {
	member  Member
	group   *group
	machine *Participant
	heard   map[*user]int // packets, by who spoke them
	revoked time.Time     // when it last got a Floor Revoke
}

type delivery struct {
	at  time.Time
	act func()
}

// sipDelay is the time that a SIP message takes.
const sipDelay = 150 * time.Millisecond

func (w *region) after(d time.Duration, act func()) {
	at := w.now.Add(d)
	i := len(w.due)
	for i > 0 && w.due[i-1].at.After(at) {
		i--
	}
	w.due = slices.Insert(w.due, i, delivery{at, act})
}

func (w *region) post(act func()) {
	for _, delay := range w.delays() {
		w.after(delay, act)
	}
}

func (w *region) handle(who string, m machine, ev Event) []Output {
	outputs, err := m.Handle(w.now, ev)
	w.record(who, ev, outputs, err)
	if _, pressed := m.(*Participant); err != nil && !pressed { // users press buttons at the wrong time too
		w.fail("%s refused an event: %v", who, err)
	}
	return outputs
}

func (w *region) atUser(u *user, ev Event) {
	if received, ok := ev.(Receive); ok && received.Message.Header().Type == TypeRevoke {
		u.revoked = w.now
	}
	for _, o := range w.handle(u.member.UserID, u.machine, ev) {
		switch o := o.(type) {
		case Send:
			w.post(func() { w.atGroup(u.group, ReceiveFrom{u.member.ID, o.Message}) })
		case TalkAbandoned:
			// A user who was granted after giving up may be in its grace, where no request is answered (6.3.5.6).
			if w.sound && w.now.Sub(u.revoked) > 3*time.Second {
				w.fail("%s got no answer: %v", u.member.UserID, o)
			}
		}
	}
}

func (w *region) atGroup(g *group, ev Event) {
	w.fromGroup(g, w.handle("group "+letter(MemberID(1+slices.Index(w.groups, g))), g.machine, ev))
}

func (w *region) fromGroup(g *group, outputs []Output) {
	l := g.leg
	for _, o := range outputs {
		switch o := o.(type) {
		case SendTo:
			w.post(func() { w.atUser(w.users[o.Member-1], Receive{o.Message}) })
		case Send:
			w.post(func() { w.atTemporary(ReceiveFrom{l.id, o.Message}) })
		case SpeakerHandedOver:
			w.after(sipDelay, func() { w.atTemporary(ConstituentSpeaker{Member: l.id, Request: o.Request, Dual: o.Dual}) })
		}
	}
}

func (w *region) atTemporary(ev Event) {
	for _, o := range w.handle("temporary", w.temporary, ev) {
		if send, ok := o.(SendTo); ok {
			w.overLeg(w.legs[send.Member], func(g *group) { w.atGroup(g, Receive{send.Message}) })
		}
	}
}

func (w *region) overLeg(l *leg, act func(*group)) {
	w.post(func() {
		if l.group.leg == l {
			act(l.group)
		}
	})
}

// merge starts a temporary group if there is none, and otherwise adds to the one that runs.
func (w *region) merge(g *group) {
	w.lastLeg++
	l := &leg{w.lastLeg, g}
	w.after(sipDelay, func() {
		if len(w.legs) == 0 {
			w.atTemporary(CallEnded{})
			w.after(3*sipDelay, func() {
				if w.temporary.State() == ServerInitializing {
					w.atTemporary(ConstituentsReady{})
				}
			})
		}
		w.legs[l.id] = l
		w.atTemporary(Join{Member: Member{ID: l.id, Constituent: true, Queueing: true, MaxPriority: 255}})
	})
	w.after(2*sipDelay, func() {
		if g.leg == l {
			w.atGroup(g, MergeConfirmed{})
		}
	})
	n, outputs, err := g.machine.(*Server).Merge(w.now, NonControllingConfig{SSRC: w.random.Uint32(), Seed: w.random.Uint64()})
	w.record("merge", Tick{}, outputs, err)
	g.machine, g.leg = n, l
	w.fromGroup(g, outputs)
}

func (w *region) split(g *group) {
	l := g.leg
	w.after(sipDelay, func() {
		w.atTemporary(Leave{l.id})
		delete(w.legs, l.id)
	})
	s, outputs, err := g.machine.(*NonControlling).Split(w.now, w.config)
	w.record("split", Tick{}, outputs, err)
	g.machine, g.leg = s, nil
	w.fromGroup(g, outputs)
}

// speak sends one RTP packet from everyone who believes it has the floor, along the path that the machines name.
func (w *region) speak() {
	for _, u := range w.users {
		if u.machine.State() == ParticipantHasPermission {
			ssrc, _ := u.machine.AudioSSRC()
			w.post(func() { w.forward(u, ssrc) })
		}
	}
}

func (w *region) forward(talker *user, ssrc uint32) {
	play := func(listeners []MemberID) {
		for _, id := range listeners {
			w.post(func() {
				w.users[id-1].heard[talker]++
				w.atUser(w.users[id-1], ReceiveMedia{ssrc})
			})
		}
	}
	g, id, l := talker.group, talker.member.ID, talker.group.leg
	n, merged := g.machine.(*NonControlling)
	if !merged {
		w.atGroup(g, ReceiveMediaFrom{id})
		play(g.machine.(*Server).AppendListeners(nil, id))
		return
	}
	w.atGroup(g, ReceiveMemberMedia{Member: id, SSRC: ssrc})
	if play(n.AppendListeners(nil, id)); !n.Relays(id) {
		return
	}
	w.post(func() {
		w.atTemporary(ReceiveMediaFrom{l.id})
		for _, to := range w.temporary.AppendListeners(nil, l.id) {
			w.overLeg(w.legs[to], func(g *group) {
				w.atGroup(g, ReceiveMedia{ssrc})
				play(g.machine.(*NonControlling).AppendRelayListeners(nil, ssrc))
			})
		}
	})
}

// run delivers packets and fires timers in the order of their times.
func (w *region) run(d time.Duration) {
	for end := w.now.Add(d); w.failure == ""; {
		next := delivery{at: end}
		timed := func(m machine, tick func()) {
			if at, running := m.Deadline(); running && at.Before(next.at) {
				next = delivery{at, tick}
			}
		}
		timed(w.temporary, func() { w.atTemporary(Tick{}) })
		for _, g := range w.groups {
			timed(g.machine, func() { w.atGroup(g, Tick{}) })
		}
		for _, u := range w.users {
			timed(u.machine, func() { w.atUser(u, Tick{}) })
		}
		if len(w.due) > 0 && w.due[0].at.Before(next.at) {
			next, w.due = w.due[0], w.due[1:]
		}
		if w.now = next.at; next.act == nil {
			return
		}
		next.act()
	}
}

func (w *region) talkFor(d time.Duration) {
	for range d / beat {
		w.speak()
		w.run(beat)
	}
}

func (u *user) sharesCallWith(other *user) bool {
	return u.group == other.group || u.group.leg != nil && other.group.leg != nil
}

// checkTalkers wants no more talkers in a call than it allows, each heard once by all others in that call.
func (w *region) checkTalkers(most int) {
	talks := func(u *user) bool { return u.machine.State() == ParticipantHasPermission }
	talkers := slices.DeleteFunc(slices.Clone(w.users), func(u *user) bool { return !talks(u) })
	for _, u := range w.users {
		clear(u.heard)
	}
	w.speak()
	w.run(10 * time.Millisecond)
	for _, talker := range talkers {
		rivals := slices.DeleteFunc(slices.Clone(talkers), func(u *user) bool { return !u.sharesCallWith(talker) })
		if len(rivals) > most {
			w.fail("%s is one of %d talkers", talker.member.UserID, len(rivals))
		}
		for _, u := range w.users {
			want := 0
			if u != talker && u.sharesCallWith(talker) {
				want = 1
			}
			if u.heard[talker] != want && talks(talker) {
				w.fail("%s heard %d packets of %s", u.member.UserID, u.heard[talker], talker.member.UserID)
			}
		}
	}
}

func (w *region) letGo() {
	for _, u := range w.users {
		if state := u.machine.State(); state != ParticipantHasNoPermission && state != ParticipantPendingRelease {
			w.atUser(u, ReleaseTalk{})
		}
	}
}

func TestMergeSimulation(t *testing.T) { runSeeds(t, *events/2, simulateMerges) }

// simulateMerges is a minute of two or three groups that merge and split, on a bad network or a sound one.
func simulateMerges(r *rand.Rand) *journal {
	w := &region{journal: journal{now: epoch}, random: r, legs: map[MemberID]*leg{}, delays: faultyNetwork(r)}
	healthy := func() []time.Duration { return promptly }
	if w.sound = r.IntN(3) == 0; w.sound {
		w.delays = healthy
	}
	most := 1
	w.config = ServerConfig{SSRC: 99, T2: time.Hour, T12: time.Hour, RequestAcks: r.IntN(4) == 0}
	switch pick(r, "plain", "plain", "dual", "multi") {
	case "dual":
		most, w.config.Policy = 2, policies["dual"]
	case "multi":
		most, w.config.MaxTalkers = 2, 2
	}
	temporary := w.config
	temporary.CallType, temporary.AwaitConstituents = IndicatorTemporaryGroup, true
	w.temporary = must(NewServer(temporary))
	for range 2 + r.IntN(2) {
		g := &group{machine: must(NewServer(w.config))}
		w.groups = append(w.groups, g)
		for range 2 + r.IntN(2) {
			id, queueing := MemberID(len(w.users)+1), r.IntN(3) > 0
			u := &user{group: g, heard: map[*user]int{},
				member: Member{ID: id, UserID: letter(id), Queueing: queueing, MaxPriority: 9, Private: r.IntN(8) == 0,
					AudioSSRC: new(uint32(10 + id))},
				machine: must(NewParticipant(ParticipantConfig{UserID: letter(id), Queueing: queueing, AcceptQueuedGrant: true,
					QueuePoll: 3 * time.Second}))}
			w.users = append(w.users, u)
			w.atGroup(g, Join{Member: u.member})
		}
	}
	for w.now.Before(epoch.Add(time.Minute)) && w.failure == "" {
		switch u, dice := pick(r, w.users...), r.IntN(100); {
		case dice < 40:
			w.atUser(u, PressTalk{Priority: pick[uint8](r, 0, 0, 3, 5)})
		case dice < 70:
			w.atUser(u, ReleaseTalk{})
		case dice < 80 && u.group.leg == nil:
			w.merge(u.group)
		case dice < 73:
			w.split(u.group)
		}
		w.speak()
		w.run(time.Duration(r.Int64N(int64(beat))).Truncate(time.Millisecond))
	}

	// The faults end, and the users hold their buttons as they are.
	w.delays = healthy
	w.talkFor(2 * agreeWithin)
	w.checkTalkers(most)
	for range 2 * agreeWithin / time.Second {
		w.letGo()
		w.run(time.Second)
	}
	w.sound = true
	for _, u := range w.users {
		w.atUser(u, PressTalk{})
		if w.run(beat); u.machine.State() != ParticipantHasPermission {
			w.fail("%s did not get the idle floor", u.member.UserID)
		}
		w.checkTalkers(1)
		w.letGo()
		w.run(beat)
	}
	return &w.journal
}
