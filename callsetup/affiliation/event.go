package affiliation

import (
	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/location"
	"github.com/go-mcptt/mcptt/pidf"
)

// An Event is an input of a [Machine]: one of this package's event structs, by value.
// Those with a Result field are answered by one [Completed], unless it is zero.
type Event interface{ event() }

// An ID names a request, a subscription's dialog, or an action that awaits its [Completed].
type ID uint64

// A Change is a change of somebody's affiliations.
type Change struct {
	Join, Leave []string // groups
	User        string   // empty means our own user
	// Client is one client of User. Empty means this one for our own user, and all
	// that the server knows of for another.
	Client string
	// Negotiated only asks User, who may decline (9.2.1.4). The change is done once
	// the question has arrived.
	Negotiated bool
}

// Affiliate asks for a change of affiliations (9.2.1.2). For another user it starts
// to watch that user's affiliations, until [Unwatch].
type Affiliate struct {
	Result ID
	Change Change
}

// Activate takes on functional aliases (9A.2.1.2).
type Activate struct {
	Result   ID
	Aliases  []string
	TakeOver bool // from another user who holds them
}

// Deactivate gives up functional aliases.
type Deactivate struct {
	Result  ID
	Aliases []string
}

// Watch subscribes to a topic, or subscribes again. It is done with the next notification.
type Watch struct {
	Result ID
	Topic  Topic
}

// Unwatch ends a subscription, if there is one.
type Unwatch struct {
	Result ID
	Topic  Topic
}

// ReceiveGroupState gives a group's dynamic data, less its members, that has come by multicast in
// place of a NOTIFY (TS 24.380 10A.1). It is ignored unless that group is watched.
type ReceiveGroupState struct {
	_ [0]func()

	State *pidf.Presence
}

func (ReceiveGroupState) event() {}

// CreateRegroup asks for a regroup (16.2.1.1, 16.3.1.1).
type CreateRegroup struct {
	Result  ID
	Regroup Regroup
}

// RemoveRegroup asks for the end of a regroup (16.2.1.2).
type RemoveRegroup struct {
	Result ID
	Group  string
}

// Configure gives the user profile, whose rights and rules then apply. The machine
// keeps it, so it must not be changed. Without one, refusing is left to the server.
type Configure struct{ Profile *config.UserProfile }

// ConfigureGroups gives all the user's group documents, whose permitted and mandatory areas
// then apply (9.2.1.7.3). The machine keeps them, so they must not be changed.
type ConfigureGroups struct{ Groups []*config.Group }

// Move is a new position, for the rules of the profile and the groups (9.2.1.7, 9A.2.1.4).
type Move struct {
	Position location.Point
	Velocity *location.Velocity
}

// Authorized says that the server has authorised the user, for the first time or again.
type Authorized struct{}

// ReceiveRequest is a MESSAGE for which [Machine.Serves] is true. A [SendResponse] answers it.
type ReceiveRequest struct{ Request *callsetup.Request }

// ReceiveNotify is a NOTIFY in the dialog of a [OpenDialog]. A [SendResponse] answers it.
type ReceiveNotify struct {
	Dialog  ID
	Request *callsetup.Request
}

// ReceiveResponse is the response to a [SendRequest] or [OpenDialog]. A request that got none has a 408.
type ReceiveResponse struct {
	ID       ID
	Response *callsetup.Response
}

// DialogEnded says that the dialog of a [OpenDialog] is over.
type DialogEnded struct{ Dialog ID }

// GroupGone says that the server no longer knows a group that was called. If it was
// a regroup, the notice of its removal was missed.
type GroupGone struct{ Group string }

// Tick is the passing of time. Hand one in at the machine's Deadline.
type Tick struct{}

func (Affiliate) event()       {}
func (Activate) event()        {}
func (Deactivate) event()      {}
func (Watch) event()           {}
func (Unwatch) event()         {}
func (CreateRegroup) event()   {}
func (RemoveRegroup) event()   {}
func (Configure) event()       {}
func (ConfigureGroups) event() {}
func (Move) event()            {}
func (Authorized) event()      {}
func (ReceiveRequest) event()  {}
func (ReceiveNotify) event()   {}
func (ReceiveResponse) event() {}
func (DialogEnded) event()     {}
func (GroupGone) event()       {}
func (Tick) event()            {}
