package floor

import (
	"errors"
	"fmt"

	"github.com/go-mcptt/mcptt/internal/tlv"
)

// Errors of the codec. They come wrapped in a [FieldError].
var (
	// ErrNotFloor reports data that holds no MCPT or MCPC message.
	ErrNotFloor = errors.New("not an MCPT or MCPC message")
	// ErrTruncated reports a length that runs past the data.
	ErrTruncated = tlv.ErrTruncated
	// ErrTooLong reports a value too long to encode.
	ErrTooLong = tlv.ErrTooLong
	// ErrInvalid reports a value that a message or a configuration cannot hold.
	ErrInvalid = errors.New("invalid value")
)

// Errors of the machines. The machine is unchanged after each.
var (
	// ErrState reports an event that the machine's state forbids.
	ErrState = errors.New("not allowed in this state")
	// ErrNotPermitted reports a [PressTalk] after the server said that this
	// participant may not request the floor.
	ErrNotPermitted = errors.New("not permitted to request the floor")
	// ErrEvent reports an event meant for another kind of machine.
	ErrEvent = errors.New("not an event of this machine")
	// ErrMember reports a [Join] of a present member, or call control naming an
	// absent one.
	ErrMember = errors.New("wrong member")
)

// FieldError says where decoding or encoding failed.
type FieldError struct {
	Message string // the message's name, if known by then
	Field   string // the field's name, or the part of the header
	Offset  int    // in octets from the start of the data
	Err     error
}

// Error names the message, the field, the offset and the cause.
func (e *FieldError) Error() string {
	where := e.Field
	if e.Message != "" {
		where = e.Message + ": " + where
	}
	return fmt.Sprintf("floor: %s at offset %d: %v", where, e.Offset, e.Err)
}

// Unwrap returns the cause.
func (e *FieldError) Unwrap() error { return e.Err }
