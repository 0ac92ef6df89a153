package server

import (
	"crypto/rand"
	"encoding/binary"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/servermedia"
	"github.com/go-mcptt/mcptt/internal/ice"
	"github.com/go-mcptt/mcptt/media"
)

// The ties of a shared block say which leg a datagram is for. They only stand in for a port's number: the leg's
// machine then checks it as it would on a port of its own. Their lock is taken after a port's.
type ties struct {
	mu          sync.RWMutex
	byFloorSSRC map[uint32]*tenant
	byICE       index[string]
	byPeer      [servermedia.FloorPort + 1]index[netip.AddrPort]
	byHost      index[netip.Addr]
	bySSRC      index[uint32]
}

// An index lists the tenants under each key, oldest first.
type index[K comparable] map[K][]*tenant

func (x *index[K]) add(key K, t *tenant) {
	if *x == nil {
		*x = index[K]{}
	}
	(*x)[key] = append((*x)[key], t)
}

func (x *index[K]) remove(key K, t *tenant) {
	if rest := slices.DeleteFunc((*x)[key], func(o *tenant) bool { return o == t }); len(rest) > 0 {
		(*x)[key] = rest
	} else {
		delete(*x, key)
	}
}

// move takes the zero key for none.
func (x *index[K]) move(t *tenant, from, to K) {
	var none K
	if from != to && from != none {
		x.remove(from, t)
	}
	if from != to && to != none {
		x.add(to, t)
	}
}

// A tie is the lasting part of a [servermedia.Claim].
type tie struct {
	peer            netip.AddrPort
	host            netip.Addr
	authentic, open bool
}

func tieOf(c servermedia.Claim) tie { return tie{c.Peer, c.Host, c.Authentic, c.Open} }

// credible tells an address that is the client's from one that it has merely named, which may be another's.
func (c tie) credible() bool { return c.authentic || c.peer.Addr() == c.host }

func (x *ties) add(t *tenant) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.byFloorSSRC == nil {
		x.byFloorSSRC = map[uint32]*tenant{}
	}
	for t.floorSSRC == 0 || x.byFloorSSRC[t.floorSSRC] != nil {
		var random [4]byte
		_, _ = rand.Read(random[:]) // it does not fail
		t.floorSSRC = binary.BigEndian.Uint32(random[:])
	}
	x.byFloorSSRC[t.floorSSRC] = t
}

func (x *ties) remove(t *tenant) {
	for on := range t.claims {
		x.move(t, servermedia.Port(on), tie{})
	}
	x.setICE(t, "")
	x.mu.Lock()
	defer x.mu.Unlock()
	delete(x.byFloorSSRC, t.floorSSRC)
	for _, ssrc := range t.ssrcs {
		x.bySSRC.remove(ssrc, t)
	}
	t.left = true
}

func (x *ties) move(t *tenant, on servermedia.Port, to tie) {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.byPeer[on].move(t, t.claims[on].peer, to.peer)
	if on == servermedia.FloorPort {
		x.byHost.move(t, t.claims[on].host, to.host)
	}
	t.claims[on] = to
}

func (x *ties) setICE(t *tenant, username string) {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.byICE.move(t, t.ice, username)
	t.ice = username
}

func (x *ties) hasHost(host netip.Addr) bool {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return len(x.byHost[host]) > 0
}

// maxSSRCs is room for those of a client's keep-alives, speech and reports.
const maxSSRCs = 3

// learn notes the SSRC of a datagram from the client's known address. It needs the port's lock.
func (t *tenant) learn(on servermedia.Port, d datagram) {
	if t == nil || t.left || d.from != t.claims[on].peer {
		return
	}
	ssrc, _, ok := ssrcIn(d.data)
	t.confirmed[on] = t.confirmed[on] || ssrc == t.floorSSRC
	if !ok || ssrc == t.floorSSRC || slices.Contains(t.ssrcs, ssrc) {
		return
	}
	x := &t.block.ties
	x.mu.Lock()
	defer x.mu.Unlock()
	if len(t.ssrcs) == maxSSRCs {
		x.bySSRC.remove(t.ssrcs[0], t)
		t.ssrcs = slices.Delete(t.ssrcs, 0, 1)
	}
	t.ssrcs = append(t.ssrcs, ssrc)
	x.bySSRC.add(ssrc, t)
}

// correct lets the machine latch once more if a datagram shows that a guess was wrong: it may have been
// a keep-alive of some forgotten session at the same host. It needs the port's lock.
func (t *tenant) correct(now time.Time, on servermedia.Port, d datagram) {
	if t == nil || t.confirmed[on] || on == servermedia.RTCPPort { // reports come under the SSRC of speech
		return
	}
	c := t.claims[on]
	ssrc, _, _ := ssrcIn(d.data)
	guessed := !c.open && !c.authentic && c.credible()
	if guessed && ssrc == t.floorSSRC && d.from != c.peer && d.from.Addr() == c.host {
		_, _ = t.port.machine.Handle(now, servermedia.ClientMoved{Host: c.host}) // which has no outputs
		clear(t.confirmed[:])
	}
}

// ssrcIn reads the header of RTP or RTCP, which SRTP leaves in the clear.
func ssrcIn(packet []byte) (ssrc uint32, rtcp, ok bool) {
	const version = 2
	rtcp, at := media.IsRTCP(packet), 8
	if rtcp {
		at = 4
	}
	if len(packet) < at+4 || packet[0]>>6 != version {
		return 0, false, false
	}
	return binary.BigEndian.Uint32(packet[at:]), rtcp, true
}

// find returns nil for a stranger's datagram. It is sure of one that has a leg's secret or comes from its address.
func (x *ties) find(on servermedia.Port, d datagram) (t *tenant, sure bool) {
	x.mu.RLock()
	t, sure, rivals := x.lookUp(on, d)
	x.mu.RUnlock()
	if rivals != nil {
		return choose(on, rivals), true
	}
	return t, sure
}

func (x *ties) lookUp(on servermedia.Port, d datagram) (_ *tenant, sure bool, rivals []*tenant) {
	ssrc, rtcp, hasSSRC := ssrcIn(d.data)
	if rtcp && x.byFloorSSRC[ssrc] != nil {
		return x.byFloorSSRC[ssrc], true, nil
	}
	if username, ok := ice.Addressee(d.data); ok && len(x.byICE[username]) > 0 {
		return x.byICE[username][0], true, nil
	}

	// Every member knows a talker's SSRC, so the address comes before it.
	atPeer := x.byPeer[on][d.from]
	credible := func(t *tenant) bool { return t.claims[on].credible() }
	if first := slices.IndexFunc(atPeer, credible); first >= 0 {
		if slices.ContainsFunc(atPeer[first+1:], credible) {
			return nil, true, slices.DeleteFunc(slices.Clone(atPeer), func(t *tenant) bool { return !credible(t) })
		}
		return atPeer[first], true, nil
	}

	// A new address, which only SRTCP can give to a port that has heard from its client.
	mayMove := func(t *tenant) bool { return t.claims[on].host == d.from.Addr() && (rtcp || t.claims[on].open) }
	if hasSSRC {
		users := x.bySSRC[ssrc]
		if first := slices.IndexFunc(users, mayMove); first >= 0 && !slices.ContainsFunc(users[first+1:], mayMove) {
			return users[first], false, nil
		}
	}
	if atHost := x.byHost[d.from.Addr()]; len(atHost) == 1 && mayMove(atHost[0]) {
		return atHost[0], false, nil
	}
	if len(atPeer) > 0 { // the SDP's word is all there is behind a proxy, until floor control has been heard
		return atPeer[0], true, nil
	}
	return nil, false, nil
}

// choose settles an address that several legs have, as when a radio has restarted or a NAT has given its port
// to another: the one who may talk, then one with proof, then the newest.
func choose(on servermedia.Port, rivals []*tenant) (chosen *tenant) {
	best := 0
	for _, t := range rivals {
		mu, _ := t.port.lock()
		c := t.port.machine.Claim(on)
		mu.Unlock()
		rank := 0
		if c.MayTalk {
			rank += 2
		}
		if c.Authentic {
			rank++
		}
		if rank >= best {
			chosen, best = t, rank
		}
	}
	return chosen
}
