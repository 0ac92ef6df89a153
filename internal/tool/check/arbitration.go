package check

import (
	"fmt"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

const severalTalkers = floor.IndicatorDualFloor | floor.IndicatorMultiTalker

func bits(i *floor.Indicator) floor.Indicator {
	if i == nil {
		return 0
	}
	return *i
}

// arbitration follows who has the floor, by what the server tells each client.
func (c *checker) arbitration(l *leg, m floor.Message, before floor.ParticipantState) {
	over := func(indicator *floor.Indicator) {
		l.call.multiTalker = l.call.multiTalker || bits(indicator).Has(floor.IndicatorMultiTalker)
		if !bits(indicator).Has(severalTalkers) && !l.dual || l.doubtful {
			c.loseFloor(l)
		}
		if before == floor.ParticipantPendingRelease {
			l.asked = false
		}
	}
	switch m := m.(type) {
	case *floor.Granted:
		c.granted(l, bits(m.Indicator))
		c.expectSpeech(l, m.AudioSSRC)
		l.audioSSRC = m.AudioSSRC
		c.postMarkers(l)
	case *floor.Taken:
		if m.MayRequest != nil && !*m.MayRequest {
			l.told = c.now
		}
		over(m.Indicator)
	case *floor.Idle:
		over(m.Indicator)
	case *floor.Deny:
		l.asked, l.askedAt = false, time.Time{}
	case *floor.QueuePositionInfo:
		l.queued = true
	case *floor.Revoke:
		l.doubtful = true
		if before == floor.ParticipantHasPermission {
			l.talkUntil = c.now.Add(grace)
		}
	}
}

func (c *checker) granted(l *leg, indicator floor.Indicator) {
	k := l.call
	k.multiTalker = k.multiTalker || indicator.Has(floor.IndicatorMultiTalker)
	if l.holds {
		l.asked = false
		return
	}
	l.dual = indicator.Has(floor.IndicatorDualFloor)
	// A server that gives all its private calls one name has joined several here.
	mixed := k.Kind == string(mcpttinfo.SessionPrivate) && len(k.legs) > 2 && !k.hostMedia.IsValid()
	crossed := c.now.Sub(l.released) < crossing
	if c.servedElsewhere(l) { // the host has granted it on the leg between the servers
		c.winFloor(l)
		k.holders = k.holders[:len(k.holders)-1]
		return
	}
	if !l.dual && !k.multiTalker && !mixed && !crossed {
		for _, holder := range slices.Clone(k.holders) {
			c.displace(holder, l)
		}
	}
	c.winFloor(l)
	l.doubtful = crossed
}

// displace judges a grant to winner while holder has the floor (TS 24.380 6.3.4.4). The
// server may pass on a floor that is revoked or silent, but must then tell its holder.
func (c *checker) displace(holder, winner *leg) {
	quiet := c.now.Sub(holder.used)
	doubtful := holder.doubtful || holder.ends[holder.client].spoke.IsZero() // its release would not have been captured
	f := ruleSecondGrant.finding(c.packet.Number, c.packet.From, "", fmt.Sprintf(
		"granted the floor to %s while %s had it, with no dual floor or multi-talker", winner.name(), holder.name()))
	switch {
	case mayBeOneClient(holder, winner):
		c.findOnce(
			&winner.said,
			winner,
			ruleSeenTwice,
			"%s; but both asked at once with one SSRC, as one client does on the two sides of a NAT",
			f.Text,
		)
	case holder.dual || holder.sealed || quiet >= silence && holder.callID == "": // it may have left unseen
		c.loseFloor(holder)
	case !doubtful && quiet < crossing && !holder.replaced():
		c.record(winner, f)
		c.loseFloor(holder)
	default:
		c.loseFloor(holder)
		c.owe(holder, debt{kind: oweEndOfTurn, debtor: holder.client.other(), certain: !holder.doubtful && quiet < silence, finding: f})
	}
}

// replaced reports whether the leg's client has joined again. The BYE of the old leg may then follow the next grant.
func (l *leg) replaced() bool {
	for other := range l.call.legs {
		if other.firstPacket > l.firstPacket && other.name() == l.name() {
			return true
		}
	}
	return false
}

func (l *leg) undisputed() bool { return !l.doubtful }

type lastRequest struct {
	at   time.Time
	ssrc uint32
}

// mayBeOneClient reports two legs that a capture on all of a router's interfaces would make of one.
func mayBeOneClient(a, b *leg) bool {
	return a.request.ssrc > 0xffff && a.request.ssrc == b.request.ssrc && a.request.at.Sub(b.request.at).Abs() <= reordering &&
		a.ends[a.client.other()].control == b.ends[b.client.other()].control && a.ends[a.client].control.Addr() != b.ends[b.client].control.Addr()
}

func (c *checker) winFloor(l *leg) {
	switch {
	case l.askedAt.IsZero(), l.hop != nil && l.hop.paired: // the client's own leg has the time
	case l.queued:
		l.call.QueuedAccess.add(c.now.Sub(l.askedAt))
	default:
		l.call.FloorAccess.add(c.now.Sub(l.askedAt))
	}
	l.asked, l.askedAt = false, time.Time{}
	l.holds, l.doubtful, l.talked, l.used = true, false, false, c.now
	l.call.holders = append(l.call.holders, l)
}

func (c *checker) loseFloor(l *leg) {
	l.pay(debt{kind: oweEndOfTurn, debtor: l.client.other()})
	if l.holds {
		l.holds, l.dual = false, false
		l.call.holders = slices.DeleteFunc(l.call.holders, func(holder *leg) bool { return holder == l })
	}
}
