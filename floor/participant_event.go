package floor

import "time"

// PressTalk asks for the floor, or accepts it after [TalkOffered].
type PressTalk struct {
	Priority        uint8 // 0 is the normal priority; lowered to the negotiated maximum
	FunctionalAlias string
	Location        Location
}

// ReleaseTalk gives up the floor, or withdraws the request for it.
type ReleaseTalk struct{}

// AskQueuePosition asks where a queued request stands; [TalkQueued] answers.
type AskQueuePosition struct{}

// CancelQueued asks the server to drop other users' queued requests;
// [CancelQueuedDone] answers.
type CancelQueued struct {
	Users           []string // MCPTT IDs; none means everyone
	FunctionalAlias string   // the user's own, if one is active
}

// SetMediaFlow asks the server to stop or resume the unicast media of this call.
type SetMediaFlow struct{ Resume bool }

// ReceiveMedia reports an RTP packet from the server. It returns no output.
type ReceiveMedia struct{ SSRC uint32 }

// Negotiated replaces the like-named settings of a [ParticipantConfig] with the
// result of an SDP offer and answer.
type Negotiated struct {
	SSRC        *uint32 // the peer's mc_floor_ssrc; nil keeps the present one
	Queueing    bool
	MaxPriority *uint8
}

// Answered reports the 200 (OK) to the participant's own INVITE, REFER or
// re-INVITE. It ends the wait of an originating participant. In mid-call it
// matters only with ImplicitRequest or Granted, as for an emergency upgrade.
type Answered struct {
	ImplicitRequest bool      // the server accepted the implicit floor request
	Granted         bool      // the answer has mc_granted
	AudioSSRC       *uint32   // the answer's mc_ssrc
	Talk            PressTalk // the Floor Request to send if the server stays silent
}

// TalkGranted says that the user has the floor: play the tone, open the microphone.
type TalkGranted struct {
	Duration  time.Duration // the talk time allowed; 0 if the server did not say
	Priority  uint8
	Indicator Indicator
	Silent    bool // ambient listening: give the user no sign
}

// TalkOffered says that a queued request's turn has come. The user has T132 to
// accept with [PressTalk], or to decline with [ReleaseTalk].
type TalkOffered struct{ Indicator Indicator }

// TalkQueued says that the request waits in the server's queue.
type TalkQueued struct {
	Position uint8 // 1 is the head, or PositionUnknown
	Priority uint8
}

// TalkDenied says that the server refused the request.
type TalkDenied struct {
	Cause  DenyCause
	Phrase string
}

// TalkRevoked says that the floor was taken away: close the microphone and
// drop buffered voice.
type TalkRevoked struct {
	Cause  RevokeCause
	Phrase string
}

// TalkAbandoned says that a request ended with neither a grant nor a denial.
type TalkAbandoned struct{ Reason AbandonReason }

// TalkersChanged says who else has the floor, after a Floor Taken or when one
// of several talkers is left.
type TalkersChanged struct {
	Talkers    []Talker  // never empty; the newest is last
	Indicator  Indicator // with IndicatorDualFloor while talking, the user is overridden
	MayRequest bool
}

// TalkerStopped says that another talker has finished: the server said so in a
// multi-talker call, or the talker's media has been absent for T103.
type TalkerStopped struct{ Talker Talker }

// TalkReleased says that the server has taken the user's release in a multi-talker
// call, in which others may go on talking.
type TalkReleased struct {
	_ [0]func() // not comparable, so that it can gain any kind of field
}

// NobodyTalks says that the floor has become idle.
type NobodyTalks struct{ Indicator Indicator }

// BroadcastDone tells a broadcast's originator to release the call.
type BroadcastDone struct{}

// CancelQueuedDone is the outcome of a [CancelQueued].
type CancelQueuedDone struct {
	Result *CancelResult // nil if the server gave none within T134
	Users  []string      // those who could not be removed, and are still queued
}

// Talker is another user who has the floor, as far as the server has told.
type Talker struct {
	UserID          string // empty under privacy, or if only the media has come
	FunctionalAlias string
	AudioSSRC       *uint32
	Location        Location
}

// AbandonReason says why a request was given up.
type AbandonReason uint8

// The reasons of [TalkAbandoned].
const (
	AbandonNoAnswer    AbandonReason = iota // the server stayed silent
	AbandonNotAccepted                      // the user let T132 pass
	AbandonDequeued                         // the server no longer holds the request
	AbandonCancelled                        // an authorised user cancelled it
)

var abandonNames = map[AbandonReason]string{
	AbandonNoAnswer:    "no answer from the server",
	AbandonNotAccepted: "grant not accepted in time",
	AbandonDequeued:    "no longer queued",
	AbandonCancelled:   "cancelled by another user",
}

// String returns the meaning of the value.
func (r AbandonReason) String() string { return nameOf(abandonNames, r) }

func (PressTalk) event()         {}
func (ReleaseTalk) event()       {}
func (AskQueuePosition) event()  {}
func (CancelQueued) event()      {}
func (SetMediaFlow) event()      {}
func (ReceiveMedia) event()      {}
func (Negotiated) event()        {}
func (Answered) event()          {}
func (TalkGranted) output()      {}
func (TalkOffered) output()      {}
func (TalkQueued) output()       {}
func (TalkDenied) output()       {}
func (TalkRevoked) output()      {}
func (TalkAbandoned) output()    {}
func (TalkersChanged) output()   {}
func (TalkerStopped) output()    {}
func (TalkReleased) output()     {}
func (NobodyTalks) output()      {}
func (BroadcastDone) output()    {}
func (CancelQueuedDone) output() {}
