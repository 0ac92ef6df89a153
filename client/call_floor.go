package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup/clientmedia"
	"github.com/go-mcptt/mcptt/floor"
)

// Errors about the floor, for errors.Is.
var (
	ErrNoFloorControl = clientmedia.ErrNoFloorControl
	ErrNoFloor        = clientmedia.ErrNoFloor
)

// floorChanged tells the user, and those who wait in [Call.Talk].
func (k *Call) floorChanged(what floor.Output) {
	if k.outwaits(what) {
		return
	}
	k.noteHold(what)
	switch what := what.(type) {
	case floor.TalkGranted:
		k.decided(nil)
	case floor.TalkDenied:
		k.decided(fmt.Errorf("%w: denied: %v", ErrNoFloor, what.Cause))
	case floor.TalkAbandoned:
		k.decided(fmt.Errorf("%w: %v", ErrNoFloor, what.Reason))
	}
	k.c.emit(FloorChanged{k, what})
}

func (k *Call) decided(err error) {
	for _, done := range k.waiting {
		(*done)(err)
	}
	k.waiting = nil
}

// PressTalk asks for the floor and returns at once. [FloorChanged] tells the outcome. If the
// server has yet to confirm the last release, the request goes as soon as it has.
func (k *Call) PressTalk() error { return k.c.act(func() error { return k.latest().press() }) }

func (k *Call) press() error { return k.feedMedia(clientmedia.PressTalk{}) }

func (k *Call) requesting() bool {
	return k.ports != nil && (k.ports.machine.Requesting() || k.resume.askAgain != nil)
}

// Talk asks for the floor, unless it has been asked for, and waits for it, in the
// queue if need be. If it is not granted, the error matches [ErrNoFloor]. Ending ctx
// withdraws the request. In a call without floor control it returns at once.
//
// In a cluster a call may end because it moves. Talk then waits for the call that takes its
// place. From then on PressTalk, Talk, ReleaseTalk, SendAMRWB and SendPCMU act on that one.
func (k *Call) Talk(ctx context.Context) error {
	for {
		err := k.talk(ctx)
		if err == nil || ctx.Err() != nil || read(k.c, func() bool { return k.ports != nil }) {
			return err
		}
		k = k.successor(ctx)
		if k == nil {
			return cmp.Or(ctx.Err(), err)
		}
	}
}

func (k *Call) talk(ctx context.Context) error {
	var waiter func(error)
	err := k.c.await(ctx, func(done func(error)) error {
		if k.floorState() == floor.ParticipantHasPermission {
			done(nil)
			return nil
		}
		if !k.requesting() {
			err := k.press()
			if errors.Is(err, ErrNoFloorControl) || err == nil && k.floorState() == floor.ParticipantHasPermission {
				done(nil)
				return nil
			} else if err != nil {
				return err
			}
		}
		waiter, k.waiting = done, append(k.waiting, &waiter)
		return nil
	})
	if err != nil && ctx.Err() != nil && waiter != nil {
		k.c.whileOpen(func() {
			k.waiting = slices.DeleteFunc(k.waiting, func(w *func(error)) bool { return w == &waiter })
			_ = k.release() // the request may have ended meanwhile
		})
	}
	return err
}

// ReleaseTalk gives up the floor, or withdraws the request for it.
func (k *Call) ReleaseTalk() error { return k.c.act(func() error { return k.latest().release() }) }

func (k *Call) release() error {
	k.resume.letGo()
	return k.feedMedia(clientmedia.ReleaseTalk{})
}

// AskQueuePosition asks where a queued request stands. [floor.TalkQueued] answers.
func (k *Call) AskQueuePosition() error { return k.actOnMedia(clientmedia.AskQueuePosition{}) }

// CancelQueued asks the server to drop those users' queued requests, or with none everyone's.
func (k *Call) CancelQueued(users ...string) error {
	return k.actOnMedia(clientmedia.CancelQueued{Users: users})
}

// SetMediaFlow asks the server to stop or resume sending the call's speech.
func (k *Call) SetMediaFlow(resume bool) error {
	return k.actOnMedia(clientmedia.SetMediaFlow{Resume: resume})
}

// FloorState returns the state of floor control, which is Start-stop while there is none.
func (k *Call) FloorState() floor.ParticipantState { return read(k.c, k.floorState) }

func (k *Call) floorState() floor.ParticipantState {
	if k.ports == nil {
		return floor.ParticipantStartStop
	}
	return k.ports.machine.FloorState()
}

// Talkers returns the other users who have the floor.
func (k *Call) Talkers() []floor.Talker {
	return read(k.c, func() []floor.Talker {
		if k.ports == nil {
			return nil
		}
		return k.ports.machine.Talkers()
	})
}
