package demo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/media"
)

// A radio is one user's client, with the moments that the story waits for.
type radio struct {
	*client.Client
	stage   *stage
	index   int
	call    *client.Call
	joined  chan *client.Call
	floor   chan floor.Output // answers to the user's own requests
	spoken  atomic.Uint32     // frames
	alerted atomic.Bool       // another user's alert stands
}

func (s *stage) newRadio(c *client.Client, index int) *radio {
	return &radio{Client: c, stage: s, index: index, joined: make(chan *client.Call, 1), floor: make(chan floor.Output, 16)}
}

func (r *radio) tell(format string, args ...any) { r.stage.tell(names[r.index], format, args...) }

func nameOf(uri string) string {
	name, _, _ := strings.Cut(strings.TrimPrefix(uri, "sip:"), "@")
	return name
}

// narrate prints what the user would see, until the client is closed.
func (r *radio) narrate() {
	for ev := range r.Events() {
		switch ev := ev.(type) {
		case client.CallEstablished:
			r.tell("is in the call, %s", protection(ev.Info.Encrypted))
			transcript := r.stage.current()
			r.stage.tasks.Go(func() {
				for audio := range ev.Call.Audio() {
					transcript.hear(r.index, audio.Frames)
				}
			})
			r.joined <- ev.Call
		case client.CallChanged:
			if ev.By != "" && ev.By != r.User() {
				r.tell("sees that %s made the call's priority %v", nameOf(ev.By), ev.Info.Priority)
			}
		case client.FloorChanged:
			r.narrateFloor(ev.What)
		case client.AlertReceived:
			r.tell("gets the emergency alert of %s", nameOf(ev.User))
			r.alerted.Store(true)
		case client.AlertCancelled:
			r.tell("sees that the alert of %s is over", nameOf(ev.User))
			r.alerted.Store(false)
		case client.CallEnded:
			r.tell("has left the call")
		}
	}
}

func protection(encrypted bool) string {
	if encrypted {
		return "encrypted end to end"
	}
	return "in the clear"
}

func (r *radio) narrateFloor(what floor.Output) {
	switch what := what.(type) {
	case floor.TalkersChanged:
		r.tell("hears %s", cmp.Or(nameOf(what.Talkers[len(what.Talkers)-1].UserID), "somebody"))
		return
	case floor.TalkGranted:
		r.tell("is granted the floor, and talks")
	case floor.TalkQueued:
		r.tell("is queued at position %d", what.Position)
	case floor.TalkRevoked:
		r.tell("has the floor revoked: %v", what.Cause)
	case floor.TalkDenied:
		r.tell("is denied the floor: %v", what.Cause)
	case floor.NobodyTalks:
		if r.spoken.Load() == 0 {
			return
		}
		r.tell("sees that the floor is idle")
	default:
		return
	}
	select {
	case r.floor <- what:
	default: // the story has gone wrong, and fails by itself
	}
}

func (r *radio) join(ctx context.Context) error {
	select {
	case r.call = <-r.joined:
		return nil
	case <-ctx.Done():
		return fmt.Errorf("%s was not called: %w", names[r.index], ctx.Err())
	}
}

// await waits for one kind of floor output.
func await[T floor.Output](ctx context.Context, r *radio) error {
	for {
		select {
		case output := <-r.floor:
			if _, ok := output.(T); ok {
				return nil
			}
		case <-ctx.Done():
			return fmt.Errorf("%s waited in vain for %T: %w", names[r.index], *new(T), ctx.Err())
		}
	}
}

// speak sends frames at the pace of speech.
func (r *radio) speak(ctx context.Context, frames int) error {
	for range frames {
		if err := r.stage.current().say(word{uint8(r.index), uint8(r.spoken.Add(1))}, r.call.SendAMRWB); err != nil {
			return err
		}
		select {
		case <-time.After(media.FrameDuration):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

// speakUntilRevoked goes on for as long as the client lets it.
func (r *radio) speakUntilRevoked(ctx context.Context) error {
	const tenSeconds = 500
	err := r.speak(ctx, tenSeconds)
	if errors.Is(err, client.ErrNoFloor) {
		return await[floor.TalkRevoked](ctx, r)
	}
	return errors.Join(fmt.Errorf("%s was not pre-empted", names[r.index]), err)
}

func (r *radio) press() error {
	r.tell("presses to talk")
	return r.call.PressTalk()
}

func (r *radio) release() error {
	r.tell("lets go")
	return r.call.ReleaseTalk()
}

// leftAlone waits for the server to end a call that has nobody else in it.
func (r *radio) leftAlone(ctx context.Context) error {
	select {
	case <-r.call.Done():
		return r.call.Err()
	case <-ctx.Done():
		return fmt.Errorf("the call did not end: %w", ctx.Err())
	}
}

// waitUntil gives packets on their way a moment to arrive.
func waitUntil(ctx context.Context, done func() bool) {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	waitFor(ctx, done)
}

// waitFor reports false if ctx ends first.
func waitFor(ctx context.Context, done func() bool) bool {
	for !done() {
		if ctx.Err() != nil {
			return false
		}
		time.Sleep(5 * time.Millisecond)
	}
	return true
}
