package controlling

import (
	"slices"
	"strconv"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/sdp"
)

// An ID names a leg, a request or a subscription. Get one from [Function.NewID].
type ID uint64

// A Kind is a type of call.
type Kind uint8

// The kinds of call.
const (
	Prearranged Kind = iota
	Chat
	Private
	FirstToAnswer
	ListenRemote // ambient listening: the caller listens to the callee
	ListenLocal  // ambient listening: the callee listens to the caller
	AdHoc        // a group made for one call, of the users whom its caller names or describes
)

func (k Kind) String() string {
	names := [...]string{"prearranged", "chat", "private", "first-to-answer", "remote ambient listening", "local ambient listening", "ad hoc"}
	if int(k) < len(names) {
		return names[k]
	}
	return "kind " + strconv.Itoa(int(k))
}

// IsGroup reports whether calls of this kind belong to a group.
func (k Kind) IsGroup() bool { return k == Prearranged || k == Chat || k == AdHoc }

// IsAmbient reports whether this is ambient listening.
func (k Kind) IsAmbient() bool { return k == ListenRemote || k == ListenLocal }

// A Commencement is how a caller wants the call answered (RFC 5373).
type Commencement uint8

// The commencement modes.
const (
	AsSet        Commencement = iota // as the callee's settings say
	Automatic                        // Answer-Mode: Auto
	Manual                           // Answer-Mode: Manual
	Forced                           // Priv-Answer-Mode: Auto
	ForcedManual                     // Priv-Answer-Mode: Manual
)

func (c Commencement) String() string {
	names := [...]string{"as set", "automatic", "manual", "forced", "forced manual"}
	if int(c) < len(names) {
		return names[c]
	}
	return "commencement " + strconv.Itoa(int(c))
}

// A Call describes a call.
type Call struct {
	Session   string // the MCPTT session identity
	Kind      Kind
	Group     string
	Caller    string
	Alias     string // the caller's functional alias
	Broadcast bool
	Temporary bool
	Level     emergency.Level
	// Regroup is the temporary group of another system that Group is a constituent of. The client knows the call by that name.
	Regroup string
	// KeyGroup is the group whose keys protect an ad hoc call, if it is protected.
	KeyGroup string
}

// Media is what an offer or answer says, less its addresses.
type Media struct {
	Codecs []sdp.Codec      // from the function, exactly one
	Secure bool             // SRTP, from end to end
	Floor  *sdp.FloorParams // nil without floor control
	Key    []byte           // a private call's MIKEY-SAKKE I_MESSAGE, passed on unopened
	// Shared marks the media of a pre-established session. Secure then says only that
	// it can carry SRTP, beside calls in the clear.
	Shared bool
	// Alternatives are further formats for an [Invite] to offer: the other packing of a call in
	// the clear, and the caller's other codecs in a private call.
	Alternatives []sdp.Codec
	// MaxPacketTime is the longest packet that its writer takes. Zero means 240 ms.
	MaxPacketTime time.Duration
	// InOrder has a group that prefers no codec take the caller's first, and not AMR-WB.
	InOrder bool
}

// A Notice tells a client of an emergency, an imminent peril or an alert.
type Notice struct {
	emergency.Indications
	By           string // the user who caused it
	Organization string // of a user who raises an alert
	Location     []byte // that user's location-info body, passed on unread
	// Info is that user's mcptt-info, for what the function does not set itself. It may be nil.
	Info *mcpttinfo.Info
}

// A Refusal is the final response that turns a request down.
type Refusal struct {
	Status  int
	Warning callsetup.WarningCode // zero for none
	// Cause says why in words, where the standard has no warning. With warning 100 it is
	// what the function is not allowed due to.
	Cause string
	// State tells the client what still holds (TS 24.379 6.3.3.1.14).
	State emergency.Indications
}

func refusal(status int, warning callsetup.WarningCode) *Refusal {
	return &Refusal{Status: status, Warning: warning}
}

func failure(status int, cause string) *Refusal { return &Refusal{Status: status, Cause: cause} }

func forbidden(cause string, state emergency.Indications) *Refusal {
	return &Refusal{Status: 403, Cause: cause, State: state}
}

const (
	noRandom = "the server cannot make a session identity"
	tooLong  = "the call has reached its longest duration"
)

// Forwarded returns a client's refusal as the user who asked is to get it. The status is
// kept, unless it speaks of one hop, and so would make that user's client mend or end its own.
func (r Refusal) Forwarded() Refusal {
	if r.Status < 400 || slices.Contains([]int{401, 407, 408, 420, 421, 422, 423, 481, 487, 491, 494, 503}, r.Status) {
		return *failure(480, "the called user cannot be reached")
	}
	if r.Warning == 0 && r.Cause == "" {
		r.Cause = "the called user's client has refused"
	}
	return r
}

// A Reason is why the function ends a leg. Its text is the <release-reason>.
type Reason string

// The reasons that a client is told.
const (
	NotSelected   Reason = "not selected for call"
	TimerExpired  Reason = "private-call-expiry"
	Administrator Reason = "administrator-action"
	// Interrupted is no value of release-reason, and comes only with [Config.Recall]. It says that an emergency
	// private call has lost its other end by nobody's choice.
	Interrupted Reason = "interrupted"
)

func (r Reason) String() string { return string(r) }

func isTrue(b *bool) bool  { return b != nil && *b }
func isFalse(b *bool) bool { return b != nil && !*b }
