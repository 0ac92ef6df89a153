package sound

import (
	"context"
	"crypto/rand"
	mathrand "math/rand/v2"
	"net"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/server"
)

const alice, bob, fire = "sip:alice@example.org", "sip:bob@example.org", "sip:fire@example.org"

// A link is what befalls speech between the server and the listener.
type link struct {
	loss   float64
	jitter time.Duration // each packet takes that long, give or take as much, evenly spread
	seed   uint64

	mu        sync.Mutex
	random    *mathrand.Rand
	delivered [][]byte
}

type linkConn struct {
	net.PacketConn
	*link
}

func (c linkConn) WriteTo(p []byte, to net.Addr) (int, error) {
	if isRTP := len(p) > 12 && p[0]>>6 == 2 && !media.IsRTCP(p); !isRTP {
		return c.PacketConn.WriteTo(p, to)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.random.Float64() < c.loss {
		return len(p), nil
	}
	p = slices.Clone(p)
	c.delivered = append(c.delivered, p)
	if c.jitter == 0 {
		return c.PacketConn.WriteTo(p, to)
	}
	time.AfterFunc(time.Duration(c.random.Int64N(int64(2*c.jitter))), func() { _, _ = c.PacketConn.WriteTo(p, to) })
	return len(p), nil
}

func (l *link) packets() [][]byte {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.delivered)
}

// A groupCall is a protected one from Alice to Bob.
type groupCall struct {
	talker, listener *client.Call
	events           <-chan client.Event // the listener's
	key              mikey.Key
}

// connect uses loopback if network is nil.
func connect(t testing.TB, network *memnet.Network, l *link, codec call.Codec) groupCall {
	t.Helper()
	cfg := server.Config{Domain: "example.org", SIPAddress: "127.0.0.1:0", HTTPAddress: "127.0.0.1:0"}
	listenPacket := new(net.ListenConfig).ListenPacket
	if network != nil {
		host := network.Host("127.0.0.1")
		listenPacket, cfg.Listen, cfg.Dial = host.ListenPacket, host.Listen, host.Dial
	}
	l.random = mathrand.New(mathrand.NewPCG(l.seed, 0))
	cfg.ListenPacket = func(ctx context.Context, network, address string) (net.PacketConn, error) {
		conn, err := listenPacket(ctx, network, address)
		return linkConn{conn, l}, err
	}
	cfg.Groups = []server.Group{{ID: fire, Protected: true, Members: []server.Member{{User: alice}, {User: bob}}}}
	for _, id := range []string{alice, bob} {
		cfg.Users = append(cfg.Users, server.User{ID: id, Rights: server.StandardRights(), ImplicitGroups: []string{fire}})
	}
	srv := keytest.Must(server.Start(t.Context(), cfg))
	t.Cleanup(func() { srv.Close() })

	key := keytest.Must(mikey.NewKey(rand.Reader, mikey.GMK)) // of our own, so that a judge can be given it
	logIn := func(id string) *client.Client {
		c := keytest.Must(client.Connect(t.Context(), client.Config{
			SIPAddress: "127.0.0.1:0", ListenPacket: listenPacket, Listen: cfg.Listen, Dial: cfg.Dial,
			Identity: client.IdentityConfig{
				InitialConfigURL: srv.InitialConfigURL(),
				Token:            func(context.Context, string) (string, error) { return srv.IssueToken(id) },
			},
		}))
		t.Cleanup(func() { c.Close() })
		check(t, c.SetKeys(client.Keys{Groups: map[string][]mikey.Key{fire: {key}}}))
		return c
	}
	talker, listener := logIn(alice), logIn(bob)
	k := keytest.Must(talker.Call(t.Context(), call.Options{Group: fire, Codecs: []call.Codec{codec}}))
	if info := k.Info(); info.Codec != codec || !info.Encrypted {
		t.Fatalf("the call is %+v", info)
	}
	return groupCall{k, listener.Calls()[0], listener.Events(), key}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
