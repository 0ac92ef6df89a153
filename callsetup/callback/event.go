package callback

import "time"

// A Kind is one of the four call-back messages, by its <request-type> or <response-type>.
type Kind string

// The kinds.
const (
	KindRequest        Kind = "private-call-call-back-request"
	KindResponse       Kind = "private-call-call-back-response"
	KindCancel         Kind = "private-call-call-back-cancel-request"
	KindCancelResponse Kind = "private-call-call-back-cancel-response"
)

func (k Kind) String() string { return string(k) }

// A Message passes between the two users.
type Message struct {
	Kind    Kind
	Urgency Urgency   // in a request
	Time    time.Time // in a request
}

// An Event is something that the user did or that came from the server.
type Event interface{ event() }

// Request is the user asking another to call back.
type Request struct {
	User    string
	Urgency Urgency // empty means normal
}

// Cancel is the user withdrawing a request.
type Cancel struct{ User string }

// Receive is a message from another user.
type Receive struct {
	User    string
	Message Message
}

// SendFailed says that the message of a [Send] was refused or lost.
type SendFailed struct {
	User string
	Kind Kind
}

// CallEstablished says that a private call with another user was set up.
type CallEstablished struct {
	User     string
	Incoming bool
}

// Tick does nothing: these machines have no timers.
type Tick struct{}

func (Request) event()         {}
func (Cancel) event()          {}
func (Receive) event()         {}
func (SendFailed) event()      {}
func (CallEstablished) event() {}
func (Tick) event()            {}

// An Output is something to do or to know.
type Output interface{ output() }

// Send asks for a message to be sent to another user.
type Send struct {
	User    string
	Message Message
}

// Changed says that the state for another user changed.
type Changed struct {
	User  string
	State State
}

func (Send) output()    {}
func (Changed) output() {}
