package xmlio

import (
	"errors"
	"testing"

	"github.com/go-mcptt/mcptt/xmlext"
)

// The count starts near the limit, since a million nodes take seconds.
func TestElementsAndAttributesAreCounted(t *testing.T) {
	for room, want := range map[int]error{3: nil, 2: xmlext.ErrTooLarge} {
		r, _ := newReader([]byte(`<a b=""><c/></a>`))
		r.nodes = xmlext.MaxNodes - room
		start, _ := r.root()
		if _, err := r.element(start, 1); !errors.Is(err, want) {
			t.Errorf("with room for %d: got %v, want %v", room, err, want)
		}
	}
}
