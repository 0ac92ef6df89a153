package server_test

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/testing/clustered"
	"github.com/go-mcptt/mcptt/server"
	"github.com/go-mcptt/mcptt/server/cluster"
)

// A slowWatch passes on one revision at a time, as etcd does in batches to a watcher that is far behind.
type slowWatch struct {
	cluster.Backend
	slow *atomic.Bool
}

func (w slowWatch) Watch(ctx context.Context, after cluster.Revision, changed func([]cluster.Entry)) error {
	return w.Backend.Watch(ctx, after, func(entries []cluster.Entry) {
		for len(entries) > 0 {
			n := 1
			for n < len(entries) && entries[n].Revision == entries[0].Revision {
				n++
			}
			if w.slow.Load() {
				time.Sleep(2 * time.Second)
			}
			changed(entries[:n])
			entries = entries[n:]
		}
	})
}

// lagging gives one node a slow watch. Node a's radio moves to b, and its group to c.
func lagging(node string, slow *atomic.Bool) clustered.Setup {
	return clustered.Setup{
		Server: func(cfg *server.Config) {
			if cfg.Cluster.Node == node {
				cfg.Cluster.Backend = slowWatch{cfg.Cluster.Backend, slow}
			}
		},
		Client: func(_ string, cfg *client.Config) {
			cfg.Identity.OtherInitialConfigURLs = cfg.Identity.OtherInitialConfigURLs[:1]
		},
	}
}

// The node joins again, and affiliates its client at the group's new host, before it learns that the client has moved.
func TestANodeThatWakesUpDoesNotTakeBackAClientThatHasMoved(t *testing.T) {
	var slow atomic.Bool
	inCluster(t, lagging("a", &slow), func(c threeNodes) {
		alice, bob, carol := c.radios()
		c.place(alice, call.Options{Group: clustered.GroupA, Priority: emergency.Emergency})
		c.A.Cut()
		c.hearWithin(10*time.Second, alice, bob, carol)
		slow.Store(true)
		c.A.Mend()
		for start := time.Now(); time.Since(start) < 30*time.Second; {
			if !c.reaches(bob, alice, carol) {
				c.Fatalf("the call is broken %v after the node is back", time.Since(start))
			}
		}
	})
}

// The host does not take that node's word, and so hears of the move from the store alone.
func TestAClientMovesToANodeThatHasJustWokenUp(t *testing.T) {
	var slow atomic.Bool
	inCluster(t, lagging("c", &slow), func(c threeNodes) {
		alice, carol := c.A.Radio(clustered.Alice), c.C.Radio(clustered.Carol)
		c.place(alice, call.Options{Group: clustered.GroupC, Priority: emergency.Emergency})
		c.B.Cut()
		time.Sleep(5 * time.Second)
		c.B.Mend()
		time.Sleep(3 * time.Second)
		slow.Store(true)
		alice.NetworkChanged()
		c.A.Cut()
		c.hearWithin(10*time.Second, alice, carol)
	})
}

func TestADrainThatRunsOutOfTimeMovesATalker(t *testing.T) {
	inCluster(t, clustered.Setup{}, func(c threeNodes) {
		alice, bob := c.A.Radio(clustered.Alice), c.B.Radio(clustered.Bob)
		c.ok(c.place(alice, call.Options{Group: clustered.GroupA}).Talk(c.Context()))
		ctx, cancel := context.WithTimeout(c.Context(), 3*time.Second) // less than T1, so that the floor stays taken
		defer cancel()
		c.ok(c.A.Drain(ctx))
		c.ok(c.A.Close())
		c.hearWithin(500*time.Millisecond, alice, bob)
	})
}

// The node affiliates its client at the group's new host before it learns that the client has gone.
func TestADrainingNodeDoesNotTakeBackAClientThatHasMoved(t *testing.T) {
	var slow atomic.Bool
	inCluster(t, lagging("a", &slow), func(c threeNodes) {
		alice, bob, carol := c.radios()
		c.place(alice, call.Options{Group: clustered.GroupA, Priority: emergency.Emergency})
		c.ok(c.only(alice).Talk(c.Context()))
		time.Sleep(time.Second)
		drained := make(chan error, 1)
		go func() { drained <- c.A.Drain(c.Context()) }()
		time.Sleep(time.Second) // only the group and the radio that are busy are left
		slow.Store(true)
		c.ok(c.only(alice).ReleaseTalk())
		c.ok(<-drained)
		c.ok(c.A.Close())
		c.hearWithin(time.Second, bob, alice, carol)
	})
}
