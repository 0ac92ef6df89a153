package mbms

import (
	"errors"
	"fmt"

	"github.com/go-mcptt/mcptt/internal/tlv"
)

// Errors of the MCMC codec. They come wrapped in a [FieldError].
var (
	// ErrNotControl reports data that holds no known MCMC message.
	ErrNotControl = errors.New("not an MCMC message")
	// ErrTruncated reports a length that runs past the data.
	ErrTruncated = tlv.ErrTruncated
	// ErrTooLong reports a value too long to encode.
	ErrTooLong = tlv.ErrTooLong
	// ErrInvalid reports a value that a message, an event or a configuration
	// lacks or cannot hold.
	ErrInvalid = errors.New("invalid value")
)

// Errors of the machines, which are unchanged after each.
var (
	// ErrEvent reports an event meant for the other machine.
	ErrEvent = errors.New("mbms: not an event of this machine")
	// ErrUnknown reports a bearer, client or call that the machine does not have.
	ErrUnknown = errors.New("mbms: unknown")
	// ErrBusy reports that a limit on bearers or their calls has been reached.
	ErrBusy = errors.New("mbms: no room")
)

// FieldError says where decoding or encoding an MCMC message failed.
type FieldError struct {
	Message string // the message's name, if known by then
	Field   string // the field's name, or "header"
	Offset  int    // in octets from the start of the data
	Err     error
}

func (e *FieldError) Error() string {
	if e.Message == "" {
		return fmt.Sprintf("mbms: %s at octet %d: %v", e.Field, e.Offset, e.Err)
	}
	return fmt.Sprintf("mbms: %s: %s at octet %d: %v", e.Message, e.Field, e.Offset, e.Err)
}

// Unwrap returns the cause.
func (e *FieldError) Unwrap() error { return e.Err }
