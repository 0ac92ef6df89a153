package client

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/floor"
)

// Errors about the floor, for errors.Is.
var (
	ErrNoFloorControl = errors.New("client: the call has no floor control")
	ErrNoFloor        = errors.New("client: the user does not have the floor")
)

// queuePoll finds out if the server has dropped a queued request without a word.
const queuePoll = 10 * time.Second

type floorState struct {
	start       *call.StartMedia   // nil until the call is established
	participant *floor.Participant // nil without floor control
	floorAlarm  *alarm
	talkers     []floor.Talker
	earlyFloor  []floor.Message // what has overtaken the Connect
	pressed     bool            // again, before the server has confirmed the last release
	waiting     []*func(error)  // for the outcome of a request
}

// live reports whether the call is established and has not ended.
func (k *Call) live() bool { return k.start != nil && k.ports != nil }

func (k *Call) check() error {
	switch {
	case k.ports == nil:
		return call.ErrEnded
	case k.start == nil:
		return fmt.Errorf("%w: the call is not established", call.ErrState)
	}
	return nil
}

func (k *Call) startMedia(o call.StartMedia) {
	k.start = &o
	k.startSpeech()
	k.startFloor()
	if !k.info.Incoming {
		k.answered(o.Floor)
	}
	k.ports.replayEarly()
}

func (k *Call) startFloor() {
	if !k.info.FloorControl {
		return
	}
	m, t := &k.ports.media, k.start.Timers
	var ackLocation *floor.Location
	if k.info.ListenedTo() && k.info.Incoming && k.start.Locate { // TS 24.380 6.2.4.4.2 step 1c
		ackLocation = new(k.press().Location)
	}
	var err error
	k.participant, err = floor.NewParticipant(floor.ParticipantConfig{
		SSRC: m.ControlSSRC, UserID: k.c.user, Queueing: m.Queueing, MaxPriority: m.FloorPriority,
		CallType: k.callType(), Originating: !k.info.Incoming, ListenedTo: k.info.ListenedTo(),
		AcceptQueuedGrant: !k.c.cfg.Calls.ConfirmQueuedGrant, QueuePoll: queuePoll,
		AckLocation: ackLocation, AudioCutIn: k.start.AudioCutIn,
		T100: max(t.T100, 0), T101: max(t.T101, 0), T103: max(t.T103, 0), T104: max(t.T104, 0), T132: max(t.T132, 0),
	})
	if err != nil {
		k.c.log.Error("starting floor control", "error", err)
	}
	k.floorAlarm = k.c.newAlarm(func() { k.tellFloor(floor.Tick{}) })
}

func (k *Call) stopFloor() {
	if k.participant != nil {
		k.participant, k.talkers, k.pressed = nil, nil, false
		k.floorAlarm.stop()
	}
	k.decided(call.ErrEnded)
}

func (k *Call) callType() (bits floor.Indicator) {
	switch k.info.Priority {
	case emergency.Emergency:
		bits = floor.IndicatorEmergency
	case emergency.ImminentPeril:
		bits = floor.IndicatorImminentPeril
	}
	if k.info.Broadcast {
		bits |= floor.IndicatorBroadcast
	}
	return bits
}

// change takes the call's new Info.
func (k *Call) change(info call.Info) {
	before := k.callType()
	k.info = info
	switch {
	case !info.FloorControl:
		k.stopFloor()
	case k.callType() != before:
		k.tellFloor(floor.SetCallType{CallType: k.callType()})
	}
}

// renegotiated takes the ports' new media.
func (k *Call) renegotiated() {
	m := &k.ports.media
	k.tellFloor(floor.Negotiated{SSRC: new(m.ControlSSRC), Queueing: m.Queueing, MaxPriority: m.FloorPriority})
}

// answered takes what a response made of an implicit request for the floor.
func (k *Call) answered(start call.FloorStart) {
	answered := floor.Answered{ImplicitRequest: start != call.FloorNotRequested, Granted: start == call.FloorGranted}
	if answered.ImplicitRequest {
		answered.Talk = k.press()
		if k.participant != nil && k.participant.State() != floor.ParticipantHasPermission {
			answered.AudioSSRC = new(k.ports.media.SSRC)
		}
	}
	k.tellFloor(answered)
}

func (k *Call) press() floor.PressTalk {
	press := floor.PressTalk{Priority: k.start.Priority}
	if !k.info.Incoming {
		press.FunctionalAlias = k.info.Alias
	}
	if locate := k.c.hooks.talkerLocation; locate != nil && k.start.Locate {
		press.Location = locate()
	}
	return press
}

// receiveFloor takes a floor control message that came by unicast.
func (k *Call) receiveFloor(m floor.Message) {
	if !k.staleFloor(m, false) {
		k.tellFloor(floor.Receive{Message: m})
	}
}

// tellFloor is feedFloor for what a call without floor control ignores.
func (k *Call) tellFloor(ev floor.Event) {
	if k.participant == nil {
		return
	}
	if err := k.feedFloor(ev); err != nil {
		k.c.log.Warn("floor control", "error", err)
	}
}

func (k *Call) feedFloor(ev floor.Event) error {
	p := k.participant
	out, err := p.Handle(time.Now(), ev)
	k.floorAlarm.set(p.Deadline())
	if _, speech := ev.(floor.ReceiveMedia); speech && len(out) == 0 {
		return err
	}
	k.talkers = p.Talkers()
	if p.State() != floor.ParticipantHasPermission {
		k.packetizer.EndBurst()
	}
	for _, o := range out {
		switch o := o.(type) {
		case floor.Send:
			k.ports.sendControl(o.Message)
			continue
		case floor.BroadcastDone:
			k.c.later(func() { k.c.tell(call.Hangup{Call: k.id}) })
			continue
		case floor.TalkGranted:
			k.decided(nil)
		case floor.TalkDenied:
			k.decided(fmt.Errorf("%w: denied: %v", ErrNoFloor, o.Cause))
		case floor.TalkAbandoned:
			k.decided(fmt.Errorf("%w: %v", ErrNoFloor, o.Reason))
		}
		k.c.emit(FloorChanged{k, o})
	}
	if k.pressed && p.State() != floor.ParticipantPendingRelease {
		if k.pressed = false; p.State() == floor.ParticipantHasNoPermission {
			k.tellFloor(k.press())
		}
	}
	if !k.asking() {
		k.decided(ErrNoFloor)
	}
	return err
}

func (k *Call) asking() bool {
	state := k.participant.State()
	return k.pressed || state == floor.ParticipantPendingRequest || state == floor.ParticipantQueued
}

func (k *Call) decided(err error) {
	for _, done := range k.waiting {
		(*done)(err)
	}
	k.waiting = nil
}

// onFloor takes the lock for an action that needs floor control.
func (k *Call) onFloor(action func() error) error {
	return k.c.act(func() error {
		if err := k.check(); err != nil {
			return err
		}
		if k.participant == nil {
			return ErrNoFloorControl
		}
		return action()
	})
}

func (k *Call) actOnFloor(ev floor.Event) error {
	return k.onFloor(func() error { return k.feedFloor(ev) })
}

// PressTalk asks for the floor and returns at once. [FloorChanged] tells the outcome.
func (k *Call) PressTalk() error { return k.onFloor(k.pressTalk) }

func (k *Call) pressTalk() error {
	if k.participant.State() == floor.ParticipantPendingRelease {
		k.pressed = true
		return nil
	}
	return k.feedFloor(k.press())
}

// Talk asks for the floor, unless it has been asked for, and waits for it, in the
// queue if need be. If it is not granted, the error matches [ErrNoFloor]. Ending ctx
// withdraws the request. In a call without floor control it returns at once.
func (k *Call) Talk(ctx context.Context) error {
	var waiter func(error)
	err := k.c.await(ctx, func(done func(error)) error {
		if err := k.check(); err != nil {
			return err
		}
		if k.participant == nil || k.participant.State() == floor.ParticipantHasPermission {
			done(nil)
			return nil
		}
		if !k.asking() {
			if err := k.pressTalk(); err != nil {
				return err
			}
		}
		waiter, k.waiting = done, append(k.waiting, &waiter)
		return nil
	})
	if err != nil && ctx.Err() != nil && waiter != nil {
		k.c.whileOpen(func() {
			k.waiting, k.pressed = slices.DeleteFunc(k.waiting, func(w *func(error)) bool { return w == &waiter }), false
			k.tellFloor(floor.ReleaseTalk{})
		})
	}
	return err
}

// ReleaseTalk gives up the floor, or withdraws the request for it.
func (k *Call) ReleaseTalk() error {
	return k.onFloor(func() error {
		k.pressed = false
		return k.feedFloor(floor.ReleaseTalk{})
	})
}

// AskQueuePosition asks where a queued request stands. [floor.TalkQueued] answers.
func (k *Call) AskQueuePosition() error { return k.actOnFloor(floor.AskQueuePosition{}) }

// CancelQueued asks the server to drop those users' queued requests, or with none everyone's.
func (k *Call) CancelQueued(users ...string) error {
	return k.onFloor(func() error {
		return k.feedFloor(floor.CancelQueued{Users: users, FunctionalAlias: k.press().FunctionalAlias})
	})
}

// SetMediaFlow asks the server to stop or resume sending the call's speech.
func (k *Call) SetMediaFlow(resume bool) error {
	return k.actOnFloor(floor.SetMediaFlow{Resume: resume})
}

// FloorState returns the state of floor control, which is Start-stop while there is none.
func (k *Call) FloorState() floor.ParticipantState {
	return read(k.c, func() floor.ParticipantState {
		if k.participant == nil {
			return floor.ParticipantStartStop
		}
		return k.participant.State()
	})
}

// Talkers returns the other users who have the floor.
func (k *Call) Talkers() []floor.Talker {
	return read(k.c, func() []floor.Talker { return slices.Clone(k.talkers) })
}
