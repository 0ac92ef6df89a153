package floor

import "fmt"

// press is 7.2.3.2.5, 7.2.3.3.2, 7.2.3.4.2, 7.2.3.7.8 and 7.2.3.8.8.
func (o *OffNetwork) press(talk PressTalk) error {
	switch {
	case o.offer != nil:
		o.takeFloor(o.offer)
	case o.urgency < urgencyOf(o.config.CallType) && (o.waiting() || o.state == OffNetworkHasPermission):
		o.ask(talk) // it is this user who has upgraded the call
		if o.waiting() {
			o.request()
		}
	case o.released || o.waiting() || o.state == OffNetworkHasPermission:
		return forbidden("PressTalk", o.state)
	case o.listening: // only its originator talks in a broadcast (7.2.3.2.9)
		return fmt.Errorf("floor: PressTalk: %w", ErrNotPermitted)
	case o.state == OffNetworkPendingGranted && o.grantee.urgency >= urgencyOf(o.config.CallType): // or the user pre-empts it
		o.emit(TalkDenied{Cause: DenyAnotherHasFloor})
	default:
		o.ask(talk)
		o.request()
	}
	return nil
}

func (o *OffNetwork) waiting() bool {
	return o.state == OffNetworkPendingRequest || o.state == OffNetworkQueued
}

func (o *OffNetwork) ask(talk PressTalk) {
	o.asked, o.priority, o.urgency = talk.Priority, o.permitted(o.config.UserID, talk.Priority), urgencyOf(o.config.CallType)
}

func (o *OffNetwork) request() {
	o.enter(OffNetworkPendingRequest)
	o.sendRequest(o.indicator())
	o.t201.start(o.now, o.config.T201)
}

func (o *OffNetwork) sendRequest(bits Indicator) {
	r := &Request{SSRC: o.config.SSRC, UserID: o.config.UserID, Indicator: &bits}
	if o.asked > 0 {
		r.Priority = new(o.asked)
	}
	o.send(r)
}

// repeatRequest handles T201. If nobody has answered, nobody has the floor (7.2.3.6.6, 7.2.3.6.9).
func (o *OffNetwork) repeatRequest() {
	c := &o.config
	if o.t201.repeat(o.now, c.T201, c.C201) {
		o.sendRequest(o.indicator())
		return
	}
	o.send(&Taken{SSRC: c.SSRC, UserID: c.UserID, Indicator: new(o.indicator()), AudioSSRC: new(c.SSRC)})
	o.takeFloor(nil)
}

// takeFloor enters "O: has permission", with the queue of the grant if there was one.
// T206 runs from now and not from the first RTP, so that a mute talker loses the floor too.
func (o *OffNetwork) takeFloor(g *Granted) {
	c := &o.config
	o.enter(OffNetworkHasPermission)
	o.heard = offNetworkView{late: o.heard.late, lateUntil: o.heard.lateUntil}
	o.urgency = urgencyOf(c.CallType)
	o.t203.stop()
	o.t206.start(o.now, c.T206)
	if g != nil {
		o.inherit(g)
	}
	o.emit(TalkGranted{Duration: c.T206 + c.T207, Priority: o.priority, Indicator: o.indicator()})
}

// letGo is 7.2.3.5.5, 7.2.3.5.6, 7.2.3.6.5 and 7.2.3.8.5.
func (o *OffNetwork) letGo() error {
	switch o.state {
	case OffNetworkHasPermission:
		o.passFloor()
	case OffNetworkPendingRequest:
		o.sendRelease()
		o.fallSilent()
	case OffNetworkQueued:
		o.sendRelease()
		o.listen()
	default:
		return forbidden("ReleaseTalk", o.state)
	}
	return nil
}

func (o *OffNetwork) sendRelease() {
	r := &Release{SSRC: o.config.SSRC, UserID: o.config.UserID}
	if !o.config.CallType.Has(IndicatorBroadcast) {
		r.Indicator = new(IndicatorNormal) // whatever the call's type (7.2.3.5.5)
	}
	o.send(r)
}

// askPosition is 7.2.3.8.11.
func (o *OffNetwork) askPosition() error {
	if o.state != OffNetworkQueued || o.offer != nil {
		return forbidden("AskQueuePosition", o.state)
	}
	o.sendPositionRequest()
	o.t204.start(o.now, o.config.T204)
	return nil
}

func (o *OffNetwork) sendPositionRequest() {
	o.send(&QueuePositionRequest{SSRC: o.config.SSRC, UserID: o.config.UserID})
}

// repeatPositionRequest handles T204 (7.2.3.8.12, 7.2.3.8.13).
func (o *OffNetwork) repeatPositionRequest() {
	if o.t204.repeat(o.now, o.config.T204, o.config.C204) {
		o.sendPositionRequest()
		return
	}
	o.emit(TalkAbandoned{AbandonNoAnswer})
	o.fallSilent()
}
