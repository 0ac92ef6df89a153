package participating

import (
	"bytes"

	"github.com/go-mcptt/mcptt/location"
)

// commandsLocation reports whether a user's location body asks for or configures reports,
// which only the server may (TS 24.379 13.2.5). Any other body need not be one that we can read.
func commandsLocation(data []byte) bool {
	if !bytes.Contains(data, []byte("Request")) && !bytes.Contains(data, []byte("Configuration")) {
		return false
	}
	info, err := location.Parse(data)
	return err != nil || info.Request != nil || info.Configuration != nil
}
