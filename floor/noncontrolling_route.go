package floor

import (
	"cmp"
	"slices"
)

// From the controlling function to the member that the Track Info names, TS 24.380 6.5.4.6 to 6.5.4.11 and 6.5.4.17.

func (n *NonControlling) fromControlling(msg Message) {
	if isNil(msg) || trackField(msg) == nil || n.group.phase == ServerReleasing {
		return
	}
	n.confirmMerge()
	track := *trackField(msg)
	if track == nil || len(track.References) == 0 {
		n.forEveryone(msg)
		return
	}
	last := len(track.References) - 1
	origin := &request{from: n.byReference[track.References[last]]}
	if last > 0 {
		origin.track = &TrackInfo{track.Queueing, track.ParticipantType, track.References[:last:last]}
	}
	_, granted := msg.(*Granted)
	switch {
	case granted && (origin.from == nil || !n.group.mayTalk(origin.from)):
		n.send(&Release{SSRC: n.ssrc, TrackInfo: track}) // the one sent when it left, or lost the right, did not arrive
	case granted && len(n.group.talkers) >= maxTalkers && origin.among(n.group.talkers) == nil:
		n.send(&Release{SSRC: n.ssrc, TrackInfo: track}) // no call has so many talkers
	case origin.from != nil:
		n.forMember(origin, msg)
	}
}

// forMember passes a message on in either state: a member that has permission here may know better.
func (n *NonControlling) forMember(origin *request, received Message) {
	g, m := &n.group, origin.from
	msg := readdressed(received, g.ssrcFor(m), origin.track)
	hasReleased := func(t *request) bool { return t.sameOrigin(origin) && t.released }
	switch msg := msg.(type) {
	case *Granted:
		n.granted(origin, msg)
		return
	case *Idle:
		n.renumber(&msg.Sequence, origin)
		n.endBursts(origin.sameOrigin)
		n.dequeue(origin)
	case *Taken:
		n.renumber(&msg.Sequence, origin)
		n.endBursts(func(t *request) bool { return hasReleased(t) || t.sameOrigin(origin) && t.isEndedBy(msg) })
	case *Deny:
		n.endBursts(hasReleased)
		n.dequeue(origin)
		delete(n.claims, m.ID)
	case *QueuePositionInfo:
		n.endBursts(hasReleased)
		n.notePosition(origin, valueOr(msg.QueueInfo, QueueInfo{}).Position)
	case *Revoke:
		if t := origin.among(g.talkers); t != nil {
			n.noteRevoke(t, msg)
		}
	case *QueuedRequests:
		if valueOr(msg.Purpose, PurposeCancelResult) == PurposeCancelNotification {
			n.dequeue(origin)
		}
	case *ReleaseMultiTalker: // the controlling function sends no other copy for the other members
		n.endBursts(origin.sameOrigin)
		n.talkerReleased(msg, origin)
		return
	case *Ack:
	default:
		return
	}
	n.deliver(m, msg)
}

// noteRevoke keeps a Floor Revoke to repeat. The first wait leaves time for the controlling function's own repeat.
func (n *NonControlling) noteRevoke(t *request, msg *Revoke) {
	t.revoked, t.revoke = cmp.Or(valueOr(msg.Cause, 0), RevokeOther), msg
	t.t8.start(n.group.now, 2*n.group.config.T8)
}

// deliver sends a message to a member, and notes that its Floor Ack is expected.
func (n *NonControlling) deliver(m *member, msg Message) {
	if h := msg.Header(); h.AckRequired {
		m.awaitsAck |= ackMask(h.Type)
	}
	n.group.send(m, msg)
}

// renumber gives a message this function's sequence number, unless another function lies ahead.
func (n *NonControlling) renumber(sequence **uint16, origin *request) {
	if origin.track == nil {
		n.group.sequence++
		*sequence = new(n.group.sequence)
	}
}

// claimOf returns what is known of the request that a message answers.
func (n *NonControlling) claimOf(origin *request) *request {
	if r := origin.among(n.group.queue); r != nil {
		return r
	}
	if r := n.claims[origin.from.ID]; r != nil && r.sameOrigin(origin) {
		return r
	}
	return nil
}

// notePosition keeps the passive queue true, also where a Floor Idle crossed the request and emptied it.
func (n *NonControlling) notePosition(origin *request, position uint8) {
	switch r := n.claimOf(origin); {
	case position == PositionNotQueued:
		n.dequeue(origin)
	case r != nil && origin.among(n.group.talkers) == nil:
		n.remember(r)
		r.waited, r.revoked = true, 0 // it may have been granted before
	}
}

// granted is 6.5.4.6 and 6.5.5.3.5.
func (n *NonControlling) granted(origin *request, msg *Granted) {
	g, m := &n.group, origin.from
	bits := valueOr(msg.Indicator, 0)
	overriding := bits.Has(IndicatorDualFloor)
	n.dropHeldIdle()
	g.stopStray(m)

	t := origin.among(g.talkers)
	repeat := t != nil && !t.released && !t.handedOver && t.overriding == overriding
	starts := t == nil
	if starts || t.released {
		t = cmp.Or(n.claimOf(origin), t, g.implicitRequest(m))
	}
	n.dequeue(origin)
	if i := slices.IndexFunc(g.talkers, origin.sameOrigin); i >= 0 {
		g.talkers[i] = t
	}
	t.track, t.overriding, t.handedOver, t.released, t.revoked = origin.track, overriding, false, false, 0
	t.Priority, t.ssrc = valueOr(msg.Priority, t.Priority), cmp.Or(msg.AudioSSRC, t.ssrc)
	n.claims[m.ID] = t

	// The others' state machines get a Floor Taken, and lose their permission by it (6.5.5.4.6).
	announces := !repeat || n.dual == nil && !bits.Has(IndicatorMultiTalker)
	if announces && !bits.Has(IndicatorMultiTalker) {
		n.endBursts(func(other *request) bool { return other != t && (!overriding || other.overriding) })
	}
	if starts {
		g.talkers = append(g.talkers, t)
		g.emit(BurstStarted{m.ID})
	}
	n.reassign(t.ssrc)
	m.ssrc = t.ssrc
	n.deliver(m, msg)
	if announces {
		n.announce(n.takenOf(t, msg.Indicator), t)
	}
}

// takenOf is the Floor Taken of 6.5.4.6 step 2d.
func (n *NonControlling) takenOf(t *request, indicator *Indicator) *Taken {
	shown := t.shown()
	broadcast := (valueOr(indicator, 0) | n.group.config.CallType).Has(IndicatorBroadcast)
	return &Taken{GrantedParty: shown.UserID, FunctionalAlias: shown.FunctionalAlias, AudioSSRC: shown.AudioSSRC,
		Location: &shown.Location, MayRequest: new(!broadcast), Indicator: indicator}
}

// reassign takes an SSRC from the member who last talked with it, who would not hear its new owner.
func (n *NonControlling) reassign(ssrc *uint32) {
	for _, m := range n.group.members {
		if ssrc != nil && isSSRC(m.ssrc, *ssrc) {
			m.ssrc = nil
		}
	}
}
