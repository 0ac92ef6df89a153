package client_test

import (
	"bytes"
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/location"
	"github.com/go-mcptt/mcptt/mbms"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/server"
)

var bearer = mbms.Bearer{
	TMGI: mbms.TMGI{Service: 1}, Control: netip.MustParseAddrPort("239.255.77.3:5000"), ServiceAreas: []mbms.ServiceArea{7}, ReportSuspension: true,
}

// A broadcast is a call in which Alice talks, and Bob and Carol listen.
type broadcast struct {
	*town
	clients []*client.Client
	calls   []*client.Call
	mark    byte
}

// onBearer runs a test on a call that has moved onto a bearer, in the clear and
// protected. The change applies to Carol.
func onBearer(t *testing.T, change func(*client.Config), test func(*broadcast), settings ...func(*server.Config)) {
	for _, protected := range []bool{false, true} {
		inTown(t, func(w *town) {
			b, groupKeys := &broadcast{town: w}, fireKeys(newGroupKey(w.T)).Groups
			for _, user := range []string{alice, bob, carol} {
				var cfg client.Config
				if protected {
					cfg = keyed(w.T, user)
					cfg.Keys.Groups = groupKeys
				}
				if user == carol && change != nil {
					change(&cfg)
				}
				b.clients = append(b.clients, w.join(user, cfg))
			}
			ours, theirs := w.connect(b.clients[0], b.clients[1], call.Options{Group: fire})
			b.calls = []*client.Call{ours, theirs, next[client.CallEstablished](w.T, b.clients[2]).Call}
			must(w.T, ours.Talk(w.Context()))
			test(b)
		}, func(cfg *server.Config) {
			cfg.MBMS = server.MBMSConfig{Bearers: []mbms.Bearer{bearer}, Unprotected: !protected}
			cfg.Identity.KMS, _ = townKMS()
			for _, set := range settings {
				set(cfg)
			}
		})
	}
}

// listening checks that both ends agree on who has the call by multicast.
func (b *broadcast) listening(want ...string) {
	b.Helper()
	synctest.Wait()
	var ours, theirs []string
	for i, k := range b.calls {
		if k.Multicast() {
			ours = append(ours, b.clients[i].User())
		}
	}
	for _, c := range b.server.MulticastListeners(b.calls[0].Info().Session) {
		theirs = append(theirs, c.User)
	}
	if !slices.Equal(ours, want) || !slices.Equal(theirs, want) {
		b.Fatalf("the clients say %q and the server %q, want %q", ours, theirs, want)
	}
}

// speaks checks that a frame of Alice's is heard once by the others and not by her,
// and in how many packets it leaves the server. It returns those.
func (b *broadcast) speaks(packets int) (sent []memnet.Packet) {
	b.Helper()
	b.traffic()
	b.mark++
	must(b.T, b.calls[0].SendAMRWB(frame(b.mark)))
	sent = slices.DeleteFunc(b.traffic(), func(p memnet.Packet) bool {
		return p.Stream || p.From.Addr().String() != townServer || media.IsRTCP(p.Data)
	})
	for i, k := range b.calls {
		if n := len(k.Audio()); n != min(i, 1) || n == 1 && hear(b.T, k).Frames[0].Data[0] != b.mark {
			b.Fatalf("%s hears %d packets for frame %d", b.clients[i].User(), n, b.mark)
		}
	}
	if len(sent) != packets {
		b.Fatalf("the server sent %d packets, want %d", len(sent), packets)
	}
	return sent
}

func TestCallMovesOntoABearerAndOff(t *testing.T) {
	onBearer(t, nil, func(b *broadcast) {
		t, session := b.T, b.calls[0].Info().Session
		b.listening(alice, bob, carol)
		if moved := next[client.MulticastChanged](t, b.clients[1]); !moved.Multicast || moved.TMGI != bearer.TMGI || moved.Call != b.calls[1] {
			t.Errorf("%+v", moved)
		}
		b.speaks(1)

		must(t, b.calls[0].ReleaseTalk())
		next[floor.NobodyTalks](t, b.clients[1])
		must(t, b.calls[2].Talk(t.Context()))
		if talkers := next[floor.TalkersChanged](t, b.clients[1]).Talkers; talkers[0].UserID != carol {
			t.Errorf("%+v", talkers)
		}
		if readable := slices.ContainsFunc(b.traffic(), func(p memnet.Packet) bool {
			return p.To.Addr().IsMulticast() && bytes.Contains(p.Data, []byte(carol))
		}); readable == b.calls[0].Info().Encrypted {
			t.Errorf("the talker's name is readable on the bearer: %v", readable)
		}
		must(t, b.calls[2].ReleaseTalk())
		must(t, b.calls[0].Talk(t.Context()))
		synctest.Wait() // for the Floor Taken, which would be lost with the bearer

		must(t, b.server.SetMulticast(session, false))
		b.listening()
		b.speaks(2)
		must(t, b.server.SetMulticast(session, true))
		b.listening(alice, bob, carol)
		b.speaks(1)

		must(t, b.calls[0].ReleaseTalk())
		time.Sleep(2 * time.Minute)
		b.listening()
		must(t, b.calls[0].Talk(t.Context()))
		b.listening(alice, bob, carol)
		b.speaks(1)

		must(t, b.server.RemoveBearer(bearer.TMGI))
		b.listening()
		b.speaks(2)
		is(t, b.server.RemoveBearer(bearer.TMGI), server.ErrNotFound)
	})
}

func TestSpeechThatComesBothWaysIsHeardOnce(t *testing.T) {
	onBearer(t, nil, func(b *broadcast) {
		subchannel := b.speaks(1)[0].To
		must(b.T, b.clients[2].SetBearerReception(mbms.SetReception{TMGI: bearer.TMGI}))
		byUnicast := b.speaks(2)
		must(b.T, b.clients[2].SetBearerReception(mbms.SetReception{TMGI: bearer.TMGI, Good: true}))
		time.Sleep(time.Second)
		b.listening(alice, bob, carol)
		b.inject(townServer, subchannel, byUnicast[0].Data)
		b.speaks(1)
	})
}

func TestOneListenerFallsBack(t *testing.T) {
	onBearer(t, nil, func(b *broadcast) {
		must(b.T, b.clients[2].SetRadio(location.Radio{ServiceAreas: []location.ServiceArea{8}}))
		b.listening(alice, bob)
		b.speaks(2)
		must(b.T, b.clients[2].SetRadio(location.Radio{ServiceAreas: []location.ServiceArea{8, 7}}))
		time.Sleep(time.Second)
		b.listening(alice, bob, carol)
		b.speaks(1)

		must(b.T, b.clients[2].SetBearerSuspension(mbms.SetSuspension{TMGI: bearer.TMGI, Suspending: true}))
		b.listening()
		b.speaks(2)
	})
}

func TestSilentBearer(t *testing.T) {
	onBearer(t, nil, func(b *broadcast) {
		time.Sleep(time.Second)
		b.speaks(1)
		b.net.Drop(func(p memnet.Packet) bool { return p.To.Addr().IsMulticast() })
		time.Sleep(3 * time.Second)
		b.listening()
		b.speaks(3)
		b.net.Drop(nil)
		time.Sleep(time.Second)
		b.listening(alice, bob, carol)
		b.speaks(1)
	})
}

func TestClientWithoutMulticastStaysOnUnicast(t *testing.T) {
	for _, change := range []func(*client.Config){
		func(cfg *client.Config) { cfg.MBMS.Disabled = true },
		func(cfg *client.Config) {
			cfg.ListenMulticast = func(context.Context, netip.AddrPort) (net.PacketConn, error) { return nil, errors.ErrUnsupported }
		},
	} {
		onBearer(t, change, func(b *broadcast) {
			b.listening(alice, bob)
			b.speaks(2)
		})
	}
}

func TestListenWaitEndsForAMemberThatNeverListens(t *testing.T) {
	const wait = 300 * time.Millisecond
	waiting := func(cfg *server.Config) {
		cfg.MBMS.ListenWait, cfg.MBMS.SpeechFirst, cfg.Groups[0].HangTime = wait, true, time.Hour
	}
	onBearer(t, func(cfg *client.Config) { cfg.MBMS.Disabled = true }, func(b *broadcast) {
		b.listening(alice, bob)
		for _, k := range b.calls[1:] {
			if talkers := k.Talkers(); len(talkers) != 1 || talkers[0].UserID != alice {
				b.Errorf("the talkers are %+v", talkers)
			}
		}
		b.speaks(2)

		moveAgain := func() time.Duration {
			must(b.T, b.calls[0].ReleaseTalk())
			time.Sleep(time.Minute) // T15 takes the call off the bearer
			asked := time.Now()
			must(b.T, b.calls[0].Talk(b.Context()))
			return time.Since(asked)
		}
		if took := moveAgain(); took != wait {
			b.Errorf("the floor came after %v", took)
		}
		must(b.T, b.calls[0].Upgrade(b.Context(), call.Upgrade{Priority: emergency.Emergency}))
		if took := moveAgain(); took != 0 {
			b.Errorf("in an emergency the floor came after %v", took)
		}
	}, waiting)
}

func TestStrangersCannotSteerAProtectedBearer(t *testing.T) {
	onBearer(t, nil, func(b *broadcast) {
		b.listening(alice, bob, carol)
		unmap, _ := (&mbms.UnmapGroup{Group: fire}).MarshalBinary()
		idle, _ := (&floor.Idle{}).MarshalBinary()
		b.inject("192.0.2.99", netip.AddrPortFrom(bearer.Control.Addr(), 5004), idle)
		b.inject("192.0.2.99", bearer.Control, unmap)
		protected := b.calls[1].Info().Encrypted
		if b.calls[1].Multicast() != protected || (len(b.calls[1].Talkers()) == 1) != protected {
			b.Errorf("protected %v: multicast %v, talkers %v", protected, b.calls[1].Multicast(), b.calls[1].Talkers())
		}
	})
}

func TestKeyFromAnotherSignerIsRefused(t *testing.T) {
	onBearer(t, func(cfg *client.Config) { cfg.MBMS.KeySigner = "sip:other@example.org" }, func(b *broadcast) {
		if b.calls[0].Info().Encrypted {
			b.listening(alice, bob)
		} else {
			b.listening(alice, bob, carol)
		}
	})
}

// Everything here stays on the loopback interface, which both ends choose by their address.
func TestMulticastOnRealSockets(t *testing.T) {
	free, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	must(t, err)
	free.Close()
	cfg := townConfig()
	port := free.LocalAddr().(*net.UDPAddr).AddrPort().Port()
	cfg.MBMS = server.MBMSConfig{Unprotected: true, Bearers: []mbms.Bearer{{Control: netip.AddrPortFrom(bearer.Control.Addr(), min(port, 65000)), Capacity: 1}}}
	s, err := server.Start(t.Context(), cfg)
	must(t, err)
	defer s.Close()
	own := client.Config{Proxy: "sip:" + s.SIPAddr().String(), SIPAddress: "127.0.0.1:0", MBMS: client.MBMSConfig{Listener: mbms.ListenerConfig{Silence: time.Minute}}}
	a, b := joinServer(t, s, alice, own), joinServer(t, s, bob, own)
	defer a.Close()
	defer b.Close()
	ours, theirs := connect(t, a, b, call.Options{Group: fire})
	session := ours.Info().Session
	must(t, s.SetMulticast(session, true))
	for end := time.Now().Add(patience); len(s.MulticastListeners(session)) < 2; time.Sleep(5 * time.Millisecond) {
		if time.Now().After(end) {
			t.Fatal("the clients do not hear the bearer")
		}
	}
	speak(t, ours, theirs, 1)
	must(t, s.SetMulticast(session, false))
	speak(t, ours, theirs, 2)
}

// With a CSK, from login, and again after the server has lost everything but its store.
func TestMulticastAndLocationAfterARestart(t *testing.T) {
	for _, c := range []struct{ unprotected, allowed bool }{{false, false}, {true, false}, {true, true}} {
		atSite(t, func(cfg *server.Config) {
			cfg.MBMS = server.MBMSConfig{Bearers: []mbms.Bearer{bearer}, Unprotected: c.unprotected}
			cfg.Location.Configuration = &location.Configuration{Triggers: location.Triggers{Periodic: &location.Period{Every: time.Minute}}}
		}, func(w *site) {
			t, b := w.T, &broadcast{town: w.town}
			for _, user := range []string{alice, bob} {
				b.clients = append(b.clients, w.logIn(user, func(cfg *client.Config) {
					cfg.ListenMulticast, cfg.MBMS.AllowUnprotected = w.net.Host(strings.TrimSuffix(cfg.SIPAddress, ":0")).ListenMulticast, c.allowed
				}))
			}
			must(t, b.clients[0].SetPosition(quay, nil))
			for range 2 {
				time.Sleep(3 * time.Minute)
				isAt(t, w.server.Locations(alice)[0].Report.Location.Position, quay)
				ours, theirs := w.connect(b.clients[0], b.clients[1], call.Options{Group: fire})
				b.calls = []*client.Call{ours, theirs}
				if must(t, ours.Talk(t.Context())); c.unprotected == c.allowed {
					b.listening(alice, bob)
				} else {
					b.listening()
				}
				b.speaks(1)
				before := theirs.Talkers()
				must(t, ours.ReleaseTalk())
				if time.Sleep(10 * time.Millisecond); len(before) != 1 || len(theirs.Talkers()) != 0 {
					t.Errorf("%+v: talkers %v before the release and %v after", c, before, theirs.Talkers())
				}
				w.crash()
				w.boot()
			}
		})
	}
}
