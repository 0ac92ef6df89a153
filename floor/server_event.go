package floor

// Join adds a member to a [Server]'s call (TS 24.380 6.3.5.2.2). The first one
// starts the call, so let the caller join before those it invited.
type Join struct {
	Member  Member
	Urgency Urgency

	// ImplicitRequest asks for the floor. It never pre-empts by priority alone.
	// In an ambient listening call, set it for the user who is listened to.
	ImplicitRequest bool

	// GrantInAnswer says that mc_granted was offered. If this Join returns
	// [BurstStarted] for the member, put mc_granted in the SDP answer: no Floor
	// Granted is sent, unless the member has to learn its audio SSRC from it.
	GrantInAnswer bool

	// Alone says that nobody is about to join after this first member, whose implicit
	// request is then denied like any request of an only participant (6.3.4.3.3).
	Alone bool

	// Merging says that the member is a constituent group in which somebody is talking. It is
	// told who has the floor only at its [ConstituentSpeaker], so that the speaker is not cut off.
	Merging bool
}

// Leave removes a member from the call.
type Leave struct{ Member MemberID }

// UpdateMember replaces a member's settings, as after a new offer and answer.
type UpdateMember struct{ Member Member }

// SetUrgency says that call control has put a member in, or taken it out of,
// an emergency or imminent peril. It also ranks a burst or request under way.
type SetUrgency struct {
	Member  MemberID
	Urgency Urgency
	// UserID names one participant of a [Member.Constituent]. Empty means all of them.
	UserID string
}

// ImplicitRequest is the floor request in a member's re-INVITE. It is treated
// as a Floor Request at the member's highest priority. For an upgrade, hand in
// [SetCallType] and [SetUrgency] first: it then revokes any talker who is not more
// urgent, whatever the policy (TS 24.380 6.3.4.4.12).
type ImplicitRequest struct{ Member MemberID }

// ConstituentSpeaker tells the [Server] of a temporary group who was talking in a constituent
// group's call when it merged: it is that call's [SpeakerHandedOver] (TS 24.380 6.3.4.8.3).
// At [ConstituentsReady] the speaker who ranks highest keeps the floor, and the others are revoked.
type ConstituentSpeaker struct {
	_      [0]func()
	Member MemberID // the non-controlling function
	// Request needs Track Info. It comes from call control, so its emergency and
	// imminent peril bits count even with IgnoreRequestUrgency.
	Request *Request
	Dual    bool // the speaker was overriding another
}

// ConstituentsReady ends the "G: Floor Initialising" state of a temporary
// group call: its constituent groups have answered.
type ConstituentsReady struct{}

// ReceiveFrom hands a member's message to a [Server] or [NonControlling].
type ReceiveFrom struct {
	Member  MemberID
	Message Message
}

// ReceiveMediaFrom reports a member's RTP packet. Forward the packet to those
// that [Server.AppendListeners] names.
type ReceiveMediaFrom struct{ Member MemberID }

// SendTo asks to put a message on the wire to a member. Outputs may share one
// message: encode it once if you like, and do not change it.
type SendTo struct {
	Member  MemberID
	Message Message
}

// BurstStarted says that a member has been granted the floor.
type BurstStarted struct{ Member MemberID }

// BurstEnded says that a member no longer has the floor.
type BurstEnded struct{ Member MemberID }

// Inactive says that the floor has been idle for T4. Release the call, or
// ignore it and T4 runs again. From an [OffNetwork] it follows T230, once.
type Inactive struct{}

// Misbehaving says that a member keeps sending media without the floor through
// C8 Floor Revokes. The specification advises removing it from the call.
type Misbehaving struct{ Member MemberID }

func (Join) event()               {}
func (Leave) event()              {}
func (UpdateMember) event()       {}
func (SetUrgency) event()         {}
func (ImplicitRequest) event()    {}
func (ConstituentSpeaker) event() {}
func (ConstituentsReady) event()  {}
func (ReceiveFrom) event()        {}
func (ReceiveMediaFrom) event()   {}
func (SendTo) output()            {}
func (BurstStarted) output()      {}
func (BurstEnded) output()        {}
func (Inactive) output()          {}
func (Misbehaving) output()       {}
