package registration

import (
	"fmt"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
)

// A State says how far a client has got towards service: see [Machine.State] and [Failed].
type State uint8

// The states.
const (
	Offline     State = iota
	Preparing         // waits for a [Token]
	Registering       // waits for the answer to a REGISTER
	Authorizing       // waits for the answer to a PUBLISH
	Ready
	BackingOff // waits before it tries again
	Leaving    // logs off
)

func (s State) String() string {
	if s > Leaving {
		return fmt.Sprintf("State(%d)", uint8(s))
	}
	return [...]string{"offline", "preparing", "registering", "authorizing", "ready", "backing off", "leaving"}[s]
}

// An Event is an input of [Machine.Handle]: one of this package's event structs, by value.
type Event interface{ event() }

// Start begins. If this first attempt fails, the machine is [Offline] again. Once it has
// been [Ready], it keeps trying until it is stopped.
type Start struct{ _ [0]func() }

// Token answers [NeedToken], with an access token or the reason why there is none.
type Token struct {
	AccessToken string
	Err         error
	// Protected says that the client protects its signalling, and so has a key to [Upload].
	Protected bool

	_ [0]func()
}

// ReceiveSIP is what the SIP stack has to tell: the final response to a [SendSIP]. A challenge is for
// the stack to answer, with [Credentials.Answer]; one that gets here is a refusal.
type ReceiveSIP struct {
	Event callsetup.Event

	_ [0]func()
}

// Prepared is the result of [Upload.Run].
type Prepared struct {
	Upload *Upload
	Err    error

	_ [0]func()
}

// Observed gives the final response to any other request of the client's. If it
// suggests that the server has forgotten the client, the machine asks at once.
type Observed struct {
	Response *callsetup.Response

	_ [0]func()
}

// Lost says that the server cannot reach the client any more, as when the connection
// has dropped.
type Lost struct {
	Cause error
	// Now says that the network has changed, so that there is no reason to wait.
	Now bool

	_ [0]func()
}

// Hurry says that a priority request waits. It ends a back-off, also one that is about to begin.
type Hurry struct{ _ [0]func() }

// SetSettings changes the service settings. The ClientID in them is ignored.
type SetSettings struct {
	Settings callsetup.ClientSettings

	_ [0]func()
}

// Stop logs off and deregisters.
type Stop struct{ _ [0]func() }

// Tick says that the deadline has come.
type Tick struct{ _ [0]func() }

func (Start) event()       {}
func (Token) event()       {}
func (ReceiveSIP) event()  {}
func (Prepared) event()    {}
func (Observed) event()    {}
func (Lost) event()        {}
func (Hurry) event()       {}
func (SetSettings) event() {}
func (Stop) event()        {}
func (Tick) event()        {}

// An Output is something to do or to know. Later releases may add kinds.
type Output interface{ output() }

// NeedToken asks for a [Token].
type NeedToken struct {
	// Refused says that the server turned the last one down, or the keys that went with
	// it. Get new ones, even if those have not expired.
	Refused bool

	_ [0]func()
}

// SendSIP is something for the SIP stack to do. A request is still to be protected.
type SendSIP struct {
	Output callsetup.Output

	_ [0]func()
}

// Authorized says that the client is [Ready] for a service, for the first time or
// again. The server may have lost its affiliations and subscriptions.
type Authorized struct {
	Service callsetup.Service

	_ [0]func()
}

// Published says that the server has the latest settings.
type Published struct{ _ [0]func() }

// Failed says that the client is not, or no longer, ready.
type Failed struct {
	During  State
	Err     error     // a [*callsetup.Refusal], or what a [Token] or [Lost] gave
	RetryAt time.Time // zero if the machine has given up

	_ [0]func()
}

// Stopped ends a [Stop].
type Stopped struct{ _ [0]func() }

func (NeedToken) output()  {}
func (SendSIP) output()    {}
func (*Upload) output()    {}
func (Authorized) output() {}
func (Published) output()  {}
func (Failed) output()     {}
func (Stopped) output()    {}
