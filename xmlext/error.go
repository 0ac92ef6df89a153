package xmlext

import (
	"errors"
	"fmt"
)

// Limits on a document that is read. A group document of 10,000 members has about
// 3 MB, 60,000 nodes and 6 levels.
const (
	MaxSize  = 32_000_000 // bytes
	MaxDepth = 256        // levels of elements
	MaxNodes = 1_000_000  // elements and attributes
)

// Causes of an [Error], for [errors.Is].
var (
	ErrMalformed     = errors.New("not well-formed XML")
	ErrWrongDocument = errors.New("wrong kind of document")
	ErrTooLarge      = errors.New("over a limit")
	ErrInvalid       = errors.New("bad value")
	ErrEncrypted     = errors.New("value is encrypted")
)

// An Error says why a document could not be read or written.
type Error struct {
	Document string // the root element that was wanted, if any
	Line     int    // from 1; 0 when no line applies
	Name     string // the element or attribute at fault, if any
	Err      error
}

func (e *Error) Error() string {
	s := "xml"
	if e.Document != "" {
		s = e.Document
	}
	if e.Line > 0 {
		s += fmt.Sprintf(": line %d", e.Line)
	}
	if e.Name != "" {
		s += ": " + e.Name
	}
	return fmt.Sprintf("%s: %v", s, e.Err)
}

// Unwrap returns the cause.
func (e *Error) Unwrap() error { return e.Err }
