package floor

import (
	"errors"
	"time"
)

// ParticipantConfig configures a [Participant]. The zero value is a listener in
// an established normal call, with the usual timers.
type ParticipantConfig struct {
	SSRC        uint32    // for the RTCP header: one's own, or the server's mc_floor_ssrc
	UserID      string    // one's own MCPTT ID, to know oneself among several talkers
	Queueing    bool      // mc_queueing was negotiated
	MaxPriority *uint8    // the negotiated mc_priority; nil leaves the limit to the server
	CallType    Indicator // the broadcast, system, emergency or imminent peril bit; zero is normal

	// Originating starts in Start-stop, storing messages until [Answered].
	Originating bool
	// ListenedTo marks the user who is listened to in an ambient listening call,
	// and so takes a grant unasked and silently.
	ListenedTo bool
	// AckLocation goes into the Floor Ack of a Floor Granted. Set it in a remotely
	// initiated ambient listening call, if the user's profile allows (6.2.4.4.2).
	AckLocation *Location
	// AudioCutIn marks an audio cut-in group, which has no queue to cancel.
	AudioCutIn bool
	// AcceptQueuedGrant takes the floor at once when a queued request is
	// granted, with no [TalkOffered]: right if the user holds the button down.
	AcceptQueuedGrant bool
	// AckRelease asks the server to acknowledge each Floor Release.
	AckRelease bool
	// QueuePoll, if set, asks for the queue position this often while queued.
	// Without it a request waits for ever once the message that ended it is lost.
	QueuePoll time.Duration

	T100 time.Duration // between Floor Releases, none of which is sent after 6 s; 1 s
	T101 time.Duration // between Floor Requests; 1 s
	T103 time.Duration // end of received media; 4 s
	T104 time.Duration // between Floor Queue Position Requests; 1 s
	T132 time.Duration // for the user to accept a queued grant; 2 s
	T134 time.Duration // for the result of a CancelQueued; 2 s

	C100, C101, C104 int // how often each message is sent in all; 3

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// Participant is a client's floor control machine for one call (TS 24.380 6.2.4).
//
// It takes [PressTalk], [ReleaseTalk], [AskQueuePosition], [CancelQueued] and
// [SetMediaFlow] from the user; [Negotiated], [Answered], [SetCallType],
// [CallEnding] and [CallEnded] from call control; and [Receive], [ReceiveMedia]
// and [Tick]. Send voice only in [ParticipantHasPermission].
type Participant struct {
	step
	config ParticipantConfig
	state  ParticipantState
	view   floorView

	startedAsBroadcast bool
	stored             []Message // received in Start-stop
	talk               PressTalk // the request under way
	implicit           bool      // and no Floor Request has been sent for it
	offer              *Granted  // awaits the user while T132 runs
	releaseBits        Indicator // to add to the Floor Release
	audioSSRC          *uint32

	overriding, overridden bool // its side of a dual floor, while it has permission

	// early is an unasked grant, which may have overtaken the answer to a
	// re-INVITE; it is good until earlyUntil.
	early      *Granted
	earlyUntil time.Time

	t100, t101, t104, t132, t134, poll timer
}

// releaseRepeats is the time within which all repeats of a Floor Release fall
// (table 11.1.1-1, NOTE 1).
const releaseRepeats = 6 * time.Second

// NewParticipant returns a participant in "U: has no permission" or, if it is
// originating, in Start-stop.
func NewParticipant(c ParticipantConfig) (*Participant, error) {
	err := errors.Join(applyDefaults([]setting[time.Duration]{
		{"T100", &c.T100, time.Second}, {"T101", &c.T101, time.Second},
		{"T103", &c.T103, defaultT1}, {"T104", &c.T104, time.Second},
		{"T132", &c.T132, 2 * time.Second}, {"T134", &c.T134, 2 * time.Second},
		{"QueuePoll", &c.QueuePoll, 0},
	}), applyDefaults([]setting[int]{{"C100", &c.C100, 3}, {"C101", &c.C101, 3}, {"C104", &c.C104, 3}}),
		checkEncodable(&Ack{Location: c.AckLocation}))
	if err != nil {
		return nil, err
	}
	c.C100 = min(c.C100, 1+int((releaseRepeats-1)/c.T100))
	p := &Participant{config: c, startedAsBroadcast: c.CallType.Has(IndicatorBroadcast)}
	if !c.Originating {
		p.state = ParticipantHasNoPermission // a callee starts as a listener (6.2.4.2.3)
	}
	return p, nil
}

// State returns the current state.
func (p *Participant) State() ParticipantState { return p.state }

// AudioSSRC returns the SSRC that the server last told this user's RTP to carry.
func (p *Participant) AudioSSRC() (ssrc uint32, ok bool) {
	return valueOr(p.audioSSRC, 0), p.audioSSRC != nil
}

// Talkers returns the other users who have the floor, known from the server's
// messages or from their media.
func (p *Participant) Talkers() []Talker { return p.view.list() }

// Deadline returns when to hand in a [Tick], if any timer runs.
func (p *Participant) Deadline() (time.Time, bool) {
	var first timer
	first.keepEarliest(&p.t100, &p.t101, &p.t104, &p.t132, &p.t134, &p.poll)
	for i := range p.view.talkers {
		first.keepEarliest(&p.view.talkers[i].t103)
	}
	return first.at, first.running
}

// Handle applies one event and returns what to do.
func (p *Participant) Handle(now time.Time, ev Event) ([]Output, error) {
	p.now = now
	var err error
	switch ev := ev.(type) {
	case ReceiveMedia:
		p.receiveMedia(ev.SSRC)
	case Receive:
		p.receive(ev.Message)
	case Tick:
		p.tick()
	case PressTalk:
		err = p.press(ev)
	case ReleaseTalk:
		err = p.letGo()
	case AskQueuePosition:
		err = p.askPosition()
	case CancelQueued:
		err = p.cancelQueued(ev)
	case SetMediaFlow:
		err = p.setMediaFlow(ev.Resume)
	case Negotiated:
		p.config.SSRC = valueOr(ev.SSRC, p.config.SSRC)
		p.config.Queueing, p.config.MaxPriority = ev.Queueing, ev.MaxPriority
	case Answered:
		err = p.answered(ev)
	case SetCallType:
		p.config.CallType, p.view.barred = ev.CallType, false
	case CallEnding:
		p.end(ParticipantReleasing)
	case CallEnded:
		p.end(ParticipantStartStop)
	default:
		err = foreign(ev)
	}
	return p.flush(err)
}

// enter changes state. Each of these timers belongs to one state.
func (p *Participant) enter(state ParticipantState) {
	p.state, p.offer, p.overriding, p.overridden = state, nil, false, false
	p.t100, p.t101, p.t104, p.t132, p.poll = timer{}, timer{}, timer{}, timer{}, timer{}
}

// end is the release of the call, step 1 or 2.
func (p *Participant) end(state ParticipantState) {
	*p = Participant{step: p.step, config: p.config, state: state, startedAsBroadcast: p.startedAsBroadcast}
}

func (p *Participant) inCall() bool {
	return p.state != ParticipantStartStop && p.state != ParticipantReleasing
}

// answered is 6.2.4.2.2, and its like for a re-INVITE.
func (p *Participant) answered(a Answered) error {
	if p.state == ParticipantReleasing {
		return forbidden("Answered", p.state)
	}
	if err := checkEncodable(p.requestFor(a.Talk)); err != nil {
		return err
	}
	if a.AudioSSRC != nil {
		p.audioSSRC = a.AudioSSRC
	}
	if p.state == ParticipantStartStop {
		p.enter(ParticipantHasNoPermission)
	}
	if a.ImplicitRequest || a.Granted {
		p.requestImplicitly(a)
	}
	stored := p.stored
	p.stored = nil
	for _, m := range stored {
		p.receive(m)
	}
	return nil
}

func (p *Participant) requestImplicitly(a Answered) {
	switch {
	case p.state == ParticipantHasPermission:
	case p.offer != nil:
		p.takeFloor(p.offer)
	case p.early != nil && p.now.Before(p.earlyUntil):
		p.acknowledge(p.early)
		p.takeFloor(p.early)
	case a.Granted:
		p.takeFloor(&Granted{})
	default:
		p.awaitAnswer(a.Talk)
		p.implicit = true
	}
}

func (p *Participant) tick() {
	c := &p.config
	if p.t101.expired(p.now) {
		p.repeatRequest()
	}
	if p.t100.expired(p.now) {
		if p.t100.repeat(p.now, c.T100, c.C100) {
			p.sendRelease()
		} else {
			p.enter(ParticipantHasNoPermission)
		}
	}
	if p.t104.expired(p.now) {
		if p.t104.repeat(p.now, c.T104, c.C104) {
			p.send(&QueuePositionRequest{SSRC: c.SSRC})
		} else {
			p.emit(TalkAbandoned{AbandonNoAnswer})
			p.release()
		}
	}
	if p.t132.expired(p.now) {
		p.emit(TalkAbandoned{AbandonNotAccepted})
		p.sendRelease()
		p.enter(ParticipantHasNoPermission)
	}
	if p.poll.expired(p.now) {
		p.requestPosition()
	}
	if p.t134.expired(p.now) {
		p.emit(CancelQueuedDone{})
	}
	for _, t := range p.view.expire(p.now) {
		p.emit(TalkerStopped{t})
	}
}

func (p *Participant) send(m Message) { p.emit(Send{m}) }

func (p *Participant) indicator() Indicator {
	return indicatorFor(p.config.CallType&specialCallBits, p.config.Queueing)
}
