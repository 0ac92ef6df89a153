package client_test

import (
	"bytes"
	"context"
	"errors"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/offnetwork"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/location"
	"github.com/go-mcptt/mcptt/mcdata"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/monp"
	"github.com/go-mcptt/mcptt/server"
)

// A tunnel is a site whose radios work off-network too, each with its file.
type tunnel struct {
	*site
	folder string
}

func inTunnel(t *testing.T, change func(*server.Config), test func(tunnel)) {
	folder := t.TempDir()
	atSite(t, func(cfg *server.Config) {
		cfg.Groups[0].Protected = true
		if change != nil {
			change(cfg)
		}
	}, func(w *site) { test(tunnel{w, folder}) })
}

func (w tunnel) config(user string) client.Config {
	cfg := w.site.config(user)
	address := netip.MustParseAddrPort(cfg.SIPAddress).Addr()
	cfg.ListenMulticast = w.net.Host(address.String()).ListenMulticast
	cfg.Direct = &client.DirectConfig{Address: address, File: filepath.Join(w.folder, user[4:7]+".json")}
	return cfg
}

func (w tunnel) connected(user string) *client.Client {
	w.Helper()
	c, err := client.Connect(w.Context(), w.config(user))
	must(w.T, err)
	w.Cleanup(func() { c.Close() })
	return c
}

// alone returns a radio that has nothing but the file of an earlier run.
func (w tunnel) alone(user string) *client.Client {
	w.Helper()
	w.connected(user).Close()
	cfg := w.config(user)
	cfg.Identity = client.IdentityConfig{}
	c, err := client.New(w.Context(), cfg)
	must(w.T, err)
	w.Cleanup(func() { c.Close() })
	return c
}

func (w tunnel) twoAlone() (a, b *client.Client) {
	a, b = w.alone(alice), w.alone(bob)
	w.crash()
	w.mu.Lock()
	defer w.mu.Unlock()
	w.packets = nil
	return a, b
}

// shows reports whether any packet since the server went has these octets, and is or is not MONP.
func (w tunnel) shows(text []byte, inMONP bool) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, p := range w.packets {
		if (p.To.Port() == monp.Port) == inMONP && bytes.Contains(p.Data, text) {
			return true
		}
	}
	return false
}

func TestAGroupCallFromTheFilesAlone(t *testing.T) {
	inTunnel(t, nil, func(w tunnel) {
		a, b := w.twoAlone()
		ours, theirs := w.connect(a, b, call.Options{Group: fire, Talk: true})
		if info := theirs.Info(); !info.Direct || !info.Encrypted || info.Peer != alice || !b.OffNetwork() {
			t.Errorf("bob is in %+v", info)
		}
		if audio := speak(w.T, ours, theirs, 1); audio.Talker != alice {
			t.Errorf("bob heard %q", audio.Talker)
		}
		must(w.T, theirs.PressTalk())
		next[floor.TalkQueued](w.T, b)
		must(w.T, ours.ReleaseTalk())
		speak(w.T, theirs, ours, 2)
		if ended := next[client.BurstEnded](w.T, b); ended.Talker != alice {
			t.Errorf("the burst of %q ended", ended.Talker)
		}

		must(w.T, ours.Upgrade(w.Context(), call.Upgrade{Priority: emergency.Emergency, Talk: true}))
		next[floor.TalkRevoked](w.T, b)
		speak(w.T, ours, theirs, 3)
		synctest.Wait() // the announcement comes to another socket
		if level := b.Emergency(emergency.Target{ID: fire}).Level(); level != emergency.Emergency {
			t.Errorf("bob has the group at %v", level)
		}
		must(w.T, ours.Hangup(w.Context()))
		next[floor.NobodyTalks](w.T, b)

		if w.shows([]byte(alice), false) || w.shows(frame(1).Data[:8], false) {
			t.Error("floor control or speech went in the clear")
		}
	})
}

func TestALateJoinerKnowsTheTalkerByTheKey(t *testing.T) {
	inTunnel(t, nil, func(w tunnel) {
		a := w.alone(alice)
		ours, err := a.Call(w.Context(), call.Options{Group: fire, Talk: true})
		must(w.T, err)
		must(w.T, ours.Talk(w.Context()))
		theirs, err := w.alone(bob).Call(w.Context(), call.Options{Group: fire})
		must(w.T, err)
		if audio := speak(w.T, ours, theirs, 1); audio.Talker != alice {
			t.Errorf("bob heard %q", audio.Talker)
		}
	})
}

func TestCallsMergeWhenRadiosComeInReach(t *testing.T) {
	inTunnel(t, nil, func(w tunnel) {
		a, b := w.twoAlone()
		w.net.Drop(func(memnet.Packet) bool { return true })
		ours, err := a.Call(w.Context(), call.Options{Group: fire, Talk: true, Codecs: []call.Codec{call.PCMU}})
		must(w.T, err)
		must(w.T, ours.ReleaseTalk()) // before it has the floor
		theirs, err := b.Call(w.Context(), call.Options{Group: fire, Priority: emergency.Emergency})
		must(w.T, err)
		w.net.Drop(nil)
		time.Sleep(14 * time.Second)
		info := ours.Info()
		if info.Priority != emergency.Emergency || info.Codec != call.AMRWB || ours.FloorState() != floor.ParticipantHasNoPermission {
			t.Errorf("alice is in %+v, %v", info, ours.FloorState())
		}
		speak(w.T, ours, theirs, 1)
	})
}

func TestAMuteGranteeHasTheFloorAndKeepsItInItsOwnEmergency(t *testing.T) {
	inTunnel(t, nil, func(w tunnel) {
		a, b := w.twoAlone()
		ours, theirs := w.connect(a, b, call.Options{Group: fire, Talk: true})
		speak(w.T, ours, theirs, 1)
		must(w.T, theirs.PressTalk())
		next[floor.TalkQueued](w.T, b)
		must(w.T, ours.ReleaseTalk())
		next[floor.TalkGranted](w.T, b)
		must(w.T, theirs.Upgrade(w.Context(), call.Upgrade{Priority: emergency.Emergency}))
		time.Sleep(50 * time.Millisecond)
		must(w.T, ours.PressTalk())
		next[floor.TalkQueued](w.T, a) // neither denied by its own pending grant, nor granted
	})
}

func TestPrivateCallsOffNetwork(t *testing.T) {
	inTunnel(t, nil, func(w tunnel) {
		a, b := w.twoAlone()
		ours, theirs := w.connect(a, b, call.Options{Kind: call.Private, Users: []string{bob}, Talk: true})
		if info := theirs.Info(); !info.Direct || !info.Encrypted || !w.shows([]byte("a=key-mgmt:mikey"), true) {
			t.Errorf("bob is in %+v", info)
		}
		speak(w.T, ours, theirs, 1)
		must(w.T, ours.ReleaseTalk())
		speak(w.T, theirs, ours, 2)
		must(w.T, theirs.Upgrade(w.Context(), call.Upgrade{Priority: emergency.Emergency}))
		speak(w.T, theirs, ours, 3)
		synctest.Wait()
		must(w.T, theirs.Downgrade(w.Context(), call.Downgrade{}))
		must(w.T, theirs.ReleaseTalk())
		time.Sleep(31 * time.Second) // the service's hang time
		if len(a.Calls())+len(b.Calls()) > 0 || w.shows([]byte(alice), false) {
			t.Error("a silent call goes on, or floor control went in the clear")
		}

		go func() { _ = next[client.IncomingCall](w.T, b).Call.Decline() }()
		_, err := a.Call(w.Context(), call.Options{Kind: call.Private, Users: []string{bob}, Commencement: call.Manual})
		if !errors.Is(err, offnetwork.ErrRejected) {
			t.Errorf("a declined call gave %v", err)
		}
		if _, err := a.Call(w.Context(), call.Options{Kind: call.Private, Users: []string{carol}}); !errors.Is(err, call.ErrTimeout) {
			t.Errorf("a call to nobody gave %v", err)
		}
	})
}

func TestSpeechStandsInForALostAcknowledgement(t *testing.T) {
	inTunnel(t, nil, func(w tunnel) {
		a, b := w.twoAlone()
		w.net.Drop(func(p memnet.Packet) bool {
			return p.To.Port() == monp.Port && p.Data[0] == byte(monp.TypePrivateCallAcceptAck)
		})
		ours, err := a.Call(w.Context(), call.Options{Kind: call.Private, Users: []string{bob}, Talk: true})
		must(w.T, err)
		speak(w.T, ours, next[client.IncomingCall](w.T, b).Call, 1)
	})
}

func TestDirectPrivateCallsThatCrossBecomeOne(t *testing.T) {
	inTunnel(t, nil, func(w tunnel) {
		a, b := w.twoAlone()
		lost := time.Now().Add(time.Millisecond)
		w.net.Drop(func(memnet.Packet) bool { return time.Now().Before(lost) })
		placed := make(chan *client.Call)
		go func() {
			k, _ := b.Call(w.Context(), call.Options{Kind: call.Private, Users: []string{alice}})
			placed <- k
		}()
		ours, err := a.Call(w.Context(), call.Options{Kind: call.Private, Users: []string{bob}})
		must(w.T, err)
		speak(w.T, <-placed, ours, 1)
	})
}

func TestADirectBroadcastEndsWithItsBurst(t *testing.T) {
	inTunnel(t, nil, func(w tunnel) {
		a, b := w.twoAlone()
		ours, theirs := w.connect(a, b, call.Options{Group: fire, Broadcast: true})
		speak(w.T, ours, theirs, 1)
		if err := theirs.Talk(w.Context()); err == nil {
			t.Error("a listener got the floor")
		}
		must(w.T, ours.ReleaseTalk())
		must(w.T, next[client.CallEnded](w.T, b).Err)
	})
}

func TestAlertsAndTextsOffNetwork(t *testing.T) {
	inTunnel(t, nil, func(w tunnel) {
		a, b := w.twoAlone()
		must(w.T, a.SelectGroup(fire))
		must(w.T, a.SetPosition(location.Point{Latitude: 48.5, Longitude: 2.25}, nil))
		must(w.T, a.Alert(w.Context(), ""))
		if got := next[client.AlertReceived](w.T, b); got.User != alice || got.Group != fire || got.Location.Position.Latitude != 48.5 {
			t.Errorf("bob got %+v", got)
		}
		must(w.T, a.CancelAlert(w.Context(), client.AlertCancellation{}))
		next[client.AlertCancelled](w.T, b)

		for _, send := range []func() error{
			func() error { _, err := a.SendText(w.Context(), bob, "Gate 4"); return err },
			func() error { _, err := a.SendGroupText(w.Context(), fire, "Gate 4"); return err },
		} {
			must(w.T, send())
			got := next[client.DataReceived](w.T, b)
			if got.Text() != "Gate 4" || !got.Encrypted || !got.Direct || got.From != alice || w.shows([]byte("Gate 4"), true) {
				t.Errorf("bob got %+v", got)
			}
			must(w.T, b.MarkRead(w.Context(), got.Message))
			if n := next[client.DataNotified](w.T, a); n.Disposition != mcdata.DeliveredAndRead || n.Message != got.ID {
				t.Errorf("alice was told %+v", n)
			}
		}
	})
}

func TestBothModesAtOnce(t *testing.T) {
	inTunnel(t, nil, func(w tunnel) {
		a, b := w.connected(alice), w.connected(bob)
		synctest.Wait()
		direct, directAtBob := w.connect(a, b, call.Options{Group: fire, Direct: true})
		served, servedAtBob := w.connect(a, b, call.Options{Group: fire})
		if !directAtBob.Info().Direct || servedAtBob.Info().Direct || a.OffNetwork() || a.Calls()[0] != direct {
			t.Errorf("bob is in %+v and %+v", directAtBob.Info(), servedAtBob.Info())
		}
		speak(w.T, direct, directAtBob, 1)
		speak(w.T, served, servedAtBob, 2)
		must(w.T, served.Upgrade(w.Context(), call.Upgrade{Priority: emergency.Emergency}))
		must(w.T, direct.Upgrade(w.Context(), call.Upgrade{Priority: emergency.Emergency}))
		synctest.Wait()
		for len(b.Events()) > 0 {
			<-b.Events()
			synctest.Wait()
		}
		must(w.T, direct.Downgrade(w.Context(), call.Downgrade{}))
		if got := next[client.EmergencyChanged](w.T, b); got.State.Level() != emergency.Emergency {
			t.Errorf("the end of the emergency off-network hides that on the network: %+v", got)
		}
		w.crash()
		speak(w.T, direct, directAtBob, 3)

		ctx, cancel := context.WithTimeout(w.Context(), time.Second)
		defer cancel()
		_ = a.Alert(ctx, fire) // the server never answers
		next[client.AlertReceived](w.T, b)
	})
}

func TestARadioStartsWithNoServerAndFindsItLater(t *testing.T) {
	inTunnel(t, nil, func(w tunnel) {
		w.connected(alice).Close()
		w.crash()
		a := w.connected(alice)
		if !a.OffNetwork() || a.Status().Err == nil {
			t.Fatalf("alice is %+v", a.Status())
		}
		must(w.T, a.Alert(w.Context(), fire))

		// Meanwhile she has been taken out of the other group.
		w.cfg.Groups[1].Members, w.cfg.Users[0].ImplicitGroups = w.cfg.Groups[1].Members[1:], []string{fire}
		w.boot()
		b, err := client.Connect(w.Context(), w.site.config(bob)) // on the network alone
		must(w.T, err)
		defer b.Close()
		time.Sleep(20 * time.Second)
		next[client.AlertReceived](w.T, b)
		kept, err := os.ReadFile(w.config(alice).Direct.File)
		if a.OffNetwork() || a.Status().State != client.Ready || err != nil || bytes.Contains(kept, []byte(police)) {
			t.Errorf("alice is %+v, with the file %.100s, %v", a.Status(), kept, err)
		}
		if _, err := b.Call(w.Context(), call.Options{Group: fire, Direct: true}); !errors.Is(err, client.ErrNotDirect) {
			t.Errorf("a direct call with no Config.Direct gave %v", err)
		}
	})
}

func TestTheServerSaysWhoWorksOffNetwork(t *testing.T) {
	inTunnel(t, func(cfg *server.Config) {
		cfg.Groups[0].OffNetworkAddress, cfg.Groups[1].NoOffNetwork, cfg.Users[1].NoOffNetwork = "239.1.2.3", true, true
	}, func(w tunnel) {
		a, b := w.twoAlone()
		if _, err := a.Call(w.Context(), call.Options{Group: police}); !errors.Is(err, call.ErrInvalid) {
			t.Errorf("a call to a group that is not for it gave %v", err)
		}
		if _, err := b.Call(w.Context(), call.Options{Kind: call.Private, Users: []string{alice}}); !errors.Is(err, call.ErrBarred) {
			t.Errorf("a call by a user who may not gave %v", err)
		}
		_, err := a.Call(w.Context(), call.Options{Group: fire})
		synctest.Wait()
		if err != nil || !w.shows([]byte("c=IN IP4 239.1.2.3/255"), true) || len(b.Calls()) > 0 {
			t.Errorf("alice's call gave %v, and bob has %v", err, b.Calls())
		}
	})
}

func TestAProtectedGroupIsSilentWithoutItsKey(t *testing.T) {
	inTunnel(t, nil, func(w tunnel) {
		a, b := w.twoAlone()
		must(w.T, b.SetKeys(client.Keys{Groups: map[string][]mikey.Key{fire: nil}}))
		ours, theirs := w.connect(a, b, call.Options{Group: fire, Talk: true})
		must(w.T, ours.Talk(w.Context()))
		must(w.T, ours.SendAMRWB(frame(1)))
		time.Sleep(time.Second)
		if err := theirs.PressTalk(); !errors.Is(err, media.ErrNoKey) || len(theirs.Audio()) > 0 {
			t.Errorf("with no key a press gave %v, and %d packets were heard", err, len(theirs.Audio()))
		}
	})
}

func TestTheFileIsItsOwnersAlone(t *testing.T) {
	inTunnel(t, nil, func(w tunnel) {
		w.connected(alice).Close()
		cfg := w.config(alice)
		info, err := os.Stat(cfg.Direct.File)
		must(w.T, err)
		if runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
			t.Errorf("its mode is %v", info.Mode())
		}
		cfg.User = bob
		if _, err := client.New(w.Context(), cfg); err == nil || !strings.Contains(err.Error(), "is the file of "+alice) {
			t.Errorf("another user's file gave %v", err)
		}
		if _, err := client.New(w.Context(), w.config(bob)); err == nil || !strings.Contains(err.Error(), "who the user is") {
			t.Errorf("no file and no server gave %v", err)
		}
	})
}

// In the clear only the Floor Granted names the talker, and the listeners must have joined the call's ports by then.
func TestTheFirstTalkerOfAClearCallIsKnown(t *testing.T) {
	inTunnel(t, nil, func(w tunnel) {
		a, b := w.twoAlone()
		ours, theirs := w.connect(a, b, call.Options{Group: police, Talk: true})
		if audio := speak(w.T, ours, theirs, 1); audio.Talker != alice || !w.shows([]byte(alice), false) {
			t.Errorf("bob heard %q", audio.Talker)
		}
	})
}

func TestReportsPassUnderTheGroupsKey(t *testing.T) {
	inTunnel(t, nil, func(w tunnel) {
		a, b := w.twoAlone()
		ours, theirs := w.connect(a, b, call.Options{Group: fire, Talk: true})
		for i := range 100 {
			if i == 2 { // a packet is lost
				w.net.Drop(func(memnet.Packet) bool { return true })
				must(w.T, ours.SendAMRWB(frame(0)))
				w.net.Drop(nil)
			}
			speak(w.T, ours, theirs, byte(i))
			time.Sleep(200 * time.Millisecond)
		}
		if stats := ours.Stats(); stats.RemoteLost != 1 {
			t.Errorf("alice has had no report: %+v", stats)
		}
	})
}

func TestAnEmergencyWithNoGroupUpgradesTheCallOfTheEmergencyGroup(t *testing.T) {
	dedicate := func(cfg *server.Config) {
		for i := range cfg.Users {
			cfg.Users[i].EmergencyGroup = fire
		}
	}
	inTunnel(t, dedicate, func(w tunnel) {
		a, b := w.twoAlone()
		ours, theirs := w.connect(a, b, call.Options{Group: fire})
		k, err := a.Call(w.Context(), call.Options{Priority: emergency.Emergency})
		must(w.T, err)
		synctest.Wait()
		if k != ours || theirs.Info().Priority != emergency.Emergency {
			t.Errorf("alice is in %+v, and bob in %+v", k.Info(), theirs.Info())
		}
	})
}
