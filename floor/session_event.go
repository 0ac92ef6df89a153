package floor

// CallStarted says that the client has started a call over SIP: it sent a REFER
// (and, at a [SessionClient], got the 2xx), or it accepted a re-INVITE.
type CallStarted struct{}

// AcceptCall has a [SessionClient] take the call that [CallOffered] announced.
type AcceptCall struct{}

// RefuseCall has a [SessionClient] turn down the call that [CallOffered] announced.
type RefuseCall struct {
	Reason ReasonCode // zero means ReasonNotAccepted
}

// ConnectCall makes a [SessionServer] connect a call: the controlling function
// has invited the client, or has accepted the client's own call.
type ConnectCall struct {
	Connect Connect // needs Session; the machine sets SSRC and AckRequired
}

// DisconnectCall makes a [SessionServer] end the call: the controlling function
// has released or refused it.
type DisconnectCall struct {
	Session *SessionIdentity // nil means that of the ConnectCall
	Cause   *DisconnectCause
}

// SessionEnded says that the pre-established session itself was released.
type SessionEnded struct{}

// CallOffered asks a [SessionClient]'s caller for [AcceptCall] or [RefuseCall].
// It is the client's own call if the Connect overtook the 2xx to its REFER.
type CallOffered struct{ Connect *Connect }

// CallConnected says that the call is up: start floor control, on the streams
// that the Connect names.
type CallConnected struct{ Connect *Connect }

// CallFailed says that a [SessionServer]'s client did not accept the call:
// release it towards the controlling function.
type CallFailed struct {
	Reason *ReasonCode // nil if the client never answered
}

// CallDisconnected says that the call is over and the session free for another.
type CallDisconnected struct{ Cause *DisconnectCause }

func (CallStarted) event()       {}
func (AcceptCall) event()        {}
func (RefuseCall) event()        {}
func (ConnectCall) event()       {}
func (DisconnectCall) event()    {}
func (SessionEnded) event()      {}
func (CallOffered) output()      {}
func (CallConnected) output()    {}
func (CallFailed) output()       {}
func (CallDisconnected) output() {}
