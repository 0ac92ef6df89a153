package check

import (
	"encoding/binary"
	"net/netip"

	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/sdp"
)

// multiplexing is what tells a leg from others on the same ports (TS 24.380 4.3.3.1).
type multiplexing struct {
	described [2]described // by side
	audioSSRC *uint32      // of its client's last grant
	markers   []marker     // its entries in the table
	neighbour bool         // another leg has had one of its speech addresses
}

// described is what one side's last SDP has said.
type described struct {
	control, speech netip.AddrPort
	floorSSRC       *uint32
}

func (m *multiplexing) multiplexed() bool {
	return m.described[first].floorSSRC != nil && m.described[second].floorSSRC != nil
}

// A marker is an SSRC in packets to or from an address that an SDP has named.
type marker struct {
	at             netip.AddrPort
	ssrc           uint32
	rtcp, outbound bool
}

// A place is the port of a leg that a marker's address stands for.
type place struct {
	leg   *leg
	side  side
	table pathTable
}

// noteAddresses notes one side's SDP, before its addresses are in the tables.
func (c *checker) noteAddresses(l *leg, s side, e *sdp.Endpoint) {
	var d described
	if e.Speech != nil {
		d.speech = e.Speech.Address
		other := c.voices.find(d.speech, netip.AddrPort{})
		l.neighbour = l.neighbour || other != nil && other != l
	}
	if e.Floor != nil {
		d.control, d.floorSSRC = e.Floor.Address, e.Floor.FloorSSRC
	}
	l.described[s] = d
	c.postMarkers(l)
}

func (c *checker) postMarkers(l *leg) {
	c.removeMarkers(l)
	post := func(t pathTable, s side, ssrc *uint32, at marker) {
		if ssrc != nil {
			at.ssrc = *ssrc
			c.markers[at], l.markers = place{l, s, t}, append(l.markers, at)
		}
	}
	for _, s := range []side{first, second} {
		d := l.described[s]
		post(c.control, s, d.floorSSRC, marker{at: d.control, rtcp: true})
		post(c.voices, s, d.floorSSRC, marker{at: d.speech, rtcp: true})
		if l.multiplexed() {
			post(c.control, s, l.described[s.other()].floorSSRC, marker{at: d.control, rtcp: true, outbound: true})
		}
		if l.multiplexed() && s != l.client {
			post(c.voices, s, l.audioSSRC, marker{at: d.speech})
		}
	}
}

func (c *checker) removeMarkers(l *leg) {
	for _, s := range l.markers {
		if c.markers[s].leg == l {
			delete(c.markers, s)
		}
	}
	l.markers = l.markers[:0]
}

// readMarkers gives the path of the datagram in hand to the leg that its SSRC names. Only a receiver's own
// mc_floor_ssrc is sure to be unique at an address, so no other marker takes a path from a live leg.
func (c *checker) readMarkers() {
	p := &c.packet
	rtcp, at := media.IsRTCP(p.Data), 8
	if rtcp {
		at = 4
	}
	if len(c.markers) == 0 || p.Stream || len(p.Data) < at+4 || p.Data[0]>>6 != 2 || p.To.Addr().IsMulticast() {
		return
	}
	ssrc, far := binary.BigEndian.Uint32(p.Data[at:]), p.From
	near, found := c.markers[marker{p.To, ssrc, rtcp, false}]
	sure := found && rtcp && near.leg.live()
	if !found {
		near, found = c.markers[marker{p.From, ssrc, rtcp, true}]
		far = p.To
	}
	if !found {
		return
	}
	if holder := near.table.find(p.From, p.To); sure || holder == nil || !holder.live() && near.leg.live() {
		*near.leg.ends[near.side.other()].address(near.table.channel) = far
		near.table.add(near.leg, p.From, p.To)
	}
}

// mayGuess reports whether one address of a path is enough to give it to a leg that has not carried that channel.
// The other address is found, on side s. Where ports may be shared, floor control has its SSRC to go by.
func (t pathTable) mayGuess(l *leg, s side, found netip.AddrPort) bool {
	return !l.multiplexed() || t.channel == speechChannel && !l.neighbour && (l.floorless || found.Addr() == l.ends[s].control.Addr())
}
