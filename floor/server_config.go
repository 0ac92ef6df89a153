package floor

import (
	"errors"
	"fmt"
	"time"
)

// ServerConfig configures a [Server]. The zero value is a normal call with one
// talker at a time and the specification's timers.
type ServerConfig struct {
	SSRC     uint32    // the server's own, for the RTCP header
	CallType Indicator // the broadcast, system, emergency, imminent peril and temporary group bits; zero is normal
	Ambient  Ambient

	// Policy decides what a request does to a talker when the floor is full;
	// nil means [DefaultPolicy]. It may be asked many times, and must give the
	// same answer to the same question.
	Policy func(request, talker Claim) Verdict
	// IgnoreRequestUrgency disregards the emergency and imminent peril bits of
	// a Floor Request, which any client can set. Only [Join] and [SetUrgency]
	// then make a member urgent. Set it unless you trust every client.
	IgnoreRequestUrgency bool
	// AudioCutIn lets every request take the floor at once, with no priority,
	// queue or grace, even from a talker in an emergency.
	AudioCutIn bool
	// AwaitConstituents holds a temporary group's requests until [ConstituentsReady].
	AwaitConstituents bool
	// RequestAcks sets AckRequired on every message that can carry it.
	RequestAcks bool

	MaxTalkers int // above 1 makes a multi-talker call; at most 63
	MaxQueue   int // the most queued requests, not counting those that pre-empt or are less urgent; 253, which is also the limit

	T1  time.Duration // end of a talker's media; 4 s
	T2  time.Duration // talk limit, from the first media; 30 s
	T3  time.Duration // grace after a Floor Revoke; 3 s
	T4  time.Duration // inactivity; 30 s
	T7  time.Duration // between Floor Idles; 1 s
	T8  time.Duration // between Floor Revokes; 1 s
	T9  time.Duration // bars a member who ran into T2 from asking again; none
	T11 time.Duration // T1 of an overriding talker; 4 s
	T12 time.Duration // T2 of an overriding talker; 30 s
	T20 time.Duration // between Floor Granteds for a request that was queued; 1 s

	C7  int // how often Floor Idle is sent in all; 10
	C8  int // how often media without the floor is revoked before [Misbehaving]; 3
	C20 int // how often that Floor Granted is sent in all; 3
}

const (
	defaultT1 = 4 * time.Second
	defaultT2 = 30 * time.Second
	defaultT3 = 3 * time.Second
	maxQueue  = int(PositionNotQueued) - 1
)

func (c *ServerConfig) complete() error {
	err := errors.Join(applyDefaults([]setting[time.Duration]{
		{"T1", &c.T1, defaultT1}, {"T2", &c.T2, defaultT2}, {"T3", &c.T3, defaultT3},
		{"T4", &c.T4, 30 * time.Second}, {"T7", &c.T7, time.Second}, {"T8", &c.T8, time.Second},
		{"T9", &c.T9, 0}, {"T11", &c.T11, defaultT1}, {"T12", &c.T12, defaultT2}, {"T20", &c.T20, time.Second},
	}), applyDefaults([]setting[int]{
		{"C7", &c.C7, 10}, {"C8", &c.C8, 3}, {"C20", &c.C20, 3},
		{"MaxTalkers", &c.MaxTalkers, 1}, {"MaxQueue", &c.MaxQueue, maxQueue},
	}))
	switch {
	case err != nil:
		return err
	case c.MaxTalkers > maxTalkers:
		return fmt.Errorf("floor: MaxTalkers: %w: %d is above %d", ErrInvalid, c.MaxTalkers, maxTalkers)
	case c.MaxQueue > maxQueue:
		return fmt.Errorf("floor: MaxQueue: %w: %d is above %d", ErrInvalid, c.MaxQueue, maxQueue)
	case c.Ambient > AmbientRemote:
		return fmt.Errorf("floor: Ambient: %w: %v", ErrInvalid, c.Ambient)
	}
	if c.AudioCutIn {
		c.Policy, c.T3 = cutInPolicy, 0
	} else if c.Policy == nil {
		c.Policy = DefaultPolicy
	}
	return nil
}

// Ambient is the kind of an ambient listening call. In one, only the user
// listened to has the floor, and with no talk limit.
type Ambient uint8

// The kinds of ambient listening.
const (
	AmbientNone   Ambient = iota
	AmbientLocal          // started by the user listened to
	AmbientRemote         // started by the listener
)

var ambientNames = map[Ambient]string{AmbientNone: "none", AmbientLocal: "locally initiated", AmbientRemote: "remotely initiated"}

// String returns the meaning of the value.
func (a Ambient) String() string { return nameOf(ambientNames, a) }

// MemberID is the caller's own handle for a member of a call.
type MemberID uint64

// Member is what a [Server] or [NonControlling] needs to know of one floor participant.
type Member struct {
	ID              MemberID
	UserID          string // the MCPTT ID
	FunctionalAlias string // shown to the others when the member talks
	ParticipantType string // its <participant-type> in the group document, such as "dispatcher"
	Private         bool   // withhold the identity, alias and location from the others

	Queueing    bool    // mc_queueing was negotiated
	MaxPriority uint8   // the negotiated mc_priority
	FloorSSRC   *uint32 // the member's mc_floor_ssrc, for the header of messages to it
	// AudioSSRC is for its RTP: choose it at random. Nil means the SSRC in its Floor
	// Request's header. If there is none, or another member has it, the server makes one.
	AudioSSRC *uint32

	Initiator      bool // may talk in a broadcast; implied by starting the call with an implicit request
	ReceiveOnly    bool
	NoMultiTalker  bool // may not join other talkers, unless it pre-empts
	MayCancelQueue bool // may cancel others' queued requests
	Hearing        Hearing

	// Constituent marks a non-controlling function, whose own participants are
	// told apart by their Track Info, and named by the User ID of their requests.
	// It is sent its own talkers' media too, to pass on to the others (TS 24.380 6.5.4.12).
	Constituent bool
}

// Hearing says whom a member hears during a dual floor.
type Hearing uint8

// The choices of [Hearing].
const (
	HearBoth Hearing = iota
	HearOverriding
	HearOverridden
)

var hearingNames = map[Hearing]string{HearBoth: "both", HearOverriding: "overriding talker", HearOverridden: "overridden talker"}

// String returns the meaning of the value.
func (h Hearing) String() string { return nameOf(hearingNames, h) }
