package server_test

import (
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/testing/linked"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/mbms"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/server"
)

// betweenPlanes reports a datagram from one server's media ports to the other's.
func (s *twoSystems) betweenPlanes(p memnet.Packet) bool {
	police, fire := s.Police.Host.Addr(), s.Fire.Host.Addr()
	return p.From.Addr() == police && p.To.Addr() == fire || p.From.Addr() == fire && p.To.Addr() == police
}

func TestFloorControlBetweenServersIsUnderTheSPK(t *testing.T) {
	acrossServers(t, linked.Setup{}, func(s *twoSystems) {
		var mu sync.Mutex
		sealed, spk := 0, string(s.Police.Config.Partners[0].SPK.ID.Bytes())
		s.Network.Drop(func(p memnet.Packet) bool {
			const app = 204
			if s.betweenPlanes(p) && p.Data[1] == app {
				mu.Lock()
				defer mu.Unlock()
				sealed++
				if _, err := floor.Parse(p.Data); err == nil || string(p.Data[len(p.Data)-4:]) != spk {
					s.Errorf("on the link: %x", p.Data)
				}
			}
			return false
		})
		s.place(s.alice, call.Options{Group: linked.Patrol})
		s.converse(s.carol, s.alice)
		s.Network.Drop(nil)
		mu.Lock()
		defer mu.Unlock()
		if sealed < 4 {
			s.Errorf("only %d floor messages were seen", sealed)
		}
	})
}

func TestACallEndsWhenOnlyItsMediaPathFails(t *testing.T) {
	setup := linked.Setup{Servers: func(police, _ *server.Config) { police.Groups[0].HangTime = time.Hour }}
	acrossServers(t, setup, func(s *twoSystems) {
		bob := s.member(linked.Bob)
		s.place(s.alice, call.Options{Group: linked.Patrol})
		time.Sleep(2 * time.Minute)
		s.converse(s.alice, s.carol, bob)
		s.Network.Drop(s.betweenPlanes)
		time.Sleep(50 * time.Second)
		s.idle(s.carol)
		s.converse(s.alice, bob)
		time.Sleep(100 * time.Second) // in which she is invited again, and again hears nothing
		s.idle(s.carol)
		s.Network.Drop(nil)
		time.Sleep(time.Minute)
		s.converse(s.alice, s.carol, bob)
	})
}

func TestAPartnersCallGoesOnOurBearerOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		bearer := mbms.Bearer{TMGI: mbms.TMGI{Service: 1}, Control: netip.MustParseAddrPort("239.255.77.3:5000")}
		s := &twoSystems{T: t}
		s.Pair = linked.Start(t, linked.Setup{
			Servers: func(_, fire *server.Config) { fire.MBMS.Bearers = []mbms.Bearer{bearer} },
			Client: func(_ string, cfg *client.Config) {
				cfg.ListenMulticast = s.Network.Host(strings.TrimSuffix(cfg.SIPAddress, ":0")).ListenMulticast
			},
		})
		s.alice, s.carol = s.Radio(linked.Alice), s.member(linked.Carol)
		dave := s.member(linked.Dave)
		k := s.place(s.alice, call.Options{Group: linked.Patrol})
		s.ok(k.Talk(t.Context()))
		time.Sleep(time.Second) // for the move
		s.speaks(s.alice, s.carol, dave)
		var multicast, unicast atomic.Int32
		s.Network.Tap(func(p memnet.Packet) {
			if p.From.Addr() != s.Fire.Host.Addr() || p.Stream || len(p.Data) < 40 || media.IsRTCP(p.Data) {
				return
			}
			if p.To.Addr().IsMulticast() {
				multicast.Add(1)
			} else {
				unicast.Add(1)
			}
		})
		for range 10 {
			s.ok(k.SendAMRWB(media.Frame{Type: media.Mode12650, Data: make([]byte, media.Mode12650.Size())}))
			time.Sleep(20 * time.Millisecond)
		}
		if multicast.Load() != 10 || unicast.Load() != 0 {
			t.Errorf("10 packets went %d times by multicast and %d times by unicast", multicast.Load(), unicast.Load())
		}
	})
}
