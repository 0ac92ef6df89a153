package call

import (
	"net/netip"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/callback"
	"github.com/go-mcptt/mcptt/floor"
)

// An ID names a call, a session, a dialog or a request. Take each new one from
// [Machine.NewID]. An event with an ID for its result gets one [Completed], unless
// Handle returns an error.
type ID uint64

// Ports are the local addresses of one session's media. The machine keeps those it
// is given until it says [ReleasePorts], or Handle returns an error.
type Ports struct{ Speech, RTCP, Floor netip.AddrPort }

// An Event is something that the user did or that came from the network.
type Event interface{ event() }

// Place starts a call. It is [Completed] when the call is established or has failed.
type Place struct {
	Call    ID
	Options Options
	Ports   Ports // needed only if [Machine.NeedsPorts]
}

// Accept answers a call that rings.
type Accept struct{ Call ID }

// Decline refuses a call that rings.
type Decline struct{ Call ID }

// Hangup leaves, cancels or declines a call. What goes out is a [SendRequest] (BYE, or REFER in a
// pre-established session), an [EndDialog] (CANCEL) or a [SendResponse].
type Hangup struct{ Call, Result ID }

// UpgradeCall raises a call's priority.
type UpgradeCall struct {
	Call, Result ID
	Upgrade
}

// DowngradeCall returns a call to normal priority.
type DowngradeCall struct {
	Call, Result ID
	Downgrade
}

// Watch subscribes to a group call's participants, or with Stop unsubscribes.
type Watch struct {
	Call, Result ID
	Stop         bool
}

// PreEstablish sets up a session for later calls. It is [Completed] under its own ID.
type PreEstablish struct {
	Session ID
	Options SessionOptions
	Ports   Ports
}

// ModifySession renegotiates a pre-established session that has no call.
type ModifySession struct {
	Session, Result ID
	Options         SessionOptions
}

// ReleaseSession ends a pre-established session, and the call in it.
type ReleaseSession struct{ Session, Result ID }

// Alert raises an emergency alert.
type Alert struct {
	Result ID
	Group  string // empty means the profile's, or the selected one
	Alias  string // the user's active functional alias, to be shown with it
}

// CancelAlert cancels an emergency alert.
type CancelAlert struct {
	Result    ID
	Group     string // as in [Alert]
	Of        string // whose; empty means the user's own
	Emergency bool   // end the group's emergency too
}

// CancelEmergency ends a group's emergency without a call. In one, use [DowngradeCall].
type CancelEmergency struct {
	Result ID
	Group  string // empty means the profile's emergency group, or the selected one

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// ClearEmergency takes the user out of the emergency state.
type ClearEmergency struct{}

// RequestCallBack asks a user to call back, or with Cancel withdraws that.
type RequestCallBack struct {
	Result  ID
	User    string
	Urgency callback.Urgency
	Cancel  bool
}

// RequestRemoteCall asks another user's client to place a call.
type RequestRemoteCall struct {
	Result ID
	RemoteCall
}

// RequestGroupChange asks another user's client to select a group.
type RequestGroupChange struct {
	Result      ID
	User, Group string
}

// SelectGroup is the user choosing a group.
type SelectGroup struct{ Group string }

// Affiliated is the result of an [Affiliate].
type Affiliated struct {
	ID      ID
	Success bool
}

// Configure replaces the profile and the groups, also for running calls.
type Configure struct {
	Profile Profile
	Groups  []Group
	Keyed   bool // [Config.Keys] can seal and open
	NoCSK   bool // floor control cannot be protected, so calls that demand it are refused
}

// Shutdown ends every call and session.
type Shutdown struct{}

// ReceiveRequest is a request from the network, its bodies in the clear. It gets one
// final [SendResponse], unless it is cancelled or its dialog ends first.
type ReceiveRequest struct {
	ID      ID
	Dialog  ID // zero outside a dialog
	Request *callsetup.Request
	Ports   Ports // for an INVITE outside a dialog
	// Tag is the one that the SIP stack will put in To, for such an INVITE. With it, a transferred call can replace this one.
	Tag string
}

// ReceiveCancel says that the SIP stack has answered a re-INVITE with 487.
type ReceiveCancel struct{ ID ID }

// ReceiveResponse is a response to the request of an [OpenDialog] or [SendRequest].
type ReceiveResponse struct {
	ID       ID
	Response *callsetup.Response
}

// DialogEnded says that the SIP stack has ended a dialog.
type DialogEnded struct {
	Dialog ID
	Err    error // nil after a BYE or a last NOTIFY
}

// ReceiveControl is an MCPC message that arrived on a session's floor port.
type ReceiveControl struct {
	Ports   Ports
	Message floor.Message
}

// Tick tells the machine the time. Hand one in at [Machine.Deadline].
type Tick struct{}

func (Place) event()              {}
func (Accept) event()             {}
func (Decline) event()            {}
func (Hangup) event()             {}
func (UpgradeCall) event()        {}
func (DowngradeCall) event()      {}
func (Watch) event()              {}
func (PreEstablish) event()       {}
func (ModifySession) event()      {}
func (ReleaseSession) event()     {}
func (Alert) event()              {}
func (CancelAlert) event()        {}
func (CancelEmergency) event()    {}
func (ClearEmergency) event()     {}
func (RequestCallBack) event()    {}
func (RequestRemoteCall) event()  {}
func (RequestGroupChange) event() {}
func (SelectGroup) event()        {}
func (Affiliated) event()         {}
func (Configure) event()          {}
func (Shutdown) event()           {}
func (ReceiveRequest) event()     {}
func (ReceiveCancel) event()      {}
func (ReceiveResponse) event()    {}
func (DialogEnded) event()        {}
func (ReceiveControl) event()     {}
func (Tick) event()               {}
