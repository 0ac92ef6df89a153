package check

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/floor"
)

// A replay is a client's floor machine, run on what the capture shows. It gets no ticks:
// the client's own timers show in the messages that it repeats.
type replay struct {
	machine *floor.Participant // nil while the state is not known
	guessed bool               // from the client alone, whose request may be a repeat of one that was granted
	fresh   bool               // from one message of the server, which may answer a Floor Release not captured
	engaged time.Time          // when it last had to do with the floor
	told    time.Time          // when the server last changed what it may do

	asked   bool // a request, perhaps implicit, awaits its answer
	askedAt time.Time
	queued  bool
	request lastRequest
	polled  time.Time // when it last asked for its place in the queue, rightly or not

	holds     bool      // the server has granted the floor and not taken it back
	dual      bool      // beside another talker
	doubtful  bool      // the grant is revoked, or crossed a Floor Release
	used      time.Time // when it was granted or last carried speech
	talked    bool
	released  time.Time
	talkUntil time.Time // speech may still be on its way
}

// assume starts the machine again in a state that the capture implies.
func (r *replay) assume(now time.Time, state floor.ParticipantState) {
	r.machine, _ = floor.NewParticipant(floor.ParticipantConfig{Queueing: true, AcceptQueuedGrant: true})
	for _, event := range leadingTo[state] {
		_, _ = r.feed(now, event) // a new machine refuses none of them
	}
}

var leadingTo = map[floor.ParticipantState][]floor.Event{
	floor.ParticipantPendingRequest: {floor.PressTalk{}},
	floor.ParticipantQueued:         {floor.PressTalk{}, floor.Receive{Message: &floor.QueuePositionInfo{}}},
	floor.ParticipantHasPermission:  {floor.Answered{Granted: true}},
}

// stateClauses say what a client may send in each state.
var stateClauses = map[floor.ParticipantState]string{
	floor.ParticipantHasNoPermission: "6.2.4.3", floor.ParticipantPendingRequest: "6.2.4.4", floor.ParticipantHasPermission: "6.2.4.5",
	floor.ParticipantPendingRelease: "6.2.4.6", floor.ParticipantQueued: "6.2.4.9",
}

// answerClauses say when a server sends each of its answers.
var answerClauses = map[floor.Type]string{
	floor.TypeGranted: "6.3.4.3.3", floor.TypeDeny: "6.3.5.4.4", floor.TypeQueuePositionInfo: "6.3.5.4.7", floor.TypeRevoke: "6.3.5.5.5",
}

func (r *replay) feed(now time.Time, ev floor.Event) ([]floor.Output, error) {
	before := r.machine.State()
	out, err := r.machine.Handle(now, ev)
	if before != floor.ParticipantHasNoPermission || r.machine.State() != before {
		r.engaged = now
	}
	return out, err
}

func (r *replay) in(states ...floor.ParticipantState) bool {
	return r.machine != nil && slices.Contains(states, r.machine.State())
}

// expectGrant notes an offer that lets the server grant the floor with no Floor Request.
func (r *replay) expectGrant(now time.Time, timed bool) {
	r.asked, r.told = true, now
	if timed && !r.holds {
		r.askedAt, r.queued = now, false
	}
}

// fromClient hands the machine the user's action that a message stands for.
func (c *checker) fromClient(l *leg, m floor.Message) {
	var action floor.Event
	var before floor.ParticipantState
	switch m.(type) {
	case *floor.Request:
		action, before = floor.PressTalk{}, floor.ParticipantHasNoPermission
		if !l.holds && (l.askedAt.IsZero() || !l.in(floor.ParticipantPendingRequest, floor.ParticipantQueued)) {
			l.askedAt, l.queued = c.now, false
		}
		l.asked, l.released, l.request = true, time.Time{}, lastRequest{c.now, m.Header().SSRC}
	case *floor.Release:
		action, before = floor.ReleaseTalk{}, floor.ParticipantHasPermission
		if l.machine == nil || l.in(before) || c.now.Before(l.talkUntil) {
			l.talkUntil = c.now.Add(reordering)
		}
		l.askedAt, l.released = time.Time{}, c.now
		defer c.loseFloor(l)
	case *floor.QueuePositionRequest:
		action, before = floor.AskQueuePosition{}, floor.ParticipantQueued
		l.polled = c.now
	default:
		return
	}
	if l.machine == nil {
		l.assume(c.now, before)
		l.guessed, l.queued = true, before == floor.ParticipantQueued
	}
	state, engaged := l.machine.State(), l.engaged
	_, err := l.feed(c.now, action)
	switch {
	case err == nil:
		return
	case errors.Is(err, floor.ErrNotPermitted):
		if c.now.Sub(l.told) > crossing {
			c.find(l, ruleState.at("6.2.4.3.5"), "sent Floor Request after Floor Taken said that it may not")
		}
	case action == floor.PressTalk{}: // a repeat, unless it has used the grant that answered
		if l.holds && l.talked {
			c.find(l, ruleState.at(stateClauses[state]), "sent Floor Request in %q", state)
		}
		if state != floor.ParticipantPendingRelease {
			return
		}
	default:
		neverQueued := action == floor.AskQueuePosition{} && !l.queued
		if !l.fresh && (c.now.Sub(engaged) > repeats && !l.asked || neverQueued) {
			c.find(l, ruleState.at(stateClauses[state]), "sent %v in %q", m.Header().Type, state)
		} else {
			l.engaged = c.now
		}
		return
	}
	l.assume(c.now, floor.ParticipantPendingRequest)
}

// fromServer hands the machine a message, and reports whether it acknowledges it.
func (c *checker) fromServer(l *leg, m floor.Message) (acknowledged bool) {
	c.recognise(l, m)
	if l.machine == nil && !tellsState(m) {
		return false
	}
	l.fresh = l.machine == nil
	c.expect(l, m)
	before := l.machine.State()
	l.guessed = false
	out, _ := l.feed(c.now, floor.Receive{Message: m})
	if l.machine.State() != before {
		l.told = c.now
	}
	c.arbitration(l, m, before)
	return slices.ContainsFunc(out, func(o floor.Output) bool {
		send, ok := o.(floor.Send)
		return ok && send.Message.Header().Type == floor.TypeAck
	})
}

// tellsState is false for the message that one of several talkers gets as listeners do.
func tellsState(m floor.Message) bool {
	switch m := m.(type) {
	case *floor.Taken:
		return !bits(m.Indicator).Has(severalTalkers)
	case *floor.Idle:
		return !bits(m.Indicator).Has(floor.IndicatorDualFloor)
	case *floor.ReleaseMultiTalker, *floor.QueuedRequests, *floor.UnknownMessage:
		return false
	}
	return true
}

// expect judges a message that answers a request or a grant, and readies the machine for it.
func (c *checker) expect(l *leg, m floor.Message) {
	before, excused := floor.ParticipantPendingRequest, true
	recent := c.now.Sub(l.engaged) <= repeats
	// Where the SIP is missing, an upgrade may have carried a request (TS 24.380 14.2.5).
	upgraded := func(i *floor.Indicator) bool {
		l.asked = l.asked || l.callID == "" && bits(i).Has(floor.IndicatorEmergency|floor.IndicatorImminentPeril)
		return l.asked
	}
	switch m := m.(type) {
	case *floor.Granted:
		excused = upgraded(m.Indicator) || l.ambient || !l.onDemand && l.engaged.IsZero() && (l.callID != "" || l.phase == carrying)
	case *floor.Deny:
		excused = upgraded(m.Indicator) || recent
	case *floor.QueuePositionInfo:
		excused = upgraded(m.Indicator) || recent || c.now.Sub(l.polled) <= repeats
	case *floor.Revoke:
		before = floor.ParticipantHasPermission
		excused = l.asked || recent || m.Cause != nil && *m.Cause == floor.RevokeNoPermission
		defer func() { l.engaged = c.now }()
	default:
		before = floor.ParticipantHasNoPermission
	}
	idle := l.in(floor.ParticipantHasNoPermission)
	if idle && !excused {
		text := fmt.Sprintf("sent %v to %s, who is in %q and has asked for nothing", m.Header().Type, l.name(), l.machine.State())
		c.record(l, l.unheard(l.client, ruleState.at(answerClauses[m.Header().Type]).finding(c.packet.Number, c.packet.From, "", text)))
	}
	_, granted := m.(*floor.Granted)
	if l.machine == nil || idle && before == floor.ParticipantPendingRequest && (l.asked || granted) {
		l.assume(c.now, before)
	}
}
