package callsetup

import "time"

// A Machine is any state machine that speaks SIP. E and O are the events and outputs of its own
// package. FromSIP and ToSIP put those that concern SIP into this package's words, which are the
// same for all machines, so that the code between machines and a SIP stack is written once.
type Machine[E, O any] interface {
	Handle(now time.Time, ev E) ([]O, error)
	Deadline() (at time.Time, running bool)
	// NewSIPID returns the ID for a [ReceiveRequest]. It is zero if the machine answers each request at once.
	NewSIPID() ID
	// FromSIP returns the event to give to Handle, or false if the machine has no use for ev.
	FromSIP(ev Event) (E, bool)
	// ToSIP returns what the SIP stack must do for an output, or nil if it is none of its business.
	ToSIP(o O) Output
}

// An ID names a request, a dialog, a call or a user's action within one machine. Where a machine's
// package has an ID type of its own, the two hold the same numbers: convert one to the other.
//
// A dialog has the ID of the INVITE or SUBSCRIBE that opened it. No output asks for one to be accepted:
// an INVITE that comes outside a dialog opens one as it arrives, and a SUBSCRIBE with its 2xx.
type ID uint64
