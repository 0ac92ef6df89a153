package callsetup

import "github.com/go-mcptt/mcptt/callsetup/directory"

// An Event is what a SIP stack, or the clock, tells a [Machine]. Bodies are in the clear.
type Event interface{ event() }

// ReceiveRequest is a request other than ACK and CANCEL. It gets one final [SendResponse],
// unless it is an INVITE that is cancelled or whose dialog ends first.
type ReceiveRequest struct {
	ID      ID               // from the machine's NewSIPID
	Dialog  ID               // zero outside a dialog
	From    directory.Client // only at a server, which has authenticated it
	Request *Request

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// ReceiveResponse is a response to an [OpenDialog] or a [SendRequest]. Each of those gets one final
// response: a made-up 408 if none comes, or 503 if it cannot be sent.
type ReceiveResponse struct {
	ID       ID
	Response *Response

	_ [0]func()
}

// ReceiveAck is the ACK of a 2xx. It holds the answer if the INVITE had no offer (RFC 3261 13.2.1).
type ReceiveAck struct {
	Dialog  ID
	Request *Request

	_ [0]func()
}

// ReceiveCancel says that a re-INVITE was cancelled, and that the SIP stack has answered it with 487.
// The CANCEL of a first INVITE is a [DialogEnded].
type ReceiveCancel struct {
	ID ID

	_ [0]func()
}

// RefreshDue says that a subscription from [OpenDialog] will soon expire. For a machine that has
// no use for this event, send the first SUBSCRIBE again in the dialog.
type RefreshDue struct {
	Dialog ID

	_ [0]func()
}

// DialogEnded says that a dialog is over, or has failed to come about. It comes once for each.
type DialogEnded struct {
	Dialog ID
	Err    error // nil after a BYE or a last NOTIFY

	_ [0]func()
}

// Tick says that the machine's deadline has come.
type Tick struct{ _ [0]func() }

func (ReceiveRequest) event()  {}
func (ReceiveResponse) event() {}
func (ReceiveAck) event()      {}
func (ReceiveCancel) event()   {}
func (RefreshDue) event()      {}
func (DialogEnded) event()     {}
func (Tick) event()            {}
