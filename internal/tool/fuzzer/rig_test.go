package fuzzer_test

import (
	"context"
	"crypto/rand"
	"net/netip"
	"sync"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/aka"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/internal/tool/fuzzer"
	"github.com/go-mcptt/mcptt/mikey/kms"
	"github.com/go-mcptt/mcptt/server"
)

const (
	group              = "sip:fire@example.org"
	serverIP, fuzzerIP = "192.0.2.1", "192.0.2.2"
)

var issuer = sync.OnceValue(func() *kms.KMS {
	return keytest.Must(kms.New(kms.Config{URI: "kms.example.org", Secrets: keytest.Must(kms.GenerateSecrets(rand.Reader))}))
})

// A bench starts our server afresh for each session, on a network in memory.
type bench struct {
	protected bool
	prepare   func(*memnet.Network, *server.Config) // optional
	system    bool                                  // on loopback instead
}

func (b bench) config(t *testing.T) fuzzer.Config {
	return fuzzer.Config{Open: b.open, Seed: 1, Duration: time.Hour, Shrink: time.Hour, Rate: 50, Patience: 4 * time.Second,
		Progress: t.Output()}
}

func (b bench) open(ctx context.Context) (*fuzzer.Target, error) {
	network := &memnet.Network{}
	host := network.Host(serverIP)
	cfg := server.Config{
		Domain: "example.org", SIPAddress: serverIP + ":5060", Groups: []server.Group{{ID: group, Protected: b.protected}},
		Identity:     server.IdentityConfig{KMS: issuer(), Protection: server.ProtectionOff},
		ListenPacket: host.ListenPacket, Listen: host.Listen, Dial: host.Dial,
	}
	if b.protected {
		cfg.Identity.Protection = server.ProtectionRequired
	}
	target := &fuzzer.Target{
		Local: netip.MustParseAddr(fuzzerIP), Network: network.Host(fuzzerIP),
		Server: "sip:mcptt@example.org", DataServer: "sip:mcdata@example.org", Home: "sip:example.org", Group: group, Protected: b.protected,
	}
	if b.system {
		cfg.SIPAddress, cfg.ListenPacket, cfg.Listen, cfg.Dial = "127.0.0.1:0", nil, nil, nil
		target.Local = netip.MustParseAddr("127.0.0.1")
		target.Network = &fuzzer.System{Local: target.Local}
	}
	for i, name := range []string{"a", "b"} {
		id := "sip:" + name + "@example.org"
		cfg.Users = append(cfg.Users, server.User{ID: id, Rights: server.DispatcherRights()})
		cfg.Groups[0].Members = append(cfg.Groups[0].Members, server.Member{User: id, Priority: 3})
		target.Users[i] = fuzzer.User{ID: id, PublicID: id, ClientID: "urn:uuid:00000000-0000-4000-8000-00000000000" + name}
		// One user proves itself by a SIM, and the other by a password.
		subscriber, credentials := server.Subscriber{PublicID: id}, &target.Users[i].Credentials
		if credentials.PrivateID = name + "@example.org"; i == 0 {
			subscriber.SIM = new(aka.NewKeys([16]byte{1}, [16]byte{2}))
			credentials.SIM = &aka.SoftSIM{Keys: *subscriber.SIM}
		} else {
			subscriber.DigestHash, credentials.Password = server.DigestHash(credentials.PrivateID, "example.org", "secret"), "secret"
		}
		cfg.Identity.Subscribers = append(cfg.Identity.Subscribers, subscriber)
		if b.protected {
			target.Users[i].Keys = keytest.Must(issuer().Keyring(rand.Reader, time.Now(), id))
		}
	}
	if b.prepare != nil {
		b.prepare(network, &cfg)
	}
	s, err := server.Start(ctx, cfg)
	if err != nil {
		return nil, err
	}
	target.SIP, target.Close = s.SIPAddr(), func() { s.Close() }
	for i, u := range target.Users {
		target.Users[i].Token = func(context.Context) (string, error) { return s.IssueToken(u.ID) }
	}
	return target, nil
}
