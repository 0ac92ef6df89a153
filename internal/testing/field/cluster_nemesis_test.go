//go:build field

package field

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"syscall"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
)

const (
	// leadTime is how long before a fault the office starts its work.
	leadTime = 150 * time.Millisecond
	// pastLease is long enough for a node's lease of 4 s to expire, and its groups to be taken over.
	pastLease = 5 * time.Second
)

// What must hold in a fault, beside what always must.
type promise int

const (
	callReturns  promise = iota + 1 // the emergency call is heard again in time, with the fault still there
	speechIsKept                    // little speech is lost
	callsGoOn                       // that too, and an emergency gets through
)

// A faultKind is one thing that the nemesis can do. Its strike returns what undoes it.
type faultKind struct {
	name    string
	share   int // of the faults in a round; the short run has one of each that has more than one
	promise promise
	strike  func(target) (mend func())
}

// A target is the rig, with its nodes and members in an order that has the victims first.
type target struct {
	*rig
	node, member             *host
	otherNodes, otherMembers []*host
}

var radiosSide = []string{radiosAddress}

var faultKinds = []faultKind{
	{"kill a node", 3, callReturns, func(t target) func() { return kill(t.node) }},
	{"kill a node, restart it at once", 1, callReturns, func(t target) func() {
		kill(t.node)()
		return func() {}
	}},
	{"kill a node, with no TCP reset", 2, callReturns, func(t target) func() {
		mend, restart := t.cut(t.node, addresses(t.otherNodes...), addresses(t.members...), radiosSide), kill(t.node)
		return func() { mend(); restart() }
	}},
	{"drain a node", 3, speechIsKept, func(t target) func() {
		t.node.signal(syscall.SIGTERM)
		t.node.prints(time.Time{}, "msg=stopped")
		<-t.node.ended
		return func() { boot(t.node) }
	}},
	{"pause a node", 3, 0, func(t target) func() { return pause(t.node) }},
	{"cut a node off from all", 1, 0, func(t target) func() {
		return t.cut(t.node, addresses(t.otherNodes...), addresses(t.members...), radiosSide)
	}},
	{"cut a node off from all but radios", 2, 0, func(t target) func() {
		return t.cut(t.node, addresses(t.otherNodes...), addresses(t.members...))
	}},
	{"cut a node off from etcd", 1, 0, func(t target) func() { return t.cut(t.node, addresses(t.members...)) }},
	{"cut a node off from the nodes", 1, 0, func(t target) func() { return t.cut(t.node, addresses(t.otherNodes...)) }},
	{"cut a node off from radios", 1, 0, func(t target) func() { return t.cut(t.node, radiosSide) }},
	{"kill a node and a member", 1, 0, func(t target) func() {
		node, member := kill(t.node), kill(t.member)
		return func() { member(); node() }
	}},
	{"kill a member", 1, 0, func(t target) func() { return kill(t.member) }},
	{"pause a member", 1, 0, func(t target) func() { return pause(t.member) }},
	{"cut a member off from the members", 1, 0, func(t target) func() { return t.cut(t.member, addresses(t.otherMembers...)) }},
	{"no quorum: kill two members", 2, callsGoOn, func(t target) func() { return kill(t.member, t.otherMembers[0]) }},
	{"no quorum: pause two members", 1, callsGoOn, func(t target) func() { return pause(t.member, t.otherMembers[0]) }},
	{"no quorum: part all members", 1, callsGoOn, func(t target) func() {
		t.cut(t.member, addresses(t.otherMembers...))
		return t.cut(t.otherMembers[0], addresses(t.otherMembers[1]))
	}},
}

func kill(hosts ...*host) (restart func()) {
	for _, h := range hosts {
		h.kill()
	}
	return func() { boot(hosts...) }
}

func pause(hosts ...*host) (wake func()) {
	signal := func(s syscall.Signal) {
		for _, h := range hosts {
			h.signal(s)
		}
	}
	signal(syscall.SIGSTOP)
	return func() { signal(syscall.SIGCONT) }
}

func (r *rig) cut(h *host, from ...[]string) (mend func()) {
	r.part(addresses(h), slices.Concat(from...))
	return r.mendNetwork
}

// A step is a fault as the seed has chosen it.
type step struct {
	kind         faultKind
	node, member int // counted from the emergency call's host, and from etcd's leader
	length       time.Duration
}

// plan returns so many faults, in rounds that have each kind by its share. For none, it returns the short run.
func plan(dice *rand.Rand, count int) (steps []step) {
	for len(steps) < max(count, 1) {
		var round []step
		for _, kind := range faultKinds {
			if count == 0 && kind.share > 1 {
				round = append(round, step{kind: kind, length: pastLease + 2*time.Second})
			}
			for range min(count, kind.share) {
				node, member := max(0, dice.IntN(4)-1), max(0, dice.IntN(4)-1)
				round = append(round, step{kind, node, member, between(dice, time.Second, 9*time.Second)})
			}
		}
		dice.Shuffle(len(round), func(i, j int) { round[i], round[j] = round[j], round[i] })
		steps = append(steps, round...)
	}
	if count > 0 {
		return steps[:count]
	}
	return steps
}

// torment runs the faults one after another. After each it waits for the calls, and audits what the cluster keeps.
func (r *rig) torment(seed uint64, count int) {
	dice, o := rand.New(rand.NewPCG(seed, 1<<32)), r.openOffice()
	r.must(o.write("fire1", key{Kind: emergencyKind, Group: id(emergencyGroup)}, true, func(context.Context) error {
		r.holdCall(emergencyGroup, emergency.Emergency, seed)
		return nil
	}))
	crew := r.holdCall(ordinaryGroup, emergency.Normal, seed)
	r.awaitSpeech(r.now(), emergencyGroup, ordinaryGroup)
	r.watchStalls(r.Context())
	for number, s := range plan(dice, count) {
		nodes := startingAt(r.nodes, (r.hostOf(emergencyGroup)+s.node)%len(r.nodes))
		members := startingAt(r.members, (r.leader()+s.member)%len(r.members))
		switch s.kind.promise {
		case callReturns, callsGoOn:
			s.length = pastLease
		case speechIsKept:
			s.length = time.Second
		}
		o.work(dice, s.length)
		time.Sleep(leadTime)

		f := fault{Kind: s.kind.name, Began: r.now()}
		r.say("nemesis", "fault %d: %s; node %s, member %s, for %v", number, f.Kind, nodes[0].label, members[0].label, s.length)
		mend := s.kind.strike(target{r, nodes[0], members[0], nodes[1:], members[1:]})
		time.Sleep(f.Began + s.length - r.now())
		switch s.kind.promise {
		case callReturns:
			r.awaitSpeech(f.Began, emergencyGroup)
		case callsGoOn:
			f.Emergency = o.upgrade(startingAt(crew, s.node))
			r.awaitSpeech(f.Began, emergencyGroup, ordinaryGroup)
		}
		f.Mended = r.now()
		r.say("nemesis", "mends")
		mend()
		mended := r.now()
		r.leader()
		o.audit()
		if s.kind.promise == callsGoOn {
			o.downgrade(crew[s.node])
		}
		r.awaitSpeech(mended, emergencyGroup, ordinaryGroup)
		f.Ended = r.now()
		r.record(func(h *history) { h.Faults = append(h.Faults, f) })
	}
}

func (r *rig) awaitSpeech(since time.Duration, groups ...string) {
	r.Helper()
	for _, group := range groups {
		r.await("the radios of "+group+" to hear each other", func() (heard bool) {
			r.record(func(h *history) { _, heard = h.window(group, since, r.now()).heardAgain() })
			return heard
		})
	}
}

var ordinaryLevel = key{Kind: emergencyKind, Group: id(ordinaryGroup)}

// upgrade has the first radio make an emergency of its running call, and returns how long it takes until all know.
func (o *office) upgrade(crew []*handset) time.Duration {
	began := o.now()
	o.must(o.write(crew[0].name, ordinaryLevel, true, func(ctx context.Context) error {
		for _, k := range crew[0].Calls() {
			return k.Upgrade(ctx, call.Upgrade{Priority: emergency.Emergency})
		}
		return errors.New("the call has ended")
	}))
	for _, radio := range crew {
		o.await(radio.name+" to be in the emergency", func() bool {
			calls := radio.Calls()
			return len(calls) > 0 && calls[0].Info().Priority == emergency.Emergency
		})
	}
	return o.now() - began
}

func (o *office) downgrade(radio *handset) {
	o.await("the emergency to be cancelled", func() bool {
		return o.write(radio.name, ordinaryLevel, false, func(ctx context.Context) error {
			for _, k := range radio.Calls() {
				return k.Downgrade(ctx, call.Downgrade{})
			}
			return errors.New("there is no call")
		}) == nil
	})
	o.must(radio.ClearEmergency()) // or else its next call would be an emergency
}
