package emergency

import "github.com/go-mcptt/mcptt/internal/flagnames"

// A Target is the group, or the other user of a private call, that states are kept for.
type Target struct {
	ID      string
	Private bool
}

// Indications are the elements of an mcptt-info body that the machines read and write.
// Nil is absent.
type Indications struct {
	Emergency     *bool  // <emergency-ind>
	ImminentPeril *bool  // <imminentperil-ind>
	Alert         *bool  // <alert-ind>
	OriginatedBy  string // <originated-by>: whose alert is cancelled
}

// Rights is a set of things that a user's profile can bar.
type Rights uint8

// The rights.
const (
	RightEmergencyCall Rights = 1 << iota
	RightCancelEmergency
	RightImminentPerilCall
	RightCancelImminentPeril
	RightAlert
	RightCancelAlert
)

func (r Rights) String() string {
	return flagnames.Join(uint64(r), "emergency call", "cancel emergency",
		"imminent peril call", "cancel imminent peril", "alert", "cancel alert")
}

// An Event is something that the user did or that came from the server.
type Event interface{ event() }

// RequestCall is the user starting or upgrading a call. Hand in every call, normal
// ones too: a user in emergency makes emergency calls, and a call to a group in
// emergency has its priority. The output is a [Send].
type RequestCall struct {
	Target Target
	Level  Level
	Alert  bool // with Emergency: raise an alert too, if the user may
}

// CancelCall is the user ending the emergency or imminent peril of a call, whoever
// began it. The output is a [Send].
type CancelCall struct {
	Target  Target
	Alert   bool   // cancel an alert too, if the user may
	AlertOf string // whose; empty means the user's own
}

// CallAccepted is a 2xx response to the request of a [RequestCall] or [CancelCall].
type CallAccepted struct {
	Target      Target
	InfoFollows bool // it had warning 149
}

// CallRefused is a failure of that request.
type CallRefused struct {
	Target      Target
	Indications Indications // from the response
}

// ReceiveOutcome is the server saying what it made of a request: the INFO after
// warning 149, or the re-INVITE that follows a REFER.
type ReceiveOutcome struct {
	Target      Target
	Indications Indications
}

// CallEnded is the end of the call with the target, for whatever reason.
type CallEnded struct{ Target Target }

// Receive is an INVITE, re-INVITE or MESSAGE that tells of another user's doing.
type Receive struct {
	Target      Target
	Indications Indications
}

// RequestAlert is the user raising an alert outside a call. The output is a [Send].
type RequestAlert struct{ Group string }

// CancelAlert is the user cancelling an alert outside a call. The output is a [Send].
type CancelAlert struct {
	Group     string
	Of        string // whose; empty means the user's own
	Emergency bool   // end the group's emergency too, if the user may
}

// AlertAnswered is the final response to the request of a [RequestAlert] or [CancelAlert].
type AlertAnswered struct {
	Group    string
	Cancel   bool   // the request was a cancel
	Of       string // as in that cancel
	Accepted bool
}

// ReceiveReceipt is the server's MESSAGE with <alert-ind-rcvd>. One that raises the alert
// and has the user in <originated-by> answers no MESSAGE: a failed call's alert stands.
type ReceiveReceipt struct {
	Group       string // empty if the message names none
	Indications Indications
}

// Clear is the user leaving the emergency state by hand.
type Clear struct{}

// Restrict replaces what the user may not do.
type Restrict struct{ Barred Rights }

// Tick does nothing: these machines have no timers.
type Tick struct{}

func (RequestCall) event()    {}
func (CancelCall) event()     {}
func (CallAccepted) event()   {}
func (CallRefused) event()    {}
func (ReceiveOutcome) event() {}
func (CallEnded) event()      {}
func (Receive) event()        {}
func (RequestAlert) event()   {}
func (CancelAlert) event()    {}
func (AlertAnswered) event()  {}
func (ReceiveReceipt) event() {}
func (Clear) event()          {}
func (Restrict) event()       {}
func (Tick) event()           {}

// An Output is something to do or to know.
type Output interface{ output() }

// Send says what the user's request must carry.
type Send struct {
	Target      Target
	Indications Indications
	Priority    *Level // the Resource-Priority to ask for; nil means none
	Locate      bool   // add an emergency location report (6.2.9.1)
}

// Changed says that a state changed. After [Clear] the target is zero.
type Changed struct {
	Target   Target
	From, To State
}

// Omitted says that the request goes out without a part that the user is barred from.
type Omitted struct{ Right Rights }

func (Send) output()    {}
func (Changed) output() {}
func (Omitted) output() {}
