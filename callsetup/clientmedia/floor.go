package clientmedia

import (
	"errors"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/floor"
)

// queuePoll finds out if the server has dropped a queued request without a word.
const queuePoll = 10 * time.Second

// FloorState returns the state of floor control, which is Start-stop while there is none.
func (m *Machine) FloorState() floor.ParticipantState {
	switch c := m.call; {
	case c == nil || !c.hasFloorControl():
		return floor.ParticipantStartStop
	case c.direct != nil:
		return c.direct.state()
	}
	return m.call.participant.State()
}

func (c *callMedia) hasFloorControl() bool { return c.participant != nil || c.direct != nil }

func (c *callMedia) floorDeadline() time.Time {
	switch {
	case c.direct != nil:
		return earliest(c.direct.grantAt, deadlineOf(c.direct.Deadline()))
	case c.participant != nil:
		return deadlineOf(c.participant.Deadline())
	}
	return time.Time{}
}

// Requesting reports whether a request for the floor awaits its outcome.
func (m *Machine) Requesting() bool {
	state := m.FloorState()
	return m.inCall() && m.call.pressed || state == floor.ParticipantPendingRequest || state == floor.ParticipantQueued
}

// Talkers returns the other users who have the floor.
func (m *Machine) Talkers() []floor.Talker {
	switch c := m.call; {
	case c == nil || !c.hasFloorControl():
		return nil
	case c.direct != nil:
		return c.direct.talkers
	}
	return m.call.participant.Talkers()
}

func (m *Machine) startFloor() (err error) {
	c := m.call
	if !c.info.FloorControl {
		return nil
	}
	// One who is listened to from afar tells where they are as they take the floor (TS 24.380 6.2.4.4.2 step 1c).
	var ackLocation *floor.Location
	if c.info.ListenedTo() && c.info.Incoming && c.start.Locate {
		ackLocation = new(m.request().Location)
	}
	t := c.start.Timers
	c.participant, err = floor.NewParticipant(floor.ParticipantConfig{
		SSRC: c.media.ControlSSRC, UserID: m.cfg.User, Queueing: c.media.Queueing, MaxPriority: c.media.FloorPriority,
		CallType: callType(c.info), Originating: !c.info.Incoming, ListenedTo: c.info.ListenedTo(),
		AcceptQueuedGrant: !m.cfg.ConfirmQueuedGrant, QueuePoll: queuePoll,
		AckLocation: ackLocation, AudioCutIn: c.start.AudioCutIn,
		T100: max(t.T100, 0), T101: max(t.T101, 0), T103: max(t.T103, 0), T104: max(t.T104, 0), T132: max(t.T132, 0),
	})
	return err
}

func callType(info call.Info) (bits floor.Indicator) {
	switch info.Priority {
	case emergency.Emergency:
		bits = floor.IndicatorEmergency
	case emergency.ImminentPeril:
		bits = floor.IndicatorImminentPeril
	}
	if info.Broadcast {
		bits |= floor.IndicatorBroadcast
	}
	return bits
}

// answered takes what a response made of an implicit request for the floor.
func (m *Machine) answered(start call.FloorStart) {
	if m.call.direct != nil && start == call.FloorPending {
		// A user who talks or waits presses too: that gives the burst or the request the rank of the user's upgrade.
		if err := m.feedFloor(m.request()); !errors.Is(err, floor.ErrState) {
			m.drop(FloorPort, err)
		}
	}
	if m.call.participant == nil {
		return
	}
	answered := floor.Answered{ImplicitRequest: start != call.FloorNotRequested, Granted: start == call.FloorGranted}
	if answered.ImplicitRequest {
		answered.Talk = m.request()
		if m.FloorState() != floor.ParticipantHasPermission {
			answered.AudioSSRC = new(m.call.media.SSRC)
		}
	}
	m.tellFloor(answered)
}

// request returns what a Floor Request of this user says.
func (m *Machine) request() floor.PressTalk {
	c := m.call
	press := floor.PressTalk{Priority: c.start.Priority}
	if !c.info.Incoming {
		press.FunctionalAlias = c.info.Alias
	}
	if m.cfg.Locate != nil && c.start.Locate {
		press.Location = m.cfg.Locate()
	}
	return press
}

func (m *Machine) actOnFloor(ev Event) error {
	if err := m.checkEstablished(); err != nil {
		return err
	}
	c := m.call
	if c.direct != nil {
		return m.actOnDirectFloor(ev)
	}
	if c.participant == nil {
		return ErrNoFloorControl
	}
	switch ev := ev.(type) {
	case PressTalk:
		if m.FloorState() == floor.ParticipantPendingRelease {
			c.pressed = true
			return nil
		}
		return m.feedFloor(m.request())
	case ReleaseTalk:
		if c.pressed { // the server has not heard of that press
			c.pressed = false
			return nil
		}
		return m.feedFloor(floor.ReleaseTalk{})
	case CancelQueued:
		return m.feedFloor(floor.CancelQueued{Users: ev.Users, FunctionalAlias: m.request().FunctionalAlias})
	case SetMediaFlow:
		return m.feedFloor(floor.SetMediaFlow{Resume: ev.Resume})
	}
	return m.feedFloor(floor.AskQueuePosition{})
}

// tellFloor is feedFloor for what no user waits on, and a call without floor control ignores.
func (m *Machine) tellFloor(ev floor.Event) {
	if m.call.hasFloorControl() {
		m.drop(FloorPort, m.feedFloor(ev))
	}
}

func (m *Machine) feedFloor(ev floor.Event) error {
	c := m.call
	if c.direct != nil {
		return m.feedDirectFloor(ev)
	}
	out, err := c.participant.Handle(m.now, ev)
	state := c.participant.State()
	if state != floor.ParticipantHasPermission {
		c.talk.endBurst()
	}
	for _, o := range out {
		switch o := o.(type) {
		case floor.Send:
			m.sendControl(o.Message)
		case floor.BroadcastDone:
			m.emit(Tell{Event: call.Hangup{Call: c.id}})
		default:
			m.emit(FloorChanged{What: o})
		}
	}
	m.followTalkers()
	if c.pressed && state != floor.ParticipantPendingRelease {
		c.pressed = false
		if state == floor.ParticipantHasNoPermission {
			m.tellFloor(m.request())
		}
	}
	return err
}
