package server_test

import (
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/testing/clustered"
	"github.com/go-mcptt/mcptt/internal/testing/linked"
	"github.com/go-mcptt/mcptt/server"
)

// Alice and bob each have a client on two nodes, and each group is hosted by another node.
func TestShortDataAndRelayedMessagesReachAUsersClientsOnEveryNode(t *testing.T) {
	controls := func(cfg *server.Config) { cfg.Users[0].Controls = []string{clustered.Bob} }
	inCluster(t, clustered.Setup{Protected: true, Server: controls}, func(c threeNodes) {
		alice, bob, carol := c.radios()
		alice2, bob2 := c.B.Radio(clustered.Alice), c.C.Radio(clustered.Bob)
		time.Sleep(time.Second)
		for _, group := range []string{clustered.GroupA, clustered.GroupB, clustered.GroupC} {
			textReaches(c.T, alice, group, alice2, bob2, carol)
		}
		textReaches(c.T, carol, clustered.Bob, bob)
		linked.Await(c.T, bob2, func(ev client.DataReceived) bool { return ev.From == clustered.Carol })

		c.ok(alice.RequestGroupChange(c.Context(), clustered.Bob, clustered.GroupC))
		if got := linked.Await[client.GroupChangeResult](c.T, alice); !got.Success {
			c.Errorf("%+v", got)
		}
		time.Sleep(time.Second)
		if bob.SelectedGroup() != clustered.GroupC || bob2.SelectedGroup() != clustered.GroupC {
			c.Errorf("bob's clients have selected %q and %q", bob.SelectedGroup(), bob2.SelectedGroup())
		}
		c.ok(alice.RequestRemoteCall(c.Context(), call.RemoteCall{User: clustered.Bob, Callee: clustered.Carol}))
		time.Sleep(time.Second)
		if len(bob.Calls())+len(bob2.Calls()) != 1 {
			c.Errorf("one request makes %d and %d calls", len(bob.Calls()), len(bob2.Calls()))
		}
	})
}
