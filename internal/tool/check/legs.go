package check

import (
	"cmp"
	"net/netip"
	"slices"
	"time"
)

// A side is one end of a leg: the one that called or spoke first, or the other.
type side uint8

const (
	first side = iota
	second
)

func (s side) other() side { return 1 - s }

// An end is what is known of one side. Addresses are zero until they are.
type end struct {
	sip, control, speech netip.AddrPort
	user                 string
	spoke                time.Time
}

// A leg is one client's part in a call: a SIP dialog, a floor channel, or both.
type leg struct {
	call        *call
	ends        [2]end
	firstPacket int
	lastSeen    time.Time
	endedAt     time.Time
	debts       []debt
	paths       [2][]path // its entries in the tables, by channel

	roles
	dialog
	replay
	multiplexing
	hop     *hop   // if both its ends are servers
	mcpttID string // of its user, if an INVITE has said
	sealed  bool   // its floor control could not be read, so its state is not known
	phase   phase
	attempt *Attempt // the latest
	said    sayings
	scolded time.Time // when it last sent media without the floor
	burst   [2]burst
	talkers [2]talker // its entries in the table of talkers

	radioName radioName // off the network

	awaitsGroup, wantsKeys bool // of the INVITE for an ad hoc call
}

func (l *leg) live() bool { return l.endedAt.IsZero() }

func (l *leg) userAt(address netip.AddrPort) string {
	if l != nil && l.knowsRole && address.IsValid() {
		if e := l.ends[l.client]; address == e.sip || address == e.control || address == e.speech {
			return e.user
		}
	}
	return ""
}

func (l *leg) name() string {
	e := l.ends[l.client]
	if e.user != "" {
		return e.user
	}
	return cmp.Or(e.control, e.sip).String()
}

// A path is two addresses in either direction, or one address alone.
type path [2]netip.AddrPort

func pathOf(a, b netip.AddrPort) path {
	if a.Compare(b) < 0 {
		return path{b, a}
	}
	return path{a, b}
}

type channel uint8

const (
	controlChannel channel = iota
	speechChannel
)

// A pathTable finds the leg that a datagram belongs to.
type pathTable struct {
	channel channel
	legs    map[path]*leg
}

// maxPaths bounds a leg's entries, however often it moves.
const maxPaths = 16

func (t pathTable) add(l *leg, a, b netip.AddrPort) {
	p, own := pathOf(a, b), &l.paths[t.channel]
	if !p[0].IsValid() || t.legs[p] == l {
		return
	}
	if t.legs[p] = l; slices.Contains(*own, p) {
		return
	}
	if len(*own) == maxPaths {
		t.drop(l, (*own)[0])
		*own = (*own)[1:]
	}
	*own = append(*own, p)
}

func (t pathTable) drop(l *leg, p path) {
	if t.legs[p] == l {
		delete(t.legs, p)
	}
}

func (t pathTable) find(from, to netip.AddrPort) *leg { return t.legs[pathOf(from, to)] }

// findHalf finds a leg by one of its addresses: the other is not in SDP yet, or NAT
// changed it. A leg that has carried traffic is taken.
func (t pathTable) findHalf(from, to netip.AddrPort) *leg {
	for _, pair := range []path{{to, from}, {from, to}} {
		known, found := pair[0], pair[1]
		if l := t.find(known, netip.AddrPort{}); l != nil && l.live() && !l.carried[t.channel] {
			for s := range l.ends {
				if *l.ends[s].address(t.channel) == known && t.mayGuess(l, side(s).other(), found) {
					*l.ends[side(s).other()].address(t.channel) = found
					t.add(l, from, to)
					return l
				}
			}
		}
	}
	return nil
}

func (e *end) address(ch channel) *netip.AddrPort {
	if ch == controlChannel {
		return &e.control
	}
	return &e.speech
}

// sender returns the side that sent the packet in hand, and notes that it was heard.
func (c *checker) sender(l *leg, ch channel) side {
	from := first
	if c.packet.From == *l.ends[second].address(ch) || c.packet.To == *l.ends[first].address(ch) {
		from = second
	}
	l.carried[ch] = true
	c.heard(l, from)
	return from
}

func (c *checker) heard(l *leg, from side) {
	c.collect(l, false)
	l.ends[from].spoke, l.lastSeen = c.now, c.now
	l.call.LastPacket = c.packet.Number
}

func (c *checker) newLeg() *leg {
	l := &leg{firstPacket: c.packet.Number, lastSeen: c.now}
	c.legs++
	c.attach(l, c.newCall())
	return l
}

func (c *checker) endLeg(l *leg) {
	if l.live() {
		c.checkPassedOn(l)
		c.leaveCall(l)
		l.endedAt = c.now
	}
}

// leaveCall closes the account of a leg whose call is over.
func (c *checker) leaveCall(l *leg) {
	c.loseFloor(l)
	c.collect(l, true)
	l.replay = replay{}
}
