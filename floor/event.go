package floor

// Event is something that happened, handed to a machine: one of this package's
// event structs, by value.
type Event interface{ event() }

// Output is something to do or to tell, returned by a machine: one of this
// package's output structs, by value. Later releases may add kinds.
type Output interface{ output() }

// Tick fires the timers that are due. Every machine takes it; an early or
// needless one does no harm.
type Tick struct{}

// Receive hands a message from the peer to a [Participant], [SessionClient] or
// [SessionServer], or from the controlling function to a [NonControlling].
type Receive struct{ Message Message }

// SetCallType tells a [Participant] or [Server] that the call's type changed,
// as after an emergency upgrade or its cancellation. On a Server it also lowers
// every member's [Urgency] to at most the new type's.
type SetCallType struct {
	CallType Indicator // as in the configuration
}

// CallEnding is step 1 of a call's release: a [Participant] or [Server] stops
// its timers and all media, and sends nothing more.
type CallEnding struct{}

// CallEnded is step 2 of a call's release: a [Participant] or [Server] returns
// to Start-stop. A [SessionClient] or [SessionServer] takes it when the client
// has left the call by SIP REFER, and keeps the session.
type CallEnded struct{}

// Send asks to put a message on the wire to the peer.
type Send struct{ Message Message }

func (Tick) event()        {}
func (Receive) event()     {}
func (SetCallType) event() {}
func (CallEnding) event()  {}
func (CallEnded) event()   {}
func (Send) output()       {}
