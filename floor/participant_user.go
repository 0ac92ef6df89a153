package floor

import (
	"fmt"
	"math"
)

// press is 6.2.4.3.5, or the user's acceptance of a queued grant.
func (p *Participant) press(talk PressTalk) error {
	switch {
	case p.offer != nil:
		p.takeFloor(p.offer)
		return nil
	case p.state != ParticipantHasNoPermission:
		return forbidden("PressTalk", p.state)
	case p.view.barred: // 6.2.4.3.5 has no such exception, but client cases 6.2.14 and 6.2.17 demand it
		return fmt.Errorf("floor: PressTalk: %w", ErrNotPermitted)
	}
	request := p.requestFor(talk)
	if err := checkEncodable(request); err != nil {
		return err
	}
	p.send(request)
	p.awaitAnswer(talk)
	return nil
}

func (p *Participant) requestFor(talk PressTalk) *Request {
	r := &Request{SSRC: p.config.SSRC, Indicator: new(p.indicator()), FunctionalAlias: talk.FunctionalAlias, Location: &talk.Location}
	if priority := p.permitted(talk.Priority); priority > 0 {
		r.Priority = &priority
	}
	return r
}

func (p *Participant) permitted(priority uint8) uint8 {
	return min(priority, valueOr(p.config.MaxPriority, math.MaxUint8))
}

func (p *Participant) awaitAnswer(talk PressTalk) {
	p.enter(ParticipantPendingRequest)
	p.talk, p.implicit, p.early, p.releaseBits = talk, false, nil, 0
	p.t101.start(p.now, p.config.T101)
	p.allowForGrace()
}

// repeatRequest handles T101.
func (p *Participant) repeatRequest() {
	if !p.t101.repeat(p.now, p.config.T101, p.config.C101) {
		p.emit(TalkAbandoned{AbandonNoAnswer})
		p.enter(ParticipantHasNoPermission)
		return
	}
	p.implicit = false
	p.send(p.requestFor(p.talk))
	p.allowForGrace()
}

// allowForGrace lengthens the last wait of a request that may pre-empt. Without
// queueing the server says nothing while the revoked talker has its grace, and
// with the usual timers the request would be given up just before its grant.
func (p *Participant) allowForGrace() {
	if p.t101.count == p.config.C101 && !p.config.Queueing && p.mayPreempt() {
		p.t101.at = p.t101.at.Add(defaultT3)
	}
}

// mayPreempt is a guess: only the server knows its policy.
func (p *Participant) mayPreempt() bool {
	return p.permitted(p.talk.Priority) > 0 || urgencyOf(p.config.CallType) > UrgencyNormal
}

// takeFloor enters "U: has permission" (6.2.4.4.2).
func (p *Participant) takeFloor(g *Granted) {
	p.noteGrant(g)
	p.enter(ParticipantHasPermission)
	p.early, p.overriding = nil, p.releaseBits.Has(IndicatorDualFloor)
	p.emit(TalkGranted{
		Duration:  valueOr(g.Duration, 0),
		Priority:  valueOr(g.Priority, 0),
		Indicator: valueOr(g.Indicator, p.indicator()),
		Silent:    p.config.ListenedTo,
	})
}

func (p *Participant) noteGrant(g *Granted) {
	bits := valueOr(g.Indicator, 0)
	p.releaseBits = bits & IndicatorDualFloor
	if g.AudioSSRC != nil {
		p.audioSSRC = g.AudioSSRC
	}
	p.view.idle = false
	if p.state != ParticipantHasPermission && !bits.Has(IndicatorDualFloor|IndicatorMultiTalker) {
		p.view.clear(p.now)
	}
}

// letGo is 6.2.4.5.3 and 6.2.4.9.6, and their like while a request is pending.
func (p *Participant) letGo() error {
	switch p.state {
	case ParticipantPendingRequest, ParticipantHasPermission, ParticipantQueued:
		p.release()
		return nil
	}
	return forbidden("ReleaseTalk", p.state)
}

func (p *Participant) release() {
	p.sendRelease()
	p.enter(ParticipantPendingRelease)
	p.t100.start(p.now, p.config.T100)
}

func (p *Participant) sendRelease() {
	bits := p.indicator() | p.releaseBits
	if bits.Has(IndicatorBroadcast) && !p.startedAsBroadcast {
		bits = bits&^IndicatorBroadcast | IndicatorNormal // only a call begun as a broadcast ends with its burst (6.2.4.6.4)
	}
	p.send(&Release{SSRC: p.config.SSRC, AckRequired: p.config.AckRelease, Indicator: &bits})
}

// askPosition is 6.2.4.9.9.
func (p *Participant) askPosition() error {
	if p.state != ParticipantQueued || p.offer != nil {
		return forbidden("AskQueuePosition", p.state)
	}
	p.requestPosition()
	return nil
}

func (p *Participant) requestPosition() {
	p.send(&QueuePositionRequest{SSRC: p.config.SSRC})
	p.t104.start(p.now, p.config.T104)
	p.poll.stop()
}

// cancelQueued is 6.2.4.7.4.
func (p *Participant) cancelQueued(c CancelQueued) error {
	if !p.inCall() {
		return forbidden("CancelQueued", p.state)
	}
	if p.config.AudioCutIn {
		return fmt.Errorf("floor: CancelQueued: an audio cut-in group has no queue: %w", ErrState)
	}
	m := &QueuedRequests{SSRC: p.config.SSRC, Purpose: new(PurposeCancelRequest), UserID: p.config.UserID, FunctionalAlias: c.FunctionalAlias}
	m.Users = append(m.Users, c.Users...)
	if err := checkEncodable(m); err != nil {
		return err
	}
	p.send(m)
	p.t134.start(p.now, p.config.T134)
	return nil
}

// setMediaFlow lets media resume in any state, so that nobody is kept deaf.
func (p *Participant) setMediaFlow(resume bool) error {
	if !p.inCall() || !resume && p.state != ParticipantHasNoPermission {
		return forbidden("SetMediaFlow", p.state)
	}
	m := &MediaFlowControl{SSRC: p.config.SSRC, UserID: p.config.UserID, Resume: &resume}
	if err := checkEncodable(m); err != nil {
		return err
	}
	p.send(m)
	return nil
}
