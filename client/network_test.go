package client_test

import (
	"bytes"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/server"
)

func TestACalledRadioBehindNATHearsTheFirstWords(t *testing.T) {
	overEachTransport(t, func(w *outdoors) {
		a := w.arrive(alice, routerAddress)
		for _, change := range []func(*client.Config){func(*client.Config) {}, w.inTheClear} {
			b := w.arrive(bob, "198.51.100.2", change)
			for round := range 10 {
				lossEnds := time.Now().Add(time.Duration(round) * 80 * time.Millisecond)
				w.net.Drop(func(p memnet.Packet) bool {
					return p.From.Addr().String() == "198.51.100.2" && p.To.Port() != 5060 && time.Now().Before(lossEnds)
				})
				ours, theirs := w.connect(a.Client, b.Client, call.Options{Group: fire})
				speak(w.T, ours, theirs, byte(round))
				must(w.T, ours.Hangup(w.Context()))
				w.pass(time.Second, b.Client)
			}
			b.Close()
		}
	}, protectionOptional)
}

func TestSpeechAndSignallingFollowARadioInACall(t *testing.T) {
	overEachTransport(t, func(w *outdoors) {
		a, b := w.arrive(alice, ""), w.arrive(bob, "")
		ours, theirs := w.connect(a.Client, b.Client, call.Options{Group: fire})
		for i, change := range []func(){
			func() { b.host.Move("10.1.0.1") },
			func() { b.host.Move("10.1.0.2"); b.host.NAT(routerAddress) },
			b.host.Rebind,
			func() { b.host.NAT("198.51.100.2") },
		} {
			if gap := w.silence(ours, theirs, change); gap > 1500*time.Millisecond {
				w.Errorf("change %d: a listener hears nothing for %v", i, gap)
			}
		}
		if gap := w.silence(theirs, ours, b.host.Rebind); gap > 1500*time.Millisecond {
			w.Errorf("a talker is not heard for %v", gap)
		}
		w.pass(30*time.Second, b.Client)
		must(w.T, w.server.EndCall(w.server.Calls()[0].Session))
		if synctest.Wait(); len(b.Calls()) > 0 {
			w.Error("the BYE has not followed the radio")
		}
	})
}

func TestAnUnprotectedCallFollowsOnlyARegistration(t *testing.T) {
	overEachTransport(t, func(w *outdoors) {
		a, b := w.arrive(alice, ""), w.arrive(bob, routerAddress, w.inTheClear)
		ours, theirs := w.connect(a.Client, b.Client, call.Options{Group: fire})
		if gap := w.silence(ours, theirs, func() { b.host.Move("10.1.0.1") }); gap > 3*time.Second {
			w.Errorf("nothing is heard for %v", gap)
		}
		if gap := w.silence(ours, theirs, b.host.Rebind); gap < 5*time.Second {
			w.Errorf("packets that prove nothing have moved the call after %v", gap)
		}
		w.pass(30*time.Second, b.Client)
		speak(w.T, ours, theirs, 2)
	}, protectionOptional)
}

func TestANeighbourCannotTakeACallByReplayingKeepAlives(t *testing.T) {
	overEachTransport(t, func(w *outdoors) {
		a, b := w.arrive(alice, ""), w.arrive(bob, routerAddress)
		ours, theirs := w.connect(a.Client, b.Client, call.Options{Group: fire})
		w.net.Host("10.9.0.1").NAT(routerAddress)
		w.traffic()
		b.host.Rebind()
		time.Sleep(2 * time.Second)
		var seen []memnet.Packet
		for _, p := range w.traffic() {
			if !p.Stream && p.From.Addr().String() == routerAddress {
				seen = append(seen, p)
			}
		}
		for _, p := range seen {
			for _, other := range seen {
				w.inject("10.9.0.1", other.To, p.Data)
			}
		}
		began := time.Now()
		if speak(w.T, ours, theirs, 1); len(seen) < 3 || time.Since(began) > 0 {
			w.Errorf("after %d replays, speech took %v", len(seen), time.Since(began))
		}
	})
}

func TestAnIdleRadioIsBackWithinAKeepAlivePeriod(t *testing.T) {
	overEachTransport(t, func(w *outdoors) {
		a, b := w.arrive(alice, ""), w.arrive(bob, routerAddress)
		outage := func(d time.Duration) func() {
			return func() { b.host.Cut(); time.Sleep(d); b.host.Restore() }
		}
		for _, change := range []func(){
			b.host.Rebind, b.host.Rebind, func() { b.host.Move("10.1.0.1") }, func() { b.host.NAT("198.51.100.2") },
			outage(26 * time.Second), outage(65 * time.Second), outage(200 * time.Second), outage(time.Hour),
		} {
			change()
			w.pass(29*time.Second, b.Client)
			w.reachedAtOnce(a, b)
		}
	})
}

func TestTheApplicationSaysThatTheNetworkChanged(t *testing.T) {
	overEachTransport(t, func(w *outdoors) {
		a, b := w.arrive(alice, ""), w.arrive(bob, "")
		time.Sleep(time.Second)
		b.host.Move("10.1.0.1")
		// What the server sends into the void meanwhile is sent again.
		must(w.T, a.Alert(w.Context(), fire))
		w.traffic()
		began := time.Now()
		b.NetworkChanged()
		if next[client.AlertReceived](w.T, b.Client); time.Since(began) > 0 {
			w.Errorf("the alert took %v", time.Since(began))
		}
		w.reachedAtOnce(b, a)
		for _, p := range w.traffic() {
			if p.From.Addr() == b.host.Addr() && bytes.Contains(p.Data, []byte("Contact: <sip:10.0.0.")) {
				w.Errorf("the old address is still given:\n%s", p.Data)
			}
		}
	})
}

func TestAnEmergencyWaitsForNoTimerOfAnOutage(t *testing.T) {
	outage := func(d time.Duration) func(mobile) {
		return func(m mobile) { m.host.Cut(); time.Sleep(d); m.host.Restore() }
	}
	overEachTransport(t, func(w *outdoors) {
		a, b := w.arrive(alice, routerAddress), w.arrive(bob, "")
		for i, change := range []func(mobile){
			func(m mobile) { m.host.Move("10.1.0.1") }, func(m mobile) { m.host.Rebind() }, func(m mobile) { m.host.NAT("198.51.100.2") },
			outage(26 * time.Second), outage(33 * time.Second), outage(65 * time.Second), outage(300 * time.Second), outage(2 * time.Hour),
		} {
			w.pass(time.Minute, b.Client)
			change(a)
			began := time.Now()
			k, err := a.Call(w.Context(), call.Options{Group: fire, Priority: emergency.Emergency})
			must(w.T, err)
			if took := time.Since(began); took > 4*time.Second {
				w.Errorf("change %d: the emergency took %v", i, took)
			}
			speak(w.T, k, next[client.CallEstablished](w.T, b.Client).Call, 1)
			must(w.T, k.Downgrade(w.Context(), call.Downgrade{}))
			must(w.T, k.Hangup(w.Context()))
		}
	})
}

func TestARadioThatVanishesLosesItsLeg(t *testing.T) {
	overEachTransport(t, func(w *outdoors) {
		a, b, c := w.arrive(alice, ""), w.arrive(bob, routerAddress), w.arrive(bob, "")
		w.connect(a.Client, b.Client, call.Options{Group: fire})
		time.Sleep(3 * time.Minute)
		before := w.server.Stats().Legs
		b.host.Cut()
		if time.Sleep(95 * time.Second); before != 3 || w.server.Stats().Legs != 2 || len(c.Calls()) != 1 {
			w.Errorf("%d legs, and then %d", before, w.server.Stats().Legs)
		}
	})
}

func TestDeadClientsGiveWayAndLiveOnesDoNot(t *testing.T) {
	overEachTransport(t, func(w *outdoors) {
		live := w.arrive(bob, routerAddress)
		for range 3 {
			w.arrive(bob, routerAddress).host.Cut()
		}
		last := w.arrive(bob, routerAddress)
		cfg := w.config(bob)
		if _, err := client.Connect(w.Context(), cfg); !refusedWith(err, 486, 164) {
			w.Errorf("one client too many: %v", err)
		}
		if got := w.server.Clients(bob); len(got) != 2 || got[0] != live.ClientID() || got[1] != last.ClientID() {
			w.Errorf("the server has %q", got)
		}
	}, func(cfg *server.Config) { cfg.Identity.MaxClientsPerUser = 2 })
}

func TestKeepAlivesAreQuickOnlyInACall(t *testing.T) {
	for name, tc := range map[string]struct {
		router       string
		cfg          client.CallConfig
		idle, inCall int // packets a minute from each port
	}{
		"behind NAT":        {routerAddress, client.CallConfig{}, 4, 60},
		"in the open":       {"", client.CallConfig{}, 0, 0},
		"behind a firewall": {"", client.CallConfig{KeepAlive: 20 * time.Second}, 3, 60},
		"both set":          {routerAddress, client.CallConfig{KeepAlive: time.Minute, InCallKeepAlive: 5 * time.Second}, 1, 12},
		"never quick":       {routerAddress, client.CallConfig{InCallKeepAlive: -1}, 4, 4},
		"never":             {routerAddress, client.CallConfig{KeepAlive: -1}, 0, 0},
	} {
		t.Run(name, func(t *testing.T) {
			inTown(t, func(w *town) {
				w.join(alice, client.Config{})
				host := w.net.Host("10.0.0.1")
				if tc.router != "" {
					host.NAT(tc.router)
				}
				b := joinServer(w.T, w.server, bob, client.Config{
					Proxy: "sip:" + townServer + ";transport=tcp", Calls: tc.cfg, ListenPacket: host.ListenPacket, Listen: host.Listen,
					Dial: host.Dial,
				})
				want := func(perPort int) {
					w.Helper()
					time.Sleep(3 * time.Second)
					w.traffic()
					time.Sleep(time.Minute)
					sent := 0
					for _, p := range w.traffic() {
						if !p.Stream && p.To.Port() >= 10000 && p.To.Addr().String() == townServer {
							sent++
						}
					}
					if sent != 2*perPort {
						w.Errorf("%d packets in a minute, want %d from each of two ports", sent, perPort)
					}
				}
				_, err := b.PreEstablish(w.Context(), call.SessionOptions{})
				must(w.T, err)
				want(tc.idle)
				if tc.cfg.KeepAlive < 0 {
					return // no Connect would get in
				}
				k, err := b.Call(w.Context(), call.Options{Group: fire})
				must(w.T, err)
				want(tc.inCall)
				must(w.T, k.Hangup(w.Context()))
				want(tc.idle)
			})
		})
	}
}
