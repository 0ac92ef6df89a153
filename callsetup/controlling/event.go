package controlling

import (
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// An Event is an input of [Function.Handle]. One for a leg that has ended is ignored.
type Event interface{ event() }

// Join is a client's request to start a call or to enter one. The outcome is an
// [Accept] or a [Refuse].
type Join struct {
	Leg    ID
	Client directory.Client
	Alias  string // the user's functional alias, known to be active
	Kind   Kind

	Group     string // of a group call
	Session   string // instead of Group, to rejoin a group call
	Broadcast bool
	Regroup   string // as in [Call], if the client has named that group

	Targets      []string // the users called in private, or to an ad hoc call whose Info has no criteria
	Commencement Commencement

	Indications emergency.Indications
	Location    []byte
	Media       Media

	Info     *mcpttinfo.Info // to pass on to those invited; may be nil
	Priority emergency.Level // that its Resource-Priority stands for
}

// Ringing says that an invited client is alerting its user.
type Ringing struct {
	Leg      ID
	Required bool // as in [Progress]
}

// Answered says that an invited client has accepted. For a leg that is in its call, it
// gives the answer to a later offer, of which only the speech counts.
type Answered struct {
	Leg   ID
	Media Media
	Info  *mcpttinfo.Info // to pass on to the caller; may be nil
}

// Declined says that an invited client has refused or cannot be reached.
type Declined struct {
	Leg     ID
	Refusal Refusal
}

// Modify is a request to change a call, by re-INVITE. The outcome is a [Modified].
type Modify struct {
	Leg         ID
	Indications emergency.Indications
	Location    []byte
	Media       Media

	Info     *mcpttinfo.Info // as in [Join]
	Priority emergency.Level

	Invite, Remove []string // users, in an ad hoc call
}

// Leave says that a client has hung up, given up or gone.
type Leave struct {
	Leg    ID
	Reason Reason // passed on if the call ends
}

// Lost says that a leg has ended, or its invitation has failed, by no choice of the
// user's. The client is invited again when it is next [Heard].
type Lost struct {
	Leg   ID
	Retry bool // the client is known to be in reach: invite it now

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// Missed says that a client has not had the notice of a [Notify], an [Invite] or an
// [Update]. When it is next [Heard] it is told what holds by then. For a peer's client, an
// empty notice stands for all recent changes.
type Missed struct {
	Client directory.Client
	Group  string
	Notice Notice
}

// Heard says that a client is in reach, as any request of its own shows. If it has
// missed a call or a notice, it gets that now (TS 24.379 10.1.1.4.6).
type Heard struct {
	Client directory.Client

	_ [0]func() // as in Lost
}

// Restore brings back what [Save] outputs have stored, and turns those outputs on. It must
// be the first event. Records whose name does not start with "emergency/" are not read.
type Restore struct{ Records map[string][]byte }

// Alert raises or cancels an emergency alert, or cancels a group's emergency or
// imminent peril, outside a call (TS 24.379 12.1.3). The outcome is a [Reply].
type Alert struct {
	Request     ID
	Client      directory.Client
	Group       string
	Regroup     string // as in [Join]
	Indications emergency.Indications
	Location    []byte
	Info        *mcpttinfo.Info // as in [Join]
}

// Subscribe asks to follow who is in a group call (TS 24.379 10.1.3.4). The outcome
// is a [Reply], then a [Roster] now and at each change. Sent again, it is a refresh.
type Subscribe struct {
	Subscription ID
	Client       directory.Client
	Session      string
}

// Unsubscribe ends a subscription.
type Unsubscribe struct{ Subscription ID }

// Affiliated says that a client has affiliated to a group. It is invited to the
// group's call, if there is one, and told of its alerts.
type Affiliated struct {
	Client directory.Client
	Group  string
}

// Deaffiliated says that a client is no longer affiliated to a group.
type Deaffiliated struct {
	Client directory.Client
	Group  string
}

// UserChanged says that a user's entry in the directory has changed or gone.
type UserChanged struct{ User string }

// GroupChanged says that a group's entry in the directory has changed or gone.
type GroupChanged struct{ Group string }

// Inactive says that the floor control server's timer T4 has expired.
type Inactive struct{ Session string }

// End ends a call on the operator's word.
type End struct{ Session string }

// Tick says that the time given by [Function.Deadline] has come.
type Tick struct{}

func (Join) event()         {}
func (Ringing) event()      {}
func (Answered) event()     {}
func (Declined) event()     {}
func (Modify) event()       {}
func (Leave) event()        {}
func (Lost) event()         {}
func (Missed) event()       {}
func (Heard) event()        {}
func (Restore) event()      {}
func (Alert) event()        {}
func (Subscribe) event()    {}
func (Unsubscribe) event()  {}
func (Affiliated) event()   {}
func (Deaffiliated) event() {}
func (UserChanged) event()  {}
func (GroupChanged) event() {}
func (Inactive) event()     {}
func (End) event()          {}
func (Tick) event()         {}
