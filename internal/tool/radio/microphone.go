package radio

import (
	"context"
	"encoding/binary"
	"errors"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/media"
)

// talkingIn returns the call that gets the microphone: one in which the user has the floor, or
// else the current one if it has no floor control. A file that plays takes the microphone's place.
func (r *Radio) talkingIn() (found *line) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.playing.Load() {
		return nil
	}
	for _, l := range r.calls() {
		if l.talking && (found == nil || l == r.current) {
			found = l
		}
	}
	if found != nil {
		r.held = found
	} else if r.held != nil { // speech that goes on gets the floor back after a move, or else fails
		return r.held
	}
	if l := r.current; found == nil && l != nil && l.connected && !l.Info().FloorControl {
		return l
	}
	return found
}

// letGo returns the call for which the button was held, if any.
func (r *Radio) letGo() (l *line) {
	r.mu.Lock()
	defer r.mu.Unlock()
	l, r.held = r.held, nil
	return l
}

// betweenCalls reports that the button is held while its call moves.
func (r *Radio) betweenCalls() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.held != nil && r.held.over
}

// transmit reads the microphone all the time, since starting it at a grant would cut the first word.
func (r *Radio) transmit(ctx context.Context, from *program) {
	var (
		to     *line
		out    *sender
		failed bool // in this burst, which is said once
	)
	defer func() { out.close() }()
	samples := make([]int16, media.FrameSamples)
	for binary.Read(from.pipe, binary.LittleEndian, samples) == nil {
		var err error
		if l := r.talkingIn(); l != to {
			out.close()
			to, out, failed = l, nil, false
			if l != nil {
				out, err = newSender(l.Call, media.AMRWBClockRate)
			}
		}
		if out != nil {
			err = out.sendLive(samples)
		}
		if err != nil {
			r.letGo()
		}
		// The floor or the call may end before the event that says so is shown.
		if err != nil && !failed && !errors.Is(err, client.ErrNoFloor) && !errors.Is(err, call.ErrEnded) {
			failed = true
			r.say("call %d: you are NOT heard: %v", to.number, err)
		}
	}
	if err := from.stop(); ctx.Err() == nil {
		r.say("the MICROPHONE has failed: %v", err)
	}
}
