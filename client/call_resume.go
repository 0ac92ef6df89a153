package client

import (
	"cmp"
	"context"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/floor"
)

// When a group or a client changes nodes, the floor is lost, and mostly a new call takes the old one's place. A user who
// still holds the button goes on in it. Only speech that keeps coming, or a [Call.Talk] that still waits, shows that: an
// application that has dropped the old call may never report the release, and must not be left with an open microphone.

// A call that is moved is back within moveTime, and one whose node has failed within takeOverTime.
const moveTime, takeOverTime = 3 * time.Second, 10 * time.Second

// askAgainAfter is the pause between the floor requests of a user who is alone in the new call.
const askAgainAfter = 100 * time.Millisecond

// A resumption is a call's part in that.
type resumption struct {
	held   bool      // the user has the floor, or has lost it by nobody's choice
	asking bool      // the client has asked for it again
	until  time.Time // up to which another call may take this one's place
	next   *Call     // the one that has
	found  waiters

	othersBy time.Time // up to which the other members may still be on their way into this call
	askAgain *alarm    // nil unless it runs
}

func (r *resumption) letGo() {
	if r.askAgain != nil {
		r.askAgain.stop()
	}
	r.held, r.asking, r.askAgain = false, false, nil
}

func (k *Call) mayResume() bool {
	info := k.info
	return k.c.hasOtherNodes() && !k.direct && !k.left && k.wasEstablished && info.FloorControl && !info.Broadcast &&
		(info.Kind == call.Prearranged || info.Kind == call.Chat || info.Kind == call.Private && info.Priority == emergency.Emergency)
}

// noteHold follows the floor. A new host that has granted nothing says that the floor is idle, or that the user may not talk.
func (k *Call) noteHold(what floor.Output) {
	r := &k.resume
	switch what := what.(type) {
	case floor.TalkGranted:
		r.held, r.asking = true, false
	case floor.TalkDenied, floor.TalkAbandoned, floor.TalkQueued:
		r.held, r.asking = false, false
	case floor.TalkRevoked:
		r.held = r.held && what.Cause == floor.RevokeNoPermission
	case floor.TalkersChanged:
		r.held = r.held && (r.asking || k.floorState() == floor.ParticipantHasPermission)
	}
}

// outwaits reports a denial that says only that the user is the first to be back (TS 24.380 6.3.4.3.3), and has the
// request made again.
func (k *Call) outwaits(what floor.Output) bool {
	r := &k.resume
	denial, denied := what.(floor.TalkDenied)
	wanted := r.asking || len(k.waiting) > 0
	if !denied || denial.Cause != floor.DenyOnlyOneParticipant || !wanted || !time.Now().Before(r.othersBy) {
		return false
	}
	if r.askAgain == nil {
		r.askAgain = k.c.newAlarm(func() {
			r.askAgain = nil
			if k.ports == nil || k.requesting() || k.floorState() == floor.ParticipantHasPermission {
				return
			}
			if err := k.press(); err != nil {
				r.letGo()
				k.decided(err)
			}
		})
		r.askAgain.set(time.Now().Add(askAgainAfter), true)
	}
	return true
}

// awaitSuccessor follows the end of a call.
func (k *Call) awaitSuccessor() {
	c := k.c
	if !k.mayResume() || c.closing {
		return
	}
	wait := moveTime
	if k.err != nil || k.info.Priority != emergency.Normal {
		wait = takeOverTime
	}
	k.resume.until = time.Now().Add(wait)
	for target, other := range c.calls.interrupted {
		if time.Now().After(other.resume.until) {
			delete(c.calls.interrupted, target)
		}
	}
	c.calls.interrupted[k.resumeKey()] = k
	for _, other := range c.calls.byID { // the new call may have come first
		if other.number > k.number && other.wasEstablished {
			other.succeed()
		}
	}
}

func (k *Call) resumeKey() string { return cmp.Or(k.info.Group, k.info.Peer) }

// succeed has a call that is established take the place of one that has just ended.
func (k *Call) succeed() {
	old := k.c.calls.interrupted[k.resumeKey()]
	if old == nil || !k.mayResume() || time.Now().After(old.resume.until) {
		return
	}
	delete(k.c.calls.interrupted, k.resumeKey())
	old.resume.next, k.resume.held = k, k.resume.held || old.resume.held
	k.resume.othersBy = time.Now().Add(moveTime)
	old.resume.found.wake(nil)
}

// latest returns the call that stands in k's place by now.
func (k *Call) latest() *Call {
	for k.resume.next != nil {
		k = k.resume.next
	}
	return k
}

// successor waits for the call that takes the place of one that has ended, and returns nil if none does.
func (k *Call) successor(ctx context.Context) *Call {
	ctx, cancel := context.WithDeadline(ctx, read(k.c, func() time.Time { return k.resume.until }))
	defer cancel()
	_ = k.c.await(ctx, func(done func(error)) error { // next tells the outcome
		if k.resume.next != nil {
			done(nil)
		} else {
			k.resume.found = append(k.resume.found, done)
		}
		return nil
	})
	return read(k.c, func() *Call { return k.resume.next })
}

// bridges reports that speech falls into the gap of a move, and asks for the floor again as soon as it can.
func (k *Call) bridges() bool {
	r := &k.resume
	switch {
	case !r.held || k.floorState() == floor.ParticipantHasPermission || !k.mayResume():
		return false
	case k.ports == nil:
		return time.Now().Before(r.until)
	case !k.requesting():
		r.othersBy = time.Now().Add(moveTime)
		r.asking = k.press() == nil
		r.held = r.asking
	}
	return r.asking
}
