package controlling

import (
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/sdp"
)

// An Output is something for the caller of [Function.Handle] to do, in the order given.
type Output interface{ output() }

// Invite asks a client into a call. Report the result as [Answered] or [Declined].
type Invite struct {
	Leg          ID
	Client       directory.Client
	Call         Call
	Commencement Commencement
	Notice       Notice
	Media        Media
}

// Progress tells a caller that a callee is being alerted.
type Progress struct {
	Leg      ID
	Call     Call
	Status   int  // 180 or 183
	Required bool // a constituent group waits for members who must answer (TS 24.379 10.1.1.5.2.2 step 10)
}

// Accept lets in a client that sent [Join].
type Accept struct {
	Leg     ID
	Call    Call
	Callee  string          // who answered, in a call between two
	Info    *mcpttinfo.Info // of that answer; may be nil
	Warning callsetup.WarningCode
	Media   Media
	// Joined says that the pre-arranged call was running already. Warning 123 tells of that,
	// beside any other.
	Joined bool
}

// Refuse ends a leg that has not been accepted.
type Refuse struct {
	Leg     ID
	Refusal Refusal
}

// Release ends a leg that was invited or accepted.
type Release struct {
	Leg    ID
	Reason Reason
}

// Modified answers a [Modify].
type Modified struct {
	Leg     ID
	Refusal *Refusal // nil if accepted
	Warning callsetup.WarningCode
	Media   Media
	Level   emergency.Level // of the call from now on
	// After is the other leg of a private call whose priority changes. The response waits for
	// the answer to that leg's [Update] (TS 24.379 11.1.1.4.3, 11.1.1.4.4).
	After ID
}

// Update tells a client in a call that its priority has changed, by re-INVITE.
type Update struct {
	Leg    ID
	Call   Call
	Notice Notice
}

// Renegotiate gives new terms for the speech of a client in a call, since another allows fewer
// modes or shorter packets. The client gets a new offer unless they are in force already.
type Renegotiate struct {
	_ [0]func()

	Leg   ID
	Media Media // without floor control
}

// Inform tells a client what became of its request, after warning 149
// (TS 24.379 6.3.3.1.18).
type Inform struct {
	Leg         ID
	Indications emergency.Indications
}

// Notify gives a client a notice about a group by MESSAGE (TS 24.379 6.3.3.1.11).
type Notify struct {
	Client directory.Client
	Group  string
	Notice Notice
	// Receipt marks the answer to the client's own [Alert] (6.3.3.1.20), or the word that
	// its alert stands although the call that raised it has failed.
	Receipt bool
	// OfEmergency marks the receipt for cancelling the group's emergency (12.1.3.3).
	OfEmergency bool
	Regroup     string // as in [Call]
}

// Reply answers an [Alert] or a [Subscribe].
type Reply struct {
	Request ID
	Refusal *Refusal // nil if accepted
}

// Roster tells a subscriber who is in a call.
type Roster struct {
	Subscription ID
	Group        string
	Version      uint32
	Partial      bool // never set: TS 24.379 6.3.3.4 wants the whole list
	Participants []Participant
	Final        bool // the subscription ends
}

// A Participant is a client in a call.
type Participant struct {
	Client directory.Client
	Alias  string
	Left   bool // never set, like [Roster.Partial]
}

// GroupStatus reports that a group's call or emergency state has changed.
type GroupStatus struct {
	Group  string
	InCall bool
	Level  emergency.Level
	By     string // who last changed Level
}

// Save asks for records to be stored, and a nil one removed. It comes first among an
// event's outputs: hold the rest back until it is done, so that whatever a client has been
// told outlasts a crash.
type Save struct{ Records map[string][]byte }

// StartMedia asks for a call's media plane.
type StartMedia struct {
	Call  Call
	Codec sdp.Codec
	// Floor configures the floor control server, less its SSRC. It is nil in a call
	// without one, where everything that one side sends goes to the other.
	Floor *floor.ServerConfig
	// Relay marks a client's part in a call that another server hosts. Its two members are the
	// client and that server, and floor control passes between them too (TS 24.380 6.4).
	Relay bool
}

// Attach adds legs to a call's media plane, all in one step.
type Attach struct {
	Session string
	Members []Member
}

// A Member is a leg as the media plane sees it.
type Member struct {
	Leg    ID
	Client directory.Client
	Floor  floor.Join
	Shown  Shown
	Speech Media // as in a [Renegotiate]: the call may have changed since its invitation
	// Controlling marks the leg to the controlling function of a temporary group. While it is
	// attached, that function gives out the floor, and this one only passes it on (TS 24.380 6.5).
	Controlling bool
}

// Shown is what a member's Floor Requests may show to the others.
type Shown struct {
	Aliases  []string // the user's active functional aliases
	Location bool
	Vouched  bool // another server serves the member, and has vetted its requests
	// AliasDomain, if set, is all that this server vouches for of aliases. One of another domain must be in Aliases.
	AliasDomain string
}

// Vet removes all else from a Floor Request.
func (s Shown) Vet(r *floor.Request) {
	vouched := s.Vouched && (s.AliasDomain == "" || strings.EqualFold(domainOf(r.FunctionalAlias), s.AliasDomain))
	if !vouched && !slices.Contains(s.Aliases, r.FunctionalAlias) {
		r.FunctionalAlias = ""
	}
	if !s.Vouched && !s.Location {
		r.Location = nil
	}
}

// Show replaces the [Member.Shown] of a leg that is attached.
type Show struct {
	Session string
	Leg     ID
	Shown   Shown
}

// Detach takes a leg out of a call's media plane.
type Detach struct {
	Session string
	Leg     ID
}

// Prioritize passes a change of priority, or of a member, on to a call's floor control server.
type Prioritize struct {
	Session string
	Events  []floor.Event
}

// StopMedia says that a call has ended. Its legs are detached with it.
type StopMedia struct{ Session string }

func (Invite) output()      {}
func (Progress) output()    {}
func (Accept) output()      {}
func (Refuse) output()      {}
func (Release) output()     {}
func (Modified) output()    {}
func (Update) output()      {}
func (Renegotiate) output() {}
func (Inform) output()      {}
func (Notify) output()      {}
func (Reply) output()       {}
func (Roster) output()      {}
func (GroupStatus) output() {}
func (Save) output()        {}
func (StartMedia) output()  {}
func (Attach) output()      {}
func (Show) output()        {}
func (Detach) output()      {}
func (Prioritize) output()  {}
func (StopMedia) output()   {}
