package floor

import "slices"

// maxStored bounds the messages kept in Start-stop; the newest count.
const maxStored = 16

func (p *Participant) receive(m Message) {
	if isNil(m) || p.state == ParticipantReleasing {
		return
	}
	if p.state == ParticipantStartStop { // early messages wait for the call (6.2.4.2.2 step 2)
		if len(p.stored) == maxStored {
			p.stored = slices.Delete(p.stored, 0, 1)
		}
		p.stored = append(p.stored, m)
		return
	}
	switch m := m.(type) {
	case *Granted:
		p.receiveGranted(m)
	case *Taken:
		p.receiveTaken(m)
	case *Idle:
		p.receiveIdle(m)
	case *Deny:
		p.receiveDeny(m)
	case *Revoke:
		p.receiveRevoke(m)
	case *QueuePositionInfo:
		p.receivePosition(m)
	case *ReleaseMultiTalker:
		p.receiveTalkerRelease(m)
	case *QueuedRequests:
		p.receiveCancellation(m)
	}
}

func (p *Participant) acknowledge(m Message) {
	h := m.Header()
	if !h.AckRequired {
		return
	}
	ack := &Ack{SSRC: p.config.SSRC, Source: new(SourceParticipant), MessageType: new(h.Type)}
	if h.Type == TypeGranted {
		ack.Location = p.config.AckLocation
	}
	p.send(ack)
}

// receiveGranted is 6.2.4.4.2 and 6.2.4.9.4.
func (p *Participant) receiveGranted(m *Granted) {
	unasked := p.state == ParticipantHasNoPermission && !p.config.ListenedTo
	if unasked || p.state == ParticipantPendingRelease {
		p.early, p.earlyUntil = m, p.now.Add(defaultT1)
		if !unasked {
			p.acknowledge(m)
			p.early = &Granted{Duration: m.Duration, AudioSSRC: m.AudioSSRC, Priority: m.Priority, Indicator: m.Indicator}
		}
		return
	}
	p.acknowledge(m)
	switch {
	case p.state == ParticipantHasPermission:
		p.noteGrant(m)
	case p.offer != nil:
		p.noteGrant(m)
		p.offer = m
		p.t132.start(p.now, p.config.T132)
	case p.state == ParticipantQueued && !p.config.AcceptQueuedGrant:
		p.noteGrant(m)
		p.enter(ParticipantQueued)
		p.offer = m
		p.t132.start(p.now, p.config.T132)
		p.emit(TalkOffered{valueOr(m.Indicator, p.indicator())})
	default:
		p.takeFloor(m)
	}
}

// receiveTaken is 6.2.4.3.3, 6.2.4.5.8 and 6.2.4.6.5.
func (p *Participant) receiveTaken(m *Taken) {
	bits := valueOr(m.Indicator, 0)
	if p.state == ParticipantHasPermission && !bits.Has(IndicatorDualFloor|IndicatorMultiTalker) {
		return
	}
	p.acknowledge(m)
	all := talkersOf(m)
	others := slices.DeleteFunc(slices.Clone(all), p.isSelf)
	if len(others) > 0 {
		p.view.taken(others, bits, p.now, p.config.T103)
		p.view.barred = !valueOr(m.MayRequest, true)
		p.reportTalkers(bits)
	}
	namesUser := len(others) < len(all) // as a multi-talker list or a multicast does
	if !namesUser {
		p.early = nil
	}
	switch {
	case p.state == ParticipantPendingRelease:
		p.enter(ParticipantHasNoPermission)
	case namesUser:
	case p.state == ParticipantHasPermission:
		p.overridden = p.overridden || bits.Has(IndicatorDualFloor)
	case p.state == ParticipantPendingRequest && !p.outlastsTaken(bits):
		p.emit(TalkDenied{Cause: DenyAnotherHasFloor})
		p.enter(ParticipantHasNoPermission)
	}
}

// outlastsTaken reports whether a pending request may still succeed. When two
// users press at once, the loser's Floor Taken comes before its own answer; if
// it gave up then, the server would later grant the floor to nobody.
func (p *Participant) outlastsTaken(bits Indicator) bool {
	return p.mayPreempt() || p.config.Queueing || bits.Has(IndicatorMultiTalker) && !p.implicit
}

func (p *Participant) isSelf(t Talker) bool {
	named := t.UserID != "" && t.UserID != anonymous && p.config.UserID != ""
	if named && t.UserID != p.config.UserID {
		return false
	}
	if t.AudioSSRC != nil && p.audioSSRC != nil {
		return *t.AudioSSRC == *p.audioSSRC // one user may be in the call on two devices
	}
	return named && p.state != ParticipantHasNoPermission
}

func (p *Participant) reportTalkers(bits Indicator) {
	p.emit(TalkersChanged{Talkers: p.view.list(), Indicator: bits, MayRequest: !p.view.barred})
}

// receiveIdleWhileTalking takes only the Floor Idle that ends the other side of a
// dual floor (6.2.4.5.7).
func (p *Participant) receiveIdleWhileTalking(m *Idle) {
	if !p.overriding && (!p.overridden || !valueOr(m.Indicator, 0).Has(IndicatorDualFloor)) {
		return
	}
	p.overriding, p.overridden = false, false
	p.acknowledge(m)
	for _, t := range p.view.clear(p.now) {
		p.emit(TalkerStopped{t})
	}
}

// receiveIdle is 6.2.4.3.2, 6.2.4.6.4 and 6.2.4.9.8. A pending request has no
// procedure for it, and so discards it (6.2.4.1).
func (p *Participant) receiveIdle(m *Idle) {
	if p.state == ParticipantHasPermission {
		p.receiveIdleWhileTalking(m)
		return
	}
	if p.state == ParticipantPendingRequest {
		return
	}
	bits := valueOr(m.Indicator, 0)
	p.acknowledge(m)
	p.early, p.view.barred = nil, false
	wasIdle := p.view.idle
	p.view.released(bits, p.now)
	switch {
	case !p.view.idle:
		p.reportTalkers(bits &^ IndicatorDualFloor)
	case !wasIdle:
		p.emit(NobodyTalks{bits})
	}
	switch {
	case p.state == ParticipantQueued && !bits.Has(IndicatorDualFloor):
		p.emit(TalkAbandoned{AbandonDequeued})
		p.enter(ParticipantHasNoPermission)
	case p.state != ParticipantPendingRelease:
	case p.config.Originating && p.startedAsBroadcast && !bits.Has(IndicatorNormal):
		p.emit(BroadcastDone{})
		p.end(ParticipantReleasing)
	default:
		p.enter(ParticipantHasNoPermission)
	}
}

func (p *Participant) waiting() bool {
	return p.state == ParticipantPendingRequest || p.state == ParticipantQueued
}

// receiveDeny is 6.2.4.4.4.
func (p *Participant) receiveDeny(m *Deny) {
	if p.waiting() {
		p.acknowledge(m)
		p.emit(TalkDenied{valueOr(m.Cause, DenyOther), m.Phrase})
		p.enter(ParticipantHasNoPermission)
	}
}

// receiveRevoke is 6.2.4.5.4. No other state acts on it.
func (p *Participant) receiveRevoke(m *Revoke) {
	p.early = nil
	if p.state == ParticipantHasPermission {
		p.emit(TalkRevoked{valueOr(m.Cause, RevokeOther), m.Phrase})
		p.releaseBits = valueOr(m.Indicator, 0) & IndicatorDualFloor
		p.release()
	}
}

// receivePosition is 6.2.4.4.9 and 6.2.4.9.7. A queued request that the server says
// it does not hold ends, or the user would wait for a turn that never comes.
func (p *Participant) receivePosition(m *QueuePositionInfo) {
	if !p.waiting() {
		return
	}
	p.acknowledge(m)
	switch info := valueOr(m.QueueInfo, QueueInfo{Position: PositionUnknown}); {
	case p.offer != nil:
	case info.Position == PositionNotQueued && p.state == ParticipantQueued:
		p.emit(TalkAbandoned{AbandonDequeued})
		p.enter(ParticipantHasNoPermission)
	default:
		if info.Position == PositionNotQueued {
			info.Position = PositionUnknown
		}
		p.enter(ParticipantQueued)
		if p.config.QueuePoll > 0 {
			p.poll.start(p.now, p.config.QueuePoll)
		}
		p.emit(TalkQueued(info))
	}
}

// receiveTalkerRelease is 6.2.4.5.9, and its like in the other states.
func (p *Participant) receiveTalkerRelease(m *ReleaseMultiTalker) {
	t := Talker{UserID: m.UserID, AudioSSRC: m.AudioSSRC}
	if t.UserID == anonymous {
		t.UserID = ""
	}
	switch {
	case !p.isSelf(t):
		p.emit(TalkerStopped{p.view.remove(t, p.now)})
	case p.state == ParticipantPendingRelease:
		p.early = nil
		p.emit(TalkReleased{})
		p.enter(ParticipantHasNoPermission)
	}
}

func (p *Participant) receiveCancellation(m *QueuedRequests) {
	switch purpose := valueOr(m.Purpose, PurposeCancelRequest); {
	case purpose == PurposeCancelResult: // 6.2.4.7.6, whether or not T134 still runs
		p.acknowledge(m)
		p.t134.stop()
		p.emit(CancelQueuedDone{m.Result, m.Users})
	case purpose == PurposeCancelNotification && p.state == ParticipantQueued:
		p.acknowledge(m)
		p.emit(TalkAbandoned{AbandonCancelled})
		p.enter(ParticipantHasNoPermission)
	}
}

// receiveMedia restarts the talker's T103.
func (p *Participant) receiveMedia(ssrc uint32) {
	own := p.audioSSRC != nil && *p.audioSSRC == ssrc && p.state != ParticipantHasNoPermission
	if p.inCall() && !own {
		p.view.heard(ssrc, p.now, p.config.T103)
	}
}
