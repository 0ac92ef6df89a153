package server_test

import (
	"sync"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/testing/linked"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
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
	})
}
