package call

import (
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/callback"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/location"
)

// An Output is something to do or to tell the user.
type Output interface{ output() }

// OpenDialog asks for an INVITE or SUBSCRIBE to be sent. Its responses have the dialog's ID.
type OpenDialog struct {
	Dialog  ID
	Request *callsetup.Request
}

// AcceptDialog says that the INVITE with this ID opens a dialog of the same ID. It needs no action
// from a caller who follows [callsetup.ID], and makes a dialog of each INVITE as it arrives.
type AcceptDialog struct{ Dialog ID }

// EndDialog asks for an INVITE that has no final response to be cancelled, with ACK and BYE if a 2xx crosses
// the CANCEL, or for a subscription to be ended. See [callsetup.EndDialog]. An established call does
// not end this way, but by a [SendRequest] with a BYE.
type EndDialog struct{ Dialog ID }

// SendRequest asks for a request to be sent, and its final response handed back. A BYE ends its dialog.
type SendRequest struct {
	ID      ID
	Dialog  ID // zero outside a dialog
	Request *callsetup.Request
}

// SendResponse asks for a [ReceiveRequest] to be answered.
type SendResponse struct {
	ID       ID
	Response *callsetup.Response
}

// SendControl asks for an MCPC message to be sent from a session's floor port.
type SendControl struct {
	Ports   Ports
	Message floor.Message
}

// ConfigureMedia says what is now agreed for a session's media.
type ConfigureMedia struct {
	Ports Ports
	Media Media
}

// ReleasePorts says that the machine has no more use for the ports.
type ReleasePorts struct{ Ports Ports }

// StartMedia asks for speech and, if the call has it, floor control to begin. They end with [Ended].
type StartMedia struct {
	Call       ID
	Floor      FloorStart
	Priority   uint8 // to ask for the floor with
	Locate     bool  // the profile lets a request for the floor say where the user is
	AudioCutIn bool  // the group has no queue
	Timers     config.ParticipantTimers
}

// FloorRequested says that an upgrade has asked for the floor.
type FloorRequested struct {
	Call  ID
	Floor FloorStart
}

// Completed is the result of a user's request.
type Completed struct {
	ID  ID
	Err error
}

// Started says that a call exists. All else about the call follows it.
type Started struct {
	Call    ID
	Ports   Ports
	Info    Info
	Ringing bool // it is incoming, and waits for [Accept] or [Decline]
}

// Progress is a provisional response to a call.
type Progress struct {
	Call   ID
	Status int
}

// Established says that a call is set up.
type Established struct {
	Call ID
	Info Info
}

// Changed says that an established call's Info has changed.
type Changed struct {
	Call ID
	Info Info
	By   string // who changed its priority, if anybody
}

// Ended says that a call is over.
type Ended struct {
	Call   ID
	Reason string // the server's, if it gave one
	Err    error  // nil if either side hung up an established call
}

// SessionEnded says that a pre-established session is over.
type SessionEnded struct {
	Session ID
	Err     error
	// ReplacedBy is the incoming call that has taken its place, if one has (TS 24.379 6.2.3.1.1).
	ReplacedBy ID
}

// ParticipantsChanged lists who is in a watched call.
type ParticipantsChanged struct {
	Call         ID
	Participants []Participant
}

// EmergencyChanged says that one of the emergency machines has moved, or that one
// more user has declared the emergency that a group is in.
type EmergencyChanged struct {
	Target emergency.Target
	State  emergency.State
	By     string
}

// AlertReceived is another user's emergency alert.
type AlertReceived struct {
	Group, User, Organization string
	Alias                     string             // the user's functional alias, if the alert names one
	Location                  *location.Location // nil if the alert has none
	Direct                    bool               // it came off-network, where nobody vouches for it
}

// AlertCancelled says that a user's alert is over.
type AlertCancelled struct{ Group, User, By string }

// CallBackRequested says that a user asks to be called.
type CallBackRequested struct { //nolint:revive // a call-back, not a call
	User    string
	Urgency callback.Urgency
	Time    time.Time
}

// CallBackCancelled says that a user no longer asks to be called.
type CallBackCancelled struct{ User string } //nolint:revive // a call-back, not a call

// CallBackChanged says that one of the call-back machines has moved.
type CallBackChanged struct { //nolint:revive // a call-back, not a call
	User  string
	State callback.State
}

// PlaceRemoteCall asks for a [Place] with this ID and these options, on behalf of another user.
type PlaceRemoteCall struct {
	Call    ID
	Options Options
}

// RemoteCallRequested tells the user that another is starting a call from this client.
type RemoteCallRequested struct{ By, Group, Callee string }

// RemoteCallResult is the answer to a [RequestRemoteCall].
type RemoteCallResult struct {
	User, Group, Callee string
	Success             bool
}

// Affiliate asks for the user to be affiliated to a group, and [Affiliated] handed back.
type Affiliate struct {
	ID    ID
	Group string
}

// GroupSelected says that the selected group has changed.
type GroupSelected struct{ Group, By string }

// GroupChangeResult is the answer to a [RequestGroupChange].
type GroupChangeResult struct {
	User, Group string
	Success     bool
}

func (OpenDialog) output()          {}
func (AcceptDialog) output()        {}
func (EndDialog) output()           {}
func (SendRequest) output()         {}
func (SendResponse) output()        {}
func (SendControl) output()         {}
func (ConfigureMedia) output()      {}
func (ReleasePorts) output()        {}
func (StartMedia) output()          {}
func (FloorRequested) output()      {}
func (Completed) output()           {}
func (Started) output()             {}
func (Progress) output()            {}
func (Established) output()         {}
func (Changed) output()             {}
func (Ended) output()               {}
func (SessionEnded) output()        {}
func (ParticipantsChanged) output() {}
func (EmergencyChanged) output()    {}
func (AlertReceived) output()       {}
func (AlertCancelled) output()      {}
func (CallBackRequested) output()   {}
func (CallBackCancelled) output()   {}
func (CallBackChanged) output()     {}
func (PlaceRemoteCall) output()     {}
func (RemoteCallRequested) output() {}
func (RemoteCallResult) output()    {}
func (Affiliate) output()           {}
func (GroupSelected) output()       {}
func (GroupChangeResult) output()   {}
