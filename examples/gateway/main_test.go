package main

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/examples/internal/sandbox"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/server"
)

func Example() {
	main()
	// Output:
	// sip:alice@example.org has finished
	// sip:alice@example.org has finished
	// the channel hears 100ms
}

// A site is a running gateway, with Bob in its call, on a network in memory.
type site struct {
	*testing.T
	net          *memnet.Network
	radio        *simulatedRadio
	gateway, bob *client.Call
	heard        func() []byte // by Bob, so far
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func atSite(t *testing.T, calls client.CallConfig, test func(*site)) {
	synctest.Test(t, func(t *testing.T) {
		s := &site{T: t, net: new(memnet.Network), radio: newSimulatedRadio()}
		host, users := s.net.Host("192.0.2.1"), []string{sandbox.Alice, sandbox.Bob}
		cfg := server.Config{
			Domain: "example.org", SIPAddress: "192.0.2.1:5060", ListenPacket: host.ListenPacket, Listen: host.Listen, Dial: host.Dial,
			Groups: []server.Group{{ID: sandbox.Fire, HangTime: time.Hour}},
		}
		for _, id := range users {
			cfg.Users = append(cfg.Users, server.User{ID: id, Rights: server.StandardRights(), ImplicitGroups: []string{sandbox.Fire}})
			cfg.Groups[0].Members = append(cfg.Groups[0].Members, server.Member{User: id})
		}
		srv, err := server.Start(t.Context(), cfg)
		must(t, err)
		t.Cleanup(func() { srv.Close() })
		calls.Codecs = []call.Codec{call.PCMU}
		var clients []*client.Client
		for i, id := range users {
			host := s.net.Host(fmt.Sprint("192.0.2.", 10+i))
			c, err := client.Connect(t.Context(), client.Config{
				User: id, Server: srv.PSI(), Proxy: "sip:192.0.2.1", SIPAddress: host.Addr().String() + ":0", Calls: calls,
				ListenPacket: host.ListenPacket, Listen: host.Listen, Dial: host.Dial,
				Identity:  client.IdentityConfig{Token: func(context.Context, string) (string, error) { return srv.IssueToken(id) }},
				Documents: client.Documents{Initial: &config.InitialConfig{Integrity: new(false), Confidentiality: new(false)}},
			})
			must(t, err)
			t.Cleanup(func() { c.Close() })
			clients = append(clients, c)
		}
		synctest.Wait()
		s.gateway, err = clients[0].Call(t.Context(), call.Options{Group: sandbox.Fire})
		must(t, err)
		synctest.Wait()
		s.bob = clients[1].Calls()[0]
		s.listen()
		bridged := make(chan error)
		go func() { bridged <- bridge(context.Background(), clients[0].Events(), s.gateway, s.radio) }()
		test(s)
		must(t, s.gateway.Hangup(t.Context()))
		must(t, <-bridged)
	})
}

func (s *site) listen() {
	var mu sync.Mutex
	var heard []byte
	go func() {
		for audio := range s.bob.Audio() {
			mu.Lock()
			heard = append(heard, audio.PCMU...)
			mu.Unlock()
		}
	}()
	s.heard = func() []byte {
		mu.Lock()
		defer mu.Unlock()
		return slices.Clone(heard)
	}
}

// lose has the network lose the first floor control message of a type to the gateway.
func (s *site) lose(kind floor.Type) {
	var once sync.Once
	s.net.Drop(func(p memnet.Packet) (lost bool) {
		if m, _, err := floor.ParseMessage(p.Data); err == nil && m.Header().Type == kind && p.To.Addr().String() == "192.0.2.10" {
			once.Do(func() { lost = true })
		}
		return lost
	})
}

func (s *site) bobHears(want ...[]byte) {
	s.Helper()
	time.Sleep(5 * time.Second)
	if got, want := s.heard(), slices.Concat(want...); !bytes.Equal(got, want) {
		s.Errorf("Bob hears %v, not the %v that were said", timeOf(len(got)), timeOf(len(want)))
	}
	if state := s.gateway.FloorState(); state != floor.ParticipantHasNoPermission {
		s.Errorf("the gateway is left in %v", state)
	}
}

// speech returns pieces that can be told apart.
func speech(first, pieces byte) (samples []byte) {
	for i := range pieces {
		samples = append(samples, bytes.Repeat([]byte{first + i}, pieceSize)...)
	}
	return samples
}

func TestSpeechBeforeTheGrantIsKept(t *testing.T) {
	atSite(t, client.CallConfig{}, func(s *site) {
		s.lose(floor.TypeGranted)
		s.radio.hear(speech(0, 25))
		if len(s.heard()) > 0 {
			s.Fatal("the burst was to be over before its grant")
		}
		s.bobHears(speech(0, 25))
	})
}

func TestAPressDuringAPendingRelease(t *testing.T) {
	atSite(t, client.CallConfig{}, func(s *site) {
		s.lose(floor.TypeIdle)
		s.radio.hear(speech(0, 10))
		time.Sleep(200 * time.Millisecond)
		s.radio.hear(speech(10, 10))
		if state := s.gateway.FloorState(); state != floor.ParticipantPendingRelease {
			s.Fatalf("the second burst was to meet a pending release, not %v", state)
		}
		time.Sleep(900 * time.Millisecond) // the repeated release is confirmed, and the press needs no repeat
		if heard := len(s.heard()); heard != 20*pieceSize {
			s.Errorf("by now Bob has heard only %v", timeOf(heard))
		}
		s.bobHears(speech(0, 20))
	})
}

func TestBothSidesTalkAtOnce(t *testing.T) {
	for _, noQueue := range []bool{false, true} {
		atSite(t, client.CallConfig{NoQueueing: noQueue}, func(s *site) {
			must(s.T, s.bob.Talk(s.Context()))
			go s.radio.hear(speech(0, 40))
			time.Sleep(100 * time.Millisecond)
			must(s.T, s.bob.SendPCMU(speech(100, 10)))
			must(s.T, s.bob.ReleaseTalk())
			time.Sleep(690 * time.Millisecond)
			if len(s.radio.transmissions) > 0 {
				s.Error("the gateway transmits over a user of the channel")
			}
			time.Sleep(300 * time.Millisecond)
			if len(s.radio.transmissions) != 1 || !bytes.Equal(<-s.radio.transmissions, speech(100, 10)) {
				s.Error("Bob's burst is not transmitted whole, and the transmitter turned off")
			}
			s.bobHears(speech(0, 40))
		})
	}
}

func TestTheBacklogKeepsTheLatest30Seconds(t *testing.T) {
	var b backlog
	for i := range 1501 {
		b.push([]byte{byte(i)})
	}
	if len(b) != 1500 || b.pop()[0] != 1 {
		t.Errorf("%d pieces are left", len(b))
	}
}

func TestTheTransmitterDoesNotDropInsideTheNextBurst(t *testing.T) {
	atSite(t, client.CallConfig{}, func(s *site) {
		for _, first := range []byte{0, 10} {
			must(s.T, s.bob.Talk(s.Context()))
			must(s.T, s.bob.SendPCMU(speech(first, 1)))
			time.Sleep(pieceTime)
			must(s.T, s.bob.SendPCMU(speech(first+1, 1)))
			must(s.T, s.bob.ReleaseTalk())
			time.Sleep(time.Millisecond)
		}
		time.Sleep(500 * time.Millisecond)
		var last []byte
		for range len(s.radio.transmissions) {
			last = <-s.radio.transmissions
		}
		if !bytes.HasSuffix(last, speech(10, 2)) {
			s.Errorf("the last transmission has %v, and not all of the second burst", timeOf(len(last)))
		}
	})
}
