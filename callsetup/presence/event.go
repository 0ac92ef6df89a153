package presence

import (
	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/pidf"
)

// An Event is an input of a [Function]: one of this package's event structs, by value.
type Event interface{ event() }

// An Output is something for the caller to do. Later releases may add kinds.
type Output interface{ output() }

// An ID names a request. One that was a SUBSCRIBE also names its dialog.
type ID uint64

// AddClient says that a client is authorised for a service. Its user is named by
// MCPTT ID for either.
type AddClient struct {
	Client directory.Client
	MCData bool
}

// RemoveClient says that it no longer is.
type RemoveClient AddClient

// SetSettings gives the service settings that a client has published, or nil.
type SetSettings struct {
	Client   directory.Client
	MCData   bool
	Settings *callsetup.ClientSettings
}

// ReceiveRequest is a request for which [Serves] is true, or one in the dialog of a
// subscription. A [SendResponse] answers it, at once or after a [ReceiveResponse].
type ReceiveRequest struct {
	ID      ID // from [Function.NewID]
	Dialog  ID // zero outside one
	Client  directory.Client
	Request *callsetup.Request
}

// ReceiveResponse is the final response to a [SendRequest] with an ID. One that got none has a 408.
type ReceiveResponse struct {
	ID       ID
	Response *callsetup.Response
}

// DialogEnded says that a subscription has expired or failed.
type DialogEnded struct{ Dialog ID }

// Affiliate is implicit affiliation for MCPTT, by a call or an alert (9.2.2.2.12).
// [Function.Handle] fails with [ErrRefused] if the client cannot have it.
type Affiliate struct {
	Client directory.Client
	Group  string
}

// Deaffiliate undoes an [Affiliate] whose call or alert was then refused (9.2.2.2.14).
type Deaffiliate struct {
	Client directory.Client
	Group  string

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// UserChanged says that the directory has changed or lost a user.
type UserChanged struct{ User string }

// GroupChanged says that the directory has changed or lost a group.
type GroupChanged struct{ Group string }

// SetActivity says what goes on in a group.
type SetActivity struct {
	Group  string
	InCall bool
	Status pidf.GroupStatus // empty if all is well
	By     string           // who caused Status
}

// PeerChanged says that the link to a peer has failed or is back, or that the peer's routes or
// policy have changed, or that it is gone.
type PeerChanged struct {
	_ [0]func()

	Name string
	Down bool // the link has failed
}

// Moved says that the routes give a group or an alias another home.
type Moved struct {
	_ [0]func()

	ID string
}

// ResolveAlias asks who holds an alias, for a call to it (9A.2.2.2.8). An [AliasResolved] follows.
type ResolveAlias struct {
	_ [0]func()

	Alias string
}

// Shutdown ends all subscriptions, in the way that has clients subscribe again.
type Shutdown struct{}

// Tick is the passing of time. Hand one in at the function's Deadline.
type Tick struct{}

func (AddClient) event()       {}
func (RemoveClient) event()    {}
func (SetSettings) event()     {}
func (ReceiveRequest) event()  {}
func (ReceiveResponse) event() {}
func (DialogEnded) event()     {}
func (Affiliate) event()       {}
func (Deaffiliate) event()     {}
func (UserChanged) event()     {}
func (GroupChanged) event()    {}
func (SetActivity) event()     {}
func (PeerChanged) event()     {}
func (Moved) event()           {}
func (ResolveAlias) event()    {}
func (Shutdown) event()        {}
func (Tick) event()            {}

// SendResponse answers a request.
type SendResponse struct {
	ID       ID
	Response *callsetup.Response
	Accept   bool // it is a SUBSCRIBE that opens a dialog
}

// SendNotify asks for a NOTIFY in a dialog. Unless it ends the subscription, the SIP stack
// adds its Subscription-State, and ends the dialog when the subscription expires.
type SendNotify struct {
	Dialog  ID
	Request *callsetup.Request
}

// SendRequest asks for a MESSAGE to a client, which the caller addresses, or for a request to a peer.
type SendRequest struct {
	ID      ID // zero if the response does not matter
	Client  directory.Client
	Request *callsetup.Request
}

// Affiliated says that a client now gets a group's calls, or its short data.
type Affiliated struct {
	Client directory.Client
	Group  string
	MCData bool
}

// Deaffiliated says that it no longer does.
type Deaffiliated Affiliated

// AliasesChanged says that a user has gained or lost an active functional alias, or its binding to a group.
type AliasesChanged struct{ User string }

// AliasResolved says that [Function.AliasHolders] knows, for the moment, all that it can of a peer's alias.
type AliasResolved struct {
	_ [0]func()

	Alias string
}

// A sip is an output that only the dealings with peers need. [Function.ToSIP] returns it.
type sip struct{ callsetup.Output }

// SetGroup asks for a regroup to be put in the directory, and [GroupChanged] to follow.
type SetGroup struct{ Group directory.Group }

// RemoveGroup asks for it to be taken out, and [GroupChanged] to follow.
type RemoveGroup struct{ Group string }

func (SendResponse) output()   {}
func (SendNotify) output()     {}
func (SendRequest) output()    {}
func (Affiliated) output()     {}
func (Deaffiliated) output()   {}
func (AliasesChanged) output() {}
func (AliasResolved) output()  {}
func (sip) output()            {}
func (SetGroup) output()       {}
func (RemoveGroup) output()    {}
