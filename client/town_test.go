package client_test

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"net/netip"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/kms"
	"github.com/go-mcptt/mcptt/server"
)

const townServer = "192.0.2.1"

// A town is our server and its clients on a network in memory. A test in one fails
// if a goroutine outlives it.
type town struct {
	*testing.T
	net    *memnet.Network
	server *server.Server
	hosts  int

	mu      sync.Mutex
	packets []memnet.Packet
}

func townConfig() server.Config {
	cfg := server.Config{Domain: "example.org"}
	var members []server.Member
	for _, id := range []string{alice, bob, carol} {
		cfg.Users = append(cfg.Users, server.User{ID: id, Rights: server.DispatcherRights(), ImplicitGroups: []string{fire, police}, Controls: []string{bob}})
		members = append(members, server.Member{User: id, Priority: 1})
	}
	cfg.Groups = []server.Group{{ID: fire, Members: members, HangTime: time.Hour}, {ID: police, Members: members, HangTime: time.Hour}}
	return cfg
}

func inTown(t *testing.T, test func(*town), changes ...func(*server.Config)) {
	synctest.Test(t, func(t *testing.T) {
		w := &town{T: t, net: new(memnet.Network)}
		w.net.Tap(func(p memnet.Packet) {
			w.mu.Lock()
			defer w.mu.Unlock()
			w.packets = append(w.packets, p)
		})
		host, cfg := w.net.Host(townServer), townConfig()
		cfg.SIPAddress, cfg.ListenPacket, cfg.Listen, cfg.Dial = townServer+":5060", host.ListenPacket, host.Listen, host.Dial
		for _, change := range changes {
			change(&cfg)
		}
		var err error
		w.server, err = server.Start(t.Context(), cfg)
		must(t, err)
		t.Cleanup(func() { w.server.Close() })
		test(w)
	})
}

func (w *town) join(user string, cfg client.Config) *client.Client {
	w.Helper()
	w.hosts++
	host := w.net.Host(fmt.Sprint("192.0.2.", 10+w.hosts))
	cfg.Proxy, cfg.SIPAddress = "sip:"+townServer+":5060", host.Addr().String()+":0"
	cfg.ListenPacket, cfg.Listen, cfg.Dial = host.ListenPacket, host.Listen, host.Dial
	if cfg.ListenMulticast == nil {
		cfg.ListenMulticast = host.ListenMulticast
	}
	c := joinServer(w.T, w.server, user, cfg)
	synctest.Wait()
	return c
}

// joinServer returns a client that the server has authorised.
func joinServer(t *testing.T, s *server.Server, user string, cfg client.Config) *client.Client {
	t.Helper()
	cfg.User, cfg.Server = user, s.PSI()
	cfg.Identity.Token = func(context.Context, string) (string, error) { return s.IssueToken(user) }
	cfg.Identity.KeepAlive = -1
	cfg.Documents.Initial = cmp.Or(cfg.Documents.Initial, &config.InitialConfig{})
	cfg.Documents.Initial.Integrity, cfg.Documents.Initial.Confidentiality = new(false), new(false)
	c, err := client.Connect(t.Context(), cfg)
	must(t, err)
	t.Cleanup(func() { c.Close() })
	return c
}

func (w *town) pair() (a, b *client.Client) {
	return w.join(alice, client.Config{}), w.join(bob, client.Config{})
}

// connect has one client call, and returns the call at both ends.
func connect(t *testing.T, from, to *client.Client, o call.Options) (ours, theirs *client.Call) {
	t.Helper()
	ours, err := from.Call(t.Context(), o)
	must(t, err)
	return ours, next[client.CallEstablished](t, to).Call
}

// connect also lets the call settle.
func (w *town) connect(from, to *client.Client, o call.Options) (ours, theirs *client.Call) {
	w.Helper()
	defer synctest.Wait()
	return connect(w.T, from, to, o)
}

// speak checks that a frame gets from one end of a call to the other.
func speak(t *testing.T, from, to *client.Call, mark byte) client.Audio {
	t.Helper()
	must(t, from.Talk(t.Context()))
	must(t, from.SendAMRWB(frame(mark)))
	audio := hear(t, to)
	if len(audio.Frames) != 1 || audio.Frames[0].Data[0] != mark {
		t.Fatalf("sent frame %d, heard %+v", mark, audio)
	}
	return audio
}

// traffic returns the packets since it was last called.
func (w *town) traffic() []memnet.Packet {
	synctest.Wait()
	w.mu.Lock()
	defer w.mu.Unlock()
	packets := w.packets
	w.packets = nil
	return packets
}

// inject sends a datagram from a host.
func (w *town) inject(from string, to netip.AddrPort, data []byte) {
	w.Helper()
	conn, err := w.net.Host(from).Dial(w.Context(), "udp", to.String())
	must(w.T, err)
	defer conn.Close()
	_, err = conn.Write(data)
	must(w.T, err)
	synctest.Wait()
}

var townKMS = sync.OnceValues(func() (*kms.KMS, error) {
	secrets, err := kms.GenerateSecrets(rand.Reader)
	if err != nil {
		return nil, err
	}
	return kms.New(kms.Config{URI: "kms.example.org", Secrets: secrets})
})

func keyed(t *testing.T, user string) client.Config {
	k, err := townKMS()
	must(t, err)
	ring, err := k.Keyring(rand.Reader, time.Now(), user)
	must(t, err)
	return client.Config{Keys: client.Keys{Ring: ring}}
}

func newGroupKey(t *testing.T) mikey.Key {
	key, err := mikey.NewKey(rand.Reader, mikey.GMK)
	must(t, err)
	return key
}

func fireKeys(keys ...mikey.Key) client.Keys {
	return client.Keys{Groups: map[string][]mikey.Key{fire: keys}}
}

func privateCall(user string) call.Options {
	return call.Options{Kind: call.Private, Users: []string{user}}
}
