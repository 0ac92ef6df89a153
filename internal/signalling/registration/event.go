package registration

import (
	"fmt"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
)

// A State is how far a client has got.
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

// An Event is something that happened.
type Event interface{ event() }

// Start begins. If this first attempt fails, the machine is [Offline] again. Once it has
// been [Ready], it keeps trying until it is stopped.
type Start struct{}

// Token answers [NeedToken], with an access token or the reason why there is none.
type Token struct {
	AccessToken string
	Err         error
}

// Answered gives the final response to a [Send]. A challenge is for the SIP stack to
// answer, with [Credentials.Answer]; one that gets here is a refusal.
type Answered struct {
	ID       ID
	Response *callsetup.Response
}

// Observed gives the final response to any other request of the client's. If it
// suggests that the server has forgotten the client, the machine asks at once.
type Observed struct{ Response *callsetup.Response }

// Lost says that the server cannot reach the client any more, as when the connection
// has dropped.
type Lost struct {
	Cause error
	// Now says that the network has changed, so that there is no reason to wait.
	Now bool
}

// Hurry says that a priority request waits. It ends a back-off, also one that is about to begin.
type Hurry struct{}

// SetSettings changes the service settings. The ClientID in them is ignored.
type SetSettings struct{ Settings callsetup.ClientSettings }

// Stop logs off and deregisters.
type Stop struct{}

// Tick says that the deadline has come.
type Tick struct{}

func (Start) event()       {}
func (Token) event()       {}
func (Answered) event()    {}
func (Observed) event()    {}
func (Lost) event()        {}
func (Hurry) event()       {}
func (SetSettings) event() {}
func (Stop) event()        {}
func (Tick) event()        {}

// An Output is something to do or to know.
type Output interface{ output() }

// An ID ties a response to its request.
type ID uint64

// NeedToken asks for a [Token].
type NeedToken struct {
	// Refused says that the server turned the last one down, or the keys that went with
	// it. Get new ones, even if those have not expired.
	Refused bool
}

// Send is a request to protect and send.
type Send struct {
	ID      ID
	Request *callsetup.Request
	// Authorizes says that the request has the token. A client that protects its
	// signalling uploads its CSK in it, with [Upload].
	Authorizes bool
}

// Authorized says that the client is [Ready] for a service, for the first time or
// again. The server may have lost its affiliations and subscriptions.
type Authorized struct{ Service callsetup.Service }

// Published says that the server has the latest settings.
type Published struct{}

// Failed says that the client is not, or no longer, ready.
type Failed struct {
	During  State
	Err     error     // a [*callsetup.Refusal], or what a [Token] or [Lost] gave
	RetryAt time.Time // zero if the machine has given up
}

// Stopped ends a [Stop].
type Stopped struct{}

func (NeedToken) output()  {}
func (Send) output()       {}
func (Authorized) output() {}
func (Published) output()  {}
func (Failed) output()     {}
func (Stopped) output()    {}
