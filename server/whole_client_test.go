package server_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/server"
)

// BenchmarkWholeClientMemory reports what the server holds for each of our own clients,
// protected and over UDP, with its subscriptions: at first, and once the transactions of its
// start are over. The clients vanish unheard before the memory is read. Run it with -benchtime 1x.
func BenchmarkWholeClientMemory(b *testing.B) {
	const batch, users, groupSize, sipAddress = 100, 400, 10, "127.0.0.1:5060"
	const transactionLife = 33 * time.Second
	must := (&throng{TB: b}).must
	for b.Loop() {
		network := new(memnet.Network)
		host := network.Host("127.0.0.1")
		s, err := server.Start(b.Context(), server.Config{
			SIPAddress: sipAddress, HTTPAddress: "127.0.0.1:80", MaxUDPRequest: 65_000, ListenPacket: host.ListenPacket, Listen: host.Listen, Dial: host.Dial,
			Presence: server.PresenceConfig{AffiliateAll: true}, Identity: server.IdentityConfig{SIPProxy: "sip:" + sipAddress},
		})
		must(err)
		cfg := client.Config{SIPAddress: "127.0.0.1:0", ListenPacket: host.ListenPacket, Listen: host.Listen}
		cfg.Identity.InitialConfigURL = s.InitialConfigURL()
		cfg.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
			if network == "tcp" && address == sipAddress {
				return nil, errors.New("UDP only")
			}
			return host.Dial(ctx, network, address)
		}
		bringUp := func(from int) {
			var clients []*client.Client
			for first := from; first < from+batch; first += groupSize {
				group := server.Group{ID: fmt.Sprintf("sip:group%d@mcptt.example", first), Protected: true}
				for n := range groupSize {
					must(s.SetUser(server.User{ID: throngUser(first + n), Rights: server.StandardRights()}))
					group.Members = append(group.Members, server.Member{User: throngUser(first + n)})
				}
				must(s.SetGroup(group))
				for _, m := range group.Members {
					cfg.Identity.Token = func(context.Context, string) (string, error) { return s.IssueToken(m.User) }
					c, err := client.Connect(b.Context(), cfg)
					must(err)
					clients = append(clients, c)
				}
			}
			network.Drop(func(memnet.Packet) bool { return true })
			defer network.Drop(nil)
			var closing sync.WaitGroup
			for _, c := range clients {
				closing.Go(func() { c.Close() })
			}
			closing.Wait()
		}
		// The first batch pays for what all share.
		bringUp(0)
		time.Sleep(transactionLife)
		shared := sweptBytes()
		for from := batch; from < batch+users; from += batch {
			bringUp(from)
		}
		b.ReportMetric((sweptBytes()-shared)/users, "B/new-user")
		time.Sleep(transactionLife)
		b.ReportMetric((sweptBytes()-shared)/users, "B/user")
		if got := s.Stats().Clients; got != batch+users {
			b.Errorf("the server has %d clients", got)
		}
		s.Close()
	}
}

// sweptBytes is liveBytes without the closed clients that stopped timers keep alive. The
// runtime drops those only once they are a good part of a processor's timers.
func sweptBytes() float64 {
	var sweeping sync.WaitGroup
	for range 4 * runtime.GOMAXPROCS(0) {
		sweeping.Go(func() {
			timers := make([]*time.Timer, 5000)
			for i := range timers {
				timers[i] = time.AfterFunc(time.Hour, func() {})
			}
			for _, t := range timers {
				t.Stop()
			}
			runtime.Gosched()
		})
	}
	sweeping.Wait()
	return liveBytes()
}
