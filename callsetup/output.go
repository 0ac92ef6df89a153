package callsetup

import "github.com/go-mcptt/mcptt/callsetup/directory"

// An Output is what a [Machine] asks of a SIP stack. Bodies are still to be protected.
type Output interface{ output() }

// OpenDialog asks for an INVITE or a SUBSCRIBE to be sent outside a dialog. Its provisional and
// final responses come back with the dialog's ID.
type OpenDialog struct {
	Dialog  ID
	To      directory.Client // only at a server, which must fill in the Request-URI and To
	Request *Request

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// SendRequest asks for a request that opens no dialog to be sent, and its final response handed back.
// This is also how a machine hangs up an established call: the request is a BYE, which ends its dialog.
type SendRequest struct {
	ID      ID               // zero if the machine does not want the response
	Dialog  ID               // zero outside a dialog
	To      directory.Client // as in [OpenDialog]; it matters only outside a dialog
	Request *Request
	// Rings marks a re-INVITE that a user must answer. It may take as long as a first
	// INVITE, and its provisional responses are wanted too.
	Rings bool

	_ [0]func()
}

// CancelRequest asks for a CANCEL of a [SendRequest] that rings. Its final response is still wanted.
type CancelRequest struct {
	ID ID

	_ [0]func()
}

// SendResponse asks for a [ReceiveRequest] to be answered.
type SendResponse struct {
	ID       ID // zero means the request that the event in hand is about
	Response *Response

	_ [0]func()
}

// EndDialog asks for a dialog to be ended when only the SIP stack knows how, since that depends on what
// is on the wire just then:
//
//   - Our INVITE has no final response: send CANCEL. If a 2xx crosses it, send ACK and BYE.
//   - The peer's INVITE has no final response: answer it with 487.
//   - The INVITE has its 2xx: send BYE.
//   - We are the subscriber: send SUBSCRIBE with "Expires: 0".
//   - We are the notifier: send NOTIFY with "Subscription-State: terminated".
type EndDialog struct {
	Dialog ID
	Bye    *Request // the BYE to send, if it comes to one; nil means a plain one
	Silent bool     // send nothing and forget the dialog: the peer is known to have lost it

	_ [0]func()
}

func (OpenDialog) output()    {}
func (SendRequest) output()   {}
func (CancelRequest) output() {}
func (SendResponse) output()  {}
func (EndDialog) output()     {}
