package cases

import (
	"strings"

	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/target"
	"github.com/go-mcptt/mcptt/mikey"
)

// This file lends the cases' preambles to mcptt fuzz.

// StartServer has the target's program start a server with the usual settings, and returns where that is.
func StartServer(r *sim.Run) *target.Server {
	site := r.Target.Server.WithDefaults()
	startByProgram(r, site, iutSettings{})
	return site
}

// A ReadyClient has logged in to the simulated servers.
type ReadyClient struct {
	Server                 *sim.Peer
	Contact                string
	User, Peer, Group, PSI string
	CSK, GMK               mikey.Key // in a protected run
}

// StartClient is the preamble of the client cases, with MCData on offer.
func StartClient(r *sim.Run) ReadyClient {
	u := newUE(r, ueSite{shortData: true})
	return ReadyClient{u.ss, u.address, userA, userB, groupA, ssPSI, u.csk, u.gmk}
}

// forShortData matches the requests by which a client takes up the offer of MCData. They are accepted unchecked.
func (u *ue) forShortData(m *sim.Message) bool {
	return u.shortData && strings.Contains(m.Header("P-Preferred-Service"), "icsi.mcdata")
}
