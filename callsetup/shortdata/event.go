package shortdata

import (
	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/mcdata"
)

// An Event is an input of a [Machine] or a [Function]: one of this package's event
// structs, by value.
type Event interface{ event() }

// An Output is something for the caller to do. Later releases may add kinds.
type Output interface{ output() }

// An ID ties a response to its request.
type ID uint64

// Post has a [Machine] send a message. The outputs are [Posted] and a [SendRequest].
type Post struct{ Message Message }

// MarkRead tells a [Machine] that the user has seen a message.
type MarkRead struct {
	From    string
	Message mcdata.ID
}

// ReceiveRequest is a request for which [Serves] is true. A [SendResponse] answers it at once,
// but for one that a [Function] passes on to or from a peer.
type ReceiveRequest struct {
	Client  directory.Client // who sent it to a [Function]; the caller establishes that
	Request *callsetup.Request
	ID      ID // from NewSIPID; only a [Function] with Routes needs it
}

// ReceiveResponse is the final response to a [SendRequest] with an ID. One that got none has a 408.
type ReceiveResponse struct {
	ID       ID
	Response *callsetup.Response
}

// Tick is the passing of time. Hand one in at the Deadline.
type Tick struct{}

func (Post) event()            {}
func (MarkRead) event()        {}
func (ReceiveRequest) event()  {}
func (ReceiveResponse) event() {}
func (Tick) event()            {}

// SendRequest asks for a MESSAGE to be protected and sent.
type SendRequest struct {
	ID      ID               // zero if the response need not be handed in
	Client  directory.Client // from a [Function], whose caller addresses the request
	Request *callsetup.Request
}

// SendResponse answers a request.
type SendResponse struct {
	Response *callsetup.Response
	ID       ID // the request's; zero means the one in hand
}

// Posted is the message of a [Post], with its IDs filled in.
type Posted struct{ Message Message }

// Received is a message to show to the user. Hand in [MarkRead] once it has been seen.
type Received struct{ Message Message }

// Notified says what has become of a message that the user sent.
type Notified struct{ Notification Notification }

// Rejected says that a message came whose content cannot be read or trusted.
type Rejected struct {
	From, Group string // as the server gave them
	Err         error
}

func (SendRequest) output()  {}
func (SendResponse) output() {}
func (Posted) output()       {}
func (Received) output()     {}
func (Notified) output()     {}
func (Rejected) output()     {}
