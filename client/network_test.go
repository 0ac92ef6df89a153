package client_test

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/server"
)

const routerAddress = "198.51.100.1"

// An outdoors is a site whose radios may be behind NAT, and use one transport for SIP.
type outdoors struct {
	*site
	proxy string
}

// A mobile is a client with the host that it runs on.
type mobile struct {
	*client.Client
	host *memnet.Host
}

func overEachTransport(t *testing.T, test func(*outdoors), changes ...func(*server.Config)) {
	for name, port := range map[string]int{"tcp": 5060, "tls": 5061, "udp": 5060} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			atSite(t, func(cfg *server.Config) {
				cfg.SIPTLSAddress = townServer + ":5061"
				for _, change := range changes {
					change(cfg)
				}
			}, func(w *site) { test(&outdoors{w, fmt.Sprintf("sip:%s:%d;transport=%s", townServer, port, name)}) })
		})
	}
}

// arrive logs a user in behind the router, or with no router in the open.
func (w *outdoors) arrive(user, router string, changes ...func(*client.Config)) mobile {
	w.Helper()
	w.hosts++
	host := w.net.Host(fmt.Sprint("10.0.0.", w.hosts))
	if router != "" {
		host.NAT(router)
	}
	c := w.logIn(user, append([]func(*client.Config){func(cfg *client.Config) {
		cfg.Proxy, cfg.SIPAddress = w.proxy, ""
		cfg.ListenPacket, cfg.Listen, cfg.Dial = host.ListenPacket, host.Listen, host.Dial
	}}, changes...)...)
	return mobile{c, host}
}

// silence has a talker send for 8 s, and returns the longest time that a listener hears nothing.
func (w *outdoors) silence(talker, listener *client.Call, meanwhile func()) (longest time.Duration) {
	w.Helper()
	must(w.T, talker.Talk(w.Context()))
	last := time.Now()
	for i := range 80 {
		if i == 11 {
			meanwhile()
		}
		must(w.T, talker.SendAMRWB(frame(1)))
		time.Sleep(100 * time.Millisecond)
		for longest = max(longest, time.Since(last)); len(listener.Audio()) > 0; last = time.Now() {
			<-listener.Audio()
		}
	}
	must(w.T, talker.ReleaseTalk())
	synctest.Wait()
	return longest
}

// reachedAtOnce checks that a private call gets through without a retransmission.
func (w *outdoors) reachedAtOnce(from, to mobile) {
	w.Helper()
	began := time.Now()
	w.talk(from.Client, to.Client)
	if took := time.Since(began); took > 200*time.Millisecond {
		w.Errorf("reaching %s took %v", to.User(), took)
	}
}

// inTheClear is for a server that allows it.
func (w *outdoors) inTheClear(cfg *client.Config) {
	initial, err := client.FetchInitialConfig(w.Context(), *cfg)
	must(w.T, err)
	initial.Integrity, initial.Confidentiality = new(false), new(false)
	cfg.Documents.Initial = initial
}

func protectionOptional(cfg *server.Config) { cfg.Identity.Protection = 0 }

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

func TestAnUpgradeOnADeadConnectionKeepsItsCall(t *testing.T) {
	overEachTransport(t, func(w *outdoors) {
		a, b := w.arrive(alice, routerAddress), w.arrive(bob, "")
		ours, theirs := w.connect(a.Client, b.Client, call.Options{Group: fire})
		time.Sleep(time.Second)
		a.host.Rebind()
		began := time.Now()
		must(w.T, ours.Upgrade(w.Context(), call.Upgrade{Priority: emergency.Emergency}))
		if synctest.Wait(); time.Since(began) > 3*time.Second || theirs.Info().Priority != emergency.Emergency {
			w.Errorf("after %v the call is %v", time.Since(began), theirs.Info().Priority)
		}
		speak(w.T, ours, theirs, 1)
	})
}

// A staleConn is one whose mapping a NAT forgets: the peer's system resets it at the next write.
type staleConn struct {
	net.Conn
	stale *atomic.Bool
}

func (c staleConn) Write(b []byte) (int, error) {
	if c.stale.CompareAndSwap(true, false) {
		return len(b), c.Close()
	}
	return c.Conn.Write(b)
}

func TestAnUpgradeOnAConnectionThatIsResetKeepsItsCall(t *testing.T) {
	overEachTransport(t, func(w *outdoors) {
		var stale atomic.Bool
		b, a := w.arrive(bob, ""), w.arrive(alice, routerAddress, func(cfg *client.Config) {
			dial := cfg.Dial
			cfg.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
				conn, err := dial(ctx, network, address)
				if err == nil && network == "tcp" && strings.Contains(address, ":506") {
					conn = staleConn{conn, &stale}
				}
				return conn, err
			}
		})
		ours, theirs := w.connect(a.Client, b.Client, call.Options{Group: fire})
		time.Sleep(time.Second)
		a.host.Rebind()
		stale.Store(true)
		began := time.Now()
		must(w.T, ours.Upgrade(w.Context(), call.Upgrade{Priority: emergency.Emergency}))
		if synctest.Wait(); time.Since(began) > time.Second || ours.Err() != nil || theirs.Info().Priority != emergency.Emergency {
			w.Fatalf("after %v the call is %v, with error %v", time.Since(began), theirs.Info().Priority, ours.Err())
		}
		time.Sleep(time.Second) // until the next keep-alive
		speak(w.T, ours, theirs, 1)
	})
}

func TestTheCallThatReplacesAnUpgradedOneKeepsItsCodec(t *testing.T) {
	overEachTransport(t, func(w *outdoors) {
		a, b := w.arrive(alice, routerAddress), w.arrive(bob, "")
		ours, theirs := w.connect(a.Client, b.Client, call.Options{Group: fire, Codecs: []call.Codec{call.PCMU}})
		a.host.Cut()
		must(w.T, theirs.Hangup(w.Context()))
		upgraded := background(func() error { return ours.Upgrade(w.Context(), call.Upgrade{Priority: emergency.Emergency}) })
		time.Sleep(time.Second)
		a.host.Restore()
		must(w.T, upgraded())
		calls := a.Calls()
		if len(calls) != 1 || calls[0] == ours || calls[0].Info().Codec != call.PCMU {
			w.Errorf("%d calls, and not just a new one in PCMU", len(calls))
		}
	})
}

func TestACallThatRingsIsAnsweredFromANewAddress(t *testing.T) {
	overEachTransport(t, func(w *outdoors) {
		a := w.arrive(alice, "")
		b := w.arrive(bob, routerAddress, func(cfg *client.Config) { cfg.Calls.ManualAnswer = true })
		go func() {
			rings := next[client.IncomingCall](w.T, b.Client).Call
			time.Sleep(time.Second)
			b.host.Move("10.1.0.1")
			b.NetworkChanged()
			time.Sleep(time.Second)
			_ = rings.Accept()
		}()
		ours, err := a.Call(w.Context(), privateCall(bob))
		must(w.T, err)
		time.Sleep(40 * time.Second) // an ACK that went astray would have ended it
		speak(w.T, ours, b.Calls()[0], 1)
	}, func(cfg *server.Config) { cfg.Service.PrivateHangTime = time.Hour })
}

func TestAnInvitationIsRepeatedWhenItsRadioIsHeard(t *testing.T) {
	overEachTransport(t, func(w *outdoors) {
		a, b := w.arrive(alice, ""), w.arrive(bob, routerAddress)
		time.Sleep(30 * time.Second) // the next keep-alive is due in 18 s
		b.host.Cut()
		time.AfterFunc(17*time.Second, b.host.Restore)
		began := time.Now()
		_, err := a.Call(w.Context(), privateCall(bob))
		if limit := map[bool]time.Duration{true: 18, false: 23}[strings.HasSuffix(w.proxy, "udp")]; err != nil || time.Since(began) > limit*time.Second {
			w.Errorf("after %v: %v", time.Since(began), err)
		}
	})
}

func TestACallThatARadioGaveUpInAnOutageIsOfferedAgain(t *testing.T) {
	overEachTransport(t, func(w *outdoors) {
		a, _, b := w.arrive(alice, ""), w.arrive(alice, ""), w.arrive(bob, routerAddress)
		ours, theirs := w.connect(a.Client, b.Client, call.Options{Group: fire, Priority: emergency.Emergency})
		b.host.Cut()
		err := theirs.Downgrade(w.Context(), call.Downgrade{})
		if synctest.Wait(); err == nil || len(b.Calls()) > 0 {
			w.Fatalf("with no network: %v, and %d calls", err, len(b.Calls()))
		}
		time.Sleep(5 * time.Second)
		b.host.Restore()
		b.NetworkChanged()
		began := time.Now()
		theirs = next[client.CallEstablished](w.T, b.Client).Call
		synctest.Wait()
		if speak(w.T, ours, theirs, 1); time.Since(began) > 2*time.Second {
			w.Errorf("it took %v", time.Since(began))
		}
	})
}

func TestTheServerReplacesADeadConnectionOfItsOwn(t *testing.T) {
	atSite(t, nil, func(site *site) {
		w := &outdoors{site, "sip:" + townServer}
		a, b := w.arrive(alice, ""), w.arrive(bob, "")
		time.Sleep(time.Minute)
		w.talk(a.Client, b.Client) // its INVITE is too large for UDP
		b.host.Rebind()
		began := time.Now()
		if w.talk(a.Client, b.Client); time.Since(began) > 6*time.Second {
			w.Errorf("the call took %v", time.Since(began))
		}
	})
}

func TestADialogLeavesItsConnectionWhenItsRadioRegistersOverUDP(t *testing.T) {
	atSite(t, protectionOptional, func(site *site) {
		w := &outdoors{site, "sip:" + townServer}
		a := w.arrive(alice, "")
		var deaf atomic.Bool
		b := w.arrive(bob, "", w.inTheClear, func(cfg *client.Config) {
			dial := cfg.Dial
			cfg.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
				if deaf.Load() && network == "tcp" {
					return nil, syscall.ECONNREFUSED
				}
				return dial(ctx, network, address)
			}
		})
		time.Sleep(time.Minute)
		ours, _ := w.connect(b.Client, a.Client, call.Options{Group: fire})
		b.host.Rebind()
		deaf.Store(true)
		b.NetworkChanged()
		time.Sleep(time.Second)
		must(w.T, w.server.EndCall(w.server.Calls()[0].Session))
		if synctest.Wait(); len(b.Calls()) > 0 || ours.Err() != nil {
			w.Errorf("the BYE has not come: %v", ours.Err())
		}
	})
}

func TestAByeFindsARadioOnUDPWhoseConnectionHasDied(t *testing.T) {
	atSite(t, nil, func(site *site) {
		w := &outdoors{site, "sip:" + townServer}
		a, b := w.arrive(alice, ""), w.arrive(bob, "")
		time.Sleep(time.Minute)
		w.connect(b.Client, a.Client, call.Options{Group: fire})
		b.host.Rebind()
		must(w.T, w.server.EndCall(w.server.Calls()[0].Session))
		if time.Sleep(5 * time.Second); len(b.Calls()) > 0 {
			w.Error("the BYE has not come")
		}
	})
}

func TestACallWhoseByeWasLostEnds(t *testing.T) {
	atSite(t, nil, func(site *site) {
		w := &outdoors{site, "sip:" + townServer}
		a, b := w.arrive(alice, ""), w.arrive(bob, routerAddress)
		time.Sleep(time.Minute)
		w.connect(a.Client, b.Client, call.Options{Group: fire})
		w.net.Drop(func(p memnet.Packet) bool { return bytes.HasPrefix(p.Data, []byte("BYE")) })
		must(w.T, w.server.EndCall(w.server.Calls()[0].Session))
		time.Sleep(40 * time.Second)
		before := len(b.Calls())
		if time.Sleep(35 * time.Second); before != 1 || len(b.Calls()) > 0 {
			w.Errorf("%d calls, and then %d", before, len(b.Calls()))
		}
	})
}

func TestAnIdleSessionFollowsItsRadio(t *testing.T) {
	overEachTransport(t, func(w *outdoors) {
		a, b := w.arrive(alice, ""), w.arrive(bob, "")
		_, err := b.PreEstablish(w.Context(), call.SessionOptions{})
		must(w.T, err)
		for _, change := range []func(){func() { b.host.Move("10.1.0.1") }, func() { b.host.NAT(routerAddress) }, b.host.Rebind} {
			change() // the first may lose the ACK of the session
			w.pass(35*time.Second, b.Client)
			ours, theirs := w.connect(a.Client, b.Client, call.Options{Group: fire})
			if speak(w.T, ours, theirs, 1); !theirs.Info().PreEstablished {
				w.Error("the session was not used")
			}
			must(w.T, ours.Hangup(w.Context()))
			synctest.Wait()
		}
	})
}

// A routelessSocket fails to send while its device has no address.
type routelessSocket struct {
	net.PacketConn
	down *atomic.Bool
}

func (s routelessSocket) WriteTo(b []byte, to net.Addr) (int, error) {
	if s.down.Load() {
		return 0, &net.OpError{Op: "write", Net: "udp", Err: syscall.ENETUNREACH}
	}
	return s.PacketConn.WriteTo(b, to)
}

func TestATalkerGoesOnThroughAMomentWithoutARoute(t *testing.T) {
	atSite(t, nil, func(w *site) {
		var down atomic.Bool
		a, b := w.logIn(alice, func(cfg *client.Config) {
			listen := cfg.ListenPacket
			cfg.ListenPacket = func(ctx context.Context, network, address string) (net.PacketConn, error) {
				conn, err := listen(ctx, network, address)
				return routelessSocket{conn, &down}, err
			}
		}), w.logIn(bob)
		ours, theirs := w.connect(a, b, call.Options{Group: fire})
		speak(w.T, ours, theirs, 1)
		down.Store(true)
		must(w.T, ours.SendAMRWB(frame(2)))
		down.Store(false)
		speak(w.T, ours, theirs, 3)
	})
}

func TestARequestThatFailedInAnOutageDoesNotArriveLater(t *testing.T) {
	overEachTransport(t, func(w *outdoors) {
		a, _ := w.arrive(alice, routerAddress), w.arrive(bob, "")
		a.host.Cut()
		if _, err := a.Call(w.Context(), call.Options{Group: fire}); err == nil {
			w.Fatal("a call with no network")
		}
		a.host.Restore()
		if time.Sleep(3 * time.Minute); w.server.Stats().CallsStarted > 0 {
			w.Error("the call that failed has started")
		}
	})
}

func TestAnInvitationThatTimedOutDoesNotArriveLater(t *testing.T) {
	overEachTransport(t, func(w *outdoors) {
		a, b := w.arrive(alice, ""), w.arrive(bob, routerAddress, func(cfg *client.Config) { cfg.Identity.KeepAlive = -1 })
		b.host.Cut()
		if _, err := a.Call(w.Context(), privateCall(bob)); err == nil {
			w.Fatal("a call with no network")
		}
		b.host.Restore()
		for time.Sleep(time.Minute); len(b.Events()) > 0; synctest.Wait() {
			if _, rings := (<-b.Events()).(client.IncomingCall); rings {
				w.Error("the call that failed has come")
			}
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
