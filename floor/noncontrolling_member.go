package floor

import (
	"reflect"
	"slices"
)

// From a member towards the controlling function, TS 24.380 6.5.4.2 to 6.5.4.5.

// trackField returns where a message keeps its Track Info, or nil if it is no floor control message.
func trackField(msg Message) **TrackInfo {
	switch msg := msg.(type) {
	case *Request:
		return &msg.TrackInfo
	case *Granted:
		return &msg.TrackInfo
	case *Taken:
		return &msg.TrackInfo
	case *Deny:
		return &msg.TrackInfo
	case *Release:
		return &msg.TrackInfo
	case *Idle:
		return &msg.TrackInfo
	case *Revoke:
		return &msg.TrackInfo
	case *QueuePositionRequest:
		return &msg.TrackInfo
	case *QueuePositionInfo:
		return &msg.TrackInfo
	case *Ack:
		return &msg.TrackInfo
	case *MediaFlowControl:
		return &msg.TrackInfo
	case *QueuedRequests:
		return &msg.TrackInfo
	case *ReleaseMultiTalker:
		return &msg.TrackInfo
	}
	return nil
}

// readdressed returns a copy of a floor control message for the next hop.
func readdressed[M Message](msg M, ssrc uint32, track *TrackInfo) M {
	original := reflect.ValueOf(msg).Elem()
	pointer := reflect.New(original.Type())
	pointer.Elem().Set(original)
	copied, _ := reflect.TypeAssert[M](pointer) // it has the type of msg
	header, _, _ := copied.common()
	*header, *trackField(copied) = ssrc, track
	return copied
}

// trackFor ends the Track Info with the member's temporary identifier. Only another non-controlling
// function brings Track Info of its own: a client could claim any participant type with it.
func trackFor(origin *request, kind Type) *TrackInfo {
	m := origin.from
	track := TrackInfo{Queueing: m.Queueing && kind != TypeAck}
	switch {
	case m.Constituent && origin.track != nil:
		track = *origin.track
	case kind == TypeRequest && m.ParticipantType == "":
		track.ParticipantType = "unknown"
	case kind == TypeRequest:
		track.ParticipantType = m.ParticipantType
	}
	track.References = append(slices.Clip(track.References), m.reference)
	return &track
}

// upward returns a member's message as the controlling function gets it.
func upward[M Message](n *NonControlling, origin *request, msg M) M {
	msg = readdressed(msg, n.ssrc, trackFor(origin, msg.Header().Type))
	// A repeated or malformed field could take the place of one that is checked or withheld here.
	_, _, unknown := msg.common()
	*unknown = slices.DeleteFunc(slices.Clone(*unknown), Field.isDefined)
	return msg
}

// requestFor is 6.5.4.2 step 1. The controlling function knows only this function, so
// the member's identity, privacy and highest priority are applied here.
func (n *NonControlling) requestFor(r *request) *Request {
	asked := r.asked
	if asked == nil {
		asked = &Request{Priority: new(r.Priority), Indicator: n.group.indicator(r.from, 0)}
	}
	msg, shown := upward(n, r, asked), r.shown()
	msg.UserID, msg.FunctionalAlias = shown.UserID, shown.FunctionalAlias
	if r.from.Private {
		msg.Location = nil
	}
	if msg.Priority != nil {
		msg.Priority = new(min(*msg.Priority, r.from.MaxPriority))
	}
	return msg
}

// send holds nothing back for later: what matters during a merge is in the talkers and the queue.
func (n *NonControlling) send(msg Message) {
	if !n.merging {
		n.group.emit(Send{msg})
	}
}

func (n *NonControlling) fromMember(id MemberID, msg Message) error {
	g := &n.group
	m := g.byID[id]
	if m == nil || isNil(msg) || trackField(msg) == nil || g.phase == ServerReleasing {
		return nil
	}
	origin := &request{from: m}
	if m.Constituent {
		origin.track = *trackField(msg)
	}
	if msg, ok := msg.(*Request); ok {
		return n.request(g.explicitRequest(m, readdressed(msg, msg.SSRC, origin.track)))
	}
	up := upward(n, origin, msg)
	if err := checkEncodable(up); err != nil {
		return err
	}
	switch up := up.(type) {
	case *Release:
		n.release(origin, up)
	case *QueuePositionRequest:
		up.UserID = vouched(m, up.UserID)
		n.askPosition(origin, up)
	case *Ack: // only one that is awaited goes on (6.5.5.5.2)
		expected := ackMask(valueOr(up.MessageType, TypeAck))
		if m.awaitsAck&expected != 0 || m.Constituent { // several participants behind it may owe one
			m.awaitsAck &^= expected
			n.send(up)
		}
	case *MediaFlowControl: // the media to a member is this function's to stop
		n.acknowledge(origin, up)
		if origin.track == nil {
			m.muted = !valueOr(up.Resume, !m.muted)
		}
	case *QueuedRequests:
		original, _ := msg.(*QueuedRequests)
		n.cancel(origin, up, original.listUnreadable())
	}
	return nil
}

// memberMedia is 6.5.5.3.9 and 6.5.5.4.2.
func (n *NonControlling) memberMedia(id MemberID, ssrc uint32) {
	g := &n.group
	t := g.talkerOf(id)
	if t == nil {
		if g.phase != ServerReleasing {
			g.strayMedia(id)
		}
		return
	}
	if !isSSRC(t.from.ssrc, ssrc) { // an older client, or one that took a late Floor Granted, uses another than it was given
		t.from.ssrc = new(ssrc)
	}
	// The controlling function cannot tell a revoked talker's media from that of another
	// member who talks, so when its own repeats have ended they go on from here.
	if t.isRevoked() && !t.released && !t.from.Constituent && t.t8.expired(g.now) {
		t.t8.start(g.now, g.config.T8)
		g.send(t.from, t.revoke)
	}
}

func ackMask(t Type) uint16 { return 1 << (t & typeMask) }

// vouched replaces a User ID that a client gave by the one it is known by, or by none under privacy.
func vouched(m *member, given string) string {
	switch {
	case m.Private || given == "":
		return ""
	case m.Constituent:
		return given
	}
	return m.UserID
}

// request is 6.5.5.3.4 and 6.5.4.2. It serves "P: has permission" too, since a
// member whose Floor Granted was lost asks again from there.
func (n *NonControlling) request(r *request) error {
	g := &n.group
	msg := n.requestFor(r)
	if err := checkEncodable(msg); err != nil {
		return err
	}
	g.stopStray(r.from)
	if !g.mayTalk(r.from) {
		g.deny(r, DenyReceiveOnly)
		return nil
	}
	n.claims[r.Member] = r
	n.send(msg)
	if t := r.among(g.talkers); (t == nil || t.released) && (msg.TrackInfo.Queueing || n.merging) {
		n.remember(r)
	}
	return nil
}

// remember puts a request in the passive queue, where a repeat keeps its place.
func (n *NonControlling) remember(r *request) {
	g := &n.group
	if i := slices.IndexFunc(g.queue, r.sameOrigin); i >= 0 {
		r.arrival, r.waited, g.queue[i] = g.queue[i].arrival, g.queue[i].waited, r
		return
	}
	if r.from.Constituent && len(g.queue) >= maxQueue { // only it can have many, and no queue holds more
		return
	}
	g.arrivals++
	r.arrival, g.queue = g.arrivals, append(g.queue, r)
}

// release is 6.5.5.3.10, 6.5.5.4.3 and 6.5.4.3. The answer to this function's own Floor Revoke
// ends here, unless the controlling function may still hold something for the member.
func (n *NonControlling) release(origin *request, msg *Release) {
	g, m := &n.group, origin.from
	expected := m.t8.running
	if expected {
		m.excuseUntil = g.now.Add(lateMedia)
		g.stopStray(m)
	}
	if expected && n.claims[m.ID] == nil && !m.Constituent {
		n.acknowledge(origin, msg)
		n.tellStatus(m)
		return
	}
	if t := origin.among(g.talkers); t != nil {
		t.released = true
	}
	delete(n.claims, m.ID)
	msg.UserID = vouched(m, msg.UserID)
	n.dequeue(origin)
	n.send(msg)
}

// withdraw gives up all that a member has or has asked for.
func (n *NonControlling) withdraw(m *member) {
	g := &n.group
	var released []*request
	for _, r := range slices.Concat(g.talkers, g.queue, []*request{n.claims[m.ID]}) {
		if r != nil && r.from == m && r.among(released) == nil {
			released = append(released, r)
			n.send(upward(n, r, &Release{Indicator: g.indicator(m, 0)}))
			n.dequeue(r)
		}
	}
	delete(n.claims, m.ID)
	n.endBursts(func(t *request) bool { return t.from == m })
}

// askPosition is 6.5.5.3.8 and 6.5.4.4. During a merge a client would give its request up for want of an answer.
func (n *NonControlling) askPosition(origin *request, msg *QueuePositionRequest) {
	if r := origin.among(n.group.queue); r != nil && n.merging {
		n.group.sendPosition(r, PositionUnknown)
	}
	n.send(msg)
}

// cancel passes on a request to cancel queued requests, if the member has that right. Clause 6.5
// has no procedure for it, but 6.3.4.4.13 answers one with Track Info.
func (n *NonControlling) cancel(origin *request, msg *QueuedRequests, listUnreadable bool) {
	g, m := &n.group, origin.from
	result := CancelNotAuthorized
	switch {
	case msg.Purpose == nil || *msg.Purpose != PurposeCancelRequest:
		return
	case !m.MayCancelQueue:
	case listUnreadable: // passed on without its list, it would cancel everyone's
		result = CancelFailed
	default:
		msg.UserID = canceller(m, msg)
		if m.Private {
			msg.UserID, msg.FunctionalAlias = "", ""
		}
		n.send(msg)
		return
	}
	n.acknowledge(origin, msg)
	g.send(m, &QueuedRequests{SSRC: g.ssrcFor(m), Purpose: new(PurposeCancelResult), Result: &result, TrackInfo: origin.track})
}

func (n *NonControlling) acknowledge(origin *request, msg Message) {
	if h := msg.Header(); h.AckRequired {
		n.group.send(origin.from, &Ack{SSRC: n.group.ssrcFor(origin.from), Source: new(SourceNonControlling),
			MessageType: new(h.Type), TrackInfo: origin.track})
	}
}
