package registrar

import (
	"net/netip"

	"github.com/go-mcptt/mcptt/callsetup"
)

// An Origin is what the transport knows of where a request came from.
type Origin struct {
	IP netip.Addr
	// Addr is the host:port where the sender listens: IP with the source port for UDP,
	// and with the port of its Via otherwise.
	Addr string
	// Connection tells TCP and TLS connections apart, and is never used again. Zero is UDP.
	Connection uint64
	TLS        bool
	// Peer says that the sender is an IMS core, whose third-party REGISTER and
	// P-Asserted-Identity are believed.
	Peer bool
}

// An Event is an input of [Function.Handle]: one of this package's event structs, by value.
type Event interface{ event() }

// ReceiveRequest is a REGISTER or a PUBLISH of poc-settings, as it came. The outputs have
// either a [SendResponse] or a [Check].
type ReceiveRequest struct {
	Request *callsetup.Request
	From    Origin
}

// Checked returns the claim of a [Check], and continues its request.
type Checked struct{ Claim *Claim }

// UserChanged says that the directory has changed or lost a user.
type UserChanged struct{ User string }

// SetSubscriber adds a subscriber or replaces the one with the same PublicID.
type SetSubscriber struct{ Subscriber Subscriber }

// RenewCSK asks for a client's CSK to be replaced. The outputs are of type [*Download].
type RenewCSK struct{ Binding *Binding }

// Downloaded gives the final response to the request of a [Download].
type Downloaded struct {
	Download *Download
	Response *callsetup.Response
}

// Tick says that the deadline has come.
type Tick struct{}

func (ReceiveRequest) event() {}
func (Checked) event()        {}
func (UserChanged) event()    {}
func (SetSubscriber) event()  {}
func (RenewCSK) event()       {}
func (Downloaded) event()     {}
func (Tick) event()           {}

// An Output is something to do or to know.
type Output interface{ output() }

// SendResponse answers the request in hand. Its body is protected already.
type SendResponse struct{ Response *callsetup.Response }

// Check asks for slow work: call [Claim.Verify], on any goroutine, and then hand in [Checked].
type Check struct{ Claim *Claim }

// Located says that a client is reached the way that the request in hand came. It is
// the first output about any binding.
type Located struct{ Binding *Binding }

// Rekeyed says that a binding's [Binding.Protection] has another key.
type Rekeyed struct{ Binding *Binding }

// Authorized says that a client may now use a service.
type Authorized struct {
	Binding *Binding
	Service callsetup.Service
}

// Released says that a client may no longer use a service. A binding that serves none
// is over for good.
type Released struct {
	Binding *Binding
	Service callsetup.Service
}

// SettingsChanged says that a client's [Binding.Settings] were published or have lapsed.
type SettingsChanged struct {
	Binding *Binding
	Service callsetup.Service
}

func (SendResponse) output()    {}
func (Check) output()           {}
func (Located) output()         {}
func (Rekeyed) output()         {}
func (Authorized) output()      {}
func (Released) output()        {}
func (SettingsChanged) output() {}
func (*Download) output()       {}
