package server_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/testing/clustered"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/server"
)

var oneFrame = media.Frame{Type: 2, Data: make([]byte, media.FrameType(2).Size())}

// lostOf has a user hold the button and talk into one Call, and returns how much of that the listener misses.
func (c threeNodes) lostOf(length time.Duration, k *client.Call, listener *client.Client) time.Duration {
	c.Helper()
	const step = 100 * time.Millisecond
	lost := length
	for range length / step {
		c.ok(k.SendAMRWB(oneFrame))
		time.Sleep(step)
		for _, heard := range listener.Calls() {
			for len(heard.Audio()) > 0 {
				<-heard.Audio()
				lost -= step
			}
		}
	}
	return lost
}

func TestATalkerOutlastsADrain(t *testing.T) {
	for _, kind := range []call.Kind{call.Prearranged, call.Chat} {
		for _, at := range [][2]int{{0, 0}, {0, 1}, {1, 0}} {
			t.Run(fmt.Sprintf("%v,talker=%d,host=%d", kind, at[0], at[1]), func(t *testing.T) {
				inCluster(t, clustered.Setup{Server: func(cfg *server.Config) {
					cfg.Service.TalkLimit = time.Minute
					for i := range cfg.Groups {
						cfg.Groups[i].Chat = kind == call.Chat
					}
				}}, func(c threeNodes) {
					alice, bob := c.Nodes()[at[0]].Radio(clustered.Alice), c.C.Radio(clustered.Bob)
					o := call.Options{Kind: kind, Group: []string{clustered.GroupA, clustered.GroupB}[at[1]]}
					k := c.place(alice, o)
					if kind == call.Chat {
						c.place(bob, o)
					}
					c.ok(k.Talk(c.Context()))
					drained := make(chan error, 1)
					go func() { drained <- c.A.Drain(c.Context()) }()
					lost := c.lostOf(50*time.Second, k, bob)
					c.Logf("%v are lost", lost)
					if lost > time.Second {
						c.Errorf("%v of speech are lost", lost)
					}
					c.ok(<-drained)
					if !c.A.Draining() || c.B.Draining() {
						c.Error("Draining is wrong")
					}
					c.ok(k.ReleaseTalk())
					time.Sleep(time.Second)
					if err := k.SendAMRWB(oneFrame); !errors.Is(err, client.ErrNoFloor) {
						c.Errorf("speech after the release: %v", err)
					}
					c.converse(bob, alice)
				})
			})
		}
	}
}

// slowConn holds back what a radio gets by TCP.
type slowConn struct {
	net.Conn
	delay *atomic.Int64
}

func (c slowConn) Read(b []byte) (int, error) {
	n, err := c.Conn.Read(b)
	time.Sleep(time.Duration(c.delay.Load()))
	return n, err
}

// slowBob returns a function that delays Bob's signalling, so that Alice is the first in a call to which both are invited.
func slowBob() (clustered.Setup, func(time.Duration)) {
	delay := new(atomic.Int64)
	return clustered.Setup{Client: func(user string, cfg *client.Config) {
		if dial := cfg.Dial; user == clustered.Bob {
			cfg.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
				conn, err := dial(ctx, network, address)
				if err != nil {
					return nil, err
				}
				return slowConn{conn, delay}, nil
			}
		}
	}}, func(d time.Duration) { delay.Store(int64(d)) }
}

func TestWhoHoldsTheButtonGoesOnAfterAFailure(t *testing.T) {
	for _, user := range []string{"talks", "presses", "has let go"} {
		for _, group := range []string{clustered.GroupA, clustered.GroupB} {
			t.Run(user+" "+group, func(t *testing.T) {
				setup, delayBob := slowBob()
				inCluster(t, setup, func(c threeNodes) {
					alice, bob := c.A.Radio(clustered.Alice), c.C.Radio(clustered.Bob)
					k := c.place(alice, call.Options{Group: group, Priority: emergency.Emergency})
					time.Sleep(time.Second)
					delayBob(300 * time.Millisecond)
					if user != "presses" {
						c.ok(k.Talk(c.Context()))
					}
					c.Nodes()[map[string]int{clustered.GroupB: 1}[group]].Kill()
					switch user {
					case "talks":
						c.lostOf(10*time.Second, k, bob)
					case "presses":
						<-k.Done()
						c.ok(k.Talk(c.Context()))
						time.Sleep(time.Second)
						c.lostOf(time.Second, k, bob)
					default: // and the application, having no call, has told nobody
						time.Sleep(10 * time.Second)
						if state := c.only(alice).FloorState(); state != floor.ParticipantHasNoPermission {
							c.Errorf("the floor is in state %v", state)
						}
						return
					}
					if lost := c.lostOf(time.Second, k, bob); lost != 0 {
						c.Errorf("%v of a second are lost", lost)
					}
				})
			})
		}
	}
}

func TestWhoStaysAloneInTheNewCallIsDenied(t *testing.T) {
	setup, delayBob := slowBob()
	inCluster(t, setup, func(c threeNodes) {
		alice, _ := c.A.Radio(clustered.Alice), c.C.Radio(clustered.Bob)
		k := c.place(alice, call.Options{Group: clustered.GroupB, Priority: emergency.Emergency})
		time.Sleep(time.Second)
		c.B.Kill()
		time.Sleep(2500 * time.Millisecond)
		delayBob(20 * time.Second)
		<-k.Done()
		start := time.Now()
		if err := k.Talk(c.Context()); !errors.Is(err, client.ErrNoFloor) || time.Since(start) > 4*time.Second {
			c.Errorf("after %v: %v", time.Since(start), err)
		}
		delayBob(0)
	})
}

func TestSpeechFailsWhenNoCallTakesThePlace(t *testing.T) {
	inCluster(t, clustered.Setup{}, func(c threeNodes) {
		alice, bob := c.A.Radio(clustered.Alice), c.B.Radio(clustered.Bob)
		k := c.place(alice, call.Options{Group: clustered.GroupA})
		c.ok(k.Talk(c.Context()))
		c.ok(c.only(bob).Hangup(c.Context()))
		if <-k.Done(); !errors.Is(k.Talk(c.Context()), call.ErrEnded) || !errors.Is(k.SendAMRWB(oneFrame), call.ErrEnded) {
			c.Error("the call seems to go on")
		}
	})
}

func TestOfTwoNodesThatAreSplitOneStandsAside(t *testing.T) {
	inCluster(t, clustered.Setup{}, func(c threeNodes) {
		alice, bob, carol := c.radios()
		c.place(alice, call.Options{Group: clustered.GroupB, Priority: emergency.Emergency})
		c.A.Host.Part(c.B.Host, true)
		start := time.Now()
		ctx, cancel := context.WithTimeout(c.Context(), 10*time.Second)
		defer cancel()
		c.ok(bob.Alert(ctx, clustered.GroupA))
		c.Logf("the alert takes %v", time.Since(start))
		time.Sleep(time.Until(start.Add(12 * time.Second)))
		if n := c.C.Nodes()[1]; n.Groups+n.Clients != 0 {
			c.Errorf("after 12 s: %+v", n)
		}
		c.hearWithin(time.Second, alice, bob, carol)
		c.wantAlerts(c.Nodes(), clustered.Bob)

		c.ok(c.only(alice).Downgrade(c.Context(), call.Downgrade{}))
		c.ok(c.only(alice).Hangup(c.Context()))
		c.ok(c.only(carol).Hangup(c.Context()))
		c.A.Host.Part(c.B.Host, false)
		time.Sleep(20 * time.Second)
		if n := c.C.Nodes()[1]; n.Groups != 1 {
			c.Errorf("when the link is back: %+v", n)
		}
	})
}

func TestAnAlertOutlivesAHostThatCouldNotStoreIt(t *testing.T) {
	for _, cancelled := range []bool{false, true} {
		inCluster(t, clustered.Setup{}, func(c threeNodes) {
			bob, want := c.B.Radio(clustered.Bob), []string{clustered.Bob}
			c.Store.SetQuorum(false)
			c.ok(bob.Alert(c.Context(), clustered.GroupA))
			if cancelled {
				c.Store.SetQuorum(true)
				time.Sleep(5 * time.Second)
				c.ok(bob.CancelAlert(c.Context(), client.AlertCancellation{Group: clustered.GroupA}))
				want = nil
			}
			c.A.Kill()
			c.Store.SetQuorum(true)
			time.Sleep(10 * time.Second)
			c.wantAlerts([]*clustered.Node{c.B, c.C}, want...)
		})
	}
}

func TestARadioRepeatsItsAlertAtANewNode(t *testing.T) {
	inCluster(t, clustered.Setup{}, func(c threeNodes) {
		alice := c.A.Radio(clustered.Alice)
		c.A.Conn.SetCut(true)
		c.A.Host.Part(c.B.Host, true)
		c.A.Host.Part(c.C.Host, true)
		c.ok(alice.Alert(c.Context(), clustered.GroupA))
		c.A.Kill()
		time.Sleep(40 * time.Second)
		c.wantAlerts([]*clustered.Node{c.B, c.C}, clustered.Alice)
	})
}

func TestARadioRepeatsNoAlertThatWasCancelledMeanwhile(t *testing.T) {
	inCluster(t, clustered.Setup{}, func(c threeNodes) {
		alice, bob := c.A.Radio(clustered.Alice), c.B.Radio(clustered.Bob)
		c.ok(alice.Alert(c.Context(), clustered.GroupB))
		time.Sleep(time.Second)
		c.A.Kill()
		c.ok(bob.CancelAlert(c.Context(), client.AlertCancellation{Group: clustered.GroupB, Of: clustered.Alice}))
		time.Sleep(time.Minute)
		c.wantAlerts([]*clustered.Node{c.B, c.C})
	})
}
