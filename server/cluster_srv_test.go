package server_test

import (
	"context"
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/dns/dnsmessage"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/testing/clustered"
	"github.com/go-mcptt/mcptt/internal/testing/memdns"
	"github.com/go-mcptt/mcptt/server"
)

// The radios know one URL, and prefer node a, which is also the group's host.
func TestClientsFindTheNodesBySRV(t *testing.T) {
	records := map[string][]dnsmessage.ResourceBody{}
	for i, node := range []string{"a.test.", "b.test.", "c.test."} {
		service := &dnsmessage.SRVResource{Priority: uint16(i), Port: 5060, Target: dnsmessage.MustNewName(node)}
		records["_sip._tcp.ptt.test. 33"] = append(records["_sip._tcp.ptt.test. 33"], service)
		records[node+" 1"] = []dnsmessage.ResourceBody{&dnsmessage.AResource{A: [4]byte{10, 0, 0, byte(i + 1)}}}
	}
	zone := memdns.NewZone(t, records)
	setup := clustered.Setup{
		Server: func(cfg *server.Config) { cfg.Identity.SIPProxy = "sip:ptt.test" },
		Client: func(_ string, cfg *client.Config) {
			cfg.Identity.OtherInitialConfigURLs, cfg.Resolver = nil, zone.Resolver()
			dial := cfg.Dial
			cfg.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
				if strings.Contains(address, ".test") {
					return nil, fmt.Errorf("%s was not looked up", address)
				}
				return dial(ctx, network, address)
			}
		},
	}
	for name, fault := range map[string]struct {
		strike func(threeNodes)
		limit  time.Duration
	}{
		"kill":  {func(c threeNodes) { c.A.Kill() }, 10 * time.Second},
		"drain": {func(c threeNodes) { c.ok(c.A.Drain(c.Context())) }, time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			inCluster(t, setup, func(c threeNodes) {
				alice, bob := c.C.Radio(clustered.Alice), c.C.Radio(clustered.Bob)
				wantClients := func(node string) {
					nodes := c.C.Nodes()
					if !slices.ContainsFunc(nodes, func(n server.Node) bool { return n.Name == node && n.Clients == 2 }) {
						c.Errorf("want both radios at node %s: %+v", node, nodes)
					}
				}
				wantClients("a")
				c.place(alice, call.Options{Group: clustered.GroupA, Priority: emergency.Emergency})
				fault.strike(c)
				c.hearWithin(fault.limit, alice, bob)
				c.level(emergency.Emergency, alice, bob)
				wantClients("b")
			})
		})
	}
}
