package participating

import (
	"net/netip"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/sdp"
)

// An ID names a request. A dialog has the ID of the request that opened it.
type ID = controlling.ID

// An Event is an input of [Function.Handle].
type Event interface{ event() }

// ReceiveRequest is a request from an authenticated client, with its bodies in the
// clear. Each gets one final [SendResponse], unless its dialog ends first.
type ReceiveRequest struct {
	ID      ID // from [Function.NewID]
	Dialog  ID // zero outside a dialog
	Request *callsetup.Request

	// The rest matters only outside a dialog.
	Client   directory.Client // or the [routing.Link] of a peer
	PublicID string           // the client's public user identity
	Target   ID               // the dialog that Target-Dialog names, if any
	DataOnly bool             // the client is authorised for MCData, and not for MCPTT
}

// ReceiveResponse is a response to a [SendRequest].
type ReceiveResponse struct {
	ID       ID
	Response *callsetup.Response
}

// DialogEnded says that a dialog is over: by CANCEL, by a timer, or in any other way. A
// client that was in a call, and has sent no BYE, is invited again when it is next heard.
type DialogEnded struct{ Dialog ID }

// ReceiveControl is an MCPC message from the client of a pre-established session.
type ReceiveControl struct {
	Dialog  ID
	Message floor.Message
}

// ClientGone says that a client has logged off. Its calls and sessions end.
type ClientGone struct{ Client directory.Client }

// ReleaseSessions releases a client's pre-established sessions (TS 24.379 8.4.2.2).
type ReleaseSessions struct {
	Client   directory.Client
	DataOnly bool // those for MCPTT stay
}

// PeerChanged says that the link to a peer has failed or is back, or that the routes have changed. Legs that the routes no
// longer allow end at once. The others outlast 30 s of a failure. When the link is back, their dialogs are tested,
// and the peer's users get the calls and notices that they have missed.
type PeerChanged struct {
	Name string
	Down bool

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// Shutdown ends every call and session, and refuses new ones from then on.
type Shutdown struct{}

// Control passes an event to the controlling function: one about affiliation, the
// directory or a whole call, [controlling.Heard] or [controlling.Restore]. Those about legs
// are the participating function's own.
type Control struct{ Event controlling.Event }

// Tick says that the time given by [Function.Deadline] has come.
type Tick struct{}

func (ReceiveRequest) event()  {}
func (ReceiveResponse) event() {}
func (DialogEnded) event()     {}
func (ReceiveControl) event()  {}
func (ClientGone) event()      {}
func (ReleaseSessions) event() {}
func (PeerChanged) event()     {}
func (Shutdown) event()        {}
func (Control) event()         {}
func (Tick) event()            {}

// An Output is something for the caller of [Function.Handle] to do, in the order given.
type Output interface{ output() }

// SendRequest sends a request to a client. Outside a dialog the caller fills in the
// Request-URI and To, and an INVITE opens a dialog. One to the [routing.Link] of a peer has both
// already, and may be a SUBSCRIBE, which opens a dialog too.
type SendRequest struct {
	ID      ID
	Dialog  ID // zero outside a dialog
	Client  directory.Client
	Request *callsetup.Request
	// Rings marks a re-INVITE that a user must answer. It may take as long as a first
	// INVITE, and its provisional responses are wanted too.
	Rings bool
}

// CancelRequest sends CANCEL for a [SendRequest] that rings. Its final response is still wanted.
type CancelRequest struct {
	ID ID

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// SendResponse answers a [ReceiveRequest].
type SendResponse struct {
	ID       ID
	Response *callsetup.Response
}

// EndDialog ends a dialog as its state calls for: by CANCEL, BYE or a last NOTIFY.
type EndDialog struct {
	Dialog ID
	// Bye, if not nil, is the BYE for a 200 that crosses the CANCEL.
	Bye *callsetup.Request
}

// SendControl sends an MCPC message on a dialog's floor control port.
type SendControl struct {
	Dialog  ID
	Message floor.Message
}

// SetMedia says what a dialog's ports are now connected to.
type SetMedia struct {
	// Dialog is that of the [PortRequest]. A call that replaces a pre-established session
	// goes on with the session's ports.
	Dialog ID
	// Leg is the controlling function's leg that uses the ports, or zero.
	Leg ID
	// Speech and Floor are where the client receives. Floor may be zero.
	Speech, Floor netip.AddrPort
	PayloadType   uint8 // of the RTP that the client expects
	Secure        bool
	Direction     sdp.Direction  // the client's
	ICE           *sdp.ICE       // our credentials, if the client may send checks
	RTCP          netip.AddrPort // where the client receives reports
	Formats       *Formats       // nil leaves payloads as they are
}

// ClosePorts gives back the ports from [Config.OpenPorts].
type ClosePorts struct{ Dialog ID }

// Controlled is an output of the controlling function about media, a group's status or the store.
type Controlled struct{ Output controlling.Output }

// ReferFailed tells that a call in a pre-established session has failed after its REFER was accepted, so that the
// client gets only a Disconnect. It needs nothing done, and comes only with [controlling.Config.Audit].
type ReferFailed struct {
	Client   directory.Client
	Group    string              // empty for a call between two users
	Response *callsetup.Response // that an INVITE would have got

	_ [0]func() // as in CancelRequest
}

func (ReferFailed) output()   {}
func (CancelRequest) output() {}
func (SendRequest) output()   {}
func (SendResponse) output()  {}
func (EndDialog) output()     {}
func (SendControl) output()   {}
func (SetMedia) output()      {}
func (ClosePorts) output()    {}
func (Controlled) output()    {}
