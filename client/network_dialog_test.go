package client_test

import (
	"bytes"
	"context"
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
