package call

import (
	"errors"

	"github.com/go-mcptt/mcptt/callsetup/emergency"
)

// Errors for errors.Is. Those of packages emergency and callback occur too, and
// what the server refuses is a [*callsetup.Refusal].
var (
	ErrInvalid      = errors.New("call: invalid request")
	ErrBarred       = emergency.ErrBarred
	ErrEnded        = errors.New("call: the call or session is over")
	ErrState        = errors.New("call: not possible now")
	ErrBusy         = errors.New("call: too many calls or sessions")
	ErrInCall       = errors.New("call: already in a call with that group or user")
	ErrCancelled    = errors.New("call: cancelled before it was answered")
	ErrTimeout      = errors.New("call: not answered in time")
	ErrDisconnected = errors.New("call: the server gave up setting up the call")
	ErrTransfer     = errors.New("call: the transferred user has not got through")
	ErrKey          = errors.New("call: no usable private call key")
	ErrNoCSK        = errors.New("call: the group demands protected floor control, and the client has no CSK")
)
