package project

import (
	"reflect"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup/affiliation"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/management"
	"github.com/go-mcptt/mcptt/callsetup/presence"
	"github.com/go-mcptt/mcptt/callsetup/shortdata"
)

// A program may switch on these types, which api.txt cannot tell from aliases of one.
func TestEachMachineHasItsOwnIDType(t *testing.T) {
	seen := map[reflect.Type]bool{}
	for _, id := range []any{affiliation.ID(0), call.ID(0), controlling.ID(0), management.ID(0), presence.ID(0), shortdata.ID(0)} {
		if seen[reflect.TypeOf(id)] {
			t.Errorf("two machines share the type %T", id)
		}
		seen[reflect.TypeOf(id)] = true
	}
}
