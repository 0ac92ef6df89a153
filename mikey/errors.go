package mikey

import (
	"errors"
	"fmt"
)

// Errors for errors.Is.
var (
	ErrMalformed      = errors.New("mikey: malformed message")
	ErrUnsupported    = errors.New("mikey: not supported")
	ErrSignature      = errors.New("mikey: bad signature")
	ErrWrongSender    = errors.New("mikey: signed by someone else")
	ErrWrongRecipient = errors.New("mikey: sealed for someone else")
	ErrWrongKey       = errors.New("mikey: not the key that was expected")
	ErrUnknownKMS     = errors.New("mikey: unknown KMS")
	ErrKeyPeriod      = errors.New("mikey: no key set for the key period")
	ErrDecryption     = errors.New("mikey: key does not open")
	ErrStale          = errors.New("mikey: timestamp is too far from now")
	ErrReplay         = errors.New("mikey: message was seen before")
	ErrRevoked        = errors.New("mikey: key is revoked")
	ErrNotActive      = errors.New("mikey: key is not active yet")
	ErrExpired        = errors.New("mikey: key has expired")
)

var (
	errNoRandomness = errors.New("mikey: no source of randomness")
	errSecret       = errors.New("mikey: a secret is not encoded unless it is converted to []byte")
)

// A FieldError says where a message breaks its format. It matches [ErrMalformed].
type FieldError struct {
	Field  string
	Offset int
	Reason string
}

func (e *FieldError) Error() string {
	return fmt.Sprintf("%v: %s at offset %d: %s", ErrMalformed, e.Field, e.Offset, e.Reason)
}

func (e *FieldError) Unwrap() error { return ErrMalformed }
