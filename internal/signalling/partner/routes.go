package partner

import "github.com/go-mcptt/mcptt/callsetup/routing"

// The names of package routing.
type (
	Peer   = routing.Peer
	Policy = routing.Policy
	Routes = routing.Routes
	Table  = routing.Table
)

// The functions of package routing.
var (
	Link     = routing.Link
	NewTable = routing.NewTable
)
