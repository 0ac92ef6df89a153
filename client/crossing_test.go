package client_test

import (
	"bytes"
	"context"
	"errors"
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/affiliation"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/server"
)

var fireTarget = emergency.Target{ID: fire}

// onlyUDP makes every SIP request one that can be lost.
func onlyUDP(cfg *server.Config) {
	cfg.MaxUDPRequest = 1 << 16
	listen := cfg.Listen
	cfg.Listen = func(ctx context.Context, network, address string) (net.Listener, error) {
		l, err := listen(ctx, network, address)
		if err == nil {
			l.Close()
		}
		return l, err
	}
}

// loseOne loses the first datagram that matches. The function that it returns delivers it late.
func (w *town) loseOne(match func(memnet.Packet) bool) (deliver func()) {
	var lost atomic.Pointer[memnet.Packet]
	w.net.Drop(func(p memnet.Packet) bool { return match(p) && lost.CompareAndSwap(nil, &p) })
	w.Cleanup(func() {
		if lost.Load() == nil {
			w.Error("nothing was lost")
		}
	})
	return func() { w.inject(townServer, lost.Load().To, lost.Load().Data) }
}

func requestTo(c *client.Client, method string) func(memnet.Packet) bool {
	return func(p memnet.Packet) bool { return p.To == c.SIPAddr() && bytes.HasPrefix(p.Data, []byte(method)) }
}

// alertsSeen lets time pass, and returns "!" for each alert and "." for each cancellation.
func alertsSeen(c *client.Client, after time.Duration) (seen string) {
	time.Sleep(after)
	for synctest.Wait(); len(c.Events()) > 0; synctest.Wait() {
		switch (<-c.Events()).(type) {
		case client.AlertReceived:
			seen += "!"
		case client.AlertCancelled:
			seen += "."
		}
	}
	return seen
}

func TestACancellationFollowsItsAlert(t *testing.T) {
	alert := func(w *town, a *client.Client) { must(w.T, a.Alert(w.Context(), fire)) }
	for name, raise := range map[string]func(w *town, a, b *client.Client){
		"in a MESSAGE": func(w *town, a, b *client.Client) {
			w.loseOne(requestTo(b, "MESSAGE"))
			alert(w, a)
		},
		"in an INVITE": func(w *town, a, b *client.Client) {
			w.join(carol, client.Config{})
			w.loseOne(requestTo(b, "INVITE"))
			_, err := a.Call(w.Context(), call.Options{Group: fire, Priority: emergency.Emergency, Alert: true})
			must(w.T, err)
		},
		"in a re-INVITE": func(w *town, a, b *client.Client) {
			k, _ := w.connect(a, b, call.Options{Group: fire})
			w.loseOne(requestTo(b, "INVITE"))
			must(w.T, k.Upgrade(w.Context(), call.Upgrade{Priority: emergency.Emergency, Alert: true}))
		},
		"on its way to the server": func(w *town, a, _ *client.Client) {
			w.loseOne(func(p memnet.Packet) bool { return p.From == a.SIPAddr() })
			go alert(w, a)
			synctest.Wait()
		},
	} {
		t.Run(name, func(t *testing.T) {
			inTown(t, func(w *town) {
				a, b := w.pair()
				raise(w, a, b)
				must(w.T, a.CancelAlert(w.Context(), client.AlertCancellation{Group: fire}))
				if seen := alertsSeen(b, time.Minute); seen != "!." {
					w.Errorf("Bob sees %q", seen)
				}
			}, onlyUDP)
		})
	}
}

func TestALostCancellationNeitherDelaysNorEndsTheNextAlert(t *testing.T) {
	for name, toServer := range map[string]bool{"to the member": false, "to the server": true} {
		t.Run(name, func(t *testing.T) {
			inTown(t, func(w *town) {
				a, b := w.pair()
				must(w.T, a.Alert(w.Context(), fire))
				alertsSeen(b, 0)
				w.loseOne(func(p memnet.Packet) bool { return toServer && p.From == a.SIPAddr() || p.To == b.SIPAddr() })
				go func() { must(w.T, a.CancelAlert(w.Context(), client.AlertCancellation{Group: fire})) }()
				synctest.Wait()
				must(w.T, a.Alert(w.Context(), fire))
				if now, later := alertsSeen(b, 0), alertsSeen(b, time.Minute); now != "!" || later != ".!" && later != ".!!" { // both ends may repeat it
					w.Errorf("Bob sees %q at once, and %q later", now, later)
				}
				if got := a.Emergency(fireTarget); got.MEA != emergency.MEAInitiated {
					w.Errorf("Alice is in %v", got.MEA)
				}
			}, onlyUDP)
		})
	}
}

func TestALostCancellationDoesNotEndTheNextEmergencyCall(t *testing.T) {
	inTown(t, func(w *town) {
		a, b := w.pair()
		urgent := call.Options{Group: fire, Priority: emergency.Emergency}
		k, _ := w.connect(a, b, urgent)
		must(w.T, k.Hangup(w.Context()))
		w.loseOne(requestTo(b, "MESSAGE"))
		must(w.T, a.CancelAlert(w.Context(), client.AlertCancellation{Group: fire, Emergency: true}))
		synctest.Wait()
		_, theirs := w.connect(a, b, urgent)
		if time.Sleep(time.Minute); theirs.Info().Priority != emergency.Emergency {
			w.Errorf("Bob's call is at %v", theirs.Info().Priority)
		}
	}, onlyUDP)
}

func TestTheEndOfARegroupFollowsItsBeginning(t *testing.T) {
	inTown(t, func(w *town) {
		a, b := w.pair()
		w.loseOne(requestTo(b, "MESSAGE"))
		must(w.T, a.CreateRegroup(w.Context(), affiliation.Regroup{ID: floodGroup, Preconfigured: spareGroup, Users: []string{alice, bob}}))
		must(w.T, a.RemoveRegroup(w.Context(), floodGroup))
		if time.Sleep(time.Minute); len(b.Regroups()) > 0 {
			w.Errorf("Bob is left in %v", b.Regroups())
		}
	}, onlyUDP, func(cfg *server.Config) {
		cfg.Groups = append(cfg.Groups, server.Group{ID: spareGroup, Members: cfg.Groups[0].Members, Preconfigured: true})
	})
}

func TestAnUnansweredEmergencyCallLeavesItsCallerKnowingOfTheAlert(t *testing.T) {
	for name, preEstablished := range map[string]bool{"on demand": false, "pre-established": true} {
		t.Run(name, func(t *testing.T) {
			inTown(t, func(w *town) {
				a := w.join(alice, client.Config{})
				if preEstablished {
					_, err := a.PreEstablish(w.Context(), call.SessionOptions{})
					must(w.T, err)
				}
				if _, err := a.Call(w.Context(), call.Options{Group: fire, Priority: emergency.Emergency, Alert: true}); err == nil {
					w.Fatal("somebody answered")
				}
				seen := alertsSeen(w.join(bob, client.Config{}), time.Second)
				if got := a.Emergency(fireTarget); seen != "!" || got.MEA != emergency.MEAInitiated || got.Level() != emergency.Emergency {
					w.Errorf("a newcomer sees %q, and the caller is in %v and %v", seen, got.MEA, got.MEG)
				}
			})
		})
	}
}

func TestTheConnectOfACallThatWasLeftSparesTheNext(t *testing.T) {
	inTown(t, func(w *town) {
		a, b := w.pair()
		_, err := a.PreEstablish(w.Context(), call.SessionOptions{})
		must(w.T, err)
		var late []memnet.Packet
		w.net.Drop(func(p memnet.Packet) bool {
			return p.To.Addr() == a.SIPAddr().Addr() && bytes.Contains(p.Data, []byte("MCPC"))
		})
		k, _ := w.connect(a, b, call.Options{Group: fire, Priority: emergency.ImminentPeril})
		must(w.T, k.Hangup(w.Context()))
		for _, p := range w.traffic() {
			if bytes.Contains(p.Data, []byte("MCPC")) {
				late = append(late, p)
			}
		}
		w.net.Drop(nil)
		go func() {
			_, _ = a.Call(w.Context(), call.Options{Kind: call.Private, Users: []string{bob}, Commencement: call.Manual})
		}()
		theirs := next[client.IncomingCall](w.T, b).Call
		synctest.Wait()
		for _, p := range late {
			w.inject(townServer, p.To, p.Data)
		}
		must(w.T, theirs.Accept())
		if synctest.Wait(); len(late) < 2 || len(a.Calls()) != 1 {
			w.Fatalf("after %d late messages Alice has %d calls", len(late), len(a.Calls()))
		}
		speak(w.T, a.Calls()[0], theirs, 1)

		must(w.T, theirs.Hangup(w.Context()))
		time.Sleep(10 * time.Second)
		if k, _ = w.connect(a, b, privateCall(bob)); !k.Info().PreEstablished {
			w.Error("the session is not used again")
		}
	})
}

func TestSpeechThatTheEndOfItsCallOvertakesIsHeard(t *testing.T) {
	for name, preEstablished := range map[string]bool{"by BYE": false, "by Disconnect": true} {
		t.Run(name, func(t *testing.T) {
			inTown(t, func(w *town) {
				a, b := w.join(alice, keyed(w.T, alice)), w.join(bob, keyed(w.T, bob))
				if preEstablished {
					_, err := b.PreEstablish(w.Context(), call.SessionOptions{})
					must(w.T, err)
				}
				ours, theirs := w.connect(a, b, privateCall(bob))
				must(w.T, ours.Talk(w.Context()))
				deliver := w.loseOne(func(p memnet.Packet) bool { return p.To.Addr() == b.SIPAddr().Addr() && !media.IsRTCP(p.Data) })
				must(w.T, ours.SendAMRWB(frame(7)))
				synctest.Wait()
				must(w.T, ours.Hangup(w.Context()))
				<-theirs.Done()
				deliver()
				if last := hear(w.T, theirs); len(last.Frames) != 1 || last.Frames[0].Data[0] != 7 || last.Talker != alice {
					w.Errorf("heard %+v", last)
				}
				if more := hear(w.T, theirs); more.Frames != nil {
					w.Errorf("and then %+v", more)
				}
			})
		})
	}
}

func TestATalkerIsShownOnlyUnderAnActiveAlias(t *testing.T) {
	onDuty(t, func(w *site, a, b *client.Client) {
		must(w.T, a.ActivateAlias(w.Context(), medicAlias))
		k, _ := w.connect(a, b, call.Options{Group: fire, Alias: medicAlias})
		for _, step := range []struct {
			change func(context.Context, ...string) error
			want   string
		}{{a.ActivateAlias, medicAlias}, {a.DeactivateAlias, ""}, {a.ActivateAlias, medicAlias}} {
			must(w.T, step.change(w.Context(), medicAlias))
			must(w.T, k.Talk(w.Context()))
			if got := next[floor.TalkersChanged](w.T, b).Talkers[0].FunctionalAlias; got != step.want {
				w.Errorf("Alice talks as %q, want %q", got, step.want)
			}
			must(w.T, k.ReleaseTalk())
		}
	})
}

func TestALostSessionIsRebuilt(t *testing.T) {
	atSite(t, nil, func(w *site) {
		a, b := w.logIn(alice, unreachable), w.logIn(bob, unreachable)
		kept, err := a.PreEstablish(w.Context(), call.SessionOptions{})
		must(w.T, err)
		released, err := b.PreEstablish(w.Context(), call.SessionOptions{})
		must(w.T, err)
		w.crash()
		time.Sleep(time.Hour) // the session timers run out
		must(w.T, released.Release(w.Context()))
		<-released.Done()
		for range 2 { // the second time, only the server's 481 tells
			w.boot()
			time.Sleep(2 * time.Minute)
			ours, theirs := w.connect(a, b, privateCall(bob))
			if !ours.Info().PreEstablished || theirs.Info().PreEstablished {
				w.Fatalf("the call is %+v and %+v", ours.Info(), theirs.Info())
			}
			speak(w.T, ours, theirs, 1)
			w.crash()
		}

		// A session that the server will not have again is over.
		w.cfg.Functions = ^server.FunctionCalls &^ server.FunctionData
		w.boot()
		time.Sleep(2 * time.Minute)
		if ended := next[client.SessionEnded](w.T, a); ended.Session != kept || !errors.Is(ended.Err, client.ErrLost) {
			w.Errorf("got %+v", ended)
		}
	})
}
