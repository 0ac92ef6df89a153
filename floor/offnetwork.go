package floor

import (
	"errors"
	"fmt"
	"time"
)

// OffNetworkConfig configures an [OffNetwork]. It needs SSRC and UserID; the rest
// defaults to a normal group call without queueing, with the usual timers.
type OffNetworkConfig struct {
	SSRC     uint32    // of this radio's floor messages and of its RTP alike; draw it at random
	UserID   string    // one's own MCPTT ID
	CallType Indicator // the broadcast, system, emergency or imminent peril bit; zero is normal
	Private  bool      // a private call, in which a silent radio grants the other's request
	Queueing bool      // the group's QueueUsage, or mc_queueing from both ends of a private call

	// MaxPriority returns the highest floor priority that a user may have: the lower
	// of the group's UserPriority and the service's NumLevelHierarchy (7.2.1.2).
	// If it is nil, every request has the priority that it names.
	MaxPriority func(userID string) uint8
	// AcceptQueuedGrant takes the floor at once when a queued request is
	// granted, with no [TalkOffered]: right if the user holds the button down.
	AcceptQueuedGrant bool

	T201 time.Duration // between Floor Requests; 40 ms
	T203 time.Duration // end of received media; 4 s
	T204 time.Duration // between Floor Queue Position Requests; 80 ms
	T205 time.Duration // between Floor Granted messages; 80 ms
	T206 time.Duration // from the grant to [TalkEnding]; 27 s
	T207 time.Duration // from then to the end of the talk time; 3 s
	T230 time.Duration // of silence until [Inactive]; 10 min
	T233 time.Duration // for the user to accept a queued grant; 3 s

	C201, C204, C205 int // how often each message is sent in all; 3, 3 and 4

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// OffNetwork is a radio's floor control machine for one call with no server (TS 24.380
// 7.2.3). Whoever talks is the arbitrator: it answers requests, keeps the queue, and
// hands the queue on with the floor. Every [Send] goes to all radios in the call.
//
// It takes [PressTalk], [ReleaseTalk] and [AskQueuePosition] from the user; [Established],
// [SetCallType], [CallEnding] and [CallEnded] from call control; and [Receive],
// [ReceiveMedia] and [Tick]. Send voice only in [OffNetworkHasPermission], and at once:
// it is the voice that tells the others that the grant has arrived.
type OffNetwork struct {
	step
	config OffNetworkConfig
	state  OffNetworkState
	heard  offNetworkView

	released  bool // call control has ended the call
	listening bool // to another user's broadcast

	asked    uint8     // the priority that the user pressed with
	priority uint8     // and the one that counts
	urgency  Urgency   // of the call when the user pressed, or got the floor
	position QueueInfo // while queued
	offer    *Granted  // awaits the user while T233 runs

	queue   []contender // while it is the arbitrator
	grantee contender   // in "O: pending granted"
	rival   rival
	answers answerBudget

	t201, t203, t204, t205, t206, t207, t230, t233 timer
}

// NewOffNetwork returns a machine in Start-stop.
func NewOffNetwork(c OffNetworkConfig) (*OffNetwork, error) {
	err := errors.Join(applyDefaults([]setting[time.Duration]{
		{"T201", &c.T201, 40 * time.Millisecond}, {"T203", &c.T203, 4 * time.Second},
		{"T204", &c.T204, 80 * time.Millisecond}, {"T205", &c.T205, 80 * time.Millisecond},
		{"T206", &c.T206, 27 * time.Second}, {"T207", &c.T207, 3 * time.Second},
		{"T230", &c.T230, 10 * time.Minute}, {"T233", &c.T233, 3 * time.Second},
	}), applyDefaults([]setting[int]{{"C201", &c.C201, 3}, {"C204", &c.C204, 3}, {"C205", &c.C205, 4}}))
	if err != nil {
		return nil, err
	}
	if c.UserID == "" {
		return nil, fmt.Errorf("floor: UserID: %w: off-network messages name their user", ErrInvalid)
	}
	if err := checkEncodable(&Granted{UserID: c.UserID, Duration: new(c.T206 + c.T207)}); err != nil {
		return nil, err
	}
	return &OffNetwork{config: c}, nil
}

// State returns the current state.
func (o *OffNetwork) State() OffNetworkState { return o.state }

// Plays reports whether the RTP packet just handed in as [ReceiveMedia] is to be
// played. Of two talkers who cannot hear each other, a radio plays one.
func (o *OffNetwork) Plays(ssrc uint32) bool { return o.heard.playing.is(ssrc) }

// Deadline returns when to hand in a [Tick], if any timer runs.
func (o *OffNetwork) Deadline() (time.Time, bool) {
	var first timer
	first.keepEarliest(&o.t201, &o.t203, &o.t204, &o.t205, &o.t206, &o.t207, &o.t230, &o.t233)
	return first.at, first.running
}

// Handle applies one event and returns what to do.
func (o *OffNetwork) Handle(now time.Time, ev Event) ([]Output, error) {
	o.now = now
	var err error
	switch ev := ev.(type) {
	case ReceiveMedia:
		o.receiveMedia(ev.SSRC)
	case Receive:
		o.receive(ev.Message)
	case Tick:
		o.tick()
	case PressTalk:
		err = o.press(ev)
	case ReleaseTalk:
		err = o.letGo()
	case AskQueuePosition:
		err = o.askPosition()
	case Established:
		o.establish(ev)
	case SetCallType:
		o.config.CallType, o.urgency = ev.CallType, min(o.urgency, urgencyOf(ev.CallType))
	case CallEnding, CallEnded: // one step does both here (7.2.3.9.2)
		*o = OffNetwork{step: o.step, config: o.config, released: true}
	default:
		err = foreign(ev)
	}
	return o.flush(err)
}

// enter changes state. All timers but T203 belong to one state, and so stop.
func (o *OffNetwork) enter(state OffNetworkState) {
	o.state, o.offer, o.rival = state, nil, rival{}
	o.t201, o.t204, o.t205, o.t206, o.t207, o.t230, o.t233 = timer{}, timer{}, timer{}, timer{}, timer{}, timer{}, timer{}
	if state != OffNetworkHasPermission && state != OffNetworkPendingGranted {
		o.queue = nil
	}
}

// establish is 7.2.3.2.2 to 7.2.3.2.4, and 7.2.3.2.9.
func (o *OffNetwork) establish(e Established) {
	switch o.state {
	case OffNetworkHasPermission:
		o.emit(TalkRevoked{Cause: RevokeOther})
	case OffNetworkPendingRequest, OffNetworkQueued:
		o.emit(TalkAbandoned{AbandonDequeued})
	}
	broadcast := o.config.CallType.Has(IndicatorBroadcast)
	*o = OffNetwork{step: o.step, config: o.config, heard: offNetworkView{shown: o.heard.shown}, listening: broadcast && !e.Originating}
	switch {
	case e.Originating:
		o.ask(e.Talk)
		o.send(o.grantFor(o.self()))
		o.takeFloor(nil)
	case o.config.Private || broadcast:
		o.listen()
	default:
		o.fallSilent()
	}
}

// listen enters "O: has no permission", which T203 ends if no media comes.
func (o *OffNetwork) listen() {
	o.enter(OffNetworkHasNoPermission)
	o.t203.start(o.now, o.config.T203)
}

// fallSilent enters "O: silence", where no arbitrator is known (7.2.3.3.1).
func (o *OffNetwork) fallSilent() {
	o.enter(OffNetworkSilence)
	o.t230.start(o.now, o.config.T230)
	o.forgetArbitrator()
}

func (o *OffNetwork) tick() {
	c := &o.config
	if o.t203.expired(o.now) {
		o.arbitratorGone()
	}
	if o.t201.expired(o.now) {
		o.repeatRequest()
	}
	if o.t204.expired(o.now) {
		o.repeatPositionRequest()
	}
	if o.t205.expired(o.now) {
		o.repeatGrant()
	}
	if o.t206.expired(o.now) { // 7.2.3.5.9
		o.emit(TalkEnding{Left: c.T207})
		o.t207.start(o.now, c.T207)
	}
	if o.t207.expired(o.now) { // 7.2.3.5.10, 7.2.3.5.11
		o.emit(TalkRevoked{Cause: RevokeBurstTooLong})
		o.passFloor()
	}
	if o.t233.expired(o.now) {
		o.grantNotAccepted()
	}
	if o.t230.expired(o.now) { // 7.2.3.3.7
		o.emit(Inactive{})
		o.enter(OffNetworkStartStop)
	}
}

// grantNotAccepted handles T233, which runs at both ends of a grant (7.2.3.7.6, 7.2.3.7.7, 7.2.3.8.7).
func (o *OffNetwork) grantNotAccepted() {
	if o.state == OffNetworkPendingGranted {
		o.passFloor()
		return
	}
	o.emit(TalkAbandoned{AbandonNotAccepted})
	o.fallSilent()
}

func (o *OffNetwork) send(m Message) { o.emit(Send{m}) }

func (o *OffNetwork) indicator() Indicator {
	return indicatorFor(o.config.CallType&specialCallBits, o.config.Queueing)
}
