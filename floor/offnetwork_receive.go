package floor

import (
	"cmp"
	"time"
)

// mediaGap is how long an arbitrator may be mute before a radio believes another. It is
// above the 160 ms between comfort noise frames. The text believes only the arbitrator
// that it has stored, so one lost Floor Release would mute the next talker for T203.
const mediaGap = 250 * time.Millisecond

// storedSSRC is an SSRC that may be absent.
type storedSSRC struct {
	ssrc  uint32
	known bool
}

func stored(ssrc uint32) storedSSRC { return storedSSRC{ssrc, true} }

func (s storedSSRC) is(ssrc uint32) bool { return s.known && s.ssrc == ssrc }

// offNetworkView is what a radio knows of who has the floor.
type offNetworkView struct {
	current     storedSSRC // the arbitrator
	candidate   storedSSRC // whom it has granted the floor
	activeUntil time.Time  // of the current one
	playing     storedSSRC
	shown       storedSSRC // the talker that the user was last told of
	shownUser   string

	// The last packets of a burst often come after the message that ends it.
	late      storedSSRC
	lateUntil time.Time
}

func (v *offNetworkView) believes(ssrc uint32, now time.Time) bool {
	return v.knows(ssrc) || !v.current.known || !now.Before(v.activeUntil)
}

func (v *offNetworkView) knows(ssrc uint32) bool { return v.current.is(ssrc) || v.candidate.is(ssrc) }

func (v *offNetworkView) burstEnded(ssrc uint32, now time.Time) {
	v.late, v.lateUntil = stored(ssrc), now.Add(mediaGap)
}

func (v *offNetworkView) burstBegins(ssrc uint32) {
	if v.late.is(ssrc) {
		v.late = storedSSRC{}
	}
}

// answeredBy makes whoever answers a request the arbitrator (7.2.3.6.3, 7.2.3.6.4).
func (v *offNetworkView) answeredBy(ssrc uint32) {
	if !v.current.is(ssrc) {
		v.current, v.candidate = stored(ssrc), storedSSRC{}
	}
}

func (o *OffNetwork) receive(m Message) {
	if isNil(m) || o.released {
		return
	}
	// Multicast brings one's own messages back. A grant is told by its Audio SSRC,
	// since 7.2.3.5.7 can be read to put the grantee's SSRC in the header.
	if g, ok := m.(*Granted); m.Header().SSRC == o.config.SSRC && (!ok || g.AudioSSRC != nil) {
		return
	}
	switch m := m.(type) {
	case *Request:
		o.receiveRequest(m)
	case *Granted:
		o.receiveGranted(m)
	case *Taken:
		o.receiveTaken(m)
	case *Deny:
		o.receiveDeny(m)
	case *Release:
		o.receiveRelease(m)
	case *QueuePositionRequest:
		o.receivePositionRequest(m)
	case *QueuePositionInfo:
		o.receivePosition(m)
	}
}

func (o *OffNetwork) receiveMedia(ssrc uint32) {
	v := &o.heard
	if o.released || ssrc == o.config.SSRC || v.late.is(ssrc) && o.now.Before(v.lateUntil) {
		return
	}
	switch o.state {
	case OffNetworkHasPermission:
		o.challenge(ssrc)
		return
	case OffNetworkPendingGranted: // 7.2.3.7.2; and whoever talks while the grantee does not has the floor
		if ssrc != o.grantee.ssrc && o.t205.running {
			return
		}
		o.listen()
	case OffNetworkPendingRequest: // somebody is there to answer (7.2.3.6.2)
		o.t201.count = 1
	}
	if v.believes(ssrc, o.now) {
		v.playing = stored(ssrc)
		o.follow(ssrc, "", o.indicator())
	}
}

// follow makes a talker the arbitrator. One that nobody granted the floor has no queue, so a queued request starts again.
func (o *OffNetwork) follow(ssrc uint32, user string, bits Indicator) {
	v := &o.heard
	switch {
	case o.state == OffNetworkQueued && (o.offer != nil || !v.knows(ssrc)):
		o.request()
	case o.state == OffNetworkStartStop || o.state == OffNetworkSilence:
		o.enter(OffNetworkHasNoPermission)
	}
	v.current, v.candidate, v.activeUntil = stored(ssrc), storedSSRC{}, o.now.Add(mediaGap)
	o.t203.start(o.now, o.config.T203)
	o.show(ssrc, user, bits)
}

// show tells the user who talks, if that is news.
func (o *OffNetwork) show(ssrc uint32, user string, bits Indicator) {
	v := &o.heard
	if v.shown.is(ssrc) && (user == "" || user == v.shownUser) {
		return
	}
	v.shown, v.shownUser = stored(ssrc), user
	o.emit(TalkersChanged{Talkers: []Talker{{UserID: user, AudioSSRC: new(ssrc)}}, Indicator: bits, MayRequest: !o.listening})
}

func (o *OffNetwork) forgetArbitrator() {
	v := &o.heard
	if v.shown.known {
		o.emit(NobodyTalks{o.indicator()})
	}
	v.current, v.candidate, v.shown = storedSSRC{}, storedSSRC{}, storedSSRC{}
	o.t203.stop()
}

// arbitratorGone follows T203 or the arbitrator's Floor Release (7.2.3.4.3, 7.2.3.4.4, 7.2.3.8.10).
func (o *OffNetwork) arbitratorGone() {
	switch o.state {
	case OffNetworkHasNoPermission:
		o.fallSilent()
	case OffNetworkQueued:
		o.forgetArbitrator()
		o.request()
	default:
		o.forgetArbitrator()
	}
}

// receiveTaken is 7.2.3.2.6, 7.2.3.3.6 and 7.2.3.6.11.
func (o *OffNetwork) receiveTaken(m *Taken) {
	ssrc := valueOr(m.AudioSSRC, m.SSRC)
	o.heard.burstBegins(ssrc)
	switch {
	case o.state == OffNetworkHasPermission:
		o.challenge(ssrc)
		return
	case o.state == OffNetworkPendingGranted:
		return
	case o.state == OffNetworkPendingRequest:
		o.t201.start(o.now, o.config.T201)
	case !o.heard.believes(ssrc, o.now):
		return
	case o.state == OffNetworkQueued: // it took the floor unasked, and so has no queue
		o.request()
	}
	o.follow(ssrc, cmp.Or(m.UserID, m.GrantedParty), valueOr(m.Indicator, o.indicator()))
}

func (o *OffNetwork) receiveGranted(m *Granted) {
	grantee := valueOr(m.AudioSSRC, m.SSRC)
	// One user may be in the call on two radios.
	if m.UserID == o.config.UserID && valueOr(m.AudioSSRC, o.config.SSRC) == o.config.SSRC {
		o.grantedToMe(m)
		return
	}
	v := &o.heard
	arbitrates := o.state == OffNetworkHasPermission || o.state == OffNetworkPendingGranted
	overtaken := grantee != m.SSRC && v.current.is(grantee) && o.now.Before(v.activeUntil) // by the grantee's media
	if overtaken {
		o.show(grantee, m.UserID, valueOr(m.Indicator, o.indicator()))
	}
	if arbitrates || overtaken || grantee == o.config.SSRC || !v.believes(m.SSRC, o.now) {
		return
	}
	// 7.2.3.2.7, 7.2.3.3.4, 7.2.3.4.5, 7.2.3.6.8 and 7.2.3.8.9.
	v.burstBegins(grantee)
	if m.AudioSSRC != nil && grantee != m.SSRC {
		v.burstEnded(m.SSRC, o.now)
	}
	v.current, v.candidate, v.activeUntil = stored(m.SSRC), stored(grantee), time.Time{}
	o.t203.start(o.now, o.config.T203)
	o.show(grantee, m.UserID, valueOr(m.Indicator, o.indicator()))
	switch o.state {
	case OffNetworkPendingRequest:
		o.t201.start(o.now, o.config.T201)
	case OffNetworkQueued:
		o.findPlace(m)
	default:
		o.enter(OffNetworkHasNoPermission)
	}
}

// findPlace reads the user's new position from the queue that a grant hands on.
func (o *OffNetwork) findPlace(m *Granted) {
	if o.offer != nil {
		o.emit(TalkAbandoned{AbandonNotAccepted})
		o.listen()
		return
	}
	for _, e := range m.Queue {
		if e.UserID == o.config.UserID {
			if e.Info != o.position {
				o.position = e.Info
				o.emit(TalkQueued(e.Info))
			}
			return
		}
	}
}

// grantedToMe is 7.2.3.6.7 and 7.2.3.8.6.
func (o *OffNetwork) grantedToMe(m *Granted) {
	switch {
	case o.state == OffNetworkHasPermission:
		if !o.rival.is(m.SSRC, o.now) {
			return
		}
		o.inherit(m)
	case !o.waiting():
		// The arbitrator has missed the end of the request. Unless told, it would deny everyone until T233.
		if o.state != OffNetworkPendingGranted && o.answers.spend(o.now) {
			o.sendRelease()
		}
		return
	case o.state == OffNetworkPendingRequest || o.config.AcceptQueuedGrant:
		o.takeFloor(m)
	case o.offer == nil:
		o.enter(OffNetworkQueued)
		o.t203.stop()
		o.t233.start(o.now, o.config.T233)
		o.emit(TalkOffered{valueOr(m.Indicator, o.indicator())})
		fallthrough
	default:
		o.offer = m
	}
	o.heard.burstEnded(m.SSRC, o.now)
}

// receiveDeny is 7.2.3.6.4 and 7.2.3.8.4.
func (o *OffNetwork) receiveDeny(m *Deny) {
	switch {
	case m.UserID != o.config.UserID:
	case o.state == OffNetworkHasPermission:
		o.yieldTo(m.SSRC)
	case o.state == OffNetworkPendingRequest || o.state == OffNetworkQueued && o.heard.knows(m.SSRC):
		o.emit(TalkDenied{valueOr(m.Cause, DenyOther), m.Phrase})
		o.heard.answeredBy(m.SSRC)
		o.listen()
	}
}

// receivePosition is 7.2.3.6.3 and 7.2.3.8.3. By 7.2.3.5.4 the queued user is in User ID, by 8.2.12 in Queued User ID.
func (o *OffNetwork) receivePosition(m *QueuePositionInfo) {
	mine := cmp.Or(m.QueuedUserID, m.UserID) == o.config.UserID && valueOr(m.AudioSSRC, o.config.SSRC) == o.config.SSRC
	if !mine || !o.waiting() || o.offer != nil || o.state == OffNetworkQueued && !o.heard.knows(m.SSRC) {
		return
	}
	o.heard.answeredBy(m.SSRC)
	o.t203.start(o.now, o.config.T203) // or a request queued by a mute arbitrator would wait for ever
	info := valueOr(m.QueueInfo, QueueInfo{Position: PositionUnknown})
	if info.Position == PositionNotQueued {
		if o.state == OffNetworkQueued {
			o.request()
		}
		return
	}
	news := o.state != OffNetworkQueued || o.t204.running || info != o.position
	o.enter(OffNetworkQueued)
	o.position = info
	if news {
		o.emit(TalkQueued(info))
	}
}

// receiveRelease is 7.2.3.4.3, 7.2.3.5.3 and 7.2.3.7.9.
func (o *OffNetwork) receiveRelease(m *Release) {
	v := &o.heard
	switch {
	case o.state == OffNetworkHasPermission || o.state == OffNetworkPendingGranted:
		o.dequeue(m.UserID)
		if o.state == OffNetworkPendingGranted && m.SSRC == o.grantee.ssrc {
			o.passFloor() // the grantee declines, so there is nothing to wait T233 for
		}
	case o.offer != nil:
	case v.current.is(m.SSRC) || v.candidate.is(m.SSRC) && o.state != OffNetworkQueued:
		v.burstEnded(m.SSRC, o.now)
		o.arbitratorGone()
	}
}
