package check

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"
)

// A call is the legs that share one floor.
type call struct {
	Call
	legs        map[*leg]struct{}
	holders     []*leg // those that have the floor, as the server told them
	clues       []clue
	named       bool // SIP or MCPC said which call this is
	multiTalker bool
	hostMedia   netip.Addr // of its controlling function, if it has a leg between servers
	turn        turn
	answering   Times  // the callees' set-up, which stands in where the capture lacks the caller's
	lanes       []*leg // of the participants, in order of appearance
	rows        []row
	direct      *directCall // if it is off the network
}

// A clue is something that all legs of a call have in common, and other calls lack.
type clue struct {
	name   string // a group or session identity
	server netip.AddrPort
	ssrc   uint32
	audio  bool
}

type tables struct {
	calls           map[*call]struct{}
	dialogs         map[string]*leg // by Call-ID
	referrals       map[string]*leg // by the Call-ID of a REFER that places a call
	requests        map[requestID]*request
	parties         map[string]bool   // whether a SIP identity is a client's
	hops            map[string][]*leg // between servers, by the user whom they are for
	control, voices pathTable
	markers         map[marker]place
	clues           map[clue]*call
	talkers         map[talker]*leg // for legs with no SDP
	direct          map[directName]*directCall
	streams         map[netip.AddrPort]*directCall // by where speech and floor control go
	legs            int
	swept           time.Time
}

func newTables() tables {
	return tables{
		calls: map[*call]struct{}{}, dialogs: map[string]*leg{}, clues: map[clue]*call{}, talkers: map[talker]*leg{},
		referrals: map[string]*leg{}, requests: map[requestID]*request{}, parties: map[string]bool{},
		hops: map[string][]*leg{}, markers: map[marker]place{},
		direct: map[directName]*directCall{}, streams: map[netip.AddrPort]*directCall{},
		control: pathTable{controlChannel, map[path]*leg{}}, voices: pathTable{speechChannel, map[path]*leg{}},
	}
}

const (
	linger   = 40 * time.Second // after its end, for repeats of a leg's last messages
	idle     = 30 * time.Minute // a leg this quiet is forgotten
	maxLegs  = 100_000          // past this, the quietest are
	maxClues = 64               // of one call; the newest count
)

func (c *checker) newCall() *call {
	k := &call{Call: Call{FirstPacket: c.packet.Number, LastPacket: c.packet.Number, Start: c.now.UTC()}, legs: map[*leg]struct{}{}}
	c.calls[k] = struct{}{}
	return k
}

func (c *checker) attach(l *leg, k *call) {
	if l.call != nil {
		delete(l.call.legs, l)
	}
	l.call, l.burst, k.legs[l] = k, [2]burst{}, struct{}{}
	k.lanes = append(k.lanes, l)
}

func (k *call) live() bool {
	for l := range k.legs {
		if l.live() && l.phase != between {
			return true
		}
	}
	return false
}

// follow joins l's call with the one that has the same clue. Numbers on the wire are weaker
// evidence than names, and never join two calls that each have a name.
func (c *checker) follow(l *leg, found clue) {
	k, other := l.call, c.clues[found]
	k.named = k.named || found.name != ""
	if other == k {
		return
	}
	if other != nil && other.live() && (found.name != "" || !k.named || !other.named) &&
		(k.Group == "" || other.Group == "" || k.Group == other.Group) {
		c.merge(k, other)
		return
	}
	c.remember(k, found)
}

func (c *checker) remember(k *call, found clue) {
	if c.clues[found] == k {
		return
	}
	if len(k.clues) == maxClues {
		c.forget(k, k.clues[0])
		k.clues = k.clues[1:]
	}
	c.clues[found], k.clues = k, append(k.clues, found)
}

func (c *checker) forget(k *call, old clue) {
	if c.clues[old] == k {
		delete(c.clues, old)
	}
}

// merge moves the smaller call into the larger, which keeps the cost linear.
func (c *checker) merge(from, into *call) {
	if from == into {
		return
	}
	if len(from.lanes) > len(into.lanes) {
		from, into = into, from
	}
	for l := range from.legs {
		l.call, l.burst, into.legs[l] = into, [2]burst{}, struct{}{}
	}
	for _, old := range from.clues {
		if c.clues[old] == from {
			c.remember(into, old)
		}
	}
	for _, f := range from.Findings {
		into.addFinding(f)
	}
	if from.FirstPacket < into.FirstPacket {
		into.FirstPacket, into.Start = from.FirstPacket, from.Start
		into.lanes, from.lanes = from.lanes, into.lanes
	}
	into.lanes, into.holders = append(into.lanes, from.lanes...), append(into.holders, from.holders...)
	into.addAttempts(from.Attempts...)
	into.rows = append(into.rows, from.rows...)
	into.Kind, into.Group = cmp.Or(into.Kind, from.Kind), cmp.Or(into.Group, from.Group)
	into.named, into.multiTalker = into.named || from.named, into.multiTalker || from.multiTalker
	into.hostMedia = cmp.Or(into.hostMedia, from.hostMedia)
	into.LastPacket = max(into.LastPacket, from.LastPacket)
	into.Omitted, into.StepsOmitted = into.Omitted+from.Omitted, into.StepsOmitted+from.StepsOmitted
	into.Setup.merge(from.Setup)
	into.answering.merge(from.answering)
	into.FloorAccess.merge(from.FloorAccess)
	into.QueuedAccess.merge(from.QueuedAccess)
	delete(c.calls, from)
}

// sweep forgets the legs that are over, and reports the calls left with none.
func (c *checker) sweep(all bool) {
	crowded := c.legs > maxLegs
	if !all && !crowded && c.now.Sub(c.swept) < linger {
		return
	}
	c.swept = c.now
	c.forgetRequests()
	var kept []*leg
	for k := range c.calls {
		for l := range k.legs {
			if all || c.now.Sub(l.lastSeen) > idle || !l.live() && c.now.Sub(l.endedAt) > linger {
				c.dropLeg(l)
			} else if crowded {
				kept = append(kept, l)
			}
		}
	}
	slices.SortFunc(kept, func(a, b *leg) int { return a.lastSeen.Compare(b.lastSeen) })
	for _, l := range kept[:max(0, len(kept)-maxLegs/2)] {
		c.dropLeg(l)
	}
	over := slices.DeleteFunc(slices.Collect(maps.Keys(c.calls)), func(k *call) bool { return len(k.legs) > 0 })
	slices.SortFunc(over, func(a, b *call) int { return a.FirstPacket - b.FirstPacket })
	for _, k := range over {
		c.finish(k)
	}
}

func (c *checker) dropLeg(l *leg) {
	c.serviceHeaders(l, nil)
	c.collect(l, true)
	c.loseFloor(l)
	for _, t := range []pathTable{c.control, c.voices} {
		for _, p := range l.paths[t.channel] {
			t.drop(l, p)
		}
	}
	if c.dialogs[l.callID] == l {
		delete(c.dialogs, l.callID)
	}
	c.forgetReferral(l)
	c.forgetHop(l)
	c.forgetTalker(l)
	c.removeMarkers(l)
	if d := l.call.direct; d != nil {
		d.dropRadio(l)
	}
	delete(l.call.legs, l)
	c.legs--
}

func (c *checker) finish(k *call) {
	delete(c.calls, k)
	for _, old := range k.clues {
		c.forget(k, old)
	}
	if k.direct != nil {
		c.forgetDirect(k.direct)
		k.direct.nameRadios()
	}
	c.totals.Calls++
	k.Number, k.Setup = c.totals.Calls, cmp.Or(k.Setup, k.answering)
	slices.SortStableFunc(k.Findings, func(a, b Finding) int { return a.Packet - b.Packet })
	for i := range k.Findings {
		k.Findings[i].Call = k.Number
	}
	k.sumUp()
	k.drawLadder()
	if c.err == nil {
		c.err = c.report(&k.Call)
	}
}
