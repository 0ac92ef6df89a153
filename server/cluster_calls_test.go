package server_test

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/testing/clustered"
	"github.com/go-mcptt/mcptt/internal/testing/linked"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/server"
	"github.com/go-mcptt/mcptt/server/cluster"
)

var clusterLog = flag.Bool("cluster-log", false, "show what the nodes and radios of a cluster log")

// A threeNodes is a cluster, with the helpers for calls that two systems have.
type threeNodes struct {
	*twoSystems
	*clustered.Cluster
}

func inCluster(t *testing.T, setup clustered.Setup, test func(threeNodes)) {
	t.Helper()
	setup.Log = *clusterLog
	synctest.Test(t, func(t *testing.T) { test(threeNodes{&twoSystems{T: t}, clustered.Start(t, setup)}) })
}

func (c threeNodes) radios() (alice, bob, carol *client.Client) {
	return c.A.Radio(clustered.Alice), c.B.Radio(clustered.Bob), c.C.Radio(clustered.Carol)
}

var chatGroups = clustered.Setup{Server: func(cfg *server.Config) {
	for i := range cfg.Groups {
		cfg.Groups[i].Chat = true
	}
}}

// reaches has a radio press and send a frame, and reports whether all the listeners get it.
func (c threeNodes) reaches(talker *client.Client, listeners ...*client.Client) bool {
	ctx, cancel := context.WithTimeout(c.Context(), 100*time.Millisecond)
	defer cancel()
	defer func() { <-ctx.Done() }()
	calls := talker.Calls()
	if len(calls) != 1 {
		return false
	}
	defer func() { _ = calls[0].ReleaseTalk() }() // it may not have had the floor
	frame := media.Frame{Type: 2, Data: bytes.Repeat([]byte{byte(time.Now().UnixMilli()/100) << 3}, media.FrameType(2).Size())}
	if calls[0].Talk(ctx) != nil || calls[0].SendAMRWB(frame) != nil {
		return false
	}
	time.Sleep(80 * time.Millisecond)
	return !slices.ContainsFunc(listeners, func(radio *client.Client) bool {
		heard := false
		for _, k := range radio.Calls() {
			for len(k.Audio()) > 0 {
				a := <-k.Audio()
				heard = heard || len(a.Frames) == 1 && bytes.Equal(a.Frames[0].Data, frame.Data)
			}
		}
		return !heard
	})
}

// hearWithin requires that the radios come to hear each other in time.
func (c threeNodes) hearWithin(limit time.Duration, radios ...*client.Client) {
	c.Helper()
	start := time.Now()
	for !c.reaches(radios[0], radios[1:]...) {
		if time.Since(start) > limit {
			for _, radio := range radios {
				for _, k := range radio.Calls() {
					c.Logf("%s is in %s, %v", radio.User(), k.Info().Session, k.FloorState())
				}
			}
			c.Fatalf("the radios do not hear each other within %v", limit)
		}
	}
	c.Logf("heard after %v", time.Since(start))
	time.Sleep(time.Second)
	for audio := c.only(radios[0]).Audio(); len(audio) > 0; {
		<-audio
	}
	c.converse(radios...)
}

// alerter returns a radio that is in node a's group alone.
func (c threeNodes) alerter() *client.Client {
	carol := c.C.Radio(clustered.Carol)
	c.ok(carol.Deaffiliate(c.Context(), clustered.GroupB, clustered.GroupC))
	return carol
}

func (c threeNodes) alerts(at *clustered.Node) (users []string) {
	for _, e := range at.Emergencies() {
		for _, a := range e.Alerts {
			users = append(users, a.User)
		}
	}
	slices.Sort(users)
	return users
}

func (c threeNodes) wantAlerts(nodes []*clustered.Node, want ...string) {
	c.Helper()
	for _, n := range nodes {
		if got := c.alerts(n); !slices.Equal(got, want) {
			c.Errorf("node %s has the alerts of %v, want %v", n.Config.Cluster.Node, got, want)
		}
	}
}

func TestClusterCallsCrossNodes(t *testing.T) {
	inCluster(t, clustered.Setup{Protected: true}, func(c threeNodes) {
		alice, bob, carol := c.radios()
		for _, n := range c.A.Nodes() {
			if n.Groups != 1 || n.Clients != 1 || !n.InTouch {
				c.Errorf("%+v", n)
			}
		}
		c.place(alice, call.Options{Group: clustered.GroupB})
		if len(c.B.Calls()) != 1 || len(c.A.Calls())+len(c.C.Calls()) != 0 {
			c.Errorf("the call is not at the group's host alone")
		}
		c.converse(alice, bob, carol)
		c.ok(c.B.EndCall(c.B.Calls()[0].Session))
		c.idle(alice, bob, carol)

		k := c.place(alice, call.Options{Kind: call.Private, Users: []string{clustered.Carol}})
		c.converse(alice, carol)
		c.ok(k.Hangup(c.Context()))

		before := c.Store.Revision()
		time.Sleep(5 * time.Minute)
		if writes := c.Store.Revision() - before; writes != 0 {
			c.Errorf("five minutes of keep-alives make %d writes", writes)
		}
	})
}

func TestAnEmergencyCallOutlivesAnyNode(t *testing.T) {
	for _, victim := range []int{0, 1, 2} {
		for _, two := range []bool{false, true} {
			t.Run(fmt.Sprint(victim, two), func(t *testing.T) {
				inCluster(t, clustered.Setup{}, func(c threeNodes) {
					radios := []*client.Client{c.A.Radio(clustered.Alice), c.B.Radio(clustered.Bob)}
					if !two {
						radios = append(radios, c.C.Radio(clustered.Carol))
					}
					c.place(radios[0], call.Options{Group: clustered.GroupB, Priority: emergency.Emergency, Alert: true})
					nodes := c.Nodes()
					nodes[victim].Kill()
					c.hearWithin(10*time.Second, radios...)
					c.level(emergency.Emergency, radios...)
					c.wantAlerts(slices.Delete(slices.Clone(nodes), victim, victim+1), clustered.Alice)

					nodes[victim].Start()
					for range 20 {
						if !c.reaches(radios[0], radios[1:]...) {
							c.Fatal("a node's return interrupts the call")
						}
					}
					c.wantAlerts(nodes, clustered.Alice)
				})
			})
		}
	}
}

func TestDrainMovesCallsBetweenBursts(t *testing.T) {
	for name, setup := range map[string]clustered.Setup{"prearranged": {}, "chat": chatGroups} {
		for _, group := range []string{clustered.GroupA, clustered.GroupB, clustered.GroupC} {
			t.Run(name+group, func(t *testing.T) {
				inCluster(t, setup, func(c threeNodes) {
					alice, bob := c.A.Radio(clustered.Alice), c.B.Radio(clustered.Bob)
					c.ok(c.alerter().Alert(c.Context(), clustered.GroupA))
					if name == "chat" {
						c.place(alice, call.Options{Kind: call.Chat, Group: group})
						c.place(bob, call.Options{Kind: call.Chat, Group: group})
					} else {
						c.place(bob, call.Options{Group: group})
					}
					c.ok(c.only(bob).Talk(c.Context()))
					c.speaks(bob, alice)
					drained := make(chan error, 1)
					go func() { drained <- c.A.Drain(c.Context()) }()
					for range 30 {
						c.speaks(bob, alice)
					}
					c.ok(c.only(bob).ReleaseTalk())
					c.ok(<-drained)
					if n := c.B.Nodes()[0]; n.Clients+n.Groups != 0 || !n.Draining {
						c.Errorf("after the drain: %+v", n)
					}
					c.ok(c.A.Close())
					c.hearWithin(500*time.Millisecond, bob, alice)
					c.wantAlerts([]*clustered.Node{c.B, c.C}, clustered.Carol)
				})
			})
		}
	}
}

func TestCallsGoOnWithoutQuorum(t *testing.T) {
	inCluster(t, clustered.Setup{}, func(c threeNodes) {
		alice, bob := c.A.Radio(clustered.Alice), c.B.Radio(clustered.Bob)
		k := c.place(alice, call.Options{Group: clustered.GroupC})
		c.Store.SetQuorum(false)
		for range 3 {
			time.Sleep(5 * time.Second)
			c.converse(alice, bob)
		}
		c.ok(k.Upgrade(c.Context(), call.Upgrade{Priority: emergency.Emergency, Alert: true}))
		c.level(emergency.Emergency, alice, bob)
		carol := c.B.Radio(clustered.Carol) // of whom the host hears only by SIP
		c.hearWithin(time.Second, alice, bob, carol)
		if c.A.Nodes()[0].InTouch {
			c.Error("the node claims to be in touch with its store")
		}

		c.Store.SetQuorum(true)
		time.Sleep(2 * time.Second)
		c.wantAlerts(c.Nodes(), clustered.Alice)
		c.converse(alice, bob, carol)
	})
}

// The host keeps its own radio and acknowledges an alert, while the others give its group a new host.
func TestADeposedHostStoresNothingAndLosesNoAlert(t *testing.T) {
	stay := func(user string, cfg *client.Config) { cfg.Identity.OtherInitialConfigURLs = nil }
	inCluster(t, clustered.Setup{Client: stay}, func(c threeNodes) {
		alice, bob, carol := c.radios()
		c.ok(bob.Alert(c.Context(), clustered.GroupA))
		c.A.Conn.SetCut(true)
		time.Sleep(10 * time.Second)
		c.ok(bob.CancelAlert(c.Context(), client.AlertCancellation{Group: clustered.GroupA}))
		c.ok(carol.Alert(c.Context(), clustered.GroupA))
		c.ok(alice.Alert(c.Context(), clustered.GroupA))
		c.wantAlerts([]*clustered.Node{c.A}, clustered.Alice, clustered.Bob)
		c.wantAlerts([]*clustered.Node{c.B, c.C}, clustered.Carol)

		c.Store.Compact()
		c.A.Mend()
		time.Sleep(5 * time.Second)
		c.wantAlerts(c.Nodes(), clustered.Alice, clustered.Carol)
		linked.Await(c.T, bob, func(a client.AlertReceived) bool { return a.User == clustered.Alice })
		if left, _, err := c.A.Conn.List(c.Context(), "handovers/"); len(left) > 0 || err != nil {
			c.Errorf("%d handovers are left, %v", len(left), err)
		}
	})
}

// The host's write is on its way when the store is in reach again, ahead of the news that it is deposed.
func TestADeposedHostsWriteIsFenced(t *testing.T) {
	stay := func(_ string, cfg *client.Config) { cfg.Identity.OtherInitialConfigURLs = nil }
	inCluster(t, clustered.Setup{Client: stay}, func(c threeNodes) {
		alice := c.A.Radio(clustered.Alice)
		c.A.Conn.SetCut(true)
		time.Sleep(10 * time.Second)
		c.ok(alice.Alert(c.Context(), clustered.GroupA))
		var written []string
		ctx, cancel := context.WithTimeout(c.Context(), time.Second)
		defer cancel()
		before := c.Store.Revision()
		c.A.Mend()
		_ = c.Store.Connect().Watch(ctx, before, func(changes []cluster.Entry) { // until ctx ends
			for _, e := range changes {
				if kind, _, _ := strings.Cut(strings.TrimPrefix(e.Key, "records/"), "/"); kind == "emergency" || kind == "handovers" {
					written = append(written, kind)
				}
			}
		})
		if want := []string{"handovers", "emergency"}; len(written) < 2 || !slices.Equal(written[:2], want) {
			c.Errorf("the writes are %v, want %v first", written, want)
		}
		c.wantAlerts(c.Nodes(), clustered.Alice)
	})
}

func TestAHostThatWakesUpGivesNoListenerASecondTalker(t *testing.T) {
	for _, onlyStore := range []bool{false, true} {
		inCluster(t, clustered.Setup{}, func(c threeNodes) {
			alice, bob, carol := c.radios()
			c.place(alice, call.Options{Group: clustered.GroupA, Priority: emergency.Emergency})
			c.converse(alice, bob, carol)
			c.A.Conn.SetCut(true)
			if !onlyStore {
				c.A.Cut()
			}
			// Both press all the time, and send whenever they are let.
			for step := range 300 {
				if step == 200 {
					c.A.Mend()
				}
				for _, talker := range []*client.Client{alice, bob} {
					for _, k := range talker.Calls() {
						_ = k.PressTalk()
						_ = k.SendAMRWB(media.Frame{Type: 2, Data: make([]byte, media.FrameType(2).Size())})
					}
				}
				time.Sleep(100 * time.Millisecond)
				heard := map[string]bool{}
				for _, k := range carol.Calls() {
					for len(k.Audio()) > 0 {
						heard[(<-k.Audio()).Talker] = true
					}
				}
				if len(heard) > 1 || len(heard) == 0 && step > 100 && step%50 == 0 {
					c.Fatalf("at step %d carol hears %v", step, heard)
				}
			}
			for _, radio := range []*client.Client{alice, bob} {
				_ = c.only(radio).ReleaseTalk()
			}
			c.hearWithin(time.Second, alice, bob, carol)
		})
	}
}

func TestDrainReleasesAClientWithNoConnection(t *testing.T) {
	overUDP := func(cfg *server.Config) { cfg.Identity.SIPProxy = "sip:" + cfg.SIPAddress + ";transport=udp" }
	inCluster(t, clustered.Setup{Server: overUDP}, func(c threeNodes) {
		alice, bob := c.A.Radio(clustered.Alice), c.B.Radio(clustered.Bob)
		c.place(bob, call.Options{Group: clustered.GroupC})
		c.ok(c.A.Drain(c.Context()))
		c.hearWithin(time.Second, bob, alice)
	})
}

func TestTheLastNodeCannotDrain(t *testing.T) {
	inCluster(t, clustered.Setup{}, func(c threeNodes) {
		c.ok(errors.Join(c.A.Drain(c.Context()), c.B.Drain(c.Context())))
		if err := c.C.Drain(c.Context()); err == nil || c.C.Nodes()[2].Groups != 3 {
			c.Errorf("%v, with %+v", err, c.C.Nodes())
		}
		c.C.Kill()
		time.Sleep(5 * time.Second)
		alice, bob := c.A.Radio(clustered.Alice), c.B.Radio(clustered.Bob) // at nodes that were drained, and are all there is
		c.place(alice, call.Options{Group: clustered.GroupC})
		c.converse(alice, bob)
	})
}

func TestAnEmergencyPrivateCallOutlivesEitherNode(t *testing.T) {
	for _, i := range []int{0, 3, 5, 6} {
		victim, byCallee, sessions := i&1, i&2 != 0, i&4 != 0
		t.Run(fmt.Sprintf("victim=%d,byCallee=%v,sessions=%v", victim, byCallee, sessions), func(t *testing.T) {
			inCluster(t, clustered.Setup{}, func(c threeNodes) {
				alice, bob := c.A.Radio(clustered.Alice), c.B.Radio(clustered.Bob)
				for _, radio := range []*client.Client{alice, bob} {
					if sessions {
						_, err := radio.PreEstablish(c.Context(), call.SessionOptions{})
						c.ok(err)
					}
				}
				k := c.place(alice, call.Options{Kind: call.Private, Users: []string{clustered.Bob}})
				if byCallee {
					k = c.only(bob)
				}
				c.ok(k.Upgrade(c.Context(), call.Upgrade{Priority: emergency.Emergency}))
				c.Nodes()[victim].Kill()
				c.hearWithin(10*time.Second, alice, bob)
				c.level(emergency.Emergency, alice, bob)

				c.ok(c.only(bob).Hangup(c.Context()))
				time.Sleep(5 * time.Second)
				c.idle(alice, bob)
			})
		})
	}
}
