package server_test

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/testing/clustered"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/server"
)

var clusterSeeds = flag.Uint64("cluster-seeds", 3, "runs of TestClusterUnderRandomFaults")

// Faults come one after another, and some in pairs. Each has to leave an emergency call audible, and every alert standing.
func TestClusterUnderRandomFaults(t *testing.T) {
	for seed := range *clusterSeeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			setup := clustered.Setup{Server: func(cfg *server.Config) {
				for i := range cfg.Groups {
					cfg.Groups[i].HangTime, cfg.Groups[i].Chat = time.Hour, seed%3 == 2
				}
			}}
			inCluster(t, setup, func(c threeNodes) {
				c.sessions = seed%3 == 1
				c.underFaults(rand.New(rand.NewPCG(seed, 0)), seed%3 == 2)
			})
		})
	}
}

func (c threeNodes) underFaults(random *rand.Rand, chat bool) {
	groups, nodes := []string{clustered.GroupA, clustered.GroupB, clustered.GroupC}, c.Nodes()
	radios := []*client.Client{nodes[random.IntN(3)].Radio(clustered.Alice), nodes[random.IntN(3)].Radio(clustered.Bob)}
	if random.IntN(2) == 0 {
		radios = append(radios, c.C.Radio(clustered.Carol))
	}
	for _, radio := range radios {
		if c.sessions {
			_, err := radio.PreEstablish(c.Context(), call.SessionOptions{})
			c.ok(err)
		}
	}
	options := call.Options{Group: groups[random.IntN(3)], Priority: emergency.Emergency}
	if chat {
		options.Kind = call.Chat
	}
	c.place(radios[0], options)
	for range 8 {
		n, lasts := nodes[random.IntN(3)], time.Duration(random.IntN(12000))*time.Millisecond
		fault := []string{"kill", "cut", "cut from the store", "no quorum", "drain", "kill without quorum"}[random.IntN(6)]
		c.Logf("%s: %s %s for %v", time.Now().Format("04:05.000"), fault, n.Config.Cluster.Node, lasts)
		alerted, alerter, group := make(chan error, 1), radios[1], groups[random.IntN(3)]
		time.AfterFunc(time.Duration(random.Int64N(int64(lasts+time.Second))), func() { alerted <- alerter.Alert(c.Context(), group) })
		c.inflict(fault, n, lasts)
		err := <-alerted
		c.hearWithin(15*time.Second, radios...)
		time.Sleep(5 * time.Second)
		if err != nil {
			c.Logf("the alert fails: %v", err)
			continue
		}
		c.wantAlerts(nodes, clustered.Bob)
		c.ok(alerter.CancelAlert(c.Context(), client.AlertCancellation{Group: group}))
		settle()
		c.wantAlerts(nodes)
		if slices.ContainsFunc(c.A.Nodes(), func(n server.Node) bool { return !n.InTouch }) || len(c.A.Nodes()) != 3 {
			c.Fatalf("the cluster is not whole: %+v", c.A.Nodes())
		}
	}
}

func (c threeNodes) inflict(fault string, n *clustered.Node, lasts time.Duration) {
	switch fault {
	case "kill":
		n.Kill()
	case "cut":
		n.Cut()
	case "cut from the store":
		n.Conn.SetCut(true)
	case "no quorum":
		c.Store.SetQuorum(false)
	case "drain":
		ctx, cancel := context.WithTimeout(c.Context(), time.Minute)
		defer cancel()
		c.ok(n.Drain(ctx))
		c.ok(n.Close())
		n.Server = nil
	case "kill without quorum":
		c.Store.SetQuorum(false)
		n.Kill()
	}
	time.Sleep(lasts)
	c.Store.SetQuorum(true)
	c.Store.Compact()
	if n.Server == nil {
		time.Sleep(2 * time.Second) // for the killed server's sockets to close
		n.Start()
	}
	n.Mend()
}

func TestANodeThatReachesOnlyTheStoreGivesWay(t *testing.T) {
	var mu sync.Mutex
	var links []net.Conn
	parted := false
	inCluster(t, clustered.Setup{Server: func(cfg *server.Config) {
		dial, own := cfg.Dial, cfg.SIPAddress
		cfg.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
			if !strings.HasPrefix(address, "10.0.0.") || !strings.Contains(own+" "+address, "10.0.0.1:") {
				return dial(ctx, network, address)
			}
			mu.Lock()
			defer mu.Unlock()
			if parted {
				return nil, net.ErrClosed
			}
			conn, err := dial(ctx, network, address)
			if err == nil {
				links = append(links, conn)
			}
			return conn, err
		}
	}}, func(c threeNodes) {
		part := func(is bool) {
			mu.Lock()
			defer mu.Unlock()
			parted = is
			for _, conn := range links {
				conn.Close()
			}
			c.Network.Drop(func(p memnet.Packet) bool {
				return is && strings.Count(p.From.String()+p.To.String(), "10.0.0.") == 2 &&
					slices.Contains([]netip.Addr{p.From.Addr(), p.To.Addr()}, c.A.Host.Addr())
			})
		}
		alice, bob, carol := c.radios()
		c.place(alice, call.Options{Group: clustered.GroupA, Priority: emergency.Emergency, Alert: true})
		part(true)
		c.hearWithin(10*time.Second, alice, bob, carol)
		time.Sleep(15 * time.Second)
		if a := c.B.Nodes()[0]; a.Name != "a" || a.Groups+a.Clients > 0 {
			c.Errorf("while it is parted: %+v", a)
		}
		part(false)
		c.hearWithin(0, alice, bob, carol)
		c.wantAlerts(c.Nodes(), clustered.Alice)
	})
}
