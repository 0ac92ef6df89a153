package check

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/sdp"
)

// A negotiation follows a dialog's offers and answers (RFC 3264).
type negotiation struct {
	offer        *sdp.Description // nil once it is answered
	offerer      side
	offerCSeq    uint64
	exchanged    bool // offerer and offerCSeq are set
	hasSDP       bool
	floorless    bool // the call has no floor control, so anyone may talk
	floorSecured bool
	codecs
}

func (c *checker) negotiate(l *leg, from side, m *sipMessage) {
	if m.status >= 300 && m.cseq == l.offerCSeq && from != l.offerer {
		l.offer = nil
	}
	part, ok := m.body.Find(sdp.ContentType)
	if !ok || m.status >= 300 || m.method != callsetup.MethodInvite && m.method != callsetup.MethodUpdate && m.method != callsetup.MethodAck {
		return
	}
	description, err := sdp.Parse(part.Data)
	if err != nil {
		c.find(l, ruleMalformedSDP, "%v", err)
		return
	}
	sameExchange := l.exchanged && m.cseq == l.offerCSeq && (m.status != 0 || m.method == callsetup.MethodAck)
	if !sameExchange || l.offer != nil && from != l.offerer {
		c.rtpmaps(l, description, sameExchange)
	}
	switch {
	case !sameExchange:
		l.offer, l.offerer, l.offerCSeq, l.exchanged = description, from, m.cseq, true
		if e := c.bind(l, from, description); e != nil && e.Floor != nil && (e.Floor.ImplicitRequest || e.Floor.Granted) {
			l.expectGrant(c.now, e.Floor.ImplicitRequest && (from == l.client || !l.knowsRole))
		}
	case l.offer != nil && from != l.offerer:
		c.bind(l, from, description)
		c.answered(l, description)
		l.offer = nil
	}
}

// bind notes where one side receives its media.
func (c *checker) bind(l *leg, s side, description *sdp.Description) *sdp.Endpoint {
	e, err := description.Endpoint()
	if err != nil {
		return nil
	}
	l.hasSDP = true
	c.noteAddresses(l, s, e)
	note := func(t pathTable, address netip.AddrPort) {
		own, peer := l.ends[s].address(t.channel), *l.ends[s.other()].address(t.channel)
		if l.carried[t.channel] && !l.established || *own == address {
			return // traffic has shown the real address
		}
		*own, l.carried[t.channel] = address, false
		if earlier := t.find(address, peer); peer.IsValid() && earlier != nil && earlier != l && earlier.callID == "" {
			c.merge(l.call, earlier.call)
			c.endLeg(earlier)
		}
		t.add(l, address, netip.AddrPort{})
		t.add(l, address, peer)
	}
	if e.Speech != nil {
		note(c.voices, e.Speech.Address)
		l.floorSecured = e.Speech.Secure
	}
	if e.Floor != nil {
		note(c.control, e.Floor.Address)
	}
	return e
}

// floorParameters are in the order of their clauses, from TS 24.380 14.3.2 on.
var floorParameters = []string{
	"mc_queueing",
	"mc_priority",
	"mc_granted",
	"mc_implicit_request",
	"mc_ssrc",
	"mc_no_floor_ctrl",
	"mc_floor_ssrc",
}

func answerRule(fault string) rule {
	if i := slices.IndexFunc(floorParameters, func(name string) bool { return strings.Contains(fault, name) }); i >= 0 {
		return ruleFloorAnswer.at(fmt.Sprint("14.3.", i+2))
	}
	return ruleAnswer
}

func (c *checker) answered(l *leg, answer *sdp.Description) {
	if err := sdp.CheckAnswer(l.offer, answer); err != nil {
		for line := range strings.SplitSeq(err.Error(), "\n") {
			c.find(l, answerRule(line), "%s", strings.TrimPrefix(line, sdp.ErrBadAnswer.Error()+": "))
		}
	}
	c.agreeCodecs(l, answer)
	agreed, err := sdp.Agree(l.offer, answer)
	if err != nil {
		return
	}
	l.floorless = agreed.Floor == nil || agreed.Floor.NoFloorControl
	if l.floorless || !l.knowsRole {
		return
	}
	switch {
	case agreed.Floor.Granted && l.offerer == l.client:
		if !l.holds && (l.established || l.machine == nil) { // else Floor Granted has overtaken the answer
			l.assume(c.now, floor.ParticipantHasPermission)
			c.winFloor(l)
		}
	case l.machine == nil && l.onDemand && !l.floorSecured && !l.ambient && !l.established:
		l.assume(c.now, floor.ParticipantHasNoPermission)
	}
}
